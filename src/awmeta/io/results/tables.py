"""Tables of test results, from any of the programs in `tools` or from another."""

import re
from dataclasses import dataclass, replace
from pathlib import PurePosixPath
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..._types import BoolArray
from ..._wording import listing
from ...messages import entry_point
from ..files import PathLike, ReaderNotes, Unreadable, blaming
from ..formats.contents import Contents, read_contents
from ..frames import restore_dates
from ..headings import SYMBOL, label_columns, pack_labels
from ..r.session import without_r
from ..table import FrameTable, Table, as_text, is_missing
from . import contrasts
from .columns import find_gene_column, is_adjusted, named, recognize
from .contrasts import Contrast
from .values import Reader

_SEVERAL_GENES = "///"
#: Cufflinks and StringTie count their loci anew in each run.
_ASSEMBLED = re.compile(r"(XLOC_|TCONS_|CUFF\.|M?STRG\.)\d")


@dataclass(frozen=True)
class Request:
    """The columns and the contrast that the caller named."""

    gene: str | None = None
    pvalue: str | None = None
    effect: str | None = None
    error: str | None = None
    contrast: str | None = None
    #: What to do with several contrasts: "ask" which; the same, but let a table of "markers" be
    #: read whole; or show the "first".
    several: Literal["ask", "markers", "first"] = "ask"

    def column(self, table: Table, argument: str) -> int | None:
        name = getattr(self, argument)
        return None if name is None else named(table, name, argument)


@entry_point
def read_de_table(
    path: PathLike | pd.DataFrame,
    *,
    gene: str | None = None,
    pvalue: str | None = None,
    effect: str | None = None,
    error: str | None = None,
    contrast: str | None = None,
) -> pd.DataFrame:
    """Read one study's differential expression results, for `combine`.

    The tables of limma, DESeq2, edgeR, Seurat and ten other programs are recognized, and any other
    is read by its headings. Effects come back in log2 units. Where there is no standard error, it
    is derived from t or from 95% confidence limits.

    Parameters
    ----------
    path
        A text, Excel or R file, or a DataFrame. ``"tables.rda::GSE1"`` names one of several.
    gene, pvalue, effect, error
        The headings of the gene names, raw p-values, effects and their standard errors,
        in place of those that would be found.
    contrast
        Which one to read, of several that lie side by side or under one another.

    Returns
    -------
    DataFrame
        Indexed by gene, with ``pvalue``, ``effect`` and ``error``, which are NaN where the table
        has none. Repeated genes stay. ``attrs["columns"]`` says where each column came from, and
        ``attrs["source"]`` which program was recognized and what else was decided. The genes'
        symbols and descriptions travel in ``attrs`` too.

    Raises
    ------
    InputError
        If the table has only adjusted p-values, or a column or contrast cannot be told or read.

    Examples
    --------
    >>> import pandas as pd
    >>> import awmeta
    >>> top = pd.DataFrame({"logFC": [1.5], "t": [3.0], "P.Value": [0.01]}, index=["TP53"])
    >>> table = awmeta.read_de_table(top)
    >>> table.loc["TP53"].tolist()
    [0.01, 1.5, 0.5]
    >>> table.attrs["columns"]["error"]
    'logFC / t'
    """
    request = Request(gene, pvalue, effect, error, contrast, "markers")
    return _read_one(without_r(path), request, "the table")


def read_study_table(given: PathLike | pd.DataFrame, study: str) -> pd.DataFrame:
    """As `read_de_table`. A DataFrame has no file name, so its warnings name the study."""
    return _read_one(given, Request(), f"Study {study!r}")


def read_de_tables(path: PathLike, **asked: Any) -> dict[str, pd.DataFrame]:
    """Read every result table of a workbook, R file or folder, by name, as `read_de_table` does."""
    request = Request(**asked)
    with blaming(str(path)):
        contents = read_contents(path)
        tables = _result_tables(contents, request.pvalue)
        contents.check_any(tables, "result tables")
    results = {}
    for name, table in tables.items():
        if len(tables) > 1:
            table.notes["file"] = f"{path}::{name}"
        with blaming(table.notes["file"]):
            key = PurePosixPath(name.removesuffix(".gz")).stem if contents.is_folder else name
            results[name if key in results else key] = _read(table, request)
    return results


def _read_one(given: PathLike | pd.DataFrame, request: Request, owner: str) -> pd.DataFrame:
    if not isinstance(given, pd.DataFrame):
        with blaming(str(given)):
            contents = read_contents(given)
            table = contents.one(_result_tables(contents, request.pvalue), "result tables")
            return _read(table, request)
    # A table that was read before knows best where its columns came from, and what was doubted.
    is_ours = {"columns", "source"} <= given.attrs.keys() and {"pvalue", "effect"} <= set(given)
    is_ours = is_ours and replace(request, several="ask") == Request()
    notes = _Told(file=owner) if is_ours else ReaderNotes(file=owner)
    if isinstance(contrast := given.attrs.get("contrast"), str):  # R's objects know theirs.
        notes.add("contrast", contrast)
    with blaming("the table"):
        frame = _read(FrameTable.of(given, notes), request)
        if is_ours:
            frame.attrs |= given.attrs
            stack = given.attrs["source"].get("comparisons")
            if stack and request.several == "ask" and frame.index.has_duplicates:
                raise Unreadable(f"{stack}. Choose one with contrast=.")
    return frame


class _Told(ReaderNotes):
    """For a table whose warnings were given when it was first read."""

    def warn(self, topic: str, text: str, advice: str = "") -> None:
        if topic == "genes":  # The caller may have renamed them since.
            super().warn(topic, text, advice)


def _result_tables(contents: Contents, pvalue: str | None) -> dict[str, Table]:
    tables = {name: part for name, part in contents.parts.items() if isinstance(part, Table)}
    with_p = {
        name: table
        for name, table in tables.items()
        if pvalue in table.header
        or contrasts.side_by_side(table.header)
        or any(map(is_adjusted, table.header))
    }
    return with_p or tables


def _read(table: Table, request: Request) -> pd.DataFrame:
    table = contrasts.without_perseus_rows(table)
    table.check_has_rows()
    table.check_last_row()
    p_column, contrast, wanted = _choose_columns(table, request)
    tool = recognize([*(contrast.own | contrast.shared).values(), table.header[p_column]])
    table = contrasts.with_mast_components_joined(table, p_column)
    gene_column = request.column(table, "gene")
    if gene_column is None:
        gene_column = find_gene_column(table, tool.gene)
    table, genes = _choose_rows(table, table.text(gene_column), wanted, request.several)
    genes = restore_dates(genes, table.notes)

    reader = Reader(table, contrast, tool, genes)
    pvalues = reader.pvalues(p_column)
    effects = reader.effects(request.column(table, "effect"))
    errors = reader.errors(request.column(table, "error"), effects, pvalues.numbers)
    reader.doubt(p_column, pvalues, effects)
    columns = {"pvalue": pvalues, "effect": effects, "error": errors}
    frame = pd.DataFrame(
        {name: values.numbers for name, values in columns.items()},
        index=pd.Index(genes, dtype=str, name="gene"),
    )[_name_one_gene(genes, table, gene_column)]

    origins = {name: values.origin for name, values in columns.items() if values.origin}
    frame.attrs = {
        "columns": {"gene": table.header[gene_column] or "row names", **origins},
        "source": ({"tool": reader.tool.name} if reader.tool.name else {}) | table.notes,
    }
    headings = [heading if c != gene_column else "" for c, heading in enumerate(table.header)]
    if labels := label_columns(headings, table.preview.__getitem__):
        cells = {label: table.text(column) for label, column in labels.items()}
        frame.attrs["labels"] = pack_labels(genes, cells)
    return frame


def _choose_columns(table: Table, request: Request) -> tuple[int, Contrast, str | None]:
    """The p-values, the columns that go with them, and a contrast still to be found in the rows."""
    header, options = table.header, contrasts.side_by_side(table.header)
    p_column, effect_column = (request.column(table, key) for key in ("pvalue", "effect"))
    if p_column is None and not options:
        raise _without_pvalues(header)
    of_p, of_effect = (
        next((one for one in options if column in one.own), None)
        for column in (p_column, effect_column)
    )
    wanted = None if request.contrast is None else as_text(request.contrast)
    chosen, names = None, [one.name for one in options]
    for spellings in (names, [header[one.pvalue or 0] for one in options]):
        if wanted is not None and (k := contrasts.named_contrast(wanted, spellings)) is not None:
            chosen, wanted = options[k], None
    if len({id(one) for one in (chosen, of_p, of_effect) if one}) > 1:
        table.notes.warn(
            "contrast",
            "the columns that were named belong to different contrasts",
            "Check pvalue= and effect=.",
        )
    of_p = of_p or chosen or of_effect or (options[0] if len(options) == 1 else None)
    if of_p is None and options and None in (p_column, effect_column):
        if wanted is not None:
            raise contrasts.no_such_contrast(wanted, names)
        of_p = _first_or_ask(table, options, request)
    elif of_p is None:
        of_p = Contrast(shared=options[0].shared if options else dict(enumerate(header)))
    if len(options) > 1 and of_p.name:
        table.notes.add("contrast", of_p.name)
    p_column = of_p.pvalue if p_column is None else p_column
    assert p_column is not None
    return p_column, of_effect or of_p, wanted


def _first_or_ask(table: Table, options: list[Contrast], request: Request) -> Contrast:
    names = listing((one.name for one in options), 30)
    if request.several != "first":
        headings = (table.header[one.pvalue] for one in options if one.pvalue is not None)
        raise Unreadable(
            f"it holds {len(options)} contrasts side by side, with the p-values "
            f"{listing(headings, 4)}. Choose one of {names} with contrast=, or name its column in "
            "pvalue=."
        )
    table.notes.add("contrasts", f"{names}; contrast= chooses one")
    return options[0]


def _without_pvalues(header: list[str]) -> Unreadable:
    if adjusted := list(filter(is_adjusted, header)):
        return Unreadable(
            f"it has only adjusted p-values ({listing(adjusted)}), and raw ones are needed: "
            "adjusted ones are not uniform under the null. Export the table with raw p-values, "
            "or name their column in pvalue=."
        )
    return Unreadable(
        f"none of its columns ({listing(header, 20)}) is known to hold p-values. Name the "
        "column of raw p-values with pvalue=."
    )


def _choose_rows(
    table: Table, genes: list[str], wanted: str | None, several: str
) -> tuple[Table, list[str]]:
    """Keep one of the comparisons that lie under one another."""
    stack = contrasts.stacked(table, genes, is_asked=wanted is not None)
    if stack is None:
        if wanted is not None:
            raise contrasts.no_such_contrast(wanted, [])
        return table, genes
    names = stack.names
    if wanted is not None:
        if (place := contrasts.named_contrast(wanted, names)) is None:
            raise contrasts.no_such_contrast(wanted, names)
    elif several == "first":
        table.notes.add("contrasts", f"{listing(names, 30)}; contrast= chooses one")
        place = 0
    else:
        text = (
            f"the table stacks {len(names):,} comparisons, by {listing(stack.headings)}: "
            f"{listing(names, 30)}"
        )
        if several == "ask" or not contrasts.MARKER_KEYS.among(stack.headings):
            raise Unreadable(f"{text}. Choose one with contrast=.")
        table.notes.warn("comparisons", text, "Choose one with contrast= before combining it.")
        return table, genes
    table.notes.add("contrast", names[place])
    rows = [row for row, name in enumerate(stack.rows) if name == names[place]]
    return table.take(rows), [genes[row] for row in rows]


def _name_one_gene(genes: list[str], table: Table, column: int) -> BoolArray:
    """The rows to keep. The others stand for no gene or for several."""
    # One NA is a gene of that name. Many are R's word for a probe without a symbol.
    blank = {gene for gene in set(genes) if is_missing(gene) and genes.count(gene) > 1}
    none = np.array([gene in blank or not gene.strip("-.") for gene in genes])
    several = np.array([_SEVERAL_GENES in gene for gene in genes])
    if none.all():
        raise Unreadable(
            f"the column {table.header[column]!r} is empty. Choose another with gene=."
        )
    if none.any() or several.any():
        hint = "Pass gene= to use another column." if table.header[column] in SYMBOL else ""
        table.notes.warn(
            "genes",
            f"of {len(genes):,} rows, {none.sum():,} that name no gene and {several.sum():,} that "
            "name several were left out",
            hint,
        )
    some = table.preview[column]
    if 2 * len(made_up := list(filter(_ASSEMBLED.match, some))) > len(some):
        table.notes.warn(
            "genes",
            f"names such as {made_up[0]!r} are numbers that an assembler gave out",
            "They match another study's only if both used one merged annotation. Otherwise name "
            "a column of symbols or stable ids in gene=.",
        )
    return ~(none | several)
