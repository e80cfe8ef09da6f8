"""A series or data set of GEO as a matrix for each platform, with its genes named."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._wording import listing
from ..errors import InputError
from ..io.files import Opened, ReaderNotes, Unreadable, decoding, in_memory, open_file, unpack
from ..io.formats.contents import Contents, Part, read_contents, read_text
from ..io.formats.geo import read_soft
from ..io.formats.matrix import Matrix, join_annotation
from ..io.frames import gene_table
from ..io.headings import Headings
from ..io.table import FrameTable, Table, as_text
from . import geo_files
from .accessions import Accession
from .geo_files import Archive, WebPageError, open_plain

# From a platform's probes, or the Entrez ids of NCBI's counts, to gene symbols.

#: Best first. Agilent's GENE_NAME is a description, and a data set's IDENTIFIER is a GenBank
#: accession where there is no gene.
_SYMBOLS = (
    Headings("(gene|hgnc|mgi|official|officialgene)?symbols?"),
    Headings("ilmngene|genenames?|identifier|mirnaid"),
)
_STABLE_IDS = (Headings("(entrez|ncbi)(gene)?(ids?)?|geneid|locuslink(id)?|ensembl(gene)?(id)?"),)
#: Custom Affymetrix platforms keep their Entrez or Ensembl ids here, others anything.
_LAST_RESORT = (Headings("orf|gene"),)
_DESCRIBING = Headings("genetitle|description|definition|genetype|geneassignment")
_SEVERAL = re.compile(r"\s*(?:///|[,|]|;(?!\d$))\s*")  # PIP1;2 is one gene of Arabidopsis.
_NO_GENE = {"", "-", "--", "---", "."}


def read_platform(archive: Archive, platform: str) -> Table | None:
    if not re.fullmatch(r"GPL[0-9]+", platform):
        return None
    return archive.read(geo_files.platform_files(platform), _platform_table)


def _platform_table(path: Path) -> Table | None:
    """A family file goes on with every sample of the platform, so stop at the table's end."""
    lines = []
    with decoding("file"), open_plain(path) as stream:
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


def without_quotes(path: Path, text: bytes) -> Opened:
    """GEO's tables quote nothing, so a stray quote in a description must not join two rows."""
    return Opened(in_memory(path.name, text.replace(b'"', b"")), "text", None)


def name_by_symbol(matrix: Matrix, table: Table | None) -> None:
    """Name the rows by their gene. A gene's several rows stay, for ``collapse=`` to merge."""
    notes, source = matrix.notes, "the study's own table"
    if table is not None:
        join_annotation(matrix, _about_genes(table))
        notes["annotation"] = notes["annotation"].partition("; gene_key=")[0]
        matrix.var = matrix.var.drop(columns="gene_assignment", errors="ignore")
        date = f" of {table.notes['date']}" if "date" in table.notes else ""
        source = f"{Path(table.notes['file']).name}{date}"
    column, genes = _best_column(matrix.var)
    if column is None:
        notes.warn(
            "naming",
            f"no gene symbols were found for its platform, so its rows keep their own names "
            f"({listing(matrix.var.index, 3)})",
            "Unless the other studies use these too, give a table of their genes in annotation=, "
            "and name its column in gene_key=.",
        )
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
        advice = (
            "The platform has no symbols: map_genes=True finds those of Entrez and Ensembl ids."
        )
        notes.warn("naming", summary, advice)


def _about_genes(table: Table) -> Table:
    """Most of a platform's table is sequences and ontology terms, which would only slow us."""
    wanted = (*_SYMBOLS, *_STABLE_IDS, *_LAST_RESORT, _DESCRIBING)
    columns = {
        heading: table.text(column)
        for column, heading in enumerate(table.header)
        if not column or any(heading in headings for headings in wanted)
    }
    return FrameTable.of(pd.DataFrame(columns), ReaderNotes(file=Path(table.notes["file"]).name))


def _best_column(var: pd.DataFrame) -> tuple[str | None, list[list[str]]]:
    """The column that names the genes, and those of each row."""
    for headings in (*_SYMBOLS, *_STABLE_IDS, *_LAST_RESORT):
        for column in (column for column in var.columns if column in headings):
            genes = [_genes_in(as_text(cell)) for cell in var[column].tolist()]
            single = [listed[0] for listed in genes if len(listed) == 1]
            if 2 * sum(" " in name for name in single) < len(single):
                return column, genes
    return None, []


def _genes_in(cell: str) -> list[str]:
    return [name for name in dict.fromkeys(_SEVERAL.split(cell.strip())) if name not in _NO_GENE]


# NCBI's own counts, for the RNA-seq series whose matrix has samples but no values.

_MARK = "_raw_counts_"


def read_counts(archive: Archive, series: str) -> Table | None:
    """GEO's page of downloads says whether there are any. A mirror may have no such page."""
    offered = archive.stored("download")
    if not _counts_among(offered, series):
        offered = archive.names(geo_files.download_page(series))
    linked = _counts_among(offered, series)
    name = linked or geo_files.HUMAN_COUNTS.format(series=series)
    try:
        return archive.read(geo_files.counts(series, name), _table)
    except WebPageError:
        if linked or not any(other.startswith("GSE") for other in offered):
            raise
        return None  # The true page of downloads came, and has no counts.


def read_genes(archive: Archive, series: str, counts: Table) -> Table | None:
    """The table of the genome that the reads were counted on."""
    ending = f".{_genome(counts)}.annot.tsv.gz"
    names = (name for name in _known_names(archive, series) if name.endswith(ending))
    name = next(names, None)
    return archive.read(geo_files.genes_of_counts(series, name), _table) if name else None


def _known_names(archive: Archive, series: str) -> Iterator[str]:
    yield geo_files.HUMAN_GENES
    yield from archive.stored("download")
    yield from archive.names(geo_files.download_page(series))


def fill(matrix: Matrix, counts: Table) -> Matrix | None:
    """Join by sample accession: NCBI leaves out samples that failed its checks."""
    columns = {sample: column for column, sample in enumerate(counts.header) if column}
    counted = matrix.obs.index.isin(list(columns))
    if not counted.any():
        return None
    notes, obs = matrix.notes, matrix.obs[counted]
    notes["format"], notes["counts"] = "GEO series with NCBI's counts", _genome(counts)
    if not counted.all():
        notes.warn(
            "leftovers",
            f"NCBI has no counts for {(~counted).sum():,} of its {len(counted):,} samples, which "
            f"are left out: {listing(matrix.obs.index[~counted], 20)}",
        )
    values = counts.numbers([columns[sample] for sample in obs.index])
    return Matrix(values, obs, gene_table(counts.text(0), [], notes), notes)


def without_values(archive: Archive, series: str, stated_files: list[str]) -> str:
    """Why the series cannot be used as it is, and what can be done."""
    names = [address.rpartition("/")[2] for address in stated_files if "/sra" not in address]
    with suppress(InputError):  # The series' own list is enough.
        listed = archive.names(geo_files.supplement_folder(series))
        names += [name for name in listed if name.startswith("GS")]
    problem = f"its series matrix has no values, and {archive.name} offers no counts for it."
    if not names:
        return f"{problem} Nor has it supplementary files: its reads must be counted first."
    return (
        f"{problem} Its supplementary files are {listing(dict.fromkeys(names))}. Download the "
        f"one with the values from {geo_files.supplement_folder(series).urls('')[0]} and read it "
        f"with samples={series!r}."
    )


def _counts_among(names: list[str], series: str) -> str | None:
    own = (name for name in names if name.startswith(series + _MARK))
    return next((name for name in own if name.endswith("_NCBI.tsv.gz")), None)


def _genome(counts: Table) -> str:
    return counts.notes["file"].rpartition(_MARK)[2].partition("_NCBI")[0]


def _table(path: Path) -> Table:
    table = read_text(without_quotes(path, unpack(open_file(path)).read()))
    table.check_has_rows()
    return table


# A series or a data set as the readers would deliver it: a matrix for each platform.

_ENDING = "_series_matrix.txt.gz"
_FACT = re.compile(r'"?!(?:series|dataset)_(\w+)"?\s*=?\s*"?(.*?)"?\s*', re.IGNORECASE)
#: These say nothing about a sample's biology, nor about how it was measured.
_PAPERWORK = re.compile(r"contact_.*|supplementary_file.*|data_row_count")
_REPLICATE = re.compile(
    r"(?i)[\W_]*((?<![a-z])(bio(logical)?[\W_]*)?(rep(licate)?|sample|patient|donor)[\W_]*)?\d+\W*$"
)


class NoValuesError(InputError):
    """The series describes its samples, and keeps their values elsewhere."""


class _Entry(NamedTuple):
    matrix: Matrix
    #: What the file says about the whole record, by key.
    metadata: dict[str, list[str]]

    def fact(self, *keys: str) -> str:
        return next((self.metadata[key][0] for key in keys if key in self.metadata), "")


def parts_of(archive: Archive, accession: Accession) -> list[str]:
    """The name of each study: GSE1 or GDS1, or GSE1-GPL1 where a series has several."""
    series = accession.record
    if accession.kind == "GDS":
        return [series]
    if accession.kind != "GSE":
        what = "a platform" if accession.kind == "GPL" else "one sample"
        raise InputError(f"{series} is {what}. Name a series (GSE) or a data set (GDS).")
    pattern = rf"{series}(-GPL[0-9]+)?{_ENDING}"
    listed = archive.names(geo_files.matrix_folder(series), keep=pattern)
    parts = [name.removesuffix(_ENDING) for name in listed if re.fullmatch(pattern, name)]
    if not accession.platform or parts == [series]:
        return parts or [series]
    if parts and accession not in parts:
        raise _other_platform(accession, [part.partition("-")[2] for part in parts])
    return [str(accession)]


def read_samples(archive: Archive, accession: Accession) -> Contents:
    """Enough for a sample sheet."""
    parts = parts_of(archive, accession)
    return _contents(accession, {part: _entry(archive, accession, part).matrix for part in parts})


def read_record(
    archive: Archive, accession: Accession, parts: list[str], by_symbol: bool
) -> Contents:
    series = accession.record
    all_counts = cache(partial(read_counts, archive, series))
    studies: dict[str, Part] = {}
    empty = {}
    for part in parts:
        entry = _entry(archive, accession, part)
        matrix = entry.matrix
        if len(matrix.var):
            if by_symbol:
                name_by_symbol(matrix, read_platform(archive, matrix.notes["platform"]))
            studies[part] = matrix
        elif (table := all_counts()) is not None and (counted := fill(matrix, table)):
            if by_symbol:
                name_by_symbol(counted, read_genes(archive, series, table))
            studies[part] = counted
        else:
            empty[part] = entry
    if empty:
        files = next(iter(empty.values())).metadata.get("supplementary_file", [])
        problem = without_values(archive, series, files)
        if not studies:
            raise NoValuesError(f"Cannot read {accession}: {problem}")
        studies[", ".join(empty)] = Unreadable(f"in {', '.join(empty)}, {problem}")
    return _contents(accession, studies)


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
            f"{part} was not found in {archive.name}, which has no {file.path}. Check the "
            "accession. A record that is still private cannot be fetched."
        )
    matrix = entry.matrix
    own = matrix.obs.get("platform_id", pd.Series()).dropna().astype(str).tolist()
    platform = part.partition("-")[2] or (own[0] if own else entry.fact("platform", "platform_id"))
    if accession.platform not in ("", platform):
        raise _other_platform(accession, [platform])
    matrix.notes.update(file=part, accession=accession.record, platform=platform)
    for topic, keys in (("title", ["title"]), ("updated", ["last_update_date", "update_date"])):
        if text := entry.fact(*keys):
            matrix.notes[topic] = text
    matrix.obs = _tidy(matrix.obs)
    organisms = matrix.obs.get("organism_ch1", pd.Series([entry.fact("sample_organism")]))
    if organism := ", ".join(organisms.dropna().astype(str).unique()):
        matrix.notes["organism"] = organism
    if len(matrix.var) and set(matrix.obs.get("type", ())) == {"genomic"}:
        advice = "Leave it out, unless all the studies are of this kind."
        matrix.notes.warn("molecule", "it measures genomic DNA, and not expression", advice)
    return entry


def _read_entry(path: Path) -> _Entry:
    matrix = next(iter(read_contents(path).parts.values()))
    if not isinstance(matrix, Matrix):
        raise Unreadable("it is neither a series matrix nor a data set. Replace it.")
    metadata: dict[str, list[str]] = {}
    with open_plain(path) as stream:
        for line in stream:
            if match := _FACT.fullmatch(line.decode(errors="replace")):
                if match[1].lower().endswith("table_begin"):
                    break
                metadata.setdefault(match[1].lower(), []).append(match[2])
    return _Entry(matrix, metadata)


def _tidy(obs: pd.DataFrame) -> pd.DataFrame:
    """Many series name their groups only in titles such as "tumour, rep 2"."""
    obs = obs.loc[:, [not _PAPERWORK.fullmatch(column) for column in obs.columns]].copy()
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
        f"{accession.record} has no samples on {accession.platform}, only on {listing(platforms)}. "
        "Name one of these."
    )
