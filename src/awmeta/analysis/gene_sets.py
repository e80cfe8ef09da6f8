"""Gene sets as the rows of an analysis: each study's tests of genes become tests of sets."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from .._threads import map_threads
from .._types import BoolArray, FloatArray, IntArray
from ..errors import InputError, warn
from ..genes.sets import GeneSets
from ..messages import Message
from ..methods.base import StudyResults
from ..null.labelings import FEW_LABELINGS, count_labelings
from ..numerics.ranks import normal_scores
from ..numerics.tails import log_t_tail
from ..result import MetaResult
from ..result.data import ASSUMED_CORRELATION, RELABELED, SEPARATOR, best_first, size_column
from ..result.record import Record
from ..scoring.gene_sets import TABLE_DF, Members, RelabeledSets, tails_across_tables, with_sides
from ..settings import SetOptions
from ..studies.study import StudyResult
from .plan import can_permute_jointly, choose_labelings

#: This many permutations estimate the null standard deviation of a gene set's score to within 4%.
_PERMUTATIONS_FOR_SPREAD = 320
#: By default, a study is permuted only if its sample labels have this many distinct permutations,
#: as with groups of 3 and 4. In smaller studies, a closed-form test of the gene sets, which assumes
#: a value for the correlation between a set's genes, has more power.
_ENOUGH_LABELINGS = 35
#: The largest number of genes in the column ``leading_genes``.
_LEADING_GENES = 10
#: Overlapping gene sets are reported as a group. A set joins a higher-ranked set's group if the two
#: share at least this fraction of the smaller set's genes.
_MIN_OVERLAP = 0.5
#: Overlaps are computed for this many sets at a time, which limits the memory used.
_SETS_AT_ONCE = 256


def test_gene_sets(genes: StudyResults, sets: GeneSets, record: Record) -> StudyResults:
    """Test every gene set in every study.

    The genes of a set are correlated, which permuting a study's labels allows for. A result table
    or a tiny study is not permuted, so its test assumes a value for that correlation instead.
    """
    options, settings = record.sets, record.settings
    assert options is not None
    statistics = gene_statistics(genes)
    members = _members(genes, sets, statistics, record)
    permuted = _studies_to_permute(genes, record)
    joint = len(permuted) == len(genes.names) and can_permute_jointly(genes, settings)
    labelings, n_perms = choose_labelings(genes, permuted, settings, joint)
    others = {k: members[k] for k, name in enumerate(genes.names) if name not in permuted}
    without_permuting = _assume_correlation(
        genes, statistics, others, len(sets.names), options.gene_correlation
    )

    def test(k: int) -> StudyResult:
        result, set_members = genes.by_study[k], members[k]
        scorer, log_p = None, None
        if result.name in permuted:
            rows = labelings[result.name]
            scorer = RelabeledSets(
                result,
                set_members,
                rows.rows(rows.numbers(0, min(n_perms, _PERMUTATIONS_FOR_SPREAD))),
            )
            statistic = scorer.observed()
        else:
            statistic, log_p = with_sides(*without_permuting[k], result.directional)
        effect = (
            None
            if genes.effects is None or result.effect is None
            else set_members.excess(genes.effects[k, result.gene_positions])
        )
        metadata = result.metadata | {"set_test": RELABELED if scorer else ASSUMED_CORRELATION}
        metadata.pop("residual_df", None)
        return replace(
            result,
            gene_positions=set_members.positions,
            statistic=statistic,
            effect=effect,
            error=None,
            log_p=log_p,
            df=None,
            metadata=metadata,
            too_low=None,
            scorer=scorer,
        )

    return genes.with_rows(map_threads(test, range(len(members)), genes.n_threads), sets.names)


def _assume_correlation(
    genes: StudyResults,
    statistics: FloatArray,
    members: Mapping[int, Members],
    n_sets: int,
    correlation: float,
) -> dict[int, tuple[FloatArray, FloatArray]]:
    """Return the sets' t and ln P(T >= |t|) in the studies that are not permuted, by position.

    A large study's residuals show how each set's genes correlate, and tiny studies pool theirs.
    Those and the result tables still leave it in doubt, so they are judged together.
    """
    t, observed = np.full((2, len(statistics), n_sets), np.nan)
    tails, prior_df, tiny = t.copy(), {}, {}
    for k, own in members.items():
        if scorer := genes.by_study[k].scorer:
            observed[k, own.positions] = own.residual_correlation(scorer.study)
            if count_labelings(scorer.study.design) < _ENOUGH_LABELINGS:
                tiny[k] = scorer.study.design.basis.df
    if tiny:
        observed[list(tiny)] = pd.DataFrame(observed[list(tiny)]).mean().to_numpy()
        prior_df = dict.fromkeys(tiny, float(max(sum(tiny.values()), TABLE_DF)))
    for k, own in members.items():
        result = genes.by_study[k]
        statistic = statistics[k, result.gene_positions]
        assumed = np.fmax(correlation, observed[k, own.positions])
        if result.scorer is None:
            dilution = own.dilution(statistic, result.directional)
            assumed, prior_df[k] = assumed / dilution, TABLE_DF * dilution
        t[k, own.positions] = own.t_with_correlation(statistic, assumed)
        tails[k] = log_t_tail(t[k], len(own.columns) - 2.0)
    if doubtful := list(prior_df):
        tails[doubtful] = tails_across_tables(t[doubtful], np.array([*prior_df.values()])[:, None])
    return {k: (t[k, own.positions], tails[k, own.positions]) for k, own in members.items()}


def gene_statistics(genes: StudyResults) -> FloatArray:
    """Return the test statistics, studies x genes. For a result table, use sign(effect) x -ln p."""
    statistics = np.full(genes.measured.shape, np.nan)
    for row, result in zip(statistics, genes.by_study, strict=True):
        if result.statistic is not None:
            row[result.gene_positions] = result.statistic
            continue
        # Asking for one-sided p-values raises an error if this table lacks the effects' signs,
        # which other studies have. The p-values themselves are not needed.
        if genes.signs is not None:
            result.log_pvalues("greater", genes.genes)
        log_p, signs = result.log_pvalues("two-sided", genes.genes), result.signs
        assert log_p is not None
        row[result.gene_positions] = -log_p * (1 if signs is None else signs)
    return statistics


def _members(
    genes: StudyResults, sets: GeneSets, statistics: FloatArray, record: Record
) -> list[Members]:
    """Return, for each study, the sets that it can test and their measured genes."""
    assert record.sets is not None
    measured = ~np.isnan(statistics)
    testable = _testable(sets, genes.names, measured, record.sets)
    if testable.sum(axis=0).max() < genes.min_studies:
        raise InputError("no_set_tested", size=record.sets.min_size, least=genes.min_studies)
    positions = (result.gene_positions for result in genes.by_study)
    return [
        Members(sets.members[:, columns], np.flatnonzero(tested), np.flatnonzero(row[columns]))
        for tested, row, columns in zip(testable, measured, positions, strict=True)
    ]


def _testable(
    sets: GeneSets, names: Sequence[str], measured: BoolArray, options: SetOptions
) -> BoolArray:
    """Mark the testable sets, as studies x sets. A set needs enough genes inside and outside it."""
    sizes = (sets.members @ measured.T).T.astype(int)
    outside = measured.sum(axis=1, keepdims=True) - sizes
    small_enough = sizes.max(axis=0) <= (options.max_size or np.inf)
    testable = (np.minimum(sizes, outside) >= options.min_size) & small_enough
    for name, tested, row, genes in zip(names, testable, sizes, measured, strict=True):
        if not row.any():
            in_sets = sets.genes[np.unique(sets.members.indices)]
            raise InputError(
                "no_gene_in_sets", study=name, genes=sets.genes[genes], in_sets=in_sets
            )
        if not tested.any():
            raise InputError(
                "no_set_of_that_size",
                study=name,
                smallest=row.min(),
                largest=row.max(),
                n_genes=genes.sum(),
                size=options.min_size,
            )
    return testable


def _studies_to_permute(genes: StudyResults, record: Record) -> list[str]:
    """Return the studies whose sample labels will be permuted to test the gene sets.

    Warn that the other studies' tests rely on an assumed correlation between the genes of a set.
    """
    settings, options = record.settings, record.sets
    assert options is not None
    counts = {name: count_labelings(study.design) for name, study in genes.matrices.items()}
    least = (
        0
        if settings.null == "permutation" or settings.permutations is not None
        else _ENOUGH_LABELINGS
    )
    permuted = [name for name in counts if counts[name] >= least and settings.null != "analytic"]
    assumed = []
    if len(counts) < len(genes.names):
        assumed.append(
            ("assumed_gene_correlation.of_tables", Message("assumed_gene_correlation.why_tables"))
        )
    if others := [name for name in counts if name not in permuted]:
        why = Message("assumed_gene_correlation.why_tiny", studies=others)
        if max(counts[name] for name in others) >= _ENOUGH_LABELINGS:
            why = Message("assumed_gene_correlation.why_analytic")
        assumed.append(("assumed_gene_correlation.of_matrices", why))
    for key, why in assumed:
        if not record.method.has_closed_form:
            raise InputError("no_closed_form.for_sets", why=why, method=settings.method)
        warn(key, why=why, correlation=options.gene_correlation)
    if small := [name for name in permuted if counts[name] < FEW_LABELINGS]:
        warn("few_labelings.of_sets", studies=small, least=FEW_LABELINGS)
    return permuted


def describe_sets(result: MetaResult, sets: GeneSets, genes: StudyResults) -> None:
    """Add columns for each gene set's size, most changed genes and best overlapping set."""
    statistics = gene_statistics(genes)[[genes.names.index(name) for name in result.studies.index]]
    measured = ~np.isnan(statistics)
    members = sets.members.copy()
    members.data *= measured[:, members.indices].any(axis=0)
    members.eliminate_zeros()
    sets = GeneSets(sets.names, sets.genes, members)

    # Gene sets x studies: 1 (up) or -1 (down) if the method selected the study for the set, else 0.
    signs = np.sign(result.study_statistics.to_numpy()) * result.weights.to_numpy()
    signs = np.nan_to_num(signs)
    sizes = (members @ measured.T).astype(np.int64)
    symbols = pd.Index(genes.labels.get("symbol", sets.genes))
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


def _joined(genes: pd.Index, bounds: IntArray) -> list[str]:
    names = genes.tolist()
    return [SEPARATOR.join(names[start:stop]) for start, stop in pairwise(bounds.tolist())]


def _leading_genes(sets: GeneSets, statistics: FloatArray, signs: FloatArray) -> list[str]:
    """List each set's genes that change most in its direction, over the studies selected for it."""
    rows, genes = sets.members.nonzero()
    contribution = np.zeros(len(rows))
    for statistic, sign in zip(statistics, signs.T, strict=True):
        contribution += sign[rows] * np.nan_to_num(normal_scores(statistic))[genes]
    order = np.lexsort((-contribution, rows))
    leads = (np.arange(len(rows)) - sets.members.indptr[rows] < _LEADING_GENES) & (
        contribution[order] > 0
    )
    bounds = np.searchsorted(rows[leads], np.arange(len(sets.names) + 1))
    return _joined(sets.genes[genes[order][leads]], bounds)


def _representatives(sets: GeneSets, rank: pd.Series, signs: FloatArray) -> list[str]:
    """Group overlapping sets, and return the name of the best set in each set's group.

    The sets are taken in order of rank. Each one that is not in a group yet starts a group. The
    ungrouped sets that overlap it join, unless they change in the opposite direction in some study.
    Lower-ranked sets never affect a set's group, so the groups are the same at every FDR cutoff.
    """
    ranked = best_first(rank)[: rank.count()]
    members, signs = sets.members[ranked], signs[ranked]
    by_gene, sizes = members.T.tocsr(), np.diff(members.indptr)
    leader = np.full(len(ranked), -1)
    for start in range(0, len(ranked), _SETS_AT_ONCE):
        ungrouped = start + np.flatnonzero(leader[start : start + _SETS_AT_ONCE] < 0)
        for best, shared in zip(ungrouped, (members[ungrouped] @ by_gene).toarray(), strict=True):
            if leader[best] < 0:
                overlapping = np.flatnonzero(
                    shared >= _MIN_OVERLAP * np.minimum(sizes, sizes[best])
                )
                agrees = (signs[overlapping] * signs[best] >= 0).all(axis=1)
                leader[overlapping[agrees & (leader[overlapping] < 0)]] = best
    names = np.full(len(sets.names), "", dtype=object)
    names[ranked] = sets.names[ranked[leader]]
    return names.tolist()
