"""Subjects that are in several studies, and the correlation that they give the studies' tests."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from .._types import FloatArray, IntArray
from .._wording import listing
from ..errors import warn
from .source import Source, read_labels
from .study import Study

#: Genes enough to fix a mean correlation to about 0.01.
_MOST_GENES = 5000


def with_subjects(study: Study, source: Source, key: Any, samples: IntArray) -> Study:
    """Name each sample's subject. `samples` are the study's rows of the sample table."""
    labels = read_labels(source.column("subject_key", key))
    subjects = np.array([*labels.keys, ""], dtype=object)[labels.codes[samples]]
    if (unnamed := subjects == "").any():
        warn(
            f"Study {study.name!r} has samples with no {key!r}, which count as being in no other "
            f"study: {listing(study.samples[unnamed], 5)}."
        )
    study = replace(study, design=replace(study.design, subjects=subjects))
    repeats = _units(study, by_response=study.design.pairs is not None).duplicated() & ~unnamed
    if repeats.any():
        raise source.error(
            f"has several samples of the subjects {listing(np.unique(subjects[repeats]), 5)} in "
            f"{key!r} (subject_key=). Merge each subject's samples first, or if they are one of "
            "each group, name the column in pair_by= too."
        )
    return study


def note_shared_subjects(studies: Sequence[Study]) -> None:
    """Add to each study's metadata how many of its subjects are in another study."""
    for study in studies:
        others = set().union(*(subjects_of(other) for other in studies if other is not study))
        study.metadata["n_shared_subjects"] = len(subjects_of(study) & others)
    if not share_subjects(studies):
        warn(
            "subject_key= finds no subject in two studies, so they count as independent. Check "
            "that the studies spell their subjects alike."
        )


def subjects_of(study: Study) -> set[str]:
    return set() if study.design.subjects is None else set(study.design.subjects) - {""}


def share_subjects(studies: Sequence[Study]) -> bool:
    named = [subjects_of(study) for study in studies]
    return len(set().union(*named)) < sum(map(len, named))


def subject_correlation(studies: Sequence[Study]) -> FloatArray:
    """Studies x studies, of a typical unchanged gene's z-scores.

    It is the overlap of two studies' contrasts, times the correlation of a shared subject's
    residuals. For the same values in both, that is the formula of Lin and Sullivan (2009).
    """
    correlation = np.eye(len(studies))
    for (k, first), (m, second) in combinations(enumerate(studies), 2):
        if subjects_of(first) & subjects_of(second):
            correlation[k, m] = correlation[m, k] = _of_pair(first, second)
    return correlation


def _of_pair(*pair: Study) -> float:
    by_response = any(study.design.pairs is not None for study in pair)
    units = [_units(study, by_response).to_frame().reset_index(drop=True) for study in pair]
    matches = pd.merge(*(one.reset_index() for one in units), on=["subject", "response"])
    matches = matches[matches["subject"] != ""]
    first, second = (study.gene_positions for study in pair)
    _, *columns = np.intersect1d(first, second, return_indices=True)
    if not len(columns[0]) or not len(matches):
        return 0.0
    step = 1 + len(columns[0]) // _MOST_GENES
    (contrast, maker, residuals), (other_contrast, other_maker, other_residuals) = (
        _fit(study, matches[rows].to_numpy(), genes[::step])
        for study, rows, genes in zip(pair, ("index_x", "index_y"), columns, strict=True)
    )
    overlap = contrast.T @ other_contrast
    # A test of several classes has no sign, and only the square of its correlation counts.
    size = overlap.item() if overlap.size == 1 else np.sqrt((overlap**2).sum() / min(overlap.shape))
    expected = (maker * other_maker).sum()
    products = (residuals * other_residuals).sum(axis=0).mean()
    return float(np.clip(size * (products / expected if expected > 1e-6 else 1.0), -1, 1))


def _fit(study: Study, rows: IntArray, genes: IntArray) -> tuple[FloatArray, ...]:
    """For these samples: the unit contrast, the residual maker, and standardized residuals."""
    contrast = study.design.basis.contrasts
    basis = np.hstack([study.design.basis.nuisance, contrast])
    maker = np.eye(len(basis)) - basis @ basis.T
    values = study.values[:, genes]
    present = ~np.isnan(values)
    residuals = maker @ np.where(present, values - np.nanmean(values, axis=0), 0.0)
    spread = np.sqrt((residuals**2).sum(axis=0) / max(np.trace(maker), 1))
    return contrast[rows], maker[np.ix_(rows, rows)], residuals[rows] / np.maximum(spread, 1e-12)


def _units(study: Study, by_response: bool) -> pd.MultiIndex:
    """What matches a sample in another study: its subject, and within pairs its group too."""
    design = study.design
    parts = [design.subjects, design.response * by_response]
    return pd.MultiIndex.from_arrays(parts, names=["subject", "response"])
