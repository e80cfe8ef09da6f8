"""Checks for single samples that are wrong: outliers, wrong labels and a contradicted sex."""

import re
from itertools import combinations

import numpy as np
from scipy import special

from .._types import BoolArray, FloatArray, IntArray
from .._wording import joined, listing
from ..studies.source import read_labels
from .base import (
    LEVEL,
    Check,
    Finding,
    excluding,
    median,
    members,
    require,
    require_genes,
    robust_spread,
)
from .qc_fit import CLEAR_SIGNAL, MatrixQCFit, correlation, squared_distances

# A sample unlike all the others: a failed array, or one on another scale.

_FEWEST_SAMPLES = 5
#: An outlier is this many robust standard deviations out, and beyond a least size as well.
_DEVIATIONS = 5.0
#: In log2: a level 3 times higher, a spread 3 times as wide, and 2.6 times the usual distance.
#: The glioma, lung and prostate tumours reach 2.5 times, and the broken mouse array 5.
_LEAST = {"level": 1.6, "spread": 1.6, "distance": 1.4}
#: A sample is unrelated below this share of the usual correlation, if that is well above chance.
_UNRELATED, _RELATED = 0.33, 0.25
#: A larger share of the samples is a batch.
_MOST = 0.15
_WORDS = {
    "level": "overall level",
    "spread": "range of values",
    "distance": "distance from its neighbours",
    "correlation": "correlation with them",
}


class Outlier(Check):
    kind = "outlier"
    title = "A sample is unlike all the others"
    sets_aside = True

    def of_study(self, sketch: MatrixQCFit) -> Finding | None:
        require_genes(sketch)
        require(len(sketch.values) >= _FEWEST_SAMPLES, f"it needs {_FEWEST_SAMPLES} samples")
        measures, r, gene_spread = _measures(sketch)
        *rows, r_departure = _departures(np.array([*measures.values(), r]), sketch)
        departures = dict(zip(measures, rows, strict=True))
        self.qc.score_samples(
            sketch,
            level=measures["level"],
            spread=2 ** measures["spread"],
            distance=2 ** departures["distance"],
            correlation=r,
        )
        # Where genes vary little, a smaller change of level is as harmful.
        least = _LEAST | {"level": min(_LEAST["level"], 3 * gene_spread)}
        far = {}
        for name, row in departures.items():
            size = row if name == "distance" else np.abs(row)
            far[name] = size > max(least[name], _DEVIATIONS * robust_spread(row))
        usual = r - r_departure
        chance = 1 / np.sqrt(len(sketch.z))
        far["correlation"] = (
            (usual > max(_RELATED, 6 * chance)) & (r < _UNRELATED * usual) & (r < 4 * chance)
        )
        if not np.any(list(far.values())):
            return None
        most = max(2, _MOST * len(r))
        far["spread"] &= (np.abs(departures["spread"]) > _LEAST["spread"] / 2).sum() <= most
        far["correlation"] &= (r < 4 * chance).sum() <= most
        samples = sketch.samples[np.any(list(far.values()), axis=0)]
        if not len(samples):
            return None
        ways = joined((_WORDS[name] for name in far if far[name].any()), "or")
        return self.found(
            sketch.name,
            f"In study {sketch.name!r}, {listing(samples)} {'is' if len(samples) == 1 else 'are'} "
            f"far from the rest in {ways}, well beyond how real samples differ. A "
            "failed sample, or one on another scale, hides true changes. If you cannot mend it, "
            f"leave it out with {excluding(sketch.name, samples)}.",
            samples,
        )


def _measures(sketch: MatrixQCFit) -> tuple[dict[str, FloatArray], FloatArray, float]:
    """Three measures in log2, a correlation, and the typical gene's standard deviation.

    A sample is held against its nearest neighbours, so a subtype is no outlier.
    """
    n_samples, n_genes = sketch.values.shape
    centred: np.ndarray = sketch.centred.astype(np.float32)
    ordered = centred.T.copy()
    ordered.sort()
    quarter = n_samples // 4
    width = ordered[:, -1 - quarter] - ordered[:, quarter]
    usual_width = median(width)
    scaled = centred - ordered[:, n_samples // 2].copy()
    scaled *= 1 / (width + 0.5 * usual_width + 1e-15)
    distances = squared_distances(scaled)
    np.fill_diagonal(distances, np.inf)
    # The second nearest, or a duplicate would set the standard.
    nearest = np.partition(distances, 1, axis=1)[:, 1]
    r = centred @ centred.T / (sketch.lengths[:, None] * sketch.lengths)
    r[np.isnan(r)] = 0
    np.fill_diagonal(r, -1)
    logs = {
        "level": sketch.levels,
        "spread": np.log2(sketch.lengths / np.sqrt(n_genes) + 1e-30),
        "distance": np.log2(nearest + 1e-30) / 2,
    }
    return logs, np.partition(r, -2, axis=1)[:, -2], usual_width / 1.349


def _departures(rows: FloatArray, sketch: MatrixQCFit) -> FloatArray:
    """From the median of all, or of its own group if that is nearer. Tumours do vary more."""
    from_all = rows - _medians(rows)
    from_own = from_all.copy()
    for group in members(sketch.groups):
        if (own := rows[:, group]).shape[1] >= 3:
            from_own[:, group] = own - _medians(own)
    return np.where(np.abs(from_own) < np.abs(from_all), from_own, from_all)


def _medians(rows: FloatArray) -> FloatArray:
    ordered, n = np.sort(rows), rows.shape[1]
    return (ordered[:, (n - 1) // 2, None] + ordered[:, n // 2, None]) / 2


# A sample that looks like a member of another group.

_FEWEST_IN_GROUP = 4
#: Standard deviations between the groups. With fewer, sound samples lie on the wrong side too.
_APART, _FAR_APART = 3.5, 5.0
#: Deviations from its own group. Once one sample is plainly wrong, this much names another.
_DOUBTED = 2.5
#: Positions run from 0 in a sample's own group to 1 in the other. One this far over on both
#: signatures is plainly wrong.
_FAR_OVER = 0.7
#: In a small study, one sample far out on its own side must not pass for an overlap.
_SMALL, _BEYOND = 16, 0.35
_ROUNDS = 3
#: Without a second opinion, more suspects than this share are likelier to be a batch.
_MOST_WRONG = 0.15
#: The other studies' signature gives a second opinion if it fits the labels this well.
_TELLING = 0.5
#: On that signature, a suspect must lie this far toward the other group.
_LEANING = 0.3
#: The least correlation of a study's statistics with the others' that counts as agreement.
_SHARED = 0.1
#: Of the distance between the groups. A few scores can lie close by chance.
_LEAST_SPREAD = 0.05
#: In units of a gene's variance. The intercept's is so large as to leave it free.
_RIDGE, _INTERCEPT = 0.1, 100.0


class Mislabelled(Check):
    kind = "mislabelled"
    title = "A sample looks like the other group"
    sets_aside = True
    explained_by = ("shift",)

    def of_study(self, sketch: MatrixQCFit) -> Finding | None:
        require_genes(sketch)
        require(sketch.design.levels, "it needs groups")
        require(not sketch.design.n_factors, "n_factors= has fitted factors to the labels")
        large = np.flatnonzero(np.bincount(sketch.groups) >= _FEWEST_IN_GROUP)
        require(len(large) >= 2, f"it needs two groups of {_FEWEST_IN_GROUP} samples")
        agreement = self.qc.agreement
        others = agreement.consensus(sketch, agreement.leaning(sketch))
        weights = 0.3 + others**2 / (
            others @ others / len(others) or 1.0
        )  # Their genes count for more.
        are_clear = any(
            one.share_small >= CLEAR_SIGNAL for one in agreement.sketches if one is not sketch
        )
        values = _with_groups_alone(sketch)
        products = (values * (weights / weights.sum())) @ values.T

        across, separation = np.full(len(values), np.nan), 0.0
        looks_like: dict[int, int] = {}
        for first, second in combinations(large, 2):
            rows = np.flatnonzero((sketch.groups == first) | (sketch.groups == second))
            side = sketch.groups[rows] == second
            pairs = None if sketch.design.pairs is None else sketch.design.pairs[rows]
            elsewhere = (values @ others)[rows]
            position, wrong, apart = _suspects(
                products[rows][:, rows], side, pairs, elsewhere * are_clear
            )
            # A difference that the others do not share may be a batch, with the suspects in it.
            is_foreign = wrong.sum() > 1 and are_clear and correlation(sketch.z, others) < _SHARED
            wrong = _confirmed(wrong, side, elsewhere) & (not is_foreign)
            across[rows], separation = np.fmax(across[rows], position), max(separation, apart)
            looks_like |= dict(zip(rows[wrong], np.where(side, first, second)[wrong], strict=True))
        self.qc.score_samples(sketch, toward_other_group=across)
        self.qc.scores[sketch.name]["separation"] = separation
        require(separation >= _APART, "its groups overlap too much to tell a wrong label")
        return self._finding(sketch, looks_like) if looks_like else None

    def _finding(self, sketch: MatrixQCFit, looks_like: dict[int, int]) -> Finding:
        rows, levels = sorted(looks_like), sketch.design.levels
        samples = sketch.samples[rows]
        said = [
            f"{name!r} is labelled {levels[sketch.groups[row]]!r} but looks like "
            f"{levels[looks_like[row]]!r}"
            for name, row in zip(samples[:5], rows, strict=False)
        ] + [f"so it is with {len(rows) - 5} more"] * (len(rows) > 5)
        return self.found(
            sketch.name,
            f"In study {sketch.name!r}, {joined(said)}, on a signature that parts the other "
            "samples clearly. Where groups shade into each other, as grades do, that can be "
            "biology. Check the records, and correct a wrong label or use "
            f"{excluding(sketch.name, samples)}. Relabelling by expression alone would bias the "
            "result.",
            samples,
        )


def _suspects(
    products: FloatArray, side: BoolArray, pairs: IntArray | None, elsewhere: FloatArray
) -> tuple[FloatArray, BoolArray, float]:
    """Each sample's position, those on the wrong side, and the groups' distance in deviations."""
    # One wrong label can spoil a small study's signature, so start from the other studies'.
    second_opinion = _position(elsewhere, side, side | True)
    doubted = second_opinion > 0.5
    if doubted.sum() > 1:
        doubted[:] = False
    for attempt in range(_ROUNDS):  # Wrong labels blur the signature, so learn it without them.
        position = _position(_left_out_scores(products, side, ~doubted, pairs), side, ~doubted)
        if not position.any():
            return position, side & False, 0.0
        before, doubted = doubted, position > 0.5
        spread = np.sqrt((position[~doubted] ** 2).sum() / max((~doubted).sum() - 2, 1))
        if attempt:
            doubted &= position > _DOUBTED * spread
        if any(2 * doubted[group].sum() >= group.sum() for group in (side, ~side)):
            return position, side & False, 0.0  # Half of a group cannot be in the wrong one.
        if (doubted == before).all():
            break
    df = (~doubted).sum() - 2
    squares = np.maximum(position, -_BEYOND if len(side) < _SMALL else -np.inf) ** 2
    spread = max(np.sqrt(squares[~doubted].sum() / df), _LEAST_SPREAD)
    plain = position > -special.stdtrit(df, 20 * LEVEL / len(side)) * spread
    plain |= (np.minimum(position, second_opinion) > _FAR_OVER) & (position > _APART * spread)
    widest = max(np.sqrt(np.mean(squares[~doubted & group])) for group in (side, ~side))
    crowded = any(3 * doubted[group].sum() > group.sum() for group in (side, ~side))
    apart = 1 / max(spread, widest)
    # Taking many away parts any two groups, so those that remain must lie further apart.
    most_doubted = max(np.ceil(_MOST_WRONG * len(side)), 2)
    if crowded or (doubted.sum() > most_doubted and apart < _FAR_APART):
        apart = 0.0
    return position, doubted & (plain & doubted).any() & (apart >= _APART), apart


def _confirmed(wrong: BoolArray, side: BoolArray, elsewhere: FloatArray) -> BoolArray:
    """A batch that follows the labels looks the same, but not on the other studies' signature."""
    if not wrong.any():
        return wrong
    fit = correlation(elsewhere, (side ^ wrong).astype(float))
    if abs(fit) > _TELLING:
        position = _position(elsewhere * np.sign(fit), side, ~wrong)
        # A blurred signature can speak against the suspects together, but hardly against one.
        blurred = 1 - _DOUBTED * np.sqrt(np.mean(position[~wrong] ** 2))
        together = position[wrong].mean() > 0.5
        return wrong & (position > (min(_LEANING, blurred) if together else _LEANING))
    return wrong & (wrong.sum() <= max(_MOST_WRONG * len(side), 1))


def _with_groups_alone(sketch: MatrixQCFit) -> FloatArray:
    """The values without what covariates explain, but with the whole difference of the groups."""
    if sketch.design.covariates is None:
        return sketch.standard
    tested = sketch.design.tested_columns
    absorbed = sketch.nuisance @ (sketch.nuisance.T @ tested)
    return sketch.standard + absorbed @ (np.linalg.pinv(tested - absorbed) @ sketch.standard)


def _left_out_scores(
    products: FloatArray, side: BoolArray, trusted: BoolArray, pairs: IntArray | None
) -> FloatArray:
    """Ridge regression's prediction of each label from the other trusted samples or pairs."""
    kernel = products + _INTERCEPT
    inverse = np.linalg.inv(kernel[trusted][:, trusted] + _RIDGE * np.eye(trusted.sum()))
    weights = inverse @ side[trusted]
    if pairs is None:
        missed = weights / np.diag(inverse)
    else:
        together = pairs[trusted, None] == pairs[trusted]
        missed = np.linalg.solve(inverse * together, weights)
    scores = kernel[:, trusted] @ weights
    scores[trusted] = side[trusted] - missed
    return scores


def _position(scores: FloatArray, side: BoolArray, trusted: BoolArray) -> FloatArray:
    """From 0 at the median of a sample's own group to 1 at the other's. All 0 if none is higher."""
    low, high = (median(scores[trusted & (side == one)]) for one in (False, True))
    if not high > low:
        return np.zeros(len(side))
    return np.where(side, high - scores, scores - low) / (high - low)


# A sample whose recorded sex is not that of its genes: a sign of a mix-up.

#: The symbol, which serves for mice too, and the human Entrez and Ensembl identifiers.
_XIST = ("XIST", "7503", "ENSG00000229807")
_ON_Y = (
    *("RPS4Y1", "6192", "ENSG00000129824", "KDM5D", "8284", "ENSG00000012817"),
    *("DDX3Y", "8653", "ENSG00000067048", "EIF1AY", "9086", "ENSG00000198692"),
    *("UTY", "7404", "ENSG00000183878", "USP9Y", "8287", "ENSG00000114374"),
)
_COLUMN = re.compile(r"(?<![a-z])(sex|gender)(?![a-z])", re.I)
_IS_MALE = {"m": 1.0, "male": 1.0, "man": 1.0, "f": 0.0, "female": 0.0, "woman": 0.0}
#: The empty stretch between the sexes: in log2, and in standard deviations within them.
_GAP, _GAP_IN_DEVIATIONS = 1.0, 3.0


class Sex(Check):
    kind = "sex"
    title = "A sample's recorded sex is not that of its genes"

    def of_study(self, sketch: MatrixQCFit) -> Finding | None:
        keys = [key for key in sketch.sheet.columns if _COLUMN.search(str(key))]
        require(keys, "no sample column is named sex or gender")
        labels = read_labels(sketch.sheet[keys[:1]].iloc[sketch.rows, 0])
        recorded = np.array([*(_IS_MALE.get(key, np.nan) for key in labels.keys), np.nan])
        recorded = recorded[labels.codes]
        require(np.isfinite(recorded).any(), f"{keys[0]!r} does not say male or female")
        score, genes = _maleness(sketch)
        self.qc.score_samples(sketch, maleness=score)
        is_male = score > _boundary(score[np.isfinite(score)])
        samples = sketch.samples[np.isfinite(score + recorded) & (is_male != recorded)]
        if not len(samples):
            return None
        return self.found(
            sketch.name,
            f"In study {sketch.name!r}, the {keys[0]!r} of {listing(samples)} contradicts the "
            f"genes {listing(genes, 3)}, which part the sexes by a clear gap. Samples may have "
            "been mixed up, though a tumour can also lose its Y. Check the records, and correct "
            f"them or use {excluding(sketch.name, samples)}.",
            samples,
        )


def _maleness(sketch: MatrixQCFit) -> tuple[FloatArray, list[str]]:
    """The mean of the Y genes, less XIST."""
    study = sketch.study
    genes = np.array(sketch.genes[study.gene_positions], dtype=object)
    names = [str(gene).upper().partition(".")[0] for gene in genes]
    on_y = [column for column, name in enumerate(names) if name in _ON_Y]
    xist = [column for column, name in enumerate(names) if name in _XIST]
    require(on_y, "it has none of the usual Y genes")
    score = study.values[:, on_y][sketch.rows].mean(axis=1)
    if xist:
        score -= study.values[sketch.rows, xist[0]]
    return score, list(genes[xist + on_y])


def _boundary(scores: FloatArray) -> float:
    """The middle of the clearest gap. Two means alone would split a cohort of one sex."""
    require(len(scores) >= 6, "it needs 6 samples")
    ordered, n = np.sort(scores - scores.mean()), len(scores)
    sizes = np.arange(1, n)
    between = np.cumsum(ordered)[:-1] ** 2 * n / (sizes * (n - sizes))
    cut = between.argmax()
    within = np.sqrt(max(ordered @ ordered - between[cut], 0) / (n - 2))
    gap = ordered[cut + 1] - ordered[cut]
    require(
        gap > max(_GAP, _GAP_IN_DEVIATIONS * within), "its genes show no clear gap between sexes"
    )
    return float(scores.mean() + ordered[cut] + gap / 2)
