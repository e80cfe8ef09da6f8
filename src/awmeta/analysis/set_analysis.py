"""Meta-analysis of gene sets."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from anndata import AnnData

from .._options import declared_in, documents, refuse_others
from ..errors import InputError, recorded_warnings
from ..genes.sets import GeneSets, GivenSets, read_sets
from ..methods import make_method
from ..result import MetaResult
from ..result.record import Record
from ..settings import SetOptions, Settings, TableSettings
from ..studies.frames import is_frame_with_samples
from ..studies.gene_mapping import sets_as_in
from ..studies.options import StudyOptions
from .functions import prepare, table_evidence
from .gene_sets import analyse_sets, analyse_sets_of_tables
from .pipeline import with_findings

#: Data that `combine` takes beside the p-values.
_BESIDE_TABLES = ("effects", "errors")


@documents(SetOptions)
def pathways(
    studies: Any,
    groupby: Any = None,
    gene_sets: GivenSets | None = None,
    *,
    min_size: int = 10,
    max_size: int | None = 500,
    gene_correlation: float = 0.05,
    **arguments: Any,
) -> MetaResult:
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
        combines p-values. ``null="auto"`` relabels every study of 3 + 4 samples or more.

    Returns
    -------
    A `MetaResult` with a row per set. An effect is the mean over the set's genes, less that over
    all genes. The table also has ``n_genes`` and ``n_genes_<study>``, the ``representative`` of the
    set's group of overlapping sets, its ``leading_genes``, and all its measured ``genes``.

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
    own = SetOptions.checked(locals())
    if isinstance(studies, MetaResult):
        raise InputError(
            "pathways tests each set within each study, so it takes the studies and not a result. "
            "For the sets that a result's genes are in, use enrich."
        )
    if gene_sets is None:
        raise InputError("Name the sets in gene_sets=, as by the path of a GMT file.")
    of_tables = groupby is None and not _has_samples(studies)
    _refuse_the_other_kind(arguments, of_tables)
    if not of_tables:
        return _of_matrices(studies, gene_sets, own, arguments | {"groupby": groupby})
    effects, errors = (arguments.pop(name, None) for name in _BESIDE_TABLES)
    record = Record("pathways", TableSettings.checked(arguments), sets=own)
    sets = _checked_sets(gene_sets, record)
    try:
        evidence, record = table_evidence(studies, effects, errors, record)
    except InputError as error:
        raise InputError(f"Without groupby=, the studies are result tables. {error}") from None
    if len(evidence.names) < 2:
        raise InputError("A meta-analysis needs two or more studies, but got a single table.")
    sets = _among(sets, evidence.genes, list(evidence.metadata.values()), record)
    return analyse_sets_of_tables(evidence, sets, record)


def _of_matrices(
    studies: Any, gene_sets: GivenSets, own: SetOptions, arguments: Mapping[str, Any]
) -> MetaResult:
    options, settings = StudyOptions.checked(arguments), Settings.checked(arguments)
    record = Record("pathways", settings, options, sets=own)
    sets = _checked_sets(gene_sets, record)
    prepared = prepare(studies, record)
    request = {settings.method: settings.method_options}
    sets = _among(sets, prepared.genes, [study.metadata for study in prepared.studies], record)
    return analyse_sets(prepared, sets, with_findings(prepared, record), request)


def _has_samples(studies: Any) -> bool:
    several = list(studies.values()) if isinstance(studies, Mapping) else studies
    several = several if isinstance(several, list | tuple) else [studies]
    return any(isinstance(one, AnnData) or is_frame_with_samples(one) for one in several)


def _refuse_the_other_kind(arguments: Mapping[str, Any], of_tables: bool) -> None:
    for_tables = {*declared_in(TableSettings), *_BESIDE_TABLES}
    for_matrices = set(declared_in(StudyOptions, Settings))
    unusable = (for_tables | for_matrices) - (for_tables if of_tables else for_matrices)
    for name in arguments:
        if name in unusable:
            kind = "expression values, which need groupby=" if of_tables else "result tables"
            raise InputError(f"{name}= is only for {kind}. Leave it out.")
    refuse_others("pathways", arguments.keys() - for_tables, StudyOptions, Settings)


def _checked_sets(gene_sets: GivenSets, record: Record) -> GeneSets:
    """Slips in the method or the sets should show before any study is read."""
    settings = record.settings
    if not make_method(settings.method, settings.method_options).uses_study_pvalues:
        raise InputError(
            f"method={settings.method!r} works on single genes, not on gene sets. Use one that "
            'combines p-values, such as method="aw".'
        )
    with recorded_warnings(record.warnings):
        return read_sets(gene_sets)


def _among(sets: GeneSets, genes: pd.Index, metadata: list[Any], record: Record) -> GeneSets:
    with recorded_warnings(record.warnings):
        return sets_as_in(pd.DataFrame(metadata), sets).among(genes)
