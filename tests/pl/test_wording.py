import pytest

from awmeta._wording import probability
from awmeta.pl._canvas import short_label, short_labels


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ((1.0,), "1.0"),
        ((0.0501,), "0.050"),
        ((0.00099,), "9.9e-4"),
        ((9.97e-8,), "1.0e-7"),
        ((1e-5,), "1.0e-5"),
        ((0.0, -400.0), "1.0e-400"),
        ((0.0, -397.04), "9.1e-398"),
        ((0.0,), "< 1e-300"),
    ],
)
def test_probability(arguments, text):
    assert probability(*arguments) == text


def test_dollars_are_not_mathematics():
    assert short_label("$a$\nb") == r"\$a\$ b"


def test_shortened_names_stay_distinct():
    names = [f"{'a' * 40}{middle}{'z' * 40}" for middle in "12"]
    first, second = short_labels(names)
    assert "a1z" in first and "a2z" in second and len(first) <= 28
    assert short_labels(["a b", "a  b"]) == ["a b (1)", "a b (2)"]
