"""Carrying out a config: the analysis, its files and its summary."""

import re
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from .._options import COLUMNS, declared_in
from ..analysis import aw_meta, aw_meta_by, combine, compare, pathways
from ..analysis.rerun import LevelStudies
from ..errors import InputError
from ..io.writing import write_table
from ..methods import method_class, method_requests
from ..result import MetaResult
from ..result.data import representatives
from ..result.display import TOP_GENES, found, gene_counts, top_genes
from ..result.record import Record
from ..settings import SetOptions, Settings, TableSettings
from ..studies.containers import collect_sources
from ..studies.levels import split_by_level
from ..studies.options import LevelOptions, StudyOptions
from .config import Config, read_config
from .flags import Output, items, keys_of
from .loading import load
from .messages import is_quiet, say
from .staging import OUTDATED, SAVED_NAME, staged_run

#: Windows keeps these for devices.
_DEVICES = re.compile(r"con|prn|aux|nul|(com|lpt)[\d¹²³]", re.IGNORECASE)


def run_command(
    command: str, paths: list[str] | None, file: str | None, flags: dict[str, Any]
) -> None:
    config = Config(command) if file is None else read_config(file, command)
    config.override(paths or [], flags)
    carry_out(config, file, flags)


def carry_out(config: Config, file: str | None, flags: Mapping[str, Any]) -> None:
    _check(config)
    out = Path(config.options["out"]).expanduser()
    # A run may replace the saved config that it repeats, and no other.
    inputs = config.paths() + ([file] if file and Path(file).name != SAVED_NAME else [])
    with staged_run(out, inputs) as stage:
        studies, arguments = load(config, partial(part_columns, config, flags))
        results = analyse_and_write(config, studies, arguments, stage)
    say(*of_run(results, config.options["fdr"], out, config.options.get("report", True)))


def part_columns(config: Config, flags: Mapping[str, Any], studies: Mapping[str, Any]) -> None:
    """Only the studies can tell whether a comma parts two columns or belongs to a name."""
    for key, option in keys_of(config.command).items():
        if option.kind is COLUMNS and flags.get(key):
            known = {column for study in studies.values() for column in getattr(study, "obs", ())}
            config.options[key] = items(flags[key], known)


def analyse_and_write(
    config: Config, studies: Any, arguments: dict[str, Any], folder: Path
) -> dict[str, MetaResult]:
    """Returns the results by the name of their subfolder, which is "" for a single one."""
    _pin_defaults(config)
    (folder / SAVED_NAME).write_bytes(config.as_toml())
    results = _analyse(config, studies, arguments)
    fdr, reports = config.options["fdr"], config.options.get("report", True)
    matrices = studies_by_result(config, studies, arguments, results.values()) if reports else []
    subfolders = dict(zip(folder_names(results), results.values(), strict=True))
    for number, (name, result) in enumerate(subfolders.items()):
        (folder / name).mkdir(exist_ok=True)
        result.write(folder / name / table_name(result))
        result.write(folder / name / "result.h5ad")
        if reports:
            result.report(folder / name / "report.html", matrices[number], fdr)
    if "" not in results:
        qvalues = {name: result.table["qvalue"] for name, result in results.items()}
        write_table(pd.DataFrame(qvalues).rename_axis("gene"), folder / "qvalues.csv")
    return subfolders


def studies_by_result(
    config: Config, studies: Any, arguments: Mapping[str, Any], results: Iterable[MetaResult]
) -> list[Any]:
    """What each result analysed: the studies, one level's part of them, or None for tables."""
    if "by" not in arguments:
        return [studies if config.command == "run" else None for _ in results]
    records = [Record.of(result.params) for result in results]
    options, splitting = StudyOptions.among(arguments), LevelOptions.checked(arguments)
    sources = collect_sources(studies, options)
    levels = split_by_level(
        sources,
        options,
        splitting,
        Settings.checked(arguments).for_method(records[0].settings.method, None).design_kinds,
    )
    parts = {level: LevelStudies(usable) for level, usable, _ in levels}
    return [record.level and parts.get(record.level.level) for record in records]


def _methods(config: Config) -> list[str]:
    methods = config.options.get("method") or Settings.method
    return [methods] if isinstance(methods, str) else list(dict.fromkeys(methods))


def _check(config: Config) -> None:
    """Catch slips before any file is read."""
    options = config.options
    used = {*options, *(key for file in config.files for key in file)}
    if bool(config.files) == ("pvalues" in options):
        raise InputError(
            "Name the files of the studies, or a config= that does."
            if config.command == "run"
            else "Name either result tables, or one table of p-values in --pvalues."
        )
    if "out" not in options:
        raise InputError("Name the folder for the results in out=.")
    if not 0 <= options.get("fdr", Output.fdr) <= 1:
        raise InputError(f"fdr={options['fdr']} must be a share between 0 and 1, such as 0.05.")
    for method in _methods(config):
        method_class(method)
    if "by" in used and len(_methods(config)) > 1:
        raise InputError("by= takes one method= at a time. Run the command once for each.")
    if "gene_sets" in used and ("by" in used or len(_methods(config)) > 1):
        raise InputError(
            "gene_sets= takes one method=, and no by=. For one level, give only its samples."
        )
    if "gene_sets" not in used and (idle := used & SetOptions.declared().keys()):
        raise InputError(f"{min(idle)}= goes with gene_sets=. Name them, or leave it out.")
    if "by" not in used and used & {"sample_key", "min_cells"}:
        raise InputError(
            "sample_key= and min_cells= go with by=. To sum all the cells of each sample, run "
            "awmeta pseudobulk first."
        )


def _pin_defaults(config: Config) -> None:
    """Spell out the defaults, so that the saved config means the same if one ever changes."""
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
                name: combine(studies, method=name, method_options=own, **arguments)
                for name, own in method_requests(methods, options).items()
            }
    elif is_quiet():
        arguments.setdefault("progress", False)
    if len(methods) > 1:
        return compare(studies, methods=methods, method_options=options, **arguments)
    if methods[0] in options:
        options = method_requests(methods, options)[methods[0]] or {}
    arguments |= {"method": methods[0], "method_options": options or None}
    if "gene_sets" in arguments:
        return {"": pathways(studies, **arguments)}
    if "by" in arguments:
        return aw_meta_by(studies, arguments.pop("groupby", None), **arguments)
    return {"": (combine if config.command == "combine" else aw_meta)(studies, **arguments)}


def folder_names(labels: Iterable[str]) -> list[str]:
    """Names that every file system takes and tells apart, as for "CD4/CD8 T cells"."""
    names: dict[str, str] = {}
    for label in labels:
        name = re.sub(r"[^\w+-]+", "_", label)[:60]
        while name.casefold() in (*names, OUTDATED) or _DEVICES.fullmatch(name):
            name += "_"
        names[name.casefold()] = name
    return list(names.values())


# The few lines that end a run.

_STUDY_FACTS = (
    *("contrast", "n_samples", "scale", "n_genes"),
    *("source_tool", "source_contrast", "pvalue_column", "effect_column"),
)
_MAPPING_FACTS = ("species", "identifiers", "n_names_changed")


def table_name(result: MetaResult) -> str:
    return f"{Record.of(result.params).row_key}s.csv"


def of_run(results: Mapping[str, MetaResult], fdr: float, out: Path, reports: bool) -> list[str]:
    table = table_name(next(iter(results.values())))
    files = f"{table}, result.h5ad" + (", report.html" if reports else "")
    if "" in results:
        return [*of_result(results[""], fdr), "", f"Wrote {files} and {SAVED_NAME} to {out}"]
    counts = pd.DataFrame(
        {"studies": len(result.studies), **gene_counts(result, fdr)} for result in results.values()
    )
    skipped = [
        f"{name}: {why}"
        for name, result in results.items()
        if (level := Record.of(result.params).level)
        for why in level.skipped.values()
    ]
    return [
        f"Genes with q <= {fdr:g}:",
        counts.set_axis(list(results)).to_string(),
        *skipped,
        "",
        f"Wrote qvalues.csv and {SAVED_NAME} to {out}, and {files} to a folder for each row.",
    ]


def of_result(result: MetaResult, fdr: float) -> list[str]:
    record = Record.of(result.params)
    settings, permuted = record.settings, record.n_perms and result.table["pvalue"].notna().any()
    how = [record.method.title]
    how += [f"test {test}" for test in record.tests]
    how += [f"{record.n_perms:,} permutations"] if permuted else []
    how += [settings.alternative] if settings.alternative != "two-sided" else []
    lines = [
        result.studies.filter(_STUDY_FACTS + _MAPPING_FACTS).to_string(index_names=False),
        "",
        f"Method: {', '.join(how)}",
        *found(result, fdr),
    ]
    if record.findings:
        kinds = ", ".join(f"{one['kind']} in {one['study']}" for one in record.findings)
        lines.append(f"The checks found: {kinds}")
    if n_found := len(representatives(result, fdr) if record.sets else result.significant(fdr)):
        lines += ["", top_genes(result, min(n_found, TOP_GENES)).to_string(index_names=False)]
        lines.append("A letter per study: U up, D down, X selected, . not selected, ? not measured")
    return lines
