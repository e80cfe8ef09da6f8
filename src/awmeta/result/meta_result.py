"""`MetaResult`, which every analysis returns."""

import os
from pathlib import Path
from typing import Any

import pandas as pd
from anndata import AnnData

from ..errors import InputError
from ..io.writing import write_anndata, write_table
from . import display, storage
from .annotating import annotate
from .data import ResultData
from .record import Record
from .study_check import findings_frame


class MetaResult(ResultData):
    """What a meta-analysis found, gene by gene and study by study.

    Attributes
    ----------
    table
        A row per gene, in order of first appearance. ``pattern`` has a letter per study: U or D for
        a change up or down, X for one without a direction, a dot where none is shown, and ? for
        unmeasured. Under ``test="penalized_t"``, the letters mark the studies that AW selected.
        With standard errors, ``pooled_effect`` (by random effects) follows, with its 95% interval
        from ``pooled_low`` to ``pooled_high``. Then come ``rank``, ``statistic``, ``pvalue``,
        ``log10_pvalue``, ``qvalue``, ``padj``, ``replication_qvalue`` (for a like change in two or
        more studies), ``n_studies``, ``direction``, ``concordant``, ``effect`` (the mean over all
        studies), ``selected_effect`` (over those with a letter), ``i2`` (I squared, in percent),
        ``at_floor``, ``log10_pvalue_tail``, and the method's own columns. ``at_floor`` marks a
        gene whose statistic is stronger than any permuted one. Its ``pvalue`` is then an upper
        bound, and ``log10_pvalue_tail`` an extrapolated estimate.
        ``symbol`` and ``description`` come last, if the studies carry them.
    weights, study_pvalues, study_statistics, study_effects, study_errors
        Genes x studies, missing where a study did not measure the gene.
    studies
        A row per study: its contrast, scale, and the samples and genes used and left out.
    params
        The settings, seed and version needed to repeat the analysis, any warnings, and ``pi0``, the
        estimated share of unchanged genes.

    Examples
    --------
    >>> import awmeta
    >>> result = awmeta.combine([[1e-6, 0.5], [0.4, 0.7], [1e-3, 1e-4]])
    >>> result.significant()["pattern"].tolist()
    ['X.', 'XX']
    """

    @property
    def findings(self) -> pd.DataFrame:
        """The faults that the quality checks found, as a table like ``StudyCheck.findings``."""
        return findings_frame(Record.of(self.params).findings or ())

    def to_anndata(self) -> AnnData:
        """Return the result as an AnnData, the container that scanpy uses.

        Returns
        -------
        anndata.AnnData
            Studies x genes. ``X`` holds `weights`, ``var`` holds `table`, and each per-study table,
            such as `study_pvalues`, is a layer.
        """
        return storage.to_anndata(self)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Save as .h5ad, which `read_result` restores whole, or as a .csv, .tsv or .xlsx table.

        A table lists the best gene first, and adds each study's weight, p-value and effect. A
        workbook also has their standard errors, and sheets on its columns, studies and methods.
        """
        name = Path(path).name.lower()
        if name.endswith(".h5ad"):
            write_anndata(storage.to_anndata(self, copy=False), path)
        elif name.endswith(".xlsx"):
            from ..report import write_workbook

            write_workbook(self, path)
        elif name.endswith((".csv", ".tsv", ".csv.gz", ".tsv.gz")):
            write_table(storage.gene_table(self), path)
        else:
            raise InputError("unknown_result_format", file=str(path))

    def report(
        self,
        path: str | os.PathLike[str],
        studies: Any = None,
        fdr: float = 0.05,
        *,
        pathways: "MetaResult | None" = None,
        signature: Any = None,
    ) -> None:
        """Write one HTML file that works offline. With `studies`, it includes a heatmap.

        `pathways` and `signature` take the results of `awmeta.pathways` and `awmeta.signature`.
        Each adds a section.
        """
        from ..report import write_report

        write_report(self, path, studies, fdr, pathways, signature)

    def annotate(self, adata: AnnData, key_added: str = "aw_meta") -> None:
        """Write into ``adata.var`` and ``adata.uns``, for scanpy's ``rank_genes_groups`` tools."""
        annotate(self, adata, key_added)

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)
