"""Integrative correlation (Parmigiani et al. 2004), without a genes x genes matrix."""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._options import documents
from .._types import FloatArray, IntArray
from ..analysis.rerun import analysed_studies
from ..errors import InputError
from ..messages import entry_point
from ..result import MetaResult
from ..studies.options import StudyOptions
from ..studies.prepare import prepare_studies
from ..studies.study import Study, StudySet

#: The correlations are meaningless with fewer shared genes or fewer samples than this.
_MIN_GENES, _MIN_SAMPLES = 4, 3


class IntegrativeCorrelation(NamedTuple):
    """How well the studies agree on which genes move together."""

    #: A row per gene, with its integrative correlation in each pair of studies and their ``mean``.
    genes: pd.DataFrame
    #: Studies x studies: the correlation between two studies' gene-gene correlations.
    pairs: pd.DataFrame
    #: Studies x studies: the number of shared genes.
    n_genes: pd.DataFrame


@entry_point
@documents(StudyOptions)
def integrative_correlation(
    studies: Any,
    groupby: Any = None,
    *,
    study_key: str | None = None,
    layer: Any = None,
    scale: Any = "auto",
    gene_key: Any = None,
    collapse: str = "auto",
) -> IntegrativeCorrelation:
    """Measure how well studies agree on which genes move together, whatever the labels.

    A gene's correlations with all other genes in one study are correlated with those in another.
    A gene near 0 behaves differently in the two, as with a faulty probe. A study near 0 against
    all the others may not belong in the meta-analysis. All samples are used: `groupby` is accepted
    only so that a call can mirror `aw_meta`.

    Parameters
    ----------
    studies
        As for `aw_meta`. Call ``integrative_correlation(result, studies)`` instead to use exactly
        the samples and values of a finished analysis.
    {options}

    Returns
    -------
    A named tuple of three tables: ``genes`` (the ``mean`` over pairs of studies, then each
    pair), ``pairs`` (studies x studies) and ``n_genes`` (the genes that each pair shares).

    References
    ----------
    Parmigiani, Garrett-Mayer, Anbazhagan & Gabrielson (2004), Clinical Cancer Research 10:2922.

    Examples
    --------
    >>> import awmeta
    >>> studies = awmeta.simulate(n_genes=400, n_studies=3, changed={"all": 200})
    >>> agreement = awmeta.integrative_correlation(studies)
    >>> agreement.genes.columns.tolist()
    ['mean', 'study1 vs study2', 'study1 vs study3', 'study2 vs study3']
    >>> bool(agreement.pairs.loc["study1", "study2"] > 0.2)
    True
    """
    if isinstance(groupby, MetaResult):
        raise InputError("not_a_result", given=type(studies).__name__)
    if isinstance(studies, MetaResult):
        prepared = analysed_studies(studies, groupby)
    else:
        options = StudyOptions.checked(locals() | {"groupby": None})
        prepared = prepare_studies(studies, options, None)
    if len(prepared.studies) < 2:
        raise InputError("needs_samples", studies=[table.name for table in prepared.tables])
    return _all_pairs(prepared)


def _all_pairs(prepared: StudySet) -> IntegrativeCorrelation:
    rows = {study.name: _unit_rows(study) for study in prepared.studies}
    names = [name for name in prepared.given_order if name in rows]
    overall = pd.DataFrame(np.eye(len(names)), index=names, columns=names)
    counts = pd.DataFrame(np.diag([len(rows[name][0]) for name in names]), names, names)
    by_pair = {}
    for first, second in combinations(names, 2):
        (genes_a, a), (genes_b, b) = rows[first], rows[second]
        shared, in_a, in_b = np.intersect1d(genes_a, genes_b, return_indices=True)
        per_gene, total = np.full(len(prepared.genes), np.nan), np.nan
        if len(shared) >= _MIN_GENES:
            per_gene[shared], total = _correlate_correlations(a[in_a], b[in_b])
        by_pair[f"{first} vs {second}"] = per_gene
        overall.loc[first, second] = overall.loc[second, first] = total
        counts.loc[first, second] = counts.loc[second, first] = len(shared)
    genes = pd.DataFrame(by_pair, index=prepared.genes.rename("gene"))
    genes.insert(0, "mean", genes.mean(axis=1))
    return IntegrativeCorrelation(genes, overall, counts)


def _unit_rows(study: Study) -> tuple[IntArray, FloatArray]:
    """Return the positions of the genes that vary, and their values as centred rows of length 1.

    The inner product of two such rows is the genes' correlation. A missing value is replaced by the
    gene's mean.
    """
    values = study.values.T
    if values.shape[1] < _MIN_SAMPLES:
        raise InputError(
            "too_few_samples_to_correlate",
            study=study.name,
            n_samples=values.shape[1],
            least=_MIN_SAMPLES,
        )
    varies = np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)
    usable = varies & (np.isfinite(values).sum(axis=1) >= _MIN_SAMPLES)
    rows = values[usable]
    rows -= np.nanmean(rows, axis=1, keepdims=True)
    np.nan_to_num(rows, copy=False)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    return study.gene_positions[usable], rows


def _correlate_correlations(a: FloatArray, b: FloatArray) -> tuple[FloatArray, float]:
    """Correlate two studies' gene-gene correlations, for each gene and over all genes.

    `a` and `b` are genes x samples with centred rows of length 1, so the gene-gene correlations are
    ``a @ a.T`` and ``b @ b.T``. Those large matrices are never formed: the sums that Pearson's
    formula needs come from samples x samples products such as ``a.T @ b``.
    """

    def row_products(x: FloatArray, y: FloatArray) -> FloatArray:
        return np.einsum("gs,gs->g", x @ (x.T @ y), y)

    row_sums = [a @ a.sum(axis=0), b @ b.sum(axis=0)]
    products = [row_products(a, a), row_products(b, b), row_products(a, b)]
    # Subtracting 1 leaves out each gene's correlation with itself.
    sums = np.array([*row_sums, *products]) - 1
    n_others = len(a) - 1
    return _pearson(sums, n_others), float(_pearson(sums.sum(axis=1), len(a) * n_others))


def _pearson(sums: FloatArray, n: int) -> FloatArray:
    """Return Pearson's correlation from the sums of x, y, x^2, y^2 and xy over `n` values."""
    x, y, xx, yy, xy = sums / n
    variance_x, variance_y = xx - x**2, yy - y**2
    defined = np.minimum(variance_x, variance_y) > 1e-12
    spread = np.sqrt(np.where(defined, variance_x * variance_y, np.nan))
    return np.clip((xy - x * y) / spread, -1, 1)
