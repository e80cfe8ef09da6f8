"""Reading gene sets from a mapping, a table or a GMT file, and matching them to tested genes."""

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
from .._wording import level_name
from ..errors import InputError, warn
from .matching import find_genes

GivenSets: TypeAlias = Mapping[str, Iterable[Any]] | pd.DataFrame | str | os.PathLike[str]

#: The headings (set, gene) in the tables of the packages decoupler and msigdbr, which have a row
#: for each gene of each set. In any other table, the first two columns are used.
_LONG_TABLE_COLUMNS = (("source", "target"), ("geneset", "genesymbol"), ("gs_name", "gene_symbol"))
#: Warn if the genes common to the gene sets and the studies are less than this share of the shorter
#: of the two gene lists. The two then probably use different kinds of identifier.
_LITTLE_OVERLAP = 0.01


@dataclass(frozen=True)
class GeneSets:
    names: pd.Index
    genes: pd.Index
    #: A sets x genes matrix that is 1 where the gene is a member of the set.
    members: sparse.csr_array

    def among(self, genes: pd.Index) -> "GeneSets":
        """Return these sets with a column for each of `genes`, dropping all other members."""
        positions = find_genes(self.genes, genes)
        n_tested = int((positions >= 0).sum())
        if n_tested == 0:
            raise InputError("no_set_gene_tested", set_genes=self.genes, study_genes=genes)
        if n_tested < _LITTLE_OVERLAP * min(len(self.genes), len(genes)):
            warn(
                "few_set_genes_tested",
                n_tested=n_tested,
                n_genes=len(self.genes),
                set_genes=self.genes,
                study_genes=genes,
            )
        sets, members = self.members.nonzero()
        is_tested = positions[members] >= 0
        return _from_pairs(self.names, genes, sets[is_tested], positions[members][is_tested])

    def renamed(self, names: pd.Index) -> "GeneSets":
        """Return these sets with a new name for each gene. Genes with the same name are merged."""
        gene_of, genes = pd.factorize(names)
        sets, members = self.members.nonzero()
        return _from_pairs(self.names, genes, sets, gene_of[members])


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
        raise InputError("bad_gene_sets.form")
    members, genes = pd.factorize(listed)
    if not len(genes):
        raise InputError("bad_gene_sets.empty")
    # The number 7157, the text "7157" and the float 7157.0 are all the same Entrez id.
    gene_of, genes = pd.factorize(pd.Index([level_name(gene) for gene in genes]))
    set_of, names = pd.factorize(pd.Index([str(name) for name in names]))
    is_named = members >= 0
    return _from_pairs(names, genes, set_of[sets[is_named]], gene_of[members[is_named]])


def _as_list(genes: Any) -> list[Any]:
    if hasattr(genes, "tolist"):
        genes = genes.tolist()
    return list(genes) if pd.api.types.is_list_like(genes) else [genes]


def _from_pairs(names: pd.Index, genes: pd.Index, rows: IntArray, columns: IntArray) -> GeneSets:
    members = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(names), len(genes)))
    members.sum_duplicates()
    members.data[:] = 1
    return GeneSets(names, genes, members)
