"""Checks for what makes unchanged genes significant: batches, shifts and unequal variances."""

import re

import numpy as np
from scipy import special

from .._types import BoolArray, FloatArray
from .._wording import listing
from ..numerics.components import Residuals
from ..studies.source import read_labels
from .base import LEVEL, Check, Finding, median, members, require, require_genes
from .qc_fit import MatrixQCFit, QCFit, correlation, row_means, span

# A recorded batch that goes with the groups.

_TECHNICAL = re.compile(
    r"batch|plate(?!let)|flow.?cell|platform|instrument|scanner|operator|technician|sequencer"
    r"|(?<![a-z])(date|lane|run|chip|slide|cent(er|re)|lab|kit)(?![a-z])"
)
#: The dates of a patient's history may well go with the outcome.
_CLINICAL = re.compile(r"death|birth|diagnos|follow|relapse|recur|progress|surgery")
#: Of the groups' variance. A batch that holds 8 of 10 cases and 2 of 10 controls explains 0.36.
_MUCH = 0.3
#: Such a batch has this chance; few columns are tried.
_CHANCE = 10 * LEVEL


class Confounded(Check):
    kind = "confounded"
    title = "A recorded batch goes with the groups"

    def of_study(self, sketch: MatrixQCFit) -> Finding | None:
        keys = [key for key in sketch.sheet.columns.unique() if _is_technical(key)]
        require(keys, "no sample column is named like a batch, date or plate")
        shares = {key: _explained(sketch, key) for key in keys}
        worst = max(shares.values())
        if not worst:
            return None
        keys = [key for key in keys if shares[key] == worst]
        if worst > 1 - 1e-6:
            return self.found(
                sketch.name,
                f"In study {sketch.name!r}, the column {listing(keys)} tells the groups apart "
                "without fail. If it is a batch, no adjustment, not even covariates=, can part it "
                "from the difference that you test. Leave the study out, or trust only the genes "
                "that leave_one_out finds without it.",
            )
        if sketch.design.n_factors:
            return None
        return self.found(
            sketch.name,
            f"In study {sketch.name!r}, the column {listing(keys)} explains {worst:.0%} of the "
            "variation in groupby=, which is beyond chance. If it is a batch, it makes unchanged "
            f'genes significant. Adjust for it with covariates="{keys[0]}".',
        )


def _is_technical(key: object) -> bool:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(key)).lower()
    return bool(_TECHNICAL.search(words)) and not _CLINICAL.search(words)


def _explained(sketch: MatrixQCFit, key: object) -> float:
    """The share of the tested term that the column explains beyond the covariates, if it counts."""
    codes = read_labels(sketch.sheet[[key]].iloc[sketch.rows, 0]).codes
    levels = np.unique(codes)
    # What is recorded for one group only, or anew for each sample, is no batch.
    if not 2 <= len(levels[levels >= 0]) <= len(codes) / 2:
        return 0.0
    columns = (codes[:, None] == levels).astype(float)
    columns -= sketch.nuisance @ (sketch.nuisance.T @ columns)
    basis = span(np.where(np.abs(columns) > 1e-9, columns, 0.0))
    df = len(codes) - sketch.nuisance.shape[1] - basis.shape[1]
    if not basis.size or df < 1:
        return 0.0
    share = min(float(np.linalg.norm(basis.T @ sketch.tested, 2)) ** 2, 1.0)
    if share > 1 - 1e-6 and len(levels) <= len(sketch.design.levels):
        return 1.0
    chance = special.betainc(df / 2, basis.shape[1] / 2, 1 - share) * sketch.tested.shape[1]
    return round(share, 9) if share > _MUCH and chance < _CHANCE else 0.0


# One group lies higher than the other in nearly all genes.

#: The share of genes that go one way. True changes, all upward, would need 60% of the genes.
_ONE_WAY = 0.8
#: A table cannot show whether its share is chance, so it must be plainer, in more genes.
_ONE_WAY_IN_TABLE, _FEWEST_IN_TABLE = 0.9, 200


class Shift(Check):
    kind = "shift"
    title = "One group is higher in nearly all genes"
    needs_matrices = False

    def of_study(self, sketch: QCFit) -> Finding | None:
        if isinstance(sketch, MatrixQCFit):
            return self._of_matrix(sketch)
        require(sketch.signed, "the table has no effects")
        require(len(sketch.z) >= _FEWEST_IN_TABLE, f"it needs {_FEWEST_IN_TABLE} genes")
        if _one_way(sketch.z) < _ONE_WAY_IN_TABLE:
            return None
        return self._finding(sketch, sketch.z, "", "Normalize its samples, and test them again.")

    def _of_matrix(self, sketch: MatrixQCFit) -> Finding | None:
        require_genes(sketch)
        effects = np.dot(sketch.to_effects, sketch.contrasts)  # A row for each class but the first.
        steady = sketch.variances <= median(sketch.variances)  # Noise hides a shift in the others.
        shares = [_one_way(row[steady]) for row in effects]
        most = int(np.argmax(shares))
        self.qc.scores[sketch.name]["share_up"] = np.count_nonzero(effects[most] > 0) / len(steady)
        if shares[most] < _ONE_WAY or sketch.chance(sketch.adjusted @ steady) > 10 * LEVEL:
            return None
        size = ""
        if levels := sketch.design.levels:
            size = (
                f" in {levels[most + 1]!r}, by {abs(median(effects[most])):.2f} log2 at the median"
            )
        remedy = 'Normalize its samples, or pass its raw counts with scale="counts".'
        return self._finding(sketch, effects[most], size, remedy)

    def _finding(self, sketch: QCFit, effects: FloatArray, size: str, remedy: str) -> Finding:
        way = "rise" if np.sign(effects).sum() > 0 else "fall"
        return self.found(
            sketch.name,
            f"In study {sketch.name!r}, {_one_way(effects):.0%} of the genes {way}{size}. That is "
            "rarely biology, and usually a difference in depth or brightness, which makes "
            f"unchanged genes significant. {remedy}",
        )


def _one_way(effects: FloatArray) -> float:
    return float(1 + abs(np.sign(effects).sum()) / len(effects)) / 2


# An unrecorded batch that goes with the groups, and so passes for their difference.

_MOST_FACTORS = 3
_FEWEST_DF = 5
#: What a factor adds to the variance of the null statistics, which should be 1.
_HARMFUL = 0.5
#: The least correlation of the effects with the loadings: of a factor that parts the samples in
#: two, and of a gradual one. The glioma and prostate studies have gradual ones of up to 0.6.
_PREDICTS, _DOMINATES = 0.25, 0.7
#: Loadings that follow the other studies' effects this well are biology, such as tumour content.
_SHARED = 0.3
_ROUNDS = 4
#: Groups of up to this many samples have few enough splits to try them all.
_SMALL_GROUP = 8
#: How well a split's differences in the two groups correlate, and their sum with the effects.
#: Five against five prostate samples reach 0.34 by chance.
_ALIKE = 0.45


class HiddenFactor(Check):
    kind = "hidden_factor"
    title = "A hidden batch goes with the groups"
    explained_by = ("confounded", "shift", "replicates")

    def of_study(self, sketch: MatrixQCFit) -> Finding | None:
        require_genes(sketch)
        require(not sketch.design.n_factors, "n_factors= adjusts for hidden factors")
        require(sketch.df >= _FEWEST_DF, "it has too few samples")
        strengths, vectors = (part[..., :_MOST_FACTORS] for part in sketch.components)
        loadings = vectors.T @ sketch.residuals
        # Residuals cannot show a factor's part along the groups. The genes' effects do.
        slopes = (sketch.contrasts / sketch.spread) @ loadings.T / (strengths * len(sketch.z))
        if (slopes**2 * strengths).sum() < _HARMFUL / 2:
            return None
        factors = vectors + sketch.tested @ slopes
        batch = _batch(sketch, vectors, np.hstack([vectors, factors]))
        if batch is None:
            batch = _batch_of_few(sketch)
        if batch is not None and (r := self._harm(sketch, batch.astype(float))) > _PREDICTS:
            return self._finding(sketch, r, batch)
        for factor in factors.T:
            beyond_chance = sketch.chance(factor) < LEVEL / _MOST_FACTORS
            if beyond_chance and (r := self._harm(sketch, factor)) > _DOMINATES:
                return self._finding(sketch, r, None)
        return None

    def _harm(self, sketch: MatrixQCFit, factor: FloatArray) -> float:
        """The correlation of the effects with its loadings, or 0 for a harmless factor."""
        along = sketch.tested.T @ factor
        apart = factor - sketch.tested @ along - sketch.nuisance @ (sketch.nuisance.T @ factor)
        loadings = apart @ sketch.residuals / (apart @ apart)
        # The loadings hold noise too, as much as the factor leaves in the residuals.
        strength, total = np.mean(loadings**2), sketch.components[0].sum() / (apart @ apart)
        if (along @ along) * (strength - (total - strength) / (sketch.df - 1)) < _HARMFUL:
            return 0.0
        agreement = self.qc.agreement
        others = agreement.consensus(sketch, agreement.leaning(sketch))
        if sketch.signed and abs(correlation(loadings, others)) > _SHARED:
            return 0.0
        return correlation(loadings, along @ sketch.contrasts / sketch.spread)

    def _finding(self, sketch: MatrixQCFit, r: float, batch: BoolArray | None) -> Finding | None:
        if not Residuals.of(sketch.values, sketch.nuisance, sketch.tested).count():
            return None  # The remedy would find nothing.
        remedy = 'Name the batch in covariates=, or pass n_factors="auto".'
        if sketch.design.kind == "survival":
            remedy = "Look for a batch in its records, and analyse the batches as separate studies."
        parts = "" if batch is None else f" parts {batch.sum()} samples from the rest, and"
        return self.found(
            sketch.name,
            f"In study {sketch.name!r}, a pattern that many genes share{parts} goes with groupby=. "
            f"The genes' effects follow it (correlation {r:.2f}), and the other studies do not. "
            f"If it is a batch, it makes unchanged genes significant. {remedy}",
            () if batch is None else sketch.samples[batch],
        )


def _batch(sketch: MatrixQCFit, components: FloatArray, starts: FloatArray) -> BoolArray | None:
    """The smaller side of a split that the first components fit better than chance would any."""
    design = np.hstack([sketch.nuisance, sketch.tested])
    n_samples, best, least = len(design), None, np.log(LEVEL / _MOST_FACTORS)
    for count in range(1, components.shape[1] + 1):
        basis, splits = np.hstack([design, components[:, :count]]), starts > 0
        for _ in range(_ROUNDS):
            splits = basis @ (basis.T @ splits) > 0.5
        sizes, squares = splits.sum(axis=0), (basis.T @ splits) ** 2
        within = sizes - squares[:-count].sum(axis=0)
        left = (1 - squares[-count:].sum(axis=0) / within).clip(1e-12, 1)
        # The chance of one split's fit, times the number of splits.
        log_chance = np.log(special.betainc((sketch.df - count) / 2, count / 2, left) + 1e-300)
        log_chance += min((n_samples - 1) * np.log(2), 600)
        # One sample against the rest, or against the groups, is no batch.
        log_chance[(within < 1.2) | (sizes < 2) | (sizes > n_samples - 2)] = 0
        if log_chance.min() < least:
            best, least = splits[:, log_chance.argmin()], log_chance.min()
    return None if best is None else _smaller_side(best)


def _batch_of_few(sketch: MatrixQCFit) -> BoolArray | None:
    """The smaller side of a split that makes the same difference in both groups, and between them.

    In a small study, one or two unusual samples can outweigh a batch in the components.
    """
    groups = members(sketch.groups)
    plain = len(groups) == 2 and sketch.nuisance.shape[1] == 1
    if not plain or not all(4 <= group.sum() <= _SMALL_GROUP for group in groups):
        return None
    centred = sketch.standard - row_means(sketch.standard)[:, None]
    products = centred @ centred.T
    splits, contrasts = [], []
    for group in groups:
        splits.append(np.zeros((2 ** group.sum() - 2, len(group))))
        splits[-1][:, group] = (
            np.arange(1, len(splits[-1]) + 1)[:, None] >> np.arange(group.sum()) & 1
        )
        contrasts.append(splits[-1] - np.outer(splits[-1][:, group].mean(axis=1), group))
    first, second = (np.vecdot(one @ products, one) for one in contrasts)
    across = contrasts[0] @ products @ contrasts[1].T
    effects = products @ sketch.direction
    along = np.add.outer(*(one @ effects for one in contrasts))
    along /= np.sqrt((np.add.outer(first, second) + 2 * across) * (sketch.direction @ effects))
    leaning = np.add.outer(*(one @ sketch.direction for one in splits))
    fit = np.minimum(across / np.sqrt(np.outer(first, second)), along * np.sign(leaning.round(9)))
    if not fit.max() > _ALIKE:
        return None
    one, other = np.unravel_index(fit.argmax(), fit.shape)
    return _smaller_side(splits[0][one] + splits[1][other] > 0)


def _smaller_side(split: BoolArray) -> BoolArray:
    """Of equal halves, the first sample's: a component's sign differs between processors."""
    with_first = split == split[0]
    return with_first if 2 * with_first.sum() <= len(split) else ~with_first


# The smaller group varies more, which makes a pooled variance too small.

#: How many times too common p <= 0.001 has to be.
_HARMFUL_EXCESS, _SMALL_P = 3.0, 0.001


class UnequalVariance(Check):
    kind = "unequal_variance"
    title = "The smaller group varies more"
    explained_by = ("replicates",)

    def of_study(self, sketch: MatrixQCFit) -> Finding | None:
        require_genes(sketch)
        design = sketch.design
        require(design.levels and design.pairs is None, "it needs groups without pairs")
        require(
            sketch.name not in self.qc.unequal_variances_allowed,
            "the test allows for unequal variances",
        )
        sizes = np.bincount(sketch.groups)
        small = sketch.groups == sizes.argmin()
        n_small, n_rest = int(small.sum()), int((~small).sum())
        require(n_small >= 3, "it needs groups of 3 samples")
        if sizes.max() == n_small and not self.qc.thorough:
            return None
        # What the design leaves of each sample's variance.
        left = 1 - (sketch.nuisance**2).sum(axis=1) - (sketch.tested**2).sum(axis=1)
        squares, df = sketch.residuals**2, np.array([left @ small, left @ ~small])
        sums = np.array([small, ~small], dtype=float) @ squares
        ratios = (sums[0] / df[0]) / (sums[1] / df[1] + 1e-300)
        ratio = median(ratios) / special.fdtri(*df, 0.5)
        self.qc.scores[sketch.name]["variance_ratio"] = ratio
        if (
            ratio < 1
            or sizes.max() == n_small
            or _excess(ratio, n_small, n_rest, df) < _HARMFUL_EXCESS
        ):
            return None
        # Genes correlate, so it is the samples that have to show it.
        if (
            sketch.chance(np.log(np.abs(sketch.residuals).mean(axis=1) ** 2 / (left + 1e-9) + 1e-9))
            > 10 * LEVEL
        ):
            return None
        remedy = 'Use test="moderated_welch".'
        if design.kind == "classes":
            remedy = 'Compare two groups at a time, with test="moderated_welch".'
        return self.found(
            sketch.name,
            f"In study {sketch.name!r}, the {n_small} {design.levels[sizes.argmin()]!r} samples "
            f"have {ratio:.1f} times the variance of the other {n_rest} in the typical gene, which "
            f"is beyond chance. The test takes them to be equal, so its p-values are too small. "
            + remedy,
        )


def _excess(ratio: float, n_small: int, n_rest: int, df: FloatArray) -> float:
    """How many times too often the pooled t test gives a small p-value.

    Its variance is too small, and has fewer degrees of freedom than it claims (Satterthwaite's).
    """
    parts = df * [ratio, 1]
    inflation = (ratio / n_small + 1 / n_rest) / (1 / n_small + 1 / n_rest) * df.sum() / parts.sum()
    edge = special.stdtrit(df.sum(), _SMALL_P / 2) / np.sqrt(inflation)
    return float(2 * special.stdtr(parts.sum() ** 2 / (parts**2 / df).sum(), edge) / _SMALL_P)
