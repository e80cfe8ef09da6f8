"""GEO's text formats: series matrices, and SOFT files of data sets, series and platforms."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..files import OpenedFile, ReaderNotes, Unreadable
from ..frames import gene_table, sample_table, unique
from ..layout import find_separator, find_table, records, split
from ..table import Table, TextTable, as_text
from .matrix import Matrix, join_annotation, read_matrix

#: How GEO submitters state the base of their logarithms in free text. The key "log" means log2.
_BASES = {
    # "-log10" and "log10 p" are excluded, because they describe p-values.
    "log10": r"(?i)(?<! -)(?<!\(-)log[ _(-]?10(?!\d)(?![ (]*p\b)|base[ -]?(10\b|ten\b)",
    "ln": r"(?i:natural[ -]log|\blog[ _]?e\b|base[ -]e\b)|\bln\b",
    "log": r"(?i)log[ _(-]?2(?!\d)|base[ -]?(2\b|two\b)|\b(gc-?)?rma\b",
}
#: The largest plausible value on each log scale. Microarray intensities end near a million, whose
#: log10 is 6 and whose natural log is 14.
_LARGEST = {"log10": 7, "ln": 15}
_SERIES_MATRIX = re.compile(r'(?i)"?!(series|sample)_\w+"?[\t,;]|"?!series_matrix_table_begin')
_SOFT = re.compile(r"(?i)\^(database|dataset|series|platform|sample|annotation)\b")

#: The (key, value) pairs of GEO's lines that start with "!". A key may occur several times.
Metadata = list[tuple[str, str]]


def descriptions(obs: pd.DataFrame) -> list[str]:
    """Return, for each sample, the submitter's description of how its values were processed."""
    columns = [str(key).startswith(("data_processing", "value_definition")) for key in obs.columns]
    if not any(columns):
        return [""] * len(obs)
    return ["; ".join(map(as_text, row)) for row in obs.loc[:, columns].to_numpy(dtype=object)]


def stated_bases(texts: Iterable[str], largest: float) -> list[str]:
    """Return the log scales named in `texts` on which a value of `largest` is plausible."""
    text = "\n".join(set(texts))
    return [
        scale
        for scale, pattern in _BASES.items()
        if largest <= _LARGEST.get(scale, np.inf) and re.search(pattern, text)
    ]


def note_scale(matrix: Matrix, texts: list[str]) -> Matrix:
    """If `texts` say that the values are log10 or ln, note it for ``scale="auto"`` to convert."""
    if matrix.values.size and set(stated_bases(texts, 0)) - {"log"}:
        largest = np.fmax.reduce(np.abs(matrix.values), axis=None)
        bases = stated_bases(texts, largest)
        if len(bases) == 1 and bases != ["log"]:
            matrix.notes.update(stated_scale=bases[0], largest_value=f"{largest:.4g}")
    return matrix


def _note_qpcr(lines: list[str], notes: ReaderNotes) -> None:
    """Note if the series was measured by qPCR alone. Its values may then be cycles, or not."""
    types = [line for line in lines if line.lstrip('"')[:12].lower() == "!series_type"]
    if types and all("RT-PCR" in line for line in types):
        notes["stated_scale"] = "qPCR"


def is_series_matrix(file: OpenedFile) -> bool:
    return any(_SERIES_MATRIX.match(line) for line in file.lines[:10])


def is_soft(file: OpenedFile) -> bool:
    return any(_SOFT.match(line) for line in file.lines[:10])


def read_series_matrix(file: OpenedFile) -> Matrix:
    """Read a series matrix. If its table is empty, the result has samples but no genes."""
    lines, notes = file.lines, file.notes
    notes["format"] = "GEO series matrix"
    marks = [line[:40].lstrip('"').lower() for line in lines]
    begin, end = (_find(marks, f"!series_matrix_table_{word}") for word in ("begin", "end"))
    described = _sample_lines(lines[:begin])
    separator = find_separator([line for line in described if "accession" in line[:40]] or lines)
    rows = [_fields(line, separator) for line in described]
    accessions = next((row[1:] for row in rows if row[0].lower() == "!sample_geo_accession"), [])
    accessions = list(filter(None, accessions))
    if end is None or begin is None or end < begin:
        raise Unreadable("truncated_file.geo_table")
    if short := [row[0] for row in rows if len(row) <= len(accessions) and '"' in described[0]]:
        notes.warn("samples", "geo_lines_end_early", lines=short)
    metadata = [
        [(row[0][1:], row[i]) for row in rows if i < len(row)]
        for i in range(1, len(accessions) + 1)
    ]
    obs = _describe_samples(accessions, metadata, notes)
    table = _table(lines, begin + 1, end, notes, separator) if end > begin + 2 else None
    if table is None or not len(table):
        return _without_genes(obs, notes)
    matrix = _with_samples(read_matrix(table, samples_in_rows=False), obs)
    _note_qpcr(lines[:begin], notes)
    return note_scale(matrix, descriptions(obs))


def _sample_lines(lines: list[str]) -> list[str]:
    """Return the "!Sample_" lines, rejoining any that a line break inside a field has split."""
    pieces: list[list[str]] = [[""]]
    for line in lines:
        if line.lstrip('"').startswith("!"):
            pieces.append([line])
        elif line.strip("\t,; "):
            pieces[-1].append(line)
    return [" ".join(line) for line in pieces if line[0].lstrip('"')[:8].lower() == "!sample_"]


def _fields(line: str, separator: str) -> list[str]:
    """Split a metadata line. GEO quotes every field, but does not escape quotes inside a field."""
    key, _, rest = line.partition('\t"')
    fields = rest.rstrip().removesuffix('"').split('"\t"')
    # In GEO's original file, every field after the first is quoted. A spreadsheet that saves the
    # file again quotes only some fields and doubles inner quotes, so such a line is split as CSV.
    is_as_published = "\t" not in key and rest.rstrip().endswith('"')
    if not is_as_published or any(re.search(r'"\t|\t"', field) for field in fields):
        return split(line, separator)
    doubled = not any('"' in field.replace('""', "") for field in fields)
    return [key.strip('"'), *((f.replace('""', '"') if doubled else f).strip() for f in fields)]


def _find(marks: list[str], mark: str) -> int | None:
    return next((i for i, start in enumerate(marks) if start.startswith(mark)), None)


def _table(
    lines: list[str], start: int, end: int, notes: ReaderNotes, separator: str = "\t"
) -> TextTable:
    return find_table(list(records(lines[start:end], separator, start + 1)), separator, notes)


def _without_genes(obs: pd.DataFrame, notes: ReaderNotes) -> Matrix:
    return Matrix(np.empty((len(obs), 0)), obs, gene_table([], [], notes), notes)


def _with_samples(matrix: Matrix, obs: pd.DataFrame) -> Matrix:
    matrix.obs = obs.reindex(matrix.obs.index)
    return matrix


def _describe_samples(
    samples: list[str], metadata: list[Metadata], notes: ReaderNotes
) -> pd.DataFrame:
    """Build `obs` from each sample's metadata, with one column for each characteristic.

    Characteristics are matched by their key, such as "tissue", because one line of a GEO file can
    hold different characteristics for different samples.
    """
    traits: list[dict[str, str]] = [{} for _ in samples]
    others: list[dict[str, str]] = [{} for _ in samples]
    for sample_traits, sample_others, pairs in zip(traits, others, metadata, strict=True):
        for key, value in pairs:
            key = key[len("sample_") :]
            if not key.startswith("characteristics"):
                _add_field(sample_others, key, value)
                continue
            for name, level in _characteristics(value):
                channel = "" if key.endswith("ch1") or "_" not in key else key[key.rfind("_") :]
                if name:
                    _add_field(sample_traits, name + channel, level)
                else:
                    _add_field(sample_others, key, level)
    spellings = {name.lower(): name for sample in reversed(traits) for name in sample}
    traits = [{spellings[name.lower()]: v for name, v in sample.items()} for sample in traits]
    columns = [
        (name, [sample.get(name, "") for sample in group])
        for group in (traits, others)
        for name in dict.fromkeys(name for sample in group for name in sample)
    ]
    return sample_table(samples, columns, notes)


def _characteristics(value: str) -> list[tuple[str, str]]:
    """Split ``tissue: lung; age: 50`` into (name, value) pairs. A bare value gets the name ""."""
    for mark in (";", ","):
        pieces = [piece for piece in value.split(mark) if piece.strip()]
        if len(pieces) > 1 and all(": " in piece for piece in pieces):
            break
    else:
        pieces = [value]
    pairs = [piece.partition(": " if ": " in piece else ":") for piece in pieces]
    return [(key.strip(), rest.strip()) if colon else ("", key) for key, colon, rest in pairs]


def _add_field(metadata: dict[str, str], key: str, value: str) -> None:
    if value:
        metadata[unique([*metadata, key])[-1] if key in metadata else key] = value


@dataclass
class _Entity:
    """One section of a SOFT file, such as a platform or a sample. It starts at a "^" line."""

    kind: str
    name: str
    metadata: Metadata = field(default_factory=list)
    #: The index of the first line of the section's table, and of the line after its last.
    table: tuple[int, int] | None = None

    def get(self, key: str) -> str:
        return next((value for name, value in self.metadata if name.lower() == key), "")


def _entities(lines: list[str]) -> Iterator[_Entity]:
    entity, begin = _Entity("", ""), None
    for number, line in enumerate(lines):
        if line.startswith("#VALUE") and entity.kind == "sample":
            entity.metadata.append(("sample_value_definition", line.partition("=")[2].strip()))
        if line[:1] not in ("^", "!"):
            continue
        key, _, value = (part.strip() for part in line[1:].partition("="))
        if key.lower().endswith("_table_begin"):
            begin = number + 1
        elif key.lower().endswith("_table_end") and begin is not None:
            entity.table, begin = (begin, number) if number > begin + 1 else None, None
        elif begin is None and line[0] == "^":
            yield entity
            entity = _Entity(key.lower(), value)
        elif begin is None:
            entity.metadata.append((key, value))
    if begin is not None:
        raise Unreadable("truncated_file.geo_table")
    yield entity


def read_soft(file: OpenedFile) -> dict[str, Matrix | Table]:
    """Read a SOFT file of a data set (GDS), a series (GSE) or a platform (GPL).

    A series gives one study for each of its platforms.
    """
    lines, notes = file.lines, file.notes
    entities = list(_entities(lines))
    tables = {
        kind: {e.name: e.table for e in entities if e.kind == kind and e.table}
        for kind in ("dataset", "platform", "annotation")
    }
    for name, span in tables["dataset"].items():
        notes["format"] = "GEO data set (SOFT)"
        matrix = _read_dataset(_table(lines, *span, notes), entities)
        return {name: note_scale(matrix, [entity.get("dataset_value_type") for entity in entities])}
    platforms = {
        name: _table(lines, *span, ReaderNotes(notes, format="GEO platform"))
        for name, span in (tables["platform"] | tables["annotation"]).items()
    }
    by_platform: dict[str, list[_Entity]] = {}
    for entity in entities:
        if entity.kind == "sample":
            by_platform.setdefault(entity.get("sample_platform_id"), []).append(entity)
    if not by_platform and not platforms:
        raise Unreadable("truncated_file.no_geo_table")
    studies: dict[str, Matrix | Table] = {
        name: _read_family(lines, samples, platforms.get(name), ReaderNotes(notes))
        for name, samples in by_platform.items()
    }
    return studies or dict(platforms)


def _read_dataset(table: TextTable, entities: list[_Entity]) -> Matrix:
    samples = [c for c, heading in enumerate(table.header) if re.fullmatch(r"GSM\d+", heading)]
    if not samples:
        raise Unreadable("bad_soft_table.no_samples")
    names = [table.header[column] for column in samples]
    subsets: dict[str, dict[str, str]] = {}
    for subset in (entity for entity in entities if entity.kind == "subset"):
        members = re.findall(r"GSM\d+", subset.get("subset_sample_id"))
        levels = subsets.setdefault(subset.get("subset_type"), {})
        levels |= dict.fromkeys(members, subset.get("subset_description"))
    metadata = [
        (kind, [levels.get(name, "") for name in names]) for kind, levels in subsets.items()
    ]
    others = [c for c in range(1, len(table.header)) if table.header[c] not in names]
    var = gene_table(table.text(0), [(table.header[c], table.text(c)) for c in others], table.notes)
    return Matrix(
        table.numbers(samples), sample_table(names, metadata, table.notes), var, table.notes
    )


def _read_family(
    lines: list[str], samples: list[_Entity], platform: Table | None, notes: ReaderNotes
) -> Matrix:
    notes["format"] = "GEO series (SOFT)"
    _note_qpcr(lines, notes)
    obs = _describe_samples([s.name for s in samples], [s.metadata for s in samples], notes)
    columns = {}
    for name, sample in zip(obs.index, samples, strict=True):
        if sample.table:
            table = _table(lines, *sample.table, ReaderNotes(notes))
            probes = pd.Index(table.text(0))
            if "VALUE" not in table.header or not probes.is_unique:
                raise Unreadable("bad_soft_table.no_values", sample=name)
            columns[name] = pd.Series(table.numbers([table.header.index("VALUE")])[0], probes)
    if not columns:
        return _without_genes(obs, notes)
    values = pd.concat(columns, axis=1, sort=False).reindex(columns=obs.index)
    matrix = Matrix(
        values.to_numpy().T.copy(), obs, gene_table(list(values.index), [], notes), notes
    )
    if platform is not None:
        join_annotation(matrix, platform)
    return note_scale(matrix, descriptions(obs))
