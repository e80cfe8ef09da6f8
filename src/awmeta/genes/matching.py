"""Telling what kind of identifier a study uses, and matching gene names between studies."""

import re
import zlib
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._types import BoolArray, IntArray
from .._wording import listing
from ..errors import InputError, warn

# What gene names look like. It takes no table, and so no network.

Names = Sequence[str] | np.ndarray

#: Ensembl takes the ids of the fly, the worm and the two yeasts from their own databases.
ENSEMBL = re.compile(
    r"(?P<id>(?P<prefix>ENS[A-Z]*|FBgn|WBGene)\d{7,})(?:\.\d+)?(?P<par_y>_PAR_Y)?"
    r"|Y[A-P][LR]\d{3}[WC](?:-[A-Z])?|SP[ABC][CP]\w+\.\d+c?"
)
_SYMBOL = re.compile(r"[A-Za-z][A-Za-z0-9.-]{0,14}")
_NAMES_SEEN = 200
#: The share of a study's names that must be of one kind, for the study to be of that kind.
_CLEAR_MAJORITY = 0.8
#: Real symbols start with many letters. Made-up names such as gene1, gene2 say nothing of species.
_FEWEST_INITIALS = 10


class IdKind(NamedTuple):
    identifiers: str
    #: What points to a species, if anything does.
    style: str = ""

    def may_be(self, other: "IdKind") -> bool:
        styles = {self.style, other.style} - {""}
        return self.identifiers == other.identifiers and len(styles) < 2

    def __str__(self) -> str:
        return f"{self.identifiers} {self.style}".strip()


ENTREZ = IdKind("Entrez ids")
HUMAN_ENSEMBL = IdKind("Ensembl ids", "(ENSG)")
HUMAN_SYMBOLS = IdKind("symbols", "in capitals (human)")


def kind_of(name: str) -> IdKind | None:
    if name.isdigit():
        return ENTREZ
    if found := ENSEMBL.fullmatch(name):
        return IdKind("Ensembl ids", f"({found['prefix'] or 'yeast'})")
    if not _SYMBOL.fullmatch(name):
        return None
    if name.replace("orf", "").isupper():
        return HUMAN_SYMBOLS
    if name[0].isupper():
        return IdKind("symbols", "with one capital (mouse, rat)")
    return IdKind("symbols", "in small letters (fish, worm)")


def count_kinds(names: Names) -> Counter[IdKind | None]:
    return Counter(map(kind_of, spread(names)))


def usual_kind(names: Names) -> IdKind | None:
    """The kind of nearly all the names, if they have one."""
    kinds = count_kinds(names)
    for kind, count in kinds.most_common(1):
        if kind is None or count < _CLEAR_MAJORITY * kinds.total():
            break
        initials = {name[:1].upper() for name in spread(names)}
        is_made_up = kind.identifiers == "symbols" and len(initials) < _FEWEST_INITIALS
        return IdKind("symbols") if is_made_up else kind
    return None


def without_version(name: str) -> str:
    """ENSG00000141510.18 is ENSG00000141510. A row of the Y chromosome keeps its _PAR_Y."""
    if "." not in name:
        return name
    if name.removesuffix(".0").isdigit():  # An Entrez id from a column with gaps.
        return name.removesuffix(".0")
    found = ENSEMBL.fullmatch(name)
    return found["id"] + (found["par_y"] or "") if found and found["id"] else name


def spread(names: Any, about: int = _NAMES_SEEN) -> Any:
    """Some names from all over the list."""
    return names[:: max(len(names) // about, 1)]


# Matching gene names between studies.

#: A study that shares less than this part of its genes with the others draws a warning.
_LITTLE_OVERLAP = 0.2
#: Less than this is no more than the odd name that two kinds of identifier have in common.
_NO_OVERLAP = 0.01
_ENSEMBL_VERSION = re.compile(r"(\0ENS[A-Z]*\d+)\.\d+(?=\0|_PAR_Y\0)")
#: What spreadsheets make of both MARC1 and MARCH1, and of both MARC2 and MARCH2.
_TWO_GENE_DATES = ("1-Mar", "2-Mar")
_WAY_OUT = (
    "Genes are matched by name, so all studies need the same kind of identifier and the same "
    "species. map_genes=True translates symbols, Entrez and Ensembl ids and other species. For "
    "probes, pass gene_key= with the gene column that holds such names."
)


def match_genes(
    names_by_study: Mapping[str, pd.Index], need_overlap: bool = True
) -> tuple[pd.Index, dict[str, IntArray]]:
    """Return all genes in order of first appearance, and each study's positions among them.

    Names must be strings. Those that differ only in case or Ensembl version are one gene, unless
    some study lists them side by side (as the fly's Dl and dl): then only exact names match.
    """
    first, *others = names_by_study.values()
    if all(first.equals(names) for names in others) and first.is_unique:
        return first.rename(None), dict.fromkeys(names_by_study, np.arange(len(first)))
    genes, positions = _union(names_by_study)
    if others and need_overlap:
        _check_overlap(genes, positions, names_by_study)
    return genes, positions


def set_dates_apart(names: pd.Index, study: str) -> pd.Index:
    """Give each row that may be either of two genes a name of its own, which matches no other."""
    if not any(date in names for date in _TWO_GENE_DATES):
        return names
    renamed = np.array(names, dtype=object)
    for date in _TWO_GENE_DATES:
        for number, row in enumerate(np.flatnonzero(names.isin([date])), 1):
            renamed[row] = f"{date} ({study} #{number})"
    return pd.Index(renamed)


def find_genes(names: pd.Index, genes: pd.Index) -> IntArray:
    """Return the place of each name among the unique `genes` by the same rules, or -1."""
    _, positions = _union({"genes": genes, "names": names})
    return np.where(positions["names"] < len(genes), positions["names"], -1)


def _union(names_by_study: Mapping[str, pd.Index]) -> tuple[pd.Index, dict[str, IntArray]]:
    columns = [np.asarray(names, dtype=object) for names in names_by_study.values()]
    codes, spellings = pd.factorize(np.concatenate(columns))
    ends = np.cumsum([len(column) for column in columns])
    exact = dict(zip(names_by_study, np.split(codes, ends[:-1]), strict=True))

    key_of, keys = pd.factorize(_loose_keys(spellings))
    if len(keys) == len(spellings):
        return pd.Index(spellings), exact

    ambiguous = np.zeros(len(keys), dtype=bool)
    for used in exact.values():
        ambiguous |= np.bincount(key_of[_mask(used, len(spellings))], minlength=len(keys)) > 1
    own_key = len(keys) + np.arange(len(spellings))
    gene_of, _ = pd.factorize(np.where(ambiguous[key_of], own_key, key_of))

    # A gene takes its commonest spelling, then that of the first study by name, in any order.
    uses = np.bincount(codes)
    first_user = np.zeros(len(spellings), dtype=int)
    for rank, study in reversed(list(enumerate(sorted(exact)))):
        first_user[exact[study]] = rank
    order = np.lexsort((first_user, -uses, gene_of))
    _, starts, n_spellings = np.unique(gene_of[order], return_index=True, return_counts=True)
    chosen = order[starts]
    names, bare = spellings[chosen], keys[key_of[chosen]]
    for gene in np.flatnonzero(n_spellings > 1):
        if len(bare[gene]) < len(names[gene]):  # The studies disagree on its version.
            names[gene] = bare[gene]
    return pd.Index(names), {study: gene_of[used] for study, used in exact.items()}


def _loose_keys(names: np.ndarray) -> np.ndarray:
    """Upper-case the names and drop Ensembl versions, in one string to spare a loop."""
    text = "\0" + "\0".join(names).upper() + "\0"
    keys = _ENSEMBL_VERSION.sub(r"\1", text)[1:-1].split("\0")
    return np.array(keys[: len(names)], dtype=object)


def _mask(positions: IntArray, size: int) -> BoolArray:
    mask = np.zeros(size, dtype=bool)
    mask[positions] = True
    return mask


def _check_overlap(
    genes: pd.Index, positions: Mapping[str, IntArray], names: Mapping[str, pd.Index]
) -> None:
    has = {study: _mask(positions[study], len(genes)) for study in sorted(positions)}
    n_studies = sum(mask.astype(np.int32) for mask in has.values())
    for study, mask in has.items():
        if not (mask & (n_studies > 1)).any():
            raise InputError(
                f"Study {study!r} shares no genes with the other studies. It has "
                f"{listing(genes[mask], 3)}; they have {listing(genes[~mask], 3)}. {_WAY_OUT}"
            )

    # Grow a group from the largest study, which also finds two camps of several studies each.
    joined = [max(has, key=lambda study: has[study].sum())]
    covered = has.pop(joined[0])
    kinds = {study: usual_kind(np.asarray(own)) for study, own in names.items()}
    while has:
        shares = {study: (mask & covered).sum() / mask.sum() for study, mask in has.items()}
        study = max(shares, key=shares.__getitem__)
        mask = has.pop(study)
        difference = _difference(study, joined, kinds)
        if shares[study] < _LITTLE_OVERLAP:
            shared = f"only {n:,}" if (n := (mask & covered).sum()) else "none"
            problem = (
                f"Study {study!r} shares {shared} of its {mask.sum():,} "
                f"genes with {listing(joined)}. It has {listing(genes[mask & ~covered], 3)}; "
                f"they have {listing(genes[covered & ~mask], 3)}. {difference}{_WAY_OUT}"
            )
            if shares[study] <= (_NO_OVERLAP if difference else 0):
                raise InputError(problem)
            warn(problem)
        elif difference:
            warn(
                f"{difference}Their genes were matched by name regardless of case. Between species "
                "that misses some, as Trp53 for TP53, and mistakes others. Pass map_genes=True."
            )
        joined.append(study)
        covered = covered | mask


def _difference(study: str, others: list[str], kinds: Mapping[str, IdKind | None]) -> str:
    """A sentence, if the study's names are of another kind than those of each of the others."""
    own, theirs = kinds[study], [kinds[other] for other in others]
    if own is None or any(kind is None or own.may_be(kind) for kind in theirs):
        return ""
    return f"Study {study!r} seems to use {own}, and {others[0]!r} to use {theirs[0]}. "


def name_checksums(genes: pd.Index) -> IntArray:
    """A number for each gene that depends on its name alone. Saved digests rest on these."""
    names = "\0".join(genes.tolist()).encode(errors="surrogatepass").split(b"\0")
    return np.fromiter(map(zlib.crc32, names), np.uint64, len(genes))
