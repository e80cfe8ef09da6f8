"""Choose the hidden factors to adjust a study for, sparing the biology that other studies share.

Within one study, an unrecorded batch looks like biology that varies within the groups, such as
tumour content. But biology recurs in the other studies, and a batch does not.

A factor gives each sample a score and each gene a loading. Its "imbalance" is how far its scores
differ between the groups. Loadings times imbalance is the part of the genes' effects that adjusting
for the factor takes away.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Self

import numpy as np
import pandas as pd
from scipy import linalg, special

from .._types import BoolArray, FloatArray, IntArray
from ..errors import InputError, warn
from ..numerics.components import FEWEST_GENES, Residuals
from ..numerics.pvalues import step_up
from .clusters import clear_clusters, share_of_contrast
from .partial_pairs import decorrelated
from .study import Study, StudyResult
from .weights import weighted_residuals

#: The residual degrees of freedom that must remain after adding hidden factors to the model. If the
#: number of factors is chosen automatically, one more remains.
_FEWEST_RESIDUAL_DF = 2
#: Warn if the hidden factors explain more than this fraction (R squared) of the tested variable.
#: Adjusting for them multiplies each effect's variance by 1 / (1 - R squared), here more than 3.
_MOST_EXPLAINED = 0.7
#: Each gene's variance is shrunk towards the median with this many degrees of freedom, for the
#: rough z-scores by which studies are compared.
_PRIOR_DF = 4
#: Another study can vouch for biology only if it has this many genes in common with the study, and
#: if `_FEWEST_HITS` of its genes are significant at `_FDR`.
_FEWEST_SHARED_GENES, _FEWEST_HITS, _FDR = 200, 5, 0.05
#: The factors carry shared biology if their loadings have a multiple correlation of `_SHARED` with
#: the other studies' effects, and if what they would take away correlates `_AGREEING` with those.
_SHARED, _AGREEING = 0.15, 0.075
#: A combination of factors recurs if its loadings have this multiple correlation, beyond chance,
#: with the other studies' loadings and effects.
_RECURRING = 0.17
#: The significance level at which the imbalance in further recurring combinations is believed.
_WIDER_ALPHA = 0.2
#: Factors stay in if adjusting for them lowers the correlation with the other studies' effects by
#: more than this.
_TOLERATED_LOSS = 0.015
#: With fewer residual degrees of freedom than this, each one that a factor takes costs much power,
#: which that correlation does not show. Adjusting must then raise it by as much.
_SMALL_DF = 8
#: Effects are compared with those of at most `_MOST_VOUCHING` studies, and loadings with those of
#: `_MOST_PARTNERS`: the ones with the most hits.
_MOST_VOUCHING, _MOST_PARTNERS = 24, 8


@dataclass(frozen=True)
class Evidence:
    """What one study shows of its genes, for comparing its hidden factors with other studies."""

    gene_positions: IntArray
    #: Rough z-scores of the genes' effects, as genes x tested columns.
    z: FloatArray
    #: Genes x factors, in units of each gene's residual standard deviation.
    loadings: FloatArray
    #: Samples x factors. Within the groups, the factors are uncorrelated and equally variable.
    scores: FloatArray
    #: Samples x factors: how far each sample's values lie along the loadings. Unlike `scores`,
    #: these also show the differences between pairs.
    projections: FloatArray
    #: Tested columns x factors.
    imbalance: FloatArray
    #: Each sample's noise, by which it was weighed in all of these.
    noise: FloatArray
    #: The residual degrees of freedom.
    df: float

    @classmethod
    def of_study(cls, study: Study, residuals: Residuals, noise: FloatArray) -> Self:
        """Find a study's candidate factors. `residuals` were fitted with the samples' `noise`."""
        scores = np.empty((len(noise), 0))
        if count := min(residuals.count(), max(residuals.df - _FEWEST_RESIDUAL_DF - 1, 0)):
            scores = residuals.factors(count)
        components, triangle = np.linalg.qr(residuals.design.residuals(scores))
        scores = scores @ np.linalg.inv(triangle)
        loadings = residuals.values.T @ components
        return cls(
            study.gene_positions[residuals.genes],
            _rough_z(residuals),
            loadings,
            decorrelated(study.design, scores * noise[:, None], undo=True),
            noise[:, None] * (residuals.values @ loadings),
            residuals.tested.T @ scores,
            noise,
            residuals.df,
        )

    @classmethod
    def of_table(cls, table: StudyResult, genes: pd.Index) -> Self:
        """Turn a result table's p-values into z-scores. A gene without a direction is left out."""
        log_p, signs = table.log_pvalues("two-sided", genes), table.signs
        assert log_p is not None
        z = -special.ndtri_exp(log_p - np.log(2)) * (np.nan if signs is None else signs)
        known = np.isfinite(z)
        z, nothing = z[known, None], np.empty((0, 0))
        return cls(
            table.gene_positions[known], z, z[:, :0], nothing, nothing, nothing, nothing, np.inf
        )

    @cached_property
    def n_hits(self) -> int:
        pvalues = np.sort(2 * special.ndtr(-np.abs(self.z)), axis=None)
        return int(np.count_nonzero(step_up(pvalues) <= _FDR)) if len(pvalues) else 0

    def on_genes(self, positions: IntArray, columns: FloatArray) -> FloatArray:
        """Rearrange the rows of `columns` to the genes at `positions`, with NaN for any we lack."""
        if np.array_equal(positions, self.gene_positions):
            return columns
        rows = np.full(1 + max(positions.max(), self.gene_positions.max()), -1)
        rows[self.gene_positions] = np.arange(len(columns))
        return np.where(rows[positions, None] >= 0, columns[rows[positions]], np.nan)


def _rough_z(residuals: Residuals) -> FloatArray:
    """Return genes x tested columns: t statistics with shrunken variances, as z-scores."""
    variances, df = residuals.spread**2, residuals.df
    prior = np.median(variances) if len(variances) else 0.0
    shrunk = (df * variances + _PRIOR_DF * prior) / (df + _PRIOR_DF)
    t = residuals.values.T @ residuals.tested
    t *= np.sqrt(variances / shrunk)[:, None]
    # This is Wallace's (1959) normal approximation to the t distribution.
    return np.sign(t) * np.sqrt((df + _PRIOR_DF - 0.5) * np.log1p(t**2 / (df + _PRIOR_DF)))


def factors_to_remove(study: Study, own: Evidence, others: Iterable[Evidence]) -> FloatArray:
    """Return the samples x factors to adjust for.

    `others` must share no samples with the study, and come in order of their hits, most first.
    """
    if not own.scores.size:
        return own.scores
    suitable = (
        other
        for other in others
        if other.n_hits >= _FEWEST_HITS
        and other.z.shape[1] == own.z.shape[1]
        and np.isin(own.gene_positions, other.gene_positions).sum() >= _FEWEST_SHARED_GENES
    )
    if partners := list(islice(suitable, _MOST_VOUCHING)):
        spared = _shared_directions(own, partners)
        # These are the combinations of factors that the shared biology does not move.
        factors = own.scores @ linalg.null_space(spared.T)
        if not factors.size or not _spoils_agreement(study, factors, own, partners):
            return factors
    return clear_clusters(study, own.scores, own.projections)


def _consensus(partners: Sequence[Evidence], genes: IntArray) -> tuple[FloatArray, BoolArray]:
    """Return the partners' combined and centred z-scores, and which `genes` have any."""
    z = np.array([partner.on_genes(genes, partner.z) for partner in partners])
    n_measuring = np.isfinite(z[:, :, 0]).sum(axis=0)
    known = n_measuring > 0
    return _centred(np.nansum(z, axis=0)[known] / np.sqrt(n_measuring[known, None])), known


def _spoils_agreement(
    study: Study, factors: FloatArray, own: Evidence, partners: Sequence[Evidence]
) -> bool:
    """Return whether adjusting for the factors makes the study agree clearly less with the others.

    Removing a batch takes noise out of the effects, and so improves the agreement. But factors also
    cost degrees of freedom, and in a small study that can outweigh what they remove.
    """

    def agreement(z: FloatArray, genes: IntArray) -> float:
        consensus, known = _consensus(partners, genes)
        return float(np.corrcoef(_centred(z[known]).ravel(), consensus.ravel())[0, 1])

    residuals = weighted_residuals(with_factors(study, factors), own.noise)
    before = agreement(own.z, own.gene_positions)
    after = agreement(_rough_z(residuals), study.gene_positions[residuals.genes])
    return before - after > (_TOLERATED_LOSS if own.df >= _SMALL_DF else -_TOLERATED_LOSS)


def _shared_directions(own: Evidence, partners: Sequence[Evidence]) -> FloatArray:
    """Return the combinations of factors that carry shared biology, as factors x combinations.

    If the other studies' effects follow the loadings, the combination that best predicts them is
    spared. A disease that differs from study to study, as the mixture of tissues in prostate
    samples does, also moves further combinations that recur in the other studies. If their
    imbalance is beyond chance, all of those are spared too.
    """
    consensus, known = _consensus(partners, own.gene_positions)
    # Directions are found on orthonormal `axes` of the loadings, since there a batch is orthogonal
    # to the biology.
    axes, to_axes = np.linalg.qr(_centred(own.loadings[known]))
    recurring = _recurring_directions(own, partners, axes, known)

    spared = [np.empty((len(to_axes), 0))]
    for effects, imbalance in zip(consensus.T, own.imbalance, strict=True):
        predicted = axes.T @ effects / np.linalg.norm(effects)
        least = _SHARED**2 + len(predicted) / len(effects)
        if predicted @ predicted < least:
            continue
        biology, rest = recurring, predicted - recurring @ (recurring.T @ predicted)
        if rest @ rest > min(least, predicted @ predicted / 2):
            biology = np.column_stack([recurring, rest / np.linalg.norm(rest)])
        taken = biology @ (biology.T @ (to_axes @ imbalance))
        if predicted @ taken <= _AGREEING * np.linalg.norm(taken):
            continue
        best, moved = np.linalg.solve(to_axes, np.column_stack([predicted, taken])).T
        is_wider = _departure_pvalue(moved, best, biology.shape[1] - 1, own.df) < _WIDER_ALPHA
        spared.append(np.linalg.solve(to_axes, biology) if is_wider else best[:, None])
    return np.hstack(spared)


def _departure_pvalue(imbalance: FloatArray, best: FloatArray, n_others: int, df: float) -> float:
    """Test whether the imbalance outside the direction `best` is chance, by Rao's (1948) F test."""
    if not n_others:
        return 1.0
    along = (imbalance @ best) ** 2 / (best @ best)
    ratio = (imbalance @ imbalance - along) / (1 + along)
    return float(
        special.fdtrc(n_others, df - n_others, max(float(ratio), 0.0) * (df - n_others) / n_others)
    )


def _recurring_directions(
    own: Evidence, partners: Sequence[Evidence], axes: FloatArray, known: BoolArray
) -> FloatArray:
    """Return the combinations of `axes`, the study's orthonormal loadings, that recur in others.

    These are the canonical directions between its loadings and their loadings and effects.
    """
    strongest = partners[:_MOST_PARTNERS]
    theirs = [
        p.on_genes(own.gene_positions, np.hstack([p.loadings, p.z]))[known] for p in strongest
    ]
    span = np.linalg.qr(np.nan_to_num(_centred(np.hstack(theirs))))[0]
    directions, correlations, _ = np.linalg.svd(axes.T @ span, full_matrices=False)
    # Unrelated loadings have an R squared of `chance`, with the variance of a beta distribution.
    chance = span.shape[1] / len(span)
    least = chance + 3 * np.sqrt(2 * chance / len(span)) + _RECURRING**2
    return directions[:, correlations**2 > least]


def _centred(columns: FloatArray) -> FloatArray:
    return columns - np.nanmean(columns, axis=0)


def with_factors(study: Study, factors: FloatArray) -> Study:
    """Return the study with these samples x factors appended to its covariates."""
    design, count = study.design, factors.shape[1]
    if count:
        given = [] if design.covariates is None else [design.covariates]
        design = replace(design, covariates=np.hstack([*given, factors]), n_factors=count)
    return replace(study, design=design, metadata=study.metadata | {"n_factors": count})


def leading_factors(study: Study, count: int) -> FloatArray:
    """Return the `count` strongest hidden factors, whether or not other studies share them."""
    residuals = weighted_residuals(study, np.ones(len(study.values)))
    most = max(residuals.df - _FEWEST_RESIDUAL_DF, 0)
    if count > most:
        raise InputError("too_many_factors", study=study.name, most=most, count=count)
    check_enough_genes(study.name, residuals.n_genes)
    return decorrelated(study.design, residuals.factors(count), undo=True)


def check_enough_genes(study: str, n_genes: int) -> None:
    if n_genes < FEWEST_GENES:
        raise InputError(
            "too_few_genes_for_factors", study=study, n_genes=n_genes, least=FEWEST_GENES
        )


def warn_if_they_explain_the_contrast(study: Study, factors: FloatArray) -> None:
    """Warn if adjusting for the factors would remove most of the difference being tested."""
    if (explained := share_of_contrast(study, factors)) > _MOST_EXPLAINED:
        warn(
            "factors_explain_contrast",
            study=study.name,
            explained=explained,
            count=factors.shape[1],
        )
