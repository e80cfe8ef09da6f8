"""Opening a saved result, and writing the tables, figures and signatures derived from it.

A run's folder holds result.h5ad and rerun.toml, the config that names its input files. Later
commands use that config to read the studies again. `awmeta pathways` and `awmeta signature` save
their output in the same folder, where `awmeta report` and `awmeta plot` find it.
"""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import pandas as pd

import awmeta

from .._options import declared_in
from ..errors import InputError, warn
from ..interpret import Signature
from ..io.writing import write_table
from ..messages import Argument
from ..methods import method_requests
from ..result import MetaResult, MetaResults, read_result
from ..result.data import POOLED
from ..result.record import Record
from ..result.storage import LEVELS_FILE
from ..studies.options import StudyOptions
from .config import Config, read_config
from .flags import MatrixFiles, StudyFiles, TableFiles, keys_of
from .loading import load, read_by_gene
from .messages import say
from .replacing import PATHWAYS, RERUN_CONFIG, results_in
from .running import studies_by_result
from .staging import staged_file

_FIGURE_FORMATS = (".pdf", ".svg", ".png")
_FIGURE_DPI = 300
#: The flags, beside those for files and studies, that can change the values that are analysed.
_OF_VALUES = ("flip", "test", "checks", "accept", "method", "log_p")
_SIGNATURE_FILE = "signature.json"
#: Version 2 can also hold a prognostic signature.
_SIGNATURE_FORMAT_VERSION = 2
#: The columns of a saved signature's two tables that its figure and report need, for each measure.
_VALIDATION_COUNTS = {"auc": ["n_cases", "n_controls"], "concordance": ["n_samples", "n_events"]}
_HELD_OUT_TYPES: dict[str, dict[str, type]] = {
    "auc": {"is_case": bool},
    "concordance": {"time": float, "event": bool},
}


class SavedResult:
    """A result that was read from disk, with the config that names its studies."""

    def __init__(self, path: str, config: str | None = None) -> None:
        place = Path(path).expanduser()
        if not (place / "result.h5ad").exists() and (inner := results_in(place)):
            raise InputError("folder_has_several_results", folder=path, subfolders=inner)
        self.file = place / "result.h5ad" if place.is_dir() else place
        self.folder = self.file.parent
        self._stamp_when_read = _stamp(self.file)
        self.result: MetaResult = read_result(place)
        if isinstance(self.result, MetaResults):
            folder = str(self.folder)
            raise InputError(
                "folder_has_several_results", folder=folder, subfolders=results_in(self.folder)
            )
        self.record = Record.of(self.result.params)
        self.config = config or self._saved_config()

    def _saved_config(self) -> str | None:
        """Find the run's rerun.toml. If the run made several results, it is one folder up."""
        is_single = self.record.function in ("aw_meta", "pathways")
        is_single &= self.record.level is None
        if self.record.counting:
            return None
        folder = self.folder if is_single else self.folder.resolve().parent
        file = folder / RERUN_CONFIG
        return str(file) if self.record.from_matrices and file.is_file() else None

    def inputs(self) -> list[str]:
        """Return the paths to protect from overwriting: the result, its configs and input data."""
        paths = [str(self.file)]
        homes = (self.folder, self.file.resolve().parent)
        configs = [str(run / RERUN_CONFIG) for home in homes for run in (home, home / "..")]
        for config in [*configs, *filter(None, [self.config])]:
            paths.append(config)
            for command in ("run", "combine"):
                with suppress(InputError):  # Commands that need the config report its errors.
                    paths += read_config(config, command).paths()
        return paths

    def check_unchanged(self) -> None:
        """Raise an error if another run has replaced the result since it was read."""
        if _stamp(self.file) != self._stamp_when_read:
            raise InputError("result_replaced_meanwhile", file=str(self.file))

    def studies(self, *, needed: bool = True) -> Any:
        """Reread the studies named in the config. Without a config, return None if not `needed`."""
        if self.config is None and not needed:
            return None
        if not self.record.from_matrices:
            raise InputError("saved_result_from_tables")
        if self.config is None:
            raise InputError("config_not_found.studies")
        config = read_config(self.config, "run")
        studies, arguments = load(config)
        if ("by" in arguments) != (self.record.level is not None):
            raise InputError("config_of_other_result", file=self.config)
        return studies_by_result(config, studies, arguments, [self.result])[0]

    def write(self, out: str | None, name: str, *arguments: Any, inputs: Sequence[Any] = ()) -> Any:
        """Call `write_outputs`. The table goes to `out`, or else to `name` beside the result."""
        return write_outputs(out or self.folder / name, *arguments, sources=[self], inputs=inputs)

    def modules(self) -> pd.DataFrame:
        """Read each gene's module from the table that `awmeta modules` saved."""
        file = self.folder / "modules.csv"
        if not file.is_file():
            raise InputError("command_not_run_yet.modules", file=str(file), folder=str(self.folder))
        return read_by_gene(str(file), only="module").astype(int)


def read_levels(path: str) -> tuple[MetaResults, Path]:
    """Open all levels of a run with ``--by``, and return them with the file that holds them."""
    place = Path(path).expanduser()
    file = place / LEVELS_FILE if place.is_dir() else place
    if not file.is_file() or not isinstance(results := read_result(file), MetaResults):
        raise InputError("no_levels_saved", folder=path)
    return results, file


def _stamp(file: Path) -> tuple[int, int] | None:
    """Return a file's modification time and size, which change when it is replaced."""
    return (file.stat().st_mtime_ns, file.stat().st_size) if file.is_file() else None


def write_outputs(
    table_path: str | Path | None,
    figure_path: str | Path | None,
    make: Callable[[], Any],
    draw: Callable[[Any], Any] | None = None,
    table_of: Callable[[Any], pd.DataFrame] = lambda made: made,
    *,
    sources: Sequence[SavedResult] = (),
    inputs: Sequence[str | Path] = (),
    explained: bool = False,
) -> Any:
    """Call `make`, save its value as a table, a figure or both, and return that value.

    `table_of` and `draw` turn the value into the table and the figure. If either fails, neither
    file is written. The saved results in `sources` and the files in `inputs` are protected from
    overwriting. With `explained`, an Excel table gets extra sheets that describe its columns, with
    the descriptions taken from the result in ``sources[0]``. A path is text if the user typed it,
    and a `Path` if it is a default.
    """
    inputs = [*inputs, *(path for saved in sources for path in saved.inputs())]
    if figure_path is not None and Path(figure_path).suffix.lower() not in _FIGURE_FORMATS:
        raise InputError(
            "wrong_output_ending.figure", file=str(figure_path), endings=_FIGURE_FORMATS
        )
    with ExitStack() as stack:
        table, figure = (
            None
            if path is None
            else stack.enter_context(staged_file(path, inputs, named=isinstance(path, str)))
            for path in (table_path, figure_path)
        )
        made = make()
        if table is not None:
            frame, notes = table_of(made), None
            if explained and table.suffix.lower() == ".xlsx":
                from ..report.workbook import note_sheets

                notes = note_sheets(sources[0].result, frame)
            write_table(frame, table, notes)
        if figure is not None and draw is not None:
            from ..pl._canvas import offscreen

            with offscreen():
                draw(made).figure.savefig(figure, dpi=_FIGURE_DPI)
        for saved in sources:
            saved.check_unchanged()
    say(*(f"Wrote {path}" for path in (table_path, figure_path) if path is not None))
    return made


def config_for_sets(
    paths: Sequence[str], saved: SavedResult | None, file: str | None, flags: Mapping[str, Any]
) -> Config:
    """Build the config of `awmeta pathways`: a "run" or "combine" config with ``gene_sets``."""
    if saved is not None:
        config, paths = _config_of_run(saved, file, flags), []
    elif file is not None:
        config = read_config(file, None)
    else:
        config = Config("run" if "groupby" in flags else "combine")
    if unknown := flags.keys() - keys_of(config.command).keys():
        if config.command == "run":
            raise InputError("flag_does_not_apply.to_studies", flag=Argument(min(unknown)))
        raise InputError("flag_does_not_apply.to_tables", flag=Argument(min(unknown)))
    config.override(paths, flags)
    if "gene_sets" not in config.options:
        raise InputError("no_gene_sets_named")
    if not config.files and "pvalues" not in config.options:
        raise InputError("no_studies_named.pathways")
    return config


def result_among(paths: Sequence[str]) -> SavedResult | None:
    """Open the result, if that is what the only path names."""
    if len(paths) != 1:
        return None
    path = Path(paths[0]).expanduser()
    is_result = path.name == "result.h5ad" or (path / "result.h5ad").is_file() or results_in(path)
    return SavedResult(paths[0]) if is_result else None


def check_same_inputs(saved: SavedResult, flags: Mapping[str, Any], sets: MetaResult) -> None:
    """Refuse pathways whose studies have changed since the run, unless a flag has changed them."""
    from ..report.set_sections import same_studies

    of_studies = {*declared_in(StudyFiles, TableFiles, MatrixFiles, StudyOptions), *_OF_VALUES}
    if not of_studies & flags.keys() and not same_studies(saved.result, sets.params["digest"]):
        raise InputError("inputs_changed", folder=str(saved.folder))


def _config_of_run(saved: SavedResult, file: str | None, flags: Mapping[str, Any]) -> Config:
    """Adapt a saved run's config for `awmeta pathways`, with only the method that made `saved`."""
    beside = (folder / RERUN_CONFIG for folder in (saved.folder, saved.folder.resolve().parent))
    file = file or next((str(path) for path in beside if path.is_file()), None)
    if file is None:
        raise InputError("config_not_found.pathways")
    config = read_config(file, None)
    methods, options = config.options.get("method"), config.options.pop("method_options", None)
    method = config.options["method"] = saved.record.settings.method
    if isinstance(methods, list):
        options = method_requests(methods, options).get(method)
    if options and "method" not in flags:
        config.options["method_options"] = options
    out = saved.folder if saved.record.sets else saved.folder / PATHWAYS
    config.options["out"] = str(out)
    if saved.record.level:
        config.options["level"] = saved.record.level.level
    return config


def write_signature(
    saved: SavedResult,
    out: str | None,
    figure: str | None,
    make: Callable[[], Signature],
    score: Callable[[Signature], pd.Series] | None,
    inputs: Sequence[str],
) -> Signature:
    """Choose a signature with `make`, and write its genes to the file `out`.

    Other files are named after that. If it is signature.csv, they are signature_validation.csv,
    signature.json (the whole signature) and, if `score` is given, signature_scores.csv.
    """
    genes = Path(out or saved.folder / "signature.csv")
    stem = Path(re.sub(r"(?i)\.gz$", "", genes.name)).stem
    ending = genes.name[len(stem) + 1 :]
    tables: dict[Path, Callable[[Signature], pd.DataFrame]] = {
        genes: lambda chosen: _gene_table(chosen, saved.result),
        genes.with_name(f"{stem}_validation.{ending}"): lambda chosen: chosen.validation,
    }
    scores = genes.with_name(f"{stem}_scores.{ending}")
    if score is not None:
        tables[scores] = lambda chosen: score(chosen).rename_axis("sample").to_frame()
    json_file = genes.with_name(f"{stem}.json")
    with ExitStack() as stack:
        staged = {
            path: stack.enter_context(
                staged_file(path, [*inputs, *saved.inputs()], named=bool(out) and path == genes)
            )
            for path in (*tables, json_file)
        }

        def make_and_stage() -> Signature:
            chosen = make()
            for path, table_of in tables.items():
                write_table(table_of(chosen), staged[path])
            staged[json_file].write_text(_as_json(chosen), encoding="utf-8")
            return chosen

        chosen: Signature = write_outputs(
            None, figure, make_and_stage, awmeta.pl.signature, sources=[saved], inputs=inputs
        )
    say(*(f"Wrote {path}" for path in staged))
    if score is None and scores.exists():
        warn("outdated_files_remain.scores", file=str(scores))
    return chosen


def _gene_table(chosen: Signature, result: MetaResult) -> pd.DataFrame:
    columns = ["direction", "symbol", "rank", "qvalue", "pattern", *POOLED, "selected_effect"]
    return result.table.loc[chosen.up + chosen.down].filter(columns)


def _as_json(chosen: Signature) -> str:
    # The figures need each sample's score, but not its name, which may identify a patient.
    held_out = chosen.held_out.assign(sample="")
    frames = {"validation": chosen.validation.reset_index(), "held_out": held_out}
    columns = {
        name: frame.astype(object).where(frame.notna(), None).to_dict("list")
        for name, frame in frames.items()
    }
    return json.dumps({"format_version": _SIGNATURE_FORMAT_VERSION, **vars(chosen), **columns})


def read_signature(folder: Path) -> Signature:
    """Read the signature that `awmeta signature` saved in a run's folder."""
    file = folder / _SIGNATURE_FILE
    if not file.is_file():
        raise InputError("command_not_run_yet.signature", file=str(file), folder=str(folder))
    try:
        parts = json.loads(file.read_text(encoding="utf-8"))
        if parts["format_version"] in range(1, _SIGNATURE_FORMAT_VERSION + 1):
            validation = pd.DataFrame(parts["validation"]).set_index("study")
            measure = "concordance" if "concordance" in validation else "auc"
            validation = validation.astype(
                dict.fromkeys([measure, f"{measure}_low", f"{measure}_high"], float)
                | dict.fromkeys([*_VALIDATION_COUNTS[measure], "n_genes", "n_missing"], int)
            )
            types = {"study": str, "score": float, **_HELD_OUT_TYPES[measure]}
            held_out = pd.DataFrame(parts["held_out"]).astype(types)
            up, down = ([gene.strip() for gene in parts[side]] for side in ("up", "down"))
            params = parts["params"] | {"n_genes": int(parts["params"]["n_genes"])}
            return Signature(up, down, validation, held_out, params)
    except (AttributeError, KeyError, RecursionError, TypeError, ValueError) as error:
        raise InputError("bad_signature_file.damaged", file=str(file), detail=str(error)) from None
    raise InputError("bad_signature_file.newer", file=str(file))


def read_beside(saved: SavedResult, kind: str) -> Any:
    """Read the "pathways" or "signature" of a result. Refuse those of an earlier result."""
    from ..report.set_sections import check_pathways, check_signature_matches

    if kind == "signature":
        signature = read_signature(saved.folder)
        check_signature_matches(signature, saved.result)
        return signature
    if saved.record.sets:
        return saved.result
    if not (saved.folder / PATHWAYS / "result.h5ad").is_file():
        raise InputError("command_not_run_yet.pathways", folder=str(saved.folder))
    pathways = read_result(saved.folder / PATHWAYS)
    check_pathways(pathways, saved.result)
    return pathways


def sections_beside(saved: SavedResult) -> dict[str, Any]:
    """Return the pathways and signature saved beside a result, as arguments of its report.

    Either is left out with a warning if it is unreadable, or was made from an earlier result.
    """
    files = {"pathways": Path(PATHWAYS, "result.h5ad"), "signature": Path(_SIGNATURE_FILE)}
    sections = {}
    for kind, file in files.items():
        if not saved.record.sets and (saved.folder / file).is_file():
            try:
                sections[kind] = read_beside(saved, kind)
            except InputError as error:
                warn("left_out_of_report", file=str(saved.folder / file), problem=error.message)
    return sections
