"""Modules: groups of genes that keep one pattern across studies."""

from typing import Any

import numpy as np
import pandas as pd

from .._jit import kernel
from .._types import FloatArray, IntArray
from ..analysis.rerun import analysed_studies, check_result
from ..errors import InputError, check_count
from ..messages import entry_point
from ..result import MetaResult
from .bootstrap import SYMBOLS, bootstrap_patterns

#: Hierarchical clustering takes time and memory in the square of the number of genes, so it uses at
#: most this many. The other genes then join the module that they resemble most.
_MOST_IN_TREE = 4000


@entry_point
def modules(
    result: MetaResult,
    studies: Any = None,
    *,
    fdr: float = 0.05,
    n_modules: int | None = None,
    min_size: int = 10,
    min_similarity: float = 0.25,
    n_boot: int = 200,
    test: Any = None,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Group the significant genes by their pattern across studies, allowing for its uncertainty.

    The similarity of two genes is the share of bootstrap samples in which they have the same
    pattern, such as "U.D". Genes are clustered on it by average linkage, where Huo et al. use tight
    clustering.

    Parameters
    ----------
    result
        A meta-analysis.
    studies
        The studies that it analysed. Without them nothing is resampled, and the modules are the
        observed patterns that at least `min_size` genes have.
    fdr
        Genes with ``qvalue <= fdr`` are grouped.
    n_modules
        Cut the tree into as nearly this many modules as possible. `min_similarity` is then ignored.
    min_size
        The genes of smaller groups stay unassigned.
    min_similarity
        Groups are joined while their genes have at least this mean similarity.
    n_boot, test, rng, n_jobs, progress
        As for `weight_variability`.

    Returns
    -------
    A row per significant gene, by module and then best first: ``module`` (1 is the largest, 0
    unassigned), ``module_pattern`` (the module's commonest), the gene's own ``pattern``, and
    ``membership``, its mean similarity to the genes of its module.

    References
    ----------
    Huo, Tang, Park & Tseng (2020), Bioinformatics 36:524.

    Examples
    --------
    >>> import awmeta
    >>> studies = awmeta.simulate(n_genes=400, changed={"all": 40, "one": 40}, effect=5)
    >>> result = awmeta.aw_meta(studies, "condition", test="t")
    >>> found = awmeta.modules(result, studies, n_boot=50)
    >>> sorted(found.query("module in [1, 2]")["module_pattern"].unique())
    ['...U', 'UUUU']
    """
    min_size = check_count("min_size", min_size)
    n_modules = None if n_modules is None else check_count("n_modules", n_modules)
    if not isinstance(min_similarity, int | float) or not 0 < min_similarity <= 1:
        raise InputError("bad_min_similarity", value=min_similarity)
    if studies is None:
        check_result(result)
        observed = result.significant(fdr)["pattern"]
        codes, patterns = pd.factorize(observed.to_numpy(dtype=object), sort=True)
        codes = codes[:, None]
        labels = _numbered(codes[:, 0], min_size)
        labels[labels > (n_modules or len(labels))] = 0
    else:
        prepared = analysed_studies(result, studies)
        observed = result.significant(fdr)["pattern"]
        draws = bootstrap_patterns(
            result, prepared, observed.index, n_boot, test, rng, n_jobs, progress
        )
        codes, patterns = _encode([_as_bytes(states) for states in draws])
        labels = _cluster(codes, n_modules, min_size, min_similarity)
    return _table(observed, labels, codes, patterns)


def _as_bytes(states: IntArray) -> np.ndarray:
    """Turn a studies x genes array of `State` values into a pattern per gene, such as b"U.D"."""
    return np.ascontiguousarray(SYMBOLS[states].T).view(f"S{len(states)}")[:, 0]


def _encode(draws: list[np.ndarray]) -> tuple[IntArray, np.ndarray]:
    """Code each pattern ("U.D") as an integer. Return genes x resamples codes, and the patterns."""
    patterns = np.unique(np.concatenate([np.unique(draw) for draw in draws]))
    codes = np.empty((len(draws[0]), len(draws)), dtype=np.int32)
    for column, draw in enumerate(draws):
        codes[:, column] = np.searchsorted(patterns, draw)
    return codes, patterns


def _cluster(codes: IntArray, n_modules: int | None, min_size: int, similarity: float) -> IntArray:
    """Return each gene's module by average linkage, or 0 for a gene that is in none."""
    from scipy.cluster import hierarchy

    n_genes = len(codes)
    if n_genes < 2:
        return _numbered(np.zeros(n_genes, dtype=int), min_size)
    # The genes are sorted by significance, so evenly spaced ones include both strong and weak.
    in_tree = np.linspace(0, n_genes - 1, min(n_genes, _MOST_IN_TREE)).round().astype(int)
    least = max(min(2, min_size), round(min_size * len(in_tree) / n_genes))
    tree = hierarchy.linkage(_distances(codes[in_tree]), method="average")
    height = 1 - similarity if n_modules is None else _height_for(tree, n_modules, least)
    labels = np.zeros(n_genes, dtype=int)
    labels[in_tree] = _numbered(hierarchy.fcluster(tree, height + 1e-12, "distance"), least)

    others = np.setdiff1d(np.arange(n_genes), in_tree)
    if len(others) and labels.any():
        fits = np.array(
            [_similarity(codes[others], codes[labels == m]) for m in range(1, labels.max() + 1)]
        )
        labels[others] = np.where(fits.max(axis=0) >= 1 - height, fits.argmax(axis=0) + 1, 0)
    return _numbered(np.where(labels > 0, labels, -1), min_size)


@kernel
def _distances(codes: IntArray) -> FloatArray:
    """Return the Hamming distance between each pair of rows, in the order of SciPy's `pdist`."""
    n_genes, n_draws = codes.shape
    distances = np.empty(n_genes * (n_genes - 1) // 2)
    pair = 0
    for first in range(n_genes):
        for second in range(first + 1, n_genes):
            differing = 0
            for draw in range(n_draws):
                differing += codes[first, draw] != codes[second, draw]
            distances[pair] = differing / n_draws
            pair += 1
    return distances


def _height_for(tree: FloatArray, n_modules: int, min_size: int) -> float:
    """Find the highest cut with closest to `n_modules` clusters of at least `min_size` genes."""
    n_genes = len(tree) + 1
    large = (np.concatenate([np.ones(n_genes), tree[:, 3]]) >= min_size).astype(int)
    gained = large[n_genes:] - large[tree[:, :2].astype(int)].sum(axis=1)
    counts = large[:n_genes].sum() + np.cumsum(gained)
    last_at_height = np.append(np.diff(tree[:, 2]) > 1e-12, True)
    misses = np.abs(counts - n_modules)[last_at_height]
    return float(tree[last_at_height, 2][misses == misses.min()][-1])


def _numbered(groups: IntArray, min_size: int) -> IntArray:
    """Number the groups from 1, largest first. Genes in small groups, or in none (-1), get 0."""
    sizes = pd.Series(groups[groups >= 0]).value_counts(sort=False)
    kept = sizes[sizes >= min_size].sort_values(ascending=False, kind="stable").index
    return kept.get_indexer(groups) + 1


def _similarity(genes: IntArray, members: IntArray) -> FloatArray:
    """Return each gene's mean share of resamples with the same pattern as a module member."""
    total = np.zeros(len(genes))
    for of_genes, of_members in zip(genes.T, members.T, strict=True):
        patterns, counts = np.unique(of_members, return_counts=True)
        position = np.searchsorted(patterns, of_genes).clip(max=len(patterns) - 1)
        total += counts[position] * (patterns[position] == of_genes)
    return total / members.size


def _table(
    observed: pd.Series, labels: IntArray, codes: IntArray, patterns: np.ndarray
) -> pd.DataFrame:
    names, membership = [""], np.full(len(labels), np.nan)
    for module in range(1, labels.max(initial=0) + 1):
        members = codes[labels == module]
        names.append(patterns.astype(str)[np.bincount(members.ravel()).argmax()])
        membership[labels == module] = _similarity(members, members)
    table = pd.DataFrame(
        {
            "module": labels,
            "module_pattern": np.array(names)[labels],
            "pattern": observed,
            "membership": membership,
        }
    )
    return table.iloc[np.argsort(np.where(labels > 0, labels, len(names)), kind="stable")]
