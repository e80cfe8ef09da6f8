"""The commands that work on a saved result."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import awmeta

from ..errors import InputError, check_choice
from ..messages import Argument
from . import flags
from .flags import flag, given
from .messages import is_quiet, say
from .replacing import results_in
from .staging import staged_file

if TYPE_CHECKING:
    from .saved import SavedResult

#: The arguments that each figure takes besides the result. All but "studies" come from flags.
_FIGURES = {
    "heatmap": ("studies", "fdr", "n_genes", "genes"),
    "categories": ("fdr",),
    "volcano": ("fdr",),
    "manhattan": (),
    "pvalues": (),
    "forest": ("gene",),
    "funnel": ("gene",),
    "gene": ("studies", "gene"),
    "survival": ("studies", "gene"),
    "compare": ("fdr",),
    "levels": ("fdr", "n_genes", "genes"),
    "pathways": ("fdr", "n_sets"),
    "signature": (),
}


def _open(result: str, config: str | None = None) -> "SavedResult":
    from .saved import SavedResult

    return SavedResult(result, config)


def _progress() -> bool | None:
    return False if is_quiet() else None


def report(
    result: flags.Result,
    out: flags.OutFile = None,
    fdr: flags.Fdr = None,
    heatmap: Annotated[
        bool, typer.Option("--heatmap/--no-heatmap", help="Read the studies again to draw it.")
    ] = True,
    config: flags.RunConfig = None,
    quiet: flags.Quiet = False,
) -> None:
    """Write a saved result's report or gene table.

    The file ending of --out sets the format: .html, .xlsx, .csv or .tsv. The report includes the
    output of `awmeta pathways` and `awmeta signature`, if they were run on the result.

    \b
    Examples:
      awmeta report results --fdr 0.01 --out strict.html
      awmeta report results --out genes.xlsx
    """
    from .saved import sections_beside

    saved = _open(result, config)
    target = Path(out or saved.folder / "report.html")
    with staged_file(target, saved.inputs(), report_of=saved.folder, named=bool(out)) as file:
        if target.suffix.lower() in (".html", ".htm"):
            studies = saved.studies(needed=False) if heatmap and not saved.record.sets else None
            saved.result.report(file, studies, **given(fdr=fdr), **sections_beside(saved))
        else:
            saved.result.write(file)
        saved.check_unchanged()
    say(f"Wrote {target}")


def plot(
    kind: Annotated[str, typer.Argument(metavar="KIND", help=f"{', '.join(_FIGURES)}.")],
    result: flags.Result,
    out: flags.OutFile = None,
    gene: Annotated[
        flags.Texts, flag("NAME", "The figure's gene, or the genes of a heatmap.")
    ] = None,
    n_genes: Annotated[int | None, flag("N", "Draw only a heatmap's best genes.")] = None,
    n_sets: Annotated[int | None, flag("N", "Draw so many of the best pathways.")] = None,
    fdr: flags.Fdr = None,
    config: flags.RunConfig = None,
    quiet: flags.Quiet = False,
) -> None:
    """Draw a figure of a saved result, as .pdf, .svg or .png.

    For `awmeta plot compare`, RESULT is the folder of a run with several methods or with --by.
    For `awmeta plot levels`, it is that of a run with --by.
    Without --gene, `awmeta plot survival` draws the run's signature.

    \b
    Examples:
      awmeta plot heatmap results --out figure1.pdf
      awmeta plot forest results --gene AMACR
    """
    check_choice("KIND", kind, _FIGURES)
    takes = _FIGURES[kind]
    options = given(fdr=fdr, n_genes=n_genes, n_sets=n_sets)
    options |= given(**{"gene" if "gene" in takes else "genes": gene})
    if unused := sorted(options.keys() - takes):
        name = "gene" if unused[0] == "genes" else unused[0]
        raise InputError("flag_does_not_apply.figure", figure=kind, flag=Argument(name))

    from .saved import read_beside, read_levels, write_outputs

    drawn: Any
    if kind == "compare":
        folder = Path(result).expanduser()
        sources = [_open(str(folder / name)) for name in results_in(folder)]
        drawn = {saved.folder.name: saved.result for saved in sources}
        if not drawn:
            raise InputError("no_results_to_compare", folder=result)
    elif kind == "levels":
        drawn, file = read_levels(result)
        folder, sources = file.parent, []
        options |= given(genes=flags.items(gene))
    elif kind in ("pathways", "signature") or (kind == "survival" and not gene):
        saved = _open(result)
        folder, sources = saved.folder, [saved]
        drawn = read_beside(saved, "pathways" if kind == "pathways" else "signature")
    else:
        saved = _open(result, config)
        folder, drawn, sources = saved.folder, saved.result, [saved]
        genes = flags.items(gene, known=set(drawn.table.index))
        if "gene" in takes and len(genes) != 1:
            raise InputError("figure_needs_gene_flag", figure=kind)
        options |= {"gene": genes[0]} if "gene" in takes else given(genes=genes)
        if "studies" in takes:
            options["studies"] = saved.studies()
    draw = getattr(awmeta.pl, kind)
    write_outputs(
        None,
        out or folder / f"{kind}.pdf",
        lambda: drawn,
        lambda _: draw(drawn, **options),
        sources=sources,
    )


def variability(
    result: flags.Result,
    out: flags.OutFile = None,
    n_boot: flags.Bootstraps = None,
    test: flags.BootstrapTest = None,
    seed: flags.Seed = None,
    n_jobs: flags.Jobs = None,
    config: flags.RunConfig = None,
    quiet: flags.Quiet = False,
) -> None:
    """Measure by bootstrap how stable each gene's weights are.

    A weight is 1 if the study is selected for the gene, else 0. The table scores its variability,
    from 0 (the same in every bootstrap sample) to 1 (selected in half of the samples).

    \b
    Example:
      awmeta variability results --n-boot 1000
    """
    saved = _open(result, config)
    options = given(n_boot=n_boot, test=test, rng=seed, n_jobs=n_jobs, progress=_progress())
    table = saved.write(
        out,
        "variability.csv",
        None,
        lambda: awmeta.weight_variability(saved.result, saved.studies(), **options),
    )
    if len(hits := saved.result.significant()):
        means = table.loc[hits.index].mean().round(2)
        say("Mean variability of the genes with q <= 0.05:", means.rename_axis(None).to_string())


def modules(
    result: flags.Result,
    out: flags.OutFile = None,
    figure: flags.Figure = None,
    fdr: flags.Fdr = None,
    n_modules: Annotated[int | None, flag("N", "Aim for this many modules.")] = None,
    min_size: Annotated[int | None, flag("N", "The smallest module. [default: 10]")] = None,
    min_similarity: Annotated[
        float | None, flag("SHARE", "Join groups at least this similar. [default: 0.25]")
    ] = None,
    n_boot: flags.Bootstraps = None,
    test: flags.BootstrapTest = None,
    seed: flags.Seed = None,
    n_jobs: flags.Jobs = None,
    config: flags.RunConfig = None,
    quiet: flags.Quiet = False,
) -> None:
    """Group significant genes that change in the same studies.

    \b
    Example:
      awmeta modules results --n-modules 6 --figure modules.pdf
    """
    saved = _open(result, config)
    studies = saved.studies(needed=False)
    options = given(fdr=fdr, n_modules=n_modules, min_size=min_size, min_similarity=min_similarity)
    options |= given(n_boot=n_boot, test=test, rng=seed, n_jobs=n_jobs, progress=_progress())
    table = saved.write(
        out,
        "modules.csv",
        figure,
        lambda: awmeta.modules(saved.result, studies, **options),
        lambda table: awmeta.pl.modules(saved.result, table, studies),
    )
    sizes = table[table["module"] > 0].groupby(["module", "module_pattern"]).size()
    source = "the observed patterns" if studies is None else "bootstrap samples"
    say(f"{sizes.sum():,} of {len(table):,} genes are in {len(sizes)} modules, from {source}.")
    if len(sizes):
        say(sizes.head(10).reset_index(name="n_genes").to_string(index=False))


def leave_one_out(
    result: flags.Result,
    out: flags.OutFile = None,
    figure: flags.Figure = None,
    fdr: flags.Fdr = None,
    n_jobs: flags.Jobs = None,
    client: flags.Client = None,
    config: flags.RunConfig = None,
    quiet: flags.Quiet = False,
) -> None:
    """See which significant genes depend on a single study.

    \b
    Example:
      awmeta leave-one-out results --figure influence.pdf
    """
    saved = _open(result, config)
    options = given(fdr=fdr, n_jobs=n_jobs, client=client, progress=_progress())
    table = saved.write(
        out,
        "leave_one_out.csv",
        figure,
        lambda: awmeta.leave_one_out(saved.result, saved.studies(needed=False), **options),
        lambda table: awmeta.pl.leave_one_out(table),
    )
    level = table.attrs["fdr"]
    found = table[table["qvalue"] <= level]
    say(f"{found['robust'].sum():,} of {len(found):,} findings hold without any one study.")
    for name in saved.result.studies.index:
        say(f"  Without {name}, {(~found[f'without_{name}'].le(level)).sum():,} are lost.")


def correlation(
    result: flags.Result,
    out: flags.OutFile = None,
    figure: flags.Figure = None,
    config: flags.RunConfig = None,
    quiet: flags.Quiet = False,
) -> None:
    """Measure how well the studies agree on co-expression.

    The saved table has each gene's integrative correlation: how alike its correlations with other
    genes are across studies. The agreement of each pair of studies is printed.

    \b
    Example:
      awmeta correlation results --figure agreement.pdf
    """
    saved = _open(result, config)
    agreement = saved.write(
        out,
        "correlation.csv",
        figure,
        lambda: awmeta.integrative_correlation(saved.result, saved.studies()),
        lambda agreement: awmeta.pl.correlation(agreement),
        lambda agreement: agreement.genes,
    )
    say(agreement.pairs.round(3).to_string())


def enrich(
    result: flags.Result,
    gene_sets: Annotated[str, flag("GMT", "The gene sets.")],
    out: flags.OutFile = None,
    figure: flags.Figure = None,
    by: Annotated[
        str, flag("WHAT", "What divides the genes: pattern, direction, modules or all.")
    ] = "pattern",
    fdr: flags.Fdr = None,
    min_size: Annotated[int | None, flag("N", "The smallest set to test. [default: 5]")] = None,
    max_size: Annotated[int | None, flag("N", "The largest set to test.")] = None,
    quiet: flags.Quiet = False,
) -> None:
    """Find over-represented gene sets in each category.

    A category is a group of significant genes, by default those with the same pattern across
    studies. --by modules uses the groups that `awmeta modules` saved beside the result.

    \b
    Example:
      awmeta enrich results --gene-sets reactome.gmt --by direction --figure pathways.pdf
    """
    check_choice("by", by, ("pattern", "direction", "modules", "all"))

    saved = _open(result)
    options = given(fdr=fdr, min_size=min_size, max_size=max_size)
    categories = saved.modules() if by == "modules" else by
    table = saved.write(
        out,
        "enrichment.csv",
        figure,
        lambda: awmeta.enrich(saved.result, gene_sets, by=categories, **options),
        lambda table: awmeta.pl.enrichment(table),
        lambda table: table.set_index("category"),
        inputs=[gene_sets, saved.folder / "modules.csv"],
    )
    best = table.loc[table["padj"] <= 0.05, ["category", "gene_set", "n_overlap", "padj"]]
    say(f"{len(best):,} of {len(table):,} tests have padj <= 0.05.")
    if len(best):
        say(best.head(10).to_string(index=False, max_colwidth=60, float_format="{:.2g}".format))
