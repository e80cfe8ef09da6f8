"""Which program wrote a table of test results, and which of its columns holds what."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...messages import Argument
from ..files import Unreadable
from ..formats.matrix import name_column, sample_columns
from ..headings import GENE_ID, PROBE, SYMBOL, UNNAMED, Headings, are_row_numbers, plain
from ..table import Table, TextTable, looks_numeric, mostly_numeric
from .variant_headings import is_of_variants


@dataclass(frozen=True)
class Tool:
    """A program that writes result tables: how to recognize it, and what its columns mean.

    Columns are given as regexes for their headings, in lower case without punctuation. If a regex
    is empty, the column is looked for under common headings, such as "logFC" for the effect.
    """

    name: str
    #: Regexes for the headings that identify this tool's tables. Each must match, as must `pvalue`.
    marks: tuple[str, ...] = ()
    pvalue: str = ""
    gene: str = ""
    effect: str = ""
    error: str = ""
    #: The log base of the `effect` column, unless its heading states one. None means a plain ratio.
    base: float | None = 2
    #: Whether the tool's p-value column is already adjusted for multiple testing.
    adjusted: bool = False
    #: The words in a "status" column that mark a gene as not tested, although it has a p-value.
    untested: tuple[str, ...] = ()
    #: Whether the tool's test statistic always has the same sign as its effect.
    signs_agree: bool = True
    #: An assumption about the tool's input that the table cannot confirm, such as "intensities in
    #: log2". It is reported to the user in the table's notes.
    assumes: str = ""
    #: The heading of the t statistic, if it is not a usual one.
    t: str = ""
    #: A regex for all the headings, joined by commas, where only their order identifies the tool.
    layout: str = ""


#: limma's ``treat`` tests against a fold change threshold, but writes limma's usual columns (except
#: "B"). So `validation.is_treat` identifies its tables from the values of the t statistic.
LIMMA = Tool("limma", ("aveexpr|b", "t|f"), "pvalue", effect="logfc")
TREAT = replace(LIMMA, name="limma (treat)")
#: OlinkAnalyze's estimate is the first group's mean less the second's (R/Olink_ttest.R). The groups
#: are in alphabetical order, so the first is often the control.
OLINK = Tool("OlinkAnalyze", ("olinkid", "estimate"), "pvalue", "assay", "estimate", t="statistic")
_CUFFDIFF_UNTESTED = ("NOTEST", "LOWDATA", "HIDATA", "FAIL")

#: The first tool that matches is chosen. So GEO2R, whose table is limma's with more columns, must
#: come before limma. File names in the comments below refer to each tool's own source code.
TOOLS = (
    # muscat runs edgeR, limma or DESeq2, and renames their columns (R/utils-pbDS.R).
    Tool("muscat", ("padjloc|padjglb",), "pval", "gene", "logfc"),
    # Expression Atlas puts adjusted p-values under "p-value" (atlas-analysis, diffAtlas_DE.pl).
    Tool("Expression Atlas", (), r"g\d+g\d+pvalue", "geneid", "log2foldchange", adjusted=True),
    replace(LIMMA, name="GEO2R", marks=("id", "b", "adjpval", "gene(symbol|title)|gbacc|spotid")),
    LIMMA,
    # For RNA-seq, GEO2R runs DESeq2 on NCBI's counts, whose rows are Entrez ids.
    Tool(
        "GEO2R", ("basemean", "symbol"), "pvalue", "symbol", "log2foldchange", "lfcse",
        layout="geneid,padj,pvalue,lfcse,",
    ),
    Tool("DESeq2", ("basemean", "lfcse"), "pvalue", effect="log2foldchange", error="lfcse"),
    Tool("edgeR", ("logcpm",), "pvalue", effect="logfc"),
    Tool(
        "Cuffdiff", ("testid|teststat|sample1", "(log2|ln)foldchange"), "pvalue", "gene",
        "(log2|ln)foldchange", untested=_CUFFDIFF_UNTESTED, signs_agree=False,
    ),
    # sleuth's effect "b" is a natural log, as it models log(count + 0.5) by default (R/sleuth.R).
    Tool(
        "sleuth", ("seb|sigmasq|meanobs|targetid|qval", "b|teststat|numaggregatedtranscripts"),
        "pval", "targetid", "b", "seb", math.e,
        assumes="its default transformation, the natural log",
    ),
    # ballgown's "fc" is a fold change, not its log. Its column "feature" holds a word such as
    # "gene" or "transcript", not the gene's name (R/stattest.R).
    Tool("ballgown", ("feature", "id", "qval"), "pval", "id", "fc", base=None),
    # presto's logFC is a difference of group means, so it has the log base of the input
    # (R/wilcoxauc.R).
    Tool(
        "presto", ("auc", "avgexpr|pctin|feature"), "pval", "feature", "logfc", base=math.e,
        assumes="values in natural logs, as Seurat and scanpy normalize them",
    ),
    # Seurat wrote natural logs, as avg_logFC, until version 4.
    Tool("Seurat", ("avglogfc",), "pval", effect="avglogfc", base=math.e),
    Tool("Seurat", ("avglog2fc|pct1",), "pval", effect="avglog2fc"),
    # With the Wilcoxon test, scanpy's score and log fold change may have opposite signs.
    Tool(
        "scanpy", ("logfoldchanges|scores",), "pvals", "names", "logfoldchanges", signs_agree=False,
    ),
    # MAST's vignette makes a table of the hurdle model's p-value, "Pr(>Chisq)", and the log fold
    # change, "coef". Both come from its summary of a fit (R/ZlmFit.R).
    Tool(
        "MAST", ("primerid|cihi",), "prchisq", "primerid", "coef",
        assumes="values in log2, as its manual asks",
    ),
    # Perseus writes p-values as -log10 p by default (TwoSampleTestUtil.cs).
    Tool(
        "Perseus", ("(.*ttest)?difference",), "(log)?.*ttestpvalue|logpvalue", "genenames|genes",
        "(.*ttest)?difference", assumes="intensities in log2",
    ),
    # GeneSpring's fold change has no sign. Its column "Regulation" says up or down.
    Tool("GeneSpring", ("regulation", "fcabs(olute)?|foldchange|pcorr"), "p|pvalue"),
    # nebula and Monocle 3 fit generalized linear models with a log link, and so give natural logs.
    # nebula's summary has the columns logFC_x, se_x and p_x for each term x (R/nebula.R).
    Tool(
        "nebula", ("logfc", "se"), "p", "gene", "logfc", "se", math.e,
        layout=r"^(?=.*(intercept|\bgeneid\b))(?=.*\blogfc(\w+)\b)(?=.*\bse\2\b)(?=.*\bp\2\b)",
    ),
    Tool(
        "Monocle 3", ("normalizedeffect|modelcomponent|numcellsexpressed", "stderr"), "pvalue",
        "geneshortname", "estimate", "stderr", math.e, untested=("FAIL",),
        assumes="a model of counts, as by default",
    ),
    OLINK,
    Tool("awmeta", ("statistic", "padj", "effect", "error"), "pvalue", "gene", "effect", "error"),
)  # fmt: skip
#: The fallback for tables of no recognized tool. Such a table may be an excerpt of Cuffdiff's
#: output, so a gene with a "status" such as NOTEST still counts as untested.
UNKNOWN = Tool("", untested=_CUFFDIFF_UNTESTED)


def recognize(headings: list[str], header: list[str]) -> Tool:
    """Return the tool that writes one contrast's `headings`. `header` is the whole table's."""
    layout = ",".join(map(plain, header))
    for tool in TOOLS:
        has_marks = all(Headings(mark).among(headings) for mark in (tool.pvalue, *tool.marks))
        if has_marks and re.search(tool.layout, layout):
            return tool
    return UNKNOWN


# The usual headings of each kind of column, in the tables of any program.


class _Words(Headings):
    """Like `Headings`, but the regex may match any part of a heading, with punctuation kept."""

    def __contains__(self, heading: str) -> bool:
        return self._pattern.search(heading) is not None


_ADJUSTED = re.compile(
    r"(?<!un)(adj(?!acent)|corr)|fdr|qval|bonf|holm|fwer|^q$|^bh|bh$|benjamini|stepup"
)
# Each list of heading patterns is in order of preference: exact headings such as "logFC" come
# before longer ones that only contain such a word.
LOG_EFFECT = [
    Headings("(avg|mean)?(log2?|log10|ln)(fc|foldchanges?|ratio)", "l2?fc"),
    Headings("effect(size)?|estimate|beta|coef(ficient)?|(avg|mean)diff(erence)?"),
    Headings(".*(log2?|log10|ln)(fc|foldchange|ratio)(?!.*(se|stderr|error)$).*"),
    Headings(".*(fc|foldchange|ratio)(log2|log10|ln$).*", "log2"),
]
FOLD_CHANGE = [
    Headings("fc|foldchanges?"),
    Headings("ratio"),
    Headings("(?!.*log).*foldchange.*"),
    _Words(r"(?i)^(?!.*log).*(?<![a-z])(abs|linear)?fc(abs(olute)?)?(?![a-z\d])"),
]
#: Headings with "ratio" but not "log". They are too common to identify the effect column. But if
#: the user names such a column as the effect, its values are read as unlogged fold changes.
RATIO = _Words(r"(?i)^(?!.*log).*(?<![a-z])ratio(?![a-z])")
ERROR = [
    Headings("(lfc|log2?fc)?(se|stderr(or)?|standarderror)", "se(lfc|log2?fc|b|beta)", "error"),
    Headings(".*lfcse.*"),
]
T_STATISTIC = [Headings("t|t(stat(istic)?|value)|modt|moderatedt|waldstat(istic)?")]
SIGNED_STATISTIC = [*T_STATISTIC, Headings("z(score|value)?|(test)?stat(istic)?")]
LOWER = [Headings("ci(95)?(l|lb|lo|low(er)?|left)(95)?", "conflow|low(er)?(95)?c[il](95)?")]
UPPER = [
    Headings("ci(95)?(r|u|ub|hi|high|upper|right)(95)?", "confhigh|(upper|high)(95)?c[il](95)?")
]
#: Headings that mark the results of an enrichment analysis, by DAVID, clusterProfiler, fgsea, GSEA,
#: Enrichr, g:Profiler, goseq or limma.
_OF_GENE_SETS = Headings(
    "foldenrichment|pophits|(gene|bg)ratio|nes|leadingedge|coreenrichment|setsize|combinedscore",
    "(term|intersection)size|num(de)?incat|ngenes",
)
_GENE_SET = Headings("term(id|name)?|pathway|geneset")
#: ballgown's column "feature" holds these words, and not the names of genes.
_KINDS_OF_ROW = {"gene", "transcript", "exon", "intron"}
_PROBE_ID = re.compile(r".+_(at|st)$|ILMN_\d|A_\d\d_P\d|TC\w+\.\w+\.\d$")
#: Headings of the numeric columns that result tables usually have, and which are not samples.
_STATISTICS = Headings(
    r"[tbfz]|lr|pct(\d|in|out)|scores?|ci(l|r|lo|hi)|cluster(id)?|group|avg.*|.*pval.*|.*logf.*",
    r"(test|t)?stat(istic)?|auc|coef|effect|error|seb?|df|prchisq|padj.*|pcorr|p|fc(abs)?|id",
    r"value[12]|(mean|var)obs|techvar|(smooth|final)?sigmasq|rss|degreesfree|.*ttest.*|difference",
    r".*(foldchange|tstatistic)|(avgexpr|aveexpr|logcpm|basemean|lfcse|t|b)\d",
)

_GAP = r"[\W_]*"
_LOG = rf"(?:-|minus|neg(?:ative)?|(?<![a-z])m|^x(?=\W))?{_GAP}log{_GAP}(?:10)?"
#: Patterns for a heading of p-values, from the most specific: "p value", "Pr(>t)" and a lone "p".
#: They allow prefixes: the X that R adds to "-log10 p", and the program Perseus' "N: ".
_P_WORDS = [
    re.compile(
        rf"(?is)(?:[a-z]: )?(?P<before>.*?)(?P<log>{_LOG})?{_GAP}"
        rf"(?:(?:student|welch){_GAP}s{_GAP}t{_GAP}test{_GAP})?"
        rf"(?:(?:raw|nominal|unadj(?:usted)?|uncorrected){_GAP})?{word}"
        rf"(?:{_GAP}(?:raw|nominal|unadj(?:usted)?|uncorrected))?"
        rf"(?P<log_after>{_GAP}{_LOG}(?![a-z\d]))?(?P<after>.*)"
    )
    for word in (
        rf"p{_GAP}val(?:ue)?s?",
        rf"(?<![a-z])pr{_GAP}(?:[tzf]|chi(?:sq)?)(?![a-z])",
        r"(?:(?<![a-z])|(?<=raw)|(?<=log)|(?<=nominal))p(?![a-z\d])",
    )
]
#: Words showing that a heading holds something other than the test's p-values, such as Illumina's
#: "Detection Pval".
_NO_P = re.compile(r"(?i)detection|(?<![a-z])(log|ln)|log\d")
#: Quick filters on a heading, applied before the slow `_P_WORDS` regexes, because a matrix may have
#: a million headings.
_MAY_BE_P, _LONGEST_HEADING = re.compile(r"(?i)p(?:[\W_]|$|val|raw|nom|un|r[\W_tzfc])"), 200


class PHeading(NamedTuple):
    """A parsed p-value heading. `before` and `after` hold other words, as "KO" in "KO.pvalue"."""

    before: str
    after: str
    is_log: bool
    #: False for a lone "P" among other words, as in "Group P", which may not mean a p-value.
    is_sure: bool


def is_adjusted(heading: str) -> bool:
    return _ADJUSTED.search(plain(heading)) is not None


def p_heading(heading: str) -> PHeading | None:
    if len(heading) > _LONGEST_HEADING or not _MAY_BE_P.search(heading):
        return None
    for words in _P_WORDS:
        if found := words.fullmatch(heading):
            before, after = (
                found[side] if plain(found[side]) else "" for side in ("before", "after")
            )
            if _NO_P.search(f"{before} {after}"):
                return None
            is_log = bool(found["log"] or found["log_after"])
            is_sure = words is _P_WORDS[0] or not before + after or plain(heading).endswith("rawp")
            return PHeading(before, after, is_log, is_sure)
    return None


def pvalue_headings(header: list[str]) -> dict[int, PHeading]:
    """Return the columns that may hold raw p-values or their logs, with their parsed headings."""
    found = {column: p_heading(heading) for column, heading in enumerate(header)}
    return {c: parts for c, parts in found.items() if parts and not is_adjusted(header[c])}


def has_pvalues(header: list[str]) -> bool:
    """Return whether a heading clearly means raw p-values. A bare "P" could be a sample's name."""
    return any(parts.is_sure and len(header[c]) > 1 for c, parts in pvalue_headings(header).items())


#: A wider table is no summary of variants, and searching its headings would take long.
_MOST_VARIANT_COLUMNS = 100


def is_result_table(table: Table) -> bool:
    """Return whether a table holds test results, and is not a matrix with statistics added."""
    header = table.header
    if len(header) < _MOST_VARIANT_COLUMNS and is_of_variants(header, table.preview):
        return True
    if not has_pvalues(header) and not Headings("padj|fdr|adjpval|pcorr").among(header):
        return False
    return sum(header[c] not in _STATISTICS for c in sample_columns(table, name_column(table))) < 4


#: The columns of DESeq2's results as Galaxy writes them, without a header. Its tool "Annotate
#: DESeq2 output tables" adds the last six.
_GALAXY = (
    *("gene_id", "baseMean", "log2FoldChange", "lfcSE", "stat", "pvalue", "padj"),
    *("chromosome", "start", "end", "strand", "biotype", "symbol"),
)


def with_galaxy_header(table: TextTable) -> TextTable:
    """If a table without a header has the numbers of DESeq2's results, give it their headings."""
    header = table.header
    if len(header) not in (7, len(_GALAXY)) or not looks_numeric(header[1]) or not len(table):
        return table
    try:
        _, effect, error, statistic, p, adjusted = table.take(range(min(len(table), 200))).numbers(
            range(1, 7)
        )
    except Unreadable:
        return table
    with np.errstate(all="ignore"):
        is_wald = np.isclose(effect / error, statistic, rtol=0.05, atol=0.05)
    is_known = ~np.isnan(p)
    if not is_known.any() or not is_wald[is_known].all() or ((p > adjusted) | (p > 1)).any():
        return table
    table.notes.add("layout", "there is no header, and the columns are those of Galaxy's DESeq2")
    return table.with_header(list(_GALAXY[: len(header)]))


def has_digits(cells: Sequence[str]) -> bool:
    return any(re.match(r"\W*\d", cell) for cell in cells)


def are_probes(names: Sequence[str]) -> bool:
    return 2 * sum(bool(_PROBE_ID.match(name)) for name in names) > len(names)


def only_column(table: Table, columns: list[int], argument: str) -> int:
    """Return the only one of `columns`. If there are several, ask the user to set `argument`."""
    if len(columns) > 1:
        raise Unreadable(
            "ambiguous_result_column",
            columns=[table.header[column] for column in columns],
            argument=Argument(argument),
        )
    return columns[0]


def named_column(table: Table, name: str, argument: str) -> int:
    columns = [column for column, heading in enumerate(table.header) if heading == name]
    columns = columns or [c for c, h in enumerate(table.header) if plain(h) == plain(str(name))]
    if not columns:
        raise Unreadable(
            "unknown_result_column", given=Argument(argument, name), columns=table.header
        )
    return only_column(table, columns, argument)


def find_gene_column(table: Table, usual: str = "") -> int:
    """Return the column of gene ids. If the ids are probes, prefer a column of gene symbols.

    `usual` is the heading under which the program that wrote the table puts its gene ids.
    """
    header, preview = table.header, table.preview

    def filled(family: Headings) -> list[int]:
        found = [c for c in family.among(header) if "".join(preview[c]).strip("-.")]
        return [c for c in found if not set(preview[c]) <= _KINDS_OF_ROW]

    if marks := _OF_GENE_SETS.among(header):
        table.notes.warn("rows", "is_enrichment_table", column=header[marks[0]])
        # Name the rows by their gene sets, since a column "Genes" here lists each set's members.
        if sets := filled(_GENE_SET):
            return sets[0]

    # A column "gene" is preferred to row names, as Seurat adds numbers to repeated row names.
    candidates = (filled(Headings(usual)) if usual else []) + filled(Headings("genes?|names"))
    row_names = header[0] in UNNAMED and not are_row_numbers(table.text(0))
    if row_names and not mostly_numeric(preview[0]):
        candidates.append(0)
    candidates += sorted(filled(GENE_ID) + filled(SYMBOL) + filled(PROBE))
    if row_names and all(cell.isdigit() for cell in preview[0]):
        candidates.append(0)
    candidates += [
        column
        for column, cells in enumerate(preview)
        if not mostly_numeric(cells) and 2 * len(set(cells)) > len(cells)
    ]
    if not candidates:
        raise Unreadable("no_gene_column_in_table.not_found", columns=header)
    first = next((c for c in candidates if len(set(preview[c])) > 1), candidates[0])
    if (
        are_probes(preview[first])
        or header[first] in PROBE
        or (first == 0 and mostly_numeric(preview[0]) and row_names)
    ):
        return next(iter(filled(SYMBOL)), first)
    return first
