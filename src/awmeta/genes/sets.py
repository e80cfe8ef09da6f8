"""Gene sets, however they are given, matched with the genes of an analysis."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from .. import io
from .._types import IntArray
from .._wording import level_name, listing
from ..errors import InputError, warn
from .matching import find_genes

GivenSets: TypeAlias = Mapping[str, Iterable[Any]] | pd.DataFrame | str | os.PathLike[str]

#: Long tables name their columns so in decoupler and msigdbr; otherwise the first two are taken.
_LONG_TABLE_COLUMNS = (("source", "target"), ("geneset", "genesymbol"), ("gs_name", "gene_symbol"))
#: Fewer of the tested genes than this in any set suggests two kinds of identifier.
_LITTLE_OVERLAP = 0.01


@dataclass(frozen=True)
class GeneSets:
    names: pd.Index
    genes: pd.Index
    #: Sets x genes, 1 for a member.
    members: sparse.csr_array

    def among(self, genes: pd.Index) -> "GeneSets":
        """The same sets over these genes, whose names match as they do between studies."""
        places = find_genes(self.genes, genes)
        ids = (
            f"The sets have genes such as {listing(self.genes, 3)}, the studies "
            f"{listing(genes, 3)}. Both need the same kind of identifier, which they get from "
            "map_genes=True in the analysis."
        )
        n_found = int((places >= 0).sum())
        if n_found == 0:
            raise InputError(f"No gene in gene_sets= was tested. {ids}")
        if n_found < _LITTLE_OVERLAP * min(len(self.genes), len(genes)):
            share = f"{n_found:,} of the {len(self.genes):,}"
            warn(f"Only {share} genes in gene_sets= were tested. {ids}")
        sets, own = self.members.nonzero()
        found = places[own] >= 0
        return _from_pairs(self.names, genes, sets[found], places[own][found])

    def renamed(self, names: pd.Index) -> "GeneSets":
        """The same sets with a new name for each gene. Genes that share one become one."""
        gene_of, genes = pd.factorize(names)
        sets, own = self.members.nonzero()
        return _from_pairs(self.names, genes, sets, gene_of[own])


def read_sets(gene_sets: Any) -> GeneSets:
    if isinstance(gene_sets, str | os.PathLike):
        gene_sets = io.read_gmt(gene_sets)
    if isinstance(gene_sets, pd.DataFrame) and gene_sets.shape[1] >= 2:
        known = (list(pair) for pair in _LONG_TABLE_COLUMNS if set(pair) <= set(gene_sets.columns))
        pairs = gene_sets[next(known, gene_sets.columns[:2])].dropna().to_numpy(dtype=object)
        (sets, names), listed = pd.factorize(pairs[:, 0]), pairs[:, 1]
    elif isinstance(gene_sets, Mapping):
        lists = [_as_list(genes) for genes in gene_sets.values()]
        sets = np.repeat(np.arange(len(lists)), [len(genes) for genes in lists])
        names, listed = list(gene_sets), np.fromiter(chain.from_iterable(lists), object)
    else:
        raise InputError(
            "gene_sets= must map each set's name to its genes, be the path of a GMT file, or be "
            "a table with the set in its first column and the gene in its second."
        )
    own, genes = pd.factorize(listed)
    if not len(genes):
        raise InputError("No gene is in any set: gene_sets= is empty.")
    # 7157 and "7157" are one gene, and so is 7157.0 from a column with gaps.
    gene_of, genes = pd.factorize(pd.Index([level_name(gene) for gene in genes]))
    set_of, names = pd.factorize(pd.Index([str(name) for name in names]))
    return _from_pairs(names, genes, set_of[sets[own >= 0]], gene_of[own[own >= 0]])


def _as_list(genes: Any) -> list[Any]:
    if hasattr(genes, "tolist"):
        genes = genes.tolist()
    return list(genes) if pd.api.types.is_list_like(genes) else [genes]


def _from_pairs(names: pd.Index, genes: pd.Index, rows: IntArray, columns: IntArray) -> GeneSets:
    members = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(names), len(genes)))
    members.sum_duplicates()
    members.data[:] = 1
    return GeneSets(names, genes, members)
