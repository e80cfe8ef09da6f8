"""Checks of the samples' sex: a record that the genes contradict, and groups that differ in sex."""

import re
from typing import Any

import numpy as np

from .._types import FloatArray, IntArray
from .._wording import level_key
from ..io.headings import SEXES
from ..messages import Message
from ..studies.source import Labels
from .base import CannotApplyError, Check, Finding, excluding, require
from .bias import Association
from .qc_fit import MatrixQCFit

#: The names of XIST and of six genes on the Y chromosome: for each its symbol, which also matches
#: the mouse gene, and its human Entrez and Ensembl identifiers.
_XIST = {"XIST", "7503", "ENSG00000229807"}
_ON_Y = {
    *("RPS4Y1", "6192", "ENSG00000129824", "KDM5D", "8284", "ENSG00000012817"),
    *("DDX3Y", "8653", "ENSG00000067048", "EIF1AY", "9086", "ENSG00000198692"),
    *("UTY", "7404", "ENSG00000183878", "USP9Y", "8287", "ENSG00000114374"),
}
_SEX_COLUMN = re.compile(r"(?<![a-z])(sex|gender)(?![a-z])", re.I)
_IS_MALE = {word: float(sex == "male") for word, sex in SEXES.items()}
#: Males and females must be separated by a gap of this size in Y-gene minus XIST expression, both
#: in log2 units and in standard deviations within a sex.
_MIN_GAP, _MIN_GAP_DEVIATIONS = 1.0, 3.0
_FEWEST_FOR_GAP = 6
#: The name under which sex is added to a study's covariates.
_SEX_COVARIATE = "sex, as found by awmeta"


class Sex(Check):
    """Find samples whose recorded sex contradicts their expression, which suggests a mix-up."""

    kind = "sex"
    title = "A sample's recorded sex is not that of its genes"

    def of_study(self, fit: MatrixQCFit) -> Finding | None:
        key, labels = _sex_column(fit)
        recorded = np.array([*(_IS_MALE.get(level, np.nan) for level in labels.keys), np.nan])
        recorded = recorded[labels.codes]
        require(np.isfinite(recorded).any(), f"{key!r} does not say male or female")
        score, genes = _maleness(fit)
        self.qc.score_samples(fit, maleness=score)
        is_male = score > _boundary(score[np.isfinite(score)])
        samples = fit.samples[np.isfinite(score + recorded) & (is_male != recorded)]
        if not len(samples):
            return None
        message = Message(
            "sex",
            study=fit.name,
            column=key,
            samples=list(samples),
            genes=genes,
            exclusion=excluding(fit.name, samples),
        )
        return self.found(message, samples)


class SexImbalance(Check):
    """Find groups that differ in sex, which makes XIST and the Y genes seem to change."""

    kind = "sex_imbalance"
    title = "Sex goes with the groups"

    def of_study(self, fit: MatrixQCFit) -> Finding | None:
        groupby = self.qc.options.for_study(fit.name).groupby
        has_sexes = fit.design.levels and set(map(level_key, fit.design.levels)) <= _IS_MALE.keys()
        require(not has_sexes and not _SEX_COLUMN.search(str(groupby)), "sex is what is tested")
        # The genes are believed before the record, since it is their expression that misleads.
        try:
            sexes, source, is_certain = _sex_by_genes(fit)
        except CannotApplyError:
            key, labels = _sex_column(fit)
            sexes, is_certain = labels.codes, True
            source = Message("sex_imbalance.recorded", column=key)
        association = Association.of(fit, sexes)
        if association is None:
            return None
        fields = {"study": fit.name, "source": source, "share": association.share}
        if association.is_complete:
            return self.found(Message("sex_imbalance.fully", **fields), stops=is_certain)
        mend = association.mend(_SEX_COVARIATE, Message("mended.sex", source=source))
        message = Message("sex_imbalance.partly", **fields)
        return self.found(message, mend=mend, stops=is_certain and association.is_strong)


def _sex_column(fit: MatrixQCFit) -> tuple[Any, Labels]:
    keys = [key for key in fit.columns if _SEX_COLUMN.search(str(key))]
    require(keys, "no sample column is named sex or gender")
    return keys[0], fit.labels(keys[0])


def _sex_by_genes(fit: MatrixQCFit) -> tuple[IntArray, Message, bool]:
    """Return 1 for each male and 0 for each female, and a phrase that names the genes used.

    Also return whether XIST confirms the Y genes. They alone can be lost from a tumour.
    """
    score, genes = _maleness(fit)
    require(len(genes) > 1 and np.isfinite(score).all(), "it needs two sex genes in all samples")
    is_male = score > _boundary(score)
    on_y = _maleness(fit, with_xist=False)[0]
    rises = [part[is_male].mean() - part[~is_male].mean() for part in (on_y, score - on_y)]
    require(rises[0] > _MIN_GAP / 2, "its Y genes show no clear gap between sexes")
    return is_male * 1, Message("sex_imbalance.by_genes", genes=genes), rises[1] > _MIN_GAP / 2


def _maleness(fit: MatrixQCFit, with_xist: bool = True) -> tuple[FloatArray, list[str]]:
    """Return each sample's mean Y-gene expression minus its XIST expression, and the genes used."""
    study = fit.study
    on_y, xist = (fit.columns_named(names) for names in (_ON_Y, _XIST))
    require(on_y, "it has none of the usual Y genes")
    score = study.values[:, on_y][fit.rows].mean(axis=1)
    if xist and with_xist:
        score -= study.values[fit.rows, xist[0]]
    return score, list(fit.genes[study.gene_positions[xist + on_y]])


def _boundary(scores: FloatArray) -> float:
    """Return the score that separates the sexes, or skip the check if there is no clear gap.

    The scores are split in two as by k-means. That alone would also split a cohort of one sex, so
    the two parts must have a wide gap between them.
    """
    require(len(scores) >= _FEWEST_FOR_GAP, f"it needs {_FEWEST_FOR_GAP} samples")
    ordered, n = np.sort(scores - scores.mean()), len(scores)
    sizes = np.arange(1, n)
    between = np.cumsum(ordered)[:-1] ** 2 * n / (sizes * (n - sizes))
    cut = between.argmax()
    within = np.sqrt(max(ordered @ ordered - between[cut], 0) / (n - 2))
    gap = ordered[cut + 1] - ordered[cut]
    require(
        gap > max(_MIN_GAP, _MIN_GAP_DEVIATIONS * within),
        "its genes show no clear gap between sexes",
    )
    return float(scores.mean() + ordered[cut] + gap / 2)
