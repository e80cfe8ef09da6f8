"""Running the analysis that a config describes, writing its files, and summarizing it."""

import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from .._options import declared_in
from ..analysis import aw_meta, aw_meta_by, combine, compare, pathways
from ..errors import InputError
from ..io.writing import write_table
from ..messages import Argument
from ..methods import method_class, method_requests
from ..result import MetaResult, read_result
from ..result.data import representatives
from ..result.display import (
    MOST_LETTERS,
    TOP_GENES,
    adjustments,
    found,
    gene_counts,
    letter_words,
    top_genes,
)
from ..result.meta_results import MetaResults, summary_lines
from ..result.record import Record
from ..result.storage import LEVELS_FILE
from ..settings import SetOptions, Settings, TableSettings
from ..studies.options import StudyOptions
from .config import Config, read_config
from .flags import Output, split_levels, split_names
from .loading import load, studies_by_level
from .messages import is_quiet, say
from .replacing import OUTDATED, RERUN_CONFIG, results_in
from .staging import staged_run

#: Windows reserves these names for devices, so no folder can have them.
_DEVICES = re.compile(r"con|prn|aux|nul|(com|lpt)[\d¹²³]", re.IGNORECASE)
#: The summary of a run prints this many of the reasons for which a study was left out of a level.
_N_SKIPPED = 5
#: The columns of `MetaResult.studies` that the summary of a run prints, where they exist.
_SUMMARY_COLUMNS = (
    *("contrast", "n_samples", "scale", "n_genes", "covariates"),
    *("source_tool", "source_contrast", "pvalue_column", "effect_column"),
    *("species", "identifiers", "n_names_changed"),
)


def run_command(
    command: str, paths: list[str] | None, file: str | None, flags: dict[str, Any]
) -> None:
    config = Config(command) if file is None else read_config(file, command)
    config.override(paths or [], flags)
    run_config(config, file, flags)


def run_config(
    config: Config,
    file: str | None,
    flags: Mapping[str, Any],
    verify: Callable[[MetaResult], None] = lambda result: None,
) -> None:
    """Run the analysis and print its summary. `config` was built from `file` and `flags`.

    `verify` sees each result before anything is saved, and may raise an error.
    """
    _check(config)
    out = Path(config.options["out"]).expanduser()
    # A run may overwrite the rerun.toml that it was started from, but not a user's config file.
    inputs = config.paths() + ([file] if file and Path(file).name != RERUN_CONFIG else [])
    _check_same_kind(out, of_sets="gene_sets" in config.options)
    with staged_run(out, inputs) as stage:
        studies, arguments = load(config, partial(split_column_flags, config, flags))
        results = analyse_and_write(config, studies, arguments, stage)
        for result in results.values():
            verify(result)
    say(*run_summary(results, config.options["fdr"], out, config.options.get("report", True)))


def _check_same_kind(out: Path, of_sets: bool) -> None:
    """Refuse to replace a result of genes by one of gene sets, or the reverse."""
    if not of_sets and not (out / "gene_sets.csv").exists():
        return
    # A subfolder with a config of its own is a separate run.
    parts = [name for name in results_in(out) if not (out / name / RERUN_CONFIG).exists()]
    for folder in (out, *(out / name for name in parts[:1])):
        try:
            old = Record.of(read_result(folder).params)
        except InputError:
            continue
        if bool(old.sets) != of_sets:
            new = "gene sets" if of_sets else "genes"
            raise InputError("output_holds_other_kind", folder=str(out), old=f"{old.row}s", new=new)


def split_column_flags(
    config: Config, flags: Mapping[str, Any], studies: Mapping[str, Any]
) -> None:
    config.options |= split_names(dict(flags), config.command, studies)
    for settings in (config.options, *config.files):
        for key in {"reference", "group"} & flags.keys() & settings.keys():
            settings[key] = split_levels(settings[key], studies)


def analyse_and_write(
    config: Config, studies: Any, arguments: dict[str, Any], folder: Path
) -> dict[str, MetaResult]:
    """Run the analysis, and write its files to `folder`.

    Return the results by their level, or else by the name of their subfolder. A single result has
    the name "".
    """
    _pin_defaults(config)
    results = _analyse(config, studies, arguments)
    tables = {text for result in results.values() for text in result.studies.get("gene_tables", ())}
    remarks = [f"The genes were mapped with {text}." for text in sorted(filter(None, tables))]
    # `folder` is a stage inside the folder that the config will be in.
    (folder / RERUN_CONFIG).write_bytes(config.as_toml(folder.parent, remarks))
    fdr, reports = config.options["fdr"], config.options.get("report", True)
    matrices = studies_by_result(config, studies, arguments, results.values()) if reports else []
    subfolders = dict(zip(folder_names(results), results.values(), strict=True))
    if isinstance(results, MetaResults):
        _write_levels(
            results, folder, fdr, dict(zip(results, subfolders, strict=True)) if reports else None
        )
    for number, (name, result) in enumerate(subfolders.items()):
        (folder / name).mkdir(exist_ok=True)
        result.write(folder / name / table_name(result))
        result.write(folder / name / "result.h5ad")
        if reports:
            result.report(folder / name / "report.html", matrices[number], fdr)
    if "" not in results:
        qvalues = {name: result.table["qvalue"] for name, result in results.items()}
        write_table(pd.DataFrame(qvalues).rename_axis("gene"), folder / "qvalues.csv")
    return results if isinstance(results, MetaResults) else subfolders


def _write_levels(
    results: MetaResults, folder: Path, fdr: float, subfolders: Mapping[str, str] | None
) -> None:
    """Write the files about all levels, with a front page if the levels have `subfolders`."""
    results.write(folder / LEVELS_FILE)
    results.write(folder / "levels.csv")
    if subfolders is not None:
        from ..report.levels import write_levels_report

        write_levels_report(results, folder / "report.html", fdr, subfolders)


def studies_by_result(
    config: Config, studies: Any, arguments: Mapping[str, Any], results: Iterable[MetaResult]
) -> list[Any]:
    """Return, for each result, the expression studies behind it, or None after `awmeta combine`.

    With ``--by cell_type``, a result's studies hold only the samples of its cell type.
    """
    if "by" not in arguments or "gene_sets" in arguments:
        return [studies if config.command == "run" else None for _ in results]
    records = [Record.of(result.params) for result in results]
    parts = studies_by_level(studies, arguments, records[0].settings.method)
    return [record.level and parts.get(record.level.level) for record in records]


def _methods(config: Config) -> list[str]:
    methods = config.options.get("method") or Settings.method
    return [methods] if isinstance(methods, str) else list(dict.fromkeys(methods))


def _check(config: Config) -> None:
    """Check that the settings fit together, before any time is spent on reading files."""
    options = config.options
    used = {*options, *(key for file in config.files for key in file)}
    if bool(config.files) == ("pvalues" in options):
        if config.command == "run":
            raise InputError("no_studies_named.run")
        raise InputError("no_studies_named.combine")
    if "out" not in options:
        raise InputError("no_output_named")
    if not 0 <= options.get("fdr", Output.fdr) <= 1:
        raise InputError("bad_fdr", value=options["fdr"])
    for method in _methods(config):
        method_class(method)
    if "by" in used and len(_methods(config)) > 1:
        raise InputError("conflicting_flags.by")
    if "gene_sets" in used and len(_methods(config)) > 1:
        raise InputError("conflicting_flags.gene_sets")
    if "gene_sets" not in used and (set_options := used & SetOptions.declared().keys()):
        raise InputError("flag_needs_other_flag.gene_sets", flag=Argument(min(set_options)))
    if "by" not in used and used & {"sample_key", "min_cells", "level"}:
        raise InputError("flag_needs_other_flag.by")


def _pin_defaults(config: Config) -> None:
    """Write the defaults into the config, so that a rerun is the same even if a default changes."""
    groups = (StudyOptions, Settings) if config.command == "run" else (TableSettings,)
    of_sets = (SetOptions,) if "gene_sets" in config.options else ()
    for option in declared_in(*groups, *of_sets).values():
        if isinstance(option.default, str | int | float):
            config.options.setdefault(option.key, option.default)
    config.options.setdefault("fdr", Output.fdr)
    methods = _methods(config)
    config.options["method"] = methods if len(methods) > 1 else methods[0]


def _analyse(config: Config, studies: Any, arguments: Mapping[str, Any]) -> dict[str, MetaResult]:
    methods, arguments = _methods(config), dict(arguments)
    options = arguments.pop("method_options", None) or {}
    if config.command == "combine":
        if len(methods) > 1:
            return {
                name: combine(studies, method=name, method_options=method_options, **arguments)
                for name, method_options in method_requests(methods, options).items()
            }
    elif is_quiet():
        arguments.setdefault("progress", False)
    if len(methods) > 1:
        return compare(studies, methods=methods, method_options=options, **arguments)
    if methods[0] in options:
        options = method_requests(methods, options)[methods[0]] or {}
    arguments |= {"method": methods[0], "method_options": options or None}
    if "gene_sets" in arguments:
        found = pathways(studies, **arguments)
        return found if isinstance(found, MetaResults) else {"": found}
    if "by" in arguments:
        return aw_meta_by(studies, arguments.pop("groupby", None), **arguments)
    return {"": (combine if config.command == "combine" else aw_meta)(studies, **arguments)}


def folder_names(labels: Iterable[str]) -> list[str]:
    """Turn labels such as "CD4/CD8 T cells" into distinct folder names that suit any system."""
    names: dict[str, str] = {}
    for label in labels:
        name = re.sub(r"[^\w+-]+", "_", label)[:60]
        while name.casefold() in (*names, OUTDATED) or _DEVICES.fullmatch(name):
            name += "_"
        names[name.casefold()] = name
    return list(names.values())


def table_name(result: MetaResult) -> str:
    """Return the file name of a result's table: genes.csv or gene_sets.csv."""
    return f"{Record.of(result.params).row_key}s.csv"


def run_summary(
    results: Mapping[str, MetaResult], fdr: float, out: Path, reports: bool
) -> list[str]:
    table = table_name(next(iter(results.values())))
    files = f"{table}, result.h5ad" + (", report.html" if reports else "")
    if "" in results:
        return [*result_summary(results[""], fdr), "", f"Wrote {files} and {RERUN_CONFIG} to {out}"]
    if isinstance(results, MetaResults):
        overall = f"levels.csv, {LEVELS_FILE}, qvalues.csv" + ", report.html" * reports
        return [
            *summary_lines(results, fdr),
            *(f"{row.level}: {row.reason}" for row in results.skipped[:_N_SKIPPED].itertuples()),
            "",
            f"Wrote {overall} and {RERUN_CONFIG} to {out}, and {files} to a folder for each level.",
        ]
    counts = pd.DataFrame(
        {"studies": len(result.studies), **gene_counts(result, fdr)} for result in results.values()
    )
    return [
        f"Genes with q <= {fdr:g}:",
        counts.set_axis(list(results)).to_string(),
        "",
        f"Wrote qvalues.csv and {RERUN_CONFIG} to {out}, and {files} to a folder for each row.",
    ]


def result_summary(result: MetaResult, fdr: float) -> list[str]:
    record = Record.of(result.params)
    settings, permuted = record.settings, record.n_perms and result.table["pvalue"].notna().any()
    how = [record.method.title, *(f"test {test}" for test in record.tests)]
    if permuted:
        how.append(f"{record.n_perms:,} permutations")
    if settings.alternative != "two-sided":
        how.append(settings.alternative)
    lines = [
        result.studies.filter(_SUMMARY_COLUMNS).to_string(
            max_rows=2 * MOST_LETTERS,
            min_rows=MOST_LETTERS,
            index_names=False,
            na_rep="",
            float_format="{:.0f}".format,
        ),
        "",
        f"Method: {', '.join(how)}",
        *found(result, fdr),
    ]
    lines += adjustments(result)
    if n_found := len(representatives(result, fdr) if record.sets else result.significant(fdr)):
        lines += ["", top_genes(result, min(n_found, TOP_GENES)).to_string(index_names=False)]
        key = ", ".join(f"{symbol} {words}" for symbol, words in letter_words(record).items())
        if len(result.studies) <= MOST_LETTERS:
            lines.append(f"A letter per study: {key}")
    return lines
