"""Looking up the approved human symbol for a gene name, of a human or of another species.

`Nomenclature` holds the human genes of the HUGO Gene Nomenclature Committee (HGNC). `Orthologues`
holds the genes of other species with their human orthologues, from HGNC's Comparison of Orthology
Predictions (HCOP). The module `mapping_tables` reads both tables.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

from ..errors import InputError, check_choice
from .matching import ENSEMBL

#: Names that stand for a missing value. HGNC lists NA as an alias of the gene XK, and NaN of
#: SCN11A, but a row named NA or NaN does not mean those genes.
MISSING = frozenset({"", "-", "NA", "NAN", "N/A", "#N/A"})
#: The column of HGNC's table that holds each type of name.
_HGNC_COLUMN_OF = {
    "approved": "symbol",
    "previous": "prev_symbol",
    "alias": "alias_symbol",
    "entrez": "entrez_id",
    "ensembl": "ensembl_gene_id",
    "hgnc": "hgnc_id",
}
#: What separates several names in one cell of HGNC's table.
_SEPARATOR = re.compile(r" *\| *|[,;] +")

#: Each species' NCBI taxon number and Latin name. If a study's gene names fit several species
#: equally well, the earliest in this list is chosen.
SPECIES = {
    "human": (9606, "Homo sapiens"),
    "mouse": (10090, "Mus musculus"),
    "rat": (10116, "Rattus norvegicus"),
    "zebrafish": (7955, "Danio rerio"),
    "fly": (7227, "Drosophila melanogaster"),
    "worm": (6239, "Caenorhabditis elegans"),
    "yeast": (4932, "Saccharomyces cerevisiae"),
    "fission yeast": (284812, "Schizosaccharomyces pombe"),
    "pig": (9823, "Sus scrofa"),
    "cattle": (9913, "Bos taurus"),
    "dog": (9615, "Canis lupus familiaris"),
    "cat": (9685, "Felis catus"),
    "horse": (9796, "Equus caballus"),
    "macaque": (9544, "Macaca mulatta"),
    "chimpanzee": (9598, "Pan troglodytes"),
    "chicken": (9031, "Gallus gallus"),
    "frog": (8364, "Xenopus tropicalis"),
    "opossum": (13616, "Monodelphis domestica"),
    "platypus": (9258, "Ornithorhynchus anatinus"),
    "anole": (28377, "Anolis carolinensis"),
}
#: A pair of orthologues is used only if at least this many of HCOP's source databases list it.
LEAST_SUPPORT = 3
#: The columns used from the orthologue table. `support_n` is how many databases list the pair.
ORTHOLOGUE_COLUMNS = ("symbol", "entrez", "ensembl", "human_entrez", "human_ensembl", "support_n")


def species_name(given: Any) -> str:
    """Return the key in `SPECIES` for a common name, Latin name or taxon number, or "auto"."""
    text = str(given).strip().lower().replace("_", " ")
    for name, (taxon, latin) in SPECIES.items():
        if text in (name, str(taxon), latin.lower()):
            return name
    check_choice("species", given, ["auto", *SPECIES])
    return "auto"


class Lookup:
    """The genes that each name stands for, built from parallel lists of names and genes.

    ``lookup[name]`` is a sorted tuple of genes, which is empty for an unknown name.
    """

    def __init__(self, names: Sequence[str], genes: Sequence[str]) -> None:
        #: The gene of each name that stands for exactly one gene, as nearly all names do.
        self.gene = dict(zip(names, genes, strict=True))
        self._ambiguous: dict[str, set[str]] = {}
        if len(self.gene) < len(names):
            for name, gene in zip(names, genes, strict=True):
                if name and gene != self.gene[name]:
                    self._ambiguous.setdefault(name, {self.gene[name]}).add(gene)
        for name in ["", *self._ambiguous]:
            self.gene.pop(name, None)

    def __getitem__(self, name: str) -> tuple[str, ...]:
        if name in self.gene:
            return (self.gene[name],)
        return tuple(sorted(self._ambiguous[name])) if name in self._ambiguous else ()


class Nomenclature:
    """HGNC's table of human genes, in which names are looked up regardless of case."""

    def __init__(self, columns: Mapping[str, Sequence[str]], version: str) -> None:
        self.version = version
        self._columns = columns
        self._lookups: dict[str, Lookup] = {}

    def find(self, name: str) -> tuple[str, tuple[str, ...]]:
        """Return the type of a name, such as "alias", and the approved symbols it stands for.

        A symbol is looked up as an approved symbol, then as a previous one, and then as an alias.
        """
        key = name.upper()
        if key.isdigit():
            name_types = ["entrez"]
        elif key.startswith("ENSG") and ENSEMBL.fullmatch(key):
            name_types = ["ensembl"]
        elif key.startswith("HGNC:"):
            name_types = ["hgnc"]
        else:
            name_types = ["approved", "previous", "alias"]
        for name_type in name_types:
            if genes := self.lookup(name_type)[key]:
                return name_type, genes
        return "unmapped", ()

    def approved_among(self, names: Sequence[str]) -> dict[str, str]:
        """Pick the names that are approved symbols, and give HGNC's spelling: {"tp53": "TP53"}."""
        approved = self.lookup("approved").gene
        return {name: gene for name in names if (gene := approved.get(name.upper()))}

    def lookup(self, name_type: str) -> Lookup:
        """Return a look-up from upper-case names of one type, like "alias", to approved symbols."""
        if name_type not in self._lookups:
            cells = self._columns.get(_HGNC_COLUMN_OF[name_type], [])
            self._lookups[name_type] = self._build_lookup(cells)
        return self._lookups[name_type]

    def _build_lookup(self, cells: Sequence[str]) -> Lookup:
        if not cells:
            return Lookup([], [])
        # A cell may list several names. Splitting one long string is faster than splitting each.
        text, genes = "\n".join(cells).upper(), self._columns["symbol"]
        if " " in text:
            text = _SEPARATOR.sub("|", text)
        if "|" in text:
            rows = zip(genes, text.split("\n"), strict=True)
            genes = [gene for gene, cell in rows for _ in range(cell.count("|") + 1)]
        names = text.replace("|", "\n").split("\n")
        return Lookup(["" if name in MISSING else name for name in names], genes)


class SpeciesGenes:
    """The genes of one non-human species, and their human orthologues.

    A gene is identified by its symbol or, if it has none, by its Entrez or Ensembl id.
    """

    def __init__(self, columns: Mapping[str, Sequence[str]], human: Nomenclature) -> None:
        self._symbols, self._ids = columns["symbol"], [*columns["entrez"], *columns["ensembl"]]
        names = zip(self._symbols, columns["entrez"], columns["ensembl"], strict=True)
        self._genes = [symbol or entrez or ensembl for symbol, entrez, ensembl in names]

        # The orthologue table's human symbols are out of date, so current ones are found by id.
        # A human gene that HGNC does not list keeps its id, as it does in a human study.
        by_entrez, by_ensembl = human.lookup("entrez").gene, human.lookup("ensembl").gene
        partners = [
            by_entrez.get(entrez) or by_ensembl.get(ensembl) or entrez or ensembl
            for entrez, ensembl in zip(
                columns["human_entrez"], columns["human_ensembl"], strict=True
            )
        ]
        genes, human_genes = [], []
        for gene, partner, support in zip(self._genes, partners, columns["support_n"], strict=True):
            if gene and partner and int(support) >= LEAST_SUPPORT:
                genes.append(gene)
                human_genes.append(partner)

        #: Each gene's human orthologues, counting only pairs that enough databases list.
        self.to_human = Lookup(genes, human_genes)
        from_human = Lookup(human_genes, genes)
        #: The human orthologue of each gene, for pairs in which neither has another orthologue.
        self.one_to_one = {
            gene: partner
            for gene, partner in self.to_human.gene.items()
            if partner in from_human.gene
        }

    @cached_property
    def by_symbol(self) -> Lookup:
        return Lookup(self._symbols, self._genes)

    @cached_property
    def by_capitals(self) -> Lookup:
        return Lookup([symbol.upper() for symbol in self._symbols], self._genes)

    @cached_property
    def by_id(self) -> Lookup:
        return Lookup(self._ids, [*self._genes, *self._genes])


class Orthologues:
    """The orthologue table of all species, as lines of text under keys like "10090/symbol"."""

    def __init__(self, columns: Mapping[str, bytes], version: str) -> None:
        self.version = version
        self._columns = columns
        self._genes: dict[tuple[str, str], SpeciesGenes] = {}

    def n_known(self, species: str, names: set[str], columns: Collection[str]) -> int:
        """Count the names that occur in any of these columns of a species' table."""
        known = [names.intersection(self._column(species, column)) for column in columns]
        return len(set().union(*known))

    def genes(self, species: str, human: Nomenclature) -> SpeciesGenes:
        key = species, human.version
        if key not in self._genes:
            columns = {name: self._column(species, name) for name in ORTHOLOGUE_COLUMNS}
            if not columns["symbol"]:
                raise InputError("species_not_in_table", species=species, version=self.version)
            self._genes[key] = SpeciesGenes(columns, human)
        return self._genes[key]

    def _column(self, species: str, column: str) -> Sequence[str]:
        taxon, _ = SPECIES[species]
        lines = self._columns.get(f"{taxon}/{column}")
        return [] if lines is None else lines.decode().split("\n")
