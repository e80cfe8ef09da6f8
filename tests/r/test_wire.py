"""The wire format, without R."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from awmeta._r_bridge.convert import decode, encode
from awmeta.io.r import wire

TEXT = st.text(st.characters(codec="utf-8", exclude_characters="\0"))


def round_trip(values):
    return wire.unpack(wire.pack(values))


@given(st.lists(st.none() | TEXT))
def test_strings_survive(strings):
    assert round_trip(np.array(strings, dtype=object)).tolist() == strings


@given(st.lists(st.floats()))
def test_doubles_survive(numbers):
    np.testing.assert_array_equal(round_trip(np.array(numbers, dtype=float)), numbers)


def test_nan_leaves_as_r_na_and_arrives_quiet():
    node = wire.pack(np.array([np.nan]))
    assert np.frombuffer(node[1], np.uint64)[0] & 0xFFFFFFFF == 1954
    with np.errstate(invalid="raise"):
        assert np.isnan(wire.unpack(node) + 1).all()


@pytest.mark.parametrize("number", [-(2**31), 2**31, 2**40])
def test_integers_beyond_r_become_doubles(number):
    assert round_trip(np.array([1, number])).tolist() == [1.0, number]


def test_a_seed_beyond_doubles_stays_exact():
    assert decode(round_trip(encode(2**100 + 1))) == 2**100 + 1


def test_long_vectors_go_in_chunks(monkeypatch):
    monkeypatch.setattr(wire, "CHUNK_BYTES", 16)
    values = pd.array([1, None, 3, 4, 5], dtype="Int32")
    node = wire.pack(values)
    assert [len(chunk) for chunk in node[1:]] == [16, 4]
    pd.testing.assert_extension_array_equal(wire.unpack(node), values)
