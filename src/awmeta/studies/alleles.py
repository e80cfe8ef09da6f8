"""Match the variants of several studies, and make all effects refer to the same allele.

One study may report an effect for allele A against G, and another for G against A, or for T against
C on the other strand. A variant whose alleles cannot be reconciled is left out of that study.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._threads import map_threads
from .._types import BoolArray, FloatArray, IntArray
from ..errors import warn
from ..genes.matching import check_overlap, evenly_spaced
from .pvalue_columns import Column

#: Older files write the bases as numbers.
_BASES = dict(zip("1234", "ACGT", strict=True))
_COMPLEMENTS = str.maketrans("ACGT", "TGCA")
#: A study is on one strand with the others, or on the opposite one, if fewer than this share of its
#: variants say otherwise.
_STRAY_SHARE = 0.01
#: If its strands are mixed, the frequencies align an A/T or C/G variant, provided that both are at
#: least this far from one half.
_TELLING_FREQUENCY = 0.08
#: The columns of a table that the result keeps besides the alleles, with their names there.
_DESCRIBING = {"chromosome": "chromosome", "position": "position", "gene": "description"}
#: The code of an allele that is not known.
_UNKNOWN = 0


class _Alleles(NamedTuple):
    """Each variant's two alleles as codes, and the frequency of the first."""

    effect: IntArray
    other: IntArray
    frequency: FloatArray
    #: Whether the alleles are known to be on the same strand as the first study's.
    on_common_strand: BoolArray

    @classmethod
    def unknown(cls, size: int) -> "_Alleles":
        effect, other = np.zeros((2, size), np.int32)
        return cls(effect, other, np.full(size, np.nan, np.float32), np.zeros(size, bool))

    def take(self, rows: IntArray) -> "_Alleles":
        return _Alleles._make(values[rows] for values in self)

    def put(self, places: IntArray, source: "_Alleles") -> None:
        for target, values in zip(self, source, strict=True):
            target[places] = values

    def turned(self, complement: IntArray) -> "_Alleles":
        return self._replace(effect=complement[self.effect], other=complement[self.other])


class _Vocabulary:
    """The alleles of all studies, numbered."""

    def __init__(self, frames: list[pd.DataFrame]) -> None:
        written = {
            allele
            for frame in frames
            for name in {"effect_allele", "other_allele"} & set(frame)
            for allele in frame[name].array.categories
        }
        alleles = set(map(self._spelled, written))
        alleles |= {allele[::-1].translate(_COMPLEMENTS) for allele in alleles}
        self.alleles = pd.Index(["", *sorted(alleles - {""})], dtype=object)
        #: For each allele's code, the code of that allele as the other strand has it.
        self.complement = self._codes([a[::-1].translate(_COMPLEMENTS) for a in self.alleles])

    @staticmethod
    def _spelled(allele: str) -> str:
        return "" if allele == "0" else _BASES.get(allele, allele.upper())

    def _codes(self, alleles: list[str]) -> IntArray:
        return self.alleles.get_indexer(alleles).astype(np.int32)

    def read(self, frame: pd.DataFrame) -> _Alleles:
        def codes(name: str) -> IntArray:
            if name not in frame:
                return np.zeros(len(frame), dtype=np.int32)
            column = frame[name].array
            found = self._codes([*map(self._spelled, column.categories), ""])[column.codes]
            if "strand" not in frame:
                return found
            return np.where(frame["strand"].array == "-", self.complement[found], found)

        frequency = (
            frame["frequency"].to_numpy() if "frequency" in frame else np.full(len(frame), np.nan)
        )
        return _Alleles(
            codes("effect_allele"),
            codes("other_allele"),
            frequency.astype(np.float32),
            np.ones(len(frame), bool),
        )

    def pairs(self, alleles: _Alleles) -> IntArray:
        """Number each pair of alleles, whatever their order and strand."""

        def number(first: IntArray, second: IntArray) -> IntArray:
            return np.minimum(first, second) * np.int64(len(self.alleles)) + np.maximum(
                first, second
            )

        effect, other = alleles.effect, alleles.other
        return np.minimum(
            number(effect, other), number(self.complement[effect], self.complement[other])
        )


class VariantNames:
    """The ids of all studies' variants, numbered in the order in which they first appear."""

    def __init__(self) -> None:
        # Most variants are in the first study. Looking up their hashes is thrice as fast as a dict.
        self._first, self._hashes = np.empty(0, dtype=object), pd.Index([], dtype=np.int64)
        self._others: dict[str, int] = defaultdict(count().__next__)

    def numbered(self, column: Column) -> Column:
        """Replace a study's ids by their numbers, so that millions are not held once per study."""
        if column.variants is None:
            return column
        ids = column.variants.index.to_numpy(dtype=object)
        hashes = pd.Index(np.fromiter(map(hash, ids), np.int64, len(ids)), copy=False)
        if not len(self._first):
            is_first = slice(None) if hashes.is_unique else ~hashes.duplicated()
            self._first, self._hashes = ids[is_first], hashes[is_first]
        numbers = self._hashes.get_indexer(hashes)
        new = np.flatnonzero(self._first[numbers] != ids)
        numbers[new] = [len(self._first) + self._others[name] for name in ids[new]]
        column.variants.index = pd.Index(numbers, copy=False)
        return replace(column, rows=column.variants.index)

    def all(self) -> pd.Index:
        return pd.Index(np.concatenate([self._first, np.array(list(self._others), dtype=object)]))


def align_variants(
    columns: dict[str, Column], names: pd.Index, n_threads: int
) -> tuple[dict[str, Column], pd.DataFrame]:
    """Return the studies with one row for each variant of any of them, and those variants.

    The rows of `columns` are positions in `names`. To save memory, `columns` is emptied.
    """
    frames: dict[str, Any] = {name: column.variants for name, column in columns.items()}
    positions = {name: frame.index.to_numpy() for name, frame in frames.items()}
    if len(positions) > 1:
        check_overlap(
            names, positions, {name: names[evenly_spaced(rows)] for name, rows in positions.items()}
        )
    vocabulary = _Vocabulary(list(frames.values()))
    alleles = {name: vocabulary.read(frame) for name, frame in frames.items()}
    alleles = _on_one_strand(alleles, positions, vocabulary.complement, len(names))
    reference = _reference(alleles, positions, vocabulary, len(names))
    is_named = np.asarray(names != "")
    kept = names if is_named.all() else names[is_named]

    def align(name: str) -> Column:
        column, places = columns.pop(name), positions[name]
        signs: IntArray = np.ones(len(places), dtype=np.int8)
        if "effect_allele" in frames[name]:
            signs = _signs(alleles[name], reference.take(places), vocabulary.complement)
        # Of a variant's rows, the first that fits is taken. Writing it last overwrites the others.
        rows, fitting = np.full(len(names), -1), np.flatnonzero(signs)[::-1]
        rows[places[fitting]] = fitting
        rows = rows[is_named]
        counts = {
            "n_alleles_swapped": int((signs[rows[rows >= 0]] < 0).sum()),
            "n_not_aligned": len(signs) - len(fitting),
            "n_repeated_or_unnamed": len(fitting) - int((rows >= 0).sum()),
        }
        if counts["n_not_aligned"]:
            lost = names[places[signs == 0]]
            warn("alleles_not_aligned", study=name, n_variants=len(lost), variants=lost)
        effects = None if column.effects is None else column.effects * signs
        values, effects, errors = (
            None if given is None else np.append(given, np.nan)[rows]
            for given in (column.values, effects, column.errors)
        )
        assert values is not None
        changes: dict[str, Any] = {"effects": effects, "errors": errors, "variants": None}
        return replace(
            column, values=values, rows=kept, metadata=column.metadata | counts, **changes
        )

    aligned = dict(zip(frames, map_threads(align, frames, n_threads), strict=True))
    described: dict[str, Any] = {
        heading: found
        for role, heading in _DESCRIBING.items()
        if (found := _first_given(role, frames, positions, len(names))) is not None
    }
    if reference.effect.any():
        texts = np.asarray(vocabulary.alleles)
        described |= {
            "effect_allele": texts[reference.effect],
            "other_allele": texts[reference.other],
        }
    if "position" in described:
        is_unknown = ~np.isfinite(described["position"])
        whole = np.where(is_unknown, 0, described["position"]).round().astype(np.int64)
        described["position"] = pd.arrays.IntegerArray(whole, is_unknown)
    return aligned, pd.DataFrame(
        {name: values[is_named] for name, values in described.items()}, copy=False
    )


def _on_one_strand(
    alleles: dict[str, _Alleles], positions: Mapping[str, IntArray], complement: IntArray, size: int
) -> dict[str, _Alleles]:
    """Turn round the studies that are on the opposite strand, and mark those of mixed strands."""
    first, *others = sorted(alleles, key=lambda name: not alleles[name].other.any())
    anchor, oriented = _Alleles.unknown(size), dict(alleles)
    anchor.put(positions[first], alleles[first])
    for name in others:
        own, theirs = alleles[name], anchor.take(positions[name])
        fits, fits_turned = (_fit(one, theirs) != 0 for one in (own, own.turned(complement)))
        n_same, n_turned = (fits & ~fits_turned).sum(), (fits_turned & ~fits).sum()
        if min(n_same, n_turned) > _STRAY_SHARE * max(n_same, n_turned):
            oriented[name] = own._replace(on_common_strand=~own.on_common_strand)
        elif n_turned > n_same:
            oriented[name] = own.turned(complement)
    return oriented


def _reference(
    alleles: Mapping[str, _Alleles],
    positions: Mapping[str, IntArray],
    vocabulary: _Vocabulary,
    size: int,
) -> _Alleles:
    """Return each variant's alleles as in the first study that has the pair which most have."""
    pairs = {name: vocabulary.pairs(own) for name, own in alleles.items()}
    # This is Boyer and Moore's majority vote, which takes one pass over the studies.
    leader, lead = np.zeros((2, size), dtype=np.int64)
    for name, own in reversed(list(alleles.items())):
        places, pair = positions[name][own.other != _UNKNOWN], pairs[name][own.other != _UNKNOWN]
        leader[places] = np.where(lead[places] == 0, pair, leader[places])
        lead[places] += np.where(leader[places] == pair, 1, -1)
    reference = _Alleles.unknown(size)
    preferred = sorted(alleles, key=lambda name: not alleles[name].on_common_strand.all())
    for name in reversed(preferred):
        own = alleles[name]
        leading = leader[positions[name]]
        rows = np.flatnonzero(
            ((leading == pairs[name]) | (leading == 0)) & (own.effect != _UNKNOWN)
        )
        reference.put(positions[name][rows[::-1]], own.take(rows[::-1]))
    return reference


def _fit(own: _Alleles, reference: _Alleles) -> IntArray:
    """Return 1 where a study's effect allele is the reference's, -1 for the other, and else 0."""

    def may_equal(first: IntArray, second: IntArray) -> BoolArray:
        return (first == second) | (first == _UNKNOWN) | (second == _UNKNOWN)

    is_same = (own.effect == reference.effect) & may_equal(own.other, reference.other)
    is_swapped = may_equal(own.effect, reference.other) & may_equal(own.other, reference.effect)
    return (own.effect != _UNKNOWN) * (is_same.view(np.int8) - (is_swapped & ~is_same))


def _signs(own: _Alleles, reference: _Alleles, complement: IntArray) -> IntArray:
    """Like `_fit`, but on whichever strand fits."""
    as_given, turned = _fit(own, reference), _fit(own.turned(complement), reference)
    signs = np.where(as_given != 0, as_given, turned)
    # An A/T or C/G variant fits both strands, with opposite signs.
    rows = (as_given * turned < 0) & ~(own.on_common_strand & reference.on_common_strand)
    here, there = own.frequency[rows] - 0.5, reference.frequency[rows] - 0.5
    is_telling = np.minimum(np.abs(here), np.abs(there)) >= _TELLING_FREQUENCY
    signs[rows] = np.where(is_telling, np.sign(here * there), 0)
    return signs


def _first_given(
    role: str, frames: Mapping[str, pd.DataFrame], positions: Mapping[str, IntArray], size: int
) -> np.ndarray | None:
    """Return each variant's entry in this column, from the first study that has one."""
    found, is_open = (
        np.full(size, np.nan) if role == "position" else np.full(size, "", object),
        np.ones(size, bool),
    )
    for name, frame in frames.items():
        if role in frame:
            values = frame[role].array
            rows = np.flatnonzero(is_open[positions[name]] & ~values.isna())
            found[positions[name][rows]], is_open[positions[name][rows]] = values[rows], False
    return None if is_open.all() else found
