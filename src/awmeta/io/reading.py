"""`read_study` and `read_studies`: from a path to studies, each with its sample sheet.

A workbook, R file, archive or folder can hold several parts. This module works out which parts are
studies and which are their sample sheets, and joins them.
"""

import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from .._wording import listing
from ..errors import InputError, warn
from ..messages import Message
from .files import PathLike, ReaderNotes, Unreadable, blaming
from .formats.broad import Classes, join_classes
from .formats.contents import Contents, Part, read_contents
from .formats.count_files import (
    count_column,
    is_manifest,
    join_counts,
    read_counts,
    unheaded_count_columns,
)
from .formats.long_tables import read_long
from .formats.matrix import Matrix, join_annotation, name_column, read_matrix, sample_columns
from .formats.panels import read_olink
from .formats.proteins import protein_columns, read_proteins
from .headings import SAMPLE_METADATA
from .results.columns import has_pvalues, is_result_table
from .sheets import (
    Sheet,
    best_match,
    file_stem,
    has_words,
    join_sheet,
    join_sheet_to_cells,
    match_sheet,
)
from .table import FrameTable, Table

if TYPE_CHECKING:
    from anndata import AnnData

Samples: TypeAlias = PathLike | pd.DataFrame | pd.Series | Mapping[str, Any] | None
Annotation: TypeAlias = PathLike | pd.DataFrame | None
Labels = Sheet | Classes | None

#: A sample sheet is expected to have fewer rows than this. So if only one axis of a matrix is
#: longer than this, that axis is assumed to be the genes.
_SHEET_ROWS = 5000

_FILE_TYPE = re.compile(r"(?i)\.(h5ad|rds|rda|rdata|xlsx?|gct|soft)(\.gz)?$")


@dataclass
class Candidate:
    """A table or matrix that looks like a study, with any sample labels from its file or folder."""

    content: Matrix | Table
    labels: Labels = None


def find_studies(contents: Contents, offered: dict[str, Sheet | Classes]) -> dict[str, Candidate]:
    """Return the studies in a file or folder, by name. `offered` holds the user's sample sheets."""
    contents = replace(contents, parts={n: _reshaped(p) for n, p in contents.parts.items()})
    parts = {name: p for name, p in contents.parts.items() if isinstance(p, Matrix | Table)}
    if len(contents.parts) == 1:
        return {name: Candidate(part) for name, part in parts.items()}
    labels = next(iter(offered.values())) if len(offered) == 1 else None
    if contents.is_folder and (joined := _join_count_files(contents, labels)):
        return {contents.path.name.partition(".")[0]: joined}

    samples = {name: _sample_names(part) for name, part in parts.items() if may_be_study(part)}
    sheets = {study: _sheets_naming(names, study, parts) for study, names in samples.items()}
    taken = {sheet for found in sheets.values() for sheet in found}
    studies = [name for name in samples if name not in taken]
    keys = {name: _short_name(name) if contents.is_folder else name for name in studies}
    if len(set(keys.values())) < len(keys):
        keys = {name: name for name in studies}
    candidates = {}
    for name, key in keys.items():
        found = sheets[name]
        # Sample names cannot pair this study with a sample sheet if several sheets list them, or if
        # another study shares them. Then require the study's name in the sheet's own name
        # (liver_samples for liver) or in its "study" column.
        if len(found) > 1 or any(
            set(samples[name]) & set(samples[s]) for s in studies if s != name
        ):
            found = {n: s for n, s in found.items() if has_words(n, key) or s.has_study(key)}
        candidates[key] = Candidate(parts[name], found.popitem()[1] if len(found) == 1 else None)
    return candidates


def _reshaped(part: Part) -> Part:
    """Return a long table or an Olink export as a matrix, and any other part as it is."""
    if not isinstance(part, Table) or has_pvalues(part.header):
        return part
    return read_olink(part) or read_long(part) or part


def study_of_long_frame(frame: pd.DataFrame) -> "AnnData | None":
    """Return the study in a frame with a row per sample and gene, or None for another frame."""
    with blaming("the table"):
        matrix = _reshaped(FrameTable.of(frame, ReaderNotes(file="the table")))
    return _as_anndata(matrix) if isinstance(matrix, Matrix) else None


def choose_labels(offered: dict[str, Sheet | Classes], study: Candidate, name: str) -> Labels:
    """Return the study's CLS labels or sample sheet, choosing among sheets by sample names."""
    if len(offered) < 2:
        return next(iter(offered.values()), study.labels)
    samples = _sample_names(study.content)
    sheets = {key: sheet for key, sheet in offered.items() if isinstance(sheet, Sheet)}
    counts = {key: len(match_sheet(sheet, samples, name).rows) for key, sheet in sheets.items()}
    fitting = [key for key, count in counts.items() if 2 * count > max(counts.values())]
    if len(fitting) > 1:
        fitting = [key for key in fitting if has_words(name, key) or has_words(key, name)]
    if len(fitting) != 1:
        raise Unreadable(
            "ambiguous_sample_sheet", sheets=list(offered), names=samples, first=next(iter(offered))
        )
    return sheets[fitting[0]]


def may_be_study(part: Part) -> bool:
    if not isinstance(part, Table):
        return isinstance(part, Matrix)
    if not len(part) or not part.header or is_result_table(part):
        return False
    columns = sample_columns(part, name_column(part))
    return sum(part.header[column] not in SAMPLE_METADATA for column in columns) > 1


def _short_name(file: str) -> str:
    return file_stem(_FILE_TYPE.sub("", file))


def _sample_names(study: Matrix | Table) -> list[str]:
    if isinstance(study, Matrix):
        return list(study.obs.index)
    if proteins := protein_columns(study):
        return list(proteins.samples)
    names = name_column(study)
    if len(study.header) > max(1000, len(study)):
        return study.text(names)
    return [study.header[column] for column in sample_columns(study, names)]


def _sheets_naming(
    samples: list[str], study: str, parts: dict[str, Matrix | Table]
) -> dict[str, Sheet]:
    """Return the tables that could be the study's sample sheet, as they list most `samples`."""
    found = {}
    for name, part in parts.items():
        if name != study and isinstance(part, Table) and len(part) <= 10 * len(samples) + 100:
            sheet = Sheet.of(part, name)
            if 2 * len(match_sheet(sheet, samples, study, as_read=True).rows) > len(samples):
                found[name] = sheet
    return found


def _join_count_files(contents: Contents, labels: Labels) -> Candidate | None:
    """Join a folder's per-sample count files into one study, or return None if it has none.

    If there is a sample sheet, given or in the folder, only the files that it lists are used.
    """
    tables = {
        n: p for n, p in contents.parts.items() if isinstance(p, Table) and not is_manifest(p)
    }
    columns = {name: c for name, table in tables.items() if (c := count_column(table)) is not None}
    notes = ReaderNotes(file=str(contents.path))
    if len(columns) < 2:
        columns = unheaded_count_columns(tables, notes)
    stems = {name: file_stem(name) for name in columns}
    if len(set(stems.values())) < len(stems):
        stems = {name: name for name in columns}
    sheets = _sheets_naming(list(stems.values()), "", dict(tables))
    files = [name for name in columns if name not in sheets]
    n_studies = sum(may_be_study(p) for name, p in contents.parts.items() if name not in columns)
    if len(files) < 2 or n_studies >= len(files):
        return None
    _check_none_damaged(contents, files, tables[files[0]])
    if labels is None and len(sheets) == 1:
        (labels,) = sheets.values()
    if isinstance(labels, Sheet) and (rows := match_sheet(labels, [stems[f] for f in files]).rows):
        files = [file for position, file in enumerate(files) if position in rows]

    if others := [name for name in contents.parts if name not in files and name not in sheets]:
        if any(_ending(name) == _ending(files[0]) for name in others if name in columns):
            notes.warn("leftovers", "count_files_not_used", files=others)
        else:
            notes.add("leftovers", Message("count_files_not_used", files=others))
    samples = {}
    for file in files:
        try:
            samples[stems[file]] = read_counts(tables[file], columns[file], notes)
        except Unreadable as problem:
            raise Unreadable("in_part_of_file", part=file, cause=problem.message) from None
    return Candidate(join_counts(samples, notes), labels)


def _check_none_damaged(contents: Contents, files: list[str], example: Table) -> None:
    """Refuse a damaged file with the count files' extension, as skipping it would lose a sample."""
    endings = {_ending(file) for file in files}
    for name, part in contents.parts.items():
        if _ending(name) not in endings or name in files or "readme" in name.lower():
            continue
        if isinstance(part, Unreadable):
            raise part
        if isinstance(part, Table) and len(part.header) == len(example.header):
            genes = {part.header[0], *part.text(0)}
            if genes.intersection(example.text(0)) or part.header[0] == example.header[0]:
                raise Unreadable("damaged_file.counts", part=name)


def _ending(name: str) -> str:
    return name.rpartition("/")[2].partition(".")[2]


def read_study(
    path: PathLike, *, samples: Samples = None, annotation: Annotation = None
) -> "AnnData":
    """Read one expression study, whatever its format.

    The format is detected from the content: a CSV, TSV or Excel matrix in either orientation,
    .h5ad, .zarr, a GEO series matrix or SOFT file, GCT, featureCounts output, a table of protein
    groups, a folder or archive with a count file per sample, 10x single-cell counts, or an R file.
    Any of the files may be compressed. R is not needed.

    Parameters
    ----------
    path
        The file or folder. ``"book.xlsx::liver"`` names one worksheet or R object among several.
        An accession such as ``"GSE55235"`` is downloaded, as by `fetch_geo`. `samples` also
        accepts an accession, and `annotation` a platform accession such as ``"GPL96"``.
    samples
        The sample sheet: a table in any of these formats, a GEO series matrix, a CLS file, a
        DataFrame, or a mapping from sample to label. Rows are matched to samples by name.
    annotation
        A GEO platform file or any table about the genes. Its columns are added to ``var``, so that
        ``gene_key=`` can later name one of them as the gene identifier.

    Returns
    -------
    AnnData
        Samples x genes, with the values as they are in the file. ``uns["awmeta_source"]`` says
        how the file was read: its format, choices such as the separator, and anything left unused.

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
        studies = find_studies(contents, labels)
        study = contents.single(studies, "studies")
        return _build_study(study, next(iter(studies)), contents, labels, genes)


def read_studies(
    path: PathLike, *, samples: Samples = None, annotation: Annotation = None
) -> dict[str, "AnnData"]:
    """Read all the studies in one file: an R list or workspace, a workbook, or an archive.

    Parameters
    ----------
    path
        The file or folder. If it holds a single study, the dictionary has one item.
    samples, annotation
        As in `read_study`. The same sample sheet and annotation are applied to every study.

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
        studies = find_studies(contents, labels)
        contents.check_any(studies, "studies")
    if problem := contents.first_problem():
        warn("file_part_skipped", file=str(path), problem=problem.message)
    results = {}
    for name, study in studies.items():
        with blaming(f"{name} in {path}" if len(studies) > 1 else str(path)):
            results[name] = _build_study(study, name, contents, labels, genes)
    return results


def _read_labels(samples: Samples) -> dict[str, Sheet | Classes]:
    """Read the `samples` argument into sheets by name. A workbook or R file can hold several."""
    if samples is None:
        return {}
    if isinstance(samples, Mapping | pd.Series):
        series = pd.Series(samples)
        return _read_labels(series.to_frame("label" if series.name is None else series.name))
    if isinstance(samples, pd.DataFrame):
        return {"": Sheet.of(FrameTable.of(samples, ReaderNotes(file="the sample table")))}
    if not isinstance(samples, str | os.PathLike | Contents):
        raise InputError("bad_sample_sheet_type", kind=type(samples).__name__)
    with blaming(str(samples)):
        contents = read_contents(samples)
        parts = {n: p for n, p in contents.parts.items() if not isinstance(p, Unreadable)}
        contents.check_any(parts, "sample sheets")
        small = {n: p for n, p in parts.items() if not isinstance(p, Table) or len(p) < _SHEET_ROWS}
        return {name: _as_labels(part) for name, part in (small or parts).items()}


def _as_labels(part: Matrix | Table | Classes) -> Sheet | Classes:
    if isinstance(part, Matrix):
        part = FrameTable.of(part.obs, part.notes)
    return part if isinstance(part, Classes) else Sheet.of(part)


def _read_annotation(annotation: Annotation) -> Table | None:
    if annotation is None:
        return None
    if isinstance(annotation, pd.DataFrame):
        return FrameTable.of(annotation, ReaderNotes(file="the annotation table"))
    with blaming(str(annotation)):
        contents = read_contents(annotation)
        parts = {n: p for n, p in contents.parts.items() if isinstance(p, Table | Matrix)}
        part = contents.single(parts, "annotation tables")
        return part if isinstance(part, Table) else FrameTable.of(part.var, part.notes)


def _build_study(
    study: Candidate,
    name: str,
    contents: Contents,
    offered: dict[str, Sheet | Classes],
    genes: Table | None,
) -> "AnnData":
    labels = choose_labels(offered, study, name)
    matrix = study.content
    if isinstance(matrix, Table):
        matrix = _read_table(matrix, labels, name)
    if not len(matrix.var) and matrix.notes["format"].startswith("GEO"):
        raise Unreadable("geo_series_without_values.file")
    if isinstance(labels, Classes):
        join_classes(matrix, labels)
    elif labels is not None and not join_sheet_to_cells(matrix, labels, name):
        join_sheet(matrix, best_match(labels, matrix, name))
    if genes is not None:
        join_annotation(matrix, genes)
    if unread := [n for n, part in contents.parts.items() if isinstance(part, Unreadable)]:
        matrix.notes.add("leftovers", f"these parts could not be read: {listing(unread)}")
    return _as_anndata(matrix)


def _read_table(table: Table, labels: Labels, name: str) -> Matrix:
    if table.notes.get("format") == "GEO platform":
        raise Unreadable("is_platform_file")
    table.check_has_rows()
    if is_manifest(table):
        raise Unreadable("is_gdc_manifest")
    if (proteins := protein_columns(table)) and not is_result_table(table):
        return read_proteins(table, proteins)
    if (column := count_column(table)) is not None:
        counts = read_counts(table, column, table.notes)
        return join_counts({file_stem(table.notes["file"]): counts}, table.notes)
    if is_result_table(table):
        raise Unreadable("is_result_table")
    if not isinstance(labels, Sheet):
        return read_matrix(table)
    samples_in_rows = _has_samples_in_rows(table, labels, name)
    if samples_in_rows:
        return read_matrix(table, samples_in_rows)
    listed = match_sheet(labels, table.header[1:], name).rows
    return read_matrix(table, samples_in_rows, [column + 1 for column in listed])


def _has_samples_in_rows(table: Table, labels: Sheet, name: str) -> bool | None:
    """Return whether the sample sheet matches more row names than column names; None on a tie."""
    sides = {False: table.header[1:], True: table.text(name_column(table))}
    found = {}
    for in_rows in sorted(sides, key=lambda side: len(sides[side])):
        found[in_rows] = len(match_sheet(labels, sides[in_rows], name).rows)
        if found[in_rows] > 1 and len(sides[not in_rows]) > _SHEET_ROWS > len(sides[in_rows]):
            return in_rows
    return None if found[True] == found[False] else found[True] > found[False]


def _as_anndata(matrix: Matrix) -> "AnnData":
    from anndata import AnnData

    with warnings.catch_warnings():
        # AnnData warns of repeated gene names, but the option `collapse=` merges those later.
        warnings.filterwarnings("ignore", ".*names are not unique")
        adata = matrix.whole
        if adata is None:
            adata = AnnData(matrix.values, matrix.obs, matrix.var, layers=matrix.layers)
        else:
            adata.obs, adata.var = matrix.obs, matrix.var
    first = {key: matrix.notes[key] for key in ("file", "format")}
    earlier = adata.uns.get("awmeta_source")
    # A study that was fetched from GEO and saved keeps its accession and its earlier notes.
    kept = earlier if isinstance(earlier, dict) and "accession" in earlier else {}
    adata.uns["awmeta_source"] = first | kept | matrix.notes
    return adata
