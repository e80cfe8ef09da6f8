"""Reading the files that a config names, and turning its settings into Python arguments."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..analysis.rerun import LevelStudies
from ..datasets.accessions import as_accession
from ..datasets.reading import read_studies
from ..errors import InputError, check_choice, ignored_warnings
from ..io.files import ReaderNotes, Unreadable, blaming, locate, open_file, read_lines, unpack
from ..io.formats.contents import read_contents
from ..io.formats.on_disk import open_cells
from ..io.frames import frame_of, infer
from ..io.results.tables import read_de_tables
from ..io.table import Table
from ..messages import codes_in
from ..settings import Settings
from ..studies.containers import collect_sources
from ..studies.levels import options_for, split_by_level
from ..studies.options import LevelOptions, StudyOptions
from .config import Config, is_path, replace_files
from .flags import Output, StudyFiles, TableFiles, is_about_a_file, keys_of

#: The config keys that the command line handles itself, instead of passing them to the analysis.
_NOT_ARGUMENTS = (*Output.declared(), "method", "pvalues")

#: Reads one input file, given its settings and those shared by all files. It returns the studies
#: or result tables in the file, by name.
Reader = Callable[[dict[str, Any], dict[str, Any]], dict[str, Any]]


def load(
    config: Config, after_reading: Callable[[Mapping[str, Any]], None] = lambda studies: None
) -> tuple[Any, dict[str, Any]]:
    """Read the files, and return the studies and the keyword arguments of the analysis.

    The keyword arguments omit `method`. `after_reading` is called with the studies before those
    arguments are taken from `config`, so the callback can still change `config`.
    """
    reader = _read_studies_or_tables if config.command == "run" else _read_tables
    # The analysis repeats the readers' doubts, unless the user has accepted them.
    with ignored_warnings(codes_in("doubts")):
        studies, settings = read_files(config, reader)
    after_reading(studies)
    known = {
        key: option
        for key, option in keys_of(config.command).items()
        if not is_about_a_file(option)
    }
    per_study = [key for key, option in known.items() if option.per_study]
    arguments = {
        known[key].name: value
        for key, value in config.options.items()
        if key in known and key not in _NOT_ARGUMENTS
    }
    # If the inputs mix expression matrices and result tables, a setting that is given once for all
    # studies, such as groupby, applies only to the matrices.
    applies_to = [name for name in studies if hasattr(studies[name], "obs")] or list(studies)
    for key in per_study:
        if by_study := {name: file[key] for name, file in settings.items() if key in file}:
            shared = arguments.get(key, {})
            shared = shared if known[key].is_by_study(shared) else dict.fromkeys(applies_to, shared)
            arguments[key] = shared | by_study
    if "method_options" in arguments:
        arguments["method_options"] = replace_files(arguments["method_options"], read_by_gene)
    for key in {"effects", "errors"} & arguments.keys():
        arguments[key] = read_by_gene(arguments[key])
    if is_path("correlation", arguments.get("correlation")):
        arguments["correlation"] = read_by_gene(arguments["correlation"], rows="studies")
    paths = {name: (config.options | file).get("permutations") for name, file in settings.items()}
    if any(paths.values()):
        arguments["permutations"] = {
            name: _read_permutations(path) for name, path in paths.items() if path
        }

    if "pvalues" in config.options:
        return read_by_gene(config.options["pvalues"]), arguments
    if "study_key" in arguments and len(studies) == 1:
        # One file holds all the studies, so that file's settings apply to each of them.
        ((name, all_studies),) = studies.items()
        file_settings = {key: value for key, value in settings[name].items() if key in per_study}
        studies, arguments = all_studies, arguments | file_settings
    return _of_one_level(studies, arguments) if "level" in arguments else (studies, arguments)


def studies_by_level(
    studies: Any, arguments: Mapping[str, Any], method: str = Settings.method
) -> dict[str, LevelStudies]:
    """Return the usable studies of each level of ``--by``, with only that level's samples."""
    options, splitting = StudyOptions.from_params(arguments), LevelOptions.checked(arguments)
    kinds = Settings.checked(arguments).for_method(method, None).design_kinds
    levels = split_by_level(collect_sources(studies, options), options, splitting, kinds)
    return {level: LevelStudies(usable) for level, usable, _ in levels}


def _of_one_level(studies: Any, arguments: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Return the studies and arguments that analyse the config's ``level`` on its own."""
    levels = studies_by_level(studies, arguments)
    check_choice("level", arguments["level"], levels)
    usable = levels[arguments["level"]]
    options = options_for(StudyOptions.from_params(arguments), usable).values()
    if isinstance(test := arguments.get("test"), dict):
        options["test"] = {name: test[name] for name in usable if name in test}
    splitting = (*LevelOptions.declared(), "level")
    return usable, {k: options.get(k, v) for k, v in arguments.items() if k not in splitting}


def read_studies_of(file: dict[str, Any], shared: dict[str, Any]) -> dict[str, Any]:
    settings = shared | file
    is_atlas = "sample_key" in settings and not settings.keys() & StudyFiles.declared().keys()
    if is_atlas and (cells := open_cells(settings["path"])) is not None:
        return {"": cells}  # Its counts stay on the disk, as they may not fit in memory.
    return read_studies(
        settings["path"], samples=settings.get("samples"), annotation=settings.get("annotation")
    )


def _read_tables(file: dict[str, Any], shared: dict[str, Any]) -> dict[str, Any]:
    settings = shared | file
    columns = {key.removesuffix("_column"): settings.get(key) for key in TableFiles.declared()}
    return read_de_tables(settings["path"], **columns)


def _read_studies_or_tables(file: dict[str, Any], shared: dict[str, Any]) -> dict[str, Any]:
    """Read a file as expression studies or, if it looks like one, as a result table.

    A ``pvalue_column`` in the file's own settings marks it as a result table. A ``pvalue_column``
    in `shared` does not, because the inputs may mix result tables and expression matrices.
    """
    if "pvalue_column" in file:
        return _read_tables(file, shared)
    try:
        return read_studies_of(file, shared)
    except InputError as error:
        if error.code != "is_result_table":
            raise
    return _read_tables(file, shared)


def read_files(config: Config, reader: Reader) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    """Return the studies by name and, under the same names, the settings of each study's file."""
    studies, settings = {}, {}
    for file, file_name in zip(config.files, _file_names(config), strict=True):
        parts = reader(file, config.options)
        if len(parts) == 1:
            # Save the study's name in rerun.toml, so a rerun keeps it even if naming rules change.
            file["name"] = file_name
            parts = dict(zip([file_name], parts.values(), strict=True))
        elif "name" in file:
            parts = {f"{file_name}_{part}": study for part, study in parts.items()}
        for name, study in parts.items():
            if name in studies:
                raise InputError("files_share_study_name", study=name)
            studies[name], settings[name] = study, file
    return studies, settings


def _file_names(config: Config) -> list[str]:
    """Return a study name for each file: the given name, or else the file name without its ending.

    Files with the same name, such as a/counts.csv and b/counts.csv, are named after their folders.
    """

    def stem(path: str) -> str:
        if accession := as_accession(path):
            return str(accession)
        file, _, part = path.partition("::")
        name = Path(part or file).name or Path(file).resolve().name
        return re.sub(r"(?i)(?<=.)(\.[a-z][a-z0-9]{1,4})?(\.(gz|bz2|xz))?$", "", name)

    stems = [file.get("name") or stem(file["path"]) for file in config.files]
    folders = [
        file.get("name") or Path(file["path"]).resolve().parent.name for file in config.files
    ]
    return [
        name if stems.count(name) == 1 or as_accession(file["path"]) else folder
        for name, folder, file in zip(stems, folders, config.files, strict=True)
    ]


def read_by_gene(path: str, only: str | None = None, rows: str = "genes") -> pd.DataFrame:
    """Read a table with the genes in its first column, and a column of numbers for each study.

    `only` selects a single column. `rows` is what an error message calls the rows.
    """
    with blaming(path):
        table = _only_table(path)
        columns = [k for k, name in enumerate(table.header) if k and only in (None, name)]
        if not columns and only is None:
            raise Unreadable("table_lacks_number_columns.by_study", rows=rows)
        if not columns:
            raise Unreadable("table_lacks_number_columns.named", rows=rows, column=only)
        names = [table.header[column] for column in columns]
        return pd.DataFrame(table.numbers(columns).T, index=table.text(0), columns=names)


def read_by_study(path: str) -> pd.DataFrame:
    """Read a table with the studies in its first column, and numbers or text in the others."""
    with blaming(path):
        table = _only_table(path)
        columns = [(name, infer(table.text(k))) for k, name in enumerate(table.header) if k]
        return frame_of(columns, table.text(0))


def _only_table(path: str) -> Table:
    contents = read_contents(path)
    tables = {name: part for name, part in contents.parts.items() if isinstance(part, Table)}
    return contents.single(tables, "tables")


def _read_permutations(path: str) -> np.ndarray:
    with blaming(path):
        lines = read_lines(unpack(open_file(locate(path)[0])), ReaderNotes(file=path))
        try:
            return np.loadtxt([re.sub("[,;]", " ", line) for line in lines], ndmin=2)
        except ValueError as error:
            raise Unreadable("bad_permutations_file", detail=str(error)) from None
