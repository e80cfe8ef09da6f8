"""The two forms of a study: its values (`Study`), and the tests of its genes (`StudyResult`)."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, Self, TypedDict

import numpy as np
import pandas as pd

from .._types import BoolArray, FloatArray, IntArray, Side
from ..errors import InputError
from .design import Design


class StudyMetadata(TypedDict, total=False):
    """A record of how a study was read and prepared. It becomes a row of `MetaResult.studies`."""

    # The design.
    contrast: str
    reference: str
    group: str
    n_reference: int
    n_group: int
    class_sizes: str
    n_events: int
    n_pairs: int
    n_unpaired: int
    pair_correlation: float
    interaction: str
    interaction_levels: str
    interaction_sizes: str
    characteristics: str
    covariates: str
    n_factors: int
    n_shared_subjects: int
    downweighted: str
    #: Recorded for a test without closed-form p-values, so that a moderated t can stand in for it.
    residual_df: int
    # The samples.
    n_samples: int
    n_samples_given: int
    n_samples_dropped: int
    #: Why samples were left out or merged, such as "3 in other groups; 1 without age".
    left_out: str
    n_unlabelled: int
    n_replicates_merged: int
    #: For sums of single cells: the median number of cells in a sample, by group if there are two.
    median_cells: float
    median_cells_reference: float
    median_cells_group: float
    excluded: str
    # The values.
    scale: str
    two_colour: str
    normalized: str
    n_infinite: int
    n_negative: int
    # The rows and genes.
    n_genes: int
    n_rows: int
    n_without_gene: int
    n_several_genes: int
    n_merged: int
    n_filtered: int
    n_constant: int
    n_too_few_values: int
    # The rows and genes of a result table.
    n_rows_without_pvalue: int
    n_rows_without_gene: int
    n_rows_merged: int
    n_zero_pvalues: int
    flipped: str
    #: The method by which the study's gene sets were tested.
    set_test: str
    #: Notes from reading the file and from `map_genes`. Their keys vary with the input.
    notes: dict[str, Any]


def metadata_row(metadata: StudyMetadata) -> dict[str, Any]:
    """Flatten the metadata into one row. Keys of "notes" become columns, unless already taken."""
    row: dict[str, Any] = dict(metadata)
    notes = row.pop("notes", {})
    return row | {name: note for name, note in notes.items() if name not in row}


@dataclass(frozen=True)
class Study:
    """A study's log2 values and its design, ready to be tested."""

    name: str
    #: Samples x measured genes: C-ordered, log2, NaN where missing. It is never written to.
    values: FloatArray
    design: Design
    #: The samples' names. They are sorted, so that the result does not depend on the input's order.
    samples: pd.Index
    #: Each sample's position in the user's original order, counted among the samples that are used.
    sample_positions: IntArray
    #: For each column of `values`, the position of its gene among the genes of all studies.
    gene_positions: IntArray
    #: Normalized library sizes, when `values` are log-CPM made from counts.
    library_sizes: FloatArray | None = None
    metadata: StudyMetadata = field(default_factory=StudyMetadata)
    #: The positions of the genes that were measured, but are expressed too weakly to be in
    #: `values`.
    too_low: IntArray | None = None
    #: For sums of single cells: the number of cells in each sample.
    n_cells: FloatArray | None = None

    @property
    def true_labeling(self) -> IntArray:
        """Return the identity permutation, which keeps the true labels, as an array of one row."""
        return np.arange(len(self.values))[np.newaxis]

    def on_all_genes(self, values: FloatArray, n_genes: int) -> FloatArray:
        """Expand the last axis from this study's genes to those of all studies, adding NaN."""
        placed = np.full((*values.shape[:-1], n_genes), np.nan)
        placed[..., self.gene_positions] = values
        return placed


class PermutableTest(Protocol):
    """A test that can be repeated under permuted labels. `scoring.base.Scorer` is one."""

    study: Study
    typical_size: float

    def score(self, labelings: IntArray) -> FloatArray:
        """Return each gene's statistic under each labeling, or permutation of the labels."""


@dataclass(frozen=True)
class StudyResult:
    """One study's test of each of its genes, whether we ran the test or read it from a table.

    Arrays have a value for each of `gene_positions`, and NaN where the test is undefined.
    """

    name: str
    #: The place of each of the study's genes among those of all studies.
    gene_positions: IntArray
    #: The test statistic. It is None for a result table, which gives p-values instead.
    statistic: FloatArray | None = None
    effect: FloatArray | None = None
    #: The standard error of the effect.
    error: FloatArray | None = None
    #: The natural logarithm of the p-values, for one or more alternatives ("two-sided", "greater"
    #: or "less"). It is None if only permutations can give p-values. A test without a direction,
    #: such as the F test, stores its upper tail under "two-sided".
    log_p: Mapping[Side, FloatArray] | None = None
    #: The degrees of freedom of each standard error, where they are known.
    df: FloatArray | None = None
    #: Whether the sign of the statistic (or of the effect, in a table) means up or down.
    directional: bool = True
    #: What the effect measures, such as "log2 fold change", or "" if that is unknown.
    unit: str = ""
    #: The name of the test, or "" for a result table.
    test: str = ""
    n_samples: float | None = None
    metadata: StudyMetadata = field(default_factory=StudyMetadata)
    #: Recomputes the statistics under permuted labels. It is None for a result table.
    scorer: PermutableTest | None = None
    #: As `Study.too_low`. These genes have no test here, but count towards `min_studies`.
    too_low: IntArray | None = None

    @property
    def measured(self) -> BoolArray:
        values = self.statistic if self.statistic is not None else self._given_log_p()
        return ~np.isnan(values)

    @property
    def signs(self) -> FloatArray | None:
        """Return 1, -1 or 0 for each gene, or None if the study gives no direction."""
        signed = self.effect if self.statistic is None else self.statistic
        return np.sign(signed) if self.directional and signed is not None else None

    def log_pvalues(self, side: Side, genes: pd.Index) -> FloatArray | None:
        """Return ln p for this alternative, or None if the test needs permutations for p-values.

        If only two-sided p-values are stored, one-sided ones are derived with each gene's sign.
        Two-sided ones are likewise derived from one-sided ones. `genes` lists the genes of all
        studies, and is used only in error messages.
        """
        if side != "two-sided" and not self.directional:
            key = "no_direction.of_test" if self.test else "no_direction.of_table"
            raise InputError(key, study=self.name, test=self.test)
        if self.log_p is None or side in self.log_p:
            return None if self.log_p is None else self.log_p[side]
        two_sided = self._given_log_p()
        if "two-sided" not in self.log_p:
            two_sided = np.log(2) + np.minimum(two_sided, _complement(two_sided))
        if side == "two-sided":
            return two_sided
        signs = self.signs
        assert signs is not None
        if (unsigned := np.isnan(signs) & ~np.isnan(two_sided)).any():
            lacking = genes[self.gene_positions[unsigned]]
            raise InputError("no_direction.of_genes", study=self.name, genes=lacking)
        half = two_sided - np.log(2)
        return np.where(signs > 0 if side == "greater" else signs < 0, half, _complement(half))

    def _given_log_p(self) -> FloatArray:
        assert self.log_p is not None
        return self.log_p.get("two-sided", next(iter(self.log_p.values())))


def _complement(log_p: FloatArray) -> FloatArray:
    """Return ln(1 - p), kept finite even where p has been rounded to 1."""
    return np.log1p(-np.minimum(np.exp(log_p), np.nextafter(1, 0)))


class Sheet(NamedTuple):
    """A study's whole sample table, and the row of it that each of `Study.samples` came from."""

    table: pd.DataFrame
    rows: IntArray


@dataclass(frozen=True)
class StudySet:
    """The studies of one analysis, with their genes matched."""

    #: The union of all studies' genes, in order of first appearance. It includes genes that were
    #: filtered out and never tested.
    genes: pd.Index
    #: The studies given as expression values, sorted by name so that the input's order does not
    #: matter.
    studies: tuple[Study, ...]
    #: The names of all studies and tables in the caller's order, which is how results list them.
    given_order: tuple[str, ...]
    #: The genes' symbols and descriptions, where the studies have any.
    labels: dict[str, np.ndarray] = field(default_factory=dict)
    #: Each study's sample table. Only the quality checks read it.
    sheets: Mapping[str, Sheet] = field(default_factory=dict)
    #: The studies given as result tables, also sorted by name.
    tables: tuple[StudyResult, ...] = ()

    def without(self, names: Collection[str]) -> Self:
        """Leave these studies out. The genes stay as they are."""
        return replace(
            self,
            studies=tuple(study for study in self.studies if study.name not in names),
            given_order=tuple(name for name in self.given_order if name not in names),
            tables=tuple(table for table in self.tables if table.name not in names),
        )
