"""Reading a GEO series or data set into one matrix per platform, with rows named by gene.

Probes are named from their platform's table. For an RNA-seq series, whose series matrix has samples
but no values, the counts that NCBI computed are used.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError
from ..io.files import OpenedFile, ReaderNotes, Unreadable, decoding, in_memory, open_file, unpack
from ..io.formats.contents import Contents, Part, read_contents, read_text
from ..io.formats.geo import read_soft
from ..io.formats.matrix import Matrix, join_annotation
from ..io.frames import gene_table
from ..io.headings import Headings
from ..io.table import FrameTable, Table, as_text
from ..messages import Message
from . import geo_files
from .accessions import Accession
from .geo_files import Archive, WebPageError, open_decompressed

# Naming rows by gene symbol, from a platform's probes or the Entrez ids of NCBI's counts.

#: Column headings for gene symbols. The second pattern is less reliable: Agilent's GENE_NAME is a
#: description, and a GEO data set's IDENTIFIER is a GenBank accession if a probe has no gene.
_SYMBOLS = (
    Headings("(gene|hgnc|mgi|official|officialgene)?symbols?"),
    Headings("ilmngene|genenames?|identifier|mirnaid"),
)
_STABLE_IDS = (Headings("(entrez|ncbi)(gene)?(ids?)?|geneid|locuslink(id)?|ensembl(gene)?(id)?"),)
#: Columns headed ORF or GENE are tried last. Custom Affymetrix platforms keep Entrez or Ensembl ids
#: there, but on other platforms they may hold anything.
_LAST_RESORT = (Headings("orf|gene"),)
_DESCRIBING = Headings("genetitle|description|definition|genetype")
#: The columns in which Affymetrix's gene arrays list each probe's transcripts, with their symbols.
_ASSIGNMENTS = Headings("geneassignment|spotid1?")
#: Brainarray's probe sets are named after their gene's Entrez or Ensembl id, which may be in
#: SPOT_ID.
_BRAINARRAY = re.compile(r"(\d+|ENS[A-Z]*G\d+)(?:\.\d+)?_at")
#: The separators between genes in one table cell. A semicolon before a final digit is not one,
#: because Arabidopsis has symbols such as PIP1;2.
_SEVERAL = re.compile(r"\s*(?:///|[,|]|;(?!\d$))\s*")
_NO_GENE = {"", "-", "--", "---", "."}


def read_platform(archive: Archive, platform: str) -> Table | None:
    if not re.fullmatch(r"GPL[0-9]+", platform):
        return None
    return archive.read(geo_files.platform_files(platform), _platform_table)


def _platform_table(path: Path) -> Table | None:
    """Read a platform's table of probes, but not the thousands of samples that may follow it."""
    lines = []
    with decoding("file"), open_decompressed(path) as stream:
        for line in stream:
            lines.append(line)
            if line[:19].lower() == b"!platform_table_end" or line[:7].lower() == b"^sample":
                break
    text = b"".join(lines)
    if not re.search(rb"(?im)^!platform_table_begin", text) and text.startswith(b"^"):
        return None
    table = next(iter(read_soft(without_quotes(path, text)).values()))
    assert isinstance(table, Table)
    if date := re.search(rb"(?im)^!(?:annotation_date|platform_last_update_date) *= *(.+)", text):
        table.notes["date"] = date[1].decode(errors="replace").strip()
    return table


def without_quotes(path: Path, text: bytes) -> OpenedFile:
    """Open text with all its double quotes removed.

    GEO does not quote the cells of its annotation and count tables. A quote is part of a gene's
    description, but a CSV parser would take it to open a quoted cell that runs into the next row.
    """
    return OpenedFile(in_memory(path.name, text.replace(b'"', b"")), "text", None)


def name_by_symbol(matrix: Matrix, table: Table | None) -> None:
    """Name the rows by gene, dropping those with no gene or several.

    Several rows for one gene are all kept, for ``collapse=`` to merge.
    """
    notes, source = matrix.notes, "the study's own table"
    if table is not None:
        join_annotation(matrix, _gene_columns(table), suggest_gene_key=False)
        matrix.var = matrix.var.loc[:, [key not in _ASSIGNMENTS for key in matrix.var.columns]]
        date = f" of {table.notes['date']}" if "date" in table.notes else ""
        source = f"{Path(table.notes['file']).name}{date}"
    column, genes = _best_column(matrix.var)
    if column is None:
        notes.warn("naming", "platform_without_symbols.no_ids", names=matrix.var.index)
        return
    named = np.array([len(listed) == 1 for listed in genes])
    n_several = sum(len(listed) > 1 for listed in genes)
    var = matrix.var.assign(ID_REF=matrix.var.index)[named]
    matrix.var = var.set_axis(pd.Index([listed[0] for listed in genes if len(listed) == 1]))
    matrix.values = matrix.values[:, named]
    notes["gene_source"] = source
    summary = f"{named.sum():,} of {len(named):,} rows are named by {column!r}"
    if not named.all():
        n_without = len(named) - named.sum() - n_several
        summary += f"; {n_without:,} without a gene and {n_several:,} with several were left out"
    if any(column in headings for headings in _SYMBOLS):
        notes.add("naming", summary)
    else:
        notes.warn("naming", "platform_without_symbols.other_ids", summary=summary)


def _gene_columns(table: Table) -> Table:
    """Keep the probe ids and the columns about genes, dropping bulky sequences and GO terms."""
    wanted = (*_SYMBOLS, *_STABLE_IDS, *_LAST_RESORT, _DESCRIBING, _ASSIGNMENTS)
    # Clariom S has two columns SPOT_ID, and the second, which stays here, has the transcripts.
    columns = {
        heading: table.text(column)
        for column, heading in enumerate(table.header)
        if not column or any(heading in headings for headings in wanted)
    }
    # Affymetrix's own probes can look alike, as 1007_at does, so a column must repeat the ids.
    genes = [found[1] if (found := _BRAINARRAY.fullmatch(p)) else "" for p in table.text(0)]
    for key in filter(_ASSIGNMENTS.__contains__, list(columns)):
        if 2 * sum(map(str.__eq__, genes, columns[key])) > len(genes) and any(genes):
            columns.setdefault("gene id", genes)
    return FrameTable.of(pd.DataFrame(columns), ReaderNotes(file=Path(table.notes["file"]).name))


def _best_column(var: pd.DataFrame) -> tuple[str | None, list[list[str]]]:
    """Return the best column for naming the genes, and the genes that it lists in each row."""
    for headings in (*_SYMBOLS, *_STABLE_IDS, *_LAST_RESORT):
        for column in (column for column in var.columns if column in headings):
            genes = [_genes_in(as_text(cell)) for cell in var[column].tolist()]
            single = [listed[0] for listed in genes if len(listed) == 1]
            if 2 * sum(" " in name for name in single) < len(single):
                return column, genes
    return None, []


def _genes_in(cell: str) -> list[str]:
    return [name for name in dict.fromkeys(_SEVERAL.split(cell.strip())) if name not in _NO_GENE]


# The counts that NCBI computes for RNA-seq series.

_COUNTS_MARK = "_raw_counts_"


def read_counts(archive: Archive, series: str) -> Table | None:
    """Return NCBI's counts for a series, or None if there are none.

    The file's name comes from GEO's download page. A mirror may lack that page, so the usual name
    for human counts is tried too.
    """
    offered = archive.stored("download")
    if not _counts_among(offered, series):
        offered = archive.names(geo_files.download_page(series))
    linked = _counts_among(offered, series)
    name = linked or geo_files.HUMAN_COUNTS.format(series=series)
    try:
        return archive.read(geo_files.counts(series, name), _table)
    except WebPageError as error:
        is_captcha = error.fields["reason"].key == "download_fault.captcha"
        if linked or is_captcha or not any(other.startswith("GSE") for other in offered):
            raise
        return None  # The series' download page loaded and offers no counts, so there are none.


def read_genes(archive: Archive, series: str, counts: Table) -> Table | None:
    """Return NCBI's gene annotation for the genome on which the reads were counted."""
    ending = f".{_genome(counts)}.annot.tsv.gz"
    names = (name for name in _known_names(archive, series) if name.endswith(ending))
    name = next(names, None)
    return archive.read(geo_files.genes_of_counts(series, name), _table) if name else None


def _name_counted_genes(matrix: Matrix, archive: Archive, series: str, counts: Table) -> None:
    """Name the rows by symbol. If NCBI withholds its table of genes, they keep their Entrez ids."""
    try:
        genes = read_genes(archive, series, counts)
    except WebPageError as error:
        matrix.notes.warn(
            "naming", "platform_without_symbols.withheld", reason=error.fields["reason"]
        )
    else:
        name_by_symbol(matrix, genes)


def _known_names(archive: Archive, series: str) -> Iterator[str]:
    yield geo_files.HUMAN_GENES
    yield from archive.stored("download")
    yield from archive.names(geo_files.download_page(series))


def with_counts(matrix: Matrix, counts: Table) -> Matrix | None:
    """Combine a series' samples with NCBI's counts, or return None if no sample has counts.

    Samples are matched by accession, because NCBI leaves out those that failed its checks.
    """
    columns = {sample: column for column, sample in enumerate(counts.header) if column}
    counted = matrix.obs.index.isin(list(columns))
    if not counted.any():
        return None
    notes, obs = matrix.notes, matrix.obs[counted]
    notes["format"], notes["counts"] = "GEO series with NCBI's counts", _genome(counts)
    if not counted.all():
        notes.warn(
            "leftovers",
            "samples_without_ncbi_counts",
            n_missing=int((~counted).sum()),
            n_samples=len(counted),
            samples=matrix.obs.index[~counted],
        )
    values = counts.numbers([columns[sample] for sample in obs.index])
    return Matrix(values, obs, gene_table(counts.text(0), [], notes), notes)


def without_values(archive: Archive, series: str, stated_files: list[str]) -> Message:
    """Return the message for a series without values, which lists its supplementary files."""
    names = [address.rpartition("/")[2] for address in stated_files if "/sra" not in address]
    # If the folder cannot be listed, name only the files that the series' metadata mentions.
    with suppress(InputError):
        listed = archive.names(geo_files.supplement_folder(series))
        names += [name for name in listed if name.startswith("GS")]
    if not names:
        return Message("geo_series_without_values.no_files", archive=archive.name)
    return Message(
        "geo_series_without_values.other_files",
        archive=archive.name,
        files=list(dict.fromkeys(names)),
        url=geo_files.supplement_folder(series).urls("")[0],
        accession=series,
    )


def _counts_among(names: list[str], series: str) -> str | None:
    of_series = (name for name in names if name.startswith(series + _COUNTS_MARK))
    return next((name for name in of_series if name.endswith("_NCBI.tsv.gz")), None)


def _genome(counts: Table) -> str:
    return counts.notes["file"].rpartition(_COUNTS_MARK)[2].partition("_NCBI")[0]


def _table(path: Path) -> Table:
    table = read_text(without_quotes(path, unpack(open_file(path)).read()))
    table.check_has_rows()
    return table


# Reading a whole series or data set, with one matrix for each platform.

_ENDING = "_series_matrix.txt.gz"
_METADATA_LINE = re.compile(r'"?!(?:series|dataset)_(\w+)"?\s*=?\s*"?(.*?)"?\s*', re.IGNORECASE)
#: Sample columns that are dropped, as they describe neither the biology nor the measurement.
_ADMINISTRATIVE = re.compile(r"contact_.*|supplementary_file.*|data_row_count")
#: The replicate number at the end of a sample's title, as in "tumour, rep 2".
_REPLICATE = re.compile(
    r"(?i)[\W_]*((?<![a-z])(bio(logical)?[\W_]*)?(rep(licate)?|sample|patient|donor)[\W_]*)?\d+\W*$"
)


class NoValuesError(InputError):
    """Raised for a series that describes its samples but has no table of values."""


class _Entry(NamedTuple):
    """One series matrix or data set file, after reading."""

    matrix: Matrix
    #: The metadata of the whole series or data set, such as its title, by key.
    metadata: dict[str, list[str]]

    def first_value(self, *keys: str) -> str:
        return next((self.metadata[key][0] for key in keys if key in self.metadata), "")


def parts_of(archive: Archive, accession: Accession) -> list[str]:
    """Name a GEO record's studies, one per platform: GSE781-GPL96, or GSE781 if it has only one."""
    series = accession.record
    if accession.kind == "GDS":
        return [series]
    if accession.kind != "GSE":
        raise InputError(
            "accession_is_no_study.platform"
            if accession.kind == "GPL"
            else "accession_is_no_study.sample",
            accession=series,
        )
    pattern = rf"{series}(-GPL[0-9]+)?{_ENDING}"
    listed = archive.names(geo_files.matrix_folder(series), keep=pattern)
    parts = [name.removesuffix(_ENDING) for name in listed if re.fullmatch(pattern, name)]
    if not accession.platform or parts == [series]:
        return parts or [series]
    if parts and accession not in parts:
        raise _other_platform(accession, [part.partition("-")[2] for part in parts])
    return [str(accession)]


def read_samples(archive: Archive, accession: Accession) -> Contents:
    """Read a GEO record for use as a sample sheet, without fetching its platform or counts."""
    parts = parts_of(archive, accession)
    return _contents(accession, {part: _entry(archive, accession, part).matrix for part in parts})


def read_record(
    archive: Archive, accession: Accession, parts: list[str], by_symbol: bool
) -> Contents:
    """Read a GEO record's `parts`, one per platform. With `by_symbol`, rename probes to genes."""
    series = accession.record
    all_counts = cache(partial(read_counts, archive, series))
    studies: dict[str, Part] = {}
    empty = {}
    for part in parts:
        entry = _entry(archive, accession, part)
        matrix = entry.matrix
        _add_subseries(archive, entry)
        if len(matrix.var):
            if by_symbol:
                name_by_symbol(matrix, read_platform(archive, matrix.notes["platform"]))
            studies[part] = matrix
        elif (table := all_counts()) is not None and (counted := with_counts(matrix, table)):
            if by_symbol:
                _name_counted_genes(counted, archive, series, table)
            studies[part] = counted
        else:
            empty[part] = entry
    if empty:
        files = next(iter(empty.values())).metadata.get("supplementary_file", [])
        problem = without_values(archive, series, files)
        if not studies:
            raise NoValuesError("cannot_read", file=str(accession), cause=problem)
        names = ", ".join(empty)
        studies[names] = Unreadable("in_part_of_file", part=names, cause=problem)
    return _contents(accession, studies)


def _add_subseries(archive: Archive, entry: _Entry) -> None:
    """Add each sample's SubSeries to a SuperSeries, since that is usually a batch of its own."""
    matrix, relations = entry.matrix, " ".join(entry.metadata.get("relation", []))
    subseries = pd.Series(None, matrix.obs.index, dtype=object)
    for name in re.findall(r"SuperSeries of: *(GSE\d+)", relations):
        for part in parts_of(archive, Accession(name)):
            if part.partition("-")[2] in ("", matrix.notes["platform"]):
                found = archive.read([geo_files.series_matrix(name, part + _ENDING)], _read_entry)
                if found is not None:
                    subseries[subseries.index.isin(found.matrix.obs.index)] = name
    if subseries.nunique() > 1:
        matrix.obs["subseries"] = pd.Categorical(subseries)


def _contents(accession: Accession, parts: dict[str, Part]) -> Contents:
    return Contents(Path(accession), parts)


def _entry(archive: Archive, accession: Accession, part: str) -> _Entry:
    is_series = accession.kind == "GSE"
    file = (
        geo_files.series_matrix(accession.record, part + _ENDING)
        if is_series
        else geo_files.data_set(part)
    )
    entry = archive.read([file], _read_entry)
    if entry is None:
        raise InputError(
            "geo_record_not_found", accession=part, archive=archive.name, path=file.path
        )
    matrix = entry.matrix
    platforms = matrix.obs.get("platform_id", pd.Series()).dropna().astype(str).tolist()
    platform = part.partition("-")[2] or (
        platforms[0] if platforms else entry.first_value("platform", "platform_id")
    )
    if accession.platform not in ("", platform):
        raise _other_platform(accession, [platform])
    matrix.notes.update(file=part, accession=accession.record, platform=platform)
    for topic, keys in (("title", ["title"]), ("updated", ["last_update_date", "update_date"])):
        if text := entry.first_value(*keys):
            matrix.notes[topic] = text
    matrix.obs = _tidy_samples(matrix.obs)
    organisms = matrix.obs.get("organism_ch1", pd.Series([entry.first_value("sample_organism")]))
    if organism := ", ".join(organisms.dropna().astype(str).unique()):
        matrix.notes["organism"] = organism
    if len(matrix.var) and set(matrix.obs.get("type", ())) == {"genomic"}:
        matrix.notes.warn("molecule", "measures_genomic_dna")
    return entry


def _read_entry(path: Path) -> _Entry:
    matrix = next(iter(read_contents(path).parts.values()))
    if not isinstance(matrix, Matrix):
        raise Unreadable("damaged_file.geo_record")
    metadata: dict[str, list[str]] = {}
    with open_decompressed(path) as stream:
        for line in stream:
            if match := _METADATA_LINE.fullmatch(line.decode(errors="replace")):
                if match[1].lower().endswith("table_begin"):
                    break
                metadata.setdefault(match[1].lower(), []).append(match[2])
    return _Entry(matrix, metadata)


def _tidy_samples(obs: pd.DataFrame) -> pd.DataFrame:
    """Drop administrative columns, and derive a column "title_group" from the samples' titles.

    Many series name their groups only in titles such as "tumour, rep 2".
    """
    obs = obs.loc[:, [not _ADMINISTRATIVE.fullmatch(column) for column in obs.columns]].copy()
    if "title" not in obs or "title_group" in obs:
        return obs
    stems = pd.Series([_REPLICATE.sub("", str(title)) for title in obs["title"]], obs.index)
    codes = stems.factorize()[0]
    is_new = not any((obs[column].factorize()[0] == codes).all() for column in obs.columns)
    if is_new and 1 < stems.nunique() <= len(obs) / 2 and stems.all():
        obs["title_group"] = pd.Categorical(stems)
    return obs


def _other_platform(accession: Accession, platforms: list[str]) -> InputError:
    return InputError(
        "series_not_on_platform",
        accession=accession.record,
        platform=accession.platform,
        platforms=platforms,
    )
