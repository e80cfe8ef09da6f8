"""Call the studies in which each gene changes. The calls give a result's pattern its letters."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from .._types import BoolArray, FloatArray, IntArray
from ..errors import warn
from ..methods.base import StudyResults
from ..numerics.motifs import state_probabilities
from ..numerics.pvalues import expected_fdr
from ..scoring.moderated import moderated_z

#: Two studies count as independent if their unchanged genes' z-scores correlate no more than this.
#: An estimate from a few thousand genes can be this far from a true correlation of 0.
_NEGLIGIBLE_CORRELATION = 0.1
#: A call needs this probability of being right, however low the FDR of the whole list is.
_LEAST_PROBABILITY = 0.5
#: A call against the gene's strongest study needs this, because it makes the gene "mixed".
_LEAST_TO_OPPOSE = 0.9
#: A call also needs a p-value this small in the study itself, in the call's direction. Otherwise,
#: where most changed genes change everywhere, a gene would be called even in a study that it skips.
_OWN_EVIDENCE = 0.1


class Calls(NamedTuple):
    #: Studies x genes: the chance that a call would be wrong, or NaN where there is no test.
    errors: FloatArray
    #: The places in `errors` of the few probable changes, which the next two arrays describe.
    candidates: tuple[IntArray, ...]
    #: 1 for up (or for a change without a direction), -1 for down, and 0 for no call.
    signs: FloatArray
    qvalues: FloatArray

    def as_matrices(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the signs, probabilities and q-values as studies x genes."""
        signs, qvalues = (np.where(np.isnan(self.errors), np.nan, rest) for rest in (0.0, 1.0))
        signs[self.candidates], qvalues[self.candidates] = self.signs, self.qvalues
        return signs, 1 - self.errors, qvalues


def call_studies(results: StudyResults, z: FloatArray, fdr: float) -> Calls:
    """Call the changes among the `z` scores of `results`, which are signed if `results` are."""
    signed, is_missing = results.signs is not None, np.isnan(z)
    errors, rises = np.empty(z.shape), np.empty(z.shape, dtype=bool)
    for studies in _independent_sets(results):
        down, none, up = state_probabilities(z[studies], signed).swapaxes(0, 1)
        is_up = up >= down if results.wanted_sign is None else results.wanted_sign > 0
        rises[studies] = is_up | (not signed)
        # A call's error probability is P(unchanged) + P(opposite direction). Computing it as 1 -
        # P(called direction) would lose all precision when the error is tiny.
        with np.errstate(invalid="ignore"):
            errors[studies] = np.minimum(
                (none + np.where(is_up, down, up) * signed) / (down + none + up), 1
            )
    errors[is_missing] = np.nan

    # The rest concerns only the few entries that are probably changes.
    entries = np.nonzero(errors <= 1 - _LEAST_PROBABILITY)
    signs = np.where(rises[entries], 1.0, -1.0)
    is_candidate = signs * z[entries] >= -special.ndtri(
        _OWN_EVIDENCE if signed else _OWN_EVIDENCE / 2
    )
    if signed:
        strongest = np.sign(np.fmax.reduce(z) + np.fmin.reduce(z))[entries[1]]
        is_candidate &= (signs * strongest >= 0) | (errors[entries] <= 1 - _LEAST_TO_OPPOSE)
    entries, signs = tuple(axis[is_candidate] for axis in entries), signs[is_candidate]
    qvalues = expected_fdr(errors[entries])
    return Calls(errors, entries, np.where(qvalues <= fdr, signs, 0.0), qvalues)


def z_for_calls(results: StudyResults, has_own_permutations: bool) -> FloatArray:
    """Return the z-scores as studies x genes.

    The penalized t misses changes in genes that vary little. For a study tested with it, the
    z-scores are those of the moderated t, computed from its effects and errors. That is not done if
    the user supplied the permutations, which may respect a design that the errors ignore.
    """
    z = results.z_scores()
    if results.effects is not None and results.errors is not None and not has_own_permutations:
        for k, result in enumerate(results.by_study):
            if (df := result.metadata.get("residual_df", 0)) > 0:
                z[k] = moderated_z(results.effects[k], results.errors[k], df)
    return z


def with_signs_or_without(results: StudyResults) -> StudyResults:
    """Return the studies' tests so that either all p-values have a sign, or none has."""
    if results.signs is None:
        return results
    unsigned = np.isnan(results.signs) & results.measured
    if (lacks_effects := np.isnan(results.signs).all(axis=1) & unsigned.any(axis=1)).any():
        studies = np.array(results.names)[lacks_effects].tolist()
        warn("directions_ignored.studies_without_effects", studies=studies)
        return replace(results, signs=None)
    if not unsigned.any():
        return results
    genes = results.genes[unsigned.any(axis=0)]
    warn("unsigned_pvalues_left_out", n_pvalues=int(unsigned.sum()), genes=genes)
    side = results.shown_side
    log_p = np.where(unsigned, np.nan, results.log_p(side))
    by_study = (
        replace(study, log_p={side: row[study.gene_positions]})
        for study, row in zip(results.by_study, log_p, strict=True)
    )
    return results.with_rows(by_study, results.genes)


def dependent_pairs(results: StudyResults) -> BoolArray:
    """Return a studies x studies mask of the pairs whose unchanged genes correlate."""
    independent = np.eye(len(results.names))
    correlation = independent if results.correlation is None else results.correlation
    return np.abs(correlation - independent) > _NEGLIGIBLE_CORRELATION


def _independent_sets(results: StudyResults) -> list[list[int]]:
    """Divide the studies, in the order of their names, into sets with no dependent pair."""
    dependent = dependent_pairs(results)
    sets: list[list[int]] = []
    for study in np.argsort(results.names):
        compatible = next(
            (members for members in sets if not dependent[study, members].any()), None
        )
        if compatible is None:
            sets.append([study])
        else:
            compatible.append(study)
    return sets
