"""The wire format, without R."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from awmeta._r_bridge.calls import _plain_field
from awmeta._r_bridge.convert import decode, encode
from awmeta.io.r import wire
from awmeta.messages import Argument, Message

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


@pytest.mark.parametrize(
    ("field", "expected"),
    [
        (np.int64(3), [3]),
        (np.array(0.5), [0.5]),
        (range(2), [0, 1]),
        ([], []),
        (["a", 1, None], ["a", "1", None]),
        (
            [Argument("rng", None), Message("did_you_mean", word="t")],
            ["seed=NULL", "Did you mean 't'?"],
        ),
        (int, ["<class 'int'>"]),
    ],
)
def test_a_field_of_a_message_becomes_a_plain_vector(field, expected):
    assert wire.unpack(wire.pack(encode(_plain_field(field)))).tolist() == expected


def test_a_mapping_in_a_message_becomes_a_named_vector():
    assert decode(wire.unpack(wire.pack(encode(_plain_field({"a": 2}))))).to_dict() == {"a": 2}
