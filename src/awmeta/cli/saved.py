"""Opening what a run saved, and writing what is made from it."""

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import pandas as pd

import awmeta

from .._wording import listing
from ..errors import InputError, warn
from ..interpret import Signature
from ..io.writing import write_table
from ..methods import method_requests
from ..result import MetaResult, read_result
from ..result.record import Record
from .config import Config, read_config
from .flags import keys_of
from .loading import load, read_by_gene
from .messages import say
from .running import studies_by_result
from .staging import SAVED_NAME, results_in, staged_file

_FIGURE_FORMATS = (".pdf", ".svg", ".png")


class Saved:
    """A result, and the way back to its studies."""

    def __init__(self, path: str, config: str | None = None) -> None:
        place = Path(path).expanduser()
        if not (place / "result.h5ad").exists() and (inner := results_in(place)):
            raise InputError(
                f"{path} holds several results. Name one of its folders: {listing(inner, 30)}."
            )
        self.file = place / "result.h5ad" if place.is_dir() else place
        self.folder = self.file.parent
        self._opened = _stamp(self.file)
        self.result: MetaResult = read_result(place)
        self.record = Record.of(self.result.params)
        self.config = config or self._own_config()

    def _own_config(self) -> str | None:
        alone = self.record.function in ("aw_meta", "pathways")
        folder = self.folder if alone else self.folder.resolve().parent
        file = folder / SAVED_NAME
        return str(file) if self.record.from_matrices and file.is_file() else None

    def inputs(self) -> list[str]:
        """The result's file, its configs and all that they name, whether read this time or not."""
        paths = [str(self.file)]
        homes = (self.folder, self.file.resolve().parent)
        configs = [str(run / SAVED_NAME) for home in homes for run in (home, home / "..")]
        for config in [*configs, *filter(None, [self.config])]:
            paths.append(config)
            for command in ("run", "combine"):
                with suppress(InputError):  # A command that needs the config says what is wrong.
                    paths += read_config(config, command).paths()
        return paths

    def check_unchanged(self) -> None:
        if _stamp(self.file) != self._opened:
            raise InputError(f"Another run has replaced {self.file} meanwhile. Try again.")

    def studies(self, *, needed: bool = True) -> Any:
        """The studies that the result analysed, read again from their files."""
        if self.config is None and not needed:
            return None
        if not self.record.from_matrices:
            raise InputError("This needs expression values, and the result was made from tables.")
        if self.config is None:
            raise InputError(
                f"This needs the studies, and no {SAVED_NAME} beside the result names them. Name "
                "a config that does in config=."
            )
        config = read_config(self.config, "run")
        studies, arguments = load(config)
        if ("by" in arguments) != (self.record.level is not None):
            raise InputError(f"{self.config} is not this result's config. Name its own in config=.")
        return studies_by_result(config, studies, arguments, [self.result])[0]

    def write(self, out: str | None, name: str, *how: Any, inputs: Sequence[Any] = ()) -> Any:
        """As `write_outputs`, to `out` or else to `name` beside the result."""
        return write_outputs(out or self.folder / name, *how, sources=[self], inputs=inputs)

    def modules(self) -> pd.DataFrame:
        file = self.folder / "modules.csv"
        if not file.is_file():
            raise InputError(f"There is no {file}. Run awmeta modules {self.folder} first.")
        return read_by_gene(str(file), only="module").astype(int)


def _stamp(file: Path) -> tuple[int, int] | None:
    return (file.stat().st_mtime_ns, file.stat().st_size) if file.is_file() else None


def write_outputs(
    table_path: str | Path | None,
    figure_path: str | Path | None,
    make: Callable[[], Any],
    draw: Callable[[Any], Any] | None = None,
    table_of: Callable[[Any], pd.DataFrame] = lambda made: made,
    *,
    sources: Sequence[Saved] = (),
    inputs: Sequence[str | Path] = (),
    explained: bool = False,
) -> Any:
    """Make something, and write it as a table, a figure, or both, neither without the other.

    `sources` are the results that it is made from, and `inputs` any other files. A table is
    `explained` if its columns are the first source's own; a workbook then says what they mean.
    """
    inputs = [*inputs, *(path for saved in sources for path in saved.inputs())]
    if figure_path is not None and Path(figure_path).suffix.lower() not in _FIGURE_FORMATS:
        raise InputError(f"Cannot draw to {figure_path}: end the name in .pdf, .svg or .png.")
    with ExitStack() as stack:
        table, figure = (
            None if path is None else stack.enter_context(staged_file(path, inputs))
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
                draw(made).figure.savefig(figure, dpi=300)
        for saved in sources:
            saved.check_unchanged()
    say(*(f"Wrote {path}" for path in (table_path, figure_path) if path is not None))
    return made


# Pathways and signatures in a run's folder.

PATHWAYS, SIGNATURE = "pathways", "signature.json"
_FORMAT_VERSION = 1


def config_for_sets(paths: Sequence[str], file: str | None, flags: Mapping[str, Any]) -> Config:
    """The config of a run or of combine, with `gene_sets` among its keys."""
    if len(paths) == 1 and _is_result(Path(paths[0]).expanduser()):
        config, paths = _config_of_run(Saved(paths[0]), file, flags), []
    elif file is not None:
        config = read_config(file, None)
    else:
        config = Config("run" if "groupby" in flags else "combine")
    for key in flags.keys() - keys_of(config.command).keys():
        kind = "result tables" if config.command == "run" else "studies, which need groupby="
        raise InputError(f"{key}= is only for {kind}. Leave it out.")
    config.override(paths, flags)
    if "gene_sets" not in config.options:
        raise InputError("Name a GMT file in gene_sets=.")
    if not config.files and "pvalues" not in config.options:
        raise InputError("Name the folder of a run, or the files of the studies.")
    return config


def _is_result(path: Path) -> bool:
    return path.name == "result.h5ad" or (path / "result.h5ad").is_file() or bool(results_in(path))


def _config_of_run(saved: Saved, file: str | None, flags: Mapping[str, Any]) -> Config:
    beside = (folder / SAVED_NAME for folder in (saved.folder, saved.folder.resolve().parent))
    file = file or next((str(one) for one in beside if one.is_file()), None)
    if file is None:
        raise InputError(f"No {SAVED_NAME} names this result's studies. Name a config in config=.")
    config = read_config(file, None)
    methods, options = config.options.get("method"), config.options.pop("method_options", None)
    own = config.options["method"] = saved.record.settings.method
    if isinstance(methods, list):
        options = method_requests(methods, options).get(own)
    if options and "method" not in flags:
        config.options["method_options"] = options
    config.options["out"] = str(saved.folder if saved.record.sets else saved.folder / PATHWAYS)
    return config


def write_signature(
    saved: Saved,
    genes: Path,
    figure: str | None,
    make: Callable[[], Signature],
    score: Callable[[Signature], pd.Series] | None,
    inputs: Sequence[str],
) -> Signature:
    """Write the genes, and under names like theirs the other tables and the whole signature."""
    stem, _, ending = genes.name.partition(".")
    tables: dict[Path, Callable[[Signature], pd.DataFrame]] = {
        genes: lambda chosen: _gene_table(chosen, saved.result),
        genes.with_name(f"{stem}_validation.{ending}"): lambda chosen: chosen.validation,
    }
    scores = genes.with_name(f"{stem}_scores.{ending}")
    if score is not None:
        tables[scores] = lambda chosen: score(chosen).rename_axis("sample").to_frame()
    whole = genes.with_name(f"{stem}.json")
    with ExitStack() as stack:
        staged = {
            path: stack.enter_context(staged_file(path, [*inputs, *saved.inputs()]))
            for path in (*tables, whole)
        }

        def make_and_stage() -> Signature:
            chosen = make()
            for path, table_of in tables.items():
                write_table(table_of(chosen), staged[path])
            staged[whole].write_text(_as_json(chosen), encoding="utf-8")
            return chosen

        chosen: Signature = write_outputs(
            None, figure, make_and_stage, awmeta.pl.signature, sources=[saved], inputs=inputs
        )
    say(*(f"Wrote {path}" for path in staged))
    if score is None and scores.exists():
        warn(f"{scores} is from an earlier signature. To score again, name the study in score=.")
    return chosen


def _gene_table(chosen: Signature, result: MetaResult) -> pd.DataFrame:
    columns = ["direction", "symbol", "rank", "qvalue", "pattern", "selected_effect"]
    return result.table.loc[chosen.up + chosen.down].filter(columns)


def _as_json(chosen: Signature) -> str:
    frames = {"validation": chosen.validation.reset_index(), "held_out": chosen.held_out}
    columns = {
        name: frame.astype(object).where(frame.notna(), None).to_dict("list")
        for name, frame in frames.items()
    }
    return json.dumps({"format_version": _FORMAT_VERSION, **vars(chosen), **columns})


def read_signature(folder: Path) -> Signature:
    file = folder / SIGNATURE
    if not file.is_file():
        raise InputError(f"There is no {file}. Run awmeta signature {folder} first.")
    try:
        parts = json.loads(file.read_text(encoding="utf-8"))
        if parts["format_version"] != _FORMAT_VERSION:
            raise ValueError("a newer awmeta wrote it")
        validation = pd.DataFrame(parts["validation"]).set_index("study")
        validation = validation.astype(dict.fromkeys(["auc", "auc_low", "auc_high"], float))
        held_out = pd.DataFrame(parts["held_out"]).astype({"score": float})
        return Signature(parts["up"], parts["down"], validation, held_out, parts["params"])
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"Cannot read {file} ({error}). Run awmeta signature again.") from None


def read_pathways(saved: Saved) -> MetaResult:
    """The result itself, or the pathways that were run on it."""
    if saved.record.sets:
        return saved.result
    if not (saved.folder / PATHWAYS / "result.h5ad").is_file():
        raise InputError(f"{saved.folder} has no pathways. Run awmeta pathways on it first.")
    return read_result(saved.folder / PATHWAYS)


def sections_beside(saved: Saved) -> dict[str, Any]:
    """The arguments of `MetaResult.report` for what was run on this result, and still fits it."""
    from ..report.set_sections import check_own_signature, check_pathways

    kinds: dict[str, tuple[str, Callable[[], Any], Callable[[Any, MetaResult], None]]] = {
        "pathways": (f"{PATHWAYS}/result.h5ad", lambda: read_pathways(saved), check_pathways),
        "signature": (SIGNATURE, lambda: read_signature(saved.folder), check_own_signature),
    }
    found = {}
    for name, (file, read, check) in kinds.items():
        if not saved.record.sets and (saved.folder / file).is_file():
            try:
                check(section := read(), saved.result)
            except InputError as error:
                warn(f"The report leaves out {saved.folder / file}. {error}")
            else:
                found[name] = section
    return found
