"""Recognizing what kind of gene identifier a study uses, and matching names between studies.

Everything here goes by the spelling of the names alone, so it needs no gene table and no network.
"""

import re
import zlib
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._types import BoolArray, IntArray
from ..errors import InputError, warn
from ..io.headings import ASSEMBLED_ID
from ..messages import Message

Names = Sequence[str] | np.ndarray

#: An Ensembl id. For the fly (FBgn), the worm (WBGene) and the two yeasts (YAL001C, SPAC1002.01),
#: Ensembl uses the ids of those species' own databases.
ENSEMBL = re.compile(
    r"(?P<id>(?P<prefix>ENS[A-Z]*|FBgn|WBGene)\d{7,})(?:\.\d+(?:_\d+)?)?(?P<par_y>_PAR_Y)?"
    r"|Y[A-P][LR]\d{3}[WC](?:-[A-Z])?|SP[ABC][CP]\w+\.\d+c?"
)
#: An Ensembl id and its version, in a string of names that are separated by null characters.
#: GENCODE's files for GRCh37 add a second number to the version, as in .14_2.
_ENSEMBL_VERSION = re.compile(r"(\0ENS[A-Z]*\d+)\.\d+(?:_\d+)?(?=\0|_PAR_Y\0)")
_SYMBOL = re.compile(r"[A-Za-z][A-Za-z0-9.-]{0,14}")
#: Spreadsheets turn both MARC1 and MARCH1 into 1-Mar, and both MARC2 and MARCH2 into 2-Mar.
_TWO_GENE_DATES = ("1-Mar", "2-Mar")

#: About this many gene names are sampled to classify a study's ids as symbols, Entrez or Ensembl.
_NAMES_EXAMINED = 200
#: A study is classed as using, say, Ensembl ids if at least this share of its gene names are such.
_CLEAR_MAJORITY = 0.8
#: A real study's gene symbols have at least this many different first letters. With fewer, as in
#: gene1, gene2, ..., the names are made up, and their capitalization does not indicate a species.
_FEWEST_INITIALS = 10
#: A study gets a warning if the other studies have less than this share of its genes.
_LITTLE_OVERLAP = 0.2
#: Studies with different kinds of identifier (say symbols and Entrez ids) count as having no gene
#: in common if at most this fraction of their names match. That much can match by accident.
_ACCIDENTAL_OVERLAP = 0.01


class IdKind(NamedTuple):
    """A kind of gene identifier, such as Ensembl ids of the mouse."""

    #: "symbols", "Entrez ids" or "Ensembl ids".
    identifiers: str
    #: A hint at the species, such as the prefix ENSMUSG or symbols in capitals, or else "".
    style: str = ""

    def is_compatible_with(self, other: "IdKind") -> bool:
        styles = {self.style, other.style} - {""}
        return self.identifiers == other.identifiers and len(styles) < 2

    def __str__(self) -> str:
        return f"{self.identifiers} {self.style}".strip()


ENTREZ = IdKind("Entrez ids")
HUMAN_ENSEMBL = IdKind("Ensembl ids", "(ENSG)")


def _kind_of(name: str) -> IdKind | None:
    if name.isdigit():
        return ENTREZ
    if found := ENSEMBL.fullmatch(name):
        return IdKind("Ensembl ids", f"({found['prefix'] or 'yeast'})")
    if not _SYMBOL.fullmatch(name):
        return None
    if name.replace("orf", "").isupper():  # Human symbols are in capitals, except as in C1orf21.
        return IdKind("symbols", "in capitals (human)")
    if name[0].isupper():
        return IdKind("symbols", "with one capital (mouse, rat)")
    return IdKind("symbols", "in small letters (fish, worm)")


def count_kinds(names: Names) -> Counter[IdKind | None]:
    """Count the kinds of identifier in a subset of the names, with unrecognized ones under None."""
    return Counter(map(_kind_of, evenly_spaced(names)))


def _usual_kind(names: Names) -> IdKind | None:
    """Return the kind of identifier that a clear majority of the names have, or else None."""
    kinds = count_kinds(names)
    if not kinds:
        return None
    kind, count = kinds.most_common(1)[0]
    if kind is None or count < _CLEAR_MAJORITY * kinds.total():
        return None
    initials = {name[:1].upper() for name in evenly_spaced(names)}
    is_made_up = kind.identifiers == "symbols" and len(initials) < _FEWEST_INITIALS
    return IdKind("symbols") if is_made_up else kind


def kind_of_ids(names: Names) -> str:
    """Return "Entrez ids" or "Ensembl ids" if most names are such, and otherwise ""."""
    kind = _usual_kind(names)
    return "" if kind is None or kind.identifiers == "symbols" else kind.identifiers


def without_version(name: str) -> str:
    """Remove the version from an Ensembl id, so that ENSG00000141510.18 becomes ENSG00000141510.

    The ending _PAR_Y, which marks a gene's copy on the Y chromosome, is kept.
    """
    if "." not in name:
        return name
    # Entrez ids are stored as floats, such as 7157.0, in a column that has missing values.
    if name.removesuffix(".0").isdigit():
        return name.removesuffix(".0")
    found = ENSEMBL.fullmatch(name)
    return found["id"] + (found["par_y"] or "") if found and found["id"] else name


def evenly_spaced(names: Any, about: int = _NAMES_EXAMINED) -> Any:
    """Return roughly `about` of the names, taken at equal steps through the whole list."""
    return names[:: max(len(names) // about, 1)]


def match_genes(
    names_by_study: Mapping[str, pd.Index], need_overlap: bool = True
) -> tuple[pd.Index, dict[str, IntArray]]:
    """Return all genes in order of first appearance, and each study's positions among them.

    Names must be strings. Names that differ only in case or Ensembl version are one gene. But if a
    single study has two such names, like the fly's genes Dl and dl, those must match exactly.
    """
    first, *others = names_by_study.values()
    if all(first.equals(names) for names in others) and first.is_unique:
        return first.rename(None), dict.fromkeys(names_by_study, np.arange(len(first)))
    genes, positions = _union(names_by_study)
    if others and need_overlap:
        check_overlap(genes, positions, names_by_study)
        _doubt_assembled(genes, positions)
    return genes, positions


def _doubt_assembled(genes: pd.Index, positions: Mapping[str, IntArray]) -> None:
    """Doubt ids such as MSTRG.7 in several studies. Their rows differ, so their assemblies may."""
    n_studies = np.bincount(np.concatenate(list(positions.values())), minlength=len(genes))
    shared = np.asarray(genes, dtype=object)[n_studies > 1].tolist()
    if assembled := list(filter(ASSEMBLED_ID.match, shared)):
        warn("assembler_gene_ids.shared", genes=assembled)


def rename_ambiguous_dates(names: pd.Index, study: str) -> pd.Index:
    """Give each row named 1-Mar or 2-Mar a unique name, so that it is neither merged nor matched.

    Excel turns both MARC1 and MARCH1 into 1-Mar (likewise 2-Mar), so the row's gene is unknown.
    """
    if not any(date in names for date in _TWO_GENE_DATES):
        return names
    renamed = np.array(names, dtype=object)
    for date in _TWO_GENE_DATES:
        for number, row in enumerate(np.flatnonzero(names.isin([date])), 1):
            renamed[row] = f"{date} ({study} #{number})"
    return pd.Index(renamed)


def find_genes(names: pd.Index, genes: pd.Index) -> IntArray:
    """Return the position of each name among the unique `genes`, or -1 if it is not there.

    Names are matched as in `match_genes`.
    """
    _, positions = _union({"genes": genes, "names": names})
    return np.where(positions["names"] < len(genes), positions["names"], -1)


def _union(names_by_study: Mapping[str, pd.Index]) -> tuple[pd.Index, dict[str, IntArray]]:
    """Return all genes, and each study's positions among them.

    A "spelling" is a name exactly as some study writes it. Its "key" is the name in capitals and
    without an Ensembl version. Spellings with the same key are normally the same gene.
    """
    columns = [np.asarray(names, dtype=object) for names in names_by_study.values()]
    codes, spellings = pd.factorize(np.concatenate(columns))
    ends = np.cumsum([len(column) for column in columns])
    codes_by_study = dict(zip(names_by_study, np.split(codes, ends[:-1]), strict=True))

    key_of, keys = pd.factorize(_matching_keys(spellings))
    if len(keys) == len(spellings):
        return pd.Index(spellings), codes_by_study

    # Names that differ only in case or version stay separate genes if one study has both (Dl, dl).
    ambiguous = np.zeros(len(keys), dtype=bool)
    for used in codes_by_study.values():
        ambiguous |= np.bincount(key_of[_mask(used, len(spellings))], minlength=len(keys)) > 1
    unique_key = len(keys) + np.arange(len(spellings))
    gene_of, _ = pd.factorize(np.where(ambiguous[key_of], unique_key, key_of))

    # A gene is named by its commonest spelling. A tie goes to the study whose name sorts first,
    # so that the result does not depend on the order in which the studies were given.
    n_uses = np.bincount(codes)
    first_study = np.zeros(len(spellings), dtype=int)
    for rank, study in reversed(list(enumerate(sorted(codes_by_study)))):
        first_study[codes_by_study[study]] = rank
    order = np.lexsort((first_study, -n_uses, gene_of))
    _, starts, n_spellings = np.unique(gene_of[order], return_index=True, return_counts=True)
    chosen = order[starts]
    names, unversioned = spellings[chosen], keys[key_of[chosen]]
    # If the studies disagree on the version of an Ensembl id, the gene's name gets no version.
    for gene in np.flatnonzero(n_spellings > 1):
        if len(unversioned[gene]) < len(names[gene]):
            names[gene] = unversioned[gene]
    return pd.Index(names), {study: gene_of[used] for study, used in codes_by_study.items()}


def _matching_keys(names: np.ndarray) -> np.ndarray:
    # Converting one long string is much faster than converting each name.
    text = "\0" + "\0".join(names).upper() + "\0"
    keys = _ENSEMBL_VERSION.sub(r"\1", text)[1:-1].split("\0")
    return np.array(keys[: len(names)], dtype=object)


def _mask(positions: IntArray, size: int) -> BoolArray:
    mask = np.zeros(size, dtype=bool)
    mask[positions] = True
    return mask


def check_overlap(
    genes: pd.Index, positions: Mapping[str, IntArray], names_by_study: Mapping[str, pd.Index]
) -> None:
    """Raise an error if a study shares no genes with the others, and warn if it shares few."""
    measured = {study: _mask(positions[study], len(genes)) for study in sorted(positions)}
    n_studies = sum(mask.astype(np.int32) for mask in measured.values())
    for study, mask in measured.items():
        if not (mask & (n_studies > 1)).any():
            raise InputError(
                "no_shared_genes.with_any_study",
                study=study,
                genes=genes[mask],
                other_genes=genes[~mask],
            )

    # Start with the largest study, and keep adding the study that shares most of its genes with
    # those added. This also detects two clusters of studies with no genes in common between them.
    group = [max(measured, key=lambda study: measured[study].sum())]
    in_group = measured.pop(group[0])
    kinds = {study: _usual_kind(np.asarray(names)) for study, names in names_by_study.items()}
    shares: dict[str, float] = {}
    while measured:
        # Shares only grow, so they need counting again only when all that remain are too small.
        if max(map(shares.get, measured, repeat(0))) < _LITTLE_OVERLAP:
            shares = {name: (mask & in_group).sum() / mask.sum() for name, mask in measured.items()}
        study = max(measured, key=shares.__getitem__)
        mask = measured.pop(study)
        difference = _identifier_difference(study, group, kinds)
        if shares[study] < _LITTLE_OVERLAP:
            n_shared = int((mask & in_group).sum())
            shared = "gene_overlap.some" if n_shared else "gene_overlap.none"
            advice = Message("how_genes_are_matched")
            fields = {
                "study": study,
                "shared": Message(shared, n_shared=n_shared),
                "n_genes": int(mask.sum()),
                "other_studies": list(group),
                "genes": genes[mask & ~in_group],
                "other_genes": genes[in_group & ~mask],
                "explanation": [difference, advice] if difference else advice,
            }
            if n_shared == 0 or (difference and shares[study] <= _ACCIDENTAL_OVERLAP):
                raise InputError("no_shared_genes.with_some_studies", **fields)
            warn("little_gene_overlap", **fields)
        elif difference:
            warn("different_gene_identifiers", study=study, difference=difference)
        group.append(study)
        in_group = in_group | mask


def _identifier_difference(
    study: str, others: list[str], kinds: Mapping[str, IdKind | None]
) -> Message | None:
    """Describe how a study's identifiers differ, if they differ from those of all the `others`."""
    kind, other_kinds = kinds[study], map(kinds.__getitem__, others)
    if kind is None:
        return None
    if any(other is None or kind.is_compatible_with(other) for other in other_kinds):
        return None
    return Message(
        "identifiers_differ",
        study=study,
        kind=str(kind),
        other_study=others[0],
        other_kind=str(kinds[others[0]]),
    )


def name_checksums(genes: pd.Index) -> IntArray:
    """Return a checksum of each gene's name.

    Saved results identify their studies by hashes that are built from these checksums, so the
    checksums must stay the same in every release.
    """
    names = "\0".join(genes.tolist()).encode(errors="surrogatepass").split(b"\0")
    return np.fromiter(map(zlib.crc32, names), np.uint64, len(genes))
