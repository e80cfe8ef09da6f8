"""Read ages that are written as terms of a developmental ontology, as CELLxGENE has them."""

import re

import numpy as np

from .._types import FloatArray
from .source import Labels

_UNITS_PER_YEAR = {"year": 1.0, "month": 12.0, "week": 52.18, "day": 365.25}
_AGE = re.compile(
    r"(\d+(?:\.\d+)?)[- ](year|month|week|day)s?[- ]old(?: and over)?(?: \w+)?(?: stage)?"
)
_DECADES = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth")
_DECADE = re.compile(rf"({'|'.join(_DECADES)}) decade(?: human)? stage")


def ages_in_years(labels: Labels) -> FloatArray | None:
    """Return each sample's age, or None if the column does not hold terms like "62-year-old stage".

    A decade stands for its middle. A term without a number, such as "adult stage", is missing.
    """
    ages = np.full(len(labels.keys) + 1, np.nan)
    for code, term in enumerate(labels.keys):
        if age := _AGE.fullmatch(term):
            ages[code] = float(age[1]) / _UNITS_PER_YEAR[age[2]]
        elif decade := _DECADE.fullmatch(term):
            ages[code] = 10 * _DECADES.index(decade[1]) + 5
        elif term != "unknown" and not term.endswith(" stage"):
            return None
    return None if np.isnan(ages).all() else ages[labels.codes]
