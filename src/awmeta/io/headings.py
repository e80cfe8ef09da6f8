"""What column headings mean, and which columns name or describe the genes."""

import json
import re
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._types import IntArray
from .table import is_missing, mostly_numeric


def plain(heading: str) -> str:
    """Reduce a heading to lower-case letters and digits: ``adj.P.Val`` to ``adjpval``."""
    return re.sub(r"[\W_]+", "", heading.casefold())


class Headings:
    """Column headings with one meaning, as regexes that ignore case, spaces and punctuation.

    Write each regex in lower-case letters and digits, and for the whole heading: ``adjpval``.
    """

    def __init__(self, *patterns: str) -> None:
        self._pattern = re.compile("|".join(patterns))

    def __contains__(self, heading: str) -> bool:
        return self._pattern.fullmatch(plain(heading)) is not None

    def among(self, headings: list[str]) -> list[int]:
        """Return the positions of the `headings` that match one of the patterns."""
        return [column for column, heading in enumerate(headings) if heading in self]


#: The headings that R and pandas give to a column of row names.
UNNAMED = Headings("", "x", "x1", "v1", "unnamed0", "index", "rownames?", "rn", "row", "no")
SYMBOL = Headings("(gene|hgnc|mgi|official|officialgene)?symbols?", "(external)?genenames?")
PROBE = Headings("id", "idref", "probe(set)?s?(id|name)?", "affy(metrix)?id", "ilmnid", "spotid")
GENE_ID = Headings(
    "(gene|feature|transcript|target|tracking|protein|mirna)s?(stable)?(ids?|identifier)?",
    "(ensembl|ensg|entrez|ncbi|refseq|unigene|flybase|uniprot)(gene|transcript)?(ids?)?(version)?",
    "names?|featurenames|identifier|accession|locus(tag|id)?|orf|tag",
)
SAMPLE_ID = Headings(
    "(sample|library|array|specimen|subject|patient|cell)s?(id|name|title)?",
    "run|gsm|geoaccession|barcode|files?(name)?",
)
#: Headings of gene metadata. Such columns may hold numbers, but they are not samples.
GENE_METADATA = Headings(
    "(gene|transcript|exon|effective|eff|tx)?(length|len|width|size)",
    "(gene|tx)?(start|end|stop)(position|pos|bp)?",
    "chr(om(osome)?)?(name)?|seqnames?|strand|gc(content|percent)?|copies|taxid|gi|g?weight",
    "description|(row)?(means?|average|avg|median|sums?|total|sd|stdev|variance)(counts?)?",
    "basemean[ab]?|aveexpr|logcpm|log2?fc|log2?foldchange|foldchange|lfcse|stat",
    "pval(ue)?|padj|pvaladj|adjpval(ue)?|qval(ue)?|fdr",
    ".*detection(p|pval|pvalue)?\\d*|.*(beadstderr|nbeads|abscall)",
)
#: Headings of sample metadata. Such rows or columns may hold numbers, but they are not genes.
SAMPLE_METADATA = Headings(
    "labels?|class(es)?|groups?|condition|phenotype|treatment|genotype|diagnosis|disease|outcome",
    "batch|age|sex|gender|stage|grade|dose|pair|donor|replicate|response|status|event",
    "(survival|surv|os)?time|censor(ed|ing)?(status)?",
)
STUDY = Headings("(study|dataset|series|gse|cohort)(id|name)?")
#: Labels that mark the baseline group, in lower case and without spaces, hyphens or underscores.
CONTROL_WORDS = frozenset(
    {
        *("control", "controls", "ctrl", "ctl", "normal", "healthy", "baseline", "reference"),
        *("healthycontrol", "normalcontrol", "adjacentnormal", "nontumor", "nontumour"),
        *("wt", "wildtype", "untreated", "unstimulated", "uninfected", "unaffected"),
        *("vehicle", "dmso", "mock", "placebo", "sham", "no"),
    }
)
#: The rows of a matrix that are no genes: HTSeq's and STAR's counts of unassigned reads, and
#: NanoString's control probes, such as POS_A(128).
SUMMARY_ROW = re.compile(
    r"(X?__)?(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)"
    r"|N_(unmapped|multimapping|noFeature|ambiguous)|(POS|NEG)_[A-H]([(. ][\d.() ]*)?"
)
#: The ids that Cufflinks and StringTie give to assembled loci. They differ from run to run.
ASSEMBLED_ID = re.compile(r"(XLOC_|TCONS_|CUFF\.|M?STRG\.)\d")


def names_genes(heading: str) -> bool:
    return heading in GENE_ID or heading in SYMBOL or heading in PROBE


# Distinguishing automatic row numbers from numeric gene names, such as Entrez ids.

#: The reader of R files names unnamed rows with this prefix: row1, row2 and so on.
ROW_PREFIX = "row"
_NUMBER = re.compile(rf"(?a)(?:{ROW_PREFIX})?(0|[1-9]\d{{0,5}})")
#: Row names such as 2, 5, 6, 11, ... count as the row numbers of a filtered table if they include
#: at least this share of the integers up to their maximum. Filters seldom keep fewer rows, whereas
#: a study's Entrez ids run past 100 million and include under a thousandth of those integers.
_LEAST_KEPT = 1 / 20
#: This lower share applies if a column holds gene ids, as the row names then seldom are ids.
_LEAST_KEPT_BESIDE_IDS = 1 / 200
#: No human gene has one of these Entrez ids, so row names that include one are row numbers.
_NOT_ENTREZ = (0, 4, 5, 6, 7, 8)
#: Human Entrez ids skip this range (mouse ids begin in it), whereas row numbers would not skip it.
_ENTREZ_GAP = (11_400, 22_700)

Labels: TypeAlias = pd.Index | Sequence[str]


def are_consecutive_row_numbers(labels: Labels) -> bool:
    """Return whether the labels are 0, 1, 2... or 1, 2, 3..., with none left out or moved."""
    numbers = _numbers(labels)
    return numbers is not None and bool(numbers[0] <= 1 and (np.diff(numbers) == 1).all())


def are_row_numbers(labels: Labels, beside_ids: bool = False) -> bool:
    """Return whether the labels are row numbers, perhaps of a table since filtered or sorted.

    Set `beside_ids` if a column holds gene ids. The labels are then more likely to be row numbers.
    """
    numbers = _numbers(labels)
    if numbers is None:
        return False
    first, last = numbers.min(), numbers.max()
    if first == 0 or str(labels[0]).startswith(ROW_PREFIX):
        return True
    low, high = _ENTREZ_GAP
    if first < low and last > high and not ((numbers > low) & (numbers < high)).any():
        return False
    n_distinct = len(np.unique(numbers))
    if first <= 2 and last > 8 and 2 * n_distinct > last:
        return bool(np.isin(_NOT_ENTREZ, numbers).any())
    least = _LEAST_KEPT_BESIDE_IDS if beside_ids else _LEAST_KEPT
    return bool(n_distinct >= least * last and first <= max(last / 10, 3))


def columns_headed_as_ids(table: pd.DataFrame) -> list[str]:
    """Return the columns whose headings mean gene ids, gene symbols or probe ids, in that order."""
    headings = [key for key in table.columns.drop_duplicates(keep=False) if isinstance(key, str)]
    return [
        key
        for family in (GENE_ID, SYMBOL, PROBE)
        for key in headings
        if key in family and _holds_ids(table[key], allow_row_numbers=family is not PROBE)
    ]


def _holds_ids(column: pd.Series, allow_row_numbers: bool) -> bool:
    given = column.dropna()
    if given.dtype.kind in "iuf":
        if (given % 1 != 0).any():
            return False
        given = given.astype(np.int64)
    if not allow_row_numbers and are_row_numbers(pd.Index(given.array).rename(None)):
        return False
    return given.nunique() > max(len(given) / 20, 1)


def _numbers(labels: Labels) -> IntArray | None:
    """Return the labels as integers, or None if they cannot be automatic row numbers."""
    name = getattr(labels, "name", None)
    if not len(labels) or (name is not None and str(name) not in UNNAMED):
        return None
    numbers = []
    for label in labels:
        if not (found := _NUMBER.fullmatch(str(label))):
            return None
        numbers.append(int(found[1]))
    return np.array(numbers)


# Finding the columns with each gene's symbol and description, which label it in the results.

LABELS = ("symbol", "description")
#: The column of a result that lists the names which a gene had before mapping, or in other studies.
OTHER_NAMES = "other_names"
_HEADINGS = (
    (SYMBOL, "symbol"),
    (Headings("featurename|geneshortname|extgene|symbolname|hgnc|genes?"), "symbol"),
    (Headings("(gene|protein)?(description|desc|title|product|definition)"), "description"),
    (Headings("proteinnames?|fullname"), "description"),
)


def is_placeholder(cell: str) -> bool:
    """Return whether a cell is empty or holds only a placeholder such as NA or ``---``."""
    return is_missing(cell) or not cell.strip("-.")


def label_columns(header: list[str], some_cells: Callable[[int], Sequence[str]]) -> dict[str, int]:
    """Return the positions of the "symbol" and "description" columns that the table has."""
    found: dict[str, int] = {}
    for family, label in _HEADINGS:
        for column in family.among(header):
            cells = [cell for cell in some_cells(column) if not is_placeholder(cell)]
            if cells and not mostly_numeric(cells):
                # A "gene name" is the symbol in Ensembl but the description in Bioconductor, so a
                # column counts as descriptions if most of its cells have several words.
                is_prose = 2 * sum(" " in cell and "//" not in cell for cell in cells) > len(cells)
                found.setdefault("description" if is_prose else label, column)
    return found


def pack_labels(genes: list[str], labels: dict[str, list[str]]) -> str:
    """Encode the genes' symbols and descriptions as JSON, to be kept in a DataFrame's ``attrs``.

    pandas deep-copies ``attrs`` in every operation, which is slow for lists but free for a string.
    """
    return json.dumps({"gene": genes, **labels})


def unpack_labels(text: str, genes: pd.Index) -> pd.DataFrame:
    """Decode what `pack_labels` wrote, and return one row for each of these genes."""
    labels = pd.DataFrame(json.loads(text), dtype=object)
    return labels.drop_duplicates("gene").set_index("gene").reindex(genes)


#: The ways in which sample sheets write the two sexes, in lower case.
SEXES = {
    **dict.fromkeys(("f", "female", "females", "woman", "women"), "female"),
    **dict.fromkeys(("m", "male", "males", "man", "men"), "male"),
}
