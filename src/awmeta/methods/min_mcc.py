"""The minimum multi-class correlation (MCC) finds genes with the same pattern in all studies."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from .._types import BoolArray, FloatArray, IntArray
from ..errors import InputError
from ..messages import Message
from ..null.permutation import Block, Counted
from ..studies.study import Study
from .base import CombinedResult, StudyResults
from .on_matrices import MatrixMethod, class_moments, in_name_order, usable_entries

#: Genes measured in equally many studies share one permutation null. If they are fewer than this,
#: other genes' permuted statistics are added, since a small null cannot give a small p-value.
_SMALLEST_POOL = 500


class MinMCC(MatrixMethod):
    title = "Minimum multi-class correlation"
    citation = "Lu, Li, Song, Shen & Tseng (2010), Bioinformatics 26:333"
    assumes = "its null hypothesis is that they share no pattern over the classes"
    designs = ("classes", "two_groups")
    has_closed_form = False
    default_test = "f"

    def combine(self, results: StudyResults) -> CombinedResult:
        self.check_designs(results)
        self.check_alternative(results, "two-sided", "concordant")
        assert results.null is not None
        if results.min_studies < 2:
            raise InputError("min_mcc_needs_two_studies")
        class_codes = _shared_classes(results.studies)
        everything = np.arange(len(results.genes))
        truth = [study.true_labeling for study in results.studies]
        profiles = _profiles(results.studies, truth, class_codes, everything)
        defined = ~np.isnan(profiles[:, 0, 0])
        reason = Message("genes_unusable_by_method.small_class")
        used = usable_entries(self.name, results, defined, reason)
        statistic = _smallest_correlation(profiles, used)[0]
        log_p, beyond = np.full(len(statistic), np.nan), np.zeros(len(statistic), dtype=bool)
        log_lowest = 0.0
        # A minimum over more pairs of studies tends to be smaller, so genes share a permutation
        # null only with those that are measured in equally many studies.
        counts = used.sum(axis=0)
        for count in np.unique(counts[counts > 0]):
            members = counts == count
            patterns = _fill_pool(results, used, members)
            pooled = patterns.sum(axis=0) > 0
            strength = _Strength(class_codes, patterns)
            pool_log_p, pool_beyond, log_lowest = results.null.pooled_log_p(
                strength, statistic, pooled
            )
            log_p[members], beyond[members] = pool_log_p[members], pool_beyond[members]
        # This rough ln p only ranks the genes that beat every permutation. It treats the minimum
        # correlation r as a share of variance explained by the classes. In n samples, an unchanged
        # gene reaches that share with a chance near (1 - r)^(n/2).
        n_samples = np.array([len(study.values) for study in results.studies]) @ used
        closed_form = n_samples / 2 * np.log1p(-np.clip(statistic, 0, 1 - 1e-12))
        combined = CombinedResult(statistic, None, used, tiebreak=-statistic)
        return combined.permuted(Counted(log_p, beyond, log_lowest), closed_form)


def _shared_classes(studies: tuple[Study, ...]) -> tuple[IntArray, ...]:
    """Check that all studies have the same classes, and number each study's in the same order."""
    levels = [[level.strip().casefold() for level in study.design.levels] for study in studies]
    if all(study.design.kind == "two_groups" for study in studies):
        return tuple(np.arange(2) for _ in studies)
    for study, study_levels in zip(studies, levels, strict=True):
        if sorted(study_levels) != sorted(levels[0]):
            raise InputError(
                "studies_differ_in_classes",
                study=study.name,
                classes=study.design.levels,
                other_study=studies[0].name,
                other_classes=studies[0].design.levels,
            )
    return tuple(
        np.array([levels[0].index(level) for level in study_levels]) for study_levels in levels
    )


def _profiles(
    studies: tuple[Study, ...],
    labelings: list[IntArray],
    class_codes: tuple[IntArray, ...],
    genes: IntArray,
) -> FloatArray:
    """Return the centred class means, as studies x classes x permutations x `genes`.

    The means are scaled so that multiplying two studies' means and summing over the classes gives
    their multi-class correlation.
    """
    n_classes = len(class_codes[0])
    profiles = np.full((len(studies), n_classes, len(labelings[0]), len(genes)), np.nan)
    for profile, study, rows, codes in zip(profiles, studies, labelings, class_codes, strict=True):
        _, columns, places = np.intersect1d(
            study.gene_positions, genes, assume_unique=True, return_indices=True
        )
        classes = codes[study.design.response.astype(int)].astype(float)
        moments = class_moments(study.values.take(columns, axis=1), classes[rows], n_classes)
        deviations = moments.means - moments.means.mean(axis=0)
        spread = (moments.squares / (moments.counts - 1) + deviations**2).sum(axis=0)
        spread[spread == 0] = np.nan
        profile[..., places if len(places) < len(genes) else slice(None)] = deviations / spread**0.5
    return profiles


def _smallest_correlation(profiles: FloatArray, used: BoolArray) -> FloatArray:
    smallest = np.full(profiles.shape[2:], np.inf)
    for first, second in combinations(range(len(profiles)), 2):
        correlation = np.einsum("jbg,jbg->bg", profiles[first], profiles[second])
        np.minimum(smallest, correlation, out=smallest, where=used[first] & used[second])
    smallest[np.isinf(smallest)] = np.nan
    return smallest


def _fill_pool(results: StudyResults, used: BoolArray, members: BoolArray) -> BoolArray:
    """Return a studies x genes mask of the data to permute for the null of the `members` genes.

    If `members` are too few, genes that every study measured are added. Each added gene imitates
    one member: only the studies that measured that member are used, so both have the same null.
    """
    patterns = used & members
    lenders = in_name_order(results, used.all(axis=0) & ~members)
    n_lent = min(len(lenders), _SMALLEST_POOL - members.sum())
    if n_lent > 0:
        chosen = lenders[np.arange(n_lent) * len(lenders) // n_lent]
        patterns[:, chosen] = used[:, np.resize(in_name_order(results, members), n_lent)]
    return patterns


@dataclass(frozen=True)
class _Strength:
    """Computes the minimum multi-class correlation for a batch of permutations."""

    class_codes: tuple[IntArray, ...]
    used: BoolArray

    def __call__(self, block: Block) -> FloatArray:
        labelings = [block.labelings(study) for study in range(len(block.studies))]
        genes = np.flatnonzero(self.used.any(axis=0))
        profiles = _profiles(block.studies, labelings, self.class_codes, genes)
        strengths = np.full((len(labelings[0]), self.used.shape[1]), np.nan)
        strengths[:, genes] = _smallest_correlation(profiles, self.used[:, genes])
        return strengths
