"""From a study's sample table to the samples to use and their `Design`."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._options import as_list
from .._types import BoolArray, FloatArray, IntArray
from .._wording import listing
from ..errors import InputError, warn
from .contrast import UnusableStudyError, check_levels, choose_contrast, find_level
from .design import Blocks, Design, DesignKind, extend_basis, indicators
from .options import StudyOptions
from .source import (
    Labels,
    Source,
    is_numeric,
    name_cells,
    parse_numbers,
    read_events,
    read_labels,
    read_numbers,
)
from .study import StudyMetadata

# Covariates as columns of a design matrix, checked against the groups and the pairs.

_IDENTIFIER = re.compile(r"donor|patient|subject|individual|batch|plate|(^|[ _.])id$", re.I)
_PLACE = re.compile(r"(?<![a-z])(site|cent(er|re)|run|lane|chip|slide|litter|cage|pair)", re.I)
#: 55, and what is written for it: >89, 90+, 55 y, 55,5.
_MEASUREMENT = re.compile(r"[<>=~\u2264\u2265 ]*(-?\d+(?:[.,]\d+)?)\D*")
_MOST_CATEGORIES = 20


@dataclass(frozen=True)
class Covariate:
    key: Any
    #: Numbers, or the codes of categories. NaN where missing.
    values: FloatArray
    categorical: bool
    #: Why it may have been meant the other way.
    doubt: str | None = None


def read_covariate(source: Source, key: Any) -> Covariate:
    column = source.column("covariates", key)
    doubt = None
    if is_numeric(column):
        values = read_numbers(source, "covariates", key)
        distinct = np.unique(values[~np.isnan(values)])
        if _IDENTIFIER.search(str(key)) and 2 < len(distinct) < len(values):
            doubt = "as a number. If it names categories, make it text or a categorical"
        return Covariate(key, values, False, doubt if (distinct % 1 == 0).all() else None)
    labels = read_labels(column)
    text, is_quantity = np.isnan(parse_numbers(labels)), _is_quantity(key, labels)
    if is_quantity and text.any():
        raise source.error(
            f"has a covariate {key!r} that looks like a quantity, but holds "
            f"{name_cells(source, labels, text)}. As text it would be {len(labels.keys)} "
            "categories. Make it a column of numbers, with NA where there is none. If it does name "
            "categories, start their names with a letter."
        )
    if is_quantity or (len(labels.keys) > max(len(column) / 2, 2) and not text.any()):
        doubt = f"as {len(labels.keys)} categories. If it is a quantity, convert it to numbers"
    return Covariate(key, np.where(labels.codes < 0, np.nan, labels.codes), True, doubt)


def _is_quantity(key: Any, labels: Labels) -> bool:
    """Tell measurements kept as text from categories, which are few, shared or counted off."""
    if labels.ordered or _IDENTIFIER.search(str(key)) or _PLACE.search(str(key)):
        return False
    found = [_MEASUREMENT.fullmatch(level) for level in labels.keys]
    numbers = {float(one[1].replace(",", ".")) for one in found if one}
    if 2 * len(numbers) <= len(found) or numbers <= set(range(len(numbers) + 1)):
        return False
    sizes = np.bincount(labels.codes[labels.codes >= 0])[[one is not None for one in found]]
    return len(numbers) > _MOST_CATEGORIES or (sizes == 1).sum() >= max(3, len(numbers) / 4)


def covariate_matrix(
    source: Source, covariates: list[Covariate], samples: IntArray, design: Design
) -> tuple[FloatArray | None, str]:
    """Return columns of full rank beside the intercept or the pairs, and a description."""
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
        raise source.error(
            f"has {len(samples)} samples for a model of {n_terms} terms, which leaves nothing to "
            "estimate the noise. Name fewer columns in covariates=.",
            UnusableStudyError,
        )
    return (np.hstack(kept) if basis.shape[1] else None), ", ".join(described)


def _confounded(source: Source, covariate: Covariate, alone: bool) -> Exception:
    company = "" if alone else ", together with the covariates before it,"
    way_out = (
        "A difference may be due to either, and dropping the covariate would only hide that. Leave "
        "the study out, unless the covariate is known to have no effect of its own."
    )
    if covariate.doubt:
        way_out += f" It was read {covariate.doubt}."
    elif covariate.categorical and np.nanmax(covariate.values) > 1:
        way_out += " If it names donors with several samples each, merge those with replicate_key=."
    return source.error(
        f"has a covariate {covariate.key!r} that{company} is confounded with groupby=, so this "
        f"study cannot tell {covariate.key} from group. {way_out}",
        UnusableStudyError,
    )


def _independent_columns(
    basis: FloatArray, columns: FloatArray, blocks: Blocks
) -> tuple[FloatArray, list[int]]:
    """Extend a basis by the columns that it leaves unexplained, and return their places too."""
    new = []
    for place, column in enumerate(columns.T):
        basis, length = extend_basis(basis, column, blocks)
        if length:
            new.append(place)
    return basis, new


#: A correlation or a survival score needs this many samples.
FEWEST_FOR_TRAIT = 3


@dataclass
class PreparationLog:
    """What is decided for one study while it is prepared."""

    source: Source
    metadata: StudyMetadata = field(default_factory=StudyMetadata)

    def warn(self, problem: str) -> None:
        warn(f"Study {self.source.name!r} {problem}")


def read_design(
    source: Source,
    options: StudyOptions,
    kind: DesignKind | None,
    notes: PreparationLog,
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
    notes.metadata["n_unlabelled"] = int(unlabelled.sum())
    used = usable & ~unlabelled & ~np.isnan(response)

    covariates = [read_covariate(source, key) for key in as_list(options.covariates)]
    for covariate in covariates:
        used = _leave_out(notes, used, np.isnan(covariate.values), f"no {covariate.key!r}")
        if covariate.doubt:
            notes.warn(f"has a covariate {covariate.key!r} that was read {covariate.doubt}.")
    pairs = None
    if options.pair_by is not None:
        pairs, used = _read_pairs(source, options, response, used, notes)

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
        matrix, notes.metadata["covariates"] = covariate_matrix(source, covariates, samples, design)
        design = replace(design, covariates=matrix)
    return samples, design


def describe_design(design: Design, groupby: Any) -> StudyMetadata:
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
        raise InputError(
            "A survival test needs event=, the column that is 1 for an event and 0 for a "
            "censored time, in every study. groupby= names the time."
        )
    if kind != "survival" and options.event is not None:
        raise InputError('event= belongs to a survival test. Add test="logrank" or leave it out.')
    if kind == "classes" and options.group is not None:
        raise InputError(
            "This test compares all classes, so group= has no meaning. Leave it out, or choose a "
            "test of two groups."
        )
    if kind in ("trait", "survival") and not (options.reference is options.group is None):
        raise InputError(
            "This test reads groupby= as a number, so reference= and group= have no meaning. "
            "Leave them out, or choose a test of two groups."
        )


def _read_response(
    source: Source, options: StudyOptions, kind: DesignKind
) -> tuple[FloatArray, tuple[str, ...], BoolArray]:
    """Return the response (NaN for samples to leave out), its levels, and who has no label."""
    if kind in ("trait", "survival"):
        numbers = read_numbers(source, "groupby", options.groupby, ranks=kind == "trait")
        if kind == "survival" and (numbers < 0).any():
            raise source.error(
                f"has negative survival times in {options.groupby!r}, for "
                f"{listing(source.obs.index[numbers < 0], 3)}. Correct them or set them to NaN."
            )
        return numbers, (), np.isnan(numbers)

    labels = read_labels(source.column("groupby", options.groupby))
    if kind == "two_groups":
        chosen = list(choose_contrast(source, labels, options))
    else:
        check_levels(source, labels, options)
        first = find_level(source, labels, options, "reference")
        chosen = sorted(range(len(labels.keys)), key=lambda one: (one != first, labels.keys[one]))
    recode = np.full(len(labels.keys) + 1, np.nan)
    recode[chosen] = np.arange(len(chosen))
    return recode[labels.codes], tuple(labels.names[code] for code in chosen), labels.codes < 0


def _read_pairs(
    source: Source,
    options: StudyOptions,
    response: FloatArray,
    used: BoolArray,
    notes: PreparationLog,
) -> tuple[IntArray, BoolArray]:
    """Return each sample's pair, and the samples whose pair holds a comparison."""
    labels = read_labels(source.column("pair_by", options.pair_by))
    pairs = labels.codes
    used = _leave_out(notes, used, pairs < 0, f"no {options.pair_by!r}")
    low, high = np.full(len(labels.keys) + 1, np.inf), np.full(len(labels.keys) + 1, -np.inf)
    np.minimum.at(low, pairs[used], response[used])
    np.maximum.at(high, pairs[used], response[used])
    compares = low < high
    if not compares.any():
        raise source.error(
            f"has no {options.pair_by!r} whose samples differ in {options.groupby!r}, so the two "
            "columns are confounded and nothing can be compared within a pair. Leave pair_by= out "
            "for this study; if a donor has several samples, merge them with replicate_key=.",
            UnusableStudyError,
        )
    return pairs, _leave_out(notes, used, ~compares[pairs], f"no partner in {options.pair_by!r}")


def _leave_out(notes: PreparationLog, used: BoolArray, lacking: BoolArray, what: str) -> BoolArray:
    if (lost := used & lacking).any():
        names = listing(notes.source.obs.index[lost], 5)
        notes.warn(f"has samples with {what}, which are left out: {names}.")
    return used & ~lacking


def _check_size(source: Source, options: StudyOptions, design: Design) -> None:
    problem = None
    if design.levels:
        sizes = group_sizes(design)
        if sizes.min() < 2:
            problem = (
                f"has {'only one' if sizes.min() else 'no'} usable sample of "
                f"{design.levels[sizes.argmin()]!r} in {options.groupby!r}, and each group needs "
                "two or more"
            )
    elif len(design.response) < FEWEST_FOR_TRAIT:
        problem = (
            f"has {len(design.response)} usable samples with {options.groupby!r}, and needs "
            f"{FEWEST_FOR_TRAIT} or more"
        )
    elif design.event is not None:
        if not design.event.any():
            problem = f"has no events in {options.event!r}, only censored times"
    elif np.ptp(design.response) == 0:
        problem = f"has the same {options.groupby!r} in all samples"
    if problem:
        raise source.error(f"{problem}. Add samples or leave the study out.", UnusableStudyError)
