"""From a path to studies."""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..errors import listing
from .annotation import join_annotation
from .contents import Contents, Part, read_contents
from .count_files import count_column, join_counts, read_counts
from .de_columns import is_result_table
from .gct import Classes, join_classes
from .headings import SAMPLE_FACT
from .matrix import Matrix, name_column, read_matrix, sample_columns
from .problems import Notes, Unreadable, blaming
from .sample_names import file_stem
from .sheets import Sheet, best_match, join_sheet, match_sheet
from .source import PathLike
from .table import FrameTable, Table

if TYPE_CHECKING:
    from anndata import AnnData

Samples = PathLike | pd.DataFrame | pd.Series | Mapping[str, Any] | None
Annotation = PathLike | pd.DataFrame | None
Labels = Sheet | Classes | None


def read_study(
    path: PathLike, *, samples: Samples = None, annotation: Annotation = None
) -> "AnnData":
    """Read one expression study, whatever its format.

    The format is told from the content: a CSV, TSV or Excel matrix either way round, .h5ad, .zarr,
    a GEO series matrix or SOFT file, GCT, featureCounts output, a folder or archive with a count
    file per sample, or an R file. Any of the files may be compressed. R is not needed.

    Parameters
    ----------
    path
        The file or folder. ``"book.xlsx::liver"`` names one worksheet or R object among several.
    samples
        The sample sheet: a table in any of these formats, a GEO series matrix, a CLS file, a
        DataFrame, or a mapping from sample to label. Rows are matched to samples by name.
    annotation
        A GEO platform file or any table about the genes. Its columns are added to ``var``, for
        ``gene_key=`` to choose from.

    Returns
    -------
    AnnData
        Samples x genes, with the values as they are in the file. ``uns["awmeta_source"]`` says
        what the file was read as, and what was decided or left over.

    Raises
    ------
    InputError
        If the file is damaged, ambiguous or not a study.

    See Also
    --------
    read_studies : All the studies in one file.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import awmeta
    >>> path = pathlib.Path(tempfile.mkdtemp(), "counts.csv")
    >>> _ = path.write_text("gene,a,b\\nTP53,12,30\\nMYC,7,5\\n")
    >>> study = awmeta.read_study(path, samples={"b": "tumour", "a": "normal"})
    >>> study.obs["label"].tolist()
    ['normal', 'tumour']
    """
    labels, genes = _read_labels(samples), _read_annotation(annotation)
    with blaming(str(path)):
        contents = read_contents(path)
        studies = _find_studies(contents, labels)
        return _finish(contents.one(studies, "studies"), "", contents, labels, genes)


def read_studies(
    path: PathLike, *, samples: Samples = None, annotation: Annotation = None
) -> dict[str, "AnnData"]:
    """Read all the studies in one file: an R list or workspace, a workbook, or an archive.

    Parameters
    ----------
    path
        The file or folder. One that holds a single study gives one entry.
    samples, annotation
        As in `read_study`. They serve every study.

    Returns
    -------
    dict of str to AnnData
        The studies by the name of their R object, worksheet or file, ready for `aw_meta`.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import awmeta
    >>> folder = pathlib.Path(tempfile.mkdtemp())
    >>> for name in ("heart", "liver"):
    ...     _ = (folder / f"{name}.csv").write_text("gene,a,b\\nTP53,12,30\\nMYC,7,5\\n")
    >>> list(awmeta.read_studies(folder))
    ['heart', 'liver']
    """
    labels, genes = _read_labels(samples), _read_annotation(annotation)
    with blaming(str(path)):
        contents = read_contents(path)
        studies = _find_studies(contents, labels)
        if not studies:
            contents.one(studies, "studies")
    results = {}
    for name, study in studies.items():
        with blaming(f"{path}::{name}" if len(studies) > 1 else str(path)):
            key = file_stem(name).removesuffix(".h5ad") if contents.is_folder else name
            results[name if key in results else key] = _finish(study, name, contents, labels, genes)
    return results


def _read_labels(samples: Samples) -> Labels:
    if samples is None:
        return None
    if isinstance(samples, Mapping | pd.Series):
        series = pd.Series(samples)
        samples = series.to_frame("label" if series.name is None else series.name)
    if isinstance(samples, pd.DataFrame):
        return Sheet.of(FrameTable.of(samples, Notes(file="the sample table")))
    with blaming(_describe(samples, "samples=")):
        contents = read_contents(samples)
        parts = {n: p for n, p in contents.parts.items() if not isinstance(p, Unreadable)}
        sheets = {name: part for name, part in parts.items() if not _may_be_study(part)}
        return _as_labels(contents.one(sheets or parts, "sample sheets"))


def _as_labels(part: Matrix | Table | Classes) -> Sheet | Classes:
    if isinstance(part, Matrix):
        part = FrameTable.of(part.obs, part.notes)
    return part if isinstance(part, Classes) else Sheet.of(part)


def _read_annotation(annotation: Annotation) -> Table | None:
    if annotation is None:
        return None
    if isinstance(annotation, pd.DataFrame):
        return FrameTable.of(annotation, Notes(file="the annotation table"))
    with blaming(_describe(annotation, "annotation=")):
        contents = read_contents(annotation)
        parts = {n: p for n, p in contents.parts.items() if isinstance(p, Table | Matrix)}
        part = contents.one(parts, "annotation tables")
        return part if isinstance(part, Table) else FrameTable.of(part.var, part.notes)


def _describe(value: object, argument: str) -> str:
    return str(value) if isinstance(value, str) or hasattr(value, "__fspath__") else argument


def _may_be_study(part: Part) -> bool:
    if not isinstance(part, Table):
        return isinstance(part, Matrix)
    if not len(part) or not part.header or is_result_table(part):
        return False
    columns = sample_columns(part, name_column(part))
    return sum(part.header[column] not in SAMPLE_FACT for column in columns) > 1


def _find_studies(contents: Contents, labels: Labels) -> dict[str, Matrix | Table]:
    parts = {n: p for n, p in contents.parts.items() if isinstance(p, Matrix | Table)}
    if contents.is_folder and (joined := _read_count_files(contents, labels)):
        return {contents.path.stem: joined}
    if len(contents.parts) == 1:
        return parts
    studies = {name: part for name, part in parts.items() if _may_be_study(part)}
    return {name: part for name, part in studies.items() if not _is_sheet_of(part, studies)}


def _is_sheet_of(part: Matrix | Table, studies: dict[str, Matrix | Table]) -> bool:
    """Say whether a table with numbers in it lists the samples of one of the others."""
    if isinstance(part, Matrix) or len(part) > 20_000:
        return False
    cells = {cell for column in range(len(part.header[:5])) for cell in part.text(column)}
    for other in studies.values():
        names = list(other.obs.index) if isinstance(other, Matrix) else other.header[1:]
        named = [name for name in names if not name.isdigit()]
        if other is not part and 2 * len(cells.intersection(named)) > len(names):
            return True
    return False


def _read_count_files(contents: Contents, labels: Labels) -> Matrix | None:
    """Join the files that hold one sample each. A sheet, given or found there, chooses them."""
    tables = {name: part for name, part in contents.parts.items() if isinstance(part, Table)}
    columns = {name: c for name, table in tables.items() if (c := count_column(table)) is not None}
    stems = {name: file_stem(name) for name in contents.parts}
    sheets = {n: Sheet.of(t) for n, t in tables.items() if len(t) <= 10 * len(stems) + 100}
    found = {n: s for n, s in sheets.items() if len(match_sheet(s, list(stems.values())).rows) > 1}
    files = [name for name in columns if name not in found]
    if len(files) < 2 or len(files) <= sum(map(_may_be_study, contents.parts.values())) - len(
        files
    ):
        return None
    sheet = labels or (next(iter(found.values())) if len(found) == 1 else None)
    if isinstance(sheet, Sheet) and (rows := match_sheet(sheet, [stems[f] for f in files]).rows):
        files = [file for position, file in enumerate(files) if position in rows]
    for name, part in contents.parts.items():
        # A damaged file that is named like the others is a sample, and must not go missing.
        if name not in columns and name not in found and _ending(name) == _ending(files[0]):
            if isinstance(part, Unreadable) and not name.lower().startswith("readme"):
                raise part
    notes = Notes(file=str(contents.path))
    if others := [name for name in contents.parts if name not in files and name not in found]:
        notes.add("leftovers", f"these files were not used: {listing(others, 20)}")
    names = stems if len({stems[file] for file in files}) == len(files) else {f: f for f in files}
    samples = {}
    for file in files:
        try:
            samples[names[file]] = read_counts(tables[file], columns[file], notes)
        except Unreadable as problem:
            raise Unreadable(f"in {file}, {problem}") from None
    for file in files:
        del contents.parts[file]
    return join_counts(samples, notes)


def _ending(name: str) -> str:
    return name.rpartition("/")[2].partition(".")[2]


def _finish(
    study: Matrix | Table, name: str, contents: Contents, labels: Labels, genes: Table | None
) -> "AnnData":
    name = name or f"{next(iter(contents.parts), '')} {contents.path.name}"
    labels = labels if labels is not None else _labels_beside(study, contents)
    matrix = study if isinstance(study, Matrix) else _read_table(study, labels, contents, name)
    if not len(matrix.var) and matrix.notes["format"].startswith("GEO"):
        raise Unreadable(
            "this GEO series has an empty data table, as most RNA-seq series do. Its counts are "
            "on the series' GEO page, under 'Supplementary file' or 'Download RNA-seq counts'. "
            "Read that file, and pass this one as samples= for the labels."
        )
    if isinstance(labels, Classes):
        join_classes(matrix, labels)
    elif labels is not None:
        join_sheet(matrix, best_match(labels, matrix, name))
    if genes is not None:
        join_annotation(matrix, genes)
    if unread := [n for n, part in contents.parts.items() if isinstance(part, Unreadable)]:
        matrix.notes.add("leftovers", f"these parts could not be read: {listing(unread)}")
    return _as_anndata(matrix)


def _labels_beside(study: Matrix | Table, contents: Contents) -> Labels:
    """Return the file's own sample sheet: the one other table that names the samples."""
    if len(contents.parts) == 1 and study in contents.parts.values():
        return None
    if isinstance(study, Matrix):
        axes = [list(study.obs.index)]
    else:
        names = name_column(study)
        axes = [[study.header[column] for column in sample_columns(study, names)]]
        axes += [study.text(names)] if len(study) < len(study.header) else []
    sheets = []
    for part in contents.parts.values():
        if isinstance(part, Table) and part is not study and len(part) <= 20_000:
            sheet = Sheet.of(part)
            for axis in axes:
                match = match_sheet(sheet, axis)
                is_sheet = (
                    match.sheet.header == sheet.header and len(sheet.header) < 2 * len(axis) + 100
                )
                if is_sheet and 2 * len(match.rows) > len(axis):
                    sheets.append(sheet)
    return sheets[0] if len(sheets) == 1 else None


def _read_table(table: Table, labels: Labels, contents: Contents, name: str) -> Matrix:
    if table.notes.get("format") == "GEO platform":
        raise Unreadable("it describes a platform. Pass it as annotation= beside the study.")
    if not table.header or not len(table):
        raise Unreadable(
            "it has no rows of data, so it may be truncated. Download or save it again."
        )
    if (column := count_column(table)) is not None and len(sample_columns(table, 0)) != 2:
        counts = read_counts(table, column, table.notes)
        return join_counts({file_stem(contents.path.name): counts}, table.notes)
    if is_result_table(table):
        raise Unreadable(
            "it is a table of test results, not of expression values. Read it with read_de_table, "
            "or give it to combine."
        )
    samples_in_rows = None
    if isinstance(labels, Sheet):
        across = len(match_sheet(labels, table.header[1:], name).rows)
        if across < min(len(table), len(labels)):
            down = len(match_sheet(labels, table.text(name_column(table)), name).rows)
            samples_in_rows = None if down == across else down > across
        else:
            samples_in_rows = False
    return read_matrix(table, samples_in_rows)


def _as_anndata(matrix: Matrix) -> "AnnData":
    from anndata import AnnData

    with warnings.catch_warnings():
        # Repeated genes are merged later, by `collapse=`.
        warnings.filterwarnings("ignore", ".*names are not unique")
        adata = matrix.whole
        if adata is None:
            adata = AnnData(matrix.values, matrix.obs, matrix.var, layers=matrix.layers)
        else:
            adata.obs, adata.var = matrix.obs, matrix.var
    first = {key: matrix.notes[key] for key in ("file", "format")}
    adata.uns["awmeta_source"] = first | matrix.notes
    return adata
