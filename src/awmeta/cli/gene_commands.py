"""The commands that pick genes, pathways and signatures from a saved result."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

import awmeta

from ..errors import InputError
from ..messages import Argument
from . import flags
from .flags import flag, given
from .messages import is_quiet, say

if TYPE_CHECKING:
    import pandas as pd

#: How many of the best genes are printed.
_N_SHOWN = 10


def top(
    result: flags.Result,
    out: flags.OutFile = None,
    fdr: flags.Fdr = None,
    min_effect: Annotated[
        float | None, flag("NUMBER", "The least absolute effect, as the mean of all studies.")
    ] = None,
    concordant: Annotated[
        bool | None,
        typer.Option("--concordant/--discordant", help="Only genes whose studies agree, or not."),
    ] = None,
    quiet: flags.Quiet = False,
) -> None:
    """List the significant genes, best first.

    \b
    Example:
      awmeta top results --fdr 0.01 --min-effect 1 --concordant --out hits.xlsx
    """
    from ..result.data import POOLED
    from .saved import SavedResult, write_outputs

    saved = SavedResult(result)
    options = given(fdr=fdr, min_effect=min_effect, concordant=concordant)
    hits = write_outputs(
        out or saved.folder / "top.csv",
        None,
        lambda: saved.result.significant(**options),
        sources=[saved],
        explained=True,
    )
    n_tested = saved.result.table["qvalue"].count()
    say(f"{len(hits):,} of {n_tested:,} tested {saved.record.row}s are listed.")
    effect = POOLED if "pooled_effect" in hits else ["effect"]
    _show(hits.filter(["symbol", "pattern", *effect, "qvalue"]))


def study_calls(
    result: flags.Result,
    out: flags.OutFile = None,
    figure: flags.Figure = None,
    fdr: Annotated[float | None, flag("SHARE", "Of the calls. [default: 0.05]")] = None,
    quiet: flags.Quiet = False,
) -> None:
    """Say in which studies each gene changes.

    The table has each study's call (1 up, -1 down, 0 none), its probability and its q-value.

    \b
    Example:
      awmeta study-calls results --figure study_calls.pdf
    """
    from .saved import SavedResult, write_outputs

    saved = SavedResult(result)
    found = write_outputs(
        out or saved.folder / "study_calls.csv",
        figure,
        lambda: awmeta.study_calls(saved.result, **given(fdr=fdr)),
        lambda found: awmeta.pl.study_calls(found),
        _side_by_side,
        sources=[saved],
        explained=True,
    )
    say(repr(found))


def sharing(
    result: flags.Result,
    out: flags.OutFile = None,
    fdr: Annotated[float | None, flag("SHARE", "Of the calls. [default: 0.05]")] = None,
    quiet: flags.Quiet = False,
) -> None:
    """Say in which cell types each gene changes.

    RESULT is the folder of a run with --by. The table is like that of `awmeta study-calls`.

    \b
    Example:
      awmeta sharing by_type
    """
    from .saved import read_levels, write_outputs

    results, file = read_levels(result)
    found = write_outputs(
        out or file.with_name("sharing.csv"),
        None,
        lambda: results.sharing(**given(fdr=fdr)),
        table_of=_side_by_side,
        inputs=[file],
    )
    say(repr(found))


def replicability(
    result: flags.Result,
    out: flags.OutFile = None,
    r: Annotated[int, flag("N", "In at least so many studies.", "--r", "-r")] = 2,
    method: Annotated[
        str | None, flag("NAME", "adafilter, fisher, simes or bonferroni. [default: adafilter]")
    ] = None,
    concordant: Annotated[
        bool, typer.Option("--concordant/--no-concordant", help="All in one direction.")
    ] = True,
    quiet: flags.Quiet = False,
) -> None:
    """Test whether each gene changes in at least r studies.

    \b
    Example:
      awmeta replicability results --r 3
    """
    from .saved import SavedResult, write_outputs

    saved = SavedResult(result)
    options = given(method=method, concordant=concordant)
    table = write_outputs(
        out or saved.folder / "replicability.csv",
        None,
        lambda: awmeta.replicability(saved.result, r, **options).sort_values(
            "pvalue", kind="stable"
        ),
        sources=[saved],
    )
    hits = table[table["qvalue"] <= 0.05]
    directions = hits["direction"].value_counts().items() if "direction" in hits else ()
    counts = ", ".join(f"{count:,} {direction}" for direction, count in directions if count)
    say(
        f"{len(hits):,} of {table['qvalue'].count():,} tested {saved.record.row}s change in {r} or "
        f"more studies, at q <= 0.05{counts and ': '}{counts}."
    )
    _show(hits)


def meta_regression(
    result: flags.Result,
    moderators: Annotated[
        str,
        flag(
            "FILE|NAMES",
            "A table with the studies in its first column and a further column for each moderator; "
            "columns of the result's studies, such as platform; or error, for Egger's test.",
        ),
    ],
    out: flags.OutFile = None,
    heterogeneity: Annotated[str | None, flag("NAME", "shared or reml. [default: shared]")] = None,
    quiet: flags.Quiet = False,
) -> None:
    """Test whether each gene's effect depends on a property of the studies.

    \b
    Examples:
      awmeta meta-regression results --moderators platforms.csv
      awmeta meta-regression results --moderators error --out egger.csv
    """
    from .loading import read_by_study
    from .saved import SavedResult, write_outputs

    saved, options = SavedResult(result), given(heterogeneity=heterogeneity)
    names = flags.items([moderators])
    is_file = not {"error", *saved.result.studies.columns} >= set(names) and "." in moderators
    properties = read_by_study(moderators) if is_file else names
    table = write_outputs(
        out or saved.folder / "meta_regression.csv",
        None,
        lambda: awmeta.meta_regression(saved.result, properties, **options).sort_values(
            "pvalue", kind="stable"
        ),
        sources=[saved],
        inputs=[moderators] * is_file,
    )
    hits = table[table["qvalue"] <= 0.05]
    say(
        f"In {len(hits):,} of {table['qvalue'].count():,} tested {saved.record.row}s, the effect "
        f"depends on {'; '.join(table.attrs['terms'])}, at q <= 0.05."
    )
    _show(hits.drop(columns="term", errors="ignore"))


def _side_by_side(found: "awmeta.StudyCalls") -> "pd.DataFrame":
    others = [found.probability.add_prefix("probability_"), found.qvalue.add_prefix("qvalue_")]
    return found.calls.astype("Int8").add_prefix("call_").join(others)


def _show(genes: "pd.DataFrame") -> None:
    if len(genes):
        best = genes.head(_N_SHOWN).dropna(axis=1, how="all")
        say(best.to_string(index_names=False, float_format="{:.3g}".format))


Inputs = Annotated[
    flags.Texts,
    typer.Argument(
        metavar="RESULT | STUDY...",
        help="A folder that a run wrote; or studies, each as PATH or NAME=PATH.",
        show_default=False,
    ),
]


@flags.with_flags("pathways")
def pathways(
    inputs: Inputs = None,
    config: flags.ConfigFile = None,
    quiet: flags.Quiet = False,
    **options: Any,
) -> None:
    """Find the gene sets that change, and in which studies.

    Given the folder of an earlier run, this reuses that run's studies and settings, and writes to
    RESULT/pathways, where `awmeta report` finds it. Otherwise give studies and --groupby as for
    `awmeta run`, or result tables as for `awmeta combine`. The output is gene_sets.csv,
    result.h5ad, report.html and rerun.toml.

    \b
    Examples:
      awmeta pathways results --gene-sets reactome.gmt
      awmeta pathways a.h5ad b.h5ad --groupby condition --gene-sets reactome.gmt --out sets
    """
    from .running import run_config
    from .saved import check_same_inputs, config_for_sets, result_among

    values = flags.parsed("pathways", options)
    saved = result_among(inputs or [])
    chosen = config_for_sets(inputs or [], saved, config, values)

    def verify(sets: "awmeta.MetaResult") -> None:
        if saved is not None and not saved.record.sets:
            check_same_inputs(saved, values, sets)

    try:
        run_config(chosen, config, values, verify)
    except InputError as error:
        # Without --groupby, the inputs are read as result tables. If one fails to read, it may be
        # an expression matrix whose --groupby was forgotten, so the error says that.
        paths = [file["path"] for file in chosen.files]
        if chosen.command == "combine" and error.fields.get("file") in paths:
            raise InputError("tables_assumed", cause=error.message) from None
        raise


def signature(
    result: flags.Result,
    out: flags.OutFile = None,
    figure: flags.Figure = None,
    n_genes: Annotated[int | None, flag("N", "Up and down together. [default: 50]")] = None,
    score: Annotated[str | None, flag("STUDY", "Also score the samples of this file.")] = None,
    annotation: Annotated[str | None, flag("PATH", "With --score: a table of its genes.")] = None,
    layer: Annotated[str | None, flag("NAME", "With --score: its layer or assay.")] = None,
    scale: Annotated[str | None, flag("NAME", "With --score: what its values are.")] = None,
    gene_key: Annotated[str | None, flag("COLUMN", "With --score: its gene column.")] = None,
    samples: Annotated[str | None, flag("PATH", "With --score: its sample sheet.")] = None,
    replicate_key: Annotated[str | None, flag("COLUMN", "With --score: as for run.")] = None,
    n_jobs: flags.Jobs = None,
    client: flags.Client = None,
    config: flags.RunConfig = None,
    quiet: flags.Quiet = False,
) -> None:
    """Choose a signature, and validate it on each study left out.

    This writes signature.csv (the genes), signature_validation.csv and, with --score,
    signature_scores.csv. It also writes signature.json for `awmeta report` and `awmeta plot`.

    \b
    Examples:
      awmeta signature results --n-genes 20 --figure roc.pdf
      awmeta signature results --n-genes 20 --score new_study.csv
    """
    from .saved import SavedResult, write_signature

    reading = given(layer=layer, scale=scale, gene_key=gene_key, replicate_key=replicate_key)
    side_files = given(samples=samples, annotation=annotation)
    if score is None and (unused := [*reading, *side_files]):
        raise InputError("flag_needs_other_flag.score", flag=Argument(unused[0]))
    saved = SavedResult(result, config)
    new = None if score is None else awmeta.read_study(score, **side_files)
    progress = False if is_quiet() else None
    options = given(n_genes=n_genes, n_jobs=n_jobs, client=client, progress=progress)
    chosen = write_signature(
        saved,
        out,
        figure,
        lambda: awmeta.signature(saved.result, saved.studies(), **options),
        None if new is None else lambda chosen: chosen.score(new, **reading),
        inputs=[path for path in (score, samples, annotation) if path],
    )
    say("", str(chosen).partition("\nWarnings:")[0])
