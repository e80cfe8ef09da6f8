"""Look-ups from any name of a human gene, or of its orthologue, to the approved symbol."""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

from ..errors import InputError, check_choice
from .matching import ENSEMBL

# HGNC's table, as look-ups from each kind of name to approved symbols.

#: HGNC's column for each way of finding a gene.
COLUMNS = {
    "approved": "symbol",
    "previous": "prev_symbol",
    "alias": "alias_symbol",
    "entrez": "entrez_id",
    "ensembl": "ensembl_gene_id",
    "hgnc": "hgnc_id",
}
_SYMBOL_LEVELS = ("approved", "previous", "alias")
_SEPARATOR = re.compile(r" *\| *|[,;] +")
#: NA is an alias of XK, and NaN of SCN11A. In a study they are missing names.
MISSING = frozenset({"", "-", "NA", "NAN", "N/A", "#N/A"})


class Lookup:
    """The genes that each name stands for. Few names have several, so only those get a tuple."""

    def __init__(self, names: Sequence[str], genes: Sequence[str]) -> None:
        #: For the names that have one gene.
        self.gene = dict(zip(names, genes, strict=True))
        self._several: dict[str, set[str]] = {}
        if len(self.gene) < len(names):
            for name, gene in zip(names, genes, strict=True):
                if name and gene != self.gene[name]:
                    self._several.setdefault(name, {self.gene[name]}).add(gene)
        for name in ["", *self._several]:
            self.gene.pop(name, None)

    def __getitem__(self, name: str) -> tuple[str, ...]:
        if name in self.gene:
            return (self.gene[name],)
        return tuple(sorted(self._several[name])) if name in self._several else ()


class Nomenclature:
    """Names are looked up in capitals, as studies are matched regardless of case."""

    def __init__(self, columns: Mapping[str, Sequence[str]], version: str) -> None:
        self.version = version
        self._columns = columns
        self._levels: dict[str, Lookup] = {}

    def find(self, name: str) -> tuple[str, tuple[str, ...]]:
        """The first level that has the name, and its genes there."""
        key = name.upper()
        levels: Sequence[str] = _SYMBOL_LEVELS
        if key.isdigit():
            levels = ("entrez",)
        elif key.startswith("ENSG") and ENSEMBL.fullmatch(key):
            levels = ("ensembl",)
        elif key.startswith("HGNC:"):
            levels = ("hgnc",)
        for level in levels:
            if genes := self.level(level)[key]:
                return level, genes
        return "unmapped", ()

    def approved_among(self, names: Sequence[str]) -> dict[str, str]:
        """The names that are approved symbols, each with HGNC's own spelling."""
        known = self.level("approved").gene
        return {name: gene for name in names if (gene := known.get(name.upper()))}

    def level(self, level: str) -> Lookup:
        if level not in self._levels:
            self._levels[level] = self._build(self._columns.get(COLUMNS[level], []))
        return self._levels[level]

    def _build(self, cells: Sequence[str]) -> Lookup:
        if not cells:
            return Lookup([], [])
        text, genes = "\n".join(cells).upper(), self._columns["symbol"]
        if " " in text:
            text = _SEPARATOR.sub("|", text)
        if "|" in text:
            rows = zip(genes, text.split("\n"), strict=True)
            genes = [gene for gene, cell in rows for _ in range(cell.count("|") + 1)]
        names = text.replace("|", "\n").split("\n")
        return Lookup(["" if name in MISSING else name for name in names], genes)


# The genes of other species, and the human gene that each stands for.

#: NCBI's taxon and the Latin name. Where names fit several species equally, the first is taken.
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
#: The number of HCOP's databases that must list a pair.
LEAST_SUPPORT = 3
#: What is kept of each orthologue, for each species.
ORTHOLOGUE_COLUMNS = ("symbol", "entrez", "ensembl", "human_entrez", "human_ensembl", "support_n")


def species_name(given: Any) -> str:
    """Read a common name, a Latin name or a taxon's number."""
    text = str(given).strip().lower().replace("_", " ")
    for name, (taxon, latin) in SPECIES.items():
        if text in (name, str(taxon), latin.lower()):
            return name
    check_choice("species", given, ["auto", *SPECIES])
    return "auto"


class Genes:
    """One species' genes, each under its own symbol or, if it has none, an id."""

    def __init__(self, columns: Mapping[str, Sequence[str]], human: Nomenclature) -> None:
        self._symbols, self._ids = columns["symbol"], [*columns["entrez"], *columns["ensembl"]]
        names = zip(self._symbols, columns["entrez"], columns["ensembl"], strict=True)
        self._genes = [symbol or entrez or ensembl for symbol, entrez, ensembl in names]
        # The table's human symbols are old, so its ids lead to today's.
        ids = zip(columns["human_entrez"], columns["human_ensembl"], strict=True)
        by_entrez, by_ensembl = human.level("entrez").gene, human.level("ensembl").gene
        partners = [by_entrez.get(a) or by_ensembl.get(b) or a or b for a, b in ids]
        rows = zip(self._genes, partners, map(int, columns["support_n"]), strict=True)
        own = [gene if partner and n >= LEAST_SUPPORT else "" for gene, partner, n in rows]
        #: The well-supported orthologues. One that HGNC lacks goes by its id, as in a human study.
        self.human = Lookup(own, partners)
        back = Lookup([one if gene else "" for gene, one in zip(own, partners, strict=True)], own)
        self.one_to_one = {gene: one for gene, one in self.human.gene.items() if one in back.gene}

    @cached_property
    def by_symbol(self) -> Lookup:
        return Lookup(self._symbols, self._genes)

    @cached_property
    def by_capitals(self) -> Lookup:
        return Lookup([symbol.upper() for symbol in self._symbols], self._genes)

    @cached_property
    def by_id(self) -> Lookup:
        return Lookup(self._ids, self._genes * 2)


class Orthologues:
    def __init__(self, columns: Mapping[str, bytes], version: str) -> None:
        self.version = version
        self._columns = columns
        self._genes: dict[tuple[str, str], Genes] = {}

    def n_known(self, species: str, names: set[str], columns: Collection[str]) -> int:
        known = [names.intersection(self._column(species, column)) for column in columns]
        return len(set().union(*known))

    def genes(self, species: str, human: Nomenclature) -> Genes:
        key = species, human.version
        if key not in self._genes:
            columns = {name: self._column(species, name) for name in ORTHOLOGUE_COLUMNS}
            if not columns["symbol"]:
                raise InputError(f"There are no genes of species={species!r} in {self.version}.")
            self._genes[key] = Genes(columns, human)
        return self._genes[key]

    def _column(self, species: str, column: str) -> Sequence[str]:
        lines = self._columns.get(f"{SPECIES[species][0]}/{column}")
        return [] if lines is None else lines.decode().split("\n")
