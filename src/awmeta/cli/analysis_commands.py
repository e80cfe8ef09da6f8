"""The commands that test, check and combine studies."""

from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import awmeta

from .._options import as_list, declared_in
from ..errors import InputError
from ..messages import Argument
from ..studies.options import OF_GENES, LevelOptions, StudyOptions
from . import flags
from .data_commands import write_studies
from .flags import Output, StudyFiles, TableFiles, flag, given
from .messages import say
from .staging import staged_run

if TYPE_CHECKING:
    from .config import Config

#: The options of `awmeta run` that also apply to `awmeta check`.
_CHECK_ARGUMENTS = {
    *declared_in(StudyOptions, LevelOptions),
    "test",
    "correlation",
    "flip",
    "accept",
}
#: Those that apply to `awmeta abundance`.
_ABUNDANCE_ARGUMENTS = {*declared_in(StudyOptions, LevelOptions), "checks", "accept"} - {*OF_GENES}
#: The tables of a `StudyCheck` that `awmeta check` saves.
_CHECK_TABLES = ("findings", "samples", "studies", "pairs")


@flags.with_flags("run")
def run(
    studies: flags.Studies = None,
    config: flags.ConfigFile = None,
    quiet: flags.Quiet = False,
    **options: Any,
) -> None:
    """Meta-analyse expression studies.

    A study is an .h5ad file, a CSV, TSV or Excel matrix, a GEO accession, an R file, a folder of
    count files, or the result table of a finished analysis. The --out folder gets genes.csv,
    result.h5ad, report.html, and rerun.toml, which repeats the run. Give a flag marked * once for
    all studies, or once for each in their order, with '' for none. The studies are checked
    first: a fault is mended, or stops the run.

    \b
    Examples:
      awmeta run a.h5ad b.h5ad --groupby condition --reference healthy --out results
      awmeta run a.csv b.csv --samples a_sheet.csv --samples b_sheet.csv \\
          --groupby condition --test penalized_t --out results
      awmeta run a.h5ad b.h5ad deseq2_table.csv --groupby condition --out results
      awmeta run a.h5ad b.h5ad --groupby condition --method aw,fisher,maxp --out compared
      awmeta run a.h5ad b.h5ad --groupby disease --by cell_type --sample-key donor --out by_type
      awmeta run --config results/rerun.toml
    """
    from .running import run_command

    run_command("run", studies, config, flags.parsed("run", options))


@flags.with_flags("combine")
def combine(
    studies: flags.Tables = None,
    config: flags.ConfigFile = None,
    quiet: flags.Quiet = False,
    **options: Any,
) -> None:
    """Combine the result tables of finished analyses.

    The tables of limma, DESeq2, edgeR, Seurat and a dozen other programs are recognized. For any
    other table, name its columns with the flags marked *, once for all tables or once for each. A
    table must list all genes, not only its hits. The output is as for `awmeta run`.

    \b
    Examples:
      awmeta combine first_deseq2.csv second_limma.xlsx --out results
      awmeta combine a.csv b.csv c.csv --method random_effects --method-option estimator=reml -o re
      awmeta combine --pvalues pvalues.csv --effects fold_changes.csv --out results
    """
    from .running import run_command

    run_command("combine", studies, config, flags.parsed("combine", options))


def demo(
    out: Annotated[str, flag("DIR", "The folder to write to.", "--out", "-o")] = "awmeta-demo",
    quiet: flags.Quiet = False,
) -> None:
    """Analyse simulated studies by the default and by the paper's test, and score both.

    No network is needed. The simulated studies are saved too, as input for the other commands.
    """
    from ..simulation import simulate
    from . import running
    from .config import Config
    from .running import analyse_and_write

    studies = simulate(n_samples=8, changed={"all": 100, "some": 100, "one": 100}, effect=2.5)
    folder = Path(out).expanduser()
    files = [{"name": name, "path": str(folder / "studies" / f"{name}.h5ad")} for name in studies]
    with staged_run(folder) as stage:
        write_studies(studies, stage / "studies")
        options = {"groupby": "condition"}
        results = analyse_and_write(Config("run", files, dict(options)), studies, options, stage)
    papers = awmeta.aw_meta(studies, "condition", test="penalized_t", progress=False)

    truth = studies["study1"].var["category"]
    say(
        f"Simulated four studies of {len(truth):,} genes, each with 8 controls and 8 cases.\n",
        *running.run_summary(results, Output.fdr, folder, reports=True),
        *_recovered("The default test", results[""], truth),
        *_recovered("Li & Tseng's permutation algorithm (--test penalized_t)", papers, truth),
        f"\nOpen {folder / 'report.html'} in a browser.",
    )


def _recovered(analysis: str, result: "awmeta.MetaResult", truth: Any) -> list[str]:
    """Return the lines that say how many of the planted genes an analysis of the demo found."""
    planted, found = truth.value_counts(), truth[result.significant().index].value_counts()
    places = {"all": "all four studies", "some": "two studies", "one": "one study alone"}
    return [
        f"\n{analysis}:",
        f"Found {found[[*places]].sum()} of the {planted[[*places]].sum()} true genes, "
        f"with {found['null']} false discoveries:",
        *(
            f"  {found[key]:3} of {planted[key]} changed in {where}"
            for key, where in places.items()
        ),
    ]


@flags.with_flags("run", only={*declared_in(StudyFiles, TableFiles), *_CHECK_ARGUMENTS})
def check(
    studies: flags.Studies = None,
    config: Annotated[
        str | None, flag("FILE", "A run's TOML file of settings. Flags override it.")
    ] = None,
    out: Annotated[
        str, flag("DIR", "The folder to write to, or an .html file for the report.", "--out", "-o")
    ] = "awmeta-check",
    quiet: flags.Quiet = False,
    **options: Any,
) -> None:
    """Look for swapped labels, shared samples, outliers and batches.

    Give the studies as for `awmeta run`. The --out folder gets check.html, and tables of the
    findings, samples, studies and pairs of studies. Each finding says what a run would do.

    \b
    Examples:
      awmeta check a.h5ad b.h5ad --groupby condition --out checked
      awmeta check --config results/rerun.toml --out results
    """
    from .running import folder_names
    from .staging import staged_file

    settings, loaded, arguments = _loaded(studies, config, options)
    arguments = {name: value for name, value in arguments.items() if name in _CHECK_ARGUMENTS}
    method = as_list(settings.options.get("method", "aw"))[0]
    place, inputs = Path(out).expanduser(), [*settings.paths(), config]
    is_one_page = place.suffix.lower() in (".html", ".htm")
    if is_one_page and "by" in arguments:
        raise InputError("flag_does_not_apply.check")
    found = awmeta.check(loaded, method=method, **arguments)
    by_level = found if "by" in arguments else {"": found}
    folders = folder_names(by_level) if "by" in arguments else [""]
    lines, written = [], []
    with ExitStack() as stack:
        for (level, checked), folder in zip(by_level.items(), folders, strict=True):
            names = ["check.html", *(f"check_{name}.csv" for name in _CHECK_TABLES)]
            paths = [place] if is_one_page else [place / folder / name for name in names]
            files = [
                stack.enter_context(staged_file(path, inputs, named=is_one_page)) for path in paths
            ]
            # Merged samples and sums of cells are named after their patients.
            is_by_subject = arguments.get("replicate_key") or arguments.get("sample_key")
            _write_check(_without_subjects(checked) if is_by_subject else checked, *files)
            lines.append(f"{level}: " * bool(level) + repr(checked).removeprefix("StudyCheck: "))
            written += [place / folder] if level else paths
    say(*lines, "", f"Wrote {', '.join(map(str, written))}")


def _write_check(found: "awmeta.StudyCheck", report: Path, *tables: Path) -> None:
    from ..io.writing import write_table

    found.report(report)
    found = replace(
        found, findings=found.findings.assign(samples=found.findings["samples"].map(", ".join))
    )
    for name, file in zip(_CHECK_TABLES, tables, strict=False):
        frame = getattr(found, name)
        write_table(frame if name == "studies" else frame.set_index(frame.columns[0]), file)


@flags.with_flags("run", only={*declared_in(StudyFiles), *_ABUNDANCE_ARGUMENTS})
def abundance(
    studies: flags.Studies = None,
    config: Annotated[
        str | None, flag("FILE", "A run's TOML file of settings. Flags override it.")
    ] = None,
    out: Annotated[str, flag("DIR", "The folder to write to.", "--out", "-o")] = "awmeta-abundance",
    quiet: flags.Quiet = False,
    **options: Any,
) -> None:
    """Find the cell types whose abundance changes.

    Give the cells as for `awmeta run --by`. The --out folder gets abundance.csv, abundance.html,
    and abundance.h5ad, which `awmeta plot` takes.

    \b
    Examples:
      awmeta abundance atlas.h5ad --groupby disease --study-key dataset_id \\
          --by cell_type --sample-key donor_id --out proportions
      awmeta abundance --config by_type/rerun.toml --out proportions
    """
    from .running import result_summary
    from .staging import staged_file

    settings, loaded, arguments = _loaded(studies, config, options)
    arguments = {name: value for name, value in arguments.items() if name in _ABUNDANCE_ARGUMENTS}
    if not {"by", "sample_key"} <= arguments.keys():
        raise InputError("flag_needs_other_flag.abundance")
    paths = [Path(out).expanduser() / f"abundance.{ending}" for ending in ("csv", "h5ad", "html")]
    with ExitStack() as stack:
        table, saved, report = (
            stack.enter_context(staged_file(path, [*settings.paths(), config], named=False))
            for path in paths
        )
        result = awmeta.abundance(loaded, arguments.pop("groupby", None), **arguments)
        result.write(table)
        result.write(saved)
        result.report(report)
    say(*result_summary(result, Output.fdr), "", f"Wrote {', '.join(map(str, paths))}")


def _loaded(
    studies: list[str] | None, config: str | None, options: dict[str, Any]
) -> tuple["Config", Any, dict[str, Any]]:
    """Read the studies as `awmeta run` would. Return its settings, the studies and arguments."""
    from .config import Config, read_config
    from .loading import load
    from .running import split_column_flags

    given = flags.parsed("run", options)
    settings = Config("run") if config is None else read_config(config, "run")
    settings.override(studies or [], given)
    if not settings.files:
        raise InputError("no_studies_named.run")
    return settings, *load(settings, partial(split_column_flags, settings, given))


def _without_subjects(found: "awmeta.StudyCheck") -> "awmeta.StudyCheck":
    """Number the samples that have no finding. Merged ones are named after their patients."""
    samples = found.samples
    hidden = samples[samples["findings"] == ""]
    numbers = hidden.groupby("study").cumcount() + 1
    new = dict(zip(zip(hidden["study"], hidden["sample"], strict=True), numbers, strict=True))
    for study, sample in (("study", "sample"), ("match_study", "match_sample")):
        keys = zip(samples[study], samples[sample], strict=True)
        samples = samples.assign(**{sample: [f"#{new[k]}" if k in new else k[1] for k in keys]})
    return replace(found, samples=samples)


@flags.with_flags("de-table")
def de_table(
    file: flags.File,
    out: Annotated[str, flag("FILE", "The .csv, .tsv or .xlsx table to write.", "--out", "-o")],
    test: Annotated[str | None, flag("NAME", "The test. [default: auto]")] = None,
    quiet: flags.Quiet = False,
    **texts: Any,
) -> None:
    """Test one study's genes, and save a table for `awmeta combine`.

    \b
    Example:
      awmeta de-table counts.csv --samples sheet.csv --groupby condition --out mine.csv
      awmeta combine mine.csv published.xlsx --out results
    """
    from .flags import keys_of
    from .saved import write_outputs

    options, declared = flags.parsed("de-table", texts), keys_of("de-table")
    for key, values in options.items():
        if declared[key].per_study and not declared[key].kind.takes_list and key != "subset":
            if len(values) > 1:
                raise InputError(
                    "flag_count_mismatch.one_study", flag=Argument(key), n_given=len(values)
                )
            options[key] = values[0]
    side_files = {key: options.pop(key, None) for key in ("samples", "annotation")}

    def make() -> Any:
        study = awmeta.read_study(file, **side_files)
        options.update(flags.split_names(options, "de-table", {"study": study}))
        for key in {"reference", "group"} & options.keys():
            options[key] = flags.split_levels(options[key], {"study": study})
        return awmeta.de_table(study, **options, **given(test=test))

    table = write_outputs(out, None, make, inputs=[file, *filter(None, side_files.values())])
    n_found, contrast = (table["padj"] <= 0.05).sum(), table.attrs["source"]["contrast"]
    say(f"{contrast}: {n_found:,} of {len(table):,} tested genes have padj <= 0.05.")
