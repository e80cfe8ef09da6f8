"""Find the hidden factors that split a study's samples into two clear clusters, as batches do.

These are removed even if no other study can tell whether they are biology.
"""

import numpy as np

from .._types import BoolArray, FloatArray
from ..numerics.components import two_clusters
from .study import Study

#: Two clusters are clear if the split leaves at most this share of a factor's variance. Cutting a
#: uniform distribution in half leaves 0.25.
_MOST_WITHIN_CLUSTERS = 0.15
#: Clusters must depart from the groups by about three samples. One or two may be mislabelled, and
#: adjusting for the true groups would take the whole difference away.
_LEAST_DEPARTURE = 2.0


def clear_clusters(study: Study, scores: FloatArray, projections: FloatArray) -> FloatArray:
    """Return a column of 0 and 1 for each clear split of the samples that the factors show.

    `scores` and `projections` are those of the study's `Evidence`.
    """
    basis, splits = study.design.basis, np.empty((len(scores), 0))
    while (count := scores.shape[1] - splits.shape[1]) > 0:
        of_splits = np.linalg.qr(basis.residuals(splits, basis.columns))[0]
        design = np.hstack([basis.nuisance, basis.contrasts, of_splits])
        remaining = scores - design @ (design.T @ scores)
        # A factor that an earlier split explains is dropped. The others stay in order of strength.
        kept = np.sort(np.argsort(-np.linalg.norm(remaining, axis=0), kind="stable")[:count])
        components = np.linalg.qr(remaining[:, kept])[0]
        starts = np.hstack([components, scores - scores.mean(axis=0)])
        if len(basis.blocks) > 1:
            # Signs within a pair would split every pair, even one that lies in a single cluster.
            starts = np.hstack([starts, projections - projections.mean(axis=0)])
        split = two_clusters(design, components, starts, _LEAST_DEPARTURE, _MOST_WITHIN_CLUSTERS)
        if split is None and len(basis.blocks) > 1:
            split = _clusters_across_pairs(design, components, basis.contrasts, projections)
        if split is None:
            break
        extended = np.column_stack([splits, _as_the_factors_have_it(study, split, scores)])
        if _separates_groups(study, extended):
            break
        splits = extended
    return splits


def _clusters_across_pairs(
    design: FloatArray, components: FloatArray, tested: FloatArray, projections: FloatArray
) -> BoolArray | None:
    """Look for clusters as if there were no pairs, since a few differences cannot show any.

    The split must also be what the factors' `components` show within the pairs.
    """
    unpaired = np.linalg.qr(np.column_stack([np.ones(len(tested)), tested]))[0]
    axes = np.linalg.qr(projections - unpaired @ (unpaired.T @ projections))[0]
    starts = np.hstack([axes, projections - projections.mean(axis=0)])
    split = two_clusters(unpaired, axes, starts, _LEAST_DEPARTURE, _MOST_WITHIN_CLUSTERS)
    if split is None:
        return None
    within = split - design @ (design.T @ split)
    explained = np.sum((components.T @ within) ** 2)
    return split if explained > (1 - _MOST_WITHIN_CLUSTERS) * (within @ within) + 1e-9 else None


def _as_the_factors_have_it(study: Study, split: BoolArray, scores: FloatArray) -> FloatArray:
    """Put a group that lies wholly in one cluster into the cluster that its factor scores are in.

    Clusters are found within the groups, which leaves that open. The wrong choice would turn the
    difference between the clusters into a difference between the groups.
    """
    design = study.design
    if not design.levels:
        return split.astype(float)
    groups = design.tested_columns
    columns = design.basis.residuals(np.hstack([groups, scores]), design.basis.covariates)
    misplaced = np.linalg.lstsq(columns, split, rcond=None)[0][: groups.shape[1]]
    return split - groups @ misplaced.round()


def _separates_groups(study: Study, splits: FloatArray) -> bool:
    """Return whether the splits together tell the groups apart, leaving nothing to test."""
    return share_of_contrast(study, splits) > 1 - 1e-6


def share_of_contrast(study: Study, factors: FloatArray) -> float:
    """Return the partial R squared of the tested variable on the factors."""
    basis = study.design.basis
    tested, factors = (
        basis.residuals(part, basis.covariates) for part in (study.design.tested_columns, factors)
    )
    fitted = factors @ np.linalg.lstsq(factors, tested, rcond=None)[0]
    return float(np.sum(fitted**2) / np.sum(tested**2))
