"""From a config to the studies and the arguments of the Python functions."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..datasets.accessions import as_accession
from ..datasets.reading import read_studies
from ..errors import InputError
from ..io.files import ReaderNotes, Unreadable, blaming, locate, open_file, read_lines, unpack
from ..io.formats.contents import read_contents
from ..io.results.tables import read_de_tables
from ..io.table import Table
from .config import Config, is_path, replace_files
from .flags import Output, TableFiles, is_about_a_file, keys_of

#: Keys that the command line acts on itself.
_NOT_ARGUMENTS = (*Output.declared(), "method", "pvalues")


def load(
    config: Config, once_read: Callable[[Mapping[str, Any]], None] = lambda studies: None
) -> tuple[Any, dict[str, Any]]:
    """Read the files. Returns the first argument of the analysis, and its keywords but `method`."""
    reader = _read_studies_or_tables if config.command == "run" else _read_tables
    studies, settings = read_files(config, reader)
    once_read(studies)
    known = {key: one for key, one in keys_of(config.command).items() if not is_about_a_file(one)}
    per_study = [key for key, option in known.items() if option.per_study]
    arguments = {
        known[key].name: value
        for key, value in config.options.items()
        if key in known and key not in _NOT_ARGUMENTS
    }
    # Among studies with samples, a setting for all does not apply to the result tables.
    takers = [name for name in studies if hasattr(studies[name], "obs")] or list(studies)
    for key in per_study:
        if own := {name: one[key] for name, one in settings.items() if key in one}:
            shared = arguments.get(key, {})
            shared = shared if isinstance(shared, dict) else dict.fromkeys(takers, shared)
            arguments[key] = shared | own
    if "method_options" in arguments:
        arguments["method_options"] = replace_files(arguments["method_options"], read_by_gene)
    for key in {"effects", "errors"} & arguments.keys():
        arguments[key] = read_by_gene(arguments[key])
    if is_path("correlation", arguments.get("correlation")):
        arguments["correlation"] = read_by_gene(arguments["correlation"], rows="studies")
    paths = {name: (config.options | one).get("permutations") for name, one in settings.items()}
    if any(paths.values()):
        arguments["permutations"] = {
            name: _read_permutations(path) for name, path in paths.items() if path
        }

    if "pvalues" in config.options:
        return read_by_gene(config.options["pvalues"]), arguments
    if "study_key" in arguments and len(studies) == 1:
        # The file's own settings then serve all the studies in it.
        ((name, whole),) = studies.items()
        own = {key: one for key, one in settings[name].items() if key in per_study}
        return whole, arguments | own
    return studies, arguments


def read_studies_of(settings: Mapping[str, Any]) -> dict[str, Any]:
    return read_studies(
        settings["path"], samples=settings.get("samples"), annotation=settings.get("annotation")
    )


def _read_studies_or_tables(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A file holds result tables if it looks so, or if its own settings name the p-values."""
    try:
        if "pvalue_column" not in settings["own"]:
            return read_studies_of(settings)
    except InputError as error:
        if error.code != "is_result_table":
            raise
    return _read_tables(settings)


def _read_tables(settings: Mapping[str, Any]) -> dict[str, Any]:
    columns = {key.removesuffix("_column"): settings.get(key) for key in TableFiles.declared()}
    return read_de_tables(settings["path"], **columns)


def read_files(
    config: Config, reader: Callable[[Mapping[str, Any]], dict[str, Any]]
) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    """Each study by name, and the settings of the file that it came from."""
    studies, settings = {}, {}
    for file, name in zip(config.files, _names(config), strict=True):
        parts = reader(config.options | file | {"own": file})
        if len(parts) == 1:
            file["name"] = name  # The saved config then keeps it, whatever later versions choose.
        for part, study in parts.items():
            key = name if len(parts) == 1 else f"{name}_{part}" if "name" in file else part
            if key in studies:
                raise InputError(
                    f"Two studies would be called {key!r}. Give each file once, and name them "
                    "apart, as in first=PATH second=PATH."
                )
            studies[key], settings[key] = study, file
    return studies, settings


def _names(config: Config) -> list[str]:
    """A file's given name, or its own without the ending, or its folder's if others share that."""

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
    """A table with the genes in its first column, and a column of numbers for each study."""
    with blaming(path):
        contents = read_contents(path)
        tables = {name: part for name, part in contents.parts.items() if isinstance(part, Table)}
        table = contents.one(tables, "tables")
        columns = [k for k, name in enumerate(table.header) if k and only in (None, name)]
        if not columns:
            wanted = "a column for each study" if only is None else f"the column {only!r}"
            raise Unreadable(f"it needs the {rows} in its first column, and {wanted}.")
        names = [table.header[column] for column in columns]
        return pd.DataFrame(table.numbers(columns).T, index=table.text(0), columns=names)


def _read_permutations(path: str) -> np.ndarray:
    with blaming(path):
        lines = read_lines(unpack(open_file(locate(path)[0])), ReaderNotes(file=path))
        try:
            return np.loadtxt([re.sub("[,;]", " ", line) for line in lines], ndmin=2)
        except ValueError as error:
            raise Unreadable(
                f"it must hold one permutation per line, as numbers without a header ({error})."
            ) from None
