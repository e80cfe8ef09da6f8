"""Assigning the rows of a study (probes or transcripts) to genes, and merging a gene's rows.

The symbols and descriptions that the studies give for their rows are carried over to the genes.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._types import FloatArray, IntArray
from .._wording import level_name
from ..io.headings import (
    ASSEMBLED_ID,
    LABELS,
    OTHER_NAMES,
    SUMMARY_ROW,
    is_placeholder,
    label_columns,
)
from ..io.table import as_text

#: What annotation tables write for a probe that has no gene.
_NO_GENE = frozenset({"", "-", "--", "---", "."})
#: How programs write a missing value as text. Such a name counts as missing only if several rows
#: have it, because the fly has a real gene called nan.
_MISSING_AS_TEXT = frozenset({"NA", "nan", "NaN", "None", "<NA>", "N/A", "#N/A", "null", "NULL"})
#: One of these is in every name that is not simply a gene's. See `_genes_in` and `SUMMARY_ROW`.
_MARKS_OF_OTHER_NAMES = (
    *" \t\r\n\xa0|",
    "///",
    "POS_",
    "NEG_",
    "__",
    "N_un",
    "N_multi",
    "ambiguous",
    "Feature",
    "no_feature",
)
#: An id with its symbol, as StringTie's prepDE.py writes it, or a symbol with its id, as TCGA does.
_ID_AND_SYMBOL = re.compile(
    rf"(?:{ASSEMBLED_ID.pattern}|ENS[A-Z]*G\d|gene[-:])[^|]*\|(?P<after>[^|]+)"
    r"|(?P<before>[^|\d][^|]*)\|(?:\d+|ENS[A-Z]*G[\d._]+)"
)
_LIST_SEPARATOR = re.compile(r"[;,|]")
#: If a gene's probes tie in IQR and median, their values in the first this many samples decide.
_TIE_BREAKING_SAMPLES = 8
#: By default, a probe is passed over if it is this much dimmer than its gene's brightest, in log2
#: units. A dead probe dilutes a mean, and its background noise can have the largest range.
_DIMMER = 1.0
#: At most this many rows are examined to decide whether a column holds symbols or descriptions.
_CELLS_EXAMINED = 200


@dataclass(frozen=True)
class Probes:
    """The assignment of a study's rows to genes."""

    #: The distinct genes, in order of first appearance.
    genes: pd.Index
    #: Each row's position in `genes`, or -1 for a row that is left out.
    #: The whole array is None if the rows already are distinct genes.
    gene_of: IntArray | None = None
    n_without_gene: int = 0
    n_several_genes: int = 0
    n_merged: int = 0

    def repeated(self) -> pd.Index:
        """Return the genes that have several rows."""
        gene_of = np.arange(len(self.genes)) if self.gene_of is None else self.gene_of
        return self.genes[np.bincount(gene_of[gene_of >= 0]) > 1]


def name_probes(names: pd.Index, is_annotation: bool) -> Probes:
    """Assign rows to genes. A row that names no gene, or several genes, is left out.

    Several genes are separated by "///". If the names come from a column of annotation
    (`is_annotation`) and not from the row names, they can also be separated by ";", "," or "|".
    """
    if not is_annotation and _are_plain(names):
        return Probes(names)
    codes, spellings = pd.factorize(names)
    are_repeated = np.bincount(codes + 1, minlength=len(spellings) + 1)[1:] > 1
    listed = [
        [] if is_repeated and name in _MISSING_AS_TEXT else _genes_in(name, is_annotation)
        for name, is_repeated in zip(spellings.tolist(), are_repeated, strict=True)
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
    """Turn a samples x probes matrix into a samples x genes matrix.

    `how` is "sum" or "mean" to combine a gene's probes, "iqr" to keep the probe with the largest
    interquartile range, or "auto" to choose that probe among the brightest only.
    """
    if probes.gene_of is None:
        return values
    rows = np.flatnonzero(probes.gene_of >= 0)
    gene_of = probes.gene_of[rows]
    if not probes.n_merged:
        return values if len(rows) == values.shape[1] else values.take(rows, axis=1)
    if how in ("iqr", "auto"):
        chosen = _most_variable(values[:, rows], gene_of, among_bright=how == "auto")
        return values.take(rows[chosen], axis=1)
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


def _most_variable(values: FloatArray, gene_of: IntArray, among_bright: bool) -> IntArray:
    """Return the position of each gene's probe with the largest interquartile range.

    Ties are broken by the probes' values, so that the choice does not depend on their order.
    """
    ordered = np.sort(values, axis=0)
    last = np.maximum((~np.isnan(values)).sum(axis=0) - 1, 0)
    columns = np.arange(values.shape[1])

    def quantile(share: float) -> FloatArray:
        below, part = np.divmod(share * last, 1)
        low = ordered[below.astype(int), columns]
        return low + part * (ordered[np.ceil(share * last).astype(int), columns] - low)

    iqr = quantile(0.75) - quantile(0.25)
    is_poor = np.zeros(len(iqr), dtype=bool)
    if among_bright:
        # The upper quartile also shows a probe that is bright in one group alone.
        brightness = pd.Series(quantile(0.75))
        is_full = last >= pd.Series(last).groupby(gene_of).transform("max").to_numpy() / 2
        brightest = brightness.where(is_full).groupby(gene_of).transform("max")
        is_poor = ~(is_full & (brightness >= brightest - _DIMMER).to_numpy())
    order = np.lexsort((*values[:_TIE_BREAKING_SAMPLES], -quantile(0.5), -iqr, is_poor, gene_of))
    return order[np.unique(gene_of[order], return_index=True)[1]]


def _are_plain(names: pd.Index) -> bool:
    """Check quickly whether all names are distinct strings that each name exactly one gene."""
    if not names.is_unique or any(mark in names for mark in _NO_GENE):
        return False
    try:
        text = "".join(np.asarray(names).tolist())
    except TypeError:
        return False
    # Searching for a single character is far faster, and usually rules the whole mark out.
    possible = (mark for mark in _MARKS_OF_OTHER_NAMES if all(sign in text for sign in mark))
    return not any(mark in text for mark in possible)


def _genes_in(name: Any, is_annotation: bool) -> list[str]:
    text = name.strip() if isinstance(name, str) else level_name(name)
    if SUMMARY_ROW.fullmatch(text):
        return []
    if "|" in text and (found := _ID_AND_SYMBOL.fullmatch(text)):
        text = (found["after"] or found["before"]).strip("?")
    parts = [part.strip() for part in text.split("///")]
    if is_annotation and len(parts) == 1 and _LIST_SEPARATOR.search(text):
        pieces = [piece.strip() for piece in _LIST_SEPARATOR.split(text) if piece.strip()]
        # Split only if all pieces are numbers or none is, since PIP1;2 is one Arabidopsis gene.
        if len({piece.isdigit() for piece in pieces}) == 1:
            parts = pieces
    return [part for part in dict.fromkeys(parts) if part not in _NO_GENE]


class RowLabels(NamedTuple):
    """The symbols and descriptions of one study's rows, and the genes that those rows belong to."""

    #: The symbol, the description or both, for each row (probe) of the study.
    frame: pd.DataFrame | None
    #: Each row's position among the study's genes (-1 if left out), or None if rows are genes.
    gene_of: IntArray | None
    #: The position of each of the study's genes among the genes of all studies.
    positions: IntArray
    #: Whether the genes were mapped to current human symbols. The study's column of symbols is
    #: then ignored, because it may hold older ones.
    is_mapped: bool
    #: Each row's name before that mapping.
    original_names: np.ndarray | None = None


def labels_in(var: pd.DataFrame) -> pd.DataFrame | None:
    """Return a gene table's columns of symbols and descriptions, under standard headings."""

    def some_cells(column: int) -> list[str]:
        cells = var.iloc[:, column].dropna()
        step = 1 + len(cells) // _CELLS_EXAMINED
        return [as_text(cell) for cell in cells.iloc[::step].tolist()]

    found = label_columns([str(heading) for heading in var.columns], some_cells)
    return var.iloc[:, list(found.values())].set_axis(list(found), axis=1) if found else None


def gather_labels(genes: pd.Index, studies: Iterable[RowLabels]) -> dict[str, np.ndarray]:
    """Return each gene's symbol and description from the first row that has one, or else "".

    Any further names that the studies gave it follow. A column that only repeats the genes' names
    is left out.
    """
    gathered = {label: np.full(len(genes), "", dtype=object) for label in LABELS}
    all_names = []
    for frame, gene_of, positions, is_mapped, original_names in studies:
        if frame is None and original_names is None:
            continue
        gene_of_row = positions if gene_of is None else np.append(positions, -1)[gene_of]
        if original_names is not None:
            all_names.append((gene_of_row, original_names))
        if frame is None:
            continue
        if "symbol" in frame:
            all_names.append((gene_of_row, frame["symbol"].to_numpy(dtype=object, na_value="")))
        if is_mapped:
            frame = frame.drop(columns="symbol", errors="ignore")
        for label, column in frame.items():
            known, cells = gathered[str(label)], column.to_numpy(dtype=object)
            for row in np.flatnonzero((gene_of_row >= 0) & (known[gene_of_row] == "")).tolist():
                gene = gene_of_row[row]
                if not known[gene] and not is_placeholder(text := as_text(cells[row])):
                    known[gene] = text
    names = np.asarray(genes, dtype=object)
    gathered[OTHER_NAMES] = _other_names(all_names, names, gathered["symbol"])
    return {
        label: texts
        for label, texts in gathered.items()
        if (texts != "").any()
        and any(
            text.upper() not in ("", name.upper()) for text, name in zip(texts, names, strict=True)
        )
    }


def _other_names(
    given: Iterable[tuple[IntArray, np.ndarray]], names: np.ndarray, symbols: np.ndarray
) -> np.ndarray:
    """List each gene's other names. `given` has pairs of the rows' genes and the rows' names."""
    found: dict[int, set[str]] = {}
    for genes, texts in given:
        is_other = (genes >= 0) & (texts != names[genes]) & (texts != symbols[genes])
        for gene, text in zip(genes[is_other].tolist(), map(as_text, texts[is_other]), strict=True):
            if not is_placeholder(text):
                found.setdefault(gene, set()).add(text)
    listed = np.full(len(names), "", dtype=object)
    for gene, others in found.items():
        listed[gene] = ";".join(sorted(others - {names[gene], symbols[gene]}))
    return listed
