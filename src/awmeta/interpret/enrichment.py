"""Gene sets that are over-represented among the genes of one category."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..analysis.rerun import check_of_genes, check_result
from ..errors import InputError, check_choice, check_count
from ..genes.sets import GeneSets, GivenSets, read_sets
from ..result import MetaResult
from ..studies.gene_mapping import map_sets_like_result

#: Genes are divided by their standard errors into at most this many classes, of at least this size.
_NOISE_CLASSES, _FEWEST_IN_STRATUM = 5, 100
#: A category is matched in noise if it leans towards precise or noisy genes at this level.
_UNEVEN_ALPHA = 0.05


def enrich(
    result: MetaResult,
    gene_sets: GivenSets,
    *,
    by: str | pd.Series | pd.DataFrame = "pattern",
    fdr: float = 0.05,
    min_size: int = 5,
    max_size: int | None = None,
) -> pd.DataFrame:
    """Find the gene sets that are over-represented in each category of significant genes.

    Each pair of a category and a set gets a one-sided hypergeometric test. The background is the
    genes that the meta-analysis tested. A pattern or a module can favour precise genes, or those
    of some platforms. The background is then matched to it in those respects.

    Parameters
    ----------
    result
        A meta-analysis.
    gene_sets
        ``{name: genes}``, the path of a GMT file, or a table with a row for each set and gene.
    by
        What divides the significant genes: ``"pattern"``, ``"direction"``, or ``"all"`` for one
        category. Or the table from `modules`, or any Series of categories indexed by gene.
    fdr
        Genes with ``qvalue <= fdr`` are significant. Not used when `by` lists the genes itself.
    min_size, max_size
        Sets with fewer or more tested genes are left out, as are categories below `min_size`.

    Returns
    -------
    A row per test, best first: ``category``, ``gene_set``, the counts of tested genes
    ``n_category``, ``n_set`` and ``n_overlap``, the overlap ``expected`` by chance,
    ``fold_enrichment``, ``pvalue``, ``padj`` (Benjamini-Hochberg over all rows) and ``genes``.

    Examples
    --------
    >>> import awmeta
    >>> studies = awmeta.simulate(n_genes=400, changed={"all": 40}, effect=3)
    >>> result = awmeta.aw_meta(studies, "condition", test="t")
    >>> truth = studies["study1"].var["changed"]
    >>> sets = {"planted": truth.index[truth], "others": truth.index[~truth][:40]}
    >>> awmeta.enrich(result, sets, by="all")["gene_set"].tolist()
    ['planted', 'others']
    """
    from scipy import stats

    check_result(result)
    check_of_genes(result)
    min_size = check_count("min_size", min_size)
    largest = np.inf if max_size is None else check_count("max_size", max_size, min_size)
    tested = result.table.index[result.table["qvalue"].notna()]
    sets = map_sets_like_result(result.studies, read_sets(gene_sets))
    members = _members(sets.among(tested), min_size, largest)
    categories = _categories(result, by, fdr, tested)
    categories = categories[categories.map(categories.value_counts()) >= min_size]

    table = _overlaps(members, categories)
    strata = pd.Series(0, tested)
    if not isinstance(by, str) or by == "pattern":
        strata = _strata(result, tested, exact_masks=isinstance(by, str))
    shares = _matched_shares(members, categories, strata)
    shares = shares.stack().reindex(pd.MultiIndex.from_frame(table[["category", "gene_set"]]))
    table["expected"] = table["n_category"] * shares.to_numpy(dtype=float)
    table["fold_enrichment"] = (table["n_overlap"] / table["expected"]).fillna(0.0)
    # This is the size that the set would need for that overlap, in an unmatched background.
    matched_size = np.ceil(shares.to_numpy(dtype=float) * len(tested) - 1e-6).astype(np.int64)
    # The hypergeometric p-value is slow, so compute it only once for rows with the same counts.
    counts = table[["n_overlap", "n_set", "n_category"]].assign(
        n_set=np.maximum(matched_size, table["n_overlap"])
    )
    distinct = counts.drop_duplicates()
    n_overlap, n_set, n_category = distinct.to_numpy().T
    tails = stats.hypergeom.sf(n_overlap - 1, len(tested), n_set, n_category)
    table["pvalue"] = counts.merge(distinct.assign(tail=tails), how="left")["tail"]
    table["padj"] = stats.false_discovery_control(table["pvalue"]) if len(table) else np.nan
    table["genes"] = table.pop("genes")
    return table.sort_values(["pvalue", "category", "gene_set"], ignore_index=True)


def _members(sets: GeneSets, least: int, most: float) -> pd.DataFrame:
    """Return a row of ``gene_set`` and ``gene`` for each member of each set of a usable size."""
    rows, columns = sets.members.nonzero()
    sizes = np.bincount(rows)[rows]
    usable = (least <= sizes) & (sizes <= most)
    if not usable.any():
        raise InputError("no_set_to_enrich", smallest=int(sizes.min()), largest=int(sizes.max()))
    return pd.DataFrame({"gene_set": sets.names[rows[usable]], "gene": sets.genes[columns[usable]]})


def _categories(result: MetaResult, by: Any, fdr: float, tested: pd.Index) -> pd.Series:
    if isinstance(by, pd.DataFrame) and "module" in by:
        by = by["module"][by["module"] > 0].map("module {}".format)
    if isinstance(by, pd.Series):
        if by.index.has_duplicates or (len(by) and not by.index.isin(tested).any()):
            raise InputError("bad_gene_categories")
        return by[by.index.isin(tested)].dropna().astype(str)
    check_choice("by", by if isinstance(by, str) else type(by), ("pattern", "direction", "all"))
    significant = result.significant(fdr).assign(all="all")
    if len(significant) and significant[by].isna().all():
        raise InputError("result_without_directions.to_enrich", column=by)
    return significant[by].dropna().astype(str)


def _strata(result: MetaResult, tested: pd.Index, exact_masks: bool) -> pd.Series:
    """Number the groups of genes that were tested in the same studies, and about as precisely.

    Rare combinations of studies are merged, unless `exact_masks` is set. A pattern needs that,
    because it names the studies that lack a gene.
    """
    has_test = (result.study_pvalues.notna() | result.study_statistics.notna()).loc[tested]
    masks = pd.Series(np.unique(has_test, axis=0, return_inverse=True)[1].ravel(), tested)
    if not exact_masks:
        masks = masks.where(masks.map(masks.value_counts()) >= _FEWEST_IN_STRATUM, -1)
    errors = np.log(result.study_errors.loc[tested].where(lambda errors: errors > 0))
    noise = (errors - errors.median()).mean(axis=1).fillna(0.0).groupby(masks)
    n_classes = (noise.transform("size") // _FEWEST_IN_STRATUM).clip(1, _NOISE_CLASSES)
    return masks * _NOISE_CLASSES + np.ceil(noise.rank(pct=True) * n_classes).astype(int) - 1


def _matched_shares(
    members: pd.DataFrame, categories: pd.Series, strata: pd.Series
) -> pd.DataFrame:
    """Return categories x sets: each set's share of genes that are like those of the category."""
    sizes = strata.value_counts().sort_index()

    def by_stratum(labels: pd.Series, genes: pd.Index) -> pd.DataFrame:
        pairs = pd.DataFrame({"label": labels.to_numpy(), "stratum": strata[genes].to_numpy()})
        return pairs.value_counts().unstack(fill_value=0).reindex(columns=sizes.index, fill_value=0)

    in_sets = by_stratum(members["gene_set"], pd.Index(members["gene"]))
    counts = by_stratum(categories, categories.index)
    # This is how each category would spread over the classes of noise, if it favoured none.
    masks, classes = np.divmod(sizes.index.to_numpy(), _NOISE_CLASSES)
    alike = (masks[:, None] == masks) * sizes.to_numpy()
    even = counts.to_numpy() @ (alike / alike.sum(axis=1, keepdims=True))
    trend = (counts.to_numpy() - even) @ classes
    variance = even @ (classes - alike @ classes / alike.sum(axis=1)) ** 2
    favours_some = trend**2 > special.chdtri(1, _UNEVEN_ALPHA) * variance + 1e-9
    weights = np.where(favours_some[:, None], counts, even) / even.sum(axis=1, keepdims=True)
    return pd.DataFrame(weights @ (in_sets / sizes).to_numpy().T, counts.index, in_sets.index)


def _overlaps(members: pd.DataFrame, categories: pd.Series) -> pd.DataFrame:
    """Count and list the genes shared by each category and gene set, including empty overlaps."""
    in_category, in_set = categories.value_counts(), members["gene_set"].value_counts()
    table = pd.merge(
        in_category.rename_axis("category").reset_index(name="n_category"),
        in_set.reset_index(name="n_set"),
        how="cross",
    )[["category", "gene_set", "n_category", "n_set"]]
    hits = categories.rename_axis("gene").reset_index(name="category").merge(members, on="gene")
    rows = in_category.index.get_indexer(hits["category"]) * len(in_set)
    rows += in_set.index.get_indexer(hits["gene_set"])
    genes = hits["gene"].to_numpy()[np.argsort(rows, kind="stable")].tolist()
    table["n_overlap"] = np.bincount(rows, minlength=len(table))
    bounds = pairwise([0, *table["n_overlap"].cumsum()])
    table["genes"] = [";".join(genes[start:stop]) for start, stop in bounds]
    return table
