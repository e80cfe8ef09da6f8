"""Reading the summary statistics of genetic variants, as PLINK, METAL, REGENIE and GTEx write them.

An effect is per copy of the "effect allele". `studies.alleles` makes the studies agree on that.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._types import FloatArray
from ..files import Unreadable
from ..headings import UNNAMED, plain
from ..table import NumberStyle, Table, TextTable, is_grouped
from . import validation
from .columns import UNKNOWN
from .contrasts import Contrast
from .values import ContrastReader, Values
from .variant_headings import TEXT_COLUMNS, variant_columns

#: The unit of every variant's effect. An odds ratio is taken as its natural logarithm.
PER_ALLELE = "effect per allele"
#: The columns that describe a variant, in a table that was read and in a result.
VARIANT_COLUMNS = ("chromosome", "position", "effect_allele", "other_allele")
#: GTEx's ids hold the chromosome, the position, the reference allele and the effect allele.
_GTEX_ID = (
    r"^(?P<chromosome>[^_]+)_(?P<position>\d+)_(?P<other_allele>[ACGT]+)_(?P<effect_allele>[ACGT]+)"
)


def read_variants(table: Table, named: Mapping[str, int]) -> pd.DataFrame:
    """Return the table as `read_de_table` does. `named` has the columns that the user chose."""
    header, roles = table.header, {**variant_columns(table.header), **named}
    if "pvalue" not in roles:
        raise Unreadable("no_pvalue_column", columns=header)
    if "model" in roles and (models := table.categories(roles["model"])).isin(["ADD"]).any():
        # PLINK also lists the tests of the covariates, under each variant's name.
        table = (
            table
            if (models == "ADD").all()
            else table.take(np.flatnonzero(models == "ADD").tolist())
        )
    if "variant" not in roles and (header[0] in UNNAMED or "position" not in roles):
        roles["variant"] = 0
    described = _described(table, roles)
    names = _names(table, roles, described)
    reader = ContrastReader(table, Contrast(), UNKNOWN, names)
    pvalues = reader.pvalues(roles["pvalue"])
    effects = _effects(reader, roles)
    is_vouched_for = "effect" in named or effects.origin == "effect"
    if effects.origin and "effect_allele" not in described and not is_vouched_for:
        table.notes.warn("effects", "no_effect_allele", column=effects.origin)
        effects = reader.absent
    errors = _errors(reader, roles, pvalues, effects)
    columns = {"pvalue": pvalues, "effect": effects, "error": errors}
    numbers = {name: values.numbers for name, values in columns.items()}
    index = pd.Index(_with_tested_genes(names, described, pvalues.numbers), name="variant")
    frame = pd.DataFrame(numbers | described, index, copy=False)
    table.notes |= {"rows": "variants", "unit": PER_ALLELE}
    origins = {name: values.origin for name, values in columns.items() if values.origin}
    origins |= {role: header[roles[role]] for role in ("effect_allele",) if role in roles}
    heading = header[roles["variant"]] if "variant" in roles else "position"
    frame.attrs = {
        "columns": {"gene": heading or "row names", **origins},
        "source": dict(table.notes),
    }
    return frame


def _described(table: Table, roles: Mapping[str, int]) -> dict[str, Any]:
    """Return each variant's position, alleles and so on, as far as the table has them."""
    found: dict[str, Any] = {
        role: table.categories(roles[role]) for role in TEXT_COLUMNS if role in roles
    }
    if "position" in roles:
        found["position"] = _positions(table, roles["position"])
    if "frequency" in roles:
        (found["frequency"],) = table.numbers([roles["frequency"]])
    is_gtex = "effect" in roles and plain(table.header[roles["effect"]]) == "slope"
    if is_gtex and "effect_allele" not in found and "variant" in roles:
        parts = pd.Series(table.names(roles["variant"])).str.extract(_GTEX_ID)
        if parts["position"].count():
            found |= {name: pd.Categorical(parts[name]) for name in parts}
            found["position"] = parts["position"].to_numpy(float)
    if {"alternative", "effect_allele", "other_allele"} <= found.keys():
        # PLINK 2 tests either the reference allele or the alternative one.
        tested, other, alternative = (
            np.asarray(found[role]) for role in ("effect_allele", "other_allele", "alternative")
        )
        found["other_allele"] = pd.Categorical(np.where(tested == other, alternative, other))
    if "chromosome" in found:
        plain_names = found["chromosome"].map(
            lambda name: name.removeprefix("chr"), na_action="ignore"
        )
        found["chromosome"] = pd.Categorical(plain_names)
    # PLINK's numbers for the minor and the major allele can mean other bases in each study.
    written = [found[role].categories for role in VARIANT_COLUMNS[2:] if role in found]
    if set().union(*written) <= {"0", "1", "2"}:
        found.pop("effect_allele", None)
    return {role: found[role] for role in found if role not in ("alternative", "model")}


def _positions(table: Table, column: int) -> FloatArray:
    """Read the positions. In such whole numbers, the mark in 1.000 or 1,000 is for thousands."""
    cells = table.preview[column] if isinstance(table, TextTable) else []
    for decimal, mark in ((",", "."), (".", ",")):
        marked = [cell for cell in cells if mark in cell and cell != mark]
        if marked and all(is_grouped(cell, mark) for cell in marked):
            return np.array(table.parse(table.text(column), column, NumberStyle(decimal, mark)))
    return table.numbers([column])[0]


def _names(table: Table, roles: Mapping[str, int], described: Mapping[str, Any]) -> np.ndarray:
    """Return each variant's id or, if it has none, its chromosome and position."""
    names = table.names(roles["variant"]) if "variant" in roles else np.full(len(table), "", object)
    unnamed = np.flatnonzero(np.fromiter(map(len, names), np.int32, len(names)) < 3)
    unnamed = unnamed[np.isin(names[unnamed], ["", ".", "NA"])]
    names[unnamed] = ""
    if len(unnamed) and {"chromosome", "position"} <= described.keys():
        places = zip(
            *(np.asarray(described[role])[unnamed] for role in VARIANT_COLUMNS[:2]), strict=True
        )
        names[unnamed] = [
            f"{chromosome}:{position:.0f}" if position > 0 else ""
            for chromosome, position in places
        ]
    return names


def _with_tested_genes(
    names: np.ndarray, described: Mapping[str, Any], p: FloatArray
) -> np.ndarray:
    """Add the gene to each name if a variant was tested against several, as eQTLs are."""
    if "gene" not in described:
        return names
    rows = pd.DataFrame({"name": names, "gene": described["gene"], "p": p})
    tests = rows[rows["name"].duplicated(keep=False) & (rows["name"] != "")]
    if (
        not tests.drop_duplicates(["name", "gene"])
        .drop_duplicates(["name", "p"])["name"]
        .duplicated()
        .any()
    ):
        return names
    genes = pd.Categorical(described["gene"]).map(
        lambda gene: re.sub(r"^(ENS\w+)\..*", r"\1", gene), na_action="ignore"
    )
    return np.where(names != "", names + ":" + np.asarray(genes, dtype=str).astype(object), "")


def _effects(reader: ContrastReader, roles: Mapping[str, int]) -> Values:
    column = roles.get("effect", roles.get("ratio"))
    if column is None:
        return reader.absent
    values, heading = reader.numbers(column), reader.header[column]
    if column != roles.get("ratio"):
        return Values(values, heading)
    return Values(np.log(np.where(values > 0, values, np.nan)), f"ln({heading})")


def _errors(
    reader: ContrastReader, roles: Mapping[str, int], pvalues: Values, effects: Values
) -> Values:
    """Read the standard errors, or else derive them from the statistics or the p-values."""
    if not effects.origin:
        return reader.absent
    with np.errstate(all="ignore"):
        if "error" not in roles:
            if (column := roles.get("statistic")) is not None:
                statistics = Values(reader.numbers(column), reader.header[column])
            else:
                z = special.ndtri(pvalues.numbers / 2)
                statistics = Values(z, f"the z of {pvalues.origin}")
            errors = np.abs(effects.numbers / statistics.numbers)
            errors[~np.isfinite(errors) | (errors == 0)] = np.nan
            return Values(errors, f"{effects.origin} / {statistics.origin}")
        given = Values(reader.numbers(roles["error"]), reader.header[roles["error"]])
        share = validation.p_at_odds(pvalues.numbers, effects.numbers / given.numbers)
    if share > validation.MOST_AT_ODDS:
        fields = {"effects": effects.origin, "errors": given.origin, "share": share}
        reader.notes.warn("errors", "pvalues_disagree.with_errors", **fields)
    return given
