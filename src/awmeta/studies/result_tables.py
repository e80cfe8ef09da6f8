"""Validate studies that come as result tables or p-values, and reduce them to one row per gene."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from .._options import as_list
from .._types import BoolArray, FloatArray, IntArray
from ..errors import InputError, warn
from ..genes.matching import find_genes, rename_ambiguous_dates
from ..genes.probes import Probes, name_probes
from ..io.files import ReaderNotes
from ..io.headings import are_consecutive_row_numbers, are_row_numbers
from ..io.results.validation import fold_change_cut, sign_of_adjustment
from ..io.results.values import INFINITE
from ..messages import Argument, Message
from ..numerics.pvalues import checked_logs
from .alleles import VariantNames, align_variants
from .containers import match_by_position
from .gene_mapping import map_tables
from .pvalue_columns import Column, names_its_studies, read_columns
from .study import StudyMetadata, StudyResult

#: P-values that are sorted and lack gene names cannot be matched between studies by row. Warn of
#: that only above this many distinct p-values: fewer may be sorted by chance, or be a toy example.
_FEWEST_DISTINCT = 20


@dataclass(frozen=True)
class ResultTable:
    """One study's test results, before its genes are matched with those of the other studies."""

    genes: pd.Index
    #: The natural logarithm of each gene's two-sided p-value.
    log_p: FloatArray
    effect: FloatArray | None
    error: FloatArray | None
    unit: str
    metadata: StudyMetadata
    #: The gene symbols and descriptions of the original rows.
    labels: pd.DataFrame | None
    #: For each original row, the position of its gene in `genes`. See `Probes.gene_of`.
    gene_of: IntArray | None
    is_mapped: bool
    #: The names of the original rows, if they were mapped.
    original_names: np.ndarray | None = None
    #: If `genes` are variants: their positions and alleles.
    variants: pd.DataFrame | None = None

    def as_result(self, name: str, gene_positions: IntArray) -> StudyResult:
        return StudyResult(
            name,
            gene_positions,
            effect=self.effect,
            error=self.error,
            log_p={"two-sided": self.log_p},
            directional=self.effect is not None,
            unit=self.unit,
            metadata=self.metadata,
        )


def read_result_tables(
    pvalues: Any,
    effects: Any = None,
    errors: Any = None,
    *,
    log_p: bool = False,
    map_genes: bool = False,
    other_studies: Collection[str] = (),
    n_threads: int = 1,
) -> dict[str, ResultTable]:
    """Read the inputs of `combine`, and warn of rows that were merged or dropped or look invalid.

    `other_studies` names the studies of the same analysis that were given as expression values.
    """
    ids = VariantNames()
    # Effects or errors that are given apart are matched by name, and so need the names first.
    are_apart = effects is not None or errors is not None
    columns = read_columns(pvalues, "pvalues", None if are_apart else ids.numbered)
    if log_p and any(column.is_table for column in columns.values()):
        raise InputError("log_p_with_tables")
    for argument, given in {"effects": effects, "errors": errors}.items():
        if given is not None:
            by_name = names_its_studies(pvalues) and names_its_studies(given)
            columns = _attach(columns, read_columns(given, argument), argument, by_name)
    variants = None
    if are_variants := all(column.variants is not None for column in columns.values()):
        if are_apart:
            columns = {name: ids.numbered(column) for name, column in columns.items()}
        columns, variants = align_variants(columns, ids.all(), n_threads)
        del ids
    elif of_variants := [name for name, column in columns.items() if column.variants is not None]:
        raise InputError("variants_beside_genes", studies=of_variants)
    rows = _row_names(columns)
    logs = _log_pvalues(columns, rows, log_p)
    unnamed = all(column.rows is None for column in columns.values())
    is_frame = isinstance(pvalues, pd.DataFrame)
    if are_variants:
        probes = {name: Probes(rows[name]) for name in columns}
    else:
        if isinstance(pvalues, Mapping) or not (unnamed or is_frame):
            rows = _match_numbered_rows(columns, rows, [*columns, *other_studies])
        probes = _name_genes(rows, share_rows=unnamed or is_frame)
    probes, mapping = map_tables(pvalues, probes, map_genes and not are_variants)

    tables = {}
    for name, column in columns.items():
        values = np.array([logs[name], *_checked_effects(name, column, rows[name])])
        merged_log_p, effect, error = _one_row_per_gene(values, probes[name])
        metadata = _count_rows(column, logs[name], merged_log_p, probes[name])
        metadata["notes"] = column.metadata | mapping[name]
        tables[name] = ResultTable(
            probes[name].genes,
            merged_log_p.copy(),  # A view would keep all of `values` in memory.
            None if column.effects is None else effect,
            None if column.errors is None else error,
            column.unit,
            metadata,
            column.labels,
            probes[name].gene_of,
            is_mapped=bool(mapping[name]),
            original_names=_original_names(column, rows[name]) if mapping[name] else None,
            variants=variants,
        )
        _warn_of_rows(name, probes[name])
        _warn_of_filtering(name, logs[name], column)
        if not column.is_table:  # A table's reader has looked into that.
            _warn_of_adjustment(name, np.exp(logs[name]), values[1])
    _warn_of_sorting(columns)
    has_errors = any(column.errors is not None for column in columns.values())
    if not _has_effects(columns, expected=bool(other_studies)) and has_errors:
        raise InputError("errors_without_effects")
    return tables


def _original_names(column: Column, rows: pd.Index) -> np.ndarray:
    return (
        np.asarray(rows, dtype=object) if column.original_names is None else column.original_names
    )


def _attach(
    columns: dict[str, Column], others: dict[str, Column], argument: str, by_name: bool
) -> dict[str, Column]:
    """Attach effects or errors to the p-values, matching studies `by_name` or else by order."""
    if not by_name and len(others) == len(columns):
        others = dict(zip(columns, others.values(), strict=True))
    if set(others) != set(columns):
        raise InputError(
            "effects_do_not_match.studies",
            argument=Argument(argument),
            named=list(others),
            studies=list(columns),
        )
    by_position = any(column.rows is None for column in [*columns.values(), *others.values()])
    if by_position and not (_share_rows(columns) and _share_rows(others)):
        raise InputError("effects_do_not_match.no_names", argument=Argument(argument))
    attached = {}
    for name, column in columns.items():
        change: dict[str, Any] = {argument: _aligned_values(column, others[name], name, argument)}
        attached[name] = replace(column, **change)
    return attached


def _share_rows(columns: dict[str, Column]) -> bool:
    named = [column.rows for column in columns.values() if column.rows is not None]
    return all(rows.equals(named[0]) for rows in named)


def _aligned_values(column: Column, other: Column, study: str, argument: str) -> FloatArray:
    """Return the values of `other` in the row order of `column`, with NaN for genes it lacks."""
    if column.rows is None or other.rows is None or column.rows.equals(other.rows):
        if len(other.values) != len(column.values):
            raise InputError(
                "effects_do_not_match.length",
                study=study,
                n_pvalues=len(column.values),
                n_values=len(other.values),
                argument=Argument(argument),
            )
        return other.values
    # Refuse to match p-values with effects (or errors) by row number if one table seems to have
    # been filtered and renumbered 0, 1, 2. Original row numbers, such as 3, 7, 12, are safe.
    renumbered = are_consecutive_row_numbers(column.rows) and len(column.rows) != len(other.rows)
    if renumbered or (
        are_consecutive_row_numbers(other.rows) and not are_row_numbers(column.rows, True)
    ):
        raise InputError(
            "effects_do_not_match.row_numbers",
            study=study,
            rows=column.rows,
            other_rows=other.rows,
            argument=Argument(argument),
        )
    wanted, offered = column.rows.astype(str), other.rows.astype(str)
    if offered.has_duplicates:
        raise InputError(
            "effects_do_not_match.repeated",
            study=study,
            genes=offered[offered.duplicated()],
            argument=Argument(argument),
        )
    places = find_genes(wanted, offered)
    if len(places) and (places < 0).all():
        raise InputError(
            "effects_do_not_match.genes",
            study=study,
            rows=wanted,
            other_rows=offered,
            argument=Argument(argument),
        )
    return np.append(other.values, np.nan)[places]


def _row_names(columns: dict[str, Column]) -> dict[str, pd.Index]:
    """Return each study's row names. If no study has any, call the rows "gene1", "gene2", ..."""
    named = {name: column.rows for name, column in columns.items() if column.rows is not None}
    if len(named) == len(columns):
        return named
    lengths = {len(column.values) for column in columns.values()}
    if named or len(lengths) > 1:
        unnamed = [name for name in columns if name not in named]
        raise InputError("pvalues_without_gene_names", studies=unnamed)
    return dict.fromkeys(columns, pd.Index([f"gene{row + 1}" for row in range(lengths.pop())]))


def _match_numbered_rows(
    columns: dict[str, Column], rows: dict[str, pd.Index], all_studies: Collection[str]
) -> dict[str, pd.Index]:
    """Match separately given studies by position if they lack gene names and that is safe."""
    numbered = {
        name: rows[name]
        for name, column in columns.items()
        if column.rows is None or are_row_numbers(column.rows)
    }
    if not numbered or len(all_studies) == 1:
        return rows
    way_out = Message("name_pvalues_by_gene")
    return dict.fromkeys(rows, match_by_position(numbered, all_studies, way_out))


def _log_pvalues(
    columns: dict[str, Column], rows: dict[str, pd.Index], log_p: bool
) -> dict[str, FloatArray]:
    """Validate the p-values and return their natural logarithms.

    All studies are checked in one call, so that p-values of zero draw a single warning.
    """
    names = list(columns)
    starts = np.cumsum([0, *(len(column.values) for column in columns.values())])

    def place(index: int) -> Message:
        position = int(np.searchsorted(starts, index, side="right")) - 1
        study = names[position]
        return Message(
            "gene_in_study", gene=str(rows[study][index - starts[position]]), study=study
        )

    values = np.concatenate([column.values for column in columns.values()])
    return dict(zip(names, np.split(checked_logs(values, log_p, place), starts[1:-1]), strict=True))


def _name_genes(rows: dict[str, pd.Index], share_rows: bool) -> dict[str, Probes]:

    def read(index: pd.Index, owner: str) -> Probes:
        return name_probes(
            rename_ambiguous_dates(index.to_flat_index(), owner), is_annotation=False
        )

    if share_rows:
        return dict.fromkeys(rows, read(next(iter(rows.values())), "row"))
    return {name: read(index, name) for name, index in rows.items()}


def _checked_effects(study: str, column: Column, rows: pd.Index) -> FloatArray:
    """Stack effects and standard errors, with NaN for infinite values and genes without p-value."""
    values = np.full((2, len(rows)), np.nan)
    for row, given in zip(values, (column.effects, column.errors), strict=True):
        if given is not None:
            row[:] = np.where(np.isnan(column.values), np.nan, given)
    if (negative := values[1] < 0).any():
        raise InputError("negative_standard_errors", study=study, genes=rows[negative])
    if (infinite := np.abs(values) >= INFINITE).any():
        values[infinite] = np.nan
        warn("infinite_effects_or_errors", study=study, genes=rows[infinite.any(axis=0)])
    return values


def _one_row_per_gene(values: FloatArray, probes: Probes) -> FloatArray:
    """Merge each gene's rows by Simes' method, which corrects for testing the gene several times.

    The three rows of `values` are ln p, effects and errors. A gene gets the mean effect of its
    rows, since that of the best row is too large. It gets their mean error too, as they share
    samples.
    """
    if probes.gene_of is None:
        return values
    merged = np.full((3, len(probes.genes)), np.nan)
    usable = (probes.gene_of >= 0) & ~np.isnan(values[0])
    values, gene_of = values[:, usable], probes.gene_of[usable]
    order = np.lexsort((values[2], values[1], -np.abs(values[1]), values[0], gene_of))
    values = values[:, order]
    genes, starts, counts = np.unique(gene_of[order], return_index=True, return_counts=True)
    ranks = np.arange(len(order)) - np.repeat(starts, counts) + 1
    row_genes, effects = gene_of[order], values[1]

    def means(of_rows: FloatArray, rows: BoolArray) -> FloatArray:
        sums = np.bincount(row_genes[rows], of_rows[rows], len(probes.genes))
        with np.errstate(invalid="ignore"):
            return sums / np.bincount(row_genes[rows], minlength=len(probes.genes))

    # The p-value supports the direction of the best row. If the other rows would reverse that, only
    # those on its side are averaged.
    best, known = np.repeat(effects[starts], counts), ~np.isnan(effects)
    is_reversed = best * means(effects, known)[row_genes] <= 0
    averaged = known & ~np.isnan(best) & ~(is_reversed & (effects * best < 0))
    merged[1:] = means(effects, averaged), means(values[2], averaged)
    scaled = values[0] + np.log(np.repeat(counts, counts) / ranks)
    merged[0, genes] = np.minimum.reduceat(scaled, starts)
    return merged


def _count_rows(
    column: Column, logs: FloatArray, merged: FloatArray, probes: Probes
) -> StudyMetadata:
    return {
        "n_genes": int((~np.isnan(merged)).sum()),
        "n_rows": len(logs),
        "n_rows_without_pvalue": int(np.isnan(logs).sum()),
        "n_rows_without_gene": probes.n_without_gene + probes.n_several_genes,
        "n_rows_merged": probes.n_merged,
        "n_zero_pvalues": int((np.isin(column.values, (0, -np.inf)) & (logs < 0)).sum()),
    }


def _has_effects(columns: dict[str, Column], expected: bool) -> bool:
    """Return whether effect sizes are given or `expected`. If so, warn of genes that lack one."""
    if not expected and all(column.effects is None for column in columns.values()):
        return False
    counts = []
    for name, column in columns.items():
        no_effect = True if column.effects is None else np.isnan(column.effects)
        if n_lacking := (no_effect & ~np.isnan(column.values)).sum():
            counts.append(Message("pvalues_without_effects.count", n_pvalues=n_lacking, study=name))
    if counts:
        warn("pvalues_without_effects.text", counts=counts)
    return True


def _warn_of_rows(study: str, probes: Probes) -> None:
    if n_dropped := probes.n_without_gene + probes.n_several_genes:
        warn("rows_without_one_gene.in_table", study=study, n_lost=n_dropped)
    if probes.n_merged:
        warn("table_rows_merged", study=study, genes=probes.repeated())


def _warn_of_filtering(study: str, logs: FloatArray, column: Column) -> None:
    """Warn if a table seems to hold only its significant genes.

    The p-values of unchanged genes are spread evenly up to 1, so a full table has large ones.
    """
    n_genes, largest = (~np.isnan(logs)).sum(), np.exp(np.fmax.reduce(logs, initial=-np.inf))
    # Ten rows are enough to suspect a result table: limma's topTable returns ten genes by default.
    few = 10 if column.is_table else 20
    if (n_genes >= few and largest <= 0.1) or (n_genes >= 100 and largest <= 0.5):
        warn("table_of_hits_only.by_pvalue", study=study, n_genes=n_genes, largest=largest)
    elif (
        column.is_table and column.effects is not None and (cut := fold_change_cut(column.effects))
    ):
        warn("table_of_hits_only.by_fold_change", study=study, cutoff=cut)


def _warn_of_adjustment(study: str, pvalues: FloatArray, effects: FloatArray) -> None:
    if key := sign_of_adjustment(pvalues, effects):
        ReaderNotes(file=f"Study {study!r}").issue(Message(key, column=study))


def _warn_of_sorting(columns: dict[str, Column]) -> None:
    """Warn if several studies have sorted p-values and no gene names.

    Matching their rows by position would combine the studies' top hits as if they were one gene.
    """
    ascending = [
        name
        for name, column in columns.items()
        if column.rows is not None
        and not (np.diff(column.values) < 0).any()
        and column.rows.equals(pd.RangeIndex(len(column.rows)))
        and len(np.unique(column.values)) > _FEWEST_DISTINCT
    ]
    if len(ascending) > 1:
        warn("sorted_pvalues_without_genes", studies=ascending)


def flipped(tables: Mapping[str, ResultTable], flip: Any) -> dict[str, ResultTable]:
    """Change the sign of the effects in the tables that `flip` names."""
    names, changed = [str(name) for name in as_list(flip)], dict(tables)
    if unknown := [name for name in names if name not in tables]:
        raise InputError("cannot_flip.unknown", unknown=unknown, tables=list(tables))
    for name in names:
        table = tables[name]
        if table.effect is None or np.isnan(table.effect).all():
            raise InputError("cannot_flip.no_effects", study=name)
        metadata = table.metadata | {"flipped": "yes"}
        changed[name] = replace(table, effect=0.0 - table.effect, metadata=metadata)
    return changed


def warn_of_opposed(metadata: Mapping[str, StudyMetadata]) -> None:
    """Warn if one study's contrast is named "A vs B" and a result table's is "B vs A".

    The names reveal a reversed contrast even where the effects are too weak to show it.
    """
    contrasts = {
        name: str(study.get("contrast") or study["notes"].get("source_contrast", ""))
        for name, study in metadata.items()
    }
    sides = {name: re.split(r"[ _]vs\.?[ _]", text.casefold()) for name, text in contrasts.items()}
    known = [name for name in metadata if len(sides[name]) == 2]
    for first, second in combinations(known, 2):
        # Only expression studies have "contrast" in their metadata. Put the result table second,
        # since the warning advises flipping it.
        if "contrast" in metadata[second]:
            first, second = second, first
        if "contrast" in metadata[second]:
            continue
        is_flipped = [metadata[name].get("flipped") == "yes" for name in (first, second)]
        (group, reference), other = sides[first], sides[second]
        opposed = _is_level(group, other[1]) and _is_level(other[0], reference)
        if opposed and is_flipped[0] == is_flipped[1]:
            warn(
                "opposite_contrasts",
                study=second,
                contrast=contrasts[second],
                other_study=first,
                other_contrast=contrasts[first],
            )
            return


def _is_level(side: str, level: str) -> bool:
    """Return whether one side of a contrast's name is this level.

    DESeq2 puts the factor's name before the first level, as in "condition KO vs WT".
    """
    return side == level or side.endswith((f" {level}", f"_{level}"))
