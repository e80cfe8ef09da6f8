"""Studies that come as result tables or as p-values: checked, and with one row per gene."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from .._options import as_list
from .._types import FloatArray, IntArray
from .._wording import listing
from ..errors import InputError, warn
from ..genes.matching import find_genes, set_dates_apart
from ..genes.probes import Probes, name_probes
from ..io.headings import are_row_numbers, counts_rows
from ..io.results.validation import fold_change_cut
from ..io.results.values import INFINITE
from ..numerics.pvalues import checked_logs
from .containers import match_by_position
from .gene_mapping import map_tables
from .pvalue_columns import Column, names_its_studies, read_columns
from .study import StudyMetadata, StudyResult

#: Fewer p-values than this can be in order by chance, or in an example.
_FEWEST_DISTINCT = 20


@dataclass(frozen=True)
class ResultTable:
    """One study's finished tests, before its genes are matched with those of the others."""

    genes: pd.Index
    #: Two-sided.
    log_p: FloatArray
    effect: FloatArray | None
    error: FloatArray | None
    unit: str
    metadata: StudyMetadata
    #: The symbols and descriptions of its rows, and the place of each row in `genes`.
    labels: pd.DataFrame | None
    gene_of: IntArray | None
    is_mapped: bool

    def as_result(self, name: str, gene_positions: IntArray) -> StudyResult:
        return StudyResult(
            name,
            gene_positions,
            effect=self.effect,
            error=self.error,
            log_p={"two-sided": self.log_p},
            directional=self.effect is not None,
            unit=self.unit,
            metadata=self.metadata,
        )


def read_result_tables(
    pvalues: Any,
    effects: Any = None,
    errors: Any = None,
    *,
    log_p: bool = False,
    map_genes: bool = False,
    other_studies: Collection[str] = (),
) -> dict[str, ResultTable]:
    """Read `combine`'s inputs, and say what was merged, dropped or looks invalid.

    `other_studies` names those of the analysis that were given as expression values.
    """
    columns = read_columns(pvalues, "pvalues")
    if log_p and any(column.is_table for column in columns.values()):
        raise InputError(
            "Result tables hold plain p-values, so log_p=True does not apply. Give logs as a "
            "genes x studies frame, or as one Series per study."
        )
    for argument, given in {"effects": effects, "errors": errors}.items():
        if given is not None:
            by_name = names_its_studies(pvalues) and names_its_studies(given)
            columns = _attach(columns, read_columns(given, argument), argument, by_name)
    rows = _row_names(columns)
    logs = _logs(columns, rows, log_p)
    unnamed = all(column.rows is None for column in columns.values())
    is_frame = isinstance(pvalues, pd.DataFrame)
    if isinstance(pvalues, Mapping) or not (unnamed or is_frame):
        rows = _without_guessing(columns, rows, [*columns, *other_studies])
    probes = _name_genes(rows, lined_up=unnamed or is_frame)
    probes, mapping = map_tables(pvalues, probes, map_genes)

    tables = {}
    for name, column in columns.items():
        values = np.array([logs[name], *_checked_effects(name, column, rows[name])])
        merged_log_p, effect, error = _one_row_per_gene(values, probes[name])
        metadata = _counts(column, logs[name], merged_log_p, probes[name])
        metadata["notes"] = column.metadata | mapping[name]
        tables[name] = ResultTable(
            probes[name].genes,
            merged_log_p,
            None if column.effects is None else effect,
            None if column.errors is None else error,
            column.unit,
            metadata,
            column.labels,
            probes[name].gene_of,
            is_mapped=bool(mapping[name]),
        )
        _warn_of_rows(name, probes[name])
        _warn_of_filtering(name, logs[name], column)
    _warn_of_sorting(columns)
    has_errors = any(column.errors is not None for column in columns.values())
    if not _has_effects(columns, expected=bool(other_studies)) and has_errors:
        raise InputError("errors= are the standard errors of effects: pass effects= too.")
    return tables


def _attach(
    columns: dict[str, Column], others: dict[str, Column], argument: str, by_name: bool
) -> dict[str, Column]:
    """Add effects or errors: by name where both sides have names, otherwise by position."""
    if not by_name and len(others) == len(columns):
        others = dict(zip(columns, others.values(), strict=True))
    if set(others) != set(columns):
        raise InputError(
            f"{argument}= has the studies {listing(others)}, but pvalues= has {listing(columns)}. "
            "Give both as genes x studies, with the same studies."
        )
    by_position = any(column.rows is None for column in [*columns.values(), *others.values()])
    if by_position and not (_share_rows(columns) and _share_rows(others)):
        raise InputError(
            f"The studies differ in their genes or in their order, so pvalues= and {argument}= "
            "both need gene names: give a frame, or a Series per study."
        )
    attached = {}
    for name, column in columns.items():
        change: dict[str, Any] = {argument: _along(column, others[name], name, argument)}
        attached[name] = replace(column, **change)
    return attached


def _share_rows(columns: dict[str, Column]) -> bool:
    named = [column.rows for column in columns.values() if column.rows is not None]
    return all(rows.equals(named[0]) for rows in named)


def _along(column: Column, other: Column, study: str, argument: str) -> FloatArray:
    """The values of `other` in the rows of `column`."""
    if column.rows is None or other.rows is None or column.rows.equals(other.rows):
        if len(other.values) != len(column.values):
            raise InputError(
                f"Study {study!r} has {len(column.values):,} p-values but {len(other.values):,} "
                f"values in {argument}=. Lay both out alike, as genes x studies."
            )
        return other.values
    # Numbers that a filter has left still lead into the whole table; fresh ones lead nowhere.
    renumbered = counts_rows(column.rows) and len(column.rows) != len(other.rows)
    if renumbered or (counts_rows(other.rows) and not are_row_numbers(column.rows, True)):
        raise InputError(
            f"In study {study!r}, pvalues= has the rows {listing(column.rows, 3)} and {argument}= "
            f"has {listing(other.rows, 3)}. Row numbers name no genes: use gene names in both."
        )
    wanted, offered = column.rows.astype(str), other.rows.astype(str)
    if offered.has_duplicates:
        raise InputError(
            f"In study {study!r}, {argument}= repeats {listing(offered[offered.duplicated()], 3)}. "
            "With repeated genes it must have the rows of pvalues=, in the same order."
        )
    places = find_genes(wanted, offered)
    if len(places) and (places < 0).all():
        raise InputError(
            f"In study {study!r}, {argument}= ({listing(offered, 3)}) names none of the genes of "
            f"pvalues= ({listing(wanted, 3)}). Use the same gene names in both."
        )
    return np.append(other.values, np.nan)[places]


def _row_names(columns: dict[str, Column]) -> dict[str, pd.Index]:
    named = {name: column.rows for name, column in columns.items() if column.rows is not None}
    if len(named) == len(columns):
        return named
    lengths = {len(column.values) for column in columns.values()}
    if named or len(lengths) > 1:
        raise InputError(
            f"The p-values of {listing(name for name in columns if name not in named)} have no "
            "gene names, so they cannot be matched with the others. Give each study a Series or a "
            "table with gene names, or give all of them as one genes x studies array."
        )
    return dict.fromkeys(columns, pd.Index([f"gene{row + 1}" for row in range(lengths.pop())]))


def _without_guessing(
    columns: dict[str, Column], rows: dict[str, pd.Index], all_studies: Collection[str]
) -> dict[str, pd.Index]:
    """Studies that came apart are matched by their row numbers only as a last resort."""
    numbered = {
        name: rows[name]
        for name, column in columns.items()
        if column.rows is None or are_row_numbers(column.rows)
    }
    if not numbered or len(all_studies) == 1:
        return rows
    way_out = "Name each study's p-values by gene, or give the whole result tables."
    return dict.fromkeys(rows, match_by_position(numbered, all_studies, way_out))


def _logs(
    columns: dict[str, Column], rows: dict[str, pd.Index], log_p: bool
) -> dict[str, FloatArray]:
    """Check all studies together, so that their zeros draw one warning."""
    names = list(columns)
    starts = np.cumsum([0, *(len(column.values) for column in columns.values())])

    def place(index: int) -> str:
        k = int(np.searchsorted(starts, index, side="right")) - 1
        return f"gene {str(rows[names[k]][index - starts[k]])!r} in study {names[k]!r}"

    values = np.concatenate([column.values for column in columns.values()])
    return dict(zip(names, np.split(checked_logs(values, log_p, place), starts[1:-1]), strict=True))


def _name_genes(rows: dict[str, pd.Index], lined_up: bool) -> dict[str, Probes]:
    """Assign rows to genes: once for all studies if the caller has `lined_up` their rows."""

    def read(index: pd.Index, owner: str) -> Probes:
        return name_probes(set_dates_apart(index.to_flat_index(), owner), is_annotation=False)

    if lined_up:
        return dict.fromkeys(rows, read(next(iter(rows.values())), "row"))
    return {name: read(index, name) for name, index in rows.items()}


def _checked_effects(study: str, column: Column, rows: pd.Index) -> FloatArray:
    """Effects and errors as two rows, finite or NaN, and NaN where there is no p-value."""
    values = np.full((2, len(rows)), np.nan)
    for row, given in zip(values, (column.effects, column.errors), strict=True):
        if given is not None:
            row[:] = np.where(np.isnan(column.values), np.nan, given)
    if (negative := values[1] < 0).any():
        raise InputError(
            f"Study {study!r} has negative standard errors for {listing(rows[negative], 3)}. "
            "Check that errors= and effects= are not swapped."
        )
    if (infinite := np.abs(values) >= INFINITE).any():
        values[infinite] = np.nan
        warn(
            f"Study {study!r} has infinite effects or errors, which were read as missing: "
            f"{listing(rows[infinite.any(axis=0)], 3)}."
        )
    return values


def _one_row_per_gene(values: FloatArray, probes: Probes) -> FloatArray:
    """Merge a gene's rows by Simes' rule, which pays for having had several tries.

    `values` holds ln p, effects and errors. The last two come from the most significant row, so
    that the direction is that of the evidence.
    """
    if probes.gene_of is None:
        return values
    merged = np.full((3, len(probes.genes)), np.nan)
    usable = (probes.gene_of >= 0) & ~np.isnan(values[0])
    values, gene_of = values[:, usable], probes.gene_of[usable]
    order = np.lexsort((values[2], values[1], -np.abs(values[1]), values[0], gene_of))
    values = values[:, order]
    genes, starts, counts = np.unique(gene_of[order], return_index=True, return_counts=True)
    ranks = np.arange(len(order)) - np.repeat(starts, counts) + 1
    merged[:, genes] = values[:, starts]
    scaled = values[0] + np.log(np.repeat(counts, counts) / ranks)
    merged[0, genes] = np.minimum.reduceat(scaled, starts)
    return merged


def _counts(column: Column, logs: FloatArray, merged: FloatArray, probes: Probes) -> StudyMetadata:
    return {
        "n_genes": int((~np.isnan(merged)).sum()),
        "n_rows": len(logs),
        "n_rows_without_pvalue": int(np.isnan(logs).sum()),
        "n_rows_without_gene": probes.n_without_gene + probes.n_several_genes,
        "n_rows_merged": probes.n_merged,
        "n_zero_pvalues": int((np.isin(column.values, (0, -np.inf)) & (logs < 0)).sum()),
    }


def _has_effects(columns: dict[str, Column], expected: bool) -> bool:
    """Whether any study has effects. Warns of the p-values that then lack one."""
    if not expected and all(column.effects is None for column in columns.values()):
        return False
    counts = []
    for name, column in columns.items():
        no_effect = True if column.effects is None else np.isnan(column.effects)
        if n_lacking := (no_effect & ~np.isnan(column.values)).sum():
            counts.append(f"{n_lacking:,} in study {name!r}")
    if counts:
        warn(
            f"Some p-values have no effect ({', '.join(counts)}). They are combined, but give no "
            "direction. Pass effects= to complete them."
        )
    return True


def _warn_of_rows(study: str, probes: Probes) -> None:
    if n_dropped := probes.n_without_gene + probes.n_several_genes:
        warn(f"In study {study!r}, {n_dropped:,} rows that name no gene or several were left out.")
    if probes.n_merged:
        warn(
            f"Study {study!r} has several rows for {listing(probes.repeated(), 3)}. Each such "
            "gene gets Simes' p-value over its rows, and the effect of the most significant. For "
            "another rule, keep one row per gene."
        )


def _warn_of_filtering(study: str, logs: FloatArray, column: Column) -> None:
    """Unchanged genes spread their p-values up to 1, so a table without large ones was cut."""
    n_genes, largest = (~np.isnan(logs)).sum(), np.exp(np.fmax.reduce(logs, initial=-np.inf))
    # limma's topTable gives ten rows unless told otherwise.
    few = 10 if column.is_table else 20
    if (n_genes >= few and largest <= 0.1) or (n_genes >= 100 and largest <= 0.5):
        warn(
            f"Study {study!r} seems to list only its hits: none of its {n_genes:,} p-values is "
            f"above {largest:.2g}. A filtered table makes the combined p-values and the FDR "
            "invalid. Export all genes that were tested."
        )
    elif (
        column.is_table and column.effects is not None and (cut := fold_change_cut(column.effects))
    ):
        warn(
            f"Study {study!r} seems to list only its hits: none of its log2 fold changes is within "
            f"{cut:.2g} of 0. A filtered table makes the combined p-values and the FDR invalid. "
            "Export all genes that were tested; in Seurat, set logfc.threshold to 0."
        )


def _warn_of_sorting(columns: dict[str, Column]) -> None:
    """A column cut from a sorted table pairs each study's best gene with the others' best."""
    ascending = [
        name
        for name, column in columns.items()
        if column.rows is not None
        and not (np.diff(column.values) < 0).any()
        and column.rows.equals(pd.RangeIndex(len(column.rows)))
        and len(np.unique(column.values)) > _FEWEST_DISTINCT
    ]
    if len(ascending) > 1:
        warn(
            f"The p-values of {listing(ascending)} are each sorted and have only row numbers, so "
            "one row is unlikely to be one gene. Index them by gene, or pass the whole tables."
        )


def flipped(tables: Mapping[str, ResultTable], flip: Any) -> dict[str, ResultTable]:
    """Change the sign of the effects in the tables that `flip` names."""
    names, turned = [str(name) for name in as_list(flip)], dict(tables)
    if unknown := [name for name in names if name not in tables]:
        raise InputError("cannot_flip.unknown", unknown=unknown, tables=list(tables))
    for name in names:
        table = tables[name]
        if table.effect is None or np.isnan(table.effect).all():
            raise InputError("cannot_flip.no_effects", study=name)
        metadata = table.metadata | {"flipped": "yes"}
        turned[name] = replace(table, effect=0.0 - table.effect, metadata=metadata)
    return turned


def warn_of_opposed(metadata: Mapping[str, StudyMetadata]) -> None:
    """Studies that name their contrast show a reversal even where the data are too weak to."""
    named = {
        name: str(study.get("contrast") or study["notes"].get("source_contrast", ""))
        for name, study in metadata.items()
    }
    sides = {name: re.split(r"[ _]vs\.?[ _]", text.casefold()) for name, text in named.items()}
    known = [name for name in metadata if len(sides[name]) == 2]
    for first, second in combinations(known, 2):
        if "contrast" in metadata[second]:  # Only a table can be flipped, so it is named second.
            first, second = second, first
        if "contrast" in metadata[second]:
            continue
        turned = [metadata[name].get("flipped") == "yes" for name in (first, second)]
        (group, reference), other = sides[first], sides[second]
        opposed = _is_level(group, other[1]) and _is_level(other[0], reference)
        if opposed and turned[0] == turned[1]:
            warn(
                f"Study {first!r} compares {named[first]!r}, but study {second!r} compares "
                f"{named[second]!r}, so their effects have opposite signs. Name the studies to "
                f'turn round, as in flip="{second}".'
            )
            return


def _is_level(side: str, level: str) -> bool:
    """DESeq2 writes the factor before the first level: "condition KO vs WT"."""
    return side == level or side.endswith((f" {level}", f"_{level}"))
