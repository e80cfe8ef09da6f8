"""Match the variants of several studies, and make all effects refer to the same allele.

One study may report an effect for allele A against G, and another for G against A, or for T against
C on the other strand. A variant whose alleles cannot be reconciled is left out of that study.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._types import BoolArray, FloatArray, IntArray
from ..errors import warn
from ..genes.matching import match_genes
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
#: The code of an allele that is not known.
_UNKNOWN = 0


class _Alleles(NamedTuple):
    """Each variant's two alleles as codes, and the frequency of the first."""

    effect: IntArray
    other: IntArray
    frequency: FloatArray

    def take(self, rows: Any) -> "_Alleles":
        return _Alleles(self.effect[rows], self.other[rows], self.frequency[rows])


class _Vocabulary:
    """The alleles of all studies, numbered."""

    def __init__(self, frames: list[pd.DataFrame]) -> None:
        written = {
            allele
            for frame in frames
            for _, column in frame.filter(["effect_allele", "other_allele"]).items()
            for allele in column.cat.categories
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
            column = frame[name].cat
            found = self._codes([*map(self._spelled, column.categories), ""])[column.codes]
            if "strand" not in frame:
                return found
            return np.where(frame["strand"] == "-", self.complement[found], found)

        frequency = frame.get("frequency", np.full(len(frame), np.nan))
        return _Alleles(
            codes("effect_allele"), codes("other_allele"), np.asarray(frequency, np.float32)
        )

    def pairs(self, alleles: _Alleles) -> IntArray:
        """Number each pair of alleles, whatever their order and strand."""

        def number(first: IntArray, second: IntArray) -> IntArray:
            return np.minimum(first, second) * np.int64(len(self.alleles)) + np.maximum(
                first, second
            )

        effect, other, _ = alleles
        return np.minimum(
            number(effect, other), number(self.complement[effect], self.complement[other])
        )


def align_variants(columns: Mapping[str, Column]) -> tuple[dict[str, Column], pd.DataFrame]:
    """Return the studies with one row for each variant of any of them, and those variants."""
    frames: dict[str, Any] = {name: column.variants for name, column in columns.items()}
    names, positions = match_genes({name: frame.index for name, frame in frames.items()})
    vocabulary = _Vocabulary(list(frames.values()))
    alleles = {name: vocabulary.read(frame) for name, frame in frames.items()}
    reference = _reference(alleles, positions, vocabulary, len(names))
    is_named = np.asarray(names != "")
    kept = names if is_named.all() else names[is_named]

    aligned = {}
    for name, column in columns.items():
        places = positions[name]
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
            lost = frames[name].index[signs == 0]
            warn("alleles_not_aligned", study=name, n_variants=len(lost), variants=lost)
        effects = None if column.effects is None else column.effects * signs
        values, effects, errors = (
            None if given is None else np.append(given, np.nan)[rows]
            for given in (column.values, effects, column.errors)
        )
        assert values is not None
        changes: dict[str, Any] = {"effects": effects, "errors": errors, "variants": None}
        aligned[name] = replace(
            column, values=values, rows=kept, metadata=column.metadata | counts, **changes
        )
    described = _describe(frames, positions, len(names))
    if reference.effect.any():
        texts = np.asarray(vocabulary.alleles)
        described |= {
            "effect_allele": texts[reference.effect],
            "other_allele": texts[reference.other],
        }
    return aligned, pd.DataFrame({name: values[is_named] for name, values in described.items()})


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
    effect, other = np.zeros((2, size), np.int32)
    reference = _Alleles(effect, other, np.full(size, np.nan, np.float32))
    for name, own in reversed(list(alleles.items())):
        leading = leader[positions[name]]
        rows = np.flatnonzero(
            ((leading == pairs[name]) | (leading == 0)) & (own.effect != _UNKNOWN)
        )
        for target, values in zip(reference, own, strict=True):
            target[positions[name][rows[::-1]]] = values[rows[::-1]]
    return reference


def _signs(own: _Alleles, reference: _Alleles, complement: IntArray) -> IntArray:
    """Return 1 where a study's effect allele is the reference's, -1 for the other, and else 0."""

    def on_one_strand(effect: IntArray, other: IntArray) -> IntArray:
        def may_equal(first: IntArray, second: IntArray) -> BoolArray:
            return (first == second) | (first == _UNKNOWN) | (second == _UNKNOWN)

        is_same = (effect == reference.effect) & may_equal(other, reference.other)
        is_swapped = may_equal(effect, reference.other) & may_equal(other, reference.effect)
        return np.select([effect == _UNKNOWN, is_same, is_swapped], [0, 1, -1], 0).astype(np.int8)

    as_given = on_one_strand(own.effect, own.other)
    turned = on_one_strand(complement[own.effect], complement[own.other])
    signs = np.where(as_given != 0, as_given, turned)
    # An A/T or C/G variant fits both strands, with opposite signs. The others show which is right.
    is_ambiguous = as_given * turned < 0
    n_same = np.count_nonzero((as_given != 0) & (turned == 0))
    n_turned = np.count_nonzero((turned != 0) & (as_given == 0))
    if n_turned <= _STRAY_SHARE * n_same:
        return signs
    if n_same <= _STRAY_SHARE * n_turned:
        return np.where(is_ambiguous, turned, signs)
    here, there = own.frequency - 0.5, reference.frequency - 0.5
    is_telling = np.minimum(np.abs(here), np.abs(there)) >= _TELLING_FREQUENCY
    by_frequency = np.where(is_telling, np.sign(here * there), 0)
    return np.where(is_ambiguous, by_frequency, signs).astype(np.int8)


def _describe(
    frames: Mapping[str, pd.DataFrame], positions: Mapping[str, IntArray], size: int
) -> dict[str, np.ndarray]:
    """Return each variant's place and gene, from the first study that gives them."""
    described: dict[str, np.ndarray] = {}
    for role, heading in (("chromosome",) * 2, ("position",) * 2, ("gene", "description")):
        for name, frame in frames.items():
            if role not in frame:
                continue
            empty = np.nan if role == "position" else ""
            found = described.setdefault(
                heading, np.full(size, empty, float if role == "position" else object)
            )
            is_open = np.isnan(found) if role == "position" else found == ""
            rows = np.flatnonzero(is_open[positions[name]] & frame[role].notna().to_numpy())
            values = frame[role].iloc[rows]
            if role == "chromosome":
                values = values.map(lambda text: text.removeprefix("chr"))
            found[positions[name][rows]] = values
    return described
