"""The options that say which values and samples of each study to use.

The command line imports this module to show its help, so it must not import anything slow.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

from .._options import (
    COLUMN,
    COLUMNS,
    CONDITIONS,
    LEVEL,
    NAME,
    NAMES,
    SWITCH,
    WHOLE,
    WHOLE_OR_AUTO,
    Options,
    as_list,
    option,
)
from ..errors import InputError, check_count
from ..messages import Argument


class Scale(NamedTuple):
    """One choice of the option `scale`, with the words that a methods paragraph uses for it."""

    #: The subject and predicate of a sentence: "Expression values" were "log2-transformed".
    values: str
    treatment: str
    #: Whether the values are treated as counts. Counts of repeated genes or replicates are summed,
    #: while other values are averaged.
    is_counts: bool = False
    #: What a difference of two means measures, if that is no log2 fold change.
    unit: str = ""


_AS_COUNTS = "filtered, TMM-normalized and converted to log2 counts per million"
SCALES = {
    "log": Scale("Expression values", "used as given, on the log scale"),
    "linear": Scale("Expression values", "log2-transformed"),
    "counts": Scale("Counts", _AS_COUNTS, is_counts=True),
    "log10": Scale("Expression values", "converted from log10 to log2"),
    "ln": Scale("Expression values", "converted from natural logarithms to log2"),
    "intensity": Scale("Intensities or ratios", "log2-transformed, with zeros taken as missing"),
    "log_counts": Scale("Logged counts", f"turned back into counts, {_AS_COUNTS}", is_counts=True),
    "log_intensity": Scale("Log intensities", "used as given, with zeros taken as missing"),
    "ct": Scale("qPCR cycles", "negated, as each cycle fewer means twice the RNA"),
    "beta": Scale("Methylation fractions", "converted to M-values", unit="difference in M-value"),
    "composition": Scale(
        "Counts of cells",
        "converted to log2 ratios against the types that did not seem to change",
        is_counts=True,
    ),
    "standardized": Scale(
        "Values without a unit", "used as given", unit="difference without a unit"
    ),
}


def _count_or_auto(count: Any) -> int | str | None:
    if count is None:
        return None
    if isinstance(count, str) and not count.isdecimal():
        if count != "auto":
            raise InputError("bad_n_factors", value=count)
        return count
    # A number can arrive as text: from the command line, or from an R vector that also holds
    # "auto".
    return check_count("n_factors", int(count) if isinstance(count, str) else count, least=0)


def _levels(levels: Any) -> Any:
    """Return one level as it is, and several as a list, which is how a saved result has them."""
    if isinstance(levels, str) or not isinstance(levels, Collection):
        return levels
    return as_list(levels) if len(levels) > 1 else next(iter(levels), None)


def _conditions(subset: Any) -> dict[str, Any] | None:
    if subset is None:
        return None
    if not isinstance(subset, Mapping) or any(
        isinstance(values, Mapping) or not as_list(values) for values in subset.values()
    ):
        raise InputError("bad_subset", example=Argument("subset", {"sex": "female"}))
    return {str(column): _levels(values) for column, values in subset.items()}


def mapping_option() -> Any:
    """Declare the option `map_genes`, which expression studies and result tables share."""
    return option(
        False, SWITCH, "Convert gene names to current human symbols before matching the studies.",
        "This covers older symbols, database ids and other species. The gene tables are "
        "downloaded on first use; see `map_genes`.",
    )  # fmt: skip


@dataclass(frozen=True)
class StudyOptions(Options):
    """The options that choose each study's values, samples and design."""

    groupby: Any = option(
        None, COLUMN, "The sample column with the groups, the trait or the survival time.",
        "It can be left out when every study comes with its labels.", per_study=True,
    )  # fmt: skip
    reference: Any = option(
        None, LEVEL, "The baseline level. An obvious one, such as control, need not be named.",
        "Effects are group minus reference. Several levels are pooled.",
        per_study=True, check=_levels,
    )  # fmt: skip
    group: Any = option(
        None, LEVEL, "The level compared with the baseline; other samples are left out.",
        "Several levels are pooled.", per_study=True, check=_levels,
    )  # fmt: skip
    study_key: str | None = option(
        None, COLUMN, "The sample column that names each sample's study, if all are in one table."
    )
    layer: Any = option(
        None, NAME, 'The layer or assay to use in place of X. "raw" names .raw.', per_study=True
    )
    scale: Any = option(
        "auto", NAME, "The scale of the expression values.",
        'All are converted to log2. "linear" adds 1 before the logarithm. "intensity" adds nothing '
        'and treats 0 as missing. "counts" are filtered and TMM-normalized, and so are '
        '"log_counts", which are log2(count + 1). "ct" is for the cycles of qPCR, "beta" for '
        'methylation, "composition" for counts of cells by type, and "standardized" for z-scores. '
        '`MetaResult.studies` shows what "auto" chose.',
        choices=("auto", *SCALES), per_study=True,
    )  # fmt: skip
    replicate_key: Any = option(
        None, COLUMN, "The sample column that groups technical replicates, such as lanes.",
        "Rows with the same value become one sample: counts are summed, and log values are "
        "averaged.", per_study=True,
    )  # fmt: skip
    gene_key: Any = option(
        None, COLUMN, "The gene column to match the studies on, in place of the row names.",
        per_study=True,
    )  # fmt: skip
    collapse: str = option(
        "auto", NAME, "How to merge several rows of one gene.",
        '"iqr" keeps the row with the largest interquartile range. "auto" does so among the rows '
        'at least half as bright as the brightest, but is "mean" under the penalized t. Counts are '
        'summed in any case. "error" refuses repeated genes.',
        choices=("auto", "mean", "iqr", "error"),
    )  # fmt: skip
    pair_by: Any = option(
        None, COLUMN, "The sample column with the pair or donor, for a paired test.",
        'The default test and "moderated_t" also use the samples that have no partner.',
        per_study=True,
    )  # fmt: skip
    covariates: Any = option(
        (), COLUMNS, "The sample columns to adjust for, or a formula such as '~ age + C(batch)'.",
        per_study=True,
    )  # fmt: skip
    interaction: Any = option(
        None, COLUMN, "Test whether the effect differs between the two levels of this column.",
        "The effect is then the second level's less the first's. An obvious baseline, such as "
        "control, comes first; otherwise the order is alphabetical.", per_study=True,
    )  # fmt: skip
    subset: Any = option(
        None, CONDITIONS, "Keep only the samples that have these values in these columns.",
        "It is ``{column: value or values}``.", per_study=True, check=_conditions,
    )  # fmt: skip
    event: Any = option(
        None, COLUMN, "For survival: the sample column that is 1 for an event and 0 if censored.",
        per_study=True,
    )  # fmt: skip
    n_factors: Any = option(
        None, WHOLE_OR_AUTO, "How many hidden factors, such as unrecorded batches, to adjust for.",
        'They are estimated from the values. "auto" takes those that stand above noise, but spares '
        'the biology that other studies share. The default is "auto" under the default test, and 0 '
        "under a named one.",
        per_study=True, check=_count_or_auto,
    )  # fmt: skip
    subject_key: Any = option(
        None, COLUMN, "The column that names each sample's subject, where studies share subjects.",
        per_study=True,
    )  # fmt: skip
    exclude: Any = option(
        (), NAMES, "Samples to leave out, each as its name or as study:name.",
        "A single technical replicate can be named too. The result and its methods paragraph "
        "record what was left out.",
        per_study=True,
    )  # fmt: skip
    map_genes: bool = mapping_option()

    def per_study(self) -> dict[str, dict[str, Any]]:
        """Return the options that were given as ``{study: value}``."""
        return self._per_study

    @cached_property
    def _per_study(self) -> dict[str, dict[str, Any]]:
        return {
            name: {str(study): item for study, item in getattr(self, name).items()}
            for name, option in self.declared().items()
            if option.is_by_study(getattr(self, name))
        }

    def with_value(self, option: str, study: str, value: Any, studies: Iterable[str]) -> Self:
        """Change an option for one of the `studies` alone."""
        values = self._per_study.get(option) or dict.fromkeys(studies, getattr(self, option))
        changed: dict[str, Any] = {option: values | {study: value}}
        return replace(self, **changed)

    def for_study(self, study: str) -> Self:
        """Return one study's options, with the default wherever ``{study: value}`` omits it."""
        chosen = {
            name: values.get(study, self.declared()[name].default)
            for name, values in self.per_study().items()
        }
        return replace(self, **chosen) if chosen else self

    def check_names(self, names: Collection[str]) -> None:
        """Raise an error if an option was given for a study that is not among `names`."""
        for name, values in self.per_study().items():
            check_study_names(name, values, names)

    def check_none_for_table(self, table: str) -> None:
        """Refuse ``{study: value}`` options that name this result table, which has no samples."""
        for name, values in self.per_study().items():
            if table in values and values[table] not in (self.declared()[name].default, None, []):
                raise InputError("option_for_table", argument=Argument(name), study=table)


#: The options of `StudyOptions` that have no meaning when a single study is tested.
ACROSS_STUDIES = ("study_key", "subject_key")
#: The options that are about genes and their values, and so have no meaning for `abundance`.
OF_GENES = ("layer", "scale", "gene_key", "collapse", "map_genes", "n_factors")


@dataclass(frozen=True)
class LevelOptions(Options):
    """The options that split the studies by a sample column, for `aw_meta_by`."""

    by: Any = option(
        None, COLUMN, "Run a separate analysis for each level of this column, such as cell type.",
        per_study=True,
    )  # fmt: skip
    sample_key: Any = option(
        None, COLUMNS, "For single cells: the columns that name each cell's sample or donor.",
        "Cells are then summed per sample and level, as `pseudobulk` does.", per_study=True,
    )  # fmt: skip
    min_cells: int = option(10, WHOLE, "Leave out pseudobulk samples with fewer cells than this.")


def check_study_names(option: str, values: Mapping[Any, Any], names: Collection[str]) -> None:
    if unknown := [study for study in values if str(study) not in names]:
        raise InputError(
            "option_names_unknown_study",
            argument=Argument(option),
            unknown=unknown,
            studies=list(names),
        )
