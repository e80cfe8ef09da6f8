"""Checks that compare a study with the others: reversed, without signal, or in disagreement."""

from collections.abc import Iterator

import numpy as np

from .._types import FloatArray
from .._wording import listing
from .base import LEVEL, Check, Finding, require, require_genes
from .qc_fit import CLEAR_SIGNAL, MatrixQCFit, QCFit

# A study whose genes rise where the others' fall.

#: Unrelated real studies correlate up to about this, either way.
_OPPOSED = -0.1


class Reversed(Check):
    kind = "reversed"
    title = "A study's contrast runs the other way"
    needs_matrices = False

    def run(self) -> Iterator[Finding]:
        agreement = self.qc.agreement
        require(agreement.signed, "the statistics have no direction")
        require(np.isfinite(agreement.r).any(), "the studies share too few genes")
        signs = np.ones(len(agreement.r))
        # Turn the most opposed study, and look again: it made the others look opposed too.
        while (most := self._most_opposed(signs)) is not None:
            signs[most] = -1
        for k in np.flatnonzero(signs < 0):
            opposed = np.flatnonzero((signs > 0) & (agreement.r[k] < _OPPOSED))
            if len(opposed):
                yield self._finding(int(k), list(opposed), len(opposed) <= int((signs < 0).sum()))

    def _most_opposed(self, signs: FloatArray) -> int | None:
        agreement = self.qc.agreement
        means = agreement.with_others(signs)
        for k in np.lexsort((-np.arange(len(means)), means.round(9))):  # Of two, the later.
            sketch = agreement.sketches[k]
            if signs[k] < 0 or not means[k] < _OPPOSED or 2 * ((signs < 0).sum() + 1) > len(signs):
                continue
            if self.qc.has(sketch.name, "shift"):
                continue
            if sketch.correlation_pvalue(-agreement.consensus(sketch, signs)) < LEVEL:
                return int(k)
        return None

    def _finding(self, k: int, opposed: list[int], undecided: bool) -> Finding:
        agreement = self.qc.agreement
        sketch, others = agreement.sketches[k], [agreement.sketches[m].name for m in opposed]
        if not isinstance(sketch, MatrixQCFit):
            remedy = (
                f'If its table compares the groups the other way round, pass flip="{sketch.name}".'
            )
        elif sketch.design.levels:
            remedy = (
                "If its labels are swapped, correct them, or give reference= for each study, with "
                f"{sketch.design.levels[1]!r} for this one."
            )
        else:
            remedy = "Check that its groupby= column, and any event=, are coded like the others'."
        return self.found(
            sketch.name,
            f"Study {sketch.name!r} runs against {listing(others, 5)}: its genes tend to rise "
            f"where theirs fall (correlation {agreement.r[k, opposed].mean():.2f}, beyond chance). "
            + "The data cannot tell which side is right, so look at a gene that you know. "
            * undecided
            + remedy,
            other=others[0] if undecided else "",
        )


# A study with flat p-values beside others that find much.

#: In fewer, chance gives the shares of a clear signal.
_FEWEST_GENES = 200
#: The share of p-values up to 0.05 that chance gives.
_FLAT = 0.05
#: The others must reach this. Five tumours against five normals give about 0.16.
_SIGNAL = 0.125
#: A study agrees with the others below this p-value.
_AGREES = 0.01
#: Such a study's small p-values prove nothing.
_INFLATING = ("shift", "hidden_factor", "replicates", "confounded", "unequal_variance")


class NoSignal(Check):
    kind = "no_signal"
    title = "A study shows no difference at all"
    needs_matrices = False
    explained_by = ("reversed",)

    def of_study(self, sketch: QCFit) -> Finding | None:
        require(len(sketch.z) >= _FEWEST_GENES, f"it needs {_FEWEST_GENES} genes")
        agreement = self.qc.agreement
        shares = [
            other.share_small
            for other, r in zip(
                agreement.sketches, agreement.r[agreement.place(sketch)], strict=True
            )
            if np.isfinite(r) and not self.qc.has(other.name, *_INFLATING)
        ]
        require(shares, "no other study can be compared with it")
        error = np.sqrt(_FLAT * (1 - _FLAT) / len(sketch.z))
        if sketch.share_small > _FLAT + 3 * error or (typical := np.median(shares)) < _SIGNAL:
            return None
        # A small study may find little alone, and still lean the others' way.
        if sketch.correlation_pvalue(agreement.consensus(sketch)) < _AGREES:
            return None
        return self.found(
            sketch.name,
            f"Study {sketch.name!r} shows no signal: {sketch.share_small:.0%} of its genes have "
            f"p <= 0.05, as chance would give, against {typical:.0%} in the others. It may be too "
            "small, or its labels may not belong to its samples: check groupby= and its sample "
            "table. Where a pattern selects this study, that is likely to be chance.",
        )


# A study that has nothing in common with others that agree.

#: The others agree if they typically reach this with their best partner, as prostate studies do.
_AGREEING = 0.12
#: A study disagrees below this share of the others' agreement, and below this correlation.
_SHARE, _UNRELATED = 0.25, 0.1
#: It falls short of that agreement by this many standard errors.
_ERRORS = 2.5


class Disagrees(Check):
    kind = "disagrees"
    title = "A study does not agree with the others"
    needs_matrices = False
    explained_by = ("reversed", "no_signal", "shift")

    def of_study(self, sketch: QCFit) -> Finding | None:
        require_genes(sketch)
        qc, agreement = self.qc, self.qc.agreement
        k = agreement.place(sketch)
        others = [
            m
            for m, other in enumerate(agreement.sketches)
            if np.isfinite(agreement.r[k, m]) and not qc.has(other.name, *self.explained_by)
        ]
        if len(others) > 1 and agreement.r[k, others].min() > _UNRELATED:
            return None
        among = agreement.r[np.ix_(others, others)]
        for one in qc.findings:  # Two copies of a study agree for no good reason.
            if one.kind == "duplicate" and one.other_study not in ("", one.study):
                both = [agreement.sketches[m].name in (one.study, one.other_study) for m in others]
                among[np.ix_(both, both)] = np.nan
        require(np.isfinite(among).any(), "it needs two other studies to compare with")
        best = np.fmax.reduce(among)
        own, typical = agreement.r[k, others], np.median(best[np.isfinite(best)])
        if (
            typical < _AGREEING
            or own.mean() > min(_SHARE * typical, _UNRELATED)
            or own.max() > 0.75 * typical
        ):
            return None
        # Correlated genes make studies agree by chance, and a small study's agreement swing.
        weights = np.isin(np.arange(len(agreement.r)), others).astype(float)
        if (
            own.mean() + _ERRORS * sketch.correlation_error(agreement.consensus(sketch, weights))
            > typical
        ):
            return None
        clear = [agreement.sketches[m] for m in others]
        clear = [one for one in clear if one.share_small >= CLEAR_SIGNAL]
        chances = [one.correlation_pvalue(agreement.consensus(one, weights)) for one in clear]
        if len(clear) < 2 or min(chances) > LEVEL:
            return None
        return self.found(
            sketch.name,
            f"Study {sketch.name!r} does not agree with the others: its statistics correlate "
            f"{own.mean():z.2f} with theirs, which reach {typical:.2f} among themselves. Another "
            "tissue or kind of patient would explain that, and so would mixed-up labels or genes. "
            "Check its source, and see with leave_one_out which genes rest on it. Do not drop a "
            "study for disagreeing alone.",
        )
