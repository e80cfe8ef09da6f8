"""`MetaResults`: one meta-analysis for each cell type, or other level of a column."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._wording import counted, joined
from ..errors import InputError
from ..io.writing import write_anndata, write_table
from ..numerics.pvalues import qvalues
from . import annotating, storage
from .data import check_fdr, full_table
from .display import gene_counts
from .meta_result import MetaResult
from .record import USUAL_FDR, Record

if TYPE_CHECKING:
    from ..interpret.calls import StudyCalls

SKIPPED_COLUMNS = ["level", "study", "reason"]


class MetaResults(dict[str, MetaResult]):
    """What `aw_meta_by` returns: a dict with the `MetaResult` of each level, such as a cell type.

    Attributes
    ----------
    skipped
        A row for each ``study`` that was left out of a ``level``, with the ``reason``. A level that
        has no result at all has a row whose ``study`` is "".

    Examples
    --------
    >>> import awmeta
    >>> studies = awmeta.simulate(n_genes=200, n_samples=8)
    >>> for study in studies.values():
    ...     study.obs["tissue"] = ["blood", "skin"] * 8
    >>> awmeta.aw_meta_by(studies, "condition", by="tissue").table.shape[0]
    400
    """

    def __init__(self, results: Mapping[str, MetaResult], skipped: Any = None) -> None:
        super().__init__(results)
        self.skipped = pd.DataFrame(skipped, columns=SKIPPED_COLUMNS).astype(str)

    @property
    def record(self) -> Record:
        """:meta private:"""
        return Record.of(next(iter(self.values())).params)

    @property
    def studies(self) -> list[str]:
        """The names of all the studies, in the order of the letters in ``table["pattern"]``."""
        by_size = sorted(self.values(), key=lambda result: -len(result.studies))
        return list(dict.fromkeys(name for result in by_size for name in result.studies.index))

    @property
    def table(self) -> pd.DataFrame:
        """A row per ``level`` and ``gene``, with the columns of each level's own table.

        ``qvalue`` holds the FDR within a level, and ``qvalue_overall`` over all levels together.
        ``pattern`` has a letter for each of `studies`, and ? where the level lacks the study.
        """
        parts, studies = [], self.studies
        for level, result in self.items():
            part = full_table(result).reset_index()
            places = result.studies.index.get_indexer(studies)
            spread = {old: "".join((old + "?")[k] for k in places) for old in set(part["pattern"])}
            part["pattern"] = part["pattern"].map(spread)
            part.insert(0, "level", level)
            parts.append(part)
        table = pd.concat(parts, ignore_index=True)
        overall = qvalues(table["pvalue"].to_numpy(float))
        table.insert(table.columns.get_loc("qvalue") + 1, "qvalue_overall", overall)
        return table

    def sharing(self, fdr: float = 0.05) -> "StudyCalls":
        """Say in which levels each gene changes, with few false calls over all of them.

        The same donors are usually in every cell type, so a donor who merely differs makes a gene
        seem to change in all of them. Each level is therefore judged on its own evidence, and never
        called because the others are.

        Returns
        -------
        `StudyCalls` of genes x levels. No call is no proof of no change: a rare type shows little.
        """
        from ..interpret.calls import level_calls

        return level_calls(self, fdr)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Save as .h5ad, which `read_result` restores whole, or `table` as .csv, .tsv or .xlsx."""
        name = Path(path).name.lower()
        if name.endswith(".h5ad"):
            write_anndata(storage.levels_to_anndata(self, self.skipped), path)
            return
        if not name.endswith((".xlsx", ".csv", ".tsv", ".csv.gz", ".tsv.gz")):
            raise InputError("unknown_result_format", file=str(path))
        table = self.table.dropna(subset="qvalue")
        table = table.iloc[np.lexsort([table["rank"], pd.factorize(table["level"])[0]])]
        notes = None
        if name.endswith(".xlsx"):
            from ..report.levels import note_sheets

            notes = note_sheets(self, table)
        write_table(table.set_index("level"), path, notes)

    def report(self, path: str | os.PathLike[str], fdr: float = 0.05) -> None:
        """Write one HTML file about all levels, which works offline."""
        from ..report.levels import write_levels_report

        write_levels_report(self, path, fdr)

    def annotate(self, adata: AnnData, key_added: str = "aw_meta") -> None:
        """Write a ranking into ``adata.uns``, with a group for each level, for scanpy's plots."""
        level = self.record.level
        annotating.annotate_levels(self, level and level.by, adata, key_added)

    def __repr__(self) -> str:
        lines = [
            f"MetaResults: {counted(len(self), 'level')} in "
            f"{counted(len(self.studies), 'study', 'studies')}"
        ]
        if self:
            lines += summary_lines(self, USUAL_FDR)
        return "\n".join(lines)


def level_counts(results: MetaResults, fdr: float) -> pd.DataFrame:
    """Count each level's studies, samples and genes: tested, found, and found ``overall``."""
    check_fdr(fdr)
    table = results.table
    counts = pd.DataFrame(
        {
            "studies": len(result.studies),
            "samples": int(result.studies["n_samples"].sum()),
            **gene_counts(result, fdr),
        }
        for result in results.values()
    ).set_axis(pd.Index(list(results), name="level"))
    overall = (table["qvalue_overall"] <= fdr).groupby(table["level"]).sum()
    return counts.assign(overall=overall)


def summary_lines(results: MetaResults, fdr: float) -> list[str]:
    lines = [
        f"{results.record.row.capitalize()}s with q <= {fdr:g} within each level, and overall:",
        level_counts(results, fdr).to_string(index_names=False),
    ]
    skipped = results.skipped
    if lost := skipped.loc[skipped["study"] == "", "level"].tolist():
        lines.append(f"No result for {joined(lost)}")
    if n_skipped := int(((skipped["study"] != "") & ~skipped["level"].isin(lost)).sum()):
        lines.append(f"Studies left out of a level: {n_skipped:,}")
    return lines


def read_result(path: str | os.PathLike[str]) -> Any:
    """Open a result that was saved as .h5ad, from Python, R or the command line.

    Returns
    -------
    MetaResult or MetaResults
        As it was written, by this release or an earlier one.

    Examples
    --------
    >>> import pathlib, tempfile, awmeta
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "result.h5ad"
    >>> awmeta.combine([[0.01, 0.02]]).write(path)
    >>> awmeta.read_result(path).table["pattern"].tolist()
    ['XX']
    """
    levels, skipped = storage.read_h5ad(path)
    results = {level: MetaResult(**fields) for level, fields in levels.items()}
    return results[""] if skipped is None else MetaResults(results, skipped)
