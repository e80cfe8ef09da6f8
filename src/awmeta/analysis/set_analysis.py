"""Meta-analysis of gene sets."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from anndata import AnnData

from .._options import declared_in, documents, refuse_others
from ..errors import InputError
from ..genes.sets import GivenSets, read_sets
from ..messages import Argument, entry_point
from ..methods import make_method
from ..result import MetaResult
from ..result.record import Record
from ..settings import SetOptions, Settings, TableSettings
from ..studies.frames import is_frame_with_samples
from ..studies.gene_mapping import map_sets_like_result
from ..studies.options import LevelOptions, StudyOptions
from ..studies.study import StudySet
from .by_level import analyse_levels
from .functions import prepare_result_tables
from .pipeline import analyse
from .preparing import Prepared, check_tables, prepare

#: The arguments of `combine` that hold data, apart from the p-values.
_BESIDE_TABLES = ("effects", "errors")


@entry_point
@documents(SetOptions, LevelOptions)
def pathways(
    studies: Any,
    groupby: Any = None,
    gene_sets: GivenSets | None = None,
    *,
    min_size: int = 10,
    max_size: int | None = 500,
    gene_correlation: float = 0.05,
    by: str | Mapping[str, str] | None = None,
    sample_key: str | Mapping[str, str | None] | None = None,
    min_cells: int = 10,
    **arguments: Any,
) -> Any:
    """Find the gene sets that change in at least one study, and say in which.

    Each study tests whether a set's genes go further up, or down, than its other genes. The null
    comes from relabeling the samples, so it allows for the correlation of the genes. The studies
    need no genes in common.

    Parameters
    ----------
    studies, groupby
        As in `aw_meta`. Or, without `groupby`, result tables as `combine` takes them.
    {options}
    **arguments
        Any other argument of `aw_meta` or, for tables, of `combine`. `method` must be one that
        combines p-values. ``null="auto"`` permutes the labels of every study that allows 35 or more
        distinct permutations, as groups of 3 and 4 samples do.

    Returns
    -------
    A `MetaResult` with a row per set. A set's effect is the mean effect of its genes minus that of
    all genes. The table also has ``n_genes`` and ``n_genes_<study>``; ``representative``, the best
    set in its group of overlapping sets; ``leading_genes``, which change most in the set's
    direction; and all its measured ``genes``. With `by`, `MetaResults` with one of these per level.

    References
    ----------
    Efron & Tibshirani (2007), Annals of Applied Statistics 1:107; Shen & Tseng (2010),
    Bioinformatics 26:1316.

    Examples
    --------
    >>> import awmeta
    >>> studies = awmeta.simulate(n_genes=1000, n_samples=8, changed={"one": 20})
    >>> genes = studies["study1"].var_names
    >>> sets = {f"set{i}": genes[20 * i : 20 * i + 20] for i in range(50)}
    >>> awmeta.pathways(studies, "condition", sets).significant().index[0]
    'set0'
    """
    set_options, splitting = SetOptions.checked(locals()), LevelOptions.checked(locals())
    if isinstance(studies, MetaResult):
        raise InputError("pathways_of_result")
    if gene_sets is None:
        raise InputError("no_gene_sets")
    of_tables = groupby is None and by is None and not _has_samples(studies)
    _refuse_the_other_kind(arguments, of_tables)
    if of_tables:
        record = Record("pathways", TableSettings.checked(arguments), sets=set_options)
    else:
        options = StudyOptions.checked(arguments | {"groupby": groupby})
        record = Record("pathways", Settings.checked(arguments), options, sets=set_options)
    # Check the method and the sets first, so that a mistake is reported before any study is read.
    method, method_options = record.settings.method, record.settings.method_options
    if not make_method(method, method_options).uses_study_pvalues:
        raise InputError("method_not_for_sets", method=method)
    with record.recording():
        sets = read_sets(gene_sets)
    if of_tables:
        return _of_sets(check_tables(_prepare_tables(studies, arguments, record), record), sets)

    def of_level(usable: Any, record: Record) -> MetaResult:
        return _of_sets(prepare(usable, record), sets)

    if by is not None:
        return analyse_levels(studies, record, splitting, of_level)
    if sample_key is not None:
        raise InputError("sample_key_needs_by")
    return of_level(studies, record)


def _of_sets(prepared: Prepared, sets: Any) -> MetaResult:
    record = prepared.record
    method, method_options = record.settings.method, record.settings.method_options
    notes = [study.metadata["notes"] for study in prepared.studies.studies]
    notes += [table.metadata["notes"] for table in prepared.studies.tables]
    with record.recording():
        sets = map_sets_like_result(pd.DataFrame(notes), sets).among(prepared.studies.genes)
    return analyse(prepared, {method: method_options}, sets)[method]


def _prepare_tables(tables: Any, arguments: Mapping[str, Any], record: Record) -> StudySet:
    effects, errors = (arguments.get(name) for name in _BESIDE_TABLES)
    try:
        prepared = prepare_result_tables(tables, effects, errors, record)
    except InputError as error:
        raise InputError("read_as_tables", cause=error.message) from None
    if len(prepared.tables) < 2:
        raise InputError("one_table")
    return prepared


def _has_samples(studies: Any) -> bool:
    several = list(studies.values()) if isinstance(studies, Mapping) else studies
    several = several if isinstance(several, list | tuple) else [studies]
    return any(isinstance(study, AnnData) or is_frame_with_samples(study) for study in several)


def _refuse_the_other_kind(arguments: Mapping[str, Any], of_tables: bool) -> None:
    """Refuse arguments meant for expression matrices if given result tables, and vice versa."""
    for_tables = {*declared_in(TableSettings), *_BESIDE_TABLES}
    for_matrices = set(declared_in(StudyOptions, Settings))
    unusable = (for_tables | for_matrices) - (for_tables if of_tables else for_matrices)
    for name in arguments:
        if name in unusable:
            if of_tables:
                raise InputError("wrong_kind_of_argument.for_matrices", argument=Argument(name))
            raise InputError("wrong_kind_of_argument.for_tables", argument=Argument(name))
    refuse_others("pathways", arguments.keys() - for_tables, StudyOptions, Settings)
