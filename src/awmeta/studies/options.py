"""The options that say which values and samples of each study to use."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from .._options import (
    COLUMN,
    COLUMNS,
    LEVEL,
    NAME,
    NAMES,
    SWITCH,
    WHOLE,
    WHOLE_OR_AUTO,
    Options,
    option,
)
from .._wording import listing
from ..errors import InputError, check_count
from ..messages import Argument

# The one table of scales. It loads with the options, so it imports nothing slow.


class Scale(NamedTuple):
    #: What the values are, and what a methods paragraph says was done with them.
    values: str
    treatment: str
    #: Whether they end as counts, which are summed where others are averaged.
    is_counts: bool = False


_AS_COUNTS = "filtered, TMM-normalized and converted to log2 counts per million"
SCALES = {
    "log": Scale("Expression values", "used as given, on the log scale"),
    "linear": Scale("Expression values", "log2-transformed"),
    "counts": Scale("Counts", _AS_COUNTS, is_counts=True),
    "log10": Scale("Expression values", "converted from log10 to log2"),
    "ln": Scale("Expression values", "converted from natural logarithms to log2"),
    "intensity": Scale("Intensities or ratios", "log2-transformed, with zeros taken as missing"),
    "log_counts": Scale("Logged counts", f"turned back into counts, {_AS_COUNTS}", is_counts=True),
}


def _count_or_auto(count: Any) -> int | str:
    if isinstance(count, str) and not count.isdecimal():
        if count != "auto":
            raise InputError(f'n_factors={count!r} must be a whole number or "auto".')
        return count
    # A flag is text, and so are the numbers of an R vector that also holds "auto".
    return check_count("n_factors", int(count) if isinstance(count, str) else count, least=0)


def mapping_option() -> Any:
    """`map_genes`, which result tables take too."""
    return option(
        False, SWITCH, "Match the studies on current human symbols, across ids and species.",
        "The gene tables are downloaded on first use; see `map_genes`.",
    )  # fmt: skip


@dataclass(frozen=True)
class StudyOptions(Options):
    groupby: Any = option(
        None, COLUMN, "The sample column with the groups, the trait or the survival time.",
        "It can be left out when every study comes with its labels.", per_study=True,
    )  # fmt: skip
    reference: Any = option(
        None, LEVEL, "The baseline level, unless it is as obvious as control.",
        "Effects are group minus reference.", per_study=True,
    )  # fmt: skip
    group: Any = option(
        None, LEVEL, "The level compared with the baseline; other samples are left out.",
        per_study=True,
    )  # fmt: skip
    study_key: str | None = option(None, COLUMN, "The column that parts one table into studies.")
    layer: Any = option(None, NAME, "The layer or assay to use in place of X.", per_study=True)
    scale: Any = option(
        "auto", NAME, "What the values are.",
        'All end in log2 units. "linear" adds 1 before the logarithm; "intensity" adds nothing and '
        'takes 0 as missing; counts, and the "log_counts" of log2(count + 1), are filtered and '
        'TMM-normalized. `MetaResult.studies` shows what "auto" chose.',
        choices=("auto", *SCALES), per_study=True,
    )  # fmt: skip
    replicate_key: Any = option(
        None, COLUMN, "The column whose equal values are one sample, as for lanes of one library.",
        "Counts are summed, and logarithms averaged.", per_study=True,
    )  # fmt: skip
    gene_key: Any = option(
        None, COLUMN, "The gene column to match on, in place of the names.", per_study=True
    )
    collapse: str = option(
        "mean", NAME, "How repeated genes merge.", choices=("mean", "iqr", "error")
    )
    pair_by: Any = option(None, COLUMN, "The column with the pair or donor.", per_study=True)
    covariates: Any = option((), COLUMNS, "The sample columns to adjust for.", per_study=True)
    event: Any = option(None, COLUMN, "The column with the survival event.", per_study=True)
    n_factors: Any = option(
        0, WHOLE_OR_AUTO, "Hidden factors, such as an unrecorded batch, to find and adjust for.",
        '"auto" takes those that stand above noise. Most genes must be unchanged.',
        per_study=True, check=_count_or_auto,
    )  # fmt: skip
    subject_key: Any = option(
        None, COLUMN, "The column that names each sample's subject, where studies share subjects.",
        per_study=True,
    )  # fmt: skip
    exclude: Any = option(
        (), NAMES, "Samples to leave out, each as its name or as study:name.",
        "A replicate can be left out too. The result and its methods paragraph record them.",
        per_study=True,
    )  # fmt: skip
    map_genes: bool = mapping_option()

    def per_study(self) -> dict[str, dict[str, Any]]:
        """The options that were given as ``{study: value}``."""
        return {
            name: {str(study): one for study, one in value.items()}
            for name, value in vars(self).items()
            if isinstance(value, Mapping) and self.declared()[name].per_study
        }

    def for_study(self, study: str) -> Self:
        """One study's own values. A study that a mapping leaves out gets the default."""
        own = {
            name: values.get(study, self.declared()[name].default)
            for name, values in self.per_study().items()
        }
        return replace(self, **own) if own else self

    def check_names(self, names: Collection[str]) -> None:
        for name, values in self.per_study().items():
            check_study_names(name, values, names)

    def check_none_for_table(self, table: str) -> None:
        """A result table has no samples, so an option that was given for it alone would be lost."""
        for name, values in self.per_study().items():
            if table in values and values[table] not in (self.declared()[name].default, None, []):
                raise InputError("option_for_table", argument=Argument(name), study=table)


#: The options above that mean nothing for one study alone.
ACROSS_STUDIES = ("study_key", "subject_key")


@dataclass(frozen=True)
class LevelOptions(Options):
    by: Any = option(
        None, COLUMN, "The sample column whose levels, such as cell types, are analysed apart.",
        per_study=True,
    )  # fmt: skip
    sample_key: Any = option(
        None, COLUMNS, "For levels of single cells: what names each cell's sample or donor.",
        "Cells are then summed per sample and level, as `pseudobulk` does.", per_study=True,
    )  # fmt: skip
    min_cells: int = option(10, WHOLE, "Sums of fewer cells are left out.")


def check_study_names(option: str, values: Mapping[Any, Any], names: Collection[str]) -> None:
    if unknown := [study for study in values if str(study) not in names]:
        raise InputError(
            f"{option}= names {listing(unknown)}, but the studies are {listing(names)}. "
            "Use those names as its keys, or give one value for all studies."
        )
