"""Read a study's sample table: choose the samples to use, and build their `Design`."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._options import as_list
from .._types import BoolArray, FloatArray, IntArray
from ..errors import InputError
from ..messages import Message
from .contrast import UnusableStudyError, check_levels, choose_contrast, find_level
from .design import Blocks, Design, DesignKind, extend_basis, indicators
from .options import StudyOptions
from .source import (
    Labels,
    PreparationLog,
    Source,
    is_numeric,
    parse_numbers,
    quote_levels,
    read_events,
    read_labels,
    read_numbers,
)
from .study import StudyMetadata

#: A correlation or a survival score needs at least this many samples.
FEWEST_FOR_TRAIT = 3
#: Column names that suggest identifiers, which are categories even if they are numbers.
_IDENTIFIER = re.compile(r"donor|patient|subject|individual|batch|plate|(^|[ _.])id$", re.I)
#: Column names that suggest where or in which run a sample was processed. In such a column, text
#: like "1" and "2" names categories, not measurements.
_PLACE = re.compile(r"(?<![a-z])(site|cent(er|re)|run|lane|chip|slide|litter|cage|pair)", re.I)
#: A number as people write it in a sample table, such as "55", ">89", "90+", "55 y" or "55,5".
_MEASUREMENT = re.compile(r"[<>=~\u2264\u2265 ]*(-?\d+(?:[.,]\d+)?)\D*")
#: A text column with more distinct numbers than this is taken to be a measurement.
_MOST_CATEGORIES = 20
#: A numeric `groupby` column is a trait if it has more distinct values than this. Fewer could be
#: codes for groups, unless the study is so small that most of its samples differ in them.
_MOST_GROUP_CODES = 5
#: Column names that suggest a survival time, which is no trait, since some times are censored.
_FOLLOW_UP = re.compile(r"surv|time|follow|days|months|(?<![a-z])(os|[pdre]fs|dss)(?![a-z])", re.I)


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


def infer_design_kind(source: Source, options: StudyOptions) -> DesignKind:
    """Tell from the options and sample table whether a study has groups, a trait or survival."""
    if options.event is not None:
        return "survival"
    if options.reference is not None or options.group is not None:
        return "two_groups"
    labels = read_labels(source.column("groupby", options.groupby))
    most_codes = min(_MOST_GROUP_CODES, max(len(labels.codes) / 2, FEWEST_FOR_TRAIT))
    is_trait = len(labels.keys) > most_codes and not np.isnan(parse_numbers(labels)).any()
    return "trait" if is_trait and not _FOLLOW_UP.search(str(options.groupby)) else "two_groups"


def read_design(
    source: Source,
    options: StudyOptions,
    kind: DesignKind | None,
    log: PreparationLog,
    usable: BoolArray,
) -> tuple[IntArray, Design]:
    """Return the samples to use, as rows of the sample table sorted by name, and their design."""
    if kind is None:
        samples = _by_name(source, usable)
        return samples, Design("trait", np.zeros(len(samples)))
    _check_arguments(options, kind)
    response, levels, unlabelled = _read_response(source, options, kind)
    event = read_events(source, options.event) if kind == "survival" else None
    if event is not None:
        unlabelled = unlabelled | np.isnan(event)
    log.metadata["n_unlabelled"] = int(unlabelled.sum())
    used = usable & ~unlabelled & ~np.isnan(response)

    covariates = [read_covariate(source, key) for key in as_list(options.covariates)]
    for covariate in covariates:
        missing = np.isnan(covariate.values)
        used = _leave_out(used, missing, "samples_with_missing_columns", covariate.key, log)
        if covariate.ambiguity:
            log.warn(
                "ambiguous_covariate_type.text", column=covariate.key, reading=covariate.ambiguity
            )
    pairs = None
    if options.pair_by is not None:
        pairs, used = _read_pairs(source, options, response, used, log)

    samples = _by_name(source, used)
    design = Design(
        kind,
        response[samples],
        levels,
        None if event is None else event[samples] == 1,
        None if pairs is None else np.unique(pairs[samples], return_inverse=True)[1],
    )
    _check_size(source, options, design)
    if covariates:
        matrix, log.metadata["covariates"] = covariate_matrix(source, covariates, samples, design)
        design = replace(design, covariates=matrix)
    return samples, design


def describe_design(design: Design, groupby: Any) -> StudyMetadata:
    """Return the metadata that describes a design: its contrast and the sizes of its groups."""
    metadata: StudyMetadata = {"contrast": str(groupby or design.kind)}
    if design.kind == "two_groups":
        reference, group = design.levels
        n_group = int(design.response.sum())
        metadata = {
            "contrast": f"{group} vs {reference}",
            "reference": reference,
            "group": group,
            "n_reference": len(design.response) - n_group,
            "n_group": n_group,
        }
    elif design.kind == "classes":
        metadata["contrast"] = " vs ".join(design.levels)
        metadata["class_sizes"] = ", ".join(map(str, group_sizes(design)))
    if design.event is not None:
        metadata["n_events"] = int(design.event.sum())
    if design.pairs is not None:
        metadata["n_pairs"] = int(design.pairs.max()) + 1
    return metadata


def group_sizes(design: Design) -> IntArray:
    return np.bincount(design.response.astype(int), minlength=len(design.levels))


def _by_name(source: Source, used: BoolArray) -> IntArray:
    names = [str(name) for name in source.obs.index.tolist()]
    return np.array(sorted(np.flatnonzero(used), key=names.__getitem__), dtype=int)


def _check_arguments(options: StudyOptions, kind: DesignKind) -> None:
    if kind == "survival" and options.event is None:
        raise InputError("survival_needs_event")
    if kind != "survival" and options.event is not None:
        raise InputError("event_without_survival")
    if kind == "classes" and options.group is not None:
        raise InputError("test_takes_no_groups.classes")
    if kind in ("trait", "survival") and not (options.reference is options.group is None):
        raise InputError("test_takes_no_groups.numeric")


def _read_response(
    source: Source, options: StudyOptions, kind: DesignKind
) -> tuple[FloatArray, tuple[str, ...], BoolArray]:
    """Return the tested variable, its levels, and a mask of the samples that have no label.

    The variable is NaN for samples that are not part of the comparison.
    """
    if kind in ("trait", "survival"):
        numbers = read_numbers(source, "groupby", options.groupby, ranks=kind == "trait")
        if kind == "survival" and (numbers < 0).any():
            raise source.error(
                "negative_survival_times",
                column=options.groupby,
                samples=source.obs.index[numbers < 0],
            )
        return numbers, (), np.isnan(numbers)

    labels = read_labels(source.column("groupby", options.groupby))
    if kind == "two_groups":
        chosen = list(choose_contrast(source, labels, options))
    else:
        check_levels(source, labels, options)
        first = find_level(source, labels, options, "reference")
        chosen = sorted(
            range(len(labels.keys)), key=lambda code: (code != first, labels.keys[code])
        )
    recode = np.full(len(labels.keys) + 1, np.nan)
    recode[chosen] = np.arange(len(chosen))
    return recode[labels.codes], tuple(labels.names[code] for code in chosen), labels.codes < 0


def _read_pairs(
    source: Source,
    options: StudyOptions,
    response: FloatArray,
    used: BoolArray,
    log: PreparationLog,
) -> tuple[IntArray, BoolArray]:
    """Return each sample's pair, and the mask `used` updated to drop uninformative pairs.

    A pair is uninformative if all its samples have the same label, such as two tumours.
    """
    labels = read_labels(source.column("pair_by", options.pair_by))
    pairs = labels.codes
    used = _leave_out(used, pairs < 0, "samples_with_missing_columns", options.pair_by, log)
    low, high = np.full(len(labels.keys) + 1, np.inf), np.full(len(labels.keys) + 1, -np.inf)
    np.minimum.at(low, pairs[used], response[used])
    np.maximum.at(high, pairs[used], response[used])
    compares = low < high
    if not compares.any():
        raise UnusableStudyError(
            "confounded_pairs", study=source.name, column=options.pair_by, groupby=options.groupby
        )
    return pairs, _leave_out(used, ~compares[pairs], "unpaired_samples", options.pair_by, log)


def _leave_out(
    used: BoolArray, lacking: BoolArray, warning: str, column: Any, log: PreparationLog
) -> BoolArray:
    """Remove the `lacking` samples from those `used`, and name them in the given warning."""
    if (lost := used & lacking).any():
        log.warn(warning, column=column, samples=log.source.obs.index[lost])
    return used & ~lacking


def _check_size(source: Source, options: StudyOptions, design: Design) -> None:
    """Raise an error if the design has too few samples, or nothing that varies, to be tested."""
    study, column = source.name, options.groupby
    if design.levels:
        sizes = group_sizes(design)
        if sizes.min() < 2:
            raise UnusableStudyError(
                "too_few_usable_samples.one_in_group"
                if sizes.min()
                else "too_few_usable_samples.none_in_group",
                study=study,
                level=design.levels[sizes.argmin()],
                column=column,
            )
    elif len(design.response) < FEWEST_FOR_TRAIT:
        raise UnusableStudyError(
            "too_few_usable_samples.for_trait",
            study=study,
            n_samples=len(design.response),
            column=column,
            least=FEWEST_FOR_TRAIT,
        )
    elif design.event is not None:
        if not design.event.any():
            raise UnusableStudyError("no_survival_events", study=study, column=options.event)
    elif np.ptp(design.response) == 0:
        raise UnusableStudyError("constant_trait", study=study, column=column)


def read_covariate(source: Source, key: Any) -> Covariate:
    """Read a covariate as numbers or as categories, according to the column's type."""
    column = source.column("covariates", key)
    ambiguity = None
    if is_numeric(column):
        values = read_numbers(source, "covariates", key)
        distinct = np.unique(values[~np.isnan(values)])
        if _IDENTIFIER.search(str(key)) and 2 < len(distinct) < len(values):
            ambiguity = Message("ambiguous_covariate_type.as_number")
        return Covariate(key, values, False, ambiguity if (distinct % 1 == 0).all() else None)
    labels = read_labels(column)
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


def covariate_matrix(
    source: Source, covariates: list[Covariate], samples: IntArray, design: Design
) -> tuple[FloatArray | None, str]:
    """Return the covariates' columns of the model matrix, and a description for the metadata.

    Columns that are linearly dependent on the intercept, the pairs and the earlier covariates are
    dropped. A covariate that is confounded with the tested variable is an error.
    """
    blocks, n_tested = design.blocks, design.basis.n_tested
    basis = np.empty((len(samples), 0))
    kept, described = [], []
    for covariate in covariates:
        values = covariate.values[samples]
        columns = indicators(values) if covariate.categorical else values[:, None]
        basis, new = _independent_columns(basis, columns, blocks)
        kept.append(columns[:, new])
        kind = f"{columns.shape[1] + 1} levels" if covariate.categorical else "number"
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
