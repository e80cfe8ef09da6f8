"""The arguments that say how to analyse the studies, checked, and recorded for the result."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, Self, get_args

import numpy as np
import pandas as pd

from .._types import Alternative
from ..errors import InputError, check_choice, check_count
from ..scoring import scorer_class

DEFAULT_TEST = "penalized_t"
#: These change how the work is done and never its result.
_NOT_RECORDED = ("n_jobs", "client", "progress")


@dataclass
class Settings:
    min_studies: int = 2
    test: Any = DEFAULT_TEST
    alternative: Alternative = "two-sided"
    null: str = "auto"
    n_perms: int = 1000
    permutations: Any = None
    search: str = "auto"
    #: Any seed or generator as given; a whole number from then on.
    rng: Any = 0
    n_jobs: int | None = None
    client: Any = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        scorer_class(self.test)
        check_choice("alternative", self.alternative, get_args(Alternative))
        check_choice("null", self.null, ("auto", "permutation", "analytic"))
        check_choice("search", self.search, ("auto", "exhaustive", "sorted"))
        self.min_studies = check_count("min_studies", self.min_studies)
        self.n_perms = check_count("n_perms", self.n_perms)
        self.rng = seed_of(self.rng)
        if self.null == "analytic" and self.permutations is not None:
            raise InputError(
                'permutations= has no use with null="analytic". Leave out one of the two.'
            )
        if isinstance(self.permutations, Mapping):  # A frame would be recorded column by column.
            self.permutations = {
                study: rows.to_numpy() if isinstance(rows, pd.DataFrame) else rows
                for study, rows in self.permutations.items()
            }

    @classmethod
    def from_params(cls, params: Mapping[str, Any]) -> Self:
        """Pick these settings out of `aw_meta`'s arguments, or out of `MetaResult.params`."""
        return cls(**{f.name: params[f.name] for f in fields(cls) if f.name in params})

    def recorded(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _NOT_RECORDED}


def seed_of(rng: Any) -> int:
    """A whole number that repeats the run, drawn from `rng` unless it is one."""
    if rng is None or isinstance(
        rng, np.random.Generator | np.random.BitGenerator | np.random.SeedSequence
    ):
        # Small enough for R's integers, so that the seed repeats the run there too.
        return int(np.random.default_rng(rng).integers(2**31 - 1))
    if isinstance(rng, np.random.RandomState):
        return int(rng.randint(2**31 - 1))
    return check_count("rng", rng, least=0)


def without_studies(value: Any, names: Sequence[str], left_out: Collection[str]) -> Any:
    """Take studies out of a value that has an entry per study. Other values stay as they are."""
    is_list = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1)
    if is_list and len(value) == len(names):
        value = dict(zip(names, value, strict=True))
    if isinstance(value, pd.DataFrame):
        return value.loc[:, [str(name) not in left_out for name in value.columns]]
    if isinstance(value, Mapping | pd.Series):
        return {name: entry for name, entry in value.items() if str(name) not in left_out}
    return value


def options_without(
    options: Mapping[str, Any] | None, names: Sequence[str], left_out: Collection[str]
) -> Mapping[str, Any] | None:
    """`method_options` for the studies that remain."""
    if not options or not left_out:
        return options
    return {option: without_studies(value, names, left_out) for option, value in options.items()}


def plain(value: Any) -> Any:
    """The value as JSON can hold it. A function is recorded by its name."""
    if value is None or isinstance(value, bool | np.bool_):
        return None if value is None else bool(value)
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        return float(value) if np.isfinite(float(value)) else None
    if isinstance(value, Mapping | pd.DataFrame | pd.Series):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | pd.Index):
        return value.tolist() if value.dtype.kind in "iub" else plain(value.tolist())
    if isinstance(value, Collection) and not isinstance(value, str | bytes):
        return [plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return getattr(value, "__name__", type(value).__name__) if callable(value) else str(value)
