"""What a file is read as, in words, and the config that `awmeta init` drafts from that."""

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
from ..result import read_result
from ..studies.containers import choose_matrix
from ..studies.detect_scale import detect_scale
from ..studies.guessing import Grouping, likely_groupings, likely_pairs
from ..studies.measuring import warn_of_shared_accessions
from ..studies.options import SCALES
from ..studies.sample_table import PreparationLog
from ..studies.source import Source
from . import running
from .config import CONFIRMED, Config
from .loading import read_files, read_studies_of
from .messages import say

# The config that `awmeta init` drafts: its guesses stand beside what they were made from.

_MOST_OTHER_COLUMNS = 5
_HEAD = """\
# A draft by awmeta init. Each study's groups are a guess from the names in its sample table.
# Check every groupby, reference and group, set {key} = true, and run:
#   awmeta run --config {file}
{key} = false

# Any flag of awmeta run can be set here, with _ for -. Effects are group minus reference.
out = "results"
"""


def draft(config: Config, target: Path) -> tuple[str, list[str]]:
    """The text of the config, and a line on each study's guess."""
    studies, files = read_files(config, read_studies_of)
    warn_of_shared_accessions({name: study.obs_names for name, study in studies.items()})
    guesses = _guesses(studies)
    general, tables = list(_species(studies)), []
    for name, study in studies.items():
        file, notes = config.options | files[name], study.uns.get("awmeta_source", {})
        if as_accession(file["path"]):  # Each platform of a series can then be deleted alone.
            file["path"] = as_accession(notes["file"])
        elif sum(other is files[name] for other in files.values()) > 1:
            # Studies that share a file share its table, so their own settings go by name.
            general += ["", *_about(name, study), *_groups(study, guesses[name], name)]
            if (table := ["", "[[studies]]", *_paths(file, target)]) not in tables:
                tables.append(table)
            continue
        head = ["", *_about(name, study), "[[studies]]", *_paths(file | {"name": name}, target)]
        tables.append([*head, *_groups(study, guesses[name])])
    lines = [*general, *(line for table in tables for line in table)]
    head_text = _HEAD.format(key=CONFIRMED, file=_one_line(shlex.quote(str(target))))
    summary = [f"{name}: {stated_guess(found)}" for name, found in guesses.items()]
    return head_text + "\n".join(lines) + "\n", summary


def stated_guess(found: list[Grouping]) -> str:
    if not found:
        return "no column looks like groups"
    best = found[0]
    if best.reference is None:
        return f"column {best.column!r}, with no clear baseline among {best.levels()}"
    sides = (
        f"{level!r} ({best.sizes[level]:,})" for level in (best.group, best.reference) if level
    )
    n_others = len(best.sizes) - 2
    rest = f", leaving out {counted(n_others, 'other level')}" if n_others else ""
    return f"column {best.column!r}, {' against '.join(sides)}{rest}"


def _guesses(studies: Mapping[str, AnnData]) -> dict[str, list[Grouping]]:
    """A level that other studies have too is likelier to be the one of interest."""
    alone = {name: likely_groupings(study.obs)[:1] for name, study in studies.items()}
    guesses = {}
    for name, study in studies.items():
        others = [best for other, found in alone.items() if other != name for best in found]
        guesses[name] = likely_groupings(study.obs, [one for best in others for one in best.sizes])
    return guesses


def _species(studies: Mapping[str, AnnData]) -> Iterator[str]:
    organisms = {one.uns.get("awmeta_source", {}).get("organism") for one in studies.values()}
    yield ""
    if len(organisms - {None}) > 1:
        yield "# The studies are of different species, so genes are matched by their orthologues."
        yield _setting("map_genes", True)
    else:
        yield "# To match outdated symbols, other kinds of identifier and other species:"
        yield f"# {_setting('map_genes', True)}"


def _about(name: str, study: AnnData) -> Iterator[str]:
    notes = study.uns.get("awmeta_source", {})
    yield _comment(f"{name}: {notes['title']}" if "title" in notes else name)
    facts = [f"{study.n_obs:,} samples", f"{study.var_names.nunique():,} genes"]
    facts += [notes[topic] for topic in ("organism", "platform", "molecule") if topic in notes]
    yield _comment("; ".join(facts))


def _paths(file: Mapping[str, Any], target: Path) -> Iterator[str]:
    """A config's paths start from its own folder."""
    for key in ("name", "path", "samples", "annotation"):
        if value := file.get(key):
            if key != "name" and not as_accession(value):
                path = Path(value).expanduser().absolute()
                home = target.absolute().parent
                is_inside = path.is_relative_to(home) and os.pardir not in path.parts
                value = (path.relative_to(home) if is_inside else path).as_posix()
            yield _setting(key, str(value))


def _groups(study: AnnData, found: list[Grouping], name: str | None = None) -> Iterator[str]:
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
    for other in others[:_MOST_OTHER_COLUMNS]:
        yield _comment(f"  {other.column}: {other.levels()}")


def _setting(key: str, value: Any, study: str | None = None) -> str:
    line = tomli_w.dumps({key if study is None else study: value}).strip()
    return line if study is None else f"{key}.{line}"


def _comment(text: str) -> str:
    return f"# {_one_line(text)}"


def _one_line(text: str) -> str:
    """A title with a line break must not become a setting."""
    return re.sub(r"[\x00-\x1f\x7f\x85\u2028\u2029]+", " ", text)


# What a file is read as, in words.

_MOST_LEVELS = 8
_MOST_SAMPLES = 30
#: The scale of a larger matrix, such as one of single cells, is judged from some of its samples.
_MOST_VALUES = 30_000_000


def describe(path: str, samples: str | None, annotation: str | None) -> list[str]:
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
            for name, part in read_samples(Archive(), accession).parts.items():
                assert isinstance(part, Matrix)
                say(f"{name}: {len(part.obs):,} samples", *_sample_columns(part.obs))
            raise
        with suppress(InputError):
            return _result(path)
        reason = str(error).removeprefix(f"Cannot read {path}: ")
        if samples or annotation or not (lines := _other_than_studies(path, reason)):
            raise
        return lines
    # A sheet of numbered groups reads as a study of one sample.
    one_sample = [study.n_obs for study in studies.values()] == [1]
    reason = "it is one sample's counts, or a sheet for samples=."
    if one_sample and (lines := _other_than_studies(path, reason)):
        return lines
    lines = [line for name, study in studies.items() for line in (*_study(name, study), "")]
    # A table of results may have each sample's values beside them, and serve as either.
    if any(has_pvalues([*map(str, one.var), *one.obs_names]) for one in studies.values()):
        with suppress(InputError):
            return lines + describe_tables(path)
    return lines[:-1]


def describe_tables(path: str, **asked: str) -> list[str]:
    tables = read_de_tables(path, several="first", **asked)
    return [line for name, table in tables.items() for line in _result_table(name, table)]


def _result(path: str) -> list[str]:
    return [f"{path}: a saved result", "", *running.of_result(read_result(path), 0.05)]


def _other_than_studies(path: str, reason: str) -> list[str]:
    """Describe result tables, or else a sheet, with the reason why it is no study."""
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
    if isinstance(part, Matrix):
        return None if len(part.var) else part.obs
    if isinstance(part, Classes):
        return pd.DataFrame(part.columns)
    if not isinstance(part, Table) or not len(part):
        return None
    sheet = pd.DataFrame({k: infer(part.text(k)) for k in range(len(part.header))})
    # A matrix with a flaw is mostly numbers, and its error is the answer.
    is_matrix = sheet.select_dtypes("number").shape[1] > max(2, 0.6 * sheet.shape[1])
    return (
        None if is_matrix and len(sheet) > sheet.shape[1] else sheet.set_axis(part.header, axis=1)
    )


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
    yield from _sample_columns(study.obs)
    if study.obs.columns.empty:
        yield "  No sample columns: give a sample sheet in --samples."
    yield from _columns("Gene columns, for --gene-key", study.var)


def _rows(names: pd.Index) -> str:
    """Rows are counted as genes only where each names a gene of its own."""
    if are_probes(list(map(str, names[:1000]))):
        return f"{len(names):,} probes"
    n_genes = len(name_probes(names, is_annotation=False).genes)
    return f"{n_genes:,} genes" + (f" in {len(names):,} rows" if n_genes < len(names) else "")


def _sample_columns(obs: pd.DataFrame) -> Iterator[str]:
    yield from _columns("Sample columns, for --groupby", obs)
    found = likely_groupings(obs)
    if found:
        yield f"  Could be the groups: {listing(one.column for one in found)}"
        yield f"  A guess: {stated_guess(found)}"
    if "title" in obs:
        yield "  Samples:"
        shown = obs[list(dict.fromkeys(["title", *(one.column for one in found[:1])]))]
        table = shown.astype(object).to_string(max_rows=_MOST_SAMPLES, max_colwidth=50, na_rep="")
        yield from (f"    {line}" for line in table.splitlines())


def _scale(name: str, study: AnnData, layer: str | None) -> str:
    rows, uns = np.arange(study.n_obs), dict(study.uns)
    source = Source(name, choose_matrix(study, layer, name), rows, study.obs, study.var, uns)
    step = 1 + study.n_obs * study.n_vars // _MOST_VALUES
    values = source.read(rows[::step])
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
    yield from (f"  --{key}: {heading}" for key, heading in table.attrs["columns"].items())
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
    if len(table.columns):
        yield f"  {title}:"
    varies = (table.astype(str).nunique() > 1).to_numpy() | (table.shape[1] <= _MOST_LEVELS)
    for name, column in table.loc[:, varies].items():
        gaps = f"; {n:,} missing" if (n := int(column.isna().sum())) else ""
        yield f"    {name}: {_levels(column.dropna())}{gaps}"
    if not varies.all():
        yield f"    With one value throughout: {listing(table.columns[~varies], 5)}"


def _levels(column: pd.Series) -> str:
    counts = column.astype(str).value_counts()
    if len(counts) > _MOST_LEVELS and pd.api.types.is_numeric_dtype(column):
        return f"numbers from {column.min():.6g} to {column.max():.6g}"
    n_shown = _MOST_LEVELS if len(counts) <= 3 * _MOST_LEVELS and counts.max() > 1 else 3
    shown = [
        f"{level if len(level) <= 50 else level[:47] + '...'} ({count:,})"
        for level, count in counts.head(n_shown).items()
    ]
    rest = f" and {len(counts) - len(shown):,} more" if len(counts) > len(shown) else ""
    return ", ".join(shown) + rest or "empty"
