"""Studies that are not independent: their correlation, and which methods can honour it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._memory import check_memory
from .._threads import single_threaded_blas, thread_count
from .._types import FloatArray
from ..errors import InputError, listing, recorded_warnings, warn
from ..methods import Requests, make_method
from ..methods.base import Evidence, Method
from ..null import aw_subsets
from ..null.aw_exhaustive import bins_per_subset
from ..null.correlated import central_correlation, folded_correlation, made_positive
from ..null.labelings import (
    FEW_LABELINGS,
    Labelings,
    can_relabel_jointly,
    count_labelings,
    draw_labelings,
    given_labelings,
    joint_labelings,
)
from ..null.passes import block_size
from ..null.permutation import KEPT_BYTES
from ..result.record import Record
from ..scoring import make_scorer, scorer_class
from ..scoring.base import Scorer
from ..settings import Combining, Settings
from ..studies.digest import digest_studies
from ..studies.study import StudySet
from ..studies.subjects import share_subjects, subject_correlation

_FEWEST_GENES = 200
#: What rounding may do to a given matrix.
_TOLERANCE = 1e-6


def known_correlation(study_set: StudySet, settings: Combining) -> FloatArray | None:
    """That of the shared subjects, or the given one. "auto" has to wait for the tests."""
    studies = study_set.studies
    if not share_subjects(studies):
        names = [study.name for study in studies]
        return given_correlation(settings.correlation, names, study_set.given_order)
    if settings.correlation is not None:
        raise InputError(
            "subject_key= and correlation= both say how the studies depend on each other. "
            "Leave out one of the two."
        )
    return made_positive(subject_correlation(studies))


def check_methods(methods: Iterable[Method], settings: Combining, joint: bool = False) -> None:
    """Refuse those that honour neither a correlation nor, if there are any, `joint` labelings."""
    for method in methods:
        if not (method.takes_correlation or (joint and method.permutes_labels)):
            what = "correlation="
            if settings.correlation is None:
                what = "the dependence that subject_key= shows in these studies"
            raise InputError(
                f"method={method.name!r} cannot honour {what}, and its p-values would be too "
                'small. Use a method that can, such as method="aw" or method="random_effects".'
            )


def with_correlation(evidence: Evidence, known: FloatArray | None, settings: Combining) -> Evidence:
    estimates = isinstance(settings.correlation, str)
    return replace(evidence, correlation=_estimated(evidence) if estimates else known)


def named_correlation(given: Any, order: Sequence[str]) -> Any:
    """A matrix as a frame by study, which stays right when studies are left out."""
    if given is None or isinstance(given, str):
        return given
    try:
        frame = pd.DataFrame(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError('correlation= must be "auto" or a square matrix of numbers.') from None
    numbered = [isinstance(axis, pd.RangeIndex) for axis in frame.axes]
    if frame.shape[0] != frame.shape[1] or (all(numbered) and len(frame) != len(order)):
        raise InputError(
            f"correlation= has shape {frame.shape}, but needs a row and a column for each of the "
            f"studies {listing(order)}, in that order or by name."
        )
    labels = list(order) if all(numbered) else frame.columns if numbered[0] else frame.index
    for axis in np.flatnonzero(numbered):
        frame = frame.set_axis(labels, axis=axis)
    return frame.rename(index=str, columns=str)


def given_correlation(given: Any, names: Sequence[str], order: Sequence[str]) -> FloatArray | None:
    """Check the caller's matrix, and line it up with `names`. It may name further studies."""
    frame = named_correlation(given, order)
    if not isinstance(frame, pd.DataFrame):
        return None
    for axis in frame.axes:
        if not axis.is_unique or not set(names) <= set(axis):
            raise InputError(
                f"correlation= names {listing(axis)}, but needs each of the studies "
                f"{listing(order)} once, in its rows and in its columns."
            )
    matrix = frame.loc[list(names), list(names)].to_numpy()
    with np.errstate(invalid="ignore"):
        wrong = ~(np.abs(matrix - matrix.T) <= _TOLERANCE) | (np.abs(matrix) > 1 + _TOLERANCE)
    wrong |= np.diag(np.abs(np.diag(matrix) - 1) > _TOLERANCE)
    if wrong.any():
        k, m = np.argwhere(wrong)[0]
        raise InputError(
            f"correlation= has {matrix[k, m]:g} for the studies {names[k]!r} and {names[m]!r}. It "
            "must be symmetric, with 1 on its diagonal and numbers from -1 to 1 elsewhere."
        )
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1.0)
    if np.linalg.eigvalsh(matrix)[0] < -_TOLERANCE:
        raise InputError(
            "correlation= is not positive semidefinite: no studies can have these correlations "
            'at once. Correct it, or use correlation="auto".'
        )
    return matrix


def as_recorded(evidence: Evidence) -> Mapping[str, Mapping[str, float]] | None:
    """For `Record.null_correlation`."""
    if evidence.correlation is None:
        return None
    order = list(evidence.given_order)
    frame = pd.DataFrame(evidence.correlation, evidence.names, evidence.names)
    return frame.loc[order, order].to_dict()


def _estimated(evidence: Evidence) -> FloatArray:
    sizes = -special.ndtri_exp(evidence.log_p("two-sided") - np.log(2))
    signed = sizes * (np.nan if evidence.signs is None else evidence.signs)
    correlation = np.eye(len(sizes))
    for k, m in combinations(range(len(sizes)), 2):
        both, with_signs = (np.isfinite(z[k] + z[m]) for z in (sizes, signed))
        if with_signs.sum() >= _FEWEST_GENES:
            r = central_correlation(signed[k, with_signs], signed[m, with_signs])
        elif both.sum() >= _FEWEST_GENES:
            r = folded_correlation(sizes[k, both], sizes[m, both])
        elif both.any():
            raise InputError(
                f"Studies {evidence.names[k]!r} and {evidence.names[m]!r} share {both.sum()} "
                f'genes, and correlation="auto" needs {_FEWEST_GENES}. Give a matrix, or use '
                'method="cauchy", which needs none.'
            )
        else:
            continue
        correlation[k, m] = correlation[m, k] = r
    return made_positive(correlation)


# What is settled before the work starts: the null, the search, the labelings, the memory.

_EXHAUSTIVE_UP_TO = 10


@dataclass(frozen=True)
class Plan:
    studies: StudySet
    scorers: Sequence[Scorer]
    #: Empty where test and method both use their closed forms.
    labelings: Sequence[Labelings]
    #: With every "auto" decided.
    settings: Settings
    record: Record
    methods: Requests
    #: Of the studies' null z-scores, where it is given or follows from shared subjects.
    correlation: FloatArray | None = None

    def records(self) -> dict[str, Record]:
        """One for each method, with the warnings so far."""
        return {
            name: replace(
                self.record,
                settings=replace(self.settings, method=name, method_options=options),
                warnings=list(self.record.warnings),
            )
            for name, options in self.methods.items()
        }


def make_plan(studies: StudySet, record: Record, requests: Requests) -> Plan:
    settings = record.settings
    assert isinstance(settings, Settings)
    methods = {name: make_method(name, options) for name, options in requests.items()}
    with recorded_warnings(record.warnings), single_threaded_blas():
        scorers = [make_scorer(settings.test, study) for study in studies.studies]
        correlation = known_correlation(studies, settings)
        joint = settings.permutations is None and can_relabel_jointly(studies.studies)
        (null,) = {choose_null(method, scorers, settings, joint) for method in methods.values()}
        joint = joint and null == "permutation"
        if correlation is not None or settings.correlation is not None:
            check_methods(methods.values(), settings, joint)
        permutes = null == "permutation" or not all(scorer.has_closed_form for scorer in scorers)
        search = choose_search(settings.search, permutes, len(scorers))
        labelings, n_perms = (
            choose_labelings(studies, settings, joint) if permutes else ([], settings.n_perms)
        )
        check_room(studies, n_perms if permutes else None, search, thread_count(settings.n_jobs))
        permuted = null == "permutation" and any(one.permutes_labels for one in methods.values())
        if permuted and not record.sets:  # Gene sets need other advice.
            warn_of_tiny_studies(studies, settings.test)
        record = replace(record, digest=digest_studies(studies), joint_labelings=joint)
    settings = replace(settings, null=null, search=search, n_perms=n_perms)
    return Plan(studies, scorers, labelings, settings, record, requests, correlation)


def choose_null(method: Method, scorers: Sequence[Scorer], settings: Settings, joint: bool) -> str:
    """`joint` says that labelings could move shared subjects together."""
    closed_test = all(scorer.has_closed_form for scorer in scorers)
    closed_method = method.has_closed_form or not method.permutes_labels
    if settings.null == "auto":
        closed = closed_test and closed_method and settings.permutations is None
        if joint and method.uses_study_pvalues and method.needs_independence:
            # Such labelings keep each gene's own dependence; a correlation has only the typical.
            closed = closed and scorers[0].prefers_closed_form
        return "analytic" if closed else "permutation"
    if settings.null == "analytic" and not closed_method:
        raise InputError(f'method={method.name!r} has no closed-form null. Use null="permutation".')
    if settings.null == "analytic" and not closed_test and method.uses_study_pvalues:
        test = getattr(settings.test, "__name__", settings.test)
        raise InputError(
            f'test={test!r} gives no closed-form p-values, which null="analytic" needs. '
            'Use null="permutation", or a test that has them, such as test="moderated_t".'
        )
    return settings.null


def choose_search(search: str, permutes: bool, n_studies: int) -> str:
    if not permutes:
        return "sorted"  # With a closed form, it finds the best of all subsets.
    if search == "auto":
        return "exhaustive" if n_studies <= _EXHAUSTIVE_UP_TO else "sorted"
    if search == "exhaustive" and n_studies > aw_subsets.MAX_STUDIES:
        raise InputError(
            f'search="exhaustive" would visit {2**n_studies - 1:,} subsets of {n_studies} studies '
            f"for every gene and permutation, with about {2**n_studies * 1e-5:,.1f} GB of tables "
            f'per thread. It takes up to {aw_subsets.MAX_STUDIES} studies: use search="sorted".'
        )
    return search


def choose_labelings(
    study_set: StudySet, settings: Settings, joint: bool
) -> tuple[list[Labelings], int]:
    """Each study's labelings, and the number of permutations."""
    studies = study_set.studies
    if joint:
        return joint_labelings(studies, settings.n_perms, settings.rng), settings.n_perms
    if settings.permutations is None:
        n_perms = settings.n_perms
        drawn = [
            draw_labelings(s.design, n_perms, (k, settings.rng)) for k, s in enumerate(studies)
        ]
        return drawn, n_perms
    given = _by_study(settings.permutations, study_set.given_order)
    labelings = [given_labelings(study, given[study.name]) for study in studies]
    counts = {study.name: rows.n_rows for study, rows in zip(studies, labelings, strict=True)}
    if len(set(counts.values())) > 1:
        raise InputError(f"permutations= needs as many rows for every study, and has {counts}.")
    return labelings, labelings[0].n_rows


def _by_study(permutations: Any, names: Sequence[str]) -> Mapping[str, Any]:
    if isinstance(permutations, list | tuple) and len(permutations) == len(names):
        return dict(zip(names, permutations, strict=True))
    if not isinstance(permutations, Mapping):
        raise InputError(
            f"permutations= must map each of the studies {listing(names)} to an array of "
            "permutations x samples. To set only their number, use n_perms=."
        )
    given = {str(name): rows for name, rows in permutations.items()}
    if set(given) != set(names):
        raise InputError(
            f"permutations= names the studies {listing(given)}, but needs {listing(names)}."
        )
    return given


def warn_of_tiny_studies(study_set: StudySet, test: Any) -> None:
    counts = {study.name: count_labelings(study.design) for study in study_set.studies}
    tiny = [name for name in study_set.given_order if counts[name] < FEW_LABELINGS]
    if not tiny:
        return
    shown = ", ".join(f"{name!r} has {counts[name]}" for name in tiny[:8])
    if len(tiny) > 8:
        shown += f", and {len(tiny) - 8} more have under {FEW_LABELINGS}"
    two_groups = study_set.studies[0].design.kind == "two_groups"
    advice = 'test="moderated_t"' if two_groups else 'null="analytic"'
    if two_groups and scorer_class(test).has_closed_form:
        advice += ' with null="analytic"'
    warn(
        f"Small studies have few ways to relabel their samples ({shown}). The permutation null "
        f"stays valid, but can miss genes that change in one such study alone. {advice} finds them."
    )


def check_room(study_set: StudySet, n_perms: int | None, search: str, n_threads: int) -> None:
    """Estimate the memory that the analysis adds to its input; `n_perms` is None without any."""
    n_studies, n_genes = len(study_set.studies), len(study_set.genes)
    # Rough allowances, in bytes per gene: 14 floats in each study, and 30 for the result's row.
    shared, per_thread = n_genes * (110 * n_studies + 250), 0
    if n_perms is not None:
        size = min(block_size(n_genes, n_studies), n_perms)
        n_threads = min(n_threads, -(-n_perms // size))
        # A block holds two floats for each study, and three for their combination.
        per_thread = size * n_genes * (16 * n_studies + 24)
        shared += min(2 * n_genes * n_studies * n_perms, KEPT_BYTES)  # Two bytes a key.
        if search == "exhaustive":
            bins = bins_per_subset(n_studies, n_perms * n_genes) << n_studies
            # Each thread counts in 4 bytes a bin. Their sum takes 4 more, and its key for V, 2.
            shared, per_thread = shared + 6 * bins, per_thread + 4 * bins
    ways = ["analyse fewer genes or studies at once", "ask for more memory"]
    if per_thread and n_threads > 1:
        ways.insert(0, f"lower n_jobs= (each thread takes {per_thread / 1e9:.2f} GB)")
    advice = f"To make it fit, {', '.join(ways[:-1])}, or {ways[-1]}."
    check_memory(shared + n_threads * per_thread, advice)
