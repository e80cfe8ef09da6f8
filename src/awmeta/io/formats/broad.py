"""The Broad Institute's formats: GCT matrices (1.2 and 1.3), CLS labels and GMT gene sets."""

import re
from dataclasses import dataclass

from ..._wording import listing
from ..files import (
    OpenedFile,
    PathLike,
    ReaderNotes,
    Unreadable,
    blaming,
    doubts_in,
    kind_of,
    locate,
    members,
    open_file,
    read_lines,
    shared_name,
    unpack,
)
from ..frames import gene_table, infer, restore_dates, sample_table, unique
from ..layout import find_separator, records
from ..table import CELL, TextTable, tidy
from .matrix import Matrix, only_genes


@dataclass
class Classes:
    """The class labels in a CLS file, which has no sample names and is matched by position."""

    columns: dict[str, list[str]]
    notes: ReaderNotes


def _words(line: str) -> list[str]:
    return re.findall(r'[^\s,;"]+', line)


def _first_filled_lines(lines: list[str]) -> list[int]:
    return [number for number, line in enumerate(lines[:50]) if line.strip(' \t,;"')]


def is_gct(file: OpenedFile) -> bool:
    return any(
        _words(file.lines[number][:20])[:1] in (["#1.2"], ["#1.3"])
        for number in _first_filled_lines(file.lines)[:1]
    )


def is_cls(file: OpenedFile) -> bool:
    top = [
        " ".join(_words(file.lines[number][:100])) for number in _first_filled_lines(file.lines)[:2]
    ]
    if len(top) < 2:
        return False
    return top[0].lower() == "#numeric" or bool(
        re.fullmatch(r"\d+ \d+ 1", top[0]) and len(file.lines) < 50
    )


def read_gct(file: OpenedFile) -> Matrix:
    lines, notes = file.lines, file.notes
    top = _first_filled_lines(lines)
    sizes = _words(lines[top[1]]) if len(top) > 2 else []
    if len(sizes) not in (2, 4) or not all(re.fullmatch(r"[0-9]{1,9}", size) for size in sizes):
        raise Unreadable("bad_gct_dimensions.missing")
    # A GCT file's second line gives the numbers of genes and samples. Version 1.3 adds the numbers
    # of gene metadata columns and sample metadata rows, which in version 1.2 are always 1 and 0.
    n_genes, n_samples, n_gene_columns, n_sample_rows = [*map(int, sizes), 1, 0][:4]
    notes["format"] = "GCT"
    body = lines[top[2] :]
    separator = find_separator(body)
    rows = [row for row in records(body, separator, top[2] + 1) if row[1].strip(CELL + " ")]
    header = [tidy(cell) for cell in rows[0][1].rstrip(CELL + " ").split(CELL)] if rows else []
    table = TextTable(header, [r[1] for r in rows[1:]], [r[0] for r in rows[1:]], separator, notes)
    found = (len(table) - n_sample_rows, len(header) - 1 - n_gene_columns)
    if found != (n_genes, n_samples) or not n_genes or not n_samples:
        raise Unreadable(
            "bad_gct_dimensions.wrong",
            n_genes=n_genes,
            n_samples=n_samples,
            n_genes_found=max(0, found[0]),
            n_samples_found=max(0, found[1]),
        )
    table.check_widths()
    first = 1 + n_gene_columns
    metadata = [(cells[0], cells[first:]) for cells in map(table.row, range(n_sample_rows))]
    values = table.take(range(n_sample_rows, len(table)))
    genes, names = only_genes(values, values.text(0))
    var = gene_table(names, [(header[c], genes.text(c)) for c in range(1, first)], notes)
    obs = sample_table(header[first:], metadata, notes)
    return Matrix(genes.numbers(range(first, len(header))), obs, var, notes)


def read_cls(file: OpenedFile) -> Classes:
    lines, notes = file.lines, file.notes
    first, *rest = [line.strip() for line in lines if _words(line)]
    if first.lower().startswith("#numeric"):
        columns: dict[str, list[str]] = {}
        values: list[str] = []
        for line in rest:
            if line.startswith("#"):
                values = columns[line[1:].strip()] = []
            else:
                values += line.split()
        return Classes(columns, notes)
    names = _words(rest.pop(0).lstrip('"#')) if rest[0].lstrip('"').startswith("#") else []
    labels = [word for line in rest for word in _words(line)]
    if str(len(labels)) != _words(first)[0]:
        raise Unreadable("bad_cls_labels.count", stated=_words(first)[0], n_labels=len(labels))
    return Classes({"label": _with_class_names(labels, names, notes)}, notes)


def _with_class_names(labels: list[str], names: list[str], notes: ReaderNotes) -> list[str]:
    """Replace label codes such as 0 and 1 by the class names on the CLS file's second line."""
    codes = list(dict.fromkeys(labels))
    if not names or {code.casefold() for code in codes} <= {name.casefold() for name in names}:
        return labels
    by_order = dict(zip(codes, names, strict=False))
    by_number = {str(number): name for number, name in enumerate(names)}
    if by_number.keys() >= set(codes):
        if any(by_number[code] != by_order[code] for code in codes):
            notes.warn("labels", "ambiguous_cls_labels", name=names[0], first=codes[0])
        return [by_number[label] for label in labels]
    if len(codes) != len(names):
        raise Unreadable("bad_cls_labels.names", classes=names, labels=codes)
    notes.add("labels", ", ".join(f"{code} is {name}" for code, name in by_order.items()))
    return [by_order[label] for label in labels]


def join_classes(matrix: Matrix, classes: Classes) -> None:
    file = shared_name(classes.notes["file"])
    matrix.notes.update(doubts_in(classes.notes))
    for name, labels in classes.columns.items():
        if len(labels) != len(matrix.obs):
            raise Unreadable(
                "bad_cls_labels.other_study",
                n_samples=len(matrix.obs),
                sheet=file,
                n_labels=len(labels),
            )
        matrix.obs[name] = infer(labels)
    matrix.notes.add("samples", f"{listing(classes.columns)} taken from {file}, in column order")
    if "labels" in classes.notes:
        matrix.notes.add("samples", classes.notes["labels"])


# Gene sets in the GMT format.


def read_gmt(path: PathLike) -> dict[str, list[str]]:
    """Read gene sets from a GMT file, as MSigDB, Reactome, WikiPathways and Enrichr publish them.

    Parameters
    ----------
    path
        A file, compressed or not, with a line per set: its name, a description, and its genes.

    Returns
    -------
    dict of str to list of str
        The genes of each set, in the file's order and without repeats, ready for `enrich`.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import awmeta
    >>> path = pathlib.Path(tempfile.mkdtemp(), "sets.gmt")
    >>> _ = path.write_text("apoptosis\\tcell death\\tTP53\\tBAX\\n")
    >>> awmeta.read_gmt(path)
    {'apoptosis': ['TP53', 'BAX']}
    """
    notes = ReaderNotes(file=str(path))
    with blaming(str(path)):
        rows = _gmt_rows(_gmt_lines(path, notes))
    genes = list(dict.fromkeys(gene for cells in rows for gene in cells[2:] if gene))
    restored = dict(
        zip(genes, restore_dates(list(map(_without_weight, genes)), notes), strict=True)
    )
    names = [cells[0] for cells in rows]
    distinct = unique(names)
    if renamed := [new for new, old in zip(distinct, names, strict=True) if new != old]:
        notes.warn("sets", "gmt_names_repeat", sets=renamed)
    return {
        name: list(dict.fromkeys(restored[gene] for gene in cells[2:] if gene))
        for name, cells in zip(distinct, rows, strict=True)
    }


def _gmt_lines(path: PathLike, notes: ReaderNotes) -> list[str]:
    source = unpack(open_file(locate(path)[0]))
    if kind_of(source) == "zip" and len(files := members(source, "zip")) == 1:
        source = files[0]
    if kind_of(source) != "text":
        raise Unreadable("not_a_gmt_file.binary")
    return read_lines(source, notes)


def _gmt_rows(lines: list[str]) -> list[list[str]]:
    """Return the cells of each gene set's line, skipping comments and a title at the top."""
    # Skipped lines are blanked rather than removed, so that messages give the right line numbers.
    lines = ["" if line.startswith("#") else line for line in lines]
    if lines[0].startswith("sep="):
        lines[0] = ""
    tabs = any("\t" in line.strip() for line in lines)
    separator = "\t" if tabs else max(",;", key=lambda mark: sum(mark in line for line in lines))
    rows: list[list[str]] = []
    for number, record in records(lines, separator):
        cells = [tidy(cell) for cell in record.split(CELL)]
        is_title = not rows and not any(cells[2:])
        if not any(cells) or is_title:
            continue
        if len(cells) < 2 or not cells[0]:
            raise Unreadable("not_a_gmt_file.line", line=number)
        rows.append(cells)
    if not rows:
        raise Unreadable("not_a_gmt_file.no_sets")
    return rows


def _without_weight(gene: str) -> str:
    """Remove the weight that Enrichr appends to a gene, as in ``TP53,1.0``."""
    name, _, weight = gene.partition(",")
    return name if weight.replace(".", "", 1).isdigit() else gene
