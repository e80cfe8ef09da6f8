"""The list of commands, and how the program starts and ends."""

import atexit
import gc
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Any, NoReturn

import typer

from .._version import __version__
from ..errors import InputError
from ..io.formats import FORMATS
from ..messages import Message
from . import analysis_commands, data_commands, doctor, gene_commands, result_commands
from .flags import Quiet
from .messages import ShellFormatter, plain_messages

_COMMANDS: dict[str, Callable[..., None]] = {
    "demo": analysis_commands.demo,
    "run": analysis_commands.run,
    "combine": analysis_commands.combine,
    "init": data_commands.init,
    "de-table": analysis_commands.de_table,
    "inspect": data_commands.inspect,
    "check": analysis_commands.check,
    "abundance": analysis_commands.abundance,
    "report": result_commands.report,
    "plot": result_commands.plot,
    "top": gene_commands.top,
    "study-calls": gene_commands.study_calls,
    "sharing": gene_commands.sharing,
    "replicability": gene_commands.replicability,
    "meta-regression": gene_commands.meta_regression,
    "variability": result_commands.variability,
    "modules": result_commands.modules,
    "leave-one-out": result_commands.leave_one_out,
    "correlation": result_commands.correlation,
    "enrich": result_commands.enrich,
    "pathways": gene_commands.pathways,
    "signature": gene_commands.signature,
    "power": data_commands.power,
    "pseudobulk": data_commands.pseudobulk,
    "map-genes": data_commands.map_genes,
    "simulate": data_commands.simulate,
    "dataset": data_commands.dataset,
    "fetch-geo": data_commands.fetch_geo,
    "doctor": doctor.doctor,
}
_FORMATS_HELP = f"Formats, told by their content: {', '.join(kind.name for kind in FORMATS)}."
#: How many new objects Python may allocate between garbage collections, instead of its usual 700.
_GC_THRESHOLD = 100_000

# --help is plain text, because importing the Rich library would more than double its start-up time.
app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _name, _function in _COMMANDS.items():
    app.command(_name, epilog=_FORMATS_HELP if _name == "inspect" else None)(_function)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"awmeta {__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
    quiet: Quiet = False,
) -> None:
    """Find the genes that change in at least one of several expression studies, and say in which.

    \b
    Examples:
      awmeta demo
      awmeta init GSE55235 GSE55457
      awmeta inspect liver.csv --samples liver_samples.csv
      awmeta run liver.h5ad heart.h5ad --groupby genotype --reference wt --out results
      awmeta run liver.h5ad heart.h5ad --groupby genotype --method aw,fisher --out compared
      awmeta combine first_deseq2.csv second_limma.xlsx --out results
      awmeta run --help
    """


def formatter_for(program: Any, arguments: Sequence[str]) -> ShellFormatter:
    """Return the message formatter for the command that the command-line arguments name."""
    flags = {
        name: [flag for option in command.params for flag in option.opts if flag.startswith("--")]
        for name, command in program.commands.items()
    }
    return ShellFormatter(next((flags[word] for word in arguments if word in flags), ()), flags)


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command and exit, with status 0 on success, 2 on an error, or 130 after Ctrl-C."""
    command: Any = typer.main.get_command(app)
    formatter = formatter_for(command, sys.argv[1:] if arguments is None else arguments)
    try:
        with plain_messages(formatter), _clean_exit_on_sigterm(), _less_garbage_collection():
            command(arguments, prog_name="awmeta")
    except InputError as error:
        problem = str(error)
    except MemoryError:
        problem = formatter.text(Message("command_out_of_memory"))
    except OSError as error:
        problem = str(error)
    else:
        sys.exit(0)
    print(f"Error: {problem}", file=sys.stderr)
    sys.exit(2)


@contextmanager
def _less_garbage_collection() -> Iterator[None]:
    """Collect garbage rarely, and not at exit: each collection scans all imported libraries."""
    thresholds = gc.get_threshold()
    gc.set_threshold(_GC_THRESHOLD)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


@contextmanager
def _clean_exit_on_sigterm() -> Iterator[None]:
    """Turn SIGTERM into a normal exit, so that temporary files are removed.

    A cluster's scheduler sends this signal to end a job. By default it would stop Python at once.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
