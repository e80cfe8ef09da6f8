"""`read_de_table`: reading one contrast from a table of differential expression results."""

from dataclasses import dataclass, replace
from pathlib import PurePosixPath
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..._types import BoolArray
from ...errors import check_choice
from ...messages import Message, entry_point
from ..files import PathLike, ReaderNotes, Unreadable, blaming, repeat_doubts
from ..foreign import as_native
from ..formats.contents import Contents, read_contents
from ..frames import restore_dates
from ..headings import ASSEMBLED_ID, STUDY, SYMBOL, label_columns, pack_labels
from ..table import FrameTable, Table, as_text, is_missing
from . import contrasts
from .columns import find_gene_column, is_adjusted, named_column, recognize
from .confirming import confirmed
from .contrasts import Contrast
from .values import UNITS, ContrastReader
from .variant_headings import is_of_variants, variant_columns
from .variants import read_variants

_SEVERAL_GENES = "///"


@dataclass(frozen=True)
class Request:
    """The columns and the contrast that the caller named."""

    gene: str | None = None
    pvalue: str | None = None
    effect: str | None = None
    error: str | None = None
    contrast: str | None = None
    unit: str | None = None
    #: What to do if the table has several contrasts and none was named. "ask" raises an error that
    #: lists them, and "first" takes the first. "markers" is like "ask", except that a table of
    #: marker genes, such as Seurat's FindAllMarkers writes, is read with the rows of all clusters.
    several: Literal["ask", "markers", "first"] = "ask"

    def __post_init__(self) -> None:
        if self.unit is not None:
            check_choice("unit", self.unit, UNITS)

    def column(self, table: Table, argument: str) -> int | None:
        name = getattr(self, argument)
        return None if name is None else named_column(table, name, argument)


@entry_point
def read_de_table(
    path: PathLike | pd.DataFrame,
    *,
    gene: str | None = None,
    pvalue: str | None = None,
    effect: str | None = None,
    error: str | None = None,
    contrast: str | None = None,
    unit: Literal["log2", "ln", "log10", "ratio"] | None = None,
) -> pd.DataFrame:
    """Read one study's differential expression results, for `combine`.

    The tables of limma, DESeq2, edgeR, Seurat and a dozen other programs are recognized, and any
    other is read by its headings. Effects come back in log2 units, if the table shows their unit.
    Where there is no standard error, it is derived from t or from 95% confidence limits.

    Parameters
    ----------
    path
        A text, Excel, Parquet or R file, or a DataFrame. ``"tables.rda::GSE1"`` names one table of
        several.
    gene, pvalue, effect, error
        The headings of the gene names, raw p-values, effects and their standard errors,
        if these columns should not be detected automatically.
    contrast
        The name of the contrast to read, if the table holds several in separate columns or rows.
    unit
        What the effects are, under a heading such as "estimate" that does not say.

    Returns
    -------
    DataFrame
        Indexed by gene, with ``pvalue``, ``effect`` and ``error``, which are NaN where the table
        has none. Repeated genes stay. ``attrs["columns"]`` says where each column came from, and
        ``attrs["source"]`` which program was recognized and what else was decided. The genes'
        symbols and descriptions are kept in ``attrs`` too. A table of variants also keeps their
        positions and alleles, as columns.

    Raises
    ------
    InputError
        If the table has only adjusted p-values, or a column or contrast is ambiguous or unusable.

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
    request = Request(gene, pvalue, effect, error, contrast, unit, "markers")
    return _read_path_or_frame(as_native(path), request, "the table")


def read_study_table(given: PathLike | pd.DataFrame, study: str) -> pd.DataFrame:
    """Read one study's table like `read_de_table`. Warnings about a DataFrame name the study."""
    if isinstance(given, pd.DataFrame) and isinstance(notes := given.attrs.get("source"), dict):
        repeat_doubts(notes)
    return _read_path_or_frame(given, Request(), f"Study {study!r}")


def split_long_frame(frame: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return each study's rows of a frame with a row per study and gene, or else nothing."""
    if not STUDY.among(list(map(str, frame.columns))):
        return {}
    rows = _rows_by_study(FrameTable.of(frame, ReaderNotes()))
    return {name: frame.iloc[places] for name, places in rows.items()}


def _rows_by_study(table: Table) -> dict[str, list[int]]:
    """Return the rows of each study, if a column names several."""
    rows: dict[str, list[int]] = {}
    for column in STUDY.among(table.header)[:1]:
        for row, name in enumerate(table.text(column)):
            rows.setdefault(name, []).append(row)
    return rows if len(rows) > 1 and all(rows) else {}


def read_de_tables(path: PathLike, **asked: Any) -> dict[str, pd.DataFrame]:
    """Read every result table of a workbook, R file or folder, by name, as `read_de_table` does."""
    request = Request(**asked)
    with blaming(str(path)):
        contents = read_contents(path)
        tables = _result_tables(contents, request.pvalue)
        contents.check_any(tables, "result tables")
    if len(tables) == 1:
        (whole,) = tables.values()
        rows = _rows_by_study(whole)
        if rows and request.contrast not in rows:
            tables = {name: whole.take(places) for name, places in rows.items()}
            contents = replace(contents, is_folder=False)
            for table in tables.values():
                table.notes = ReaderNotes(whole.notes)
    results = {}
    for name, table in tables.items():
        if len(tables) > 1:
            table.notes["file"] = f"{path}::{name}"
        with blaming(table.notes["file"]):
            key = PurePosixPath(name.removesuffix(".gz")).stem if contents.is_folder else name
            results[name if key in results else key] = _read(table, request)
    return results


def _read_path_or_frame(
    given: PathLike | pd.DataFrame, request: Request, owner: str
) -> pd.DataFrame:
    if not isinstance(given, pd.DataFrame):
        with blaming(str(given)):
            contents = read_contents(given)
            table = contents.single(_result_tables(contents, request.pvalue), "result tables")
            return _read(table, request)
    # A DataFrame that `read_de_table` returned earlier keeps its ``attrs``, which name the columns
    # of the original file, and its warnings are not repeated.
    has_attrs = {"columns", "source"} <= given.attrs.keys() and {"pvalue", "effect"} <= set(given)
    was_read_before = has_attrs and replace(request, several="ask") == Request()
    notes = _RereadNotes(file=owner) if was_read_before else ReaderNotes(file=owner)
    # awmeta's R package stores the contrast's name in `attrs` when it converts a fitted model.
    if isinstance(contrast := given.attrs.get("contrast"), str):
        notes.add("contrast", contrast)
    with blaming("the table"):
        frame = _read(FrameTable.of(given, notes), request)
        if was_read_before:
            frame.attrs |= given.attrs
            stack = given.attrs["source"].get("comparisons")
            if stack and request.several == "ask" and frame.index.has_duplicates:
                raise Unreadable("several_contrasts.read_before", note=stack)
    return frame


class _RereadNotes(ReaderNotes):
    """Notes for a table that is read a second time, which do not repeat its earlier warnings."""

    def issue(self, note: Message) -> None:
        # The caller may have renamed the genes since the first reading.
        if note.code in ("result_rows_dropped", "genes_turned_into_dates"):
            super().issue(note)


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
    if _is_of_variants(table, request):
        named = {role: request.column(table, role) for role in ("pvalue", "effect", "error")}
        named["variant"] = request.column(table, "gene")
        return read_variants(table, {role: k for role, k in named.items() if k is not None})
    p_column, contrast, wanted = _choose_columns(table, request)
    headings = [*(contrast.specific | contrast.shared).values(), table.header[p_column]]
    tool = recognize(headings, table.header)
    table = contrasts.with_mast_components_joined(table, p_column)
    gene_column = request.column(table, "gene")
    if gene_column is None:
        gene_column = find_gene_column(table, tool.gene)
    table, genes = _choose_rows(table, table.text(gene_column), wanted, request.several)
    genes = restore_dates(genes, table.notes)

    reader = ContrastReader(table, contrast, tool, genes)
    pvalues = reader.pvalues(p_column)
    effects = reader.effects(request.column(table, "effect"), request.unit)
    errors = reader.errors(request.column(table, "error"), effects)
    columns = confirmed(reader, p_column, pvalues, effects, errors)
    frame = pd.DataFrame(
        {name: values.numbers for name, values in columns.items()},
        index=pd.Index(genes, dtype=str, name="gene"),
    )[_rows_with_one_gene(genes, table, gene_column)]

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


def _is_of_variants(table: Table, request: Request) -> bool:
    """A user who names a column of genes in a table of variants gets genes."""
    named = request.column(table, "gene")
    wants_genes = named is not None and named == variant_columns(table.header).get("gene")
    return not wants_genes and is_of_variants(table.header, table.preview)


def _choose_columns(table: Table, request: Request) -> tuple[int, Contrast, str | None]:
    """Choose among contrasts that lie side by side, each with its own columns.

    Return the column of p-values, the `Contrast` to read effects from, and `request.contrast` if it
    matched no heading (else None). That name may still match a contrast that is stacked in rows.
    """
    header, options = table.header, contrasts.side_by_side(table.header)
    p_column, effect_column = (request.column(table, key) for key in ("pvalue", "effect"))
    if p_column is None and not options:
        raise _without_pvalues(header)
    pvalue_contrast, effect_contrast = (
        next((option for option in options if column in option.specific), None)
        for column in (p_column, effect_column)
    )
    wanted = None if request.contrast is None else as_text(request.contrast)
    chosen, names = None, [option.name for option in options]
    for spellings in (names, [header[option.pvalue or 0] for option in options]):
        if wanted is not None and (k := contrasts.named_contrast(wanted, spellings)) is not None:
            chosen, wanted = options[k], None
    if len({id(option) for option in (chosen, pvalue_contrast, effect_contrast) if option}) > 1:
        table.notes.warn("contrast", "columns_of_different_contrasts")
    pvalue_contrast = (
        pvalue_contrast or chosen or effect_contrast or (options[0] if len(options) == 1 else None)
    )
    if pvalue_contrast is None and options and None in (p_column, effect_column):
        if wanted is not None:
            raise contrasts.no_such_contrast(wanted, names)
        pvalue_contrast = _first_or_ask(table, options, request)
    elif pvalue_contrast is None:
        pvalue_contrast = Contrast(shared=options[0].shared if options else dict(enumerate(header)))
    if len(options) > 1 and pvalue_contrast.name:
        table.notes.add("contrast", pvalue_contrast.name)
    p_column = pvalue_contrast.pvalue if p_column is None else p_column
    assert p_column is not None
    return p_column, effect_contrast or pvalue_contrast, wanted


def _first_or_ask(table: Table, options: list[Contrast], request: Request) -> Contrast:
    names = [option.name for option in options]
    if request.several != "first":
        headings = [table.header[option.pvalue] for option in options if option.pvalue is not None]
        raise Unreadable(
            "several_contrasts.side_by_side",
            n_contrasts=len(names),
            columns=headings,
            contrasts=names,
        )
    table.notes.add("contrasts", Message("contrasts_on_offer", contrasts=names))
    return options[0]


def _without_pvalues(header: list[str]) -> Unreadable:
    if adjusted := list(filter(is_adjusted, header)):
        return Unreadable("only_adjusted_pvalues", columns=adjusted)
    return Unreadable("no_pvalue_column", columns=header)


def _choose_rows(
    table: Table, genes: list[str], wanted: str | None, several: str
) -> tuple[Table, list[str]]:
    """If contrasts are stacked in separate rows, keep only the chosen contrast's rows and genes."""
    stack = contrasts.stacked(table, genes, is_asked=wanted is not None)
    if stack is None:
        if wanted is not None:
            raise contrasts.no_such_contrast(wanted, [])
        return table, genes
    names = stack.names
    if wanted is not None:
        if (place := contrasts.named_contrast(wanted, names)) is None:
            raise contrasts.no_such_contrast(wanted, names)
    elif len(names) == 1:
        place = 0
    elif several == "first":
        table.notes.add("contrasts", Message("contrasts_on_offer", contrasts=names))
        place = 0
    else:
        fields = {"n_contrasts": len(names), "columns": stack.headings, "contrasts": names}
        if several == "ask" or not contrasts.MARKER_KEYS.among(stack.headings):
            raise Unreadable("several_contrasts.stacked", **fields)
        table.notes.warn("comparisons", "stacked_comparisons", **fields)
        return table, genes
    table.notes.add("contrast", names[place])
    rows = [row for row, name in enumerate(stack.rows) if name == names[place]]
    return table.take(rows), [genes[row] for row in rows]


def _rows_with_one_gene(genes: list[str], table: Table, column: int) -> BoolArray:
    """Return a mask of the rows that name exactly one gene, and warn about the others."""
    # A single "NA" may be a real gene, as in Drosophila. A repeated "NA" is R's missing value, as
    # for probes without a symbol.
    blank = {gene for gene in set(genes) if is_missing(gene) and genes.count(gene) > 1}
    unnamed = np.array([gene in blank or not gene.strip("-.") for gene in genes])
    several = np.array([_SEVERAL_GENES in gene for gene in genes])
    if unnamed.all():
        raise Unreadable("no_gene_column_in_table.empty", column=table.header[column])
    if unnamed.any() or several.any():
        is_symbol = table.header[column] in SYMBOL
        table.notes.warn(
            "genes",
            "result_rows_dropped.symbols" if is_symbol else "result_rows_dropped.ids",
            n_rows=len(genes),
            n_unnamed=int(unnamed.sum()),
            n_several=int(several.sum()),
        )
    preview = table.preview[column]
    assembled = [name for name in preview if ASSEMBLED_ID.match(name) and "|" not in name]
    if 2 * len(assembled) > len(preview):
        table.notes.warn("genes", "assembler_gene_ids.in_table", example=assembled[0])
    return ~(unnamed | several)
