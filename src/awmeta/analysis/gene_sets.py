"""Step I for gene sets: the studies' tests of genes, turned into tests of sets."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._threads import map_threads, single_threaded_blas, thread_count
from .._types import BoolArray, FloatArray, IntArray, Side
from ..errors import InputError, listing, recorded_warnings, warn
from ..genes.sets import GeneSets, read_sets
from ..methods import Requests, make_method
from ..methods.base import Evidence
from ..null.labelings import FEW_LABELINGS, ListedLabelings, count_labelings
from ..result import MetaResult
from ..result.data import RELABELED, SEPARATOR, STATED, size_column
from ..result.record import Record
from ..scoring.base import Scorer
from ..scoring.gene_sets import Members, RelabeledSets, StatedSets, normal_scores
from ..settings import SetOptions, Settings
from ..studies.study import StudySet
from .assemble import assemble
from .pipeline import check_min_studies, combine_studies, observe, test_studies
from .plan import Plan, check_methods, make_plan

#: So many labelings give each set's spread to 4%.
_FOR_SPREAD = 320
#: Those of 3 + 4 samples. With fewer, a stated correlation finds more sets than relabeling does.
_ENOUGH_LABELINGS = 35
_USUAL_FDR = 0.05


def analyse_sets(
    studies: StudySet, sets: GeneSets, record: Record, request: Requests
) -> MetaResult:
    """`steps.analyse`, for one method and with sets in place of genes."""
    settings = record.settings
    assert isinstance(settings, Settings)
    stated = _without_own_null(studies, settings)
    permuting = replace(record, settings=replace(settings, null="permutation"))
    plan = make_plan(studies, permuting, request)
    if isinstance(settings.correlation, str):  # The sets overlap too much to estimate it.
        with test_studies(plan) as genes:
            plan = replace(plan, correlation=genes.correlation)
    plan, gene_statistics = _over_sets(plan, sets, stated)
    with test_studies(replace(plan, settings=replace(plan.settings, correlation=None))) as evidence:
        if stated:
            evidence = _with_closed_forms(evidence, observe(plan), stated)
        evidence = replace(evidence, metadata=_with_set_tests(evidence.metadata, stated))
        verdict = combine_studies(evidence, plan.records()[settings.method])
    result = assemble(verdict)
    with recorded_warnings(result.params["warnings"]):
        _warn_of_floor(result, plan.settings.n_perms)
    return describe_sets(result, sets, evidence, gene_statistics)


def analyse_sets_of_tables(genes: Evidence, sets: GeneSets, record: Record) -> MetaResult:
    options, directional = record.sets, genes.signs is not None
    assert options is not None
    if directional:
        genes.log_p("greater")  # It refuses a p-value without an effect.
    statistics = -genes.log_p("two-sided") * (1 if genes.signs is None else genes.signs)
    everything = [np.arange(len(genes.genes))] * len(genes.names)
    with recorded_warnings(record.warnings):
        members = _members(sets, genes.names, statistics, everything, record)
        _check_closed_form("Result tables cannot be relabeled", record)
        warn(
            "Result tables cannot be relabeled, so the genes of a set are assumed to have a "
            f"correlation near {options.gene_correlation:g} (gene_correlation=). Sets that "
            "correlate far more, as the ribosome's do, can still be called falsely, above all from "
            "many studies and in mixed directions. Give the expression values for p-values that "
            "hold."
        )
    tests = [
        own.table_test(row, options.gene_correlation, directional)
        for own, row in zip(members, statistics, strict=True)
    ]

    def lined_up(rows: Sequence[FloatArray]) -> FloatArray:
        matrix = np.full((len(rows), len(sets.names)), np.nan)
        for k, row in enumerate(rows):
            matrix[k, members[k].positions] = row
        return matrix

    def log_p(side: Side) -> FloatArray:
        if side not in tests[0][1]:
            genes.log_p(side)  # It says why there is no such side.
        return lined_up([sides[side] for _, sides in tests])

    t, effects = lined_up([statistic for statistic, _ in tests]), genes.effects
    if effects is not None:
        effects = lined_up([own.excess(row) for own, row in zip(members, effects, strict=True)])
    evidence = replace(
        genes,
        genes=sets.names,
        log_p=log_p,
        measured=~np.isnan(t),
        signs=np.sign(t) if directional else None,
        statistics=t,
        effects=effects,
        errors=None,
        metadata=_with_set_tests(genes.metadata, genes.names),
    )
    result = assemble(combine_studies(evidence, record))
    return describe_sets(result, sets, genes, statistics)


def replay_of_sets(
    result: MetaResult, genes: pd.Index, settings: Settings
) -> tuple[GeneSets, Settings]:
    """The sets that a result tested, and the settings that give each study the same test again."""
    sets = read_sets(result.table["genes"].str.split(SEPARATOR).to_dict()).among(genes)
    if (np.diff(sets.members.indptr) != result.table["n_genes"]).any():
        raise InputError(
            "The result's column 'genes' no longer gives its sets: it was changed, or a gene's "
            f"name holds {SEPARATOR!r}. Leave out studies=, or run pathways without each study."
        )
    # "analytic" is also recorded where only the tiny studies took the stated correlation.
    mixed = result.studies["set_test"].nunique() > 1
    return sets, replace(settings, null="auto") if mixed else settings


def _without_own_null(studies: StudySet, settings: Settings) -> list[str]:
    """The studies that must take the stated correlation."""
    if settings.null == "permutation" or settings.permutations is not None:
        return []
    return [
        study.name
        for study in studies.studies
        if settings.null == "analytic" or count_labelings(study.design) < _ENOUGH_LABELINGS
    ]


def _over_sets(plan: Plan, sets: GeneSets, stated: Sequence[str]) -> tuple[Plan, FloatArray]:
    """The plan with sets for rows, and studies x genes of the genes' own statistics."""
    studies, settings, record = plan.studies.studies, plan.settings, plan.record
    options, names = record.sets, [study.name for study in studies]
    assert options is not None
    statistics = np.full((len(studies), len(sets.genes)), np.nan)
    with recorded_warnings(record.warnings), single_threaded_blas():
        observed = [scorer.observe() for scorer in plan.scorers]
        for row, study, own in zip(statistics, studies, observed, strict=True):
            row[study.gene_positions] = own.statistic
        members = _members(sets, names, statistics, [one.gene_positions for one in studies], record)
        _warn_of_nulls(plan, stated)

    def set_test(k: int) -> Scorer:
        parts = plan.scorers[k], observed[k], members[k]
        if names[k] in stated:
            return StatedSets(*parts, options.gene_correlation)
        numbers = plan.labelings[k].numbers(0, min(settings.n_perms, _FOR_SPREAD))
        return RelabeledSets(*parts, plan.labelings[k].rows(numbers))

    scorers = map_threads(set_test, range(len(studies)), thread_count(settings.n_jobs))
    # A stated correlation needs no pool, so the true labeling alone stands in for one.
    labelings = [
        ListedLabelings(scorer.study.true_labeling, np.zeros(settings.n_perms, dtype=np.intp))
        if name in stated
        else own
        for name, scorer, own in zip(names, scorers, plan.labelings, strict=True)
    ]
    of_sets = replace(plan.studies, genes=sets.names, studies=tuple(one.study for one in scorers))
    labelings = labelings if len(stated) < len(studies) else []
    plan = replace(plan, studies=of_sets, scorers=scorers, labelings=labelings)
    return _combined_in_closed_form(plan) if stated else plan, statistics


def _combined_in_closed_form(plan: Plan) -> Plan:
    settings = replace(plan.settings, null="analytic", search="sorted")
    if plan.correlation is not None:
        check_methods([make_method(settings.method, settings.method_options)], settings)
    return replace(plan, settings=settings, record=replace(plan.record, joint_labelings=False))


def _members(
    sets: GeneSets,
    names: Sequence[str],
    statistics: FloatArray,
    gene_positions: Sequence[IntArray],
    record: Record,
) -> list[Members]:
    assert record.sets is not None
    measured = ~np.isnan(statistics)
    testable = _testable(sets, names, measured, record.sets)
    least = record.settings.min_studies
    check_min_studies(least, len(names))
    if testable.sum(axis=0).max() < least:
        raise InputError(
            f"No gene set has min_size={record.sets.min_size} genes in {least} or more studies. "
            "Check that gene_sets= names genes as all the studies do, or lower min_studies=."
        )
    return [
        Members(sets.members[:, positions], np.flatnonzero(own), np.flatnonzero(row[positions]))
        for own, row, positions in zip(testable, measured, gene_positions, strict=True)
    ]


def _testable(
    sets: GeneSets, names: Sequence[str], measured: BoolArray, options: SetOptions
) -> BoolArray:
    """Studies x sets. A set needs enough genes, and as many outside it to be compared with."""
    sizes = (sets.members @ measured.T).T.astype(int)
    outside = measured.sum(axis=1, keepdims=True) - sizes
    small_enough = sizes.max(axis=0) <= (options.max_size or np.inf)
    testable = (np.minimum(sizes, outside) >= options.min_size) & small_enough
    for name, own, row, genes in zip(names, testable, sizes, measured, strict=True):
        if not row.any():
            in_sets = sets.genes[np.unique(sets.members.indices)]
            raise InputError(
                f"Study {name!r} has no gene of gene_sets=. It has "
                f"{listing(sets.genes[genes], 3)}; the sets have {listing(in_sets, 3)}. Both need "
                "the same kind of identifier."
            )
        if not own.any():
            raise InputError(
                f"In study {name!r} the sets hold {row.min():,} to {row.max():,} of its "
                f"{genes.sum():,} genes, so min_size={options.min_size} and max_size= leave none "
                "to test. Widen them. A set also needs that many genes outside it."
            )
    return testable


def _warn_of_nulls(plan: Plan, stated: Sequence[str]) -> None:
    record = plan.record
    assert record.sets is not None
    counts = {study.name: count_labelings(study.design) for study in plan.studies.studies}
    if stated:
        why = f"There are too few samples to relabel in {listing(stated)}"
        if max(counts[name] for name in stated) >= _ENOUGH_LABELINGS:
            why = 'null="analytic" relabels nothing'
        _check_closed_form(why, record)
        warn(
            f"{why}, so the genes of a set are assumed to have a correlation of "
            f"{record.sets.gene_correlation:g} (gene_correlation=), or that of their residuals if "
            'it is higher. The p-values are approximate; those of null="permutation" hold.'
        )
    if small := [name for name in counts if counts[name] < FEW_LABELINGS and name not in stated]:
        warn(
            f"Small studies have under {FEW_LABELINGS} ways to relabel their samples "
            f"({listing(small)}). The permutation null stays valid, but can miss gene sets that "
            "change in one such study alone."
        )


def _warn_of_floor(result: MetaResult, n_perms: int) -> None:
    """Few sets change, so few share the floor, and its q-value can be high."""
    lowest = result.table.loc[result.table["at_floor"], "qvalue"].min()
    if lowest > _USUAL_FDR:
        warn(
            f"The best gene set lies beyond all {n_perms:,} permutations, which are too few to "
            f"give it a q-value under {lowest:.2g}. Raise n_perms=."
        )


def _check_closed_form(why: str, record: Record) -> None:
    settings = record.settings
    if not make_method(settings.method, settings.method_options).has_closed_form:
        raise InputError(
            f"{why}, and method={settings.method!r} has no closed-form null. Choose another."
        )


def _with_closed_forms(pooled: Evidence, closed: Evidence, stated: Sequence[str]) -> Evidence:
    takes = np.isin(pooled.names, stated)[:, np.newaxis]
    return replace(
        pooled, log_p=lambda side: np.where(takes, closed.log_p(side), pooled.log_p(side))
    )


def _with_set_tests(
    metadata: Mapping[str, Mapping[str, Any]], stated: Sequence[str]
) -> dict[str, dict[str, Any]]:
    return {
        name: {**own, "set_test": STATED if name in stated else RELABELED}
        for name, own in metadata.items()
    }


# What a result of gene sets says beyond one of genes: sizes, leading genes, representatives.

_LEADING_GENES = 10
#: A set joins a better one that shares this part of the smaller one's genes.
_SHARED = 0.5
_SETS_AT_ONCE = 256


def describe_sets(
    result: MetaResult, sets: GeneSets, evidence: Evidence, statistics: FloatArray
) -> MetaResult:
    """`statistics` are the genes', with the studies in the order of `evidence`."""
    statistics = statistics[[evidence.names.index(name) for name in result.studies.index]]
    measured = ~np.isnan(statistics)
    members = sets.members.copy()
    members.data *= measured[:, members.indices].any(axis=0)
    members.eliminate_zeros()
    sets = GeneSets(sets.names, sets.genes, members)

    # Sets x studies: 1 or -1 where a study is selected. Without a direction, the large genes lead.
    signs = np.sign(result.study_statistics.to_numpy()) * result.weights.to_numpy()
    signs = np.nan_to_num(signs)
    sizes = (members @ measured.T).astype(np.int64)
    symbols = pd.Index(evidence.labels.get("symbol", sets.genes))
    shown = symbols.where(symbols != "", sets.genes)
    columns = {
        "n_genes": np.diff(members.indptr).astype(np.int64),
        **{size_column(name): sizes[:, k] for k, name in enumerate(result.studies.index)},
        "representative": _representatives(sets, result.table["rank"], signs),
        "leading_genes": _leading_genes(replace(sets, genes=shown), statistics, signs),
        "genes": _joined(sets.genes[members.indices], members.indptr),
    }
    result.table = pd.concat([result.table, pd.DataFrame(columns, result.table.index)], axis=1)
    result.studies = result.studies.drop(columns="n_genes_unmeasured").assign(
        n_genes=measured.sum(axis=1), n_gene_sets=result.studies["n_genes"]
    )
    return result


def _joined(genes: pd.Index, bounds: IntArray) -> list[str]:
    names = genes.tolist()
    return [SEPARATOR.join(names[start:stop]) for start, stop in pairwise(bounds.tolist())]


def _leading_genes(sets: GeneSets, statistics: FloatArray, signs: FloatArray) -> list[str]:
    """The genes that go furthest the set's way, summed over its selected studies."""
    rows, genes = sets.members.nonzero()
    push = np.zeros(len(rows))
    for statistic, sign in zip(statistics, signs.T, strict=True):
        push += sign[rows] * np.nan_to_num(normal_scores(statistic))[genes]
    order = np.lexsort((-push, rows))
    leads = (np.arange(len(rows)) - sets.members.indptr[rows] < _LEADING_GENES) & (push[order] > 0)
    bounds = np.searchsorted(rows[leads], np.arange(len(sets.names) + 1))
    return _joined(sets.genes[genes[order][leads]], bounds)


def _representatives(sets: GeneSets, rank: pd.Series, signs: FloatArray) -> list[str]:
    """Best first, each free set takes the free sets that overlap it and go against it in no study.

    No set depends on a worse one, so the groups hold at every threshold.
    """
    ranked = np.argsort(rank.to_numpy(float, na_value=np.inf))[: rank.count()]
    members, signs = sets.members[ranked], signs[ranked]
    by_gene, sizes = members.T.tocsr(), np.diff(members.indptr)
    leader = np.full(len(ranked), -1)
    for start in range(0, len(ranked), _SETS_AT_ONCE):
        free = start + np.flatnonzero(leader[start : start + _SETS_AT_ONCE] < 0)
        for own, shared in zip(free, (members[free] @ by_gene).toarray(), strict=True):
            if leader[own] < 0:
                near = np.flatnonzero(shared >= _SHARED * np.minimum(sizes, sizes[own]))
                agrees = (signs[near] * signs[own] >= 0).all(axis=1)
                leader[near[agrees & (leader[near] < 0)]] = own
    names = np.full(len(sets.names), "", dtype=object)
    names[ranked] = sets.names[ranked[leader]]
    return names.tolist()
