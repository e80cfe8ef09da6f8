"""The ordinary and the penalized t."""

import numpy as np
from scipy import special

from .._types import FloatArray, IntArray
from .base import Observed, Scorer


class StudentT(Scorer):
    title = "t"

    def _fit(self, labelings: IntArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        x = self.study.values - np.nanmean(self.study.values, axis=0)
        present = np.isfinite(x)
        x = np.nan_to_num(x)
        case = self.study.design.response[labelings]
        n, n1 = present.sum(axis=0), case @ present
        n1 = np.where((n1 < 2) | (n - n1 < 2), np.nan, n1)
        factor = 1 / n1 + 1 / (n - n1)
        effect = case @ x * factor
        total = (x * x).sum(axis=0)
        within = np.maximum(total - effect**2 / factor, 1e-12 * total)
        return effect, np.sqrt(within / (n - 2) * factor), n - 2.0

    def score(self, labelings: IntArray) -> FloatArray:
        effect, error, _ = self._fit(labelings)
        return effect / error

    def observe(self) -> Observed:
        (effect,), (error,), df = self._fit(np.arange(len(self.study.values))[None])
        t = effect / error
        return Observed(
            t,
            effect,
            error,
            {
                "two-sided": np.log(2 * special.stdtr(df, -abs(t))),
                "greater": np.log(special.stdtr(df, -t)),
                "less": np.log(special.stdtr(df, t)),
            },
        )


class PenalizedT(StudentT):
    title = "penalized t"
    has_closed_form = False

    def score(self, labelings: IntArray) -> FloatArray:
        effect, error, _ = self._fit(labelings)
        return effect / (error + np.nanmedian(error, axis=1, keepdims=True))

    def observe(self) -> Observed:
        identity = np.arange(len(self.study.values))[None]
        effect, error, _ = self._fit(identity)
        return Observed(self.score(identity)[0], effect[0], error[0])
