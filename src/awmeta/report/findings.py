"""The findings in plain words. All is plain text, which the page escapes."""

from collections.abc import Sequence

import pandas as pd

from ..pl._wording import counted, joined, none_significant, percent
from ..result import MetaResult


def headline(result: MetaResult, fdr: float) -> str:
    n_hits, n_tested = len(result.significant(fdr)), result.table["qvalue"].count()
    if not n_hits:
        return none_significant(fdr)
    verb = "is" if n_hits == 1 else "are"
    return f"{n_hits:,} of {counted(n_tested, 'gene')} {verb} significant at {percent(fdr)} FDR"


def findings(result: MetaResult, fdr: float) -> list[str]:
    table, hits = result.table, result.significant(fdr)
    sentences = [_question(result)]
    if len(hits):
        sentences += [_support(result, hits), _directions(hits)]
        best = "The strongest is" if len(hits) == 1 else "The strongest are"
        sentences.append(f"{best} {joined(hits.index[:8])}.")
        sentences.append(
            f"A false discovery rate (FDR) of {percent(fdr)} means that, on average, no more than "
            "that share of such a list has changed in no study. It does not vouch for a gene's "
            "pattern or direction."
        )
    elif table["qvalue"].count():
        closest = result.significant(1).head(3)
        sentences.append(
            f"Of {counted(table['qvalue'].count(), 'gene')} tested, {joined(closest.index)} came "
            f"closest, and the smallest q-value is {closest['qvalue'].min():.3g}. That does not "
            "show that nothing changed: the studies may be too small to tell."
        )
    if n_untested := int(table["qvalue"].isna().sum()):
        sentences.append(
            f"{counted(n_untested, 'gene was', 'genes were')} measured in too few studies to be "
            "tested. They are at the end of the gene table."
        )
    return [sentence for sentence in sentences if sentence]


def _question(result: MetaResult) -> str:
    names = list(result.studies.index)
    where = joined(names) if len(names) <= 6 else f"{len(names)} studies"
    contrasts = set(result.studies.get("contrast", pd.Series()).dropna())
    if len(contrasts) == 1:
        return f"The comparison is {contrasts.pop()}, in {where}."
    return f"The evidence comes from {where}."


def _directions(hits: pd.DataFrame) -> str:
    counts = hits["direction"].value_counts()
    if not counts.sum():
        return "The studies' evidence has no direction, so genes are not called up or down."
    parts = {
        "up": "up in all the studies selected for them",
        "down": "down in all the studies selected for them",
        "mixed": "up in some and down in others",
    }
    if counts.get("up", 0):
        parts["down"] = "down"
    elif not counts.get("down", 0):
        parts["mixed"] = "up in some of their selected studies and down in others"
    said = [
        f"{counted(counts[name], 'is', 'are')} {words}"
        for name, words in parts.items()
        if counts.get(name, 0)
    ]
    return f"Of the significant genes, {joined(said)}."


def _support(result: MetaResult, hits: pd.DataFrame) -> str:
    weights = result.weights.loc[hits.index]
    if not (result.weights == 0).any(axis=None):
        return (
            "Every study that measured a gene counts as selected here, so a pattern shows the "
            "signs of the changes, and not which studies are convincing."
        )
    n_selected = weights.sum(axis=1)
    alone = weights[n_selected == 1].sum()
    everywhere = (n_selected == weights.shape[1]).sum()
    text = (
        "For each gene, the method selects the studies that carry its evidence. "
        f"{counted(everywhere, 'significant gene rests', 'significant genes rest')} on all "
        f"{weights.shape[1]} studies, and "
        f"{int(alone.sum()):,} on one study alone"
    )
    if alone.max() > 0 and (alone == alone.max()).sum() == 1:
        text += f", most often {alone.idxmax()} ({int(alone.max()):,})"
    return f"{text}. A study that is not selected may still hold a change too small for it to show."


def pattern_words(pattern: str, studies: Sequence[str]) -> str:
    """Such as "up in liver; down in heart"."""
    parts = []
    phrases = {"U": "up in", "D": "down in", "X": "selected in", "?": "not measured in"}
    for symbol, phrase in phrases.items():
        names = [name for name, own in zip(studies, pattern, strict=True) if own == symbol]
        if len(names) == len(studies):
            parts.append(f"{phrase} all studies")
        elif names:
            parts.append(f"{phrase} {joined(names) if len(names) < 5 else f'{len(names)} studies'}")
    return "; ".join(parts)
