"""Mapping gene names to current human symbols.

`Mapper` applies the rules to a list of names. `Renamer` uses it for all the studies of one call,
reports what became of each row, and warns of names that were unknown or doubtful.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import ignored_warnings, warn
from ..io.files import ReaderNotes
from ..io.frames import restore_dates
from ..io.table import as_text
from ..messages import Message
from .mapping_tables import Pairs, public_nomenclature, public_orthologues, read_user_table
from .matching import ENSEMBL, ENTREZ, HUMAN_ENSEMBL, count_kinds, evenly_spaced, without_version
from .nomenclature import SPECIES, Lookup, Nomenclature, Orthologues, SpeciesGenes, species_name
from .probes import name_probes

#: The key under which an AnnData's `uns` or a DataFrame's `attrs` records how it was mapped.
MAPPING_KEY = "gene_mapping"
#: The columns that are added to a table of genes, to say what became of each row.
_REPORT_COLUMNS = ["original_name", "mapped_by", "could_be"]
#: The reasons for leaving a gene name unmapped, as they appear in the report's column `mapped_by`.
_NOT_MAPPED = ("ambiguous", "taken", "par_y", "no orthologue", "unmapped")

#: If less than this share of a study's names is in the gene tables, they are probably not genes.
_LEAST_KNOWN_SHARE = 0.2
#: The search for a study's species stops once this share of its gene names belong to one species.
_CONVINCING_SHARE = 0.5
#: To identify a study's species, human is tried first, then the rodents, and then all others.
_RODENTS = ("mouse", "rat")
_OTHER_SPECIES = tuple(name for name in SPECIES if name not in ("human", *_RODENTS))
#: About this many of a study's names are looked up to recognize its species.
_NAMES_TRIED = 3000
#: No gene has the Entrez id 4, 5, 6, 7 or 8. A study with all five has simply numbered its rows.
_UNUSED_ENTREZ_IDS = frozenset({"4", "5", "6", "7", "8"})
#: The column of the orthologue table that holds each kind of identifier.
_ORTHOLOGUE_COLUMN_OF = {"symbols": "symbol", "Entrez ids": "entrez", "Ensembl ids": "ensembl"}

_LIST_SEPARATOR = re.compile(r"\s*[;,|]\s*")
#: The most examples to list in the warning about outdated symbols that have two possible genes.
_MOST_DOUBTFUL_SHOWN = 6


class Outcome(NamedTuple):
    """The result of mapping one gene name to a current human symbol."""

    #: The new name, or the old one if it was not mapped.
    gene: str
    #: The rule that mapped the name, or the reason why none did.
    mapped_by: str
    #: Other human genes that the name may stand for.
    could_be: tuple[str, ...] = ()


@dataclass(frozen=True)
class Renaming:
    """The results of mapping each of a study's distinct gene names to a current human symbol."""

    names: Sequence[str]
    outcomes: list[Outcome]
    #: The species and kind of identifier. Both are "" after mapping by a user's two-column table.
    species: str
    identifiers: str
    #: The versions of the gene tables that were used.
    versions: tuple[str, ...]

    @property
    def genes(self) -> list[str]:
        return [outcome.gene for outcome in self.outcomes]

    @cached_property
    def doubtful(self) -> list[str]:
        """Describe the outdated symbols that may have been mapped to the wrong gene.

        Such a symbol is also an alias of a second gene, for which the study has no row.
        """
        present = set(self.genes)
        return sorted(
            f"{name} as {outcome.gene}, not {' or '.join(alternatives)}"
            for name, outcome in zip(self.names, self.outcomes, strict=True)
            if outcome.mapped_by == "previous"
            and (alternatives := [gene for gene in outcome.could_be if gene not in present])
        )

    @cached_property
    def counts(self) -> Counter[str]:
        return Counter(outcome.mapped_by for outcome in self.outcomes)

    @property
    def n_known(self) -> int:
        return len(self.names) - self.counts["unmapped"]

    def metadata(self) -> dict[str, Any]:
        genes = self.genes
        n_not_mapped = sum(self.counts[reason] for reason in _NOT_MAPPED)
        return {
            "species": self.species,
            "identifiers": self.identifiers,
            "n_names_mapped": len(genes) - n_not_mapped,
            "n_names_changed": sum(
                name != outcome.gene and outcome.mapped_by not in _NOT_MAPPED
                for name, outcome in zip(self.names, self.outcomes, strict=True)
            ),
            "n_names_merged": len(genes) - len(set(genes)),
            "n_names_ambiguous": self.counts["ambiguous"],
            "n_names_left": n_not_mapped - self.counts["ambiguous"],
            "doubtful_names": "; ".join(self.doubtful),
            "gene_tables": "; ".join(self.versions),
        }


class Mapper:
    """Maps lists of names to human symbols. A public table is read only when it is needed."""

    def __init__(self, table: Any = None) -> None:
        self._user_table = None if table is None else read_user_table(table)
        self._cache: dict[tuple[Any, ...], Renaming] = {}

    @cached_property
    def _human(self) -> Nomenclature:
        table = self._user_table
        return table if isinstance(table, Nomenclature) else public_nomenclature()

    @cached_property
    def _orthologues(self) -> Orthologues:
        table = self._user_table
        return table if isinstance(table, Orthologues) else public_orthologues()

    def rename(
        self, names: Sequence[str], species: str = "auto", is_study: bool = True
    ) -> Renaming:
        """Map a list of distinct names.

        If a study has rows for both SEPTIN2 and its old symbol SEPT2, SEPT2 keeps its name, so that
        the rows stay apart. With `is_study` False, as for gene sets, both become SEPTIN2.
        """
        key = (species, is_study, *names)
        if key not in self._cache:
            self._cache[key] = self._rename(names, species, is_study)
        return self._cache[key]

    def _rename(self, names: Sequence[str], species: str, is_study: bool) -> Renaming:
        unversioned = [without_version(name) for name in names]
        if isinstance(self._user_table, Pairs):
            outcomes = _map_by_pairs(unversioned, self._user_table.genes)
            return Renaming(names, outcomes, "", "", (self._user_table.version,))
        numbers_are_ids = True
        if species == "auto":
            species, numbers_are_ids = self._recognize_species(unversioned)
        versions = [self._human.version]
        if species == "human":
            outcomes = _map_human(unversioned, self._human, numbers_are_ids, is_study)
        else:
            genes = self._orthologues.genes(species, self._human)
            outcomes = _map_to_orthologues(
                unversioned, species, genes, self._human, numbers_are_ids
            )
            versions.append(self._orthologues.version)
        kinds = Counter(kind.identifiers for kind in count_kinds(unversioned).elements() if kind)
        if not numbers_are_ids:
            del kinds[ENTREZ.identifiers]
        identifiers = max(kinds, key=kinds.__getitem__, default="unknown")
        return Renaming(names, outcomes, species, identifiers, tuple(versions))

    def _recognize_species(self, names: Sequence[str]) -> tuple[str, bool]:
        """Return the species that has most of the names, and whether numbers are Entrez ids."""
        are_row_numbers = _UNUSED_ENTREZ_IDS.issubset(names)
        names = evenly_spaced(names, _NAMES_TRIED)
        numbers = {name for name in names if name.isdigit()}
        # If under a tenth of the names are numbers, those are probably not Entrez ids but Excel's
        # serial numbers of dates, such as 44076 (2 September 2020) for the symbol SEPT2.
        numbers_are_ids = 10 * len(numbers) >= len(names) and not are_row_numbers
        candidates = set(names) if numbers_are_ids else set(names) - numbers
        kinds = count_kinds(names)
        n_known = {"human": sum(map(self._is_human, candidates))}
        is_human_ensembl = kinds[HUMAN_ENSEMBL] > _CONVINCING_SHARE * kinds.total()
        columns = {_ORTHOLOGUE_COLUMN_OF[kind.identifiers] for kind in kinds if kind}
        if columns and not is_human_ensembl:
            for group in (_RODENTS, _OTHER_SPECIES):
                if max(n_known.values()) < _CONVINCING_SHARE * len(candidates):
                    for species in group:
                        n_known[species] = self._orthologues.n_known(species, candidates, columns)
        species = max(n_known, key=n_known.__getitem__)
        # If the names are mostly numbers but few are known Entrez ids, they are probe numbers.
        are_mostly_numbers = 2 * len(numbers) > len(names)
        if are_mostly_numbers and n_known[species] < _LEAST_KNOWN_SHARE * len(names):
            return "human", False
        return species, numbers_are_ids

    def _is_human(self, name: str) -> bool:
        """Return whether a name is in HGNC's table and in capitals, as human symbols are."""
        letters = name.replace("orf", "")
        return letters == letters.upper() and bool(self._human.find(name)[1])


def _map_by_pairs(names: Sequence[str], genes: Lookup) -> list[Outcome]:
    outcomes = []
    for name in names:
        found = genes[name]
        if len(found) == 1:
            outcomes.append(Outcome(found[0], "table"))
        else:
            outcomes.append(Outcome(name, "ambiguous" if found else "unmapped", found))
    return outcomes


def _map_human(
    names: Sequence[str], human: Nomenclature, numbers_are_ids: bool, is_study: bool
) -> list[Outcome]:
    approved = human.approved_among(names)
    taken = set(approved.values()) if is_study else set()
    restored = _symbols_for_dates([name for name in names if name not in approved])

    def outcome(name: str) -> Outcome:
        if name in approved:
            gene = approved[name]
            # If a study has both C1ORF21 and the approved C1orf21, keep them as separate genes.
            if is_study and gene != name and gene in approved:
                return Outcome(name, "taken", (gene,))
            return Outcome(gene, "approved")
        if name.endswith("_PAR_Y"):
            return Outcome(name, "par_y", human.find(name.removesuffix("_PAR_Y"))[1])
        if name.isdigit() and not numbers_are_ids:
            return Outcome(name, "unmapped")
        symbol = restored.get(name, name)
        name_type, genes = human.find(symbol)
        if len(genes) != 1:
            return Outcome(name, "ambiguous" if genes else "unmapped", genes)
        if genes[0] in taken:
            return Outcome(name, "taken", genes)
        if name_type != "previous":
            return Outcome(genes[0], name_type)
        with_this_alias = human.lookup("alias")[symbol.upper()]
        alternatives = tuple(gene for gene in with_this_alias if gene != genes[0])
        return Outcome(genes[0], name_type, alternatives)

    return list(map(outcome, names))


def _map_to_orthologues(
    names: Sequence[str],
    species: str,
    species_genes: SpeciesGenes,
    human: Nomenclature,
    numbers_are_ids: bool,
) -> list[Outcome]:
    """Map each name of a non-human species to its one-to-one human orthologue, if it has one."""
    in_capitals = not any(map(str.islower, "".join(evenly_spaced(names))))
    outcomes = []
    for name in names:
        genes = species_genes.by_symbol[name]
        if not genes and (ENSEMBL.fullmatch(name) or (numbers_are_ids and name.isdigit())):
            genes = species_genes.by_id[name]
        if not genes and in_capitals:
            genes = species_genes.by_capitals[name]
        if len(genes) == 1 and genes[0] in species_genes.one_to_one:
            outcomes.append(Outcome(species_genes.one_to_one[genes[0]], "orthologue"))
            continue
        if len(genes) == 1:
            name, reason = genes[0], "no orthologue"
        else:
            reason = "ambiguous" if genes else "unmapped"
        could_be = {symbol for gene in genes for symbol in species_genes.to_human[gene]}
        # Gene names are matched regardless of case, so an unmapped mouse Gstm3 would join the human
        # GSTM3, whose true orthologue is Gstm5. The name "Gstm3 (mouse)" prevents that.
        if not name.isdigit() and (namesakes := human.find(name)[1]):
            name, could_be = f"{name} ({species})", could_be or set(namesakes)
        outcomes.append(Outcome(name, reason, tuple(sorted(could_be))))
    return outcomes


def _symbols_for_dates(names: Sequence[str]) -> dict[str, str]:
    """Map names such as 6-Sep back to the symbols (SEPT6) that a spreadsheet turned into dates.

    The file readers make this repair too, but an AnnData or DataFrame does not pass through them.
    """
    suspects = [name for name in names if not name.isalnum()]
    # Mute the warning that 1-Mar could be MARC1 or MARCH1: the name is reported as unmapped later.
    with ignored_warnings():
        symbols = restore_dates(suspects, ReaderNotes(file=""))
    return dict(zip(suspects, symbols, strict=True))


class Renamer:
    """Renames the genes of all studies in one call, so that they share tables and warnings."""

    def __init__(self, species: Any = "auto", table: Any = None) -> None:
        self._species = (
            {str(study): species_name(name) for study, name in species.items()}
            if isinstance(species, Mapping)
            else species_name(species)
        )
        self._mapper = Mapper(table)
        #: The result of mapping the gene names of each study so far, by study name.
        self.done: dict[str, Renaming] = {}

    def names(self, study: str, names: Sequence[str], is_study: bool = True) -> Renaming:
        """Map a study's distinct names, and record the outcome in `done`."""
        species = self._species
        species = species if isinstance(species, str) else species.get(study, "auto")
        self.done[study] = self._mapper.rename(names, species, is_study)
        return self.done[study]

    def rows(
        self, study: str, rows: pd.Index, is_annotation: bool = False
    ) -> tuple[pd.DataFrame, dict[str, Any]]:
        """Map a study's row names, which may repeat or be missing.

        Return a report of what became of each row, indexed by the new names, and the metadata of
        the mapping. `is_annotation` says that the names come from a column of gene annotation,
        where ";", "," and "|" separate several genes.
        """
        probes = name_probes(rows.to_flat_index(), is_annotation)
        renaming = self.names(study, probes.genes.tolist())
        gene_of = np.arange(len(rows)) if probes.gene_of is None else probes.gene_of
        are_plain_names = probes.gene_of is None
        original = np.array(rows if are_plain_names else list(map(as_text, rows.tolist())), object)
        # A row with no gene or several has `gene_of` -1, and so indexes the final "unmapped" item.
        outcomes = [*renaming.outcomes, Outcome("", "unmapped")]
        genes, mapped_by, could_be = (
            np.array(column, dtype=object)[gene_of]
            for column in (
                [outcome.gene for outcome in outcomes],
                [outcome.mapped_by for outcome in outcomes],
                [", ".join(outcome.could_be) for outcome in outcomes],
            )
        )
        for row in np.flatnonzero(gene_of < 0):
            # Rewrite a list of genes "A;B" as "A /// B": row names are split only at "///".
            name = original[row]
            genes[row] = _LIST_SEPARATOR.sub(" /// ", name) if is_annotation else name
        columns = dict(zip(_REPORT_COLUMNS, (original, mapped_by, could_be), strict=True))
        report = pd.DataFrame(columns, pd.Index(genes, dtype=object, name="gene"), dtype=object)
        return report, renaming.metadata()

    def warn(self) -> None:
        """Warn of studies with mostly unknown names, and of old symbols with a second meaning."""
        for study, renaming in self.done.items():
            if renaming.n_known < _LEAST_KNOWN_SHARE * len(renaming.names):
                pairs = zip(renaming.names, renaming.genes, strict=True)
                warn(
                    "few_genes_mapped.by_public_tables"
                    if renaming.species
                    else "few_genes_mapped.by_pairs",
                    study=study,
                    n_known=renaming.n_known,
                    n_names=len(renaming.names),
                    genes=[name for name, gene in pairs if gene == name],
                )
        doubtful = sorted({text for renaming in self.done.values() for text in renaming.doubtful})
        if doubtful:
            examples: str | Message = "; ".join(doubtful[:_MOST_DOUBTFUL_SHOWN])
            if (n_more := len(doubtful) - _MOST_DOUBTFUL_SHOWN) > 0:
                examples = Message("more_doubtful_symbols", examples=examples, n_more=n_more)
            warn("doubtful_gene_symbols", examples=examples)


def rename_rows(
    table: pd.DataFrame, report: pd.DataFrame, source_column: Any = None
) -> pd.DataFrame:
    """Give a gene table the new names and the columns of `report`, which is from `Renamer.rows`.

    If the old names came from `source_column`, that column is dropped, since ``original_name``
    repeats it, and the table's former index becomes a column.
    """
    if source_column is not None and source_column in table.columns:
        table = table.drop(columns=source_column)
        if not isinstance(table.index, pd.RangeIndex):
            heading = table.index.name or "row_name"
            table = table if heading in table.columns else table.reset_index(names=heading)
    added = {name: report[name].to_numpy() for name in _REPORT_COLUMNS}
    # A table that is mapped a second time keeps the original names from the first time.
    if "mapped_by" in table.columns and "original_name" in table.columns:
        del added["original_name"]
    return table.rename(columns={"gene": "original_gene"}).set_axis(report.index).assign(**added)


def merge_metadata(metadata: dict[str, Any], earlier: Mapping[str, Any]) -> dict[str, Any]:
    """Combine the records of two rounds of gene name mapping on the same study.

    For example, probes are mapped to old symbols, and those to current ones. The gene tables of
    both rounds are listed, while the species and kind of identifier are those of the first round.
    """
    tables = [*earlier.get("gene_tables", "").split("; "), *metadata["gene_tables"].split("; ")]
    first = {key: earlier[key] for key in ("species", "identifiers") if earlier.get(key)}
    return metadata | first | {"gene_tables": "; ".join(filter(None, dict.fromkeys(tables)))}


def original_names(table: Any) -> np.ndarray | None:
    """Return the names that the rows of a frame had before `rename_rows`, if it renamed them."""
    if not isinstance(table, pd.DataFrame) or "original_name" not in table:
        return None
    return table["original_name"].to_numpy(dtype=object, na_value="")
