"""The rules by which the rows of a study get current human symbols."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._wording import listing
from ..errors import warn
from ..io.files import ReaderNotes
from ..io.frames import restore_dates
from ..io.table import as_text
from .mapping_tables import Pairs, public_nomenclature, public_orthologues, read_own_table
from .matching import ENSEMBL, ENTREZ, HUMAN_ENSEMBL, count_kinds, spread, without_version
from .nomenclature import SPECIES, Genes, Lookup, Nomenclature, Orthologues, species_name
from .probes import name_probes

# The rules by which a list of names becomes current human symbols.

#: The values of `mapped_by` for a name that was not mapped.
LEFT = ("ambiguous", "taken", "par_y", "no orthologue", "unmapped")
#: With a smaller share of its names known, a study is probably named by something else.
LEAST_KNOWN = 0.2
#: With a larger share known as human, or else as a rodent's, no further species is tried.
_SURE = 0.5
_RODENTS = ("mouse", "rat")
_OTHERS = tuple(name for name in SPECIES if name not in ("human", *_RODENTS))
_NAMES_TRIED = 3000
#: No gene has these Entrez ids, so a list that has them counts rows or probes.
_NOT_ENTREZ = frozenset("45678")
_COLUMN_OF = {"symbols": "symbol", "Entrez ids": "entrez", "Ensembl ids": "ensembl"}


class Outcome(NamedTuple):
    gene: str
    mapped_by: str
    #: Other human genes that the name may stand for.
    could_be: tuple[str, ...] = ()


@dataclass(frozen=True)
class Renaming:
    """What becomes of each of a study's distinct names."""

    names: Sequence[str]
    outcomes: list[Outcome]
    #: Both are "" under a table of pairs, which knows neither.
    species: str
    identifiers: str
    versions: tuple[str, ...]

    @cached_property
    def doubtful(self) -> list[str]:
        """Previous symbols that are also an alias of a gene which the study otherwise lacks."""
        present = {one.gene for one in self.outcomes}
        return sorted(
            f"{name} as {one.gene}, not {' or '.join(rivals)}"
            for name, one in zip(self.names, self.outcomes, strict=True)
            if one.mapped_by == "previous"
            and (rivals := [gene for gene in one.could_be if gene not in present])
        )

    @cached_property
    def ways(self) -> Counter[str]:
        return Counter(one.mapped_by for one in self.outcomes)

    @property
    def n_known(self) -> int:
        return len(self.names) - self.ways["unmapped"]

    def metadata(self) -> dict[str, Any]:
        genes = [one.gene for one in self.outcomes]
        n_left = sum(self.ways[way] for way in LEFT)
        return {
            "species": self.species,
            "identifiers": self.identifiers,
            "n_names_mapped": len(genes) - n_left,
            "n_names_changed": sum(
                name != one.gene and one.mapped_by not in LEFT
                for name, one in zip(self.names, self.outcomes, strict=True)
            ),
            "n_names_merged": len(genes) - len(set(genes)),
            "n_names_ambiguous": self.ways["ambiguous"],
            "n_names_left": n_left - self.ways["ambiguous"],
            "doubtful_names": "; ".join(self.doubtful),
            "gene_tables": "; ".join(self.versions),
        }


class Mapper:
    """Maps the studies of one call. A table is read only when a study needs it."""

    def __init__(self, table: Any = None) -> None:
        self._own = None if table is None else read_own_table(table)
        self._done: dict[tuple[Any, ...], Renaming] = {}

    @cached_property
    def _human(self) -> Nomenclature:
        return self._own if isinstance(self._own, Nomenclature) else public_nomenclature()

    @cached_property
    def _orthologues(self) -> Orthologues:
        return self._own if isinstance(self._own, Orthologues) else public_orthologues()

    def rename(self, names: Sequence[str], species: str = "auto", study: bool = True) -> Renaming:
        """`names` are distinct. Unless they are one `study`'s, two may well be the same gene."""
        key = (species, study, *names)
        if key not in self._done:
            self._done[key] = self._rename(names, species, study)
        return self._done[key]

    def _rename(self, names: Sequence[str], species: str, study: bool) -> Renaming:
        bare = [without_version(name) for name in names]
        if isinstance(self._own, Pairs):
            return Renaming(names, _by_pairs(bare, self._own.genes), "", "", (self._own.version,))
        species, are_ids = self._recognize(bare) if species == "auto" else (species, True)
        versions = [self._human.version]
        if species == "human":
            outcomes = _human_outcomes(bare, self._human, are_ids, study)
        else:
            genes = self._orthologues.genes(species, self._human)
            outcomes = _other_outcomes(bare, species, genes, self._human, are_ids)
            versions.append(self._orthologues.version)
        kinds = Counter(kind.identifiers for kind in count_kinds(bare).elements() if kind)
        if not are_ids:
            del kinds[ENTREZ.identifiers]
        identifiers = max(kinds, key=kinds.__getitem__, default="unknown")
        return Renaming(names, outcomes, species, identifiers, tuple(versions))

    def _recognize(self, names: Sequence[str]) -> tuple[str, bool]:
        """The species that knows the most names, and whether numbers are its Entrez ids."""
        counts_rows = len(_NOT_ENTREZ.intersection(names)) == len(_NOT_ENTREZ)
        names = spread(names, _NAMES_TRIED)
        numbers = {name for name in names if name.isdigit()}
        # A few numbers among symbols are dates that a spreadsheet has spelled as days.
        are_ids = 10 * len(numbers) >= len(names) and not counts_rows
        wanted = set(names) if are_ids else set(names) - numbers
        kinds = count_kinds(names)
        n_known = {"human": sum(1 for name in wanted if self._is_human(name))}
        is_clear = kinds[HUMAN_ENSEMBL] > _SURE * kinds.total()
        if wanted and not is_clear:
            seen = {kind.identifiers for kind in kinds if kind}
            columns = [_COLUMN_OF[identifiers] for identifiers in seen]
            for group in (_RODENTS, _OTHERS) if columns else ():
                if max(n_known.values()) < _SURE * len(wanted):
                    for name in group:
                        n_known[name] = self._orthologues.n_known(name, wanted, columns)
        species = max(n_known, key=n_known.__getitem__)
        # Among any numbers, such as those of probes or clones, some are a gene's by chance.
        if 2 * len(numbers) > len(names) and n_known[species] < LEAST_KNOWN * len(names):
            return "human", False
        return species, are_ids

    def _is_human(self, name: str) -> bool:
        has_small_letters = (plain := name.replace("orf", "")) != plain.upper()
        return not has_small_letters and bool(self._human.find(name)[1])


def _by_pairs(names: Sequence[str], genes: Lookup) -> list[Outcome]:
    outcomes = []
    for name in names:
        found = genes[name]
        if len(found) == 1:
            outcomes.append(Outcome(found[0], "table"))
        else:
            outcomes.append(Outcome(name, "ambiguous" if found else "unmapped", found))
    return outcomes


def _human_outcomes(
    names: Sequence[str], human: Nomenclature, are_ids: bool, study: bool
) -> list[Outcome]:
    approved = human.approved_among(names)
    taken = set(approved.values()) if study else set()
    symbols = _without_dates([name for name in names if name not in approved])

    def outcome(name: str) -> Outcome:
        if name in approved:
            gene = approved[name]
            if study and gene != name and gene in approved:  # C1ORF21 beside C1orf21.
                return Outcome(name, "taken", (gene,))
            return Outcome(gene, "approved")
        if name.endswith("_PAR_Y"):
            return Outcome(name, "par_y", human.find(name.removesuffix("_PAR_Y"))[1])
        symbol = symbols.get(name, name)
        way, genes = human.find(symbol if are_ids or not name.isdigit() else "")
        if len(genes) != 1:
            return Outcome(name, "ambiguous" if genes else "unmapped", genes)
        if genes[0] in taken:
            return Outcome(name, "taken", genes)
        if way != "previous":
            return Outcome(genes[0], way)
        rivals = human.level("alias")[symbol.upper()]
        return Outcome(genes[0], way, tuple(one for one in rivals if one != genes[0]))

    return list(map(outcome, names))


def _other_outcomes(
    names: Sequence[str], species: str, own: Genes, human: Nomenclature, are_ids: bool
) -> list[Outcome]:
    in_capitals = not any(map(str.islower, "".join(spread(names))))
    outcomes = []
    for name in names:
        genes = own.by_symbol[name]
        if not genes and (ENSEMBL.fullmatch(name) or (are_ids and name.isdigit())):
            genes = own.by_id[name]
        if not genes and in_capitals:
            genes = own.by_capitals[name]
        if len(genes) == 1 and genes[0] in own.one_to_one:
            outcomes.append(Outcome(own.one_to_one[genes[0]], "orthologue"))
            continue
        way = {0: "unmapped", 1: "no orthologue"}.get(len(genes), "ambiguous")
        name = genes[0] if len(genes) == 1 else name
        could_be = {symbol for gene in genes for symbol in own.human[gene]}
        # Matching ignores case, and would pair the mouse's Gstm3 with GSTM3, which is Gstm5.
        if not name.isdigit() and (namesakes := human.find(name)[1]):
            name, could_be = f"{name} ({species})", could_be or set(namesakes)
        outcomes.append(Outcome(name, way, tuple(sorted(could_be))))
    return outcomes


class _Unreported(ReaderNotes):
    def warn(self, topic: str, text: str, advice: str = "") -> None:
        """A date that fits two genes stays unmapped, and is counted as such."""


def _without_dates(names: Sequence[str]) -> dict[str, str]:
    """Undo what a spreadsheet does to SEPT6, for studies that no reader of ours has seen."""
    suspects = [name for name in names if not name.isalnum()]
    return dict(zip(suspects, restore_dates(suspects, _Unreported()), strict=True))


# Renaming the rows of studies, and saying what was done.

#: The columns that say what became of each row.
REPORT = ["original_name", "mapped_by", "could_be"]
#: The key of the metadata in an AnnData's `uns` and a DataFrame's `attrs`.
MAPPING_KEY = "gene_mapping"
_LIST_SEPARATOR = re.compile(r"\s*[;,|]\s*")
_MOST_DOUBTS_SHOWN = 6
_IF_UNKNOWN = (
    "If they are probes, name a column of symbols or ids in gene_key=. The function map_genes "
    "also takes the species, or a table of your own."
)
_IF_NOT_AMONG_PAIRS = "The first column of table= must hold these names, and the second the genes."


class Renamer:
    """Serves one call, so that its studies share the tables and one warning."""

    def __init__(self, species: Any = "auto", table: Any = None) -> None:
        self._species = (
            {str(study): species_name(one) for study, one in species.items()}
            if isinstance(species, Mapping)
            else species_name(species)
        )
        self._mapper = Mapper(table)
        self.done: dict[str, Renaming] = {}

    def names(self, study: str, names: Sequence[str], is_study: bool = True) -> Renaming:
        species = self._species
        species = species if isinstance(species, str) else species.get(study, "auto")
        self.done[study] = self._mapper.rename(names, species, is_study)
        return self.done[study]

    def rows(
        self, study: str, rows: pd.Index, is_annotation: bool = False
    ) -> tuple[pd.DataFrame, dict[str, Any]]:
        """The `REPORT` under each row's new name, and the study's metadata."""
        probes = name_probes(rows.to_flat_index(), is_annotation)
        renaming = self.names(study, probes.genes.tolist())
        places = np.arange(len(rows)) if probes.gene_of is None else probes.gene_of
        outcomes = [*renaming.outcomes, Outcome("", "unmapped")]  # The last is for place -1.
        genes, ways, others = (
            np.array(column, dtype=object)[places]
            for column in (
                [one.gene for one in outcomes],
                [one.mapped_by for one in outcomes],
                [", ".join(one.could_be) for one in outcomes],
            )
        )
        plain = probes.gene_of is None
        given = np.array(rows if plain else list(map(as_text, rows.tolist())), dtype=object)
        for row in np.flatnonzero(places < 0):  # The analysis knows several genes by this mark.
            genes[row] = _LIST_SEPARATOR.sub(" /// ", given[row]) if is_annotation else given[row]
        index = pd.Index(genes, dtype=object, name="gene")
        report = pd.DataFrame(
            dict(zip(REPORT, (given, ways, others), strict=True)), index, dtype=object
        )
        return report, renaming.metadata()

    def warn(self) -> None:
        for study, one in self.done.items():
            if one.n_known < LEAST_KNOWN * len(one.names):
                left = [n for n, o in zip(one.names, one.outcomes, strict=True) if o.gene == n]
                advice = _IF_UNKNOWN if one.species else _IF_NOT_AMONG_PAIRS
                warn(
                    f"Only {one.n_known:,} of the {len(one.names):,} gene names of {study!r} are "
                    f"in the gene tables. The others, such as {listing(left, 3)}, stay as they "
                    f"are. {advice}"
                )
        doubts = sorted({doubt for one in self.done.values() for doubt in one.doubtful})
        if doubts:
            shown = doubts[:_MOST_DOUBTS_SHOWN]
            more = f"; and {len(doubts) - len(shown):,} more" if len(doubts) > len(shown) else ""
            warn(
                "Some previous symbols are also an alias of another gene. They were read as HGNC "
                f"meant them: {'; '.join(shown)}{more}. Each study's doubtful_names lists them. "
                "Rename any that your platform means otherwise."
            )


def rename_rows(
    table: pd.DataFrame, report: pd.DataFrame, source_column: Any = None
) -> pd.DataFrame:
    """A table about genes under their new names. The column that named them is in the report."""
    if source_column is not None and source_column in table.columns:
        table = table.drop(columns=source_column)
        if not isinstance(table.index, pd.RangeIndex):
            heading = table.index.name or "row_name"
            table = table if heading in table.columns else table.reset_index(names=heading)
    kept = {"original_name"} & set(table.columns) if "mapped_by" in table.columns else set()
    table = table.rename(columns={"gene": "original_gene"}).set_axis(report.index)
    return table.assign(**{name: report[name].to_numpy() for name in REPORT if name not in kept})


def with_earlier(metadata: dict[str, Any], earlier: Mapping[str, Any]) -> dict[str, Any]:
    """The metadata of a study that may have been mapped before, as from probes to old symbols."""
    tables = [*earlier.get("gene_tables", "").split("; "), *metadata["gene_tables"].split("; ")]
    first = {key: earlier[key] for key in ("species", "identifiers") if earlier.get(key)}
    return metadata | first | {"gene_tables": "; ".join(filter(None, dict.fromkeys(tables)))}
