"""What the report says in words. Everything here is plain text, which the page escapes."""

import json
import platform
from collections.abc import Sequence
from importlib import metadata
from typing import Any

import pandas as pd

from .._version import __version__
from ..methods import METHODS, method_class
from ..pl._wording import counted, none_significant, percent
from ..result import MetaResult
from ..scoring import TESTS

_LI_TSENG = (
    "Li J, Tseng GC (2011). An adaptively weighted statistic for detecting differential gene "
    "expression when combining multiple transcriptomic studies. Annals of Applied Statistics "
    "5(2A), 994-1019. doi:10.1214/10-AOAS393"
)
_SCALES = {
    "log": "were used as given, on the log scale",
    "linear": "were log2-transformed",
    "counts": "were filtered, TMM-normalized and converted to log2 counts per million",
}
_ALTERNATIVES = {
    "two-sided": "Changes in either direction counted as evidence.",
    "greater": "Only increases counted as evidence.",
    "less": "Only decreases counted as evidence.",
    "concordant": "Only changes in one direction per gene counted as evidence.",
}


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
        sentences += [_directions(hits), _support(result, hits)]
        best = "The strongest is" if len(hits) == 1 else "The strongest are"
        sentences.append(f"{best} {_joined(hits.index[:8])}.")
        sentences.append(
            f"A false discovery rate (FDR) of {percent(fdr)} means that, on average, no more than "
            "that share of such a list has changed in no study. It does not vouch for a gene's "
            "pattern or direction."
        )
    elif table["qvalue"].count():
        closest = result.significant(1).head(3)
        sentences.append(
            f"Of {counted(table['qvalue'].count(), 'gene')} tested, {_joined(closest.index)} came "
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
    where = _joined(names) if len(names) <= 6 else f"{len(names)} studies"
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
    return f"Of the significant genes, {_joined(said)}."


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
        f"{counted(everywhere, 'rests', 'rest')} on all {weights.shape[1]} studies, and "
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
            parts.append(
                f"{phrase} {_joined(names) if len(names) < 5 else f'{len(names)} studies'}"
            )
    return "; ".join(parts)


def study_facts(result: MetaResult) -> pd.DataFrame:
    """`result.studies` as text, without the columns that say nothing."""
    facts = result.studies.astype(object).map(_fact)
    facts = facts.loc[:, (facts != "").any()]
    return facts.rename(columns=_heading)


def _fact(value: Any) -> str:
    if pd.isna(value) is True:
        return ""
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if pd.api.types.is_number(value):
        return f"{value:,.0f}" if float(value).is_integer() else f"{value:.3g}"
    return str(value)


def _heading(column: str) -> str:
    words = {"n_reference": "reference samples", "n_group": "group samples"}.get(column, column)
    return words.removeprefix("n_").replace("_", " ").capitalize()


def methods_paragraph(result: MetaResult, fdr: float) -> str:
    params = result.params
    n_tested = result.table["qvalue"].count()
    sentences = [
        f"We combined {counted(len(result.studies), 'study', 'studies')} "
        f"({', '.join(result.studies.index)}) with awmeta {params.get('version', __version__)}.",
        *_preparation(result),
        _combination(params),
        _ALTERNATIVES.get(params.get("alternative", ""), ""),
        _null(result),
        f"Genes measured in at least {counted(params.get('min_studies', 2), 'study', 'studies')} "
        f"were tested ({n_tested:,} of {len(result.table):,}).",
        _error_rate(result),
        f"Genes with q ≤ {fdr:g} were called significant ({len(result.significant(fdr)):,}).",
    ]
    return " ".join(sentence for sentence in sentences if sentence)


def _preparation(result: MetaResult) -> list[str]:
    params, sentences = result.params, []
    if params.get("groupby") is None:
        return ["Each study supplied its own p-values."]
    for scale, names in result.studies.groupby("scale", observed=True).groups.items():
        whose = "" if len(names) == len(result.studies) else f" of {_joined(names)}"
        if scale in _SCALES:
            values = "Counts" if scale == "counts" else "Expression values"
            sentences.append(f"{values}{whose} {_SCALES[scale]}.")
    if params["method"] in METHODS and not method_class(params["method"]).uses_study_pvalues:
        return sentences
    test = params["test"]
    name = f"the {TESTS[test].title} statistic" if test in TESTS else "our own statistic"
    design = [
        f", {words} {_columns(params[option])}"
        for option, words in (("pair_by", "paired by"), ("covariates", "adjusted for"))
        if _columns(params.get(option))
    ]
    return [*sentences, f"Within each study, genes were tested with {name}{''.join(design)}."]


def _columns(option: Any) -> str:
    """The sample columns that an option names, for all studies or for each."""
    if isinstance(option, dict):
        named = {study: _columns(value) for study, value in option.items()}
        return _joined([f"{columns} in {study}" for study, columns in named.items() if columns])
    return option if isinstance(option, str) else _joined(option or [])


def _combination(params: dict[str, Any]) -> str:
    name = params["method"]
    if name == "aw":
        return (
            "The studies were combined with the adaptively weighted statistic (Li & Tseng 2011), "
            "which gives each study a weight of 0 or 1 for each gene."
        )
    if name not in METHODS:
        return f"The method of combination was {name}."
    method = method_class(name)
    options = "".join(
        f", {option} = {_setting(value)}"
        for option, value in (params.get("method_options") or {}).items()
    )
    return f"The method of combination was {method.title}{options} [{method.citation}]."


def _null(result: MetaResult) -> str:
    params = result.params
    if params.get("null") == "permutation":
        return (
            f"Significance was assessed with {counted(params['n_perms'], 'permutation')} of the "
            "sample labels within each study, pooled over genes."
        )
    if params.get("null") == "analytic" and result.table["pvalue"].count():
        return "Combined p-values came from the statistic's analytic null distribution."
    return ""


def _error_rate(result: MetaResult) -> str:
    if not result.table["pvalue"].count():
        return (
            "A gene's q-value is the posterior expected false discovery rate of the list it ends."
        )
    return (
        "Q-values followed Li & Tseng (2011), with the share of unchanged genes estimated from "
        f"the p-values of 0.5 or more ({result.params['pi0']:.2f})."
    )


def references(result: MetaResult) -> list[str]:
    return [_LI_TSENG]


def settings(result: MetaResult) -> dict[str, str]:
    """The analysis's arguments and what it decided, but for the warnings, which have a section."""
    params = dict(result.params)
    params.pop("warnings", None)
    params |= params.pop("details", None) or {}
    return {name: _setting(value) for name, value in params.items() if value not in (None, [], {})}


def _setting(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, str):
        return value
    text = json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= 500 else f"{text[:200]} … (in full in the saved result)"


def versions() -> str:
    libraries = ("numpy", "scipy", "pandas", "anndata", "numba", "matplotlib")
    named = [f"{name} {metadata.version(name)}" for name in libraries]
    return _joined([f"awmeta {__version__}", f"Python {platform.python_version()}", *named])


def _joined(items: Any) -> str:
    *others, last = [str(item) for item in items] or [""]
    return f"{', '.join(others)} and {last}" if others else last
