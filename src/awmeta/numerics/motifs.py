"""An empirical Bayes model of the studies in which each gene changes.

The model of the z-scores is adapted from Wei, Tenzen & Ji (2015), and is fitted by the EM
algorithm. In each study a gene is in one of three states: down, unchanged or
up. Each gene belongs to a "motif", a class of genes that gives every study its probabilities of the
three states. In the null motif no study changes. Every other motif has a mirror image with up and
down exchanged, and the two can hold different fractions of the genes. The z-score of an unchanged
gene is normal around 0, and that of a changed gene follows a mixture of normals on one side of 0.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._threads import single_threaded_blas, slices
from .._types import FloatArray
from .mixtures import representative_genes

DOWN, NONE, UP = range(3)
_SIDES = slice(DOWN, None, UP - DOWN)

#: The z-scores of changed genes are modelled as a mixture of normals with these means and this
#: standard deviation. Smaller means would be confounded with noise shared by correlated genes.
#: `_SPREAD` is below 1 because converting t to z compresses large values in a small study.
_MEANS, _SPREAD = np.array([2.5, 3.25, 4.0, 5.0, 6.25, 7.5]), 0.8
#: Z-scores are clipped at this size, so that none lies far beyond the largest of `_MEANS`.
_LARGEST_Z = 8.0
#: The unchanged genes' z-scores (the null) get a fitted mean and standard deviation in each study,
#: because correlation between genes moves them from 0 and 1 (Efron 2007). These limits keep the fit
#: from taking widespread real change for noise. Random splits of real samples seldom exceed them.
_LARGEST_SHIFT, _NARROWEST_NULL, _WIDEST_NULL = 0.3, 0.85, 1.15
#: The lower limit on the SD of unchanged genes' z-scores falls from 1, if no genes change, to
#: `_NARROWEST_NULL`, if this fraction do. An SD below 1 makes moderate z-scores significant, even
#: chance ones of correlated genes. Where few genes really change, most calls would then be false.
_COMMON_CHANGE = 0.08
#: In a study where no genes change, the fitted SD of the null z-scores may reach this, rather than
#: `_WIDEST_NULL`. Every call there is false, so underestimating the noise does the most harm.
_WIDEST_QUIET_NULL = 1.35
#: Pseudocounts for the EM fit. `_PRIOR_GENES` is added to the counts of down, unchanged and up
#: genes. `_PRIOR_NULL_GENES` imaginary genes, with standard normal z-scores, change in no study.
_PRIOR_GENES, _PRIOR_NULL_GENES = 1.0, 10.0
#: Starting probabilities of (down, unchanged, up) for three motifs (classes of genes): those that
#: change in nearly all studies, in some, and in a few in either direction.
_GENERAL_MOTIFS = ((0.02, 0.08, 0.9), (0.02, 0.58, 0.4), (0.1, 0.75, 0.15))
#: The most extra gene classes (motifs), each initialized from the genes that change in one study.
_MOST_STUDY_MOTIFS = 5
#: EM stops when an iteration raises the log-likelihood by less than `_TOLERANCE` per z-score.
_TOLERANCE, _MOST_STEPS = 5e-5, 100
#: The number of z-scores that are processed at once, chosen to fit the processor's cache.
_BLOCK = 16_384
#: Log densities are raised to at least this, so that their 32-bit products never become subnormal
#: numbers, which are very slow to compute with.
_LEAST_LOG = -36.0


def state_probabilities(z: FloatArray, signed: bool) -> NDArray[np.float32]:
    """Fit the model, and return the posterior probabilities as studies x states x genes.

    `z` is studies x genes, with NaN where a gene was not measured. The states are down, unchanged
    and up. If the z-scores are not `signed`, only the sum of down and up is meaningful.
    """
    if not z.size:
        return np.empty((len(z), 3, 0), dtype=np.float32)
    with single_threaded_blas():
        model = _fit(z, signed)
        states = np.empty((len(z), 3, z.shape[1]), dtype=np.float32)
        for genes in _in_blocks(z):
            states[:, :, genes] = _Block(z[:, genes], signed).states(model)
    return states


def _in_blocks(z: FloatArray) -> list[slice]:
    return slices(z.shape[1], max(_BLOCK // len(z), 256))


def _fit(z: FloatArray, signed: bool) -> "_Model":
    enough = _TOLERANCE * np.count_nonzero(~np.isnan(z))
    chosen, n_genes = representative_genes(np.nansum(z**2, axis=0))
    sample, n_genes = z.take(chosen, axis=1), n_genes.astype(np.float32)
    blocks = [(_Block(sample[:, genes], signed), n_genes[genes]) for genes in _in_blocks(sample)]
    model, before = _first_model(sample), np.array(-np.inf)
    for _ in range(_MOST_STEPS):
        parts = [block.counts(model, weights) for block, weights in blocks]
        counts = _Counts(*(np.sum(part, axis=0, dtype=float) for part in zip(*parts, strict=True)))
        if counts.log_likelihood - before < enough:
            break
        model, before = _best_model(counts, signed), counts.log_likelihood
    return model


@dataclass(frozen=True)
class _Model:
    """The parameters that the EM algorithm estimates."""

    #: The fraction of the genes in each motif (a class of genes that behave alike across studies).
    #: Motif 0 has no change. Motifs 1 to m follow, and then the same m with up and down swapped.
    shares: FloatArray
    #: Studies x gene classes (motifs) x 3: the prior probabilities of down, unchanged and up.
    state_priors: FloatArray
    #: Studies x (down, up) x `_MEANS`: the mixture weights of the changed genes' z-scores.
    sizes: FloatArray
    #: Studies x 1: the mean and the standard deviation of the unchanged genes' z-scores.
    centre: FloatArray
    spread: FloatArray


class _Counts(NamedTuple):
    """What the E step returns: the expected counts of genes for each parameter of `_Model`."""

    log_likelihood: FloatArray
    shares: FloatArray
    state_priors: FloatArray
    sizes: FloatArray
    #: Studies x 3: the sums of 1, z and z^2 over the unchanged genes.
    moments: FloatArray


class _Block:
    """The z-scores of a block of genes, held as 32-bit floats for speed."""

    def __init__(self, z: FloatArray, signed: bool) -> None:
        self.measured = ~np.isnan(z)[:, None]
        self.z = np.clip(np.nan_to_num(z), -_LARGEST_Z, _LARGEST_Z).astype(np.float32)
        self.powers = np.stack([self.z**0, self.z, self.z**2], axis=1)
        means = np.array([-_MEANS, _MEANS])[:, :, None]
        #: Studies x (down, up) x `_MEANS` x genes: each z-score's density under each normal.
        self.normals = _normal(self.z[:, None, None], means, _SPREAD)
        if not signed:
            self.normals = (self.normals + self.normals[:, ::-1]) / 2

    def states(self, model: _Model) -> FloatArray:
        """Return each gene's P(down, unchanged, up) in each study."""
        densities, likelihoods, memberships, _ = self._memberships(model)
        state_priors = model.state_priors.astype(np.float32)
        return (state_priors.swapaxes(1, 2) @ (memberships / likelihoods)) * densities

    def counts(self, model: _Model, n_genes: FloatArray) -> _Counts:
        """Run the E step, in which each gene stands for `n_genes` genes."""
        densities, likelihoods, memberships, log_likelihoods = self._memberships(model)
        memberships *= n_genes
        state_priors, sizes = model.state_priors.astype(np.float32), model.sizes.astype(np.float32)
        ratios = np.divide(memberships, likelihoods, out=likelihoods)
        per_density = (state_priors.swapaxes(1, 2) @ ratios) * self.measured
        unchanged = per_density[:, NONE] * densities[:, NONE]
        return _Counts(
            log_likelihood=(n_genes * log_likelihoods).sum(dtype=float),
            shares=memberships.sum(axis=1),
            state_priors=state_priors * (ratios @ densities.swapaxes(1, 2)),
            sizes=sizes * (self.normals @ per_density[:, _SIDES, :, None])[..., 0],
            moments=(self.powers @ unchanged[:, :, None])[..., 0],
        )

    def _memberships(self, model: _Model) -> tuple[NDArray[np.floating], ...]:
        """Return the states' densities, the motifs' likelihoods and probabilities, and ln L."""
        state_priors, sizes = model.state_priors.astype(np.float32), model.sizes.astype(np.float32)
        densities = np.empty_like(self.powers)
        densities[:, _SIDES] = (sizes[:, :, None] @ self.normals)[:, :, 0]
        densities[:, NONE] = _normal(self.z, model.centre, model.spread)
        # `likelihoods` is studies x gene classes (motifs) x genes. Where a study did not measure a
        # gene, it is 1, so that the study has no say in the gene's class.
        likelihoods = state_priors @ np.where(self.measured, densities, 1)
        densities *= self.measured

        logs = np.log(likelihoods).sum(axis=0) + np.log(model.shares, dtype=np.float32)[:, None]
        top = logs.max(axis=0)
        memberships = np.exp(np.maximum(logs - top, _LEAST_LOG))
        total = memberships.sum(axis=0)
        memberships /= total
        return densities, likelihoods, memberships, top + np.log(total)


def _normal(z: NDArray[np.floating], mean: FloatArray, spread: FloatArray | float) -> FloatArray:
    """Return the normal density, without its constant factor of 1 / sqrt(2 pi)."""
    centre, width = np.asarray(mean, dtype=z.dtype), np.asarray(spread, dtype=z.dtype)
    return np.exp(np.maximum(-0.5 * ((z - centre) / width) ** 2, _LEAST_LOG)) / width


def _best_model(counts: _Counts, signed: bool) -> _Model:
    """Run the M step: estimate the parameters from the expected counts."""
    # The E step takes the logarithm of `shares`, so keep it above 0 for a class with no genes left.
    shares = counts.shares + 1e-3
    shares[0] += _PRIOR_NULL_GENES
    unmirrored, mirrored = np.split(counts.state_priors[:, 1:], 2, axis=1)
    n_null, total, squares = (counts.moments + _PRIOR_NULL_GENES * np.array([1, 0, 1])).T[..., None]
    centre = np.clip(total / n_null, -_LARGEST_SHIFT, _LARGEST_SHIFT) * signed
    variance = (squares - 2 * centre * total) / n_null + centre**2
    changed = counts.sizes.sum(axis=(1, 2))[:, None]
    narrowest, widest = (
        np.interp(changed / (changed + n_null), [0, _COMMON_CHANGE], limits)
        for limits in ([1, _NARROWEST_NULL], [_WIDEST_QUIET_NULL, _WIDEST_NULL])
    )
    return _Model(
        shares=_shares(shares),
        state_priors=_with_null_and_mirrors(
            _shares(unmirrored + mirrored[..., ::-1] + _PRIOR_GENES)
        ),
        sizes=_shares(counts.sizes + _PRIOR_GENES),
        centre=centre,
        spread=np.sqrt(np.clip(variance, narrowest**2, widest**2)),
    )


def _first_model(z: FloatArray) -> _Model:
    n_studies = len(z)
    general = np.broadcast_to(_GENERAL_MOTIFS, (n_studies, len(_GENERAL_MOTIFS), 3))
    state_priors = _with_null_and_mirrors(np.concatenate([general, _study_motifs(z)], axis=1))
    shares = np.ones(state_priors.shape[1])
    shares[0] = 2 * len(shares)
    sizes = _shares(np.ones((n_studies, 2, len(_MEANS))))
    null = np.zeros((n_studies, 1)), np.ones((n_studies, 1))
    return _Model(_shares(shares), state_priors, sizes, *null)


def _study_motifs(z: FloatArray) -> FloatArray:
    """Return EM's starting P(down, unchanged, up) per study, for a few gene classes (motifs).

    Each class is based on the genes that clearly change in one study: roughly how often they go the
    opposite way, neither way or the same way in each study. Dissimilar studies are chosen for this.
    """
    clear = np.where(np.abs(z) > _MEANS[0], np.sign(z), 0.0)
    agreement = clear @ clear.T
    profiles = agreement / (np.diag(agreement)[:, None] + 1)
    chosen = [np.nansum(z**2, axis=1).argmax()]
    while len(chosen) < min(len(z), _MOST_STUDY_MOTIFS):
        distances = ((profiles[:, None] - profiles[chosen]) ** 2).sum(axis=2)
        chosen.append(distances.min(axis=1).argmax())
    lean = profiles[chosen].T
    return _shares(np.stack([-lean, 1 - np.abs(lean), lean], axis=2).clip(min=0) + 0.03)


def _with_null_and_mirrors(state_priors: FloatArray) -> FloatArray:
    null = np.broadcast_to(np.eye(3)[NONE], (len(state_priors), 1, 3))
    return np.concatenate([null, state_priors, state_priors[..., ::-1]], axis=1)


def _shares(counts: FloatArray) -> FloatArray:
    return counts / counts.sum(axis=-1, keepdims=True)
