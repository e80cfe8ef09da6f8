"""Checks that compare a study with the others: reversed, without signal, or in disagreement."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._types import BoolArray, FloatArray, IntArray
from ..messages import Message
from ..numerics.pvalues import step_up
from .base import ALPHA, Check, Finding, require, require_genes
from .qc_fit import CLEAR_SIGNAL, MatrixQCFit, QCFit

#: Two studies count as opposed if the correlation of their per-gene statistics is below this.
#: Unrelated real studies reach about +/-0.1 by chance.
_OPPOSED = -0.1


class Reversed(Check):
    """Find studies whose genes go up where the other studies' genes go down."""

    kind = "reversed"
    title = "A study's contrast runs the other way"
    needs_matrices = False

    def run(self) -> Iterator[Finding]:
        agreement = self.qc.agreement
        require(agreement.signed, "the statistics have no direction")
        require(np.isfinite(agreement.r).any(), "the studies share too few genes")
        signs = np.ones(len(agreement.r))
        # A study with swapped groups makes the others look reversed too. So flip the signs of the
        # study that correlates most negatively with the rest, and repeat until none does.
        while (most := self._most_opposed(signs)) is not None:
            signs[most] = -1
        for k in np.flatnonzero(signs < 0):
            opposed = np.flatnonzero((signs > 0) & (agreement.r[k] < _OPPOSED))
            if len(opposed):
                yield self._finding(int(k), list(opposed), len(opposed) <= int((signs < 0).sum()))

    def _most_opposed(self, signs: FloatArray) -> int | None:
        """Return the index of the study most anticorrelated with the rest, if significantly so.

        `signs` is -1 for the studies that have been flipped already. At most half can be flipped.
        """
        agreement = self.qc.agreement
        means = agreement.mean_correlations(signs)
        # Try the lowest mean correlation first, and the later study where two are tied.
        for k in np.lexsort((-np.arange(len(means)), means.round(9))):
            fit = agreement.fits[k]
            if signs[k] < 0 or not means[k] < _OPPOSED or 2 * ((signs < 0).sum() + 1) > len(signs):
                continue
            if self.qc.has(fit.name, "shift"):
                continue
            if fit.correlation_pvalue(-agreement.consensus(fit, signs)) < ALPHA:
                return int(k)
        return None

    def _finding(self, row: int, opposed: list[int], undecided: bool) -> Finding:
        """Report a reversed study. If `undecided`, no majority shows which direction is right."""
        agreement = self.qc.agreement
        fit, others = agreement.fits[row], [agreement.fits[other].name for other in opposed]
        if not isinstance(fit, MatrixQCFit):
            remedy = Message("reversed.flip_table", study=fit.name)
        elif fit.design.levels:
            remedy = Message("reversed.swap_groups", group=fit.design.levels[1])
        else:
            remedy = Message("reversed.check_coding")
        return self.found(
            Message(
                "reversed.undecided" if undecided else "reversed.against_most",
                study=fit.name,
                other_study=others[0] if undecided else "",
                opposed=others,
                correlation=float(agreement.r[row, opposed].mean()),
                remedy=remedy,
            ),
            # Two tables of correlated noise can be opposed by chance, and have no samples to tell.
            stops=isinstance(fit, MatrixQCFit)
            or (_has_hits(fit) and any(_has_hits(agreement.fits[other]) for other in opposed)),
        )


def _has_hits(fit: QCFit) -> bool:
    """Return whether any of the sampled genes is significant at an FDR of 5%."""
    return bool(step_up(np.sort(fit.pvalues()))[0] <= 0.05)


#: With fewer genes than this, chance alone can give as many small p-values as a real signal.
_FEWEST_GENES = 200
#: The fraction of p-values that are 0.05 or less when no gene changes.
_NULL_SHARE = 0.05
#: A study without signal is reported only if the other studies have some: their median fraction of
#: p-values <= 0.05 must reach this. A study of five tumours and five normal samples has about 0.16.
_MIN_SHARE_IN_OTHERS = 0.125
#: A study has some signal, and is not reported, if its statistics correlate positively with the
#: other studies' at this significance level.
_AGREEMENT_ALPHA = 0.01
#: These faults make a study's p-values too small. A study that has one is ignored when judging how
#: much signal the other studies typically show.
_INFLATING = ("shift", "hidden_factor", "replicates", "confounded", "unequal_variance")


class NoSignal(Check):
    """Find studies whose p-values look like pure noise while the other studies find many genes."""

    kind = "no_signal"
    title = "A study shows no difference at all"
    needs_matrices = False
    explained_by = ("reversed",)

    @cached_property
    def _are_sound(self) -> BoolArray:
        return self.qc.are_without(*_INFLATING)

    def of_study(self, fit: QCFit) -> Finding | None:
        require(len(fit.z) >= _FEWEST_GENES, f"it needs {_FEWEST_GENES} genes")
        agreement = self.qc.agreement
        is_other = np.isfinite(agreement.r[agreement.row_of(fit)]) & self._are_sound
        shares = agreement.shares_small_p[is_other]
        require(len(shares), "no other study can be compared with it")
        error = np.sqrt(_NULL_SHARE * (1 - _NULL_SHARE) / len(fit.z))
        if (
            fit.share_small_p > _NULL_SHARE + 3 * error
            or (typical := np.median(shares)) < _MIN_SHARE_IN_OTHERS
        ):
            return None
        # A small study may have no significant genes, and still change in the others' direction.
        if fit.correlation_pvalue(agreement.consensus(fit)) < _AGREEMENT_ALPHA:
            return None
        return self.found(
            Message(
                "no_signal.in_matrix" if isinstance(fit, MatrixQCFit) else "no_signal.in_table",
                study=fit.name,
                share=fit.share_small_p,
                typical=float(typical),
            )
        )


#: A study is reported as disagreeing only if the other studies agree among themselves: the median
#: of their highest correlations with one another must reach this, as in the public prostate data.
_MIN_AGREEMENT = 0.12
#: A study is reported only if its gene statistics' mean correlation with the others' is below this.
_UNRELATED = 0.1
#: To be reported, a study's mean and highest correlations with the others must be at most these
#: fractions of the others' typical correlation among themselves.
_MAX_RELATIVE_MEAN, _MAX_RELATIVE_BEST = 0.25, 0.75
#: To be reported, a study's mean correlation with the others must also lie this many standard
#: errors below their typical correlation among themselves.
_MIN_STANDARD_ERRORS = 2.5


class Disagrees(Check):
    """Find studies that are uncorrelated with the others, although the others agree."""

    kind = "disagrees"
    title = "A study does not agree with the others"
    needs_matrices = False
    explained_by = ("reversed", "no_signal", "shift")

    @cached_property
    def _are_sound(self) -> BoolArray:
        return self.qc.are_without(*self.explained_by)

    @cached_property
    def _closest(self) -> tuple[IntArray, FloatArray]:
        """Return, as 2 x studies, the two sound studies that agree best with each, and how well."""
        names = [fit.name for fit in self.qc.agreement.fits]
        r = np.where(self._are_sound[:, None], self.qc.agreement.r, np.nan)
        # Two studies that share samples agree for that reason alone, so ignore their correlation.
        for finding in self.qc.findings:
            if finding.kind == "duplicate" and finding.other_study not in ("", finding.study):
                k, m = names.index(finding.study), names.index(finding.other_study)
                r[k, m] = r[m, k] = np.nan
        rows = np.argsort(-r, axis=0, kind="stable")[:2]
        return rows, np.take_along_axis(r, rows, axis=0)

    def of_study(self, fit: QCFit) -> Finding | None:
        require_genes(fit)
        agreement = self.qc.agreement
        k = agreement.row_of(fit)
        others = np.flatnonzero(np.isfinite(agreement.r[k]) & self._are_sound)
        require(len(others) > 1, "it needs two other studies to compare with")
        if agreement.r[k, others].min() > _UNRELATED:
            return None
        rows, r = self._closest
        best = np.where(rows[0] == k, r[1], r[0])[others]
        require(np.isfinite(best).any(), "it needs two other studies to compare with")
        correlations, typical = agreement.r[k, others], np.median(best[np.isfinite(best)])
        if (
            typical < _MIN_AGREEMENT
            or correlations.mean() > min(_MAX_RELATIVE_MEAN * typical, _UNRELATED)
            or correlations.max() > _MAX_RELATIVE_BEST * typical
        ):
            return None
        # This study's low correlation with the others could be chance. Correlated genes make the
        # standard error large in a small study, so estimate it from the residuals, if there are
        # any.
        weights = np.isin(np.arange(len(agreement.r)), others).astype(float)
        error = fit.correlation_error(agreement.consensus(fit, weights))
        if correlations.mean() + _MIN_STANDARD_ERRORS * error > typical:
            return None
        # The other studies' agreement must itself be significant.
        clear = [agreement.fits[m] for m in others if agreement.shares_small_p[m] >= CLEAR_SIGNAL]
        pvalues = (other.correlation_pvalue(agreement.consensus(other, weights)) for other in clear)
        if len(clear) < 2 or all(pvalue > ALPHA for pvalue in pvalues):
            return None
        mean = float(correlations.mean())
        return self.found(
            Message("disagrees", study=fit.name, correlation=mean, typical=float(typical))
        )
