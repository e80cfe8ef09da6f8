"""The report's methods section: its paragraph, settings and references.

The paragraph states what was done as a paper would. Everything here is plain text, which the page
escapes.
"""

import json
import platform
import re
from collections.abc import Collection
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

from .._options import as_list
from .._version import __version__
from .._wording import counted, joined
from ..genes.nomenclature import LEAST_SUPPORT
from ..pl._style import group_sizes
from ..result import MetaResult
from ..result.data import full_table, too_low_to_test
from ..result.display import downweighted, factor_balance, factor_counts
from ..result.record import Record
from ..scoring import scorer_class
from ..studies.options import SCALES
from .set_sections import set_test_sentences

#: The paragraph names each study only if there are at most this many.
_MOST_NAMED = 20
_ALTERNATIVES = {
    "two-sided": "Changes in either direction counted as evidence.",
    "greater": "Only increases counted as evidence.",
    "less": "Only decreases counted as evidence.",
    "concordant": "Only changes in one direction per gene counted as evidence.",
}
#: The report's list of settings omits these keys of `params`. Warnings and findings have their own
#: section, and the digest (checksums of the data) means nothing to a reader.
_UNLISTED_PARAMS = ("warnings", "warning_codes", "findings", "checks_not_run", "digest")
#: Labels, in the report's list of settings, for the keys of `params` that are not user arguments.
_PARAM_LABELS = {
    "tables": "Studies given as result tables",
    "chosen_tests": "Tests chosen",
    "hits_without_factors": "Genes with q ≤ 0.05 without the hidden factors",
    "n_subjects": "Distinct subjects",
    "tested_letters": "The pattern's letters are calls",
    "pooling": "Pooled effect",
    "in_most": "Genes shown to change in r studies",
    "permuted_alone": "Studies permuted only for their own p-values",
}


def methods_paragraph(result: MetaResult, fdr: float) -> str:
    """Return a paragraph that describes the analysis, for the methods section of a paper."""
    record = Record.of(result.params)
    n_tested, rows = result.table["qvalue"].count(), f"{record.row.capitalize()}s"
    sizes = result.studies.get("n_samples")
    samples = "" if sizes is None or sizes.isna().any() else f"; {sizes.sum():,.0f} samples in all"
    if samples and record.n_subjects is not None:
        samples += f", from {record.n_subjects:,} subjects"
    sentences = [
        f"We combined {counted(len(result.studies), 'study', 'studies')} "
        f"({_named(result.studies.index)}{samples}) with awmeta {record.version}.",
        *_comparisons(result),
        *_corrections(result),
        *accession_sentences(result.studies),
        mapping_sentences(result.studies),
        *_preparation(result),
        *_mends(result),
        *_tests(result),
        _weights(result),
        _factors(result),
        *_tables(result),
        _alleles(result),
        *set_test_sentences(result),
        _of_rows(_combination(record), record),
        _of_rows(_ALTERNATIVES[record.settings.alternative], record),
        _null(result),
        f"{rows} measured in at least {counted(record.settings.min_studies, 'study', 'studies')} "
        f"were tested ({n_tested:,} of {len(result.table):,}).",
        *_undetected(result),
        _of_rows(_error_rate(result), record),
        f"{rows} with q ≤ {fdr:g} were called significant ({len(result.significant(fdr)):,}).",
    ]
    return " ".join(sentence for sentence in sentences if sentence)


def pooling_sentence(result: MetaResult) -> str:
    """Return a sentence on how the effects were pooled across studies.

    Return "" if the effects were not pooled, or if the combining method itself pools them (as
    "random_effects" does), since `methods_paragraph` then describes the pooling.
    """
    table = full_table(result)
    if "pooled_effect" not in table or "pooled_error" in table:
        return ""
    record = Record.of(result.params)
    dependent = ", allowing for their correlation" if record.null_correlation else ""
    pooled = "The effects of all measuring studies were pooled by random effects"
    if not record.pooling:
        return f"{pooled} (DerSimonian & Laird 1986){dependent}, with normal 95% intervals."
    scales = " As the studies' scales differed, the effects were first converted to Hedges' g."
    return (
        f"{pooled}{dependent}, with moderated standard errors (Smyth 2004). The distribution of "
        "the heterogeneity was estimated from all genes, given their noise and the size of their "
        f"effects, and each 95% confidence or prediction interval averaged over it."
        f"{scales * record.pools_standardized}"
    )


def _named(studies: Collection[str]) -> str:
    return ", ".join(studies) if len(studies) <= _MOST_NAMED else "listed in the table of studies"


def _comparisons(result: MetaResult) -> list[str]:
    """Return sentences on what was compared in each study, and on how many samples."""
    studies = result.studies
    given = (
        studies.reindex(columns=["contrast", "source_contrast"])
        .astype(object)
        .fillna("")
        .astype(str)
    )
    contrasts = given["contrast"].mask(given["contrast"] == "", given["source_contrast"])
    sizes, sentences = pd.Series(group_sizes(studies), studies.index), []
    kind = Record.of(result.params).design_kind
    for contrast, own in sizes.groupby(contrasts, sort=False):
        if not contrast:
            continue
        listed = [f"{name} ({size} samples)" if size else str(name) for name, size in own.items()]
        where = joined(listed) if len(own) <= _MOST_NAMED else f"{len(own):,} studies"
        what = (
            "Expression was tested against"
            if kind in ("trait", "survival")
            else "The comparison was"
        )
        sentences.append(f"{what} {contrast}, in {where}.")
    return sentences


def _alleles(result: MetaResult) -> str:
    if "effect_allele" not in result.table:
        return ""
    n_lost = result.studies["n_not_aligned"].sum()
    return (
        "Effects were aligned to one allele of each variant, across strands. "
        f"{counted(n_lost, 'result', 'results')} of single studies could not be aligned, "
        "and were left out."
    )


def _of_rows(sentence: str, record: Record) -> str:
    """Replace "gene" by "gene set" in a sentence, if the result's rows are gene sets."""
    return re.sub(r"\bgene(?=s?\b)", record.row, sentence)


def _corrections(result: MetaResult) -> list[str]:
    """Return sentences on the samples that the user excluded and the studies that they flipped."""
    sentences = []
    excluded = result.studies.get("excluded", {})
    if exclusions := [f"{samples} from {name}" for name, samples in excluded.items() if samples]:
        sentences.append(f"We excluded these samples: {'; '.join(exclusions)}.")
    options = Record.of(result.params).options
    subsets: dict[str, list[str]] = {}
    for name in result.studies.index:
        if subset := options.for_study(name).subset:
            kept = (f"{key} was {joined(map(str, as_list(v)), 'or')}" for key, v in subset.items())
            subsets.setdefault(joined(kept), []).append(name)
    for kept_if, studies in subsets.items():
        where = "" if len(studies) == len(result.studies) else f" of {joined(studies)}"
        sentences.append(f"We kept the samples{where} whose {kept_if}.")
    flipped = result.studies.get("flipped", {})
    if names := [name for name, is_flipped in flipped.items() if is_flipped]:
        sentences.append(f"We reversed the signs of the effects of {joined(names)}.")
    return sentences


def _preparation(result: MetaResult) -> list[str]:
    record, sentences = Record.of(result.params), []
    options = record.options
    if not record.from_matrices:
        return []
    matrices = result.studies.drop(index=list(record.tables)).reindex(columns=["scale", "n_merged"])
    for scale, names in matrices.groupby("scale", observed=True).groups.items():
        whose = "" if len(names) == len(result.studies) else f" of {joined(names)}"
        if scale in SCALES:
            sentences.append(f"{SCALES[scale].values}{whose} were {SCALES[scale].treatment}.")
    for name, correction in result.studies.get("count_correction", {}).items():
        if correction:
            sentences.append(f"The counts of {name} were first {correction}.")
    shifted = [finding["study"] for finding in record.mends if finding["kind"] == "shift"]
    for name, how in result.studies.get("normalized", {}).items():
        if how and name not in shifted:
            sentences.append(f"The samples of {name} were normalized {how}.")
    for name, treatment in result.studies.get("two_colour", {}).items():
        if treatment:
            sentences.append(f"In the two-colour study {name}, {treatment}.")
    if columns := _columns(options.replicate_key):
        sentences.append(
            f"Technical replicates, identified by {columns}, were merged into one sample, by the "
            "sum of their counts or the mean of their logarithms."
        )
    if matrices["n_merged"].any():
        sentences.append(_merging(options.collapse, set(matrices["scale"])))
    return sentences


def _tests(result: MetaResult) -> list[str]:
    """Return sentences on each test: its studies, what it adjusted for, and what it assumes."""
    record, sentences = Record.of(result.params), []
    pools_tests = record.details.get("estimator") == "shared"
    if not record.from_matrices or not (record.method.uses_study_pvalues or pools_tests):
        return []
    tested = [name for name in result.studies.index if name not in record.tables]
    for test in dict.fromkeys(map(record.test_of, tested)):
        names = [name for name in tested if record.test_of(name) == test]
        scorer, options = scorer_class(test), record.options
        where = "each study" if len(names) == len(result.studies) else joined(names)
        phrase = scorer.phrase.format(title=scorer.title, citation=scorer.citation)
        for option, words in ((options.pair_by, "paired by"), (options.covariates, "adjusted for")):
            if isinstance(option, dict):
                option = {name: columns for name, columns in option.items() if name in names}
            if columns := _columns(option):
                phrase += f", {words} {columns}"
        sentences.append(f"Within {where}, genes were tested with {phrase}.")
        if columns := _columns(options.interaction):
            levels = result.studies.loc[names[0], "interaction_levels"]
            sentences.append(
                f"What was tested is the interaction of the groups with {columns}: the difference "
                f"between the groups' effects, {levels}."
            )
        correlations = result.studies.loc[names].get("pair_correlation", pd.Series(dtype=float))
        if listed := [f"{r:z.2f} in {name}" for name, r in correlations.items() if r]:
            sentences.append(
                "Samples without a partner were included by generalized least squares, with one "
                f"correlation within subjects for all genes ({joined(listed)})."
            )
        if scorer.assumes:
            sentences.append(f"The test assumes {scorer.assumes}.")
    return sentences


def _tables(result: MetaResult) -> list[str]:
    """Return sentences on which studies came as result tables, and which tools made those."""
    record = Record.of(result.params)
    if not record.from_matrices:
        return ["Each study supplied its own p-values."]
    tables = result.studies[result.studies.index.isin(record.tables)]
    origins = tables.reindex(columns=["source_tool", "source_test"], fill_value="")
    sentences = []
    for (tool, test), group in origins.groupby(list(origins), sort=False):
        made = f", made by {tool}" if tool else ""
        if tool and test:
            made += f" with the {test} test"
        sentences.append(
            f"For {joined(group.index)}, we used the p-values of a finished analysis{made}."
        )
    return sentences


def _mends(result: MetaResult) -> list[str]:
    """Return a sentence for each study on what was done about the findings of the checks."""
    actions: dict[str, list[str]] = {}
    for finding in Record.of(result.params).mends_of_input:
        actions.setdefault(finding["study"], []).append(finding["action"])
    # A table from `de_table` brings what was done to its study.
    actions |= {
        name: [done] for name, done in result.studies.get("adjustments", {}).items() if done
    }
    studies_by_action: dict[str, list[str]] = {}
    for study, done in actions.items():
        studies_by_action.setdefault(joined(done), []).append(study)
    return [f"In {joined(studies)}, we {done}." for done, studies in studies_by_action.items()]


def _undetected(result: MetaResult) -> list[str]:
    """Return sentences on the genes that a study, or one of its groups, did not show."""
    sentences, record = [], Record.of(result.params)
    if too_low_to_test(result).any(axis=None):
        sentences.append(
            "A study in which a gene was expressed too weakly to be tested counted as measuring it."
        )
    two_groups = [
        name
        for name, test in record.chosen_tests.items()
        if scorer_class(test).kind == "two_groups"
    ]
    if (result.study_effects.isna() & result.study_statistics.notna())[two_groups].any(
        axis=None
    ) and not record.sets:
        sentences.append(
            "Genes detected in one group alone were tested by Fisher's exact test of detection, "
            "with its null pooled over genes of similar abundance."
        )
    return sentences


def _weights(result: MetaResult) -> str:
    named = [f"{', '.join(samples)} in {study}" for study, samples in downweighted(result).items()]
    if not named:
        return ""
    return (
        "Samples whose residual standard deviation was over 1.5 times the median of their group "
        f"were weighted by the inverse square of that ratio ({'; '.join(named)})."
    )


def _factors(result: MetaResult) -> str:
    if not (counts := factor_counts(result)):
        return ""
    options = Record.of(result.params).options
    chosen = ""
    if any(options.for_study(name).n_factors in (None, "auto") for name in counts):
        chosen = (
            " They were counted by parallel analysis, and those that carried changes which the "
            "other studies shared were left in."
        )
    listed = joined(f"{count} in {name}" for name, count in counts.items())
    return (
        f"Hidden factors ({listed}) were estimated from the residuals and added as covariates, "
        "assuming that most genes do not change (after Wang, Zhao, Hastie & Owen 2017)"
        f"{factor_balance(result, '; ')}.{chosen}"
    )


def _merging(collapse: str, scales: set[str]) -> str:
    rule = "reduced to the one with the widest interquartile range"
    if collapse != "iqr":
        rule = (
            "averaged"
            if collapse == "mean"
            else f"{rule} among those within twofold of the brightest"
        )
    if counts := {scale for scale in scales if SCALES[scale].is_counts}:
        rule = "summed" if counts == scales else f"{rule}, or summed if they were counts"
    return f"Rows of the same gene were {rule}."


def _columns(option: Any) -> str:
    """Spell out an option that names sample columns, as "age and sex" or "age in study1"."""
    if isinstance(option, dict):
        named = {study: _columns(value) for study, value in option.items()}
        return joined([f"{columns} in {study}" for study, columns in named.items() if columns])
    return joined(str(column).removeprefix("~").strip() for column in as_list(option))


def _combination(record: Record) -> str:
    method = record.method
    options = "".join(
        f", {option} = {_setting(value)}"
        for option, value in (record.settings.method_options or {}).items()
    )
    sentence = method.sentence.format(title=method.title, options=options, citation=method.citation)
    studies = "assumes independent" if record.assumes_independence else "allowed for dependent"
    if not record.assumes_independence and not method.assumes.startswith("its "):
        return f"{sentence} It {studies} studies, and assumes {method.assumes}."
    return f"{sentence} It {studies} studies, and {method.assumes}."


def _correlated_null(result: MetaResult) -> str:
    record = Record.of(result.params)
    matrix, given = record.correlation_of(result.studies.index), record.settings.correlation
    assert matrix is not None
    pairs = matrix[np.triu_indices(len(matrix), 1)] if len(matrix) > 1 else matrix[0]
    size = " to ".join(dict.fromkeys(f"{r:z.2f}" for r in (pairs.min(), pairs.max())))
    source = "estimated from the genes with small z-scores" if given == "auto" else "as supplied"
    if given is None:
        source = "derived from their shared subjects after Lin & Sullivan 2009"
    return (
        f"{_study_permutations(record, result.studies.index)}Combined p-values took the "
        "studies' null z-scores as multivariate normal, "
        f"with correlations of {size} ({source})."
    )


def _study_permutations(record: Record, studies: pd.Index) -> str:
    """Return a sentence on the studies whose own p-values came from permutation, if any did.

    This is for results whose combined p-values came from an analytic null distribution. If those
    came from permutation too, `_null` writes the sentence.
    """
    names = [name for name in studies if record.n_perms or name in record.permuted_alone]
    if not names or not record.method.uses_study_pvalues:
        return ""
    whose = (
        "Each study's p-values"
        if len(names) == len(studies)
        else f"The p-values of {joined(names)}"
    )
    permutations = counted(record.settings.n_perms, "permutation")
    return f"{whose} came from {permutations} of the sample labels, pooled over {record.row}s. "


def _null(result: MetaResult) -> str:
    """Return the sentences on the null distribution that gave the combined p-values."""
    record = Record.of(result.params)
    if not result.table["pvalue"].count():
        return ""
    if description := record.method.null_sentence(record.settings.method_options or {}):
        return description
    if record.details.get("estimator") == "shared":
        return (
            "The distribution of the heterogeneity was estimated from all genes, and each gene's "
            "p-value averaged over it."
        )
    if record.corrects_for_correlation:
        return _correlated_null(result)
    if record.n_perms:
        how = "subjects, alike in all studies that share them"
        how = how if record.joint_labelings else "sample labels within each study"
        return (
            f"Significance was assessed with {counted(record.n_perms, 'permutation')} of the "
            f"{how}, pooled over {record.row}s.{_of_rows(_floor(result), record)}"
        )
    permuted = _study_permutations(record, result.studies.index)
    return f"{permuted}Combined p-values came from the statistic's analytic null distribution."


def _floor(result: MetaResult) -> str:
    """Return a sentence on the genes that tie at the smallest p-value that permutation can give."""
    n_at_floor = full_table(result)["at_floor"].sum()
    if n_at_floor < 2:
        return ""
    return (
        f" The {n_at_floor:,} genes beyond the permutation null share its smallest p-value, and "
        "were ranked by extrapolating its tail."
    )


def _error_rate(result: MetaResult) -> str:
    if not result.table["pvalue"].count():
        return (
            "A gene's q-value is the posterior expected false discovery rate of the list it ends."
        )
    record = Record.of(result.params)
    if record.settings.fdr_by:
        return (
            "Q-values followed Li & Tseng (2011), apart for each number of measuring studies, with "
            "rare numbers merged. So did the share of unchanged genes, estimated from the p-values "
            f"of 0.5 or more ({record.pi0:.2f} overall)."
        )
    return (
        "Q-values followed Li & Tseng (2011), with the share of unchanged genes estimated from "
        f"the p-values of 0.5 or more ({record.pi0:.2f})."
    )


def settings(result: MetaResult) -> dict[str, str]:
    """Return the analysis's arguments, and the values that it chose itself, as text by name."""
    params = {name: value for name, value in result.params.items() if name not in _UNLISTED_PARAMS}
    params |= params.pop("details", None) or {}
    return {
        _PARAM_LABELS.get(name, name): _setting(value)
        for name, value in params.items()
        if value not in (None, [], {})
    }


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
    return joined([f"awmeta {__version__}", f"Python {platform.python_version()}", *named])


def accession_sentences(studies: pd.DataFrame) -> list[str]:
    columns = ["accession", "platform", "updated", "counts", "gene_source"]
    from_geo = studies.reindex(columns=columns).astype(object).fillna("").astype(str)
    from_geo = from_geo[from_geo["accession"] != ""]
    if from_geo.empty:
        return []
    records = [_geo_record(str(name), study) for name, study in from_geo.iterrows()]
    sentences = [f"Data were obtained from the Gene Expression Omnibus: {joined(records)}."]
    for genome, names in from_geo[from_geo["counts"] != ""].groupby("counts").groups.items():
        sentences.append(f"For {joined(names)}, we used the read counts made by NCBI on {genome}.")
    if tables := [source for source in from_geo["gene_source"].unique() if source]:
        sentences.append(
            f"Genes were named by {joined(tables)}, leaving out rows with no gene or several."
        )
    return sentences


def _geo_record(name: str, study: pd.Series) -> str:
    """Return text such as "GSE781 (here kidney, GPL96)", where "kidney" is the study's name."""
    details = [
        "" if name.startswith(study["accession"]) else f"here {name}",
        study["platform"],
        f"last updated {study['updated']}" if study["updated"] else "",
    ]
    stated = ", ".join(filter(None, details))
    return f"{study['accession']} ({stated})" if stated else study["accession"]


def mapping_sentences(studies: pd.DataFrame) -> str:
    """Return the sentences on how gene names were mapped, if they were.

    The facts come from `MetaResult.studies`, not from the analysis's arguments, because the user
    may have called `map_genes` on a study before the analysis.
    """
    if "gene_tables" not in studies or not (was_mapped := studies["gene_tables"] != "").any():
        return ""
    mapped = studies[was_mapped]
    tables = dict.fromkeys(table for text in mapped["gene_tables"] for table in text.split("; "))
    whose = "" if was_mapped.all() else f" of {joined(mapped.index)}"
    target = "to current human symbols " if (mapped["species"] != "").all() else ""
    others = mapped[~mapped["species"].isin(["", "human"])]
    orthologues = "".join(
        f" The {species} genes of {joined(names)} were replaced by their one-to-one human "
        f"orthologues, where at least {LEAST_SUPPORT} databases listed the pair."
        for species, names in others.groupby("species").groups.items()
    )
    return (
        f"Gene names{whose} were mapped {target}with {joined(tables)}; ambiguous and unknown "
        f"names were kept.{orthologues}"
    )


# The list of references.

LI_AND_TSENG = (
    "Li & Tseng (2011). An adaptively weighted statistic for detecting differential gene "
    "expression when combining multiple transcriptomic studies. Annals of Applied Statistics "
    "5(2A), 994-1019. doi:10.1214/10-AOAS393"
)
#: The works that the report may cite, besides those in the `citation` of each method and test.
_OTHER_WORKS = (
    LI_AND_TSENG,
    "Benjamini & Heller (2008), Biometrics 64:1215",
    "Newcombe (2006), Statistics in Medicine 25:559",
    "DerSimonian & Laird (1986), Controlled Clinical Trials 7:177",
    "Efron & Tibshirani (2007), Annals of Applied Statistics 1:107",
    "Haynes et al. (2017), Pacific Symposium on Biocomputing 22:144",
    "Law et al. (2014), Genome Biology 15:R29",
    "Lin & Sullivan (2009), American Journal of Human Genetics 85:862",
    "Smyth (2004), Stat Appl Genet Mol Biol 3:3",
    "Wang, Gui, Su, Sabatti & Owen (2022), Annals of Statistics 50:1890",
    "Wang, Zhao, Hastie & Owen (2017), Annals of Statistics 45:1863",
    "Wei, Tenzen & Ji (2015), Biostatistics 16:31",
    "Welch (1947), Biometrika 34:28",
    "Wu & Smyth (2012), Nucleic Acids Research 40:e133",
)
#: Matches a citation such as "Wei, Tenzen & Ji 2015" or "Law et al. (2014)", and captures its first
#: author and year.
_CITED = re.compile(r"([A-Z]\w+)(?:(?:,| &) [A-Z][\w-]+)*(?: et al\.)? \(?((?:18|19|20)\d\d)\b")


def references(text: str, *records: Record) -> list[str]:
    """Return the works that the text cites, sorted by first author, always with Li & Tseng."""
    citations = [record.method.citation for record in records]
    citations += [scorer.citation for record in records for scorer in record.scorers]
    works = [
        part for citation in (*citations, *_OTHER_WORKS) for part in re.split(r"; | and ", citation)
    ]
    known = {}
    # A work may be listed twice. Longer references come later, and overwrite shorter ones.
    for work in sorted(works, key=len):
        if found := _CITED.search(work):
            known[found.groups()] = work[found.start() :]
    cited = set(_CITED.findall(f"{text} {LI_AND_TSENG}"))
    return [known[work] for work in sorted(cited & known.keys())]
