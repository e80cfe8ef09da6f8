"""How stable the adaptive weights are under the bootstrap (Huo, Tang, Park & Tseng 2020).

Each study's samples are drawn with replacement, and the weights are chosen again. A subject that
several studies share is drawn for all of them at once.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd

from .._threads import map_threads, progress_bar, thread_count
from .._types import BoolArray, FloatArray, IntArray
from ..analysis.rerun import (
    adjusted_studies,
    analysed_studies,
    retested,
    settings_of,
    without_known_warnings,
)
from ..errors import InputError, check_count, warn
from ..messages import entry_point
from ..methods.base import StudyResults
from ..methods.pvalues.base import sides_of
from ..null.aw_statistic import best_subsets
from ..result import MetaResult
from ..result.record import Record
from ..scoring import DEFAULT_TEST, TEST_NAMES, make_scorer, scorer_class
from ..settings import Settings, as_seed, check_test
from ..studies.design import Design
from ..studies.study import Study, StudyResult, StudySet
from ..studies.subjects import subjects_of

#: A bootstrap sample in which each group holds only copies of one sample has no within-group
#: variance. Such a bootstrap sample is redrawn, up to this many times.
_MOST_DRAWS = 100
#: A resample is drawn again, up to this many times, if it cannot be tested. That happens when it
#: has no residual variation, or lacks a level of a covariate.
_MOST_ATTEMPTS = 100
#: A resampling unit: one sample, one matched pair, or all samples of a subject that studies share.
#: ``unit[k]`` lists the unit's rows in study k, as one array per sample or pair.
_Unit = list[list[IntArray]]


class State(IntEnum):
    """Whether a study measured a gene, was selected for it by AW, and in which direction."""

    UNMEASURED = 0
    LEFT_OUT = 1
    UP = 2
    DOWN = 3
    UNSIGNED = 4


#: The character for each `State` in a gene's pattern: "U.D" is up, not selected, down.
SYMBOLS = np.frombuffer(b"?.UDX", dtype="S1")


def linked_by_subjects(studies: Sequence[Study]) -> list[list[int]]:
    """Return lists of the indices of studies that share subjects, and so are resampled together."""
    return _connected([subjects_of(study) for study in studies])


def resample(studies: Sequence[Study], rng: np.random.Generator) -> list[Study]:
    """Draw one bootstrap sample of these studies: single samples within groups, or whole pairs.

    A subject is replaced only by one that is in the same groups of the same studies, so every group
    keeps its size.
    """
    units = _units(studies)
    by_strata = defaultdict(list)
    for number, unit in enumerate(units):
        strata = tuple(
            tuple(sorted(_stratum(study.design, samples[0]) for samples in in_study))
            for study, in_study in zip(studies, unit, strict=True)
        )
        by_strata[strata].append(number)
    pools = [by_strata[strata] for strata in sorted(by_strata)]
    for _ in range(_MOST_DRAWS):
        drawn = np.concatenate([rng.choice(pool, len(pool)) for pool in pools])
        taken = [[rows for unit in drawn for rows in units[unit][k]] for k in range(len(studies))]
        if all(_varies(study.design, rows) for study, rows in zip(studies, taken, strict=True)):
            break
    return [_with_samples(study, rows) for study, rows in zip(studies, taken, strict=True)]


def _units(studies: Sequence[Study]) -> list[_Unit]:
    """Divide the samples into resampling units: single samples, pairs or shared subjects."""
    pieces, subjects = [], []
    for k, study in enumerate(studies):
        design = study.design
        pairs = np.arange(len(design.response)) if design.pairs is None else design.pairs
        for samples in (np.flatnonzero(pairs == pair) for pair in np.unique(pairs)):
            pieces.append((k, samples))
            subjects.append(
                set() if design.subjects is None else {*design.subjects[samples]} - {""}
            )
    return [
        [[pieces[i][1] for i in unit if pieces[i][0] == k] for k in range(len(studies))]
        for unit in _connected(subjects)
    ]


def _connected(subjects: Sequence[set[str]]) -> list[list[int]]:
    """Group the indices of sets that share a subject, directly or through a chain of other sets."""
    group_of = np.arange(len(subjects))
    first_with: dict[str, int] = {}
    for position, members in enumerate(subjects):
        for subject in members:
            low, high = sorted(group_of[[position, first_with.setdefault(subject, position)]])
            group_of[group_of == high] = low
    return [np.flatnonzero(group_of == group).tolist() for group in np.unique(group_of)]


def _stratum(design: Design, sample: int) -> float:
    """Return the stratum within which a sample is drawn: its group, or its event status."""
    cell = 0.0 if design.modifier is None else 2.0 * design.modifier[sample]
    if design.is_partly_paired and design.has_partner[sample]:
        return -1.0 - cell
    if len(design.blocks) == 1 and design.kind in ("two_groups", "classes"):
        return float(design.response[sample] + cell)
    if design.pairs is None and design.event is not None:
        return float(design.event[sample])
    return float(cell)


def _varies(design: Design, drawn: Sequence[IntArray]) -> bool:
    """Return whether the draw has two different samples in some group, or two different pairs."""
    distinct = {samples[0] for samples in drawn}
    return len(distinct) > len({_stratum(design, sample) for sample in distinct})


def _with_samples(study: Study, drawn: Sequence[IntArray]) -> Study:
    design, rows = study.design, np.concatenate(drawn)
    # A pair that is drawn twice counts as two pairs.
    pairs = np.repeat(np.arange(len(drawn)), [len(samples) for samples in drawn])

    new_design = replace(design.subset(rows), pairs=None if design.pairs is None else pairs)
    return replace(
        study,
        values=study.values[rows],
        design=new_design,
        samples=study.samples[rows],
        n_cells=None if study.n_cells is None else study.n_cells[rows],
        sample_positions=np.arange(len(rows)),
        library_sizes=None if study.library_sizes is None else study.library_sizes[rows],
    )


def bootstrap_patterns(
    result: MetaResult,
    prepared: StudySet,
    genes: pd.Index,
    n_boot: int,
    test: Any,
    rng: Any,
    n_jobs: int | None,
    progress: bool | None,
) -> Iterator[IntArray]:
    """Yield each resample's studies x genes `State` codes, in the study order of `result`."""
    n_boot, seed, n_threads = check_count("n_boot", n_boot, 2), as_seed(rng), thread_count(n_jobs)
    if prepared.tables:
        raise InputError("needs_samples", studies=[table.name for table in prepared.tables])
    settings = _closed_form_tests(result, prepared, test)
    prepared = adjusted_studies(result, prepared, settings)
    sides = sides_of(settings.alternative)
    columns = prepared.genes.get_indexer(genes)
    result_order = pd.Index([study.name for study in prepared.studies]).get_indexer(
        result.weights.columns
    )
    measured = result.weights.loc[genes].notna().to_numpy().T[np.argsort(result_order)]
    linked = linked_by_subjects(prepared.studies)
    if Record.of(result.params).settings.correlation is not None:
        warn("bootstrap_ignores_correlation")

    def draw(number: int) -> IntArray:
        by_position: dict[int, StudyResult] = {}
        for positions in linked:
            together = [prepared.studies[k] for k in positions]
            rng = np.random.default_rng((number, positions[0], seed))
            by_position |= zip(positions, _test_resamples(together, settings, rng), strict=True)
        results = StudyResults.of((by_position[k] for k in sorted(by_position)), prepared.genes)
        log_ps = [np.where(measured, results.log_p(side)[:, columns], np.nan) for side in sides]
        signs = np.zeros(measured.shape) if results.signs is None else results.signs[:, columns]
        return _states(_selected(log_ps), measured & results.measured[:, columns], signs)[
            result_order
        ]

    with progress_bar(progress, "Bootstrap", n_boot, "samples") as advance:
        for start in range(0, n_boot, 4 * n_threads):
            numbers = range(start, min(start + 4 * n_threads, n_boot))
            with without_known_warnings(result):
                batch = map_threads(draw, numbers, n_threads)
            yield from batch
            advance(len(numbers))


def _closed_form_tests(result: MetaResult, prepared: StudySet, test: Any) -> Settings:
    """Return the settings for testing the resamples, which needs closed-form p-values.

    Unless the user names a `test`, the moderated t replaces any test without a p-value formula.
    """
    record = Record.of(result.params)
    if (
        test not in (None, DEFAULT_TEST)
        and record.design_kind != scorer_class(check_test(test)).kind
    ):
        raise InputError(
            "cannot_bootstrap_test.other_design", test=test, analysed_with=record.settings.test
        )
    if test is None or all(name in TEST_NAMES for name in record.tests):
        results = retested(result, prepared, settings_of(result))
    if test is None:
        test = {
            study.name: "moderated_t"
            if study.log_p is None
            else record.settings.test_of(study.name)
            for study in results.by_study
        }
    settings = settings_of(result, test)
    if any(study.log_p is None for study in retested(result, prepared, settings).by_study):
        raise InputError("cannot_bootstrap_test.no_pvalues")
    return settings


def _selected(log_ps: list[FloatArray]) -> BoolArray:
    """Return AW's 0/1 weights. Of two one-sided tests, each gene uses the more significant."""
    if len(log_ps) == 1:
        return best_subsets(log_ps[0])[1]
    (up_v, up), (down_v, down) = map(best_subsets, log_ps)
    return np.where(up_v <= down_v, up, down)


def _states(selected: BoolArray, measured: BoolArray, signs: FloatArray) -> IntArray:
    return np.select(
        [~measured, ~selected, ~(np.abs(signs) > 0), signs > 0],
        [State.UNMEASURED, State.LEFT_OUT, State.UNSIGNED, State.UP],
        State.DOWN,
    ).astype(np.uint8)


def _test_resamples(
    studies: Sequence[Study], settings: Settings, rng: np.random.Generator
) -> list[StudyResult]:
    """Resample the studies and test their genes, drawing again if a study cannot be tested."""
    for _ in range(_MOST_ATTEMPTS):
        observed = []
        for study in resample(studies, rng):
            try:
                tested = make_scorer(settings.test_of(study.name), study).observe()
            except InputError:
                break
            if not tested.measured.any():
                break
            observed.append(tested)
        else:
            return observed
    raise InputError("too_small_to_bootstrap", study=study.name)


@entry_point
def weight_variability(
    result: MetaResult,
    studies: Any,
    *,
    n_boot: int = 200,
    test: Any = None,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Measure by bootstrap how stable each gene's weight in each study is.

    Samples are drawn with replacement within each study and group, and the weights are found again.
    If a study gets weight 1 in a share w of the draws, its variability is 4 w (1 - w). A subject
    that several studies share (see ``subject_key=``) is drawn for all of them at once.

    Parameters
    ----------
    result
        A result of `aw_meta` with the adaptively weighted method.
    studies
        The studies that it analysed.
    n_boot
        The number of bootstrap samples. Take 1,000 or more for figures that you publish.
    test
        The per-study test, which needs closed-form p-values. The default is the result's test. If
        that has no closed form, like the penalized t, the default is ``"moderated_t"``.
    rng, n_jobs, progress
        As for `aw_meta`.

    Returns
    -------
    Genes x studies, from 0 (the weight never changes) to 1 (a coin toss). Missing where the
    study did not measure the gene or the gene was not tested.

    References
    ----------
    Huo, Tang, Park & Tseng (2020), Bioinformatics 36:524.

    Examples
    --------
    >>> import awmeta
    >>> studies = awmeta.simulate(n_genes=400, changed={"all": 40}, effect=5)
    >>> result = awmeta.aw_meta(studies, "condition", test="t")
    >>> variability = awmeta.weight_variability(result, studies, n_boot=50)
    >>> float(variability[studies["study1"].var["changed"]].median(axis=None))
    0.0
    """
    prepared = analysed_studies(result, studies)
    if not (record := Record.of(result.params)).method.adaptive_weights:
        raise InputError("no_adaptive_weights", method=record.settings.method)
    tested = result.table.index[result.table["qvalue"].notna()]
    selected, defined = np.zeros((2, result.weights.shape[1], len(tested)))
    for states in bootstrap_patterns(result, prepared, tested, n_boot, test, rng, n_jobs, progress):
        selected += states > State.LEFT_OUT
        defined += states != State.UNMEASURED
    share = pd.DataFrame(selected.T, tested, result.weights.columns) / defined.T
    return (4 * share * (1 - share)).reindex(result.weights.index)
