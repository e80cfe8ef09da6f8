"""A result in words: its print-out for terminals and notebooks, and what each column means."""

from collections import Counter
from collections.abc import Sequence
from html import escape

import numpy as np
import pandas as pd

from .._wording import counted, format_pvalue, percent
from ..genes.matching import kind_of_ids
from ..io.headings import are_row_numbers
from ..messages import Message
from .data import POOLED, ResultData, full_table, representatives, size_column
from .record import USUAL_FDR, Record

TOP_GENES = 5
#: The customary threshold for a variant's p-value.
GENOME_WIDE = 5e-8
#: With more studies than this, a pattern is shown as the numbers of studies that go up and down.
MOST_LETTERS = 12
_NAMED_STUDIES = 8
#: Longer names, which some pathways have, are cut so that a row fits in 100 characters.
_NAME_WIDTH = 55


def as_text(result: ResultData) -> str:
    top = top_genes(result)
    table = [top.to_string(index_names=False)] if len(top) else []
    return "\n".join([*_summary(result), *table])


def as_html(result: ResultData) -> str:
    title, *lines = map(escape, _summary(result))
    top = top_genes(result)
    table = top.to_html(border=0, index_names=False) if len(top) else ""
    return f"<div><p><strong>{title}</strong><br>{'<br>'.join(lines)}</p>{table}</div>"


def _summary(result: ResultData) -> list[str]:
    record, table = Record.of(result.params), result.table
    names = [str(name) for name in result.studies.index]
    more = f" and {len(names) - _NAMED_STUDIES} more" if len(names) > _NAMED_STUDIES else ""
    studies = f"Studies, in the order of the pattern: {', '.join(names[:_NAMED_STUDIES])}{more}"
    contrasts = set(result.studies.get("contrast", ()))
    if len(contrasts) == 1:
        studies += f" ({contrasts.pop()})"

    chosen = record.settings
    settings = [f"method={chosen.method!r}"] + [f"test={test!r}" for test in record.tests]
    if chosen.alternative != "two-sided":
        settings.append(f"alternative={chosen.alternative!r}")
    if table["pvalue"].notna().any():
        settings.append(f"{record.n_perms:,} permutations" if record.n_perms else "analytic null")

    lines = [f"MetaResult: {', '.join(settings)}", studies, *found(result, USUAL_FDR)]
    lines += adjustments(result)
    if record.pools_standardized and not record.pooling:
        lines.append("Pooled effects are in standard deviations (Hedges' g)")
    if record.warnings:
        lines.append(f"Warnings: {len(record.warnings)} (see params['warnings'])")
    return lines


def adjustments(result: ResultData) -> list[str]:
    """Return the lines that say what was done to the studies, and what else the checks found."""
    record, lines = Record.of(result.params), []
    lines += [f"In {mend['study']}, awmeta {mend['action']}" for mend in record.mends]
    if len(lines) > _NAMED_STUDIES:
        lines[_NAMED_STUDIES:] = [f"... and made {len(lines) - _NAMED_STUDIES} more mends"]
    lines += routine_adjustments(result)
    if others := [finding for finding in record.findings or () if finding not in record.mends]:
        kinds = [f"{f['kind']} in {f['study']} ({f['action']})" for f in others]
        if len(kinds) > _NAMED_STUDIES:
            counts = Counter(finding["kind"] for finding in others)
            kinds = [f"{kind} ({counted(count, 'time')})" for kind, count in counts.items()]
        lines.append(f"The checks {'also ' * bool(record.mends)}found: {', '.join(kinds)}")
    return lines


def routine_adjustments(result: ResultData) -> list[str]:
    """Return the lines on what the analysis does whether or not a check has found anything."""
    record, lines = Record.of(result.params), []
    if factors := factor_counts(result):
        lines.append(
            f"Hidden factors adjusted for: {_by_study(factors)}{factor_balance(result, '; ')}"
        )
    if lighter := {name: len(samples) for name, samples in downweighted(result).items()}:
        lines.append(f"Noisy samples given less weight: {_by_study(lighter)}")
    if record.pools_standardized and record.pooling:
        lines.append("The studies' scales differ, so pooled effects are in standard deviations")
    if record.n_subjects is not None:
        lines.append(f"The studies share subjects, and have {record.n_subjects:,} in all")
    if "checks_skipped" in record.warning_codes:
        lines.append("Some checks were skipped, as a warning says")
    return lines


def _by_study(counts: dict[str, int]) -> str:
    if len(counts) > _NAMED_STUDIES:
        return f"{sum(counts.values()):,} in {len(counts)} studies"
    return ", ".join(f"{count} in {name}" for name, count in counts.items())


def factor_counts(result: ResultData) -> dict[str, int]:
    """Return the number of hidden factors of each study that was adjusted for any."""
    counts = result.studies.get("n_factors", {})
    return {name: int(count) for name, count in counts.items() if count > 0}


def downweighted(result: ResultData) -> dict[str, list[str]]:
    """Return the samples that were given less weight, for each study that has any."""
    names = result.studies.get("downweighted", {})
    return {study: samples.split(", ") for study, samples in names.items() if samples}


def factor_balance(result: ResultData, separator: str) -> str:
    """Return `separator` and a clause on the hits that the factors cost or gained, if known."""
    if (without := Record.of(result.params).hits_without_factors) is None:
        return ""
    gain = len(result.significant(USUAL_FDR)) - without
    change = f"{'gained' if gain >= 0 else 'cost'} {counted(abs(gain), 'hit')}"
    return f"{separator}that {change}, from {without:,} at {percent(USUAL_FDR)} FDR"


def gene_counts(result: ResultData, fdr: float) -> dict[str, int]:
    """Count the tested and the significant genes, and the significant ones in each direction."""
    hits = result.significant(fdr)
    counts = {"tested": int(result.table["qvalue"].count()), "found": len(hits)}
    if result.table["direction"].notna().any():
        counts |= hits["direction"].value_counts(sort=False).to_dict()
    return counts


def found(result: ResultData, fdr: float) -> list[str]:
    """Return the lines that say how many genes are significant, and how many were not tested."""
    counts = gene_counts(result, fdr)
    n_found, n_tested = counts.pop("found"), counts.pop("tested")
    record = Record.of(result.params)
    lines = [f"{n_found:,} of {n_tested:,} tested {record.row}s have q <= {fdr:g}"]
    if n_found and counts:
        lines[0] += ": " + ", ".join(f"{count:,} {name}" for name, count in counts.items())
    if n_found and (n_replicating := count_replicating(result, fdr)) is not None:
        verb = "replicates" if n_replicating == 1 else "replicate"
        lines.append(
            f"They change in at least one study; {n_replicating:,} of them {verb} in two or more"
        )
        if record.method.pools_effects:
            lines[-1] = f"{n_replicating:,} of them {verb} in two or more studies"
    if record.of_variants:
        n_below = (result.table["pvalue"] < GENOME_WIDE).sum()
        lines.append(f"Genome-wide significant, with p < 5e-8: {n_below:,}")
    if record.in_most:
        lines += what_was_tested(record)
    if n_untested := len(result.table) - n_tested:
        lines.append(f"Untested {record.row}s, {why_untested(record)}: {n_untested:,}")
    return [*lines, *filter(None, [how_to_get_symbols(result)])]


def how_to_get_symbols(result: ResultData) -> str:
    """Return a sentence on that, if the genes have nothing but numbers or ids for names."""
    genes = result.table.index
    if (
        "symbol" in result.table
        or Record.of(result.params).row != "gene"
        or are_row_numbers(genes.rename(None))
    ):
        return ""
    kind = kind_of_ids(np.asarray(genes))
    return kind and str(Message("genes_without_symbols", kind=kind))


def count_replicating(result: ResultData, fdr: float) -> int | None:
    """Count the significant genes that change in at least two studies, if that was tested."""
    if "replication_qvalue" not in result.table:
        return None
    return int((result.significant(fdr)["replication_qvalue"] <= fdr).sum())


def what_was_tested(record: Record) -> list[str]:
    """Correct the reading of max p and the r-th ordered p as tests of a change in most studies."""
    assert record.in_most is not None
    r, count = record.in_most["r"], record.in_most["count"]
    changing = counted(count, f"{record.row} changes", f"{record.row}s change")
    return [
        f"{record.method.title} tests for a change in any study, and does not show one in {r}",
        f"By replicability's test, {changing} in at least {counted(r, 'study', 'studies')}, at "
        f"{percent(USUAL_FDR)} FDR",
    ]


def why_untested(record: Record) -> str:
    if record.sets:
        return "too small, too large or measured in too few studies"
    return "measured in too few studies"


def top_genes(result: ResultData, n_genes: int = TOP_GENES) -> pd.DataFrame:
    """Return a table of the best genes or gene sets, with its numbers formatted as text."""
    table = full_table(result)
    # The top gene sets are often one pathway under several names, so show only the best set of each
    # group of overlapping sets.
    if Record.of(result.params).sets:
        table = representatives(result, 1)
    top = table.loc[table["rank"].dropna().nsmallest(n_genes).index]
    pvalues = top["log10_pvalue"].map(format_pvalue, na_action="ignore")
    shown = {
        **({"symbol": top["symbol"]} if "symbol" in top else {}),
        **({"allele": top["effect_allele"]} if "effect_allele" in top else {}),
        "pattern": shown_patterns(top["pattern"]),
        **shown_effect(top),
        "pvalue": pvalues.mask(top["at_floor"], "<=" + pvalues.astype(str)),
        "qvalue": top["qvalue"].map(lambda q: f"{q:.2g}" if q > 0 else "<1e-300"),
    }
    return (
        pd.DataFrame(shown)
        .dropna(axis=1, how="all")
        .astype(object)
        .fillna("")
        .rename(index=_shortened)
    )


def shown_patterns(patterns: pd.Series) -> pd.Series:
    """Return the patterns as they are or, if they are too long to read, as counts of studies."""
    if patterns.empty or len(patterns.iloc[0]) <= MOST_LETTERS:
        return patterns

    def counts(pattern: str) -> str:
        kinds = {"up": "U", "down": "D", "changed": "X"}
        found = [f"{pattern.count(s):,} {word}" for word, s in kinds.items() if s in pattern]
        return ", ".join(found) or "none"

    return patterns.map(counts)


def shown_effect(rows: pd.DataFrame) -> dict[str, pd.Series]:
    """Write the pooled effect and its interval as text, or the mean effect if there is none."""
    if "pooled_effect" not in rows:
        return {"effect": rows["effect"].map("{:z.2f}".format, na_action="ignore")}
    effect, low, high = (rows[name].map("{:z.2f}".format, na_action="ignore") for name in POOLED)
    intervals = pd.Series([f"{a} to {b}" for a, b in zip(low, high, strict=True)], rows.index)
    return {"pooled_effect": effect, "95% interval": intervals.where(low.notna())}


def _shortened(name: object) -> str:
    text = str(name)
    return text if len(text) <= _NAME_WIDTH else f"{text[: _NAME_WIDTH - 3]}..."


#: What each column of a result's table means, for readers of a report or workbook.
_OF_ROWS = {
    "symbol": "The gene's symbol, as the studies gave it.",
    "description": "The gene's description, as the studies gave it.",
    "other_names": "The names that the gene had before mapping, or in other studies.",
    "chromosome": "The variant's chromosome, as the first study to measure it gave it.",
    "position": "The variant's position, as the first study to measure it gave it.",
    "effect_allele": "The allele that all effects are for.",
    "other_allele": "The allele that it is compared with.",
    "rank": "1 is the strongest {row}. Empty if it was not tested.",
    "statistic": "The value of the method's statistic. The method is {method}.",
    "pvalue": "The combined p-value. It is an upper bound where at_floor is TRUE.",
    "log10_pvalue": "The combined p-value's logarithm, which stays finite where that rounds to 0.",
    "qvalue": "The least false discovery rate (FDR) at which the {row} is significant.",
    "padj": "The p-value as adjusted by Benjamini and Hochberg's method.",
    "replication_qvalue": "The least FDR at which the {row} changes alike in two or more studies.",
    "n_studies": "The number of studies that measured the {row}.",
    "pattern": (
        "A character for each study, in the order {studies}. U: up. D: down. X: {X}, without a "
        "direction. A dot: {dot}. ?: not measured. {letters}"
    ),
    "direction": "up, down or mixed, over the studies with a letter, or else the strongest study.",
    "concordant": "TRUE if those studies agree in direction.",
    "effect": "The mean {effect} over all studies that measured the {row}.",
    "selected_effect": "The mean {effect} over the studies with a letter. {selection}",
    "at_floor": "TRUE if no permutation gave so strong a statistic.",
    "log10_pvalue_tail": "log10_pvalue, extrapolated beyond the permutations. It gives the rank.",
    "pooled_effect": "The {pooled}, pooled over all measuring studies {model}.",
    "pooled_error": "The standard error of pooled_effect.",
    "pooled_low": "The lower end of the 95% interval of pooled_effect.",
    "pooled_high": "The upper end of the 95% interval of pooled_effect.",
    "i2": "I squared: the percentage of the effects' variation that lies between studies.",
    "prediction_low": "The lower end of the 95% interval for the true effect in a new study.",
    "prediction_high": "The upper end of the 95% interval for the true effect in a new study.",
    "ci_low": "The same as pooled_low.",
    "ci_high": "The same as pooled_high.",
    "I2": "The same as i2.",
    "tau2": "The variance of the true effects between studies.",
    "Q": "Cochran's statistic for the hypothesis that the studies share one effect.",
    "Q_pvalue": "The p-value of Q.",
    "rank_product_up": "The geometric mean rank among rises; 1 for a gene that always leads.",
    "rank_product_down": "The geometric mean rank among falls; 1 for a gene that always leads.",
    "pfp": "The expected number of false positives, divided by the gene's rank.",
    "poe_difference": "The cases' mean probability of expression, less the controls'.",
    "posterior": "The probability that the gene is changed.",
    "rhat": "The split R-hat of that probability. Near 1, its chains have converged.",
    "n_genes": "The number of the set's genes that any study measured.",
    "representative": "The best set of the group of overlapping sets that this one belongs to.",
    "leading_genes": "The genes that go furthest the set's way in its selected studies.",
    "genes": "The set's genes that any study measured.",
}
#: What the per-study columns mean, by prefix: "pvalue_" explains a column such as "pvalue_liver".
_OF_STUDIES = {
    "weight_": "1 if {study} was selected for the {row}, 0 if not; empty if it was not measured.",
    "pvalue_": "The unadjusted p-value in {study}.",
    "effect_": "The {effect} in {study}{contrast}.",
    "error_": "The standard error of the effect in {study}.",
    "call_": "The call in {study}: 1 for up or changed, -1 for down, 0 for no call.",
    "probability_": "The probability of a change in {study}, in the likelier direction.",
    "qvalue_": "The least FDR, over all genes and studies, at which {study} gives a call.",
}


def letter_words(record: Record) -> dict[str, str]:
    """Return the meaning of each character of a pattern, in a word or two."""
    x, dot = (
        ("changed", "no change shown") if record.tested_letters else ("selected", "not selected")
    )
    return {"U": "up", "D": "down", "X": x, ".": dot, "?": "not measured"}


def meanings(result: ResultData, order: Sequence[str] = ()) -> dict[str, str]:
    """Return the explanation of each column by its name, including columns this result lacks.

    `order` gives the studies of the patterns, if those are not the result's own.
    """
    record, contrasts = Record.of(result.params), result.studies.get("contrast", {})
    words = {
        "row": record.row,
        "method": record.method.title,
        "studies": ", ".join(order or result.studies.index),
        "effect": record.effect_title,
        "pooled": record.pooled_title,
        "model": "by DerSimonian and Laird's random effects",
        "X": letter_words(record)["X"],
        "dot": letter_words(record)["."],
        "letters": "The letters mark the selected studies, and are no test of each study.",
        "selection": "It overstates the change.",
    }
    if record.pooling:
        words["model"] = "by random effects, with the heterogeneity learnt from all genes"
    elif "pooled_error" in result.table:
        words["model"] = f"by {record.method.title}"
    if record.tested_letters:
        words["letters"] = f"The letters are calls at {percent(USUAL_FDR)} FDR."
        if "pooled_effect" in result.table:
            words["selection"] = "It is shrunk by empirical Bayes."
    by_column = {record.row_key: f"The {record.row}'s name."}
    by_column |= {name: text.format(**words) for name, text in _OF_ROWS.items()}
    for study in result.studies.index:
        contrast = f" ({contrasts[study]})" if contrasts.get(study) else ""
        for prefix, text in _OF_STUDIES.items():
            by_column[prefix + study] = text.format(study=study, contrast=contrast, **words)
        by_column[size_column(study)] = f"The number of the set's genes that {study} measured."
    return by_column
