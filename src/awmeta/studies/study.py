"""A study as the statistics see it: log2 values and a design, in a canonical order."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._types import BoolArray, FloatArray, IntArray

DesignKind = Literal["two_groups", "classes", "trait", "survival"]


@dataclass(frozen=True)
class Design:
    """What is known about each sample. A labeling ``row`` gives sample i the entries ``row[i]``."""

    kind: DesignKind
    #: 0 for the reference and 1 for the group; a class's place in `levels`; a trait; or a time.
    response: FloatArray
    levels: tuple[str, ...] = ()
    event: BoolArray | None = None
    #: Pair or donor, numbered from 0. Labelings move samples only within one.
    pairs: IntArray | None = None
    #: Samples x columns, categories as indicators, without the intercept or the pairs.
    covariates: FloatArray | None = None
    #: How many of the last `covariates` are hidden factors, fitted to the values.
    n_factors: int = 0
    #: Each sample's subject, by a name that holds across studies; "" where it has none.
    subjects: np.ndarray | None = None

    @property
    def given_covariates(self) -> FloatArray | None:
        if self.covariates is None or not self.n_factors:
            return self.covariates
        return self.covariates[:, : -self.n_factors]

    @property
    def adjusted_by(self) -> str:
        """The argument that `covariates` come from, for messages."""
        return "n_factors=" if self.n_factors else "covariates="


@dataclass(frozen=True)
class Study:
    name: str
    #: Samples x measured genes: C-ordered, log2, NaN where missing. Never written to.
    values: FloatArray
    design: Design
    #: Sorted by name, so that the result does not depend on the caller's order.
    samples: pd.Index
    #: The place of each sample among the used samples, in the caller's order.
    sample_positions: IntArray
    #: The place of each column of `values` in `StudySet.genes`.
    gene_positions: IntArray
    #: Normalized library sizes, when `values` are log-CPM made from counts.
    library_sizes: FloatArray | None = None
    #: This study's row of `MetaResult.studies`: plain strings and numbers.
    metadata: dict[str, Any] = field(default_factory=dict)

    @property
    def true_labeling(self) -> IntArray:
        """A block of one labeling, which leaves every sample its own design."""
        return np.arange(len(self.values))[np.newaxis]

    def on_all_genes(self, values: FloatArray, n_genes: int) -> FloatArray:
        """Move the last axis from the study's own genes to those of all studies."""
        placed = np.full((*values.shape[:-1], n_genes), np.nan)
        placed[..., self.gene_positions] = values
        return placed


@dataclass(frozen=True)
class StudySet:
    #: Every gene of any study, measured or not, in order of first appearance.
    genes: pd.Index
    #: Sorted by name, so that the result does not depend on the caller's order.
    studies: tuple[Study, ...]
    #: The names in the caller's order, which results show.
    given_order: tuple[str, ...]
    #: The genes' symbols and descriptions, where the studies have any.
    labels: dict[str, np.ndarray] = field(default_factory=dict)
    #: Each study's sample table, in the order of its `samples`. Only the checks read it.
    sheets: Mapping[str, pd.DataFrame] = field(default_factory=dict)
