"""Read the sample columns that a test adjusts for, and make their columns of the model matrix."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._options import as_list, is_formula
from .._types import FloatArray, IntArray
from .._wording import counted
from ..messages import Message
from .ages import ages_in_years
from .contrast import UnusableStudyError
from .design import Blocks, Design, extend_basis, indicators
from .formulas import Formula, covariate_columns
from .source import (
    Labels,
    Source,
    is_numeric,
    parse_numbers,
    quote_levels,
    read_labels,
    read_numbers,
)

#: A day on which samples were processed is a batch. A day by itself may be a time point.
PROCESSING_DAY = r"(scan|hyb|extract|process|sequenc|prep)[a-z]*.?(day|week|month)"
#: Column names that suggest identifiers, which are categories even if they are numbers.
_IDENTIFIER = re.compile(
    rf"donor|patient|subject|individual|batch|plate|{PROCESSING_DAY}"
    r"|(^|[ _.])(id|site|cent(er|re)|run|lane|chip|slide|litter|cage)$",
    re.I,
)
#: Column names that suggest where or in which run a sample was processed. In such a column, text
#: like "1" and "2" names categories, not measurements.
_PLACE = re.compile(r"(?<![a-z])(site|cent(er|re)|run|lane|chip|slide|litter|cage|pair)", re.I)
#: A number as people write it in a sample table, such as "55", ">89", "90+", "55 y" or "55,5".
_MEASUREMENT = re.compile(r"[<>=~\u2264\u2265 ]*(-?\d+(?:[.,]\d+)?)\D*")
#: A text column with more distinct numbers than this is taken to be a measurement.
_MOST_CATEGORIES = 20


@dataclass(frozen=True)
class Covariate:
    """A column of the sample table that the test adjusts for."""

    key: Any
    #: The numbers, or for a categorical covariate the codes of its levels. NaN where missing.
    values: FloatArray
    categorical: bool
    #: A warning that the column's type may be wrong: numbers that may be meant as categories
    #: (batches 1, 2, 3), or categories that may be meant as numbers (ages stored as text).
    ambiguity: Message | None = None


def read_covariates(source: Source, covariates: Any) -> dict[Any, Covariate]:
    """Read each sample column that the option `covariates` names, alone or in a formula."""
    by_type = covariate_columns(covariates, without_categorical=True)
    return {
        key: _read_covariate(source, key, as_categories=key not in by_type)
        for key in covariate_columns(covariates)
    }


def _read_covariate(source: Source, key: Any, as_categories: bool) -> Covariate:
    """Read a covariate as numbers or as categories, according to the column's type."""
    column = source.column("covariates", key)
    ambiguity = None
    if as_categories:
        codes = read_labels(column).codes
        return Covariate(key, np.where(codes < 0, np.nan, codes), True)
    if is_numeric(column):
        values = read_numbers(source, "covariates", key)
        distinct = np.unique(values[~np.isnan(values)])
        if _IDENTIFIER.search(str(key)) and 2 < len(distinct) < len(values):
            ambiguity = Message("ambiguous_covariate_type.as_number")
        return Covariate(key, values, False, ambiguity if (distinct % 1 == 0).all() else None)
    labels = read_labels(column)
    if (ages := ages_in_years(labels)) is not None:
        return Covariate(key, ages, False)
    text, is_quantity = np.isnan(parse_numbers(labels)), _is_quantity(key, labels)
    if is_quantity and text.any():
        raise source.error(
            "text_in_numeric_covariate",
            column=key,
            examples=quote_levels(source, labels, text),
            n_levels=len(labels.keys),
        )
    if is_quantity or (len(labels.keys) > max(len(column) / 2, 2) and not text.any()):
        ambiguity = Message("ambiguous_covariate_type.as_categories", n_levels=len(labels.keys))
    return Covariate(key, np.where(labels.codes < 0, np.nan, labels.codes), True, ambiguity)


def _is_quantity(key: Any, labels: Labels) -> bool:
    """Return whether a text column holds measurements, such as ages, rather than categories.

    Categories are few, are each shared by several samples, or are numbered 1, 2, 3 and so on.
    """
    if labels.ordered or _IDENTIFIER.search(str(key)) or _PLACE.search(str(key)):
        return False
    found = [_MEASUREMENT.fullmatch(level) for level in labels.keys]
    numbers = {float(match[1].replace(",", ".")) for match in found if match}
    if 2 * len(numbers) <= len(found) or numbers <= set(range(len(numbers) + 1)):
        return False
    sizes = np.bincount(labels.codes[labels.codes >= 0])[[match is not None for match in found]]
    return len(numbers) > _MOST_CATEGORIES or (sizes == 1).sum() >= max(3, len(numbers) / 4)


def _terms(
    source: Source, entries: Sequence[Any], read: dict[Any, Covariate], samples: IntArray
) -> Iterator[tuple[Covariate, FloatArray, str]]:
    """Yield each term of the model, its columns for these samples, and what kind of term it is."""
    for entry in entries:
        terms: dict[Any, FloatArray | None] = {entry: None}
        if is_formula(entry):
            formula, values = Formula.parse(entry), {}
            for key in formula.columns:
                own = read[key].values[samples]
                values[key] = pd.Categorical(own) if read[key].categorical else own
            terms = dict(formula.terms(values, source.name)) if values else {}
        for key, columns in terms.items():
            if key in read:
                covariate, own = read[key], read[key].values[samples]
                columns = indicators(own) if covariate.categorical else own[:, None]
                kind = f"{columns.shape[1] + 1} levels" if covariate.categorical else "number"
                yield covariate, columns, kind
            elif columns is not None:
                yield Covariate(key, np.zeros(0), False), columns, counted(columns.shape[1], "term")


def covariate_matrix(
    source: Source, entries: Any, read: dict[Any, Covariate], samples: IntArray, design: Design
) -> tuple[FloatArray | None, str]:
    """Return the covariates' columns of the model matrix, and a description for the metadata.

    Columns that are linearly dependent on the intercept, the pairs and the earlier covariates are
    dropped. A covariate that is confounded with the tested variable is an error.
    """
    blocks, n_tested = design.blocks, design.basis.n_tested
    basis = np.empty((len(samples), 0))
    kept, described = [], []
    for covariate, columns, kind in _terms(source, as_list(entries), read, samples):
        basis, new = _independent_columns(basis, columns, blocks)
        kept.append(columns[:, new])
        described.append(f"{covariate.key} ({kind if new else 'ignored: adds nothing'})")
        if len(_independent_columns(basis, design.tested_columns, blocks)[1]) < n_tested:
            raise _confounded(source, covariate, alone=basis.shape[1] == len(new))

    n_terms = len(blocks) + basis.shape[1] + n_tested
    if len(samples) <= n_terms:
        raise UnusableStudyError(
            "too_few_usable_samples.for_covariates",
            study=source.name,
            n_samples=len(samples),
            n_terms=n_terms,
        )
    return (np.hstack(kept) if basis.shape[1] else None), ", ".join(described)


def _confounded(source: Source, covariate: Covariate, alone: bool) -> Exception:
    """Build the error for a covariate that determines the groups, `alone` or with other ones."""
    hint: Message | str = ""
    if covariate.ambiguity:
        hint = Message("confounded_covariate.type_hint", reading=covariate.ambiguity)
    elif covariate.categorical and np.nanmax(covariate.values) > 1:
        hint = Message("confounded_covariate.donor_hint")
    return UnusableStudyError(
        "confounded_covariate.alone" if alone else "confounded_covariate.with_others",
        study=source.name,
        column=covariate.key,
        hint=hint,
    )


def _independent_columns(
    basis: FloatArray, columns: FloatArray, blocks: Blocks
) -> tuple[FloatArray, list[int]]:
    """Add the linearly independent `columns` to an orthonormal basis. Also return their indices."""
    new = []
    for place, column in enumerate(columns.T):
        basis, length = extend_basis(basis, column, blocks)
        if length:
            new.append(place)
    return basis, new
