"""Each gene's pattern, with a letter for each study, and the direction that follows from it."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .._types import BoolArray, FloatArray, IntArray
from ..methods.base import CombinedResult, StudyResults
from ..numerics.pvalues import step_up
from ..result.record import USUAL_FDR
from .calling import call_studies, z_for_calls

DIRECTIONS = pd.CategoricalDtype(["up", "down", "mixed"])
#: A gene with a q-value up to this keeps the letter of its strongest study, even without a call.
#: Beyond it, most such letters would be false.
_SIGNIFICANT = 0.1
#: Fewer genes than this teach the model of the calls little. A study then also gets a letter if its
#: own p-value is significant.
_FEWEST_GENES = 50


class Letters(NamedTuple):
    """Two masks of studies x genes."""

    #: The studies in which the gene is called.
    called: BoolArray
    #: The studies that give the gene's direction: those, or the strongest if there is no call.
    leading: BoolArray

    def shown(self, qvalues: FloatArray) -> BoolArray:
        """Mark the studies that get a letter."""
        return np.where(qvalues <= _SIGNIFICANT, self.leading, self.called)


def tested_letters(
    results: StudyResults, selected: BoolArray, tested: BoolArray, has_own_permutations: bool
) -> Letters:
    """Give a letter to each study in which the gene is called."""
    results = _with_every_sign_or_none(results)
    z = z_for_calls(results, has_own_permutations)
    best = _strongest(z, selected, results.wanted_sign)
    strongest = selected & (np.arange(len(z))[:, None] == best)
    calls, called = call_studies(results, z, USUAL_FDR), np.zeros(z.shape, dtype=np.int8)
    called[calls.candidates] = calls.signs
    if tested.sum() < _FEWEST_GENES:
        called = np.where(_are_significant(z, results.wanted_sign), np.sign(z), called)
    called *= tested
    if results.alternative == "concordant":
        # The gene was tested in the direction of its selected studies alone.
        called *= called == np.sign(np.take_along_axis(z, best[None], axis=0))
    is_called = called != 0
    return Letters(is_called, np.where(is_called.any(axis=0), is_called, strongest))


def _strongest(z: FloatArray, selected: BoolArray, wanted_sign: int | None) -> IntArray:
    """Return each gene's strongest study among those `selected`."""
    strength = z * wanted_sign if wanted_sign else np.abs(z)
    strength[np.isnan(strength)] = 0
    strength[~selected] = -np.inf
    return strength.argmax(axis=0)


def _are_significant(z: FloatArray, wanted_sign: int | None) -> BoolArray:
    """Apply Benjamini and Hochberg's method to the z-scores of all genes and studies."""
    pvalues = special.ndtr(-wanted_sign * z) if wanted_sign else 2 * special.ndtr(-np.abs(z))
    ascending = np.sort(pvalues[~np.isnan(pvalues)])
    return pvalues <= ascending.max(where=step_up(ascending) <= USUAL_FDR, initial=-1.0)


def _with_every_sign_or_none(results: StudyResults) -> StudyResults:
    """Let a p-value without an effect be called too. Its letter is then X.

    For the model of the calls, it takes the commoner sign of its gene in the other studies. If a
    whole study has no effects, the model uses no signs.
    """
    signs = results.signs
    if signs is None or not (unsigned := np.isnan(signs) & results.measured).any():
        return results
    if np.isnan(signs).all(axis=1).any():
        return replace(results, signs=None)
    commoner = np.where(np.nansum(signs, axis=0) < 0, -1, 1)
    return replace(results, signs=np.where(unsigned, commoner, signs))


def patterns(measured: BoolArray, shown: BoolArray, signs: FloatArray | None) -> Any:
    """Return each gene's pattern, such as "U.D": up in study 1, no letter in 2, down in 3."""
    up, down = _signed(shown, signs)
    kinds = measured.astype(np.uint8) + shown + up + 2 * down.astype(np.uint8)
    letters = np.array([ord(letter) for letter in "?.XUD"], dtype=np.uint32)
    # Many genes share a pattern, so number the distinct patterns and build each string only once.
    codes = np.zeros(kinds.shape[1], dtype=np.int64)
    for row in kinds:
        codes, distinct = pd.factorize(codes * len(letters) + row)
    examples = np.empty(len(distinct), dtype=np.intp)
    examples[codes] = np.arange(len(codes))
    spelled = np.ascontiguousarray(letters[kinds.T[examples]]).view(f"U{len(measured)}")
    return pd.Index(spelled[:, 0].tolist(), dtype=str).take(codes).array


def directions(
    leading: BoolArray, signs: FloatArray | None, combined: CombinedResult
) -> dict[str, Any]:
    """Return the columns ``direction`` and ``concordant``."""
    any_up, any_down = (studies.any(axis=0) for studies in _signed(leading, signs))
    mixed = any_up & any_down
    if combined.undecided is not None:
        mixed |= combined.undecided & (any_up | any_down)
    unknown = ~(any_up | any_down)
    if signs is not None:  # A leading study that gave no effect may point either way.
        unknown |= (leading & np.isnan(signs)).any(axis=0) & ~mixed
    codes = np.select([unknown, mixed, any_down], [-1, 2, 1], 0)
    return {
        "direction": pd.Categorical.from_codes(codes, dtype=DIRECTIONS),
        "concordant": pd.arrays.BooleanArray(~mixed, unknown),
    }


def _signed(studies: BoolArray, signs: FloatArray | None) -> tuple[BoolArray, BoolArray]:
    if signs is None:
        return np.zeros_like(studies), np.zeros_like(studies)
    return studies & (signs > 0), studies & (signs < 0)
