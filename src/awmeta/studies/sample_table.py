"""Read a study's sample table: choose the samples to use, and build their `Design`."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from .._options import as_list, is_formula
from .._types import BoolArray, FloatArray, IntArray
from ..errors import InputError
from .contrast import (
    UnusableStudyError,
    check_levels,
    choose_contrast,
    find_level,
    read_groups,
    read_modifier,
)
from .covariates import Covariate, covariate_matrix, read_covariates
from .design import Design, DesignKind
from .formulas import covariate_columns
from .options import StudyOptions
from .source import (
    PreparationLog,
    Source,
    parse_numbers,
    read_events,
    read_labels,
    read_numbers,
)
from .study import StudyMetadata

#: A correlation or a survival score needs at least this many samples.
FEWEST_FOR_TRAIT = 3
#: The table of studies counts the samples of each level of a covariate with at most this many.
_MOST_LISTED_LEVELS = 4
#: A numeric `groupby` column is a trait if it has more distinct values than this. Fewer could be
#: codes for groups, unless the study is so small that most of its samples differ in them.
_MOST_GROUP_CODES = 5
#: Column names that suggest a survival time, which is no trait, since some times are censored.
_FOLLOW_UP = re.compile(r"surv|time|follow|days|months|(?<![a-z])(os|[pdre]fs|dss)(?![a-z])", re.I)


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
    keeps_unpaired: bool = False,
) -> tuple[IntArray, Design]:
    """Return the samples to use, as rows of the sample table sorted by name, and their design.

    `keeps_unpaired` says that the study's test can use samples without a partner beside pairs.
    """
    if kind is None:
        samples = _by_name(source, usable)
        return samples, Design("trait", np.zeros(len(samples)))
    _check_arguments(options, kind)
    response, levels, unlabelled = _read_response(source, options, kind)
    event = read_events(source, options.event) if kind == "survival" else None
    if event is not None:
        unlabelled = unlabelled | np.isnan(event)
    log.metadata["n_unlabelled"] = int(unlabelled.sum())
    used = log.leave_out(usable, unlabelled, "without a label")
    used = log.leave_out(used, np.isnan(response), "in other groups")

    entries, covariates = as_list(options.covariates), read_covariates(source, options.covariates)
    _check_formulas(source, options)
    modifier = None
    if (key := options.interaction) is not None:
        modifier, names = read_modifier(source, key, used)
        log.metadata |= {"interaction": str(key), "interaction_levels": " less ".join(names[::-1])}
        covariates[key] = Covariate(key, modifier, True)
        entries = list(dict.fromkeys([*entries, key]))
    for covariate in covariates.values():
        used = _without_missing(used, np.isnan(covariate.values), covariate.key, log)
        if covariate.ambiguity:
            log.warn(
                "ambiguous_covariate_type.text", column=covariate.key, reading=covariate.ambiguity
            )
    pairs, is_partly_paired = None, False
    if options.pair_by is not None:
        pairs, compared = _read_pairs(source, options, response, used)
        is_partly_paired = keeps_unpaired and kind == "two_groups" and not all(compared[used])
        if is_partly_paired:
            pairs = np.where(pairs < 0, pairs.max() + 1 + np.arange(len(pairs)), pairs)
        else:
            used = _without_missing(used, pairs < 0, options.pair_by, log)
            if (unpaired := used & ~compared).any():
                names = list(source.obs.index[unpaired])
                log.warn("unpaired_samples", column=options.pair_by, samples=names)
            used = log.leave_out(used, unpaired, "without a partner")

    samples = _by_name(source, used)
    design = Design(
        kind,
        response[samples],
        levels,
        None if event is None else event[samples] == 1,
        None if pairs is None else np.unique(pairs[samples], return_inverse=True)[1],
        # The correlation is estimated once the values have been read.
        pair_correlation=0.0 if is_partly_paired else None,
    )
    _check_size(source, options, design)
    if covariates:
        matrix, log.metadata["covariates"] = covariate_matrix(
            source, entries, covariates, samples, design
        )
        design = replace(design, covariates=matrix)
    if modifier is not None:
        design = replace(design, modifier=modifier[samples])
        _describe_cells(source, options, design, log)
    if described := characteristics(source, options, covariates, samples):
        log.metadata["characteristics"] = described
    return samples, design


def _check_formulas(source: Source, options: StudyOptions) -> None:
    """Refuse a formula that names the tested column, as the design formulas of DESeq2 do."""
    tested = source.column("groupby", options.groupby).name
    for formula in filter(is_formula, as_list(options.covariates)):
        if any(source.column("covariates", k).name == tested for k in covariate_columns(formula)):
            raise InputError("bad_formula.tested", formula=formula, column=tested)


def _describe_cells(
    source: Source, options: StudyOptions, design: Design, log: PreparationLog
) -> None:
    """Record the sizes of an interaction's four cells, which must each have two samples."""
    assert design.modifier is not None
    sizes = np.bincount((2 * design.modifier + design.response).astype(int), minlength=4)
    if sizes.min() < 2 or not design.basis.n_tested:
        raise UnusableStudyError(
            "too_few_usable_samples.for_interaction",
            study=source.name,
            column=options.interaction,
            groupby=options.groupby,
            sizes=sizes.tolist(),
        )
    log.metadata["interaction_sizes"] = "{3} vs {2}, less {1} vs {0}".format(*sizes)


def characteristics(
    source: Source, options: StudyOptions, covariates: dict[Any, Covariate], samples: IntArray
) -> str:
    """Summarize the sample columns that the user named, as a paper's table of studies would."""
    parts = []
    for key in dict.fromkeys([*covariates, *(options.subset or ())]):
        if key in covariates and not covariates[key].categorical:
            values = covariates[key].values[samples]
            if len(np.unique(values)) > 2:
                parts.append(f"{key}: mean {values.mean():.3g} (SD {values.std(ddof=1):.2g})")
                continue
        if key not in covariates and key not in source.obs:
            continue
        labels = read_labels(source.column("covariates", key).iloc[samples])
        # The levels of a column with many, such as patients, are not listed.
        if 0 < len(labels.keys) <= _MOST_LISTED_LEVELS:
            counts = zip(np.bincount(labels.codes[labels.codes >= 0]), labels.names, strict=True)
            parts.append(f"{key}: {', '.join(f'{name} (n = {count})' for count, name in counts)}")
    return "; ".join(parts)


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
        metadata["n_pairs"] = len(set(design.pairs[design.has_partner]))
    if design.is_partly_paired:
        metadata["n_unpaired"] = int((~design.has_partner).sum())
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
    if kind != "two_groups" and options.interaction is not None:
        raise InputError("interaction_needs_two_groups")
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

    labels, options = read_groups(source, options)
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
) -> tuple[IntArray, BoolArray]:
    """Return each sample's pair or -1, and whether that pair has samples with different labels."""
    labels = read_labels(source.column("pair_by", options.pair_by))
    pairs = labels.codes
    used = used & (pairs >= 0)
    low, high = np.full(len(labels.keys) + 1, np.inf), np.full(len(labels.keys) + 1, -np.inf)
    np.minimum.at(low, pairs[used], response[used])
    np.maximum.at(high, pairs[used], response[used])
    compares = low < high
    if not compares.any():
        raise UnusableStudyError(
            "confounded_pairs", study=source.name, column=options.pair_by, groupby=options.groupby
        )
    return pairs, compares[pairs]


def _without_missing(
    used: BoolArray, lacking: BoolArray, column: Any, log: PreparationLog
) -> BoolArray:
    """Remove the samples that are `lacking` a column's value from those `used`, with a warning."""
    if (lost := used & lacking).any():
        log.warn("samples_with_missing_columns", column=column, samples=log.source.obs.index[lost])
    return log.leave_out(used, lacking, f"without {column}")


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
