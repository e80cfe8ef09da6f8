"""Call the studies in which each gene changes, with control of the false discovery rate.

The calls come from an empirical Bayes model of the z-scores, adapted from Wei, Tenzen & Ji (2015)
and fitted by the EM algorithm. In each study a gene is in one of three states: down, unchanged or
up. Each gene belongs to a "motif", a class of genes that gives every study its probabilities of the
three states. In the null motif no study changes. Every other motif has a mirror image with up and
down exchanged, and the two can hold different fractions of the genes. The z-score of an unchanged
gene is normal around 0, and that of a changed gene follows a mixture of normals on one side of 0.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._threads import single_threaded_blas
from .._types import BoolArray, FloatArray
from .._wording import counted, percent
from ..analysis.rerun import check_result, stored_results
from ..errors import InputError, warn
from ..methods.base import StudyResults
from ..numerics.pvalues import expected_fdr
from ..result import MetaResult
from ..result.data import check_fdr
from ..result.record import Record
from ..scoring.moderated import moderated_z

#: Two studies count as independent if their unchanged genes' z-scores correlate no more than this.
#: An estimate from a few thousand genes can be this far from a true correlation of 0.
_NEGLIGIBLE_CORRELATION = 0.1


@dataclass(frozen=True, repr=False, eq=False)
class StudyCalls:
    """What `study_calls` found. The frames are genes x studies, missing where unmeasured.

    Attributes
    ----------
    calls
        1 for up, -1 for down, and 0 for no call, which is no proof of no change.
    probability
        The probability that the gene changes in the study, in the more likely direction.
    qvalue
        The expected share of false calls among those that are at least as probable.
    fdr
        The largest `qvalue` that is called.
    signed
        False if the studies give no direction. A call of 1 then means a change either way.
    row
        "gene", or "gene set" for a result of `pathways`.
    """

    calls: pd.DataFrame
    probability: pd.DataFrame
    qvalue: pd.DataFrame
    fdr: float
    signed: bool
    row: str = "gene"

    def __repr__(self) -> str:
        kinds = {"up": 1, "down": -1} if self.signed else {"changed": 1}
        counts = {kind: self.calls.eq(call).sum() for kind, call in kinds.items()}
        table = pd.DataFrame(counts | {"measured": self.calls.count()})
        called = self.calls.abs().eq(1)
        genes = counted(called.any(axis=1).sum(), self.row)
        lines = [
            f"{counted(called.sum().sum(), 'call')} in {genes}, at {percent(self.fdr)} FDR",
            table.to_string(index_names=False),
        ]
        if n_doubtful := (called & self.probability.lt(0.5)).sum().sum():
            lines.append(
                f"Calls with a probability under 0.5: {n_doubtful:,}. The FDR is that of the whole "
                "list, so read the probability before you quote a single call."
            )
        return "\n".join(lines)


def study_calls(result: MetaResult, *, fdr: float = 0.05) -> StudyCalls:
    """Say in which studies each gene changes, with few false calls.

    A result's ``pattern`` has no error rate. Here each gene gets a probability of a change in each
    study, by empirical Bayes, which learns the patterns that are common among all genes. So if most
    genes change in all studies, a gene that changes in all but one may be called in that one too.
    Studies that are dependent, by ``correlation=`` or ``subject_key=``, are fitted separately.

    Parameters
    ----------
    result
        Any meta-analysis, of all genes and not only of hits. Its studies' p-values and signs are
        used, with the moderated t in place of the penalized one unless many values are missing.
        If it is one-sided, only that direction is called.
    fdr
        The expected share of false calls, over all genes and studies. A call in the wrong
        direction is false.

    Returns
    -------
    `StudyCalls`, with the genes x studies frames ``calls``, ``probability`` and ``qvalue``.

    References
    ----------
    Adapted from Wei, Tenzen & Ji (2015), Biostatistics 16:31.

    Examples
    --------
    >>> import awmeta
    >>> studies = awmeta.simulate(n_genes=1000, n_samples=10, changed={"opposite": 100}, effect=3)
    >>> found = awmeta.study_calls(awmeta.aw_meta(studies, "condition", test="t", checks=False))
    >>> found.calls.loc["gene1"].tolist()
    [1.0, 1.0, -1.0, -1.0]
    """
    check_result(result)
    check_fdr(fdr)
    results = directed_results(result)
    z, signed = _z_scores(result, results), results.signs is not None
    measured = ~np.isnan(z)
    by_study = np.empty((len(z), 3, z.shape[1]))
    for studies in _independent_sets(result):
        by_study[studies] = state_probabilities(z[studies], signed)
    states = by_study.swapaxes(0, 1)[:, measured]
    down, none, up = (states / states.sum(axis=0))[[DOWN, NONE, UP]]

    rises = up >= down if results.wanted_sign is None else np.full(len(up), results.wanted_sign > 0)
    # A call's error probability is P(unchanged) + P(opposite direction). Computing it as 1 -
    # P(called direction) would lose all precision when the error is tiny.
    errors = np.minimum(none + np.where(rises, down, up) * signed, 1.0)
    qvalues = expected_fdr(errors)
    calls = np.where(qvalues <= fdr, np.where(rises | (not signed), 1.0, -1.0), 0.0)

    def frame(values: FloatArray) -> pd.DataFrame:
        full = np.full(z.shape, np.nan)
        full[measured] = values
        return pd.DataFrame(full.T, result.study_pvalues.index, result.study_pvalues.columns)

    row = Record.of(result.params).row
    return StudyCalls(frame(calls), frame(1 - errors), frame(qvalues), float(fdr), signed, row)


def dependent_pairs(result: MetaResult) -> BoolArray:
    """Return a studies x studies mask of the pairs that the analysis found to be dependent."""
    record, names = Record.of(result.params), result.studies.index
    correlation = record.correlation_of(names)
    if correlation is not None:
        return np.abs(correlation - np.eye(len(names))) > _NEGLIGIBLE_CORRELATION
    if not record.method.needs_independence:
        warn("independence_assumed", method=record.settings.method)
    return np.zeros((len(names), len(names)), dtype=bool)


def directed_results(result: MetaResult) -> StudyResults:
    """Return the result's per-study tests, in which either all p-values have a sign or none."""
    results = stored_results(result)
    if np.isnan(results.log_p(results.shown_side)).all():
        raise InputError("result_without_study_pvalues")
    if results.signs is None:
        return results
    unsigned = np.isnan(results.signs) & results.measured
    if (lacks_effects := np.isnan(results.signs).all(axis=1) & unsigned.any(axis=1)).any():
        warn(
            "directions_ignored.studies_without_effects",
            studies=result.studies.index[lacks_effects],
        )
        return replace(results, signs=None)
    if not unsigned.any():
        return results
    genes = result.table.index[unsigned.any(axis=0)]
    warn("unsigned_pvalues_left_out", n_pvalues=int(unsigned.sum()), genes=genes)
    side = results.shown_side
    log_p = np.where(unsigned, np.nan, results.log_p(side))
    by_study = (
        replace(study, log_p={side: row})
        for study, row in zip(results.by_study, log_p, strict=True)
    )
    return results.with_rows(by_study, results.genes)


def _z_scores(result: MetaResult, results: StudyResults) -> FloatArray:
    """Return the z-scores as studies x genes.

    The penalized t misses changes in genes that vary little. For a study tested with it, the
    z-scores are those of the moderated t, computed from the stored effects and errors.
    """
    z, settings = results.z_scores(), Record.of(result.params).settings
    # Keep the permutation z-scores if the user supplied the permutations, which may respect a
    # design, such as blocks, that the stored standard errors ignore.
    if "residual_df" in result.studies and getattr(settings, "permutations", None) is None:
        for k, (name, df) in enumerate(result.studies["residual_df"].items()):
            if df > 0:
                effects, errors = result.study_effects[name], result.study_errors[name]
                z[k] = moderated_z(effects.to_numpy(float), errors.to_numpy(float), df)
    return z


def _independent_sets(result: MetaResult) -> list[list[int]]:
    """Divide the studies, in the order of their names, into sets with no dependent pair."""
    dependent = dependent_pairs(result)
    sets: list[list[int]] = []
    for study in result.studies.index.argsort():
        compatible = next(
            (members for members in sets if not dependent[study, members].any()), None
        )
        if compatible is None:
            sets.append([study])
        else:
            compatible.append(study)
    return sets


# The model and its fit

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
_BLOCK = 8192
#: Log densities are raised to at least this, so that their 32-bit products never become subnormal
#: numbers, which are very slow to compute with.
_LEAST_LOG = -36.0


def state_probabilities(z: FloatArray, signed: bool) -> FloatArray:
    """Fit the model, and return the posterior probabilities as studies x states x genes.

    `z` is studies x genes, with NaN where a gene was not measured. The states are down, unchanged
    and up. If the z-scores are not `signed`, only the sum of down and up is meaningful.
    """
    step = max(_BLOCK // len(z), 256)
    blocks = [_Block(z[:, start : start + step], signed) for start in range(0, z.shape[1], step)]
    enough = _TOLERANCE * np.count_nonzero(~np.isnan(z))
    with single_threaded_blas():
        model, before = _first_model(z), np.array(-np.inf)
        for _ in range(_MOST_STEPS):
            states, parts = zip(*(block.expect(model) for block in blocks), strict=True)
            counts = _Counts(
                *(np.sum(part, axis=0, dtype=float) for part in zip(*parts, strict=True))
            )
            if counts.log_likelihood - before < enough:
                break
            model, before = _best_model(counts, signed), counts.log_likelihood
    return np.concatenate(states, axis=2, dtype=float)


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

    def expect(self, model: _Model) -> tuple[FloatArray, _Counts]:
        """Run the E step: return each gene's P(down, unchanged, up), and the expected counts."""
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

        ratios = np.divide(memberships, likelihoods, out=likelihoods)
        per_density = (state_priors.swapaxes(1, 2) @ ratios) * self.measured
        states = per_density * densities
        return states, _Counts(
            log_likelihood=(top + np.log(total)).sum(dtype=float),
            shares=memberships.sum(axis=1),
            state_priors=state_priors * (ratios @ densities.swapaxes(1, 2)),
            sizes=sizes * (self.normals @ per_density[:, _SIDES, :, None])[..., 0],
            moments=(self.powers @ states[:, NONE, :, None])[..., 0],
        )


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
