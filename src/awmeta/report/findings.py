"""The sentences that summarize a result in the report, and the text of its table of studies.

Everything here is plain text, which the page escapes.
"""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from .._wording import counted, joined, none_significant, percent
from ..checks import CHECKS
from ..pl._style import decimal, group_sizes, has_pooled
from ..result import MetaResult
from ..result.data import full_table, representatives, shown_names
from ..result.display import (
    count_replicating,
    how_to_get_symbols,
    letter_words,
    what_was_tested,
    why_untested,
)
from ..result.record import ACCEPTED, NOTED, Record
from .page_data import most_listed
from .support import SupportingAnalyses

#: The first screen has room for this many findings. More are grouped by their kind.
_MOST_ACTIONS = 4
_NOT_MENDED = {NOTED: "This was left as it is", ACCEPTED: "This was looked at, and accepted"}


def headline(result: MetaResult, fdr: float) -> str:
    """Return the report's title, which says how many genes are significant."""
    n_hits, n_tested = len(result.significant(fdr)), result.table["qvalue"].count()
    row = Record.of(result.params).row
    if not n_hits:
        return none_significant(fdr, row)
    verb = "is" if n_hits == 1 else "are"
    text = f"{n_hits:,} of {counted(n_tested, row)} {verb} significant at {percent(fdr)} FDR"
    if (n_replicating := count_replicating(result, fdr)) is None:
        return text
    return f"{text}, and {counted(n_replicating, 'replicates', 'replicate')}"


def findings(result: MetaResult, fdr: float, support: SupportingAnalyses) -> list[str]:
    """Return the report's opening summary: the top genes, effect sizes and studies' agreement."""
    table, hits = result.table, result.significant(fdr)
    sentences, names = [_question(result)], shown_names(result)
    record = Record.of(result.params)
    if len(hits):
        first = representatives(result, fdr).index[:5] if record.sets else hits.index[:8]
        best = "The strongest is" if len(first) == 1 else "The strongest are"
        sentences.append(f"{_directions(hits, record.row)} {best} {joined(names[first])}.")
        sentences += [_size(result, hits), _replication(support, hits, record.row)]
    elif table["qvalue"].count():
        closest = result.significant(1).head(3)
        sentences.append(
            f"Of {counted(table['qvalue'].count(), record.row)} tested, "
            f"{joined(names[closest.index])} came closest, and the smallest q-value is "
            f"{closest['qvalue'].min():.3g}. That does not show that nothing changed: the studies "
            "may be too small to tell."
        )
    if record.in_most:
        sentences += [f"{sentence}." for sentence in what_was_tested(record)]
    return [sentence for sentence in (*sentences, _agreement(support)) if sentence]


def actions(result: MetaResult) -> list[tuple[str, str]]:
    """Say what the checks found and what was done, for each finding or, if many, for each kind."""
    found = Record.of(result.params).findings or []
    groups: dict[Any, list[dict[str, Any]]] = {}
    for number, finding in enumerate(found):
        key = number if len(found) <= _MOST_ACTIONS else finding["kind"]
        groups.setdefault(key, []).append(finding)

    def described(findings: list[dict[str, Any]]) -> tuple[str, str]:
        studies = list(dict.fromkeys(finding["study"] for finding in findings))
        where = joined(studies) if len(studies) < 4 else f"{len(studies)} studies"
        done = {_NOT_MENDED.get(f["action"]) or f"We {f['action']}" for f in findings}
        n_mended = sum(finding["action"] not in _NOT_MENDED for finding in findings)
        summary = f"We mended {n_mended:,} of these {len(findings):,} findings"
        title = CHECKS[findings[0]["kind"]].title
        return f"{title}, in {where}", done.pop() if len(done) == 1 else summary

    return [described(findings) for findings in groups.values()]


def why_unknown(result: MetaResult) -> str:
    """Say why the search may not know a gene that the reader expects."""
    n_listed, row = most_listed(result), Record.of(result.params).row
    sentences = [how_to_get_symbols(result)]
    if n_listed < len(result.table):
        sentences.append(
            f"This page lists the best {n_listed:,} of {counted(len(result.table), row)}, "
            "and the saved result has all"
        )
    return " ".join(f"{sentence}." for sentence in sentences if sentence)


def small_print(result: MetaResult, fdr: float) -> str:
    """Return the note above the gene table, on what the FDR means and on untested genes."""
    record = Record.of(result.params)
    row = record.row
    text = (
        f"A false discovery rate (FDR) of {percent(fdr)} means that, on average, about that share "
        "of such a list are false finds."
    )
    if not record.tested_letters:
        text += f" It does not vouch for a {row}'s pattern or direction."
    if n_untested := int(result.table["qvalue"].isna().sum()):
        were = counted(n_untested, f"{row} was", f"{row}s were")
        come = "comes" if n_untested == 1 else "come"
        text += f" {were} {why_untested(record)} to be tested, and so {come} last."
    return text


def _size(result: MetaResult, hits: pd.DataFrame) -> str:
    """Return a sentence on the size of the significant genes' pooled effects, if they have any."""
    if not has_pooled(result):
        return ""
    pooled = full_table(result).loc[hits.index].dropna(subset="pooled_effect")
    if pooled.empty:
        return ""
    record = Record.of(result.params)
    n_clear = ((pooled["pooled_low"] > 0) | (pooled["pooled_high"] < 0)).sum()
    return (
        f"Pooled over all studies, the median size of the effect ({record.pooled_title}) in a "
        f"significant {record.row} is {pooled['pooled_effect'].abs().median():.2f}. For "
        f"{n_clear:,} of {len(pooled):,}, the 95% interval excludes zero."
    )


def _replication(support: SupportingAnalyses, hits: pd.DataFrame, row: str) -> str:
    if (replicated := support.replicated) is None:
        return ""
    what = "in at least two studies"
    if support.signed:
        what = f"in the same direction {what}"
    if not (n_found := replicated.sum()):
        return (
            f"No {row} is shown to replicate, that is to change {what}, at {percent(support.fdr)} "
            "FDR. Each may rest on one study."
        )
    n_others = n_found - replicated[hits.index].sum()
    others = f" ({n_others:,} of them not among the significant)" if n_others else ""
    found = counted(n_found, f"{row} replicates: it changes", f"{row}s replicate: they change")
    return f"By a separate test at {percent(support.fdr)} FDR, {found} {what}{others}."


def _agreement(support: SupportingAnalyses) -> str:
    if support.agreement is None:
        return ""
    ends = support.agreement.min(axis=None), support.agreement.max(axis=None)
    span = " to ".join(dict.fromkeys(map(decimal, ends)))
    return f"From one study to another, the statistics correlate {span}, where 0 is no agreement."


def _question(result: MetaResult) -> str:
    names = list(result.studies.index)
    where = joined(names) if len(names) <= 6 else f"{len(names):,} studies"
    contrasts = set(result.studies.get("contrast", []))
    kind = Record.of(result.params).design_kind
    if kind == "survival":
        return (
            f"Expression was tested against survival, in {where}. Up means that higher expression "
            "goes with earlier events."
        )
    if kind == "trait":
        trait = contrasts.pop() if len(contrasts) == 1 else "each study's trait"
        return (
            f"Expression was tested against {trait}, in {where}. Up means that they rise together."
        )
    if len(contrasts) == 1:
        return f"The comparison is {contrasts.pop()}, in {where}."
    return f"The evidence comes from {where}."


def _directions(hits: pd.DataFrame, row: str) -> str:
    counts = hits["direction"].value_counts()
    if not counts.sum():
        return f"The studies' evidence has no direction, so {row}s are not called up or down."
    parts = {
        "up": "up",
        "down": "down",
        "mixed": "up in some studies and down in others",
    }
    clauses = [
        f"{counted(counts[name], 'is', 'are')} {words}"
        for name, words in parts.items()
        if counts.get(name, 0)
    ]
    return f"By direction, {joined(clauses)}."


def selection(result: MetaResult, fdr: float) -> str:
    """Return a paragraph on how many studies have a letter in the significant genes' patterns."""
    record, hits = Record.of(result.params), result.significant(fdr)
    row, tested = record.row, result.weights[result.table["qvalue"].notna()]
    if not (
        record.tested_letters or record.method.adaptive_weights or (tested == 0).any(axis=None)
    ):
        return (
            f"Every study that measured a {row} counts as selected here, so a pattern does not "
            "show which studies are convincing."
        )
    letters = pd.DataFrame(map(list, hits["pattern"]), columns=result.studies.index)
    weights = letters.isin(list("UDX"))
    n_studies, n_selected = weights.shape[1], weights.sum(axis=1)
    alone = weights[n_selected == 1].sum().astype(int)
    has_leader = (alone == alone.max()).sum() == 1
    leader = f" ({alone.max():,} of them on {alone.idxmax()})" if has_leader else ""
    counts = {
        "both studies" if n_studies == 2 else f"all {n_studies} studies": n_selected == n_studies,
        "several": n_selected.between(2, n_studies - 1),
        f"one alone{leader}": n_selected == 1,
    }
    clauses = [
        f"{counted(genes.sum(), 'rests', 'rest')} on {where}"
        for where, genes in counts.items()
        if genes.any()
    ]
    what = f"For each {row}, the method selects the studies that carry its evidence."
    if record.tested_letters:
        what = f"A letter marks each study in which a {row} is shown to change."
    return (
        f"{what} Of the significant {row}s, {joined(clauses)}. A study without a letter may still "
        "hold a change too small for it to show."
    )


def pattern_words(pattern: str, studies: Sequence[str], record: Record) -> str:
    """Spell out a pattern: "UD" becomes "up in liver; down in heart"."""
    parts, words = [], letter_words(record)
    phrases = {symbol: f"{words[symbol]} in" for symbol in "UDX?"}
    for symbol, phrase in phrases.items():
        names = [name for name, letter in zip(studies, pattern, strict=True) if letter == symbol]
        if len(names) == len(studies):
            parts.append(f"{phrase} all studies")
        elif names:
            parts.append(f"{phrase} {joined(names) if len(names) < 5 else f'{len(names)} studies'}")
    return "; ".join(parts)


# The report shows the main columns of `MetaResult.studies` as a table, and lists the other columns
# below it as each study's details.

#: The columns of the report's table of studies, with their headings.
_COLUMNS = {
    "accession": "Accession",
    "platform": "Platform",
    "contrast": "Comparison",
    "reference": "Reference",
    "n_samples_given": "Samples given",
    "left_out": "Left out or merged",
    "samples_used": "Samples",
    "median_cells_group": "Cells per sample, group",
    "median_cells_reference": "Cells per sample, reference",
    "median_cells": "Cells per sample",
    "n_events": "Events",
    "characteristics": "Characteristics",
    "scale": "Values read as",
    "n_genes": "Genes",
    "flipped": "Flipped",
}
#: The report omits these columns of `MetaResult.studies` from each study's list of details, because
#: its table of studies already shows them under "Comparison" and "Samples".
_IMPLIED = {
    *("group", "n_reference", "n_group", "n_samples", "class_sizes"),
    *("interaction_levels", "interaction_sizes"),
}
#: These columns of `MetaResult.studies` hold local file paths, so the Excel workbook omits them.
_WITH_PATHS = ["file", "samples", "annotation"]
#: Readable labels for the other columns of `MetaResult.studies`. A column without one is shown
#: under its own name.
_LABELS = {
    "test": "Tested with",
    "unit": "Unit of the effects",
    "source_tool": "Table written by",
    "n_samples_dropped": "Samples left out",
    "updated": "Last updated in GEO",
    "counts": "Counted by NCBI on",
    "gene_source": "Genes named by",
    "n_unlabelled": "Samples without a label",
    "n_unpaired": "Samples without a partner",
    "pair_correlation": "Correlation of a subject's samples",
    "n_factors": "Hidden factors adjusted for",
    "downweighted": "Samples given less weight",
    "adjustments": "Adjustments before its test",
    "residual_df": "Residual degrees of freedom",
    "n_shared_subjects": "Subjects also in another study",
    "n_rows": "Rows given",
    "n_without_gene": "Rows without a gene",
    "n_several_genes": "Rows with several genes",
    "n_merged": "Repeated rows merged",
    "n_rows_merged": "Repeated rows merged",
    "n_rows_without_gene": "Rows without one gene",
    "n_rows_without_pvalue": "Rows without a p-value",
    "n_alleles_swapped": "Variants whose alleles were swapped",
    "n_not_aligned": "Variants left out, as their alleles did not fit",
    "n_repeated_or_unnamed": "Rows left out, as they repeat a variant or name none",
    "n_zero_pvalues": "P-values of zero",
    "n_infinite": "Infinite values read as missing",
    "n_negative": "Negative values raised to zero or left out",
    "n_replicates_merged": "Replicates merged into another sample",
    "n_filtered": "Genes with too few counts",
    "n_constant": "Constant genes",
    "n_too_few_values": "Genes with too few values",
    "n_genes_unmeasured": "Genes not measured",
}


def overview(studies: pd.DataFrame) -> pd.DataFrame:
    """Return the main columns of `MetaResult.studies` as text, under readable headings."""
    if "n_samples" in studies:
        studies = studies.assign(samples_used=group_sizes(studies))
    if "scale" in studies:  # Only a result table among matrices has no scale.
        studies = studies.assign(scale=studies["scale"].replace("", "result table"))
    table = studies.filter(_COLUMNS).rename(columns=_COLUMNS).map(_text)
    return table.loc[:, (table != "").any()]


def decisions(studies: pd.DataFrame, *, without_paths: bool = False) -> dict[str, dict[str, str]]:
    """Return each study's non-empty, non-zero details, such as ``{"Samples left out": "2"}``."""
    others = studies.drop(columns=[*_COLUMNS, *_IMPLIED], errors="ignore").map(_text)
    if without_paths:
        others = others.drop(columns=_WITH_PATHS, errors="ignore")
    return {
        str(name): {
            _label(str(key)): text for key, text in metadata.items() if text not in ("", "0")
        }
        for name, metadata in others.iterrows()
    }


def _label(key: str) -> str:
    return _LABELS.get(key, key.removeprefix("n_").replace("_", " ").capitalize())


def _text(value: Any) -> str:
    if pd.isna(value):
        return ""
    if pd.api.types.is_number(value) and not pd.api.types.is_bool(value):
        return f"{value:,.0f}" if float(value).is_integer() else f"{value:.3g}"
    return str(value)
