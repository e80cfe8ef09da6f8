"""The checks, tables and sentences of the report's sections on pathways and on a signature."""

from typing import Any

import numpy as np

from .._wording import counted, joined, probability
from ..analysis.rerun import check_of_genes, check_of_sets
from ..errors import InputError
from ..interpret.signatures import FULL_SIDE, Signature, check_signature, choose_genes
from ..messages import Argument
from ..pl._style import accuracy_in_words
from ..result import MetaResult
from ..result.data import ASSUMED_CORRELATION, SEPARATOR, representatives, size_column
from ..result.record import Record
from ..scoring.gene_sets import TABLE_DF

#: Overlapping significant gene sets are grouped, and the figure shows this many of the groups.
MOST_GROUPS = 25
#: The absolute tolerance for comparing two results' numeric checksums (digests) of a study's data.
#: Floating-point error across machines stays below it, whereas edited data far exceed it.
_ROUNDING = 1e-3


def check_pathways(pathways: Any, result: MetaResult) -> None:
    """Refuse pathways that were not computed from the same studies as the result."""
    check_of_genes(result)
    check_of_sets(pathways, Argument("pathways"))
    digest = Record.of(pathways.params).digest
    if not same_studies(result, digest):
        raise InputError("pathways_of_other_studies")


def check_signature_matches(signature: Any, result: MetaResult) -> None:
    """Refuse a signature that was not made from this result."""
    check_of_genes(result)
    check_signature(signature, Argument("signature"))
    chosen = choose_genes(result, signature.params["n_genes"])
    if chosen != (signature.up, signature.down) or not same_studies(
        result, signature.params.get("digest")
    ):
        raise InputError("signature_of_other_result")


def same_studies(result: MetaResult, digest: dict[str, str] | None) -> bool:
    """Return whether the checksums in `digest` match those that `result` has for its studies."""
    result_digest = Record.of(result.params).digest
    if not result_digest or not digest:
        # Results saved by the first release have no checksums, so only study names can be compared.
        return not digest or set(digest) == set(result.studies.index)
    if result_digest.keys() != digest.keys():
        return False
    expected = np.array(" ".join(result_digest.values()).split(), float)
    given = np.array(" ".join(digest[name] for name in result_digest).split(), float)
    return expected.shape == given.shape and np.allclose(expected, given, atol=_ROUNDING)


def pathway_rows(result: MetaResult, fdr: float) -> list[dict[str, Any]]:
    """Return a row of the page's table for every gene set, best first."""
    table, similar = result.table.sort_values("rank"), representatives(result, fdr)["similar"]
    sizes = table[[size_column(study) for study in result.studies.index]].to_numpy()
    return [
        {
            "name": name,
            "pattern": row["pattern"],
            "qvalue": probability(row["qvalue"]) if row["qvalue"] >= 0 else "not tested",
            "sizes": " to ".join(dict.fromkeys(f"{n:.0f}" for n in (own.min(), own.max()))),
            "leading": _names_in(row["leading_genes"]),
            "genes": _names_in(row["genes"]),
            "leadsGroup": name in similar,
            "similar": similar.get(name, []),
        }
        for (name, row), own in zip(table.to_dict("index").items(), sizes, strict=True)
    ]


def _names_in(cell: Any) -> list[str]:
    return cell.split(SEPARATOR) if isinstance(cell, str) and cell else []


def set_test_sentences(result: MetaResult) -> list[str]:
    """Return the methods paragraph's sentences on how gene sets were tested, if any were."""
    record = Record.of(result.params)
    if record.sets is None:
        return []
    options, tests = record.sets, result.studies["set_test"]
    most = "" if options.max_size is None else f", and none more than {options.max_size:,}"
    source = f"those of {options.gene_sets}" if options.gene_sets else "given as a list"
    sentences = [
        f"The {counted(len(result.table), 'gene set')} were {source}.",
        f"A study tested a gene set if it measured at least {options.min_size} of its genes{most}.",
    ]
    is_table = tests.index.isin(record.tables) | (not record.from_matrices)
    for (test, of_tables), group in tests.groupby([tests, is_table]):
        names = group.index
        where = "each study" if len(names) == len(tests) else joined(names)
        if test != ASSUMED_CORRELATION:
            sentences.append(
                f"In {where}, the mean statistic of a set's genes, less that of all genes, was "
                "scaled by its spread under permutation of the sample labels, which allows for the "
                "genes' correlation (after Efron & Tibshirani 2007)."
            )
            continue
        caution = (
            f", with {TABLE_DF} degrees of freedom since the true one is unknown; both were "
            "relaxed as far as true changes widened the genes' z-scores, and a set's variance was "
            "raised as far as it swung either way in the other tables"
        )
        if not of_tables:
            caution = (
                ", or that of their residuals if higher; in tiny studies, a set's variance was "
                "raised as far as it swung either way in the others"
            )
        sentences.append(
            f"In {where}, the normal scores of a set's genes were compared with those of the other "
            f"genes by a t test that assumed a correlation of {options.gene_correlation:g} between "
            f"them{caution} (after Wu & Smyth 2012)."
        )
    return sentences


def validation_rows(signature: Signature) -> list[dict[str, str]]:
    measure, heading, sizes = "AUC", "Cases vs controls", "{n_cases:,.0f} vs {n_controls:,.0f}"
    if signature.is_prognostic:
        measure, heading, sizes = "Concordance", "Events", "{n_events:,.0f} of {n_samples:,.0f}"
    return [
        {
            "Study left out": str(name),
            f"{measure} (95% interval)": accuracy_in_words(row),
            heading: sizes.format(**row),
            "Genes measured": f"{row['n_genes']:,.0f} of {row['n_genes'] + row['n_missing']:,.0f}",
        }
        for name, row in signature.validation.iterrows()
    ]


def signature_finding(signature: Signature) -> str:
    """Return the summary of how well the signature separates the groups in held-out studies."""
    table, n_genes = signature.validation, len(signature.up) + len(signature.down)
    column, measure = (
        ("concordance", "a concordance") if signature.is_prognostic else ("auc", "an AUC")
    )
    values = table[column].dropna()
    if values.empty:
        return f"A signature of {counted(n_genes, 'gene')} could be scored in no study left out."
    span = " to ".join(dict.fromkeys(f"{value:.2f}" for value in (values.min(), values.max())))
    near_chance = table.index[table[f"{column}_low"] <= 0.5]
    caveat = ""
    if len(near_chance):
        caveat = f" In {joined(near_chance)} it is not clearly better than chance."
    return (
        f"A signature of {counted(n_genes, 'gene')}, chosen again without each study, has "
        f"{measure} of {span} in the study left out (0.5 is chance, and 1 is perfect).{caveat}"
    )


def signature_methods(signature: Signature) -> str:
    intervals = "Intervals of the area under the ROC curve were score intervals (Newcombe 2006)."
    if signature.is_prognostic:
        intervals = (
            "Harrell's concordance was not adjusted for covariates, and its intervals came from "
            "the infinitesimal jackknife."
        )
    return (
        f"The signature was the {counted(len(signature.up) + len(signature.down), 'gene')} of best "
        f"rank whose studies agreed in direction ({len(signature.up):,} up, "
        f"{len(signature.down):,} down). A sample's score was the mean of the up genes less that "
        "of the down genes, each standardized within its study (after Haynes et al. 2017). "
        f"The smaller side, if it had under {FULL_SIDE} genes, weighed less in proportion. For "
        "validation, the meta-analysis and the choice of genes were repeated without each study, "
        f"and that study was scored. {intervals}"
    )
