"""Find the subjects that studies share, and the resulting correlation between their tests."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from .._types import FloatArray, IntArray
from ..errors import warn
from ..numerics.components import MAD_TO_SD
from .source import Source, read_labels
from .study import Study

#: The correlation of shared subjects' residuals between two studies is averaged over at most this
#: many genes, which is enough to estimate it to within about 0.01.
_MOST_GENES = 5000
#: Two measurements of a subject are copies if their residuals correlate this well.
_COPIES = 0.7
#: Two samples may be of one subject if their whitened residuals correlate this well, or this many
#: standard deviations better than the other pairs of samples do.
_RESEMBLING, _RESEMBLING_DEVIATIONS = 0.25, 7


def with_subjects(study: Study, source: Source, key: Any, samples: IntArray) -> Study:
    """Add each sample's subject to the study's design.

    `samples` gives the row of the sample table for each of the study's samples.
    """
    labels = read_labels(source.column("subject_key", key))
    subjects = np.array([*labels.keys, ""], dtype=object)[labels.codes[samples]]
    if (unnamed := subjects == "").any():
        warn(
            "samples_without_subject", study=study.name, column=key, samples=study.samples[unnamed]
        )
    study = replace(study, design=replace(study.design, subjects=subjects))
    repeats = (
        _matching_keys(study, by_response=study.design.pairs is not None).duplicated() & ~unnamed
    )
    if repeats.any():
        raise source.error("repeated_subjects", subjects=np.unique(subjects[repeats]), column=key)
    return study


def note_shared_subjects(studies: Sequence[Study]) -> None:
    """Add to each study's metadata how many of its subjects are in another study."""
    n_studies = Counter(subject for study in studies for subject in subjects_of(study))
    for study in studies:
        study.metadata["n_shared_subjects"] = sum(
            n_studies[name] > 1 for name in subjects_of(study)
        )
    if not share_subjects(studies):
        warn("no_shared_subjects")


def subjects_of(study: Study) -> set[str]:
    return set() if study.design.subjects is None else set(study.design.subjects) - {""}


def share_subjects(studies: Sequence[Study]) -> bool:
    """Return whether any subject is in more than one study."""
    named = [subjects_of(study) for study in studies]
    return len(set().union(*named)) < sum(map(len, named))


def count_subjects(studies: Sequence[Study]) -> int:
    """Count the distinct subjects. A sample without a named subject counts as one."""
    named = set().union(*map(subjects_of, studies))
    subjects = (study.design.subjects for study in studies)
    return len(named) + sum(
        len(study.samples) if names is None else int((names == "").sum())
        for study, names in zip(studies, subjects, strict=True)
    )


def subject_correlation(studies: Sequence[Study]) -> FloatArray:
    """Return the studies x studies correlation of z-scores for a typical unchanged gene.

    A gene's z-score is a linear contrast of its values. Two studies' correlation is the dot product
    of their contrast weights over the shared subjects, times the correlation of a subject's
    residuals between the studies. If both studies hold the same values for the shared subjects,
    this is the formula of Lin and Sullivan (2009).
    """
    correlation = np.eye(len(studies))
    for k, m in _sharing_pairs(studies):
        correlation[k, m] = correlation[m, k] = _correlations(studies[k], studies[m])[0]
    return correlation


def _sharing_pairs(studies: Sequence[Study]) -> list[tuple[int, int]]:
    named = [(k, subjects) for k, study in enumerate(studies) if (subjects := subjects_of(study))]
    return [(k, m) for (k, first), (m, second) in combinations(named, 2) if first & second]


def share_only_copies(studies: Sequence[Study]) -> bool:
    """Return whether the shared subjects have nearly the same values in all their studies.

    The studies' correlation is then much the same in every gene. Between two tissues of the same
    subjects, it is near 1 in some genes and 0 in others.
    """
    pairs = _sharing_pairs(studies)
    return all(_correlations(studies[k], studies[m])[1] >= _COPIES for k, m in pairs)


def most_correlation(first: Study, second: Study) -> float:
    """Return how far two studies' z-scores would correlate if all look-alike samples were copies.

    The residuals are whitened first, so that a strong factor which both studies have, such as a
    subtype, does not make unrelated samples alike.
    """
    columns = _shared_columns(first, second)
    if not len(columns[0]):
        return 0.0
    weights, whitened = [], []
    for study, genes in zip((first, second), columns, strict=True):
        contrast, _, residuals = _fit(study, np.arange(len(study.samples)), genes)
        residuals -= residuals.mean(axis=1, keepdims=True)
        samples, strengths, axes = np.linalg.svd(residuals, full_matrices=False)
        kept = strengths > 1e-6 * strengths[0]
        weights.append(np.linalg.norm(contrast, axis=1))
        whitened.append(samples[:, kept] @ axes[kept])
    r = whitened[0] @ whitened[1].T
    high = min(_RESEMBLING, _RESEMBLING_DEVIATIONS * MAD_TO_SD * np.median(np.abs(r)))
    # Over few genes, correlations are high by chance. The second limit is five standard errors.
    alike = r > max(high, 5 / np.sqrt(len(columns[0])))
    return min(float(weights[0] @ alike @ weights[1]), 1.0)


def _shared_columns(first: Study, second: Study) -> list[IntArray]:
    """Return each study's columns of the genes that both have, thinned to `_MOST_GENES`."""
    _, *columns = np.intersect1d(first.gene_positions, second.gene_positions, return_indices=True)
    return [genes[:: 1 + len(genes) // _MOST_GENES] for genes in columns]


def _correlations(*pair: Study) -> tuple[float, float]:
    """Return the correlation of two studies' z-scores, and that of a shared subject's residuals."""
    by_response = any(study.design.pairs is not None for study in pair)
    keys = [_matching_keys(study, by_response).to_frame().reset_index(drop=True) for study in pair]
    matches = pd.merge(*(table.reset_index() for table in keys), on=["subject", "response"])
    matches = matches[matches["subject"] != ""]
    columns = _shared_columns(*pair)
    if not len(columns[0]) or not len(matches):
        return 0.0, 0.0
    (
        (contrast, residual_maker, residuals),
        (other_contrast, other_residual_maker, other_residuals),
    ) = (
        _fit(study, matches[rows].to_numpy(), genes)
        for study, rows, genes in zip(pair, ("index_x", "index_y"), columns, strict=True)
    )
    overlap = contrast.T @ other_contrast
    # An F test of several classes has several contrasts and no sign, so use their RMS correlation.
    size = overlap.item() if overlap.size == 1 else np.sqrt((overlap**2).sum() / min(overlap.shape))
    expected = (residual_maker * other_residual_maker).sum()
    products = (residuals * other_residuals).sum(axis=0).mean()
    of_residuals = products / expected if expected > 1e-6 else 1.0
    return float(np.clip(size * of_residuals, -1, 1)), float(of_residuals)


def _fit(study: Study, rows: IntArray, genes: IntArray) -> tuple[FloatArray, ...]:
    """Fit the study's model to these genes, and return three arrays for the samples in `rows`.

    The arrays are the samples' weights in the tested contrast (of norm 1 over the study), their
    block of I - H, where H is the hat matrix, and their standardized residuals.
    """
    design = study.design
    noise = np.ones((len(study.samples), 1)) if design.noise is None else design.noise[:, None]
    columns = np.hstack([design.basis.nuisance, design.basis.contrasts]) / noise
    basis, triangle = np.linalg.qr(columns)
    contrast = (basis * np.sign(triangle.diagonal()))[:, -design.basis.n_tested :]
    values = study.values[:, genes]
    centred = np.where(np.isnan(values), 0.0, values - np.nanmean(values, axis=0))
    residuals = centred / noise - basis @ (basis.T @ (centred / noise))
    spread = np.sqrt((residuals**2).sum(axis=0) / max(design.basis.df, 1))
    return (
        contrast[rows],
        (rows[:, None] == rows) - basis[rows] @ basis[rows].T,
        residuals[rows] / np.maximum(spread, 1e-12),
    )


def _matching_keys(study: Study, by_response: bool) -> pd.MultiIndex:
    """Identify each sample across studies by its subject and, if `by_response`, its group.

    The group is needed in a paired design, where a subject has a sample in each group.
    """
    design = study.design
    parts = [design.subjects, design.response * by_response]
    return pd.MultiIndex.from_arrays(parts, names=["subject", "response"])
