"""Which program wrote a table of test results, and which of its columns holds what."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from ..._wording import listing
from ..files import Unreadable
from ..formats.matrix import name_column, sample_columns
from ..headings import GENE_ID, PROBE, SYMBOL, UNNAMED, Headings, are_row_numbers, plain
from ..table import Table, mostly_numeric

# The programs that write result tables: how to know each, and what its columns mean.


@dataclass(frozen=True)
class Tool:
    """Columns are patterns of plain headings. What is left empty is sought by the usual words."""

    name: str
    #: Its table has a column for `pvalue` and for each of these.
    marks: tuple[str, ...] = ()
    pvalue: str = ""
    gene: str = ""
    effect: str = ""
    error: str = ""
    #: Of the logarithm in `effect`, unless the heading states one. None is a plain ratio.
    base: float | None = 2
    #: Whether `pvalue` is adjusted already.
    adjusted: bool = False
    #: The words in a column "status" for a row that was not tested. Others leave the p-value out.
    untested: tuple[str, ...] = ()
    #: Whether its signed statistic points the way of its effect.
    signs_agree: bool = True
    #: What the table itself cannot show, for the notes.
    assumes: str = ""


#: Its ``treat`` leaves out B and has another t; `doubts.is_treat` tells it by the values.
LIMMA = Tool("limma", ("aveexpr|b", "t|f"), "pvalue", effect="logfc")
TREAT = replace(LIMMA, name="limma (treat)")
_CUFFDIFF_UNTESTED = ("NOTEST", "LOWDATA", "HIDATA", "FAIL")

#: The first that fits counts, so a tool comes before the one whose table it extends.
TOOLS = (
    # muscat, R/utils-pbDS.R: it renames the columns of edgeR, limma and DESeq2.
    Tool("muscat", ("padjloc|padjglb",), "pval", "gene", "logfc"),
    # atlas-analysis, diffAtlas_DE.pl: the column "p-value" is filled from padj.
    Tool("Expression Atlas", (), r"g\d+g\d+pvalue", "geneid", "log2foldchange", adjusted=True),
    replace(LIMMA, name="GEO2R", marks=("id", "b", "adjpval", "gene(symbol|title)|gbacc|spotid")),
    LIMMA,
    Tool("DESeq2", ("basemean", "lfcse"), "pvalue", effect="log2foldchange", error="lfcse"),
    Tool("edgeR", ("logcpm",), "pvalue", effect="logfc"),
    Tool(
        "Cuffdiff", ("testid|teststat|sample1", "(log2|ln)foldchange"), "pvalue", "gene",
        "(log2|ln)foldchange", untested=_CUFFDIFF_UNTESTED, signs_agree=False,
    ),
    # sleuth, R/sleuth.R: counts are transformed by log(x + 0.5) unless told otherwise.
    Tool(
        "sleuth", ("seb|sigmasq|meanobs|targetid|qval", "b|teststat|numaggregatedtranscripts"),
        "pval", "targetid", "b", "seb", math.e,
        assumes="its default transformation, the natural log",
    ),
    # ballgown, R/stattest.R: fc is 2 to the coefficient, and "feature" is the kind of row.
    Tool("ballgown", ("feature", "id", "qval"), "pval", "id", "fc", base=None),
    # presto, R/wilcoxauc.R: logFC is a difference of the means of the values that it was given.
    Tool(
        "presto", ("auc", "avgexpr|pctin|feature"), "pval", "feature", "logfc", base=math.e,
        assumes="values in natural logs, as Seurat and scanpy normalize them",
    ),
    # Seurat wrote natural logs, as avg_logFC, until version 4.
    Tool("Seurat", ("avglogfc",), "pval", effect="avglogfc", base=math.e),
    Tool("Seurat", ("avglog2fc|pct1",), "pval", effect="avglog2fc"),
    # A rank test's score and a difference of means may well point apart.
    Tool(
        "scanpy", ("logfoldchanges|scores",), "pvals", "names", "logfoldchanges", signs_agree=False,
    ),
    # MAST, R/ZlmFit.R and its vignette, which joins the hurdle's p-value to the logFC's coef.
    Tool(
        "MAST", ("primerid|cihi",), "prchisq", "primerid", "coef",
        assumes="values in log2, as its manual asks",
    ),
    # Perseus, TwoSampleTestUtil.cs: the p-value comes as -log10 unless told otherwise.
    Tool(
        "Perseus", ("(.*ttest)?difference",), "(log)?.*ttestpvalue|logpvalue", "genenames|genes",
        "(.*ttest)?difference", assumes="intensities in log2",
    ),
    # The fold change has no sign: "Regulation" says up or down.
    Tool("GeneSpring", ("regulation", "fcabs(olute)?|foldchange|pcorr"), "p|pvalue"),
    Tool("awmeta", ("statistic", "padj", "effect", "error"), "pvalue", "gene", "effect", "error"),
)  # fmt: skip
#: An excerpt of Cuffdiff's table may have lost the marks and kept the status.
UNKNOWN = Tool("", untested=_CUFFDIFF_UNTESTED)


def recognize(headings: list[str]) -> Tool:
    for tool in TOOLS:
        if all(Headings(mark).among(headings) for mark in (tool.pvalue, *tool.marks)):
            return tool
    return UNKNOWN


# Which column of a table of test results holds what.


class _Words(Headings):
    """Headings with one of these words in them, as they are written."""

    def __contains__(self, heading: str) -> bool:
        return self._pattern.search(heading) is not None


_ADJUSTED = re.compile(
    r"(?<!un)(adj(?!acent)|corr)|fdr|qval|bonf|holm|fwer|^q$|^bh|bh$|benjamini|stepup"
)
# Each list is in order of preference. The later families allow other words around the telling one.
LOG_EFFECT = [
    Headings("(avg|mean)?(log2?|log10|ln)(fc|foldchanges?|ratio)", "l2?fc"),
    Headings("effect(size)?|estimate|beta|coef(ficient)?"),
    Headings(".*(log2?|log10|ln)(fc|foldchange|ratio)(?!.*(se|stderr|error)$).*"),
    Headings(".*(fc|foldchange|ratio)(log2|log10|ln$).*", "log2"),
]
FOLD_CHANGE = [
    Headings("fc|foldchanges?"),
    Headings("ratio"),
    Headings("(?!.*log).*foldchange.*"),
    _Words(r"(?i)^(?!.*log).*(?<![a-z])(abs|linear)?fc(abs(olute)?)?(?![a-z\d])"),
]
#: Too loose to find the effect by, but it says what a column is that the caller has named.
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
#: In the tables of DAVID, clusterProfiler, fgsea, GSEA, Enrichr, g:Profiler, goseq and limma.
_OF_GENE_SETS = Headings(
    "foldenrichment|pophits|(gene|bg)ratio|nes|leadingedge|coreenrichment|setsize|combinedscore",
    "(term|intersection)size|num(de)?incat|ngenes",
)
_GENE_SET = Headings("term(id|name)?|pathway|geneset")
#: What ballgown writes under "feature".
_KINDS_OF_ROW = {"gene", "transcript", "exon", "intron"}
_PROBE_ID = re.compile(r".+_(at|st)$|ILMN_\d|A_\d\d_P\d|TC\w+\.\w+\.\d$")
#: The numbers of a result table that are no samples.
_STATISTICS = Headings(
    r"[tbfz]|lr|pct(\d|in|out)|scores?|ci(l|r|lo|hi)|cluster(id)?|group|avg.*|.*pval.*|.*logf.*",
    r"(test|t)?stat(istic)?|auc|coef|effect|error|seb?|df|prchisq|padj.*|pcorr|p|fc(abs)?|id",
    r"value[12]|(mean|var)obs|techvar|(smooth|final)?sigmasq|rss|degreesfree|.*ttest.*|difference",
    r".*(foldchange|tstatistic)|(avgexpr|aveexpr|logcpm|basemean|lfcse|t|b)\d",
)

_GAP = r"[\W_]*"
_LOG = rf"(?:-|minus|neg(?:ative)?|(?<![a-z])m|^x(?=\W))?{_GAP}log{_GAP}(?:10)?"
#: Longest first. R puts an X before a heading that starts with a sign, and Perseus a type.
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
_NO_P = re.compile(r"(?i)detection|(?<![a-z])(log|ln)|log\d")
#: A matrix may have a million headings, and taking each apart would be slow.
_MAY_BE_P, _LONGEST_HEADING = re.compile(r"(?i)p(?:[\W_]|$|val|raw|nom|un|r[\W_tzfc])"), 200


class PHeading(NamedTuple):
    """A heading of p-values, taken apart. The words around may name a contrast."""

    before: str
    after: str
    is_log: bool
    #: A lone P among other words may mean anything.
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
    """The columns that may hold raw p-values, or their logs."""
    found = {column: p_heading(heading) for column, heading in enumerate(header)}
    return {c: one for c, one in found.items() if one and not is_adjusted(header[c])}


def has_pvalues(header: list[str]) -> bool:
    """Whether a heading leaves no doubt. A lone P may be a sample."""
    return any(one.is_sure and len(header[c]) > 1 for c, one in pvalue_headings(header).items())


def is_result_table(table: Table) -> bool:
    """Tell test results from a matrix, which may have a few columns of statistics beside it."""
    header = table.header
    if not has_pvalues(header) and not Headings("padj|fdr|adjpval|pcorr").among(header):
        return False
    return sum(header[c] not in _STATISTICS for c in sample_columns(table, name_column(table))) < 4


def has_digits(cells: Sequence[str]) -> bool:
    return any(re.match(r"\W*\d", cell) for cell in cells)


def are_probes(names: Sequence[str]) -> bool:
    return 2 * sum(bool(_PROBE_ID.match(name)) for name in names) > len(names)


def only(table: Table, columns: list[int], argument: str) -> int:
    if len(columns) > 1:
        raise Unreadable(
            f"the columns {listing(table.header[column] for column in columns)} could each be "
            f"meant. Choose one with {argument}=, or delete the others."
        )
    return columns[0]


def named(table: Table, name: str, argument: str) -> int:
    """Return the column that the caller asked for."""
    columns = [column for column, heading in enumerate(table.header) if heading == name]
    columns = columns or [c for c, h in enumerate(table.header) if plain(h) == plain(str(name))]
    if not columns:
        raise Unreadable(
            f"{argument}={name!r} is not a column. Choose from {listing(table.header, 30)}."
        )
    return only(table, columns, argument)


def find_gene_column(table: Table, usual: str = "") -> int:
    """Return the table's own identifiers, unless they are probes and it has symbols too.

    `usual` is the heading under which the table's tool writes them.
    """
    header, preview = table.header, table.preview

    def filled(family: Headings) -> list[int]:
        found = [c for c in family.among(header) if "".join(preview[c]).strip("-.")]
        return [c for c in found if not set(preview[c]) <= _KINDS_OF_ROW]

    if marks := _OF_GENE_SETS.among(header):
        table.notes.warn(
            "rows",
            f"its column {header[marks[0]]!r} marks an enrichment analysis, whose rows are gene "
            "sets and not genes",
            "For genes, use the table of differential expression that it was made from.",
        )
        if sets := filled(_GENE_SET):  # Its column "Genes" lists each set's members.
            return sets[0]

    # Seurat numbers the row names of repeated genes, and keeps the true ones in `gene`.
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
        raise Unreadable(
            f"none of its columns ({listing(header, 20)}) names the genes. Choose one with gene=, "
            "or save the table with its row names."
        )
    first = next((c for c in candidates if len(set(preview[c])) > 1), candidates[0])
    if (
        are_probes(preview[first])
        or header[first] in PROBE
        or (first == 0 and mostly_numeric(preview[0]) and row_names)
    ):
        return next(iter(filled(SYMBOL)), first)
    return first
