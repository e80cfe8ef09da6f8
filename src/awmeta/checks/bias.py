"""Checks for what makes unchanged genes significant: batches, shifts and unequal variances."""

import re
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from scipy import special

from .._types import BoolArray, FloatArray, IntArray
from ..messages import Message
from ..numerics.components import Residuals, two_clusters
from ..studies import mends
from ..studies.covariates import PROCESSING_DAY
from .base import ALPHA, Check, Finding, Mend, group_masks, median, require, require_genes
from .qc_fit import MatrixQCFit, QCFit, correlation, row_means, span

#: Matches the names of sample columns that probably record a technical batch.
_TECHNICAL = re.compile(
    r"batch|plate(?!let)|flow.?cell|platform|instrument|scanner|operator|technician|sequencer"
    rf"|subseries|{PROCESSING_DAY}"
    r"|(?<![a-z])(date|lane|run|chip|slide|cent(er|re)|lab|kit)(?![a-z])"
)
#: Matches clinical columns such as "date of death", which would otherwise pass for a batch.
_CLINICAL = re.compile(r"death|birth|diagnos|follow|relapse|recur|progress|surgery")
#: A column is adjusted for if it is associated with the groups at the level `_ADJUSTED_ALPHA`. So
#: is one that explains `_ADJUSTED_SHARE` of them, if its levels hold `_LEVEL_SIZE` samples on
#: average. A batch that was subtracted beforehand then makes the statistics' variance 11% too
#: large.
_ADJUSTED_ALPHA, _ADJUSTED_SHARE, _LEVEL_SIZE = 0.05, 0.1, 5
#: An association stops a run that cannot adjust for it, if it explains this share of the groups at
#: this significance level. A batch that holds 8 of 10 cases and 2 of 10 controls explains 0.36.
_STRONG_SHARE, _STRONG_ALPHA = 0.3, 10 * ALPHA
#: A batch whose R^2 with the group labels exceeds this is completely confounded with them.
_FULLY_EXPLAINED = 1 - 1e-6
#: An adjustment must leave this many residual degrees of freedom.
_FEWEST_DF_LEFT = 2


@dataclass(frozen=True)
class Association:
    """The association of a categorical sample column, such as a batch, with the tested variable."""

    fit: MatrixQCFit
    #: Each sample's level. The samples without one, at -1, count as a level of their own.
    codes: IntArray
    #: The partial R^2 of the groups or trait on the column, given the covariates.
    share: float
    pvalue: float
    df_left: int

    @classmethod
    def of(cls, fit: MatrixQCFit, codes: IntArray) -> Self | None:
        """Measure the association. Return None if it is too weak to matter."""
        levels = np.unique(codes)
        # A column with a single value, or with a new value for most samples, is not a batch.
        if not 2 <= len(levels[levels >= 0]) <= len(codes) / 2:
            return None
        columns = (codes[:, None] == levels).astype(float)
        columns -= fit.nuisance @ (fit.nuisance.T @ columns)
        basis = span(np.where(np.abs(columns) > 1e-9, columns, 0.0))
        df = len(codes) - fit.nuisance.shape[1] - basis.shape[1]
        if not basis.size or df < 1:
            return None
        share = round(min(float(np.linalg.norm(basis.T @ fit.tested, 2)) ** 2, 1.0), 9)
        pvalue = special.betainc(df / 2, basis.shape[1] / 2, 1 - share) * fit.tested.shape[1]
        has_large_levels = len(codes) >= _LEVEL_SIZE * len(levels)
        if pvalue < _ADJUSTED_ALPHA or (share >= _ADJUSTED_SHARE and has_large_levels):
            return cls(fit, codes, share, pvalue, df - fit.tested.shape[1])
        return None

    @property
    def is_complete(self) -> bool:
        return self.share > _FULLY_EXPLAINED

    @property
    def is_strong(self) -> bool:
        return self.share > _STRONG_SHARE and self.pvalue < _STRONG_ALPHA

    def mend(self, key: Any, action: Message) -> Mend | None:
        """Return the mend that adds the column to the covariates as `key`, if samples suffice."""
        if self.df_left < _FEWEST_DF_LEFT:
            return None
        levels = self.fit.by_sheet_row(self.codes, -1)
        adjust = partial(mends.adjusted_for, study=self.fit.name, key=key, levels=levels)
        return Mend(action, adjust, "covariates")


class Confounded(Check):
    """Find a batch in the sample annotations that is associated with the tested groups.

    The column's name must say that it is technical. Its effect on the values proves nothing either
    way: a tumour's stage has one and must stay, and a batch has none after ComBat but still harms.
    """

    kind = "confounded"
    title = "A recorded batch goes with the groups"

    def of_study(self, fit: MatrixQCFit) -> Finding | None:
        groupby = self.qc.options.for_study(fit.name).groupby
        keys = [key for key in fit.columns if _is_technical(key) and key != groupby]
        require(keys, "no sample column is named like a batch, date or plate")
        measured = {key: Association.of(fit, fit.labels(key).codes) for key in keys}
        found = {key: association for key, association in measured.items() if association}
        if not found:
            return None
        key = min(found, key=lambda key: (not found[key].is_complete, found[key].pvalue))
        worst = found[key]
        if worst.is_complete:
            keys = [key for key in found if found[key].is_complete]
            return self.found(Message("confounded.fully", study=fit.name, columns=keys), stops=True)
        message = Message(
            "confounded.partly",
            study=fit.name,
            column=str(key),
            share=worst.share,
        )
        mend = worst.mend(key, Message("mended.batch", column=key))
        return self.found(message, mend=mend, stops=worst.is_strong)


def _is_technical(key: object) -> bool:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(key)).lower()
    return bool(_TECHNICAL.search(words)) and not _CLINICAL.search(words)


#: A study has a global shift, as from missing normalization, if this fraction of its genes change
#: in one direction. Biology could do that only if 60% of the genes truly changed, all the same way.
_ONE_WAY = 0.8
#: That fraction is of the genes with low variance. Of all genes, this fraction must do so.
_ONE_WAY_OF_ALL = 2 / 3
#: A result table has no samples with which to test a global shift for significance. It is reported
#: only if this fraction of its genes change in one direction, and it has at least this many genes.
_ONE_WAY_IN_TABLE, _FEWEST_IN_TABLE = 0.9, 200
#: A study is normalized only if it has this many genes. Most genes of a small panel may truly
#: change.
_FEWEST_TO_NORMALIZE = 200
#: Samples differ in depth if their overall levels cause this share of a typical gene's variance.
_DEPTH_SHARE = 0.5


class Shift(Check):
    """Find studies in which nearly all genes change in one direction, as without normalization."""

    kind = "shift"
    title = "One group is higher in nearly all genes"
    needs_matrices = False

    def of_study(self, fit: QCFit) -> Finding | None:
        if isinstance(fit, MatrixQCFit):
            return self._of_matrix(fit)
        require(fit.signed, "the table has no effects")
        require(len(fit.z) >= _FEWEST_IN_TABLE, f"it needs {_FEWEST_IN_TABLE} genes")
        if _share_one_way(fit.z) < _ONE_WAY_IN_TABLE:
            return None
        return self.found(Message("shift.in_table", **_shift_fields(fit, fit.z)), stops=True)

    def _of_matrix(self, fit: MatrixQCFit) -> Finding | None:
        require_genes(fit)
        # `effects` has a row of log fold changes for each group, against the first group.
        effects = np.dot(fit.to_effects, fit.contrasts)
        # Use the genes with low variance, because noise hides a shift in the others.
        low_variance = fit.variances <= median(fit.variances)
        shares = [_share_one_way(row[low_variance]) for row in effects]
        worst = int(np.argmax(shares))
        self.qc.scores[fit.name]["share_up"] = np.count_nonzero(effects[worst] > 0) / len(
            low_variance
        )
        fields = _shift_fields(fit, effects[worst]) | {"remedy": Message("shift.normalize")}
        mend = None
        if fit.study.values.shape[1] >= _FEWEST_TO_NORMALIZE:
            mend = Mend(Message("mended.shift"), partial(mends.normalized, study=fit.name))
        is_significant = fit.association_pvalue(fit.adjusted @ low_variance) <= 10 * ALPHA
        is_one_way = shares[worst] >= _ONE_WAY and _share_one_way(effects[worst]) >= _ONE_WAY_OF_ALL
        if is_one_way and is_significant:
            if not fit.design.levels:
                return self.found(Message("shift.in_matrix", **fields), mend=mend, stops=True)
            fields |= {"group": fit.design.levels[worst + 1], "size": abs(median(effects[worst]))}
            return self.found(Message("shift.in_group", **fields), mend=mend, stops=True)
        # Depths that vary widely shift all genes too, if by chance they differ between the groups.
        levels = np.median(fit.adjusted, axis=1)
        if mend and levels @ levels > _DEPTH_SHARE * median(fit.total):
            fields |= {"fold": 2 ** np.ptp(levels)}
            return self.found(Message("shift.of_samples", **fields), mend=mend)
        return None


def _shift_fields(fit: QCFit, effects: FloatArray) -> dict[str, Any]:
    direction = Message("shift.up" if np.sign(effects).sum() > 0 else "shift.down")
    return {"study": fit.name, "share": _share_one_way(effects), "direction": direction}


def _share_one_way(effects: FloatArray) -> float:
    return float(1 + abs(np.sign(effects).sum()) / len(effects)) / 2


_MOST_FACTORS = 3
_FEWEST_DF = 5
#: Statistics of unchanged genes should have variance 1. A hidden factor, such as an unrecorded
#: batch, is harmful if it adds this much to that variance.
_HARMFUL_VARIANCE = 0.5
#: A hidden factor is reported if the genes' effects correlate this well with its gene loadings. The
#: first limit is for a factor that splits the samples into two batches. The second, for a
#: continuous factor, is higher because those in the public glioma and prostate data reach 0.6.
_MIN_BATCH_CORRELATION, _MIN_GRADUAL_CORRELATION = 0.25, 0.7
#: If a factor's loadings correlate this well with the other studies' statistics, it is taken to be
#: biology, such as tumour content, and not a batch.
_BIOLOGICAL_CORRELATION = 0.3
#: A candidate batch must depart from the groups by more than one sample; see `two_clusters`.
_LEAST_DEPARTURE = 1.2
#: If both groups have at most this many samples, every split into two batches is tried.
_SMALL_GROUP = 8
#: A candidate batch gives each gene a batch effect among cases and another among controls. It is
#: accepted if two correlations over genes exceed this: between those two batch effects, and between
#: their sum and the case-control effect. In prostate data with five samples per group, chance gives
#: up to 0.34.
_MIN_SPLIT_SIMILARITY = 0.45


class HiddenFactor(Check):
    """Find an unrecorded batch that is confounded with the groups, and mimics a group effect."""

    kind = "hidden_factor"
    title = "A hidden batch goes with the groups"
    explained_by = ("confounded", "shift", "replicates")

    def of_study(self, fit: MatrixQCFit) -> Finding | None:
        require_genes(fit)
        is_asked = self.qc.options.for_study(fit.name).n_factors
        require(not is_asked, Message("not_checked.factors_adjusted"))
        require(fit.df >= _FEWEST_DF, "it has too few samples")
        strengths, vectors = (part[..., :_MOST_FACTORS] for part in fit.components)
        loadings = vectors.T @ fit.residuals
        # The residuals lack the part of a hidden factor that differs between the groups, as the
        # model fitted it. Recover that part by regressing the genes' effects on the factor's
        # loadings.
        slopes = (fit.contrasts / fit.residual_sd) @ loadings.T / (strengths * len(fit.z))
        if (slopes**2 * strengths).sum() < _HARMFUL_VARIANCE / 2:
            return None
        factors = vectors + fit.tested @ slopes
        design = np.hstack([fit.nuisance, fit.tested])
        batch = two_clusters(design, vectors, np.hstack([vectors, factors]), _LEAST_DEPARTURE)
        batch = _batch_from_all_splits(fit) if batch is None else _smaller_side(batch)
        if (
            batch is not None
            and (r := self._harm(fit, batch.astype(float))) > _MIN_BATCH_CORRELATION
        ):
            return self._finding(fit, r, batch)
        for factor in factors.T:
            beyond_chance = fit.association_pvalue(factor) < ALPHA / _MOST_FACTORS
            if beyond_chance and (r := self._harm(fit, factor)) > _MIN_GRADUAL_CORRELATION:
                return self._finding(fit, r, None)
        return None

    def _harm(self, fit: MatrixQCFit, factor: FloatArray) -> float:
        """Correlate gene effects with a factor's loadings; 0 for a weak or biological factor."""
        tested_part = fit.tested.T @ factor
        residual_part = factor - fit.tested @ tested_part - fit.nuisance @ (fit.nuisance.T @ factor)
        loadings = residual_part @ fit.residuals / (residual_part @ residual_part)
        # Sampling error inflates the loadings' mean square (`strength`). Subtract the error
        # variance, which is estimated from what the factor leaves unexplained in the residuals.
        strength, total = (
            np.mean(loadings**2),
            fit.residual_variance / (residual_part @ residual_part),
        )
        if (tested_part @ tested_part) * (
            strength - (total - strength) / (fit.df - 1)
        ) < _HARMFUL_VARIANCE:
            return 0.0
        agreement = self.qc.agreement
        consensus = agreement.aligned_consensus(fit)
        if fit.signed and abs(correlation(loadings, consensus)) > _BIOLOGICAL_CORRELATION:
            return 0.0
        return correlation(loadings, tested_part @ fit.contrasts / fit.residual_sd)

    def _finding(self, fit: MatrixQCFit, r: float, batch: BoolArray | None) -> Finding | None:
        if not Residuals.of(fit.values, fit.nuisance, fit.tested).count():
            return None  # The suggested n_factors="auto" would find no factor to adjust for.
        is_survival = fit.design.kind == "survival"
        remedy = Message("hidden_factor.split_study" if is_survival else "hidden_factor.adjust")
        fields = {"study": fit.name, "correlation": r, "remedy": remedy}
        if batch is None:
            return self.found(Message("hidden_factor.gradual", **fields))
        message = Message("hidden_factor.batch", n_samples=int(batch.sum()), **fields)
        return self.found(message, fit.samples[batch])


def _batch_from_all_splits(fit: MatrixQCFit) -> BoolArray | None:
    """Look for a batch in a small study of two groups by trying every split of the samples.

    A batch makes the same difference within both groups, and that difference resembles the genes'
    effects. Return a mask of the smaller side of the best split, or None. Small studies need this
    search because one or two unusual samples can outweigh a batch in the principal components.
    """
    groups = group_masks(fit.groups)
    is_two_groups = len(groups) == 2 and fit.nuisance.shape[1] == 1
    if not is_two_groups or not all(4 <= group.sum() <= _SMALL_GROUP for group in groups):
        return None
    centred = fit.standard - row_means(fit.standard)[:, None]
    products = centred @ centred.T
    splits, contrasts = [], []
    for group in groups:
        # List every subset of the group except the empty and the full one: row i takes the samples
        # at the 1 bits of the number i + 1.
        splits.append(np.zeros((2 ** group.sum() - 2, len(group))))
        splits[-1][:, group] = (
            np.arange(1, len(splits[-1]) + 1)[:, None] >> np.arange(group.sum()) & 1
        )
        contrasts.append(splits[-1] - np.outer(splits[-1][:, group].mean(axis=1), group))
    first_squares, second_squares = (
        np.vecdot(contrast @ products, contrast) for contrast in contrasts
    )
    across = contrasts[0] @ products @ contrasts[1].T
    effects = products @ fit.direction
    with_effects = np.add.outer(*(contrast @ effects for contrast in contrasts))
    with_effects /= np.sqrt(
        (np.add.outer(first_squares, second_squares) + 2 * across) * (fit.direction @ effects)
    )
    imbalance = np.add.outer(*(split @ fit.direction for split in splits))
    similarity = np.minimum(
        across / np.sqrt(np.outer(first_squares, second_squares)),
        with_effects * np.sign(imbalance.round(9)),
    )
    if not similarity.max() > _MIN_SPLIT_SIMILARITY:
        return None
    in_first, in_second = np.unravel_index(similarity.argmax(), similarity.shape)
    return _smaller_side(splits[0][in_first] + splits[1][in_second] > 0)


def _smaller_side(split: BoolArray) -> BoolArray:
    """Return a mask of the smaller of two batches, or of the first sample's batch in a tie.

    Which batch is True in `split` follows the sign of a principal component, which differs between
    processors, so it must not decide a tie.
    """
    with_first = split == split[0]
    return with_first if 2 * with_first.sum() <= len(split) else ~with_first


#: Unequal variances are reported if they make p-values of `_SMALL_P` or less at least
#: `_HARMFUL_EXCESS` times as common as they should be.
_HARMFUL_EXCESS, _SMALL_P = 3.0, 0.001


class UnequalVariance(Check):
    """Find studies whose smaller group varies more, which makes a pooled variance too small."""

    kind = "unequal_variance"
    title = "The smaller group varies more"
    explained_by = ("replicates",)

    def of_study(self, fit: MatrixQCFit) -> Finding | None:
        require_genes(fit)
        design = fit.design
        require(design.levels and len(design.blocks) == 1, "it needs groups without pairs")
        require(
            fit.name not in self.qc.unequal_variances_allowed,
            "the test allows for unequal variances",
        )
        sizes = np.bincount(fit.groups)
        small = fit.groups == sizes.argmin()
        n_small, n_rest = int(small.sum()), int((~small).sum())
        require(n_small >= 3, "it needs groups of 3 samples")
        if sizes.max() == n_small and not self.qc.thorough:
            return None
        # One minus each sample's leverage is the fraction of its variance left in its residual.
        residual_share = 1 - (fit.nuisance**2).sum(axis=1) - (fit.tested**2).sum(axis=1)
        squares, df = fit.residuals**2, np.array([residual_share @ small, residual_share @ ~small])
        sums = np.array([small, ~small], dtype=float) @ squares
        ratios = (sums[0] / df[0]) / (sums[1] / df[1] + 1e-300)
        ratio = median(ratios) / special.fdtri(*df, 0.5)
        self.qc.scores[fit.name]["variance_ratio"] = ratio
        if (
            ratio < 1
            or sizes.max() == n_small
            or _excess(ratio, n_small, n_rest, df) < _HARMFUL_EXCESS
        ):
            return None
        # Genes are correlated, so they cannot count as independent evidence. Instead, estimate one
        # log residual variance per sample, and test whether that differs between the groups.
        log_variances = np.log(
            np.abs(fit.residuals).mean(axis=1) ** 2 / (residual_share + 1e-9) + 1e-9
        )
        if fit.association_pvalue(log_variances) > 10 * ALPHA:
            return None
        has_classes = design.kind == "classes"
        return self.found(
            Message(
                "unequal_variance.classes" if has_classes else "unequal_variance.two_groups",
                study=fit.name,
                group=design.levels[sizes.argmin()],
                n_samples=n_small,
                n_others=n_rest,
                ratio=float(ratio),
            )
        )


def _excess(ratio: float, n_small: int, n_rest: int, df: FloatArray) -> float:
    """Return how many times too often the pooled t test gives a p-value of `_SMALL_P` or less.

    `ratio` is the smaller group's variance over the other's. The pooled variance is then too small,
    and by Satterthwaite's approximation it has fewer degrees of freedom than the test assumes.
    """
    parts = df * [ratio, 1]
    inflation = (ratio / n_small + 1 / n_rest) / (1 / n_small + 1 / n_rest) * df.sum() / parts.sum()
    critical_t = special.stdtrit(df.sum(), _SMALL_P / 2) / np.sqrt(inflation)
    return float(2 * special.stdtr(parts.sum() ** 2 / (parts**2 / df).sum(), critical_t) / _SMALL_P)
