"""The arguments that say which values and samples of each study to use."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from ..errors import InputError, check_choice, listing

SCALES = ("auto", "log", "linear", "counts")
COLLAPSES = ("mean", "iqr", "error")
_FOR_ALL_STUDIES = ("study_key", "collapse")


@dataclass(frozen=True)
class StudyOptions:
    """As `aw_meta` takes them. All but `study_key` and `collapse` may be ``{study: value}``."""

    groupby: Any = None
    reference: Any = None
    group: Any = None
    study_key: str | None = None
    layer: Any = None
    scale: Any = "auto"
    gene_key: Any = None
    collapse: str = "mean"
    pair_by: Any = None
    covariates: Any = ()
    event: Any = None

    def __post_init__(self) -> None:
        # As plain lists, the columns mean the same when they are read back from `params`.
        covariates = self.covariates
        if isinstance(covariates, Mapping):
            covariates = {study: _listed(columns) for study, columns in covariates.items()}
        object.__setattr__(self, "covariates", _listed(covariates))

    @classmethod
    def from_params(cls, params: Mapping[str, Any]) -> Self:
        """Pick these options out of `aw_meta`'s arguments, or out of `MetaResult.params`."""
        return cls(**{f.name: params[f.name] for f in fields(cls) if f.name in params})

    def per_study(self) -> dict[str, dict[str, Any]]:
        """The options that were given as ``{study: value}``."""
        return {
            option: {str(study): one for study, one in value.items()}
            for option, value in vars(self).items()
            if isinstance(value, Mapping) and option not in _FOR_ALL_STUDIES
        }

    def for_study(self, name: str) -> Self:
        """One study's own values. A study that a mapping leaves out gets the default."""
        own = {
            option: values.get(name, getattr(StudyOptions, option))
            for option, values in self.per_study().items()
        }
        options = replace(self, **own) if own else self
        check_choice("scale", options.scale, SCALES)
        check_choice("collapse", options.collapse, COLLAPSES)
        return options

    def check_names(self, names: Collection[str]) -> None:
        for option, values in self.per_study().items():
            check_study_names(option, values, names)


def check_study_names(option: str, values: Mapping[Any, Any], names: Collection[str]) -> None:
    if unknown := [study for study in values if str(study) not in names]:
        raise InputError(
            f"{option}= names {listing(unknown)}, but the studies are {listing(names)}. "
            "Use those names as its keys, or give one value for all studies."
        )


def as_list(columns: Any) -> list[Any]:
    """Read an option that takes no column, one or several."""
    if columns is None:
        return []
    if isinstance(columns, str) or not isinstance(columns, Collection):
        return [columns]
    return sorted(columns) if isinstance(columns, set | frozenset) else list(columns)


def _listed(columns: Any) -> Any:
    several = isinstance(columns, Collection) and not isinstance(columns, str | Mapping)
    return as_list(columns) if several else columns
