"""The rank product: the geometric mean of a gene's fold-change ranks in all case-control pairs."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from math import comb
from typing import Any

import numpy as np

from .._jit import kernel
from .._threads import map_threads, progress_bar, slices
from .._types import Alternative, FloatArray, IntArray
from ..errors import InputError
from ..null.labelings import Labelings
from ..null.passes import Block, Tally, empty_tally
from ..null.permutation import Counted
from .base import CombinedResult, StudyResults, check_choice_option, check_count_option
from .on_matrices import ROUNDING, MatrixMethod, in_name_order

#: The most permutations x genes in one batch. Larger batches need more memory but less time,
#: because each batch ranks the fold changes of all pairs of samples anew.
_BATCH_ENTRIES = 20_000_000
#: The most fold changes (pairs of samples x genes) that are ranked at once.
_PAIR_ENTRIES = 2**22
#: The most permutations x genes whose mean ranks are computed in one step.
_STEP_ENTRIES = 2**19
#: The rough correlation between a gene's log ranks in two case-control pairs that share a sample.
_SHARED_SAMPLE = 0.45
#: Genes measured in k studies share a permutation null of their own, if at least this many exist.
_SMALLEST_STRATUM = 100

#: Advances the progress bar by a number of pairs of samples.
Advance = Callable[[int], object]


def _no_progress(n_pairs: int) -> None:
    pass


@dataclass(frozen=True)
class _Arrays:
    """One study's `values` (samples x genes) and 0/1 `is_case` (permutations x samples)."""

    values: FloatArray
    is_case: FloatArray


class RankProduct(MatrixMethod):
    """Finds genes that are consistently among the most up- or down-regulated.

    Parameters
    ----------
    shuffle
        What the null permutes: "labels", or "genes" within each array as Hong et al. do. Shuffling
        genes assumes that all genes have the same variance.
    n_shuffles
        How often to shuffle the genes; 100 by default. Labels are permuted `n_perms` times.
    """

    title = "Rank product"
    citation = "Adapted from Hong et al. (2006), Bioinformatics 22:2825"
    has_closed_form = False

    def __init__(self, shuffle: str = "labels", n_shuffles: int | None = None) -> None:
        check_choice_option("shuffle", shuffle, ("labels", "genes"))
        if shuffle == "labels" and n_shuffles is not None:
            raise InputError("conflicting_method_options.n_shuffles")
        self.permutes_labels = shuffle == "labels"
        self.n_shuffles = check_count_option(
            "n_shuffles", 100 if n_shuffles is None else n_shuffles
        )

    @classmethod
    def null_sentence(cls, options: Mapping[str, Any]) -> str:
        sentence = "Significance was assessed by shuffling the genes within each sample."
        return sentence if options.get("shuffle") == "genes" else ""

    def combine(self, results: StudyResults) -> CombinedResult:
        self.check_designs(results)
        genes = in_name_order(results, results.tested)
        studies = _on_shared_genes(results, genes)
        (means,) = _mean_log_ranks(studies, results.n_threads, _no_progress)
        strength = _Strength(studies, results.alternative)
        observed = strength(means)[0]
        strata = _strata(results.measured[:, genes].sum(axis=0))
        null = results.null
        labelings = [study.labelings for study in null.relabeled] if null else []
        counter = _NullCounter(studies, labelings, results.seed, strength, observed, strata)
        reached, pool_sizes = counter.run(null.n_perms if null else self.n_shuffles, results)
        p = (reached + 1) / (pool_sizes + 1)

        up, down = np.exp(means[:, 0])
        statistic = {"greater": up, "less": down}.get(results.alternative, np.minimum(up, down))
        pfp = p * len(p) / np.searchsorted(np.sort(p), p, side="right")
        table = np.full((7, len(results.genes)), np.nan)
        table[:, genes] = statistic, np.log(p), reached, -observed, up, down, pfp
        names = ("rank_product_up", "rank_product_down", "pfp")
        columns = dict(zip(names, table[4:], strict=True))
        statistic, log_p, reached, weakness = table[:4]
        counted = Counted(log_p, reached == 0, -np.log(pool_sizes[strata.argmax()] + 1))
        combined = CombinedResult(statistic, None, results.measured, weakness, columns=columns)
        # Under the null, -ln(rank / number of genes) is exponential, so ln p is roughly linear in
        # the mean log rank. `weakness`, the standardized mean log rank, can therefore stand in for
        # ln p to extrapolate p-values that are too small for the permutations.
        return combined.permuted(counted, weakness)


def _on_shared_genes(results: StudyResults, genes: IntArray) -> list[_Arrays]:
    studies = []
    for study, measured in zip(results.studies, results.measured, strict=True):
        values = np.full((len(study.values), len(measured)), np.nan)
        values[:, study.gene_positions] = study.values
        values[:, ~measured] = np.nan
        studies.append(_Arrays(values.take(genes, axis=1), study.design.response[None]))
    return studies


def _mean_log_ranks(
    studies: Sequence[_Arrays], n_threads: int, advance: Advance
) -> Iterator[FloatArray]:
    """Yield mean log ranks as (up, down) x permutations x genes, a few permutations at a time.

    The fold changes between two samples are ranked only once, for all permutations. Write a gene's
    log ranks from the top and from the bottom as m + d and m - d. `both_ways` sums m over the pairs
    of a case and a control. The sign of d (`lean`) depends on which sample is the case, so d is
    added to the first sample's total in `balances` and subtracted from the second's. In the sum of
    the cases' totals, pairs of two cases then cancel, and only the case-control pairs remain.
    """
    n_labelings, n_genes = len(studies[0].is_case), studies[0].values.shape[1]
    steps = slices(n_labelings, max(_STEP_ENTRIES // n_genes, 64))
    both_ways = np.zeros((n_labelings, n_genes))
    balances = [_add_pairs(study, both_ways, steps, n_threads, advance) for study in studies]
    for rows in steps:
        lean = sum(s.is_case[rows] @ b for s, b in zip(studies, balances, strict=True))
        n_rankings = sum(np.multiply(*_group_sizes(study, rows)) for study in studies)
        means = np.array([both_ways[rows] + lean, both_ways[rows] - lean])
        yield means / np.where(n_rankings > 0, n_rankings, np.nan)


def _add_pairs(
    study: _Arrays, both_ways: FloatArray, steps: list[slice], n_threads: int, advance: Advance
) -> FloatArray:
    """Rank the genes' fold changes in each pair of samples, from the top and from the bottom.

    The mean of a gene's two log ranks is added to `both_ways` for the permutations that put the two
    samples in different groups. Half their difference is summed for each sample, and returned.
    """

    def add(parted: FloatArray, means: FloatArray, rows: slice) -> None:
        both_ways[rows] += parted[rows] @ means

    n_cases = study.is_case.T @ (1 - study.is_case)
    pairs = np.argwhere(np.triu(n_cases + n_cases.T) > 0)
    balances = np.zeros_like(study.values)
    for chunk in slices(len(pairs), max(_PAIR_ENTRIES // both_ways.shape[1], 1)):
        first, second = pairs[chunk].T
        means, leans = np.zeros((2, len(first), both_ways.shape[1]))
        rank = partial(_rank_pairs, study.values, pairs[chunk], means, leans)
        map_threads(rank, slices(len(first), 8), n_threads)
        for sample, other, lean in zip(first, second, leans, strict=True):
            balances[sample] += lean
            balances[other] -= lean
        parted = np.abs(study.is_case[:, first] - study.is_case[:, second])
        map_threads(partial(add, parted, means), steps, n_threads)
        advance(len(first))
    advance(comb(len(study.values), 2) - len(pairs))
    return balances


def _rank_pairs(
    values: FloatArray, pairs: IntArray, means: FloatArray, leans: FloatArray, part: slice
) -> None:
    n_genes = values.shape[1]
    log_ranks = np.empty(0)
    for (sample, other), mean, lean in zip(pairs[part], means[part], leans[part], strict=True):
        differences = values[sample] - values[other]
        ranked = np.flatnonzero(~np.isnan(differences))
        if len(log_ranks) != 2 * len(ranked) - 1:
            # A table of ln 1, ln 1.5, ln 2, ..., since ties give half ranks. If the pair lacks some
            # genes, its ranks are rescaled so that they still run from 1 to `n_genes`.
            log_ranks = np.log(np.linspace(1, n_genes, max(2 * len(ranked) - 1, 0)))
        order = ranked[np.argsort(differences[ranked])]
        _fill_ranks(differences, order, log_ranks, mean, lean)


@kernel
def _fill_ranks(
    differences: FloatArray,
    order: IntArray,
    log_ranks: FloatArray,
    mean: FloatArray,
    lean: FloatArray,
) -> None:
    first = 0
    while first < len(order):
        last = first
        while last + 1 < len(order) and differences[order[last + 1]] == differences[order[first]]:
            last += 1
        up, down = log_ranks[-1 - first - last], log_ranks[first + last]
        for place in range(first, last + 1):
            mean[order[place]], lean[order[place]] = (up + down) / 2, (up - down) / 2
        first = last + 1


def _group_sizes(study: _Arrays, rows: slice) -> tuple[FloatArray, FloatArray]:
    present = (~np.isnan(study.values)).astype(float)
    cases = study.is_case[rows] @ present
    return present.sum(axis=0) - cases, cases


class _Strength:
    """Turns a gene's mean log rank into a z-score, allowing for how many samples measured it."""

    def __init__(self, studies: Sequence[_Arrays], alternative: Alternative) -> None:
        sizes = np.array([_group_sizes(study, slice(1)) for study in studies])[:, :, 0]
        n_rankings = sizes.prod(axis=1)
        variance = (n_rankings * (1 + _SHARED_SAMPLE * (sizes.sum(axis=1) - 2))).sum(axis=0)
        self.precision = n_rankings.sum(axis=0) / np.sqrt(variance)
        self.centre = np.log(np.arange(1, sizes.shape[2] + 1)).mean()
        self.alternative = alternative

    def __call__(self, means: FloatArray) -> FloatArray:
        up, down = means
        best = {"greater": up, "less": down}.get(self.alternative, np.minimum(up, down))
        return (self.centre - best) * self.precision


def _strata(n_studies: IntArray) -> IntArray:
    """Stratify the genes by how many studies measured them. Small strata join the largest."""
    sizes = np.bincount(n_studies)
    return np.where(sizes[n_studies] >= _SMALLEST_STRATUM, n_studies, sizes.argmax())


@dataclass(frozen=True)
class _NullCounter:
    """Counts how many null statistics reach each gene's observed one, and out of how many."""

    studies: list[_Arrays]
    #: Each study's permutations of the sample labels. Empty if the genes are shuffled instead.
    labelings: list[Labelings]
    seed: int
    strength: _Strength
    observed: FloatArray
    strata: IntArray
    n_threads: int = 1
    advance: Advance = field(default=_no_progress)

    @property
    def shape(self) -> tuple[int, int]:
        return 2, len(self.observed)

    def run(self, n_rounds: int, results: StudyResults) -> IntArray:
        """Count over `n_rounds` permutations or shuffles, in batches.

        On one machine, threads divide each batch's pairs of samples among them. On a cluster, each
        worker takes whole batches.
        """
        n_genes = len(self.observed)
        size = max(_BATCH_ENTRIES // n_genes, 1) if self.labelings else 1
        batches = [Block((), n_genes, part.start, part.stop) for part in slices(n_rounds, size)]
        if results.client is not None:
            from ..null.cluster import cluster_runner

            with (
                cluster_runner(results.client, batches) as runner,
                progress_bar(results.progress, "Ranking", n_rounds, "permutations") as advance,
            ):
                return runner.run(self, advance).counts.astype(np.int64)
        n_pairs = len(batches) * sum(comb(len(study.values), 2) for study in self.studies)
        tally = empty_tally(self, batches)
        with progress_bar(results.progress, "Ranking", n_pairs, "pairs of samples") as advance:
            for batch in batches:
                replace(self, n_threads=results.n_threads, advance=advance).count(batch, tally)
        return tally.counts.astype(np.int64)

    def count(self, block: Block, tally: Tally) -> None:
        thresholds = self.observed - ROUNDING * (1 + np.abs(self.observed))
        reached, pool_sizes = tally.counts
        for means in _mean_log_ranks(self._under_null(block), self.n_threads, self.advance):
            strengths = self.strength(means)
            for stratum in np.unique(self.strata):
                members = self.strata == stratum
                values = strengths.compress(members, axis=1)
                values = np.sort(values[~np.isnan(values)])
                stronger = len(values) - np.searchsorted(values, thresholds[members])
                reached[members] += stronger.astype(reached.dtype)
                pool_sizes[members] += len(values)

    def _under_null(self, block: Block) -> list[_Arrays]:
        if self.labelings:
            rows = [drawn.rows(drawn.numbers(block.start, block.stop)) for drawn in self.labelings]
            pairs = zip(self.studies, rows, strict=True)
            return [replace(study, is_case=study.is_case[0][order]) for study, order in pairs]
        rng = np.random.default_rng((self.seed, block.start))
        shuffled = [replace(study, values=study.values.copy()) for study in self.studies]
        for array in (array for study in shuffled for array in study.values):
            present = ~np.isnan(array)
            array[present] = rng.permutation(array[present])
        return shuffled
