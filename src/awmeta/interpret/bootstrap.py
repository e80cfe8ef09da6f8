"""AW weights of studies resampled with replacement (Huo, Tang, Park & Tseng 2020)."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd

from .._threads import map_threads, progress_bar, thread_count
from .._types import BoolArray, FloatArray, IntArray
from ..analysis.rerun import analysed_studies, retested, settings_of, without_known_warnings
from ..errors import InputError, check_count, warn
from ..messages import entry_point
from ..methods.base import StudyResults
from ..methods.pvalues.base import sides_of
from ..null.aw_exact import best_subsets
from ..result import MetaResult
from ..result.record import Record
from ..scoring import TESTS, make_scorer, scorer_class
from ..settings import Settings, check_test, seed_of
from ..studies.design import Design
from ..studies.study import Study, StudyResult, StudySet
from ..studies.subjects import subjects_of

# Samples drawn with replacement. A subject is drawn for all the studies that have it.

#: A draw that repeats one sample throughout each group is made again.
_MOST_DRAWS = 100
#: For each study, the samples of each pair or single sample that is drawn with the rest.
_Unit = list[list[IntArray]]


def linked_by_subjects(studies: Sequence[Study]) -> list[list[int]]:
    """The places of the studies that have to be drawn together."""
    return _connected([subjects_of(study) for study in studies])


def resample(studies: Sequence[Study], rng: np.random.Generator) -> list[Study]:
    """Draw samples within each group, or whole pairs, until they leave some variation.

    Subjects stand in only for those with the same part in the same studies, so all sizes stay.
    """
    units = _units(studies)
    by_part = defaultdict(list)
    for number, unit in enumerate(units):
        part = tuple(
            tuple(sorted(_stratum(study.design, samples[0]) for samples in own))
            for study, own in zip(studies, unit, strict=True)
        )
        by_part[part].append(number)
    pools = [by_part[part] for part in sorted(by_part)]
    for _ in range(_MOST_DRAWS):
        drawn = np.concatenate([rng.choice(pool, len(pool)) for pool in pools])
        taken = [[own for unit in drawn for own in units[unit][k]] for k in range(len(studies))]
        if all(_varies(study.design, own) for study, own in zip(studies, taken, strict=True)):
            break
    return [_with_samples(study, own) for study, own in zip(studies, taken, strict=True)]


def _units(studies: Sequence[Study]) -> list[_Unit]:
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
    """The places of the sets that overlap, directly or through others, in order."""
    group_of = np.arange(len(subjects))
    first_with: dict[str, int] = {}
    for place, own in enumerate(subjects):
        for subject in own:
            low, high = sorted(group_of[[place, first_with.setdefault(subject, place)]])
            group_of[group_of == high] = low
    return [np.flatnonzero(group_of == group).tolist() for group in np.unique(group_of)]


def _stratum(design: Design, sample: int) -> float:
    """What every resample keeps the counts of: the groups, or the events."""
    if design.pairs is None and design.kind in ("two_groups", "classes"):
        return float(design.response[sample])
    if design.pairs is None and design.event is not None:
        return float(design.event[sample])
    return 0.0


def _varies(design: Design, drawn: Sequence[IntArray]) -> bool:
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
        sample_positions=np.arange(len(rows)),
        library_sizes=None if study.library_sizes is None else study.library_sizes[rows],
    )


#: A resample can lose all residual variation, or a covariate's level; it is then drawn again.
_MOST_ATTEMPTS = 100


class State(IntEnum):
    UNMEASURED = 0
    LEFT_OUT = 1
    UP = 2
    DOWN = 3
    UNSIGNED = 4


#: The character of each state in a pattern.
SYMBOLS = np.frombuffer(b"?.UDX", dtype="S1")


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
    """Yield studies x genes of `State` for each sample, with the studies in the result's order."""
    n_boot, seed, n_threads = check_count("n_boot", n_boot, 2), seed_of(rng), thread_count(n_jobs)
    if prepared.tables:
        raise InputError("needs_samples", studies=[table.name for table in prepared.tables])
    settings = _closed_form_tests(result, prepared, test)
    sides = sides_of(settings.alternative)
    columns = prepared.genes.get_indexer(genes)
    shown = pd.Index([study.name for study in prepared.studies]).get_indexer(result.weights.columns)
    measured = result.weights.loc[genes].notna().to_numpy().T[np.argsort(shown)]
    linked = linked_by_subjects(prepared.studies)
    if Record.of(result.params).settings.correlation is not None:
        warn(
            "The bootstrap resamples each study on its own, because correlation= does not say "
            "which samples they share. If they share subjects, name them in subject_key= instead."
        )

    def draw(number: int) -> IntArray:
        found: dict[int, StudyResult] = {}
        for places in linked:
            together = [prepared.studies[k] for k in places]
            rng = np.random.default_rng((number, places[0], seed))
            found |= zip(places, _test_resamples(together, settings, rng), strict=True)
        results = StudyResults.of((found[k] for k in sorted(found)), prepared.genes)
        log_ps = [np.where(measured, results.log_p(side)[:, columns], np.nan) for side in sides]
        signs = np.zeros(measured.shape) if results.signs is None else results.signs[:, columns]
        return _states(_selected(log_ps), measured & results.measured[:, columns], signs)[shown]

    with progress_bar(progress, "Bootstrap", n_boot, "samples") as advance:
        for start in range(0, n_boot, 4 * n_threads):
            numbers = range(start, min(start + 4 * n_threads, n_boot))
            with without_known_warnings(result):
                batch = map_threads(draw, numbers, n_threads)
            yield from batch
            advance(len(numbers))


def _closed_form_tests(result: MetaResult, prepared: StudySet, test: Any) -> Settings:
    """The settings for the resamples, with the moderated t for any test without p-values."""
    record = Record.of(result.params)
    if test is not None and record.design_kind != scorer_class(check_test(test)).kind:
        raise InputError(
            f"test={test!r} is for another design than the result's "
            f"{record.settings.test!r}. Leave test= out."
        )
    if test is None or all(name in TESTS for name in record.tests):
        results = retested(result, prepared, settings_of(result))
    if test is None:
        test = {r.name: "moderated_t" if r.log_p is None else r.test for r in results.by_study}
    settings = settings_of(result, test)
    if any(study.log_p is None for study in retested(result, prepared, settings).by_study):
        raise InputError(
            "The bootstrap needs a test that gives its own p-values, such as test='moderated_t'."
        )
    return settings


def _selected(log_ps: list[FloatArray]) -> BoolArray:
    """The AW weights of the one side, or of the stronger of two."""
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
    for _ in range(_MOST_ATTEMPTS):
        observed = []
        for study in resample(studies, rng):
            try:
                own = make_scorer(settings.test_of(study.name), study).observe()
            except InputError:
                break
            if not own.measured.any():
                break
            observed.append(own)
        else:
            return observed
    raise InputError(
        f"Study {study.name!r} has too few samples for its design to survive resampling. "
        "Analyse it with fewer covariates=, or leave it out."
    )


# How stable each gene's weights are.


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

    Samples are drawn with replacement within each study and group, and the weights are found
    again. If a study gets weight 1 in a share w of the draws, its variability is 4 w (1 - w).
    A subject of ``subject_key=`` is drawn for all its studies at once.

    Parameters
    ----------
    result
        A result of `aw_meta` with the adaptively weighted method.
    studies
        The studies that it analysed.
    n_boot
        The number of bootstrap samples. Take 1,000 or more for figures that you publish.
    test
        The per-study test, which needs closed-form p-values. By default the result's own, or
        ``"moderated_t"`` where that has none, as the penalized t has not.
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
        raise InputError(
            f"method={record.settings.method!r} does not choose adaptive weights, so they have "
            "no variability. Pass a result of method='aw'."
        )
    tested = result.table.index[result.table["qvalue"].notna()]
    selected, defined = np.zeros((2, result.weights.shape[1], len(tested)))
    for states in bootstrap_patterns(result, prepared, tested, n_boot, test, rng, n_jobs, progress):
        selected += states > State.LEFT_OUT
        defined += states != State.UNMEASURED
    share = pd.DataFrame(selected.T, tested, result.weights.columns) / defined.T
    return (4 * share * (1 - share)).reindex(result.weights.index)
