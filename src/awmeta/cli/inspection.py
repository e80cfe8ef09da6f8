"""Describing input files for `awmeta inspect`, and drafting a config for `awmeta init`.

Both commands read the files as an analysis would, and guess which sample column holds the groups.
"""

import os
import re
import shlex
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w
from anndata import AnnData

from .._wording import counted, listing
from ..datasets.accessions import as_accession
from ..datasets.geo_files import Archive
from ..datasets.geo_records import NoValuesError, read_samples
from ..datasets.reading import read_studies
from ..errors import InputError
from ..genes.probes import name_probes
from ..io import read_gmt
from ..io.files import blaming
from ..io.formats.broad import Classes
from ..io.formats.contents import read_contents
from ..io.formats.matrix import Matrix
from ..io.frames import infer
from ..io.results.columns import are_probes, has_pvalues, is_adjusted, is_result_table
from ..io.results.tables import read_de_tables
from ..io.table import Table
from ..messages import Message
from ..result import read_result
from ..studies.containers import choose_matrix
from ..studies.detect_scale import detect_scale
from ..studies.guessing import Grouping, likely_groupings, likely_pairs
from ..studies.measuring import looks_like_cells, warn_of_shared_accessions
from ..studies.options import SCALES
from ..studies.pseudobulk import holds_counts
from ..studies.source import PreparationLog, Source
from . import running
from .config import CONFIRMED, Config
from .flags import Output
from .loading import read_files, read_studies_of
from .messages import say

#: How many levels of a column, and how many rows of a sample table, are printed.
_MAX_LEVELS = 8
_MAX_SAMPLES = 30
#: Longer sample titles and level names are cut to this many characters.
_MAX_WIDTH = 50
#: In a matrix with more values than this, the scale (such as log2) is detected from some samples.
_MAX_VALUES = 30_000_000
#: A table is taken for an expression matrix if more than this share of its columns is numeric.
_MATRIX_NUMERIC_SHARE = 0.6
#: How many other candidates for the grouping column a draft config lists.
_MAX_OTHER_COLUMNS = 5
_DRAFT_HEADER = """\
# A draft by awmeta init. Each study's groups are a guess from the names in its sample table.
# Check every groupby, reference and group, set {key} = true, and run:
#   awmeta run --config {file}
{key} = false

# Any flag of awmeta run can be set here, with _ for -. Effects are group minus reference.
out = "results"

# "auto" suits each study's design. "penalized_t" is the algorithm of Li & Tseng (2011).
test = "auto"
"""


def draft(config: Config, target: Path) -> tuple[str, list[str]]:
    """Return the text of a draft config for `target`, and a summary line for each study.

    Each guessed setting has a comment with the levels or columns that it was chosen from.
    """
    studies, files = read_files(config, read_studies_of)
    warn_of_shared_accessions({name: study.obs_names for name, study in studies.items()})
    guesses = _guesses(studies)
    general, tables = list(_species_lines(studies)), []
    for name, study in studies.items():
        file, notes = config.options | files[name], study.uns.get("awmeta_source", {})
        if as_accession(file["path"]):
            # Each platform of a GEO series gets a [[studies]] block, so the user can drop one.
            file["path"] = as_accession(notes["file"])
        elif sum(other is files[name] for other in files.values()) > 1:
            # Several studies from one file share one [[studies]] block, so per-study settings go at
            # the top of the config, keyed by study name, as in groupby.liver = "genotype".
            general += ["", *_heading(name, study), *_group_lines(study, guesses[name], name)]
            if (table := ["", "[[studies]]", *_path_lines(file, target)]) not in tables:
                tables.append(table)
            continue
        paths = _path_lines(file | {"name": name}, target)
        groups = _group_lines(study, guesses[name])
        tables.append(["", *_heading(name, study), "[[studies]]", *paths, *groups])
    lines = [*general, *(line for table in tables for line in table)]
    header = _DRAFT_HEADER.format(key=CONFIRMED, file=_one_line(shlex.quote(str(target))))
    summary = [f"{name}: {_describe_guess(groupings)}" for name, groupings in guesses.items()]
    return header + "\n".join(lines) + "\n", summary


def _describe_guess(groupings: list[Grouping]) -> str:
    if not groupings:
        return "no column looks like groups"
    best = groupings[0]
    if best.reference is None:
        return f"column {best.column!r}, with no clear baseline among {best.levels()}"
    sides = (
        f"{level!r} ({best.sizes[level]:,})" for level in (best.group, best.reference) if level
    )
    n_others = len(best.sizes) - 2
    rest = f", leaving out {counted(n_others, 'other level')}" if n_others else ""
    return f"column {best.column!r}, {' against '.join(sides)}{rest}"


def _guesses(studies: Mapping[str, AnnData]) -> dict[str, list[Grouping]]:
    """Rank each study's candidate grouping columns, preferring levels that other studies share."""
    alone = {name: likely_groupings(study.obs)[:1] for name, study in studies.items()}
    guesses = {}
    for name, study in studies.items():
        others = [best for other, found in alone.items() if other != name for best in found]
        other_levels = [level for best in others for level in best.sizes]
        guesses[name] = likely_groupings(study.obs, other_levels)
    return guesses


def _species_lines(studies: Mapping[str, AnnData]) -> Iterator[str]:
    organisms = {study.uns.get("awmeta_source", {}).get("organism") for study in studies.values()}
    yield ""
    if len(organisms - {None}) > 1:
        yield "# The studies are of different species, so genes are matched by their orthologues."
        yield _setting("map_genes", True)
    else:
        yield "# To match outdated symbols, other kinds of identifier and other species:"
        yield f"# {_setting('map_genes', True)}"


def _heading(name: str, study: AnnData) -> Iterator[str]:
    notes = study.uns.get("awmeta_source", {})
    yield _comment(f"{name}: {notes['title']}" if "title" in notes else name)
    details = [f"{study.n_obs:,} samples", f"{study.var_names.nunique():,} genes"]
    details += [notes[topic] for topic in ("organism", "platform", "molecule") if topic in notes]
    yield _comment("; ".join(details))


def _path_lines(file: Mapping[str, Any], target: Path) -> Iterator[str]:
    """Yield a study's name and paths. Paths inside the config's folder are made relative to it."""
    for key in ("name", "path", "samples", "annotation"):
        if value := file.get(key):
            if key != "name" and not as_accession(value):
                path = Path(value).expanduser().absolute()
                home = target.absolute().parent
                is_inside = path.is_relative_to(home) and os.pardir not in path.parts
                value = (path.relative_to(home) if is_inside else path).as_posix()
            yield _setting(key, str(value))


def _group_lines(study: AnnData, found: list[Grouping], name: str | None = None) -> Iterator[str]:
    """Yield the config lines for the likeliest grouping column, with the others as comments."""
    if not found:
        columns = ", ".join(map(str, study.obs.columns)) or "none"
        yield _comment(f"No column looks like groups. Its columns: {columns}")
        yield '# Name one, or add a sample sheet as samples = "sheet.csv".'
        yield f"# {_setting('groupby', '', name)}"
        return
    best, *others = found
    yield _setting("groupby", best.column, name)
    yield _comment(f"Its levels: {best.levels()}")
    if best.reference is None:
        yield "# No level sounds like the baseline. Fill these in, and take the # away:"
    for key, level in (("reference", best.reference), ("group", best.group)):
        yield ("# " if level is None else "") + _setting(key, level or "", name)
    if subjects := likely_pairs(study.obs, best):
        yield "# The same subjects seem to be in both groups. If so, take the # away:"
        yield f"# {_setting('pair_by', subjects, name)}"
    if others:
        yield "# Other columns that could be the groups, or covariates:"
    for other in others[:_MAX_OTHER_COLUMNS]:
        # Their levels stay in the sample sheet, since they may identify patients.
        yield _comment(f"  {other.column}: {counted(len(other.sizes), 'level')}")


def _setting(key: str, value: Any, study: str | None = None) -> str:
    line = tomli_w.dumps({key if study is None else study: value}).strip()
    return line if study is None else f"{key}.{line}"


def _comment(text: str) -> str:
    return f"# {_one_line(text)}"


def _one_line(text: str) -> str:
    """Replace line breaks by spaces, so that a long title cannot run out of its TOML comment."""
    return re.sub(r"[\x00-\x1f\x7f\x85\u2028\u2029]+", " ", text)


def describe(path: str, samples: str | None, annotation: str | None) -> list[str]:
    """Return lines that describe a file: studies, result tables, gene sets, a result or a sheet."""
    if re.search(r"(?i)\.gmt(\.\w+)?$", path):
        return list(_gene_sets(path, read_gmt(path)))
    if (Path(path) / "result.h5ad").is_file():
        return _result(path)
    try:
        studies = read_studies(path, samples=samples, annotation=annotation)
    except InputError as error:
        if accession := as_accession(path):
            if not isinstance(error, NoValuesError):
                raise
            # The series has no expression values. List its samples, then raise the error.
            for name, part in read_samples(Archive(), accession).parts.items():
                assert isinstance(part, Matrix)
                say(f"{name}: {len(part.obs):,} samples", *_sample_columns(part.obs))
            raise
        with suppress(InputError):
            return _result(path)
        reason = error.message.fields.get("cause", error.message)
        if samples or annotation or not (lines := _other_than_studies(path, reason)):
            raise
        return lines
    # A sample sheet with one numeric column, such as 0 and 1 for the groups, looks like a matrix of
    # one sample. So a study of one sample is described as a sheet if possible.
    one_sample = [study.n_obs for study in studies.values()] == [1]
    reason = Message("one_sample_or_sheet")
    if one_sample and (lines := _other_than_studies(path, reason)):
        return lines
    lines = [line for name, study in studies.items() for line in (*_study(name, study), "")]
    # A file with both p-values and each sample's values can be used as a table or as a study.
    if any(has_pvalues([*map(str, study.var), *study.obs_names]) for study in studies.values()):
        with suppress(InputError):
            return lines + describe_tables(path)
    return lines[:-1]


def describe_tables(path: str, **asked: str) -> list[str]:
    tables = read_de_tables(path, several="first", **asked)
    return [line for name, table in tables.items() for line in _result_table(name, table)]


def _result(path: str) -> list[str]:
    return [f"{path}: a saved result", "", *running.result_summary(read_result(path), Output.fdr)]


def _other_than_studies(path: str, reason: Message) -> list[str]:
    """Describe a file of result tables or sample sheets. Return no lines if it is neither.

    `reason` says why the file is not a study, and is printed below a sample sheet.
    """
    with blaming(path):
        parts = read_contents(path).parts
    tables = [part for part in parts.values() if isinstance(part, Table)]
    if any(is_result_table(table) or any(map(is_adjusted, table.header)) for table in tables):
        return describe_tables(path)
    lines = []
    for name, part in parts.items():
        if (sheet := _as_sheet(part)) is not None:
            lines += [
                f"{name or path}: a table of {len(sheet):,} rows",
                *_columns("Columns", sheet),
            ]
    return [*lines, f"This is not a study: {reason}"] if lines else []


def _as_sheet(part: Any) -> pd.DataFrame | None:
    """Return a table read from a file as a sample sheet, or None if it does not look like one."""
    if isinstance(part, Matrix):
        return None if len(part.var) else part.obs
    if isinstance(part, Classes):
        return pd.DataFrame(part.columns)
    if not isinstance(part, Table) or not len(part):
        return None
    sheet = pd.DataFrame({k: infer(part.text(k)) for k in range(len(part.header))})
    # A tall, mostly numeric table is no sample sheet, but probably a faulty expression matrix.
    n_rows, n_columns = sheet.shape
    n_numeric = sheet.select_dtypes("number").shape[1]
    if n_numeric > max(2, _MATRIX_NUMERIC_SHARE * n_columns) and n_rows > n_columns:
        return None
    return sheet.set_axis(part.header, axis=1)


def _study(name: str, study: AnnData) -> Iterator[str]:
    yield f"{name}: a study of {_rows(study.var_names)} x {study.n_obs:,} samples"
    yield from _notes(study.uns.get("awmeta_source", {}))
    yield f"  Gene names: {listing(study.var_names, 4)}"
    if n_repeats := int(study.var_names.duplicated().sum()):
        yield f"  Rows that repeat a gene: {n_repeats:,}"
    yield f"  Sample names: {listing(study.obs_names, 4)}"
    if study.X is not None:
        yield f"  Scale: {_scale(name, study, None)}"
    for layer in filter(None, study.layers):
        yield f"  Scale of --layer {layer}: {_scale(name, study, layer)}"
    if study.raw is not None and holds_counts(study.raw.X):
        yield "  Counts: in .raw, which is --layer raw"
    if study.X is not None and looks_like_cells(_source(name, study, None)):
        yield "  The samples look like single cells. --sample-key sums the counts of each donor."
    yield from _sample_columns(study.obs)
    if study.obs.columns.empty:
        yield "  No sample columns: give a sample sheet in --samples."
    yield from _columns("Gene columns, for --gene-key", study.var)


def _rows(names: pd.Index) -> str:
    """Count a study's rows as probes or as genes. Several rows may belong to one gene."""
    if are_probes(list(map(str, names[:1000]))):
        return f"{len(names):,} probes"
    n_genes = len(name_probes(names, is_annotation=False).genes)
    return f"{n_genes:,} genes" + (f" in {len(names):,} rows" if n_genes < len(names) else "")


def _sample_columns(obs: pd.DataFrame) -> Iterator[str]:
    yield from _columns("Sample columns, for --groupby", obs)
    found = likely_groupings(obs)
    if found:
        yield f"  Could be the groups: {listing(grouping.column for grouping in found)}"
        yield f"  A guess: {_describe_guess(found)}"
    if "title" in obs:
        yield "  Samples:"
        columns = dict.fromkeys(["title", *(grouping.column for grouping in found[:1])])
        shown = obs[list(columns)].astype(object)
        table = shown.to_string(max_rows=_MAX_SAMPLES, max_colwidth=_MAX_WIDTH, na_rep="")
        yield from (f"    {line}" for line in table.splitlines())


def _source(name: str, study: AnnData, layer: str | None) -> Source:
    matrix, var = choose_matrix(study, layer, name)
    return Source(name, matrix, np.arange(study.n_obs), study.obs, var, dict(study.uns))


def _scale(name: str, study: AnnData, layer: str | None) -> str:
    """Describe the detected scale of the values, how they would be transformed, and their range."""
    source = _source(name, study, layer)
    step = 1 + study.n_obs * study.n_vars // _MAX_VALUES
    values = source.read(np.arange(0, study.n_obs, step))
    values[np.isinf(values)] = np.nan
    if (missing := float(np.isnan(values).mean())) == 1:
        return "unknown, as all values are missing"
    low, high, notes = float(np.nanmin(values)), float(np.nanmax(values)), PreparationLog(source)
    found = detect_scale(values, low, high, notes)
    scale = f"{found}, to be {SCALES[found].treatment}"
    gaps = f", {100 * missing:.2g}% missing" if missing else ""
    return f"{scale} ({low:,.6g} to {high:,.7g}{gaps}{' in some samples' if step > 1 else ''})"


def _result_table(name: str, table: pd.DataFrame) -> Iterator[str]:
    yield f"{name}: a result table of {len(table):,} rows, for awmeta combine"
    notes = {"tool": "not recognized, so it is read by its headings"} | table.attrs["source"]
    yield from _notes(notes)
    yield f"  Gene names: {listing(table.index, 4)}"
    for role, heading in table.attrs["columns"].items():
        # No flag chooses the column of alleles.
        yield f"  {'Effect allele' if role == 'effect_allele' else f'--{role}'}: {heading}"
    pvalues = table["pvalue"]
    yield f"  P-values: {pvalues.count():,}, of which {(pvalues <= 0.05).sum():,} are up to 0.05"


def _gene_sets(path: str, sets: Mapping[str, list[str]]) -> Iterator[str]:
    genes = dict.fromkeys(gene for members in sets.values() for gene in members)
    yield f"{path}: {len(sets):,} gene sets, for awmeta enrich"
    yield f"  Sets: {listing(sets, 3)}"
    yield f"  Genes: {listing(genes, 4)}"


def _notes(notes: Mapping[str, Any]) -> Iterator[str]:
    for topic, text in notes.items():
        if topic != "file":
            yield f"  {topic.replace('_', ' ').capitalize()}: {text}"


def _columns(title: str, table: pd.DataFrame) -> Iterator[str]:
    """Yield a summary line per column. A wide table's constant columns are listed on one line."""
    if len(table.columns):
        yield f"  {title}:"
    varies = (table.astype(str).nunique() > 1).to_numpy() | (table.shape[1] <= _MAX_LEVELS)
    for name, column in table.loc[:, varies].items():
        gaps = f"; {n:,} missing" if (n := int(column.isna().sum())) else ""
        yield f"    {name}: {_levels(column.dropna())}{gaps}"
    if not varies.all():
        yield f"    With one value throughout: {listing(table.columns[~varies], 5)}"


def _levels(column: pd.Series) -> str:
    """Summarize a column by its commonest levels and their counts, or by its numeric range."""
    counts = column.astype(str).value_counts()
    if len(counts) > _MAX_LEVELS and pd.api.types.is_numeric_dtype(column):
        return f"numbers from {column.min():.6g} to {column.max():.6g}"
    # Three examples are enough for a column of identifiers or free text.
    n_shown = _MAX_LEVELS if len(counts) <= 3 * _MAX_LEVELS and counts.max() > 1 else 3
    shown = [
        f"{level if len(level) <= _MAX_WIDTH else level[: _MAX_WIDTH - 3] + '...'} ({count:,})"
        for level, count in counts.head(n_shown).items()
    ]
    rest = f" and {len(counts) - len(shown):,} more" if len(counts) > len(shown) else ""
    return ", ".join(shown) + rest or "empty"
