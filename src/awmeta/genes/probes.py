"""From the rows of a study (probes, transcripts) to genes, with their symbols and descriptions."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._types import FloatArray, IntArray
from .._wording import level_name
from ..io.headings import LABELS, label_columns, names_nothing
from ..io.table import as_text

# From the rows of a study (probes, transcripts) to one column per gene.

_NO_GENE = frozenset({"", "-", "--", "---", "."})
#: What becomes of a missing name in text. The fly has a gene nan, so only repeats count.
_MISSING_AS_TEXT = frozenset({"NA", "nan", "NaN", "None", "<NA>", "N/A", "#N/A", "null", "NULL"})
_LIST_SEPARATOR = re.compile(r"[;,|]")


@dataclass(frozen=True)
class Probes:
    #: Unique, in order of first appearance.
    genes: pd.Index
    #: Each row's place in `genes`, or -1. None when the rows are the genes.
    gene_of: IntArray | None = None
    n_without_gene: int = 0
    n_several_genes: int = 0
    n_merged: int = 0

    def repeated(self) -> pd.Index:
        """The genes that have several rows."""
        gene_of = np.arange(len(self.genes)) if self.gene_of is None else self.gene_of
        return self.genes[np.bincount(gene_of[gene_of >= 0]) > 1]


def name_probes(names: pd.Index, is_annotation: bool) -> Probes:
    """Assign rows to genes. Rows with no gene or with several are assigned to none."""
    if not is_annotation and _are_plain(names):
        return Probes(names)
    codes, spellings = pd.factorize(names)
    repeated = np.bincount(codes + 1, minlength=len(spellings) + 1)[1:] > 1
    listed = [
        [] if again and name in _MISSING_AS_TEXT else _genes_in(name, is_annotation)
        for name, again in zip(spellings.tolist(), repeated, strict=True)
    ]
    single = np.array([genes[0] if len(genes) == 1 else None for genes in listed], dtype=object)
    gene_of_spelling, genes = pd.factorize(single)
    gene_of = np.append(gene_of_spelling, -1)[codes]
    n_genes = np.array([*map(len, listed), 0])[codes]
    return Probes(
        pd.Index(genes),
        gene_of,
        n_without_gene=int((n_genes == 0).sum()),
        n_several_genes=int((n_genes > 1).sum()),
        n_merged=int((n_genes == 1).sum()) - len(genes),
    )


def merge_probes(values: FloatArray, probes: Probes, how: str) -> FloatArray:
    """Return samples x genes by the "sum" or "mean" of a gene's rows, or its widest "iqr"."""
    if probes.gene_of is None:
        return values
    rows = np.flatnonzero(probes.gene_of >= 0)
    gene_of = probes.gene_of[rows]
    if not probes.n_merged:
        return values if len(rows) == values.shape[1] else values.take(rows, axis=1)
    if how == "iqr":
        return values.take(rows[_widest(values[:, rows], gene_of)], axis=1)
    merged = np.empty((len(values), len(probes.genes)))
    for sample, out in zip(values, merged, strict=True):
        sample = sample[rows]
        if how == "sum":
            out[:] = np.bincount(gene_of, sample)
            continue
        present = ~np.isnan(sample)
        with np.errstate(invalid="ignore"):
            out[:] = np.bincount(gene_of, np.where(present, sample, 0)) / np.bincount(
                gene_of, present
            )
    return merged


def _widest(values: FloatArray, gene_of: IntArray) -> IntArray:
    """Each gene's row with the largest interquartile range. Ties go by value, not by order."""
    ordered = np.sort(values, axis=0)
    last = np.maximum((~np.isnan(values)).sum(axis=0) - 1, 0)
    columns = np.arange(values.shape[1])

    def quantile(share: float) -> FloatArray:
        below, part = np.divmod(share * last, 1)
        low = ordered[below.astype(int), columns]
        return low + part * (ordered[np.ceil(share * last).astype(int), columns] - low)

    spread = quantile(0.75) - quantile(0.25)
    order = np.lexsort((*values[:8], -quantile(0.5), -spread, gene_of))
    return order[np.unique(gene_of[order], return_index=True)[1]]


def _are_plain(names: pd.Index) -> bool:
    """Whether all names are unique text that needs no cleaning, found without a loop."""
    if not names.is_unique or any(mark in names for mark in _NO_GENE):
        return False
    try:
        text = "".join(np.asarray(names).tolist())
    except TypeError:
        return False
    return not any(mark in text for mark in " \t\r\n\xa0") and (
        "/" not in text or "///" not in text
    )


def _genes_in(name: Any, is_annotation: bool) -> list[str]:
    text = name.strip() if isinstance(name, str) else level_name(name)
    parts = [part.strip() for part in text.split("///")]
    if is_annotation and len(parts) == 1 and _LIST_SEPARATOR.search(text):
        pieces = [piece.strip() for piece in _LIST_SEPARATOR.split(text) if piece.strip()]
        if len({piece.isdigit() for piece in pieces}) == 1:  # PIP1;2 is one gene of Arabidopsis.
            parts = pieces
    return [part for part in dict.fromkeys(parts) if part not in _NO_GENE]


# The symbols and descriptions that studies carry, gathered for the genes of a result.

_CELLS_SEEN = 200


class RowLabels(NamedTuple):
    #: A row for each row of the study, with some of `LABELS` as columns.
    frame: pd.DataFrame | None
    #: Each row's place among the study's genes, or -1. None when the rows are the genes.
    gene_of: IntArray | None
    #: The place of each of the study's genes among all.
    positions: IntArray
    #: Its genes then have current human symbols for names, which older ones must not hide.
    is_mapped: bool


def labels_in(var: pd.DataFrame) -> pd.DataFrame | None:
    """The columns of a gene table that label its rows, under the names in `LABELS`."""

    def some_cells(column: int) -> list[str]:
        cells = var.iloc[:, column].dropna()
        return [as_text(cell) for cell in cells.iloc[:: 1 + len(cells) // _CELLS_SEEN].tolist()]

    found = label_columns([str(heading) for heading in var.columns], some_cells)
    return var.iloc[:, list(found.values())].set_axis(list(found), axis=1) if found else None


def gather_labels(genes: pd.Index, studies: Iterable[RowLabels]) -> dict[str, np.ndarray]:
    """Each gene's labels from the first row that has them, or "".

    A column that only repeats the genes' names is left out.
    """
    gathered = {label: np.full(len(genes), "", dtype=object) for label in LABELS}
    for frame, gene_of, positions, is_mapped in studies:
        if frame is None:
            continue
        places = positions if gene_of is None else np.append(positions, -1)[gene_of]
        for label, column in frame.drop(columns=["symbol"] * is_mapped, errors="ignore").items():
            known, cells = gathered[str(label)], column.to_numpy(dtype=object)
            for row in np.flatnonzero((places >= 0) & (known[places] == "")).tolist():
                if not known[places[row]] and not names_nothing(text := as_text(cells[row])):
                    known[places[row]] = text
    names = np.asarray(genes, dtype=object)
    return {
        label: texts
        for label, texts in gathered.items()
        if (texts != "").any()
        and any(
            text.upper() not in ("", name.upper()) for text, name in zip(texts, names, strict=True)
        )
    }
