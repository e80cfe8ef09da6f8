"""The public analyses of genes: `aw_meta`, `compare`, `combine` and `de_table`."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._options import documents, refuse_others
from .._threads import thread_count
from .._types import Alternative
from .._wording import LOG2_FOLD_CHANGE, joined
from ..errors import InputError
from ..genes.mapping import MAPPING_KEY
from ..io.foreign import as_native
from ..io.headings import are_row_numbers
from ..messages import Argument, Message, entry_point
from ..methods import make_method, method_requests
from ..methods.base import line_up_studies
from ..numerics.pvalues import step_up
from ..result import MetaResult
from ..result.record import Record
from ..scoring import DEFAULT_TEST, scorer_class
from ..settings import Settings, TableSettings, check_test
from ..studies.containers import OneStudy
from ..studies.options import ACROSS_STUDIES, StudyOptions
from ..studies.prepare import prepare_tables
from ..studies.result_tables import read_result_tables
from ..studies.study import StudySet, metadata_row
from .dependence import check_methods
from .pipeline import analyse, test_studies
from .preparing import Prepared, check_tables, prepare
from .rerun import without_known_warnings


@entry_point
@documents(StudyOptions, Settings)
def aw_meta(
    studies: Any,
    groupby: Any = None,
    *,
    reference: Any = None,
    group: Any = None,
    study_key: str | None = None,
    layer: str | Mapping[str, str | None] | None = None,
    scale: Literal[
        "auto",
        "log",
        "linear",
        "counts",
        "log10",
        "ln",
        "intensity",
        "log_counts",
        "log_intensity",
        "ct",
        "beta",
        "composition",
        "standardized",
    ]
    | Mapping[str, str] = "auto",
    replicate_key: str | Mapping[str, str | None] | None = None,
    gene_key: str | Mapping[str, str | None] | None = None,
    collapse: Literal["auto", "mean", "iqr", "error"] = "auto",
    map_genes: bool = False,
    min_studies: int = 2,
    test: str | Callable[..., Any] | Mapping[str, Any] = "auto",
    pair_by: str | Mapping[str, str | None] | None = None,
    covariates: str | Sequence[str] | Mapping[str, str | Sequence[str]] = (),
    interaction: str | Mapping[str, str | None] | None = None,
    subset: Mapping[str, Any] | None = None,
    event: str | Mapping[str, str] | None = None,
    n_factors: int | str | Mapping[str, int | str | None] | None = None,
    subject_key: str | Mapping[str, str | None] | None = None,
    correlation: Any = None,
    exclude: str | Sequence[str] | Mapping[str, str | Sequence[str]] = (),
    flip: str | Sequence[str] = (),
    method: str = "aw",
    method_options: Mapping[str, Any] | None = None,
    alternative: Alternative = "two-sided",
    fdr_by: Literal["n_studies"] | None = None,
    null: Literal["auto", "permutation", "analytic"] = "auto",
    n_perms: int = 1000,
    permutations: Mapping[str, Any] | None = None,
    search: Literal["auto", "exhaustive", "sorted"] = "auto",
    rng: int | np.random.Generator | None = 0,
    checks: bool = True,
    accept: str | Sequence[str] = (),
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> MetaResult:
    """Find the genes that change in at least one study, and say in which.

    The studies are checked first. A fault that would make the result wrong is mended, as
    ``result.findings`` then says, or else stops the run. The objects that you pass in are not
    modified.

    Parameters
    ----------
    studies
        A mapping from name to study, a list of studies, or one AnnData with `study_key`. A study
        is an AnnData, a pair of a genes x samples DataFrame and its sample table or labels, a
        path, or an rpy2 ExpressionSet or SummarizedExperiment. It can also be a result table, as
        a path or as a frame from `de_table` or `read_de_table`. Tables cannot be permuted, so the
        studies are then combined under the closed-form null.
    {options}

    Returns
    -------
    A `MetaResult`: a row per gene with its p-value, q-value and pattern, and each study's part.

    Raises
    ------
    InputError
        If the input cannot be analysed. The message names the study, the cause and the way out.

    References
    ----------
    Li & Tseng (2011), Annals of Applied Statistics 5:994. doi:10.1214/10-AOAS393

    Examples
    --------
    >>> import awmeta
    >>> studies = awmeta.simulate(n_genes=1000, n_samples=8, changed={"one": 50}, effect=4)
    >>> result = awmeta.aw_meta(studies, "condition")
    >>> result.categories().index[0]
    '...U'
    """
    options, settings = StudyOptions.checked(locals()), Settings.checked(locals())
    record = Record("aw_meta", settings.for_method(method, method_options), options)
    return analyse(prepare(studies, record), {method: method_options})[method]


@entry_point
def compare(
    studies: Any,
    groupby: Any = None,
    *,
    methods: Sequence[str] = ("aw", "fisher", "minp", "maxp", "pearson"),
    method_options: Mapping[str, Any] | None = None,
    **arguments: Any,
) -> dict[str, MetaResult]:
    """Run several methods on the same tests of the genes.

    Each result is the one that `aw_meta` gives for that method and null.

    Parameters
    ----------
    studies, groupby
        As in `aw_meta`.
    methods
        Names that `aw_meta` takes as `method`.
    method_options
        ``{method: options}``, or plain options, which go to every method that has them.
    **arguments
        Any other argument of `aw_meta`. Under a named `test`, ``null="auto"`` gives all methods
        one set of permutations, unless a study is a result table.

    Returns
    -------
    A `MetaResult` for each method, by name.

    Examples
    --------
    >>> import awmeta
    >>> studies = awmeta.simulate(n_genes=1000, n_samples=6, changed={"one": 100}, effect=3)
    >>> results = awmeta.compare(studies, "condition", methods=["aw", "maxp"])
    >>> len(results["aw"].significant()) > 10 * len(results["maxp"].significant())
    True
    """
    if "method" in arguments:
        raise InputError("compare_takes_methods")
    refuse_others("compare", arguments, StudyOptions, Settings)
    options, shared = (
        StudyOptions.checked(arguments | {"groupby": groupby}),
        Settings.checked(arguments),
    )
    requests = method_requests(methods, method_options)
    results: dict[str, MetaResult] = {}
    # Some methods have their own default per-study test, so run the pipeline once for each distinct
    # test. Methods with the same test share their permutations.
    tests = {name: shared.for_method(name, given).test for name, given in requests.items()}
    for name, test in tests.items():
        if name in results:
            continue
        settings = replace(shared, test=test, method=name, method_options=requests[name])
        sharing = {other: requests[other] for other in requests if tests[other] == test}
        with without_known_warnings(*results.values()):
            results |= analyse(
                _permuted_together(prepare(studies, Record("compare", settings, options), sharing)),
                sharing,
            )
    return {name: results[name] for name in requests}


def _permuted_together(prepared: Prepared) -> Prepared:
    """Choose the permutation null under a named test, as some methods have no other."""
    settings = prepared.record.settings
    assert isinstance(settings, Settings)
    if settings.null != "auto" or prepared.studies.tables or settings.test == DEFAULT_TEST:
        return prepared
    settings = replace(settings, null="permutation")
    return prepared._replace(record=replace(prepared.record, settings=settings))


@entry_point
@documents(TableSettings)
def combine(
    pvalues: Any,
    effects: Any = None,
    *,
    errors: Any = None,
    method: str = "aw",
    method_options: Mapping[str, Any] | None = None,
    log_p: bool = False,
    alternative: Alternative = "two-sided",
    min_studies: int = 2,
    fdr_by: Literal["n_studies"] | None = None,
    sizes: Any = None,
    correlation: Any = None,
    flip: str | Sequence[str] = (),
    map_genes: bool = False,
    checks: bool = True,
    accept: str | Sequence[str] = (),
    n_jobs: int | None = None,
) -> MetaResult:
    """Combine the results of studies that have been analysed already.

    The p-values must be raw, with all genes listed, not only hits. Studies that share samples
    need `correlation`.

    Parameters
    ----------
    pvalues
        Two-sided p-values as a genes x studies frame or array, NaN where unmeasured; or
        ``{study: result table or path}``, read by `read_de_table` and matched by gene name.
    effects, errors
        Effects and their standard errors, laid out like `pvalues`. Tables bring their own.
        Effects give the directions; errors give the pooled effect.
    {options}

    Returns
    -------
    A `MetaResult`, under the closed-form null. One-sided and concordant analyses need effects.

    Examples
    --------
    >>> import awmeta
    >>> result = awmeta.combine([[0.001, 0.6, 0.002]], [[1.5, -0.1, 0.9]])
    >>> result.table["pattern"].tolist()
    ['U.U']
    """
    record = Record("combine", TableSettings.checked(locals()))
    # No variable holds the tables, so that `analyse` can free them.
    return analyse(
        check_tables(prepare_result_tables(pvalues, effects, errors, record), record),
        {method: method_options},
    )[method]


def prepare_result_tables(pvalues: Any, effects: Any, errors: Any, record: Record) -> StudySet:
    """Read and line up the p-values, effects and errors that the user gave to `combine`."""
    settings = record.settings
    assert isinstance(settings, TableSettings)
    # Check the method first, so that a mistake in it is reported before any file is read.
    method = make_method(settings.method, settings.method_options)
    if settings.correlation is not None:
        check_methods([method], settings)
    with record.recording():
        given = map(_native_tables, (pvalues, effects, errors))
        tables = read_result_tables(
            *given,
            log_p=settings.log_p,
            map_genes=settings.map_genes,
            n_threads=thread_count(settings.n_jobs),
        )
        prepared = prepare_tables(tables, settings.flip, need_overlap=not record.sets)
    if settings.sizes is None:
        return prepared
    names = tuple(table.name for table in prepared.tables)
    sizes = line_up_studies(settings.sizes, names, prepared.given_order, Argument("sizes"))
    if not (np.isfinite(sizes) & (sizes > 0)).all():
        raise InputError("bad_sizes", sizes=settings.sizes)
    sized = zip(prepared.tables, sizes, strict=True)
    return replace(prepared, tables=tuple(replace(table, n_samples=n) for table, n in sized))


def _native_tables(given: Any) -> Any:
    if isinstance(given, Mapping):
        return {name: as_native(table) for name, table in given.items()}
    return list(map(as_native, given)) if isinstance(given, list | tuple) else as_native(given)


#: The metadata keys that `de_table` copies to its table's ``attrs``. Those in `_DESCRIPTION` end up
#: in a result's ``studies`` table, those in `_PROVENANCE` in the report's methods paragraph. Those
#: in `_MAPPING` say how gene names were mapped to symbols.
_DESCRIPTION = ("contrast", "n_samples", "scale")
_PROVENANCE = ("accession", "platform", "updated", "counts", "gene_source", "excluded")
_MAPPING = ("species", "identifiers", "gene_tables", "n_names_changed")


@entry_point
@documents(StudyOptions, Settings)
def de_table(
    study: Any,
    groupby: Any = None,
    *,
    reference: Any = None,
    group: Any = None,
    test: str | Callable[..., Any] = "auto",
    checks: bool = True,
    accept: str | Sequence[str] = (),
    **arguments: Any,
) -> pd.DataFrame:
    """Test one study's genes, and return a result table that `combine` can take with others.

    The study is checked, mended and tested as `aw_meta` does it. The test must have closed-form
    p-values. With no other study to compare with, the default test adjusts for a hidden factor only
    if it splits the samples into clear clusters.

    Parameters
    ----------
    study
        An AnnData, a path, or a pair of a genes x samples DataFrame and its samples or labels.
    {options}
    **arguments
        The other arguments by which `aw_meta` prepares a study, such as `scale`, `gene_key`,
        `covariates` and `pair_by`.

    Returns
    -------
    DataFrame
        A row for each gene that could be tested, in the study's order: the two-sided ``pvalue``,
        ``effect``, its standard ``error``, ``statistic``, and ``padj`` by Benjamini and Hochberg.
        ``symbol`` and ``description`` follow where the study has them, and ``unit`` if the effects
        are not log2 fold changes.

    Examples
    --------
    >>> import awmeta
    >>> studies = awmeta.simulate(n_genes=500, n_studies=2)
    >>> tables = {name: awmeta.de_table(study, "condition") for name, study in studies.items()}
    >>> list(tables["study1"].columns)
    ['pvalue', 'effect', 'error', 'statistic', 'padj']
    >>> awmeta.combine(tables).table.shape[0]
    500
    """
    refuse_others("de_table", arguments, StudyOptions)
    given = arguments | {"groupby": groupby, "reference": reference, "group": group}
    options, settings = StudyOptions.checked(given), Settings.checked(locals())
    check_test(test)
    for argument in ACROSS_STUDIES:
        if getattr(options, argument) is not None:
            raise InputError("not_for_one_study", argument=Argument(argument))
    name = Path(study).name if isinstance(study, str | os.PathLike) else "study"
    prepared, record, _ = prepare(OneStudy({name: study}), Record("de_table", settings, options))
    if prepared.tables:
        raise InputError("needs_samples", studies=[name])
    (result,) = test_studies(prepared, settings).by_study
    if result.log_p is None:
        raise InputError("no_closed_form.for_table", test=result.test)

    positions, absent = result.gene_positions, np.full(len(result.gene_positions), np.nan)
    table = pd.DataFrame(
        {
            "pvalue": np.exp(result.log_p["two-sided"]),
            "effect": absent if result.effect is None else result.effect,
            "error": absent if result.error is None else result.error,
            "statistic": result.statistic,
            "padj": absent,
            **{label: texts[positions] for label, texts in prepared.labels.items()},
        },
        # Leave an index of row numbers unnamed. Under the heading "gene", they would later be
        # mistaken for Entrez IDs.
        index=prepared.genes[positions].rename(None if are_row_numbers(prepared.genes) else "gene"),
    ).dropna(subset=["pvalue", "statistic"])
    pvalues = table["pvalue"].to_numpy()
    order = np.argsort(pvalues)
    table["padj"] = step_up(pvalues[order])[np.argsort(order)]
    metadata = metadata_row(result.metadata)
    source = {"tool": "awmeta", "test": scorer_class(result.test).title, "unit": result.unit}
    if result.unit not in (LOG2_FOLD_CHANGE, ""):
        table["unit"] = result.unit  # A column stays with the table when that is saved as text.
    table.attrs = {
        "columns": {key: key for key in ("gene", "pvalue", "effect", "error")},
        "source": source | {key: str(metadata[key]) for key in _DESCRIPTION},
        "provenance": {key: metadata[key] for key in _PROVENANCE if key in metadata},
    }
    if adjustments := _adjustments(record, metadata):
        table.attrs["provenance"]["adjustments"] = adjustments
    if "gene_tables" in metadata:
        table.attrs[MAPPING_KEY] = {key: metadata[key] for key in _MAPPING if key in metadata}
    return table


def _adjustments(record: Record, metadata: Mapping[str, Any]) -> str:
    """Describe a study's mends, weights and hidden factors, in words that complete "We ..."."""
    actions = [finding["action"] for finding in record.mends_of_input]
    if samples := metadata.get("downweighted"):
        actions.append(str(Message("mended.weights", samples=samples.split(", "))))
    if count := metadata.get("n_factors"):
        actions.append(str(Message("mended.factors", count=count)))
    return joined(actions)
