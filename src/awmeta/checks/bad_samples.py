"""Checks for single samples that are wrong: outliers, wrong tissues and wrong labels."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy import special

from .._types import BoolArray, FloatArray, IntArray
from ..messages import Message
from .base import (
    ALPHA,
    Check,
    Finding,
    excluding,
    group_masks,
    median,
    require,
    require_genes,
    robust_spread,
)
from .neighbours import nearest, unit_rows
from .qc_fit import CLEAR_SIGNAL, MatrixQCFit, correlation

_FEWEST_SAMPLES = 5
#: An outlier's mean, SD or distance to its neighbours is this many robust SDs from the median.
_MIN_DEVIATIONS = 5.0
#: An outlier must also differ from the median sample by this much in log2: 3-fold in its mean
#: expression ("level") or its standard deviation ("spread"), or 2.6-fold in the distance to its
#: nearest samples. In public data, that distance is up to 2.5 times the median for good tumour
#: samples, and 5 times for a broken mouse array.
_MIN_DEPARTURES = {"level": 1.6, "spread": 1.6, "distance": 1.4}
#: A sample is an outlier if its correlation with its most similar samples is below `_UNRELATED`
#: times the study's median such correlation, provided that this median exceeds `_RELATED`.
_UNRELATED, _RELATED = 0.33, 0.25
#: If over this fraction of the samples are extreme in one measure, they are a batch, not outliers.
_MAX_OUTLIER_SHARE = 0.15
#: The interquartile range of a normal distribution, divided by its standard deviation.
_IQR_PER_SD = 1.349
_MEASURE_NAMES = {
    "level": Message("outlier.level"),
    "spread": Message("outlier.spread"),
    "distance": Message("outlier.distance"),
    "correlation": Message("outlier.correlation"),
}


class Outlier(Check):
    """Find samples that are unlike all others, such as a failed array or one on another scale."""

    kind = "outlier"
    title = "A sample is unlike all the others"
    sets_aside = True

    def of_study(self, fit: MatrixQCFit) -> Finding | None:
        require_genes(fit)
        require(len(fit.values) >= _FEWEST_SAMPLES, f"it needs {_FEWEST_SAMPLES} samples")
        measures, r, gene_spread = _measures(fit)
        *rows, r_departure = _departures(np.array([*measures.values(), r]), fit)
        departures = dict(zip(measures, rows, strict=True))
        self.qc.score_samples(
            fit,
            level=measures["level"],
            spread=2 ** measures["spread"],
            distance=2 ** departures["distance"],
            correlation=r,
        )
        # If genes vary little between samples, even a small offset in one sample's mean distorts
        # the tests. So cap the offset needed for an outlier at three SDs of a typical gene.
        min_departures = _MIN_DEPARTURES | {"level": min(_MIN_DEPARTURES["level"], 3 * gene_spread)}
        is_extreme = {}
        for name, row in departures.items():
            size = row if name == "distance" else np.abs(row)
            is_extreme[name] = size > max(
                min_departures[name], _MIN_DEVIATIONS * robust_spread(row)
            )
        usual_r = r - r_departure
        r_error = 1 / np.sqrt(len(fit.z))
        is_extreme["correlation"] = (
            (usual_r > max(_RELATED, 6 * r_error)) & (r < _UNRELATED * usual_r) & (r < 4 * r_error)
        )
        if not np.any(list(is_extreme.values())):
            return None
        max_outliers = max(2, _MAX_OUTLIER_SHARE * len(r))
        is_extreme["spread"] &= (
            np.abs(departures["spread"]) > _MIN_DEPARTURES["spread"] / 2
        ).sum() <= max_outliers
        is_extreme["correlation"] &= (r < 4 * r_error).sum() <= max_outliers
        samples = fit.samples[np.any(list(is_extreme.values()), axis=0)]
        if not len(samples):
            return None
        message = Message(
            "outlier.one_sample" if len(samples) == 1 else "outlier.several_samples",
            study=fit.name,
            samples=list(samples),
            measures=[_MEASURE_NAMES[name] for name in is_extreme if is_extreme[name].any()],
            exclusion=excluding(fit.name, samples),
        )
        return self.found(message, samples)


def _measures(fit: MatrixQCFit) -> tuple[dict[str, FloatArray], FloatArray, float]:
    """Measure each sample in the ways in which it could be an outlier.

    Return three things: each sample's mean, SD and distance to its second nearest sample, in log2;
    its second highest correlation with another sample; and the SD of a typical gene. Comparing with
    near samples, not all samples, keeps a small subtype from counting as outliers.
    """
    n_samples, n_genes = fit.values.shape
    r = nearest(unit_rows(fit.values).astype(np.float32), 2).correlations[:, 1]
    centred: np.ndarray = fit.centred()
    norms = np.sqrt(np.vecdot(centred, centred))
    centred = centred.astype(np.float32)
    ordered = centred.T.copy()
    ordered.sort()
    quarter = n_samples // 4
    width = ordered[:, -1 - quarter] - ordered[:, quarter]
    usual_width = median(width)
    scaled = np.subtract(centred, ordered[:, n_samples // 2].copy(), out=centred)
    scaled *= 1 / (width + 0.5 * usual_width + 1e-15)
    # Use the second nearest sample, because the nearest could be a duplicate.
    distances = nearest(scaled, 2).distances[:, 1] / n_genes
    logs = {
        "level": fit.sample_means,
        "spread": np.log2(norms / np.sqrt(n_genes) + 1e-30),
        "distance": np.log2(distances + 1e-30) / 2,
    }
    return logs, r, usual_width / _IQR_PER_SD


def _departures(rows: FloatArray, fit: MatrixQCFit) -> FloatArray:
    """Subtract the median from each row, which holds one measure (such as the SD) of every sample.

    The median is that of all samples or that of the sample's group, whichever is nearer, because
    one group may really differ: tumours vary more than normal tissue.
    """
    from_all = rows - _medians(rows)
    from_group = from_all.copy()
    for group in group_masks(fit.groups):
        if (in_group := rows[:, group]).shape[1] >= 3:
            from_group[:, group] = in_group - _medians(in_group)
    return np.where(np.abs(from_group) < np.abs(from_all), from_group, from_all)


def _medians(rows: FloatArray) -> FloatArray:
    ordered, n = np.sort(rows), rows.shape[1]
    return (ordered[:, (n - 1) // 2, None] + ordered[:, n // 2, None]) / 2


#: A sample lacks a gene if its value is this many log2 units below the usual lowest values: the
#: study's `_LOW_QUANTILE`, and the median of every group.
_LACKING, _LOW_QUANTILE = 4.0, 0.2
#: Those are found from at most this many samples.
_ENOUGH_SAMPLES = 200
#: A sample is of another tissue if it lacks `_FEWEST_LACKING` well expressed genes,
#: `_LACKING_SHARE` of all genes, and `_TIMES_USUAL` times as many as the median sample. Two colon
#: samples without epithelium lack over 1%, and the other samples of their studies under 0.1%.
_FEWEST_LACKING, _LACKING_SHARE, _TIMES_USUAL = 20, 0.005, 20


class WrongTissue(Check):
    """Find samples that lack many genes which all other samples express well."""

    kind = "wrong_tissue"
    title = "A sample seems to be of another tissue"

    def of_study(self, fit: MatrixQCFit) -> Finding | None:
        require_genes(fit)
        require(len(fit.values) >= _FEWEST_SAMPLES, f"it needs {_FEWEST_SAMPLES} samples")
        # The sampled genes show cheaply whether a closer look at all genes is worth its time.
        n_lacking = (fit.values < _usual_lowest(fit.values, fit.groups) - _LACKING).sum(axis=1)
        if n_lacking.max() < _LACKING_SHARE / 4 * fit.values.shape[1]:
            return None
        values = (
            fit.study.values[fit.rows]
            if len(fit.rows) < len(fit.study.values)
            else fit.study.values
        )
        lowest = _usual_lowest(values, fit.groups)
        counts = (values < lowest - _LACKING).sum(axis=1)
        usual = _TIMES_USUAL * np.median(counts)
        wrong = counts >= max(_FEWEST_LACKING, _LACKING_SHARE * len(lowest), usual)
        if not wrong.any():
            return None
        lacking = np.argsort(np.nan_to_num(values[wrong] - lowest).mean(axis=0), kind="stable")[:5]
        samples = fit.samples[wrong]
        message = Message(
            "wrong_tissue.text",
            study=fit.name,
            samples=list(samples),
            n_genes=int(counts[wrong].min()),
            fold=2**_LACKING,
            genes=list(fit.genes[fit.study.gene_positions[lacking]]),
            exclusion=excluding(fit.name, samples),
        )
        return self.found(message, samples)


def _usual_lowest(values: FloatArray, groups: IntArray) -> FloatArray:
    """Return each gene's usual lowest value, or NaN for a weak gene."""

    def ordered(rows: BoolArray) -> FloatArray:
        return np.sort(values[np.flatnonzero(rows)[:: 1 + rows.sum() // _ENOUGH_SAMPLES]], axis=0)

    of_all = ordered(groups >= 0)
    lowest = of_all[max(int(_LOW_QUANTILE * len(of_all)), 1)]
    for of_group in map(ordered, group_masks(groups)):
        lowest = np.minimum(lowest, of_group[(len(of_group) - 1) // 2])
    return np.where(lowest > np.nanmedian(of_all[len(of_all) // 2]), lowest, np.nan)


# The check for wrong labels scores each sample on two gene signatures that separate the groups. One
# is learnt from the study's other samples, and the "external" one from the other studies. A score
# is rescaled to a "position": 0 at the median of the sample's labelled group, 1 at the other's.

_FEWEST_IN_GROUP, _SAMPLES_PER_PART = 4, 300
#: Labels are checked only if the two groups' classifier scores lie this many standard deviations
#: apart. In groups that overlap more, correctly labelled samples are misclassified too.
_MIN_SEPARATION = 3.5
#: If many samples look mislabelled, they are reported only if the two groups' classifier scores lie
#: this many standard deviations apart without those samples.
_WIDE_SEPARATION = 5.0
#: Once one sample is clearly mislabelled, others are reported too if their classifier score is
#: nearer the other group, and this many standard deviations from their labelled group's median.
_SUSPECT_DEVIATIONS = 2.5
#: A sample is clearly mislabelled if it scores this fraction of the way from its labelled group to
#: the other group on two gene signatures: one learnt in its study, and one in the other studies.
_CLEARLY_WRONG = 0.7
#: A correctly labelled sample with an extreme classifier score inflates the within-group variance,
#: so the groups seem to overlap. With fewer than `_SMALL_STUDY` samples, scores are therefore
#: winsorized at `_MAX_OVERSHOOT` times the between-group distance beyond their group's median.
_SMALL_STUDY, _MAX_OVERSHOOT = 16, 0.35
#: The classifier of the groups is fitted at most this many times, each time without the samples
#: that looked mislabelled in the previous fit.
_ROUNDS = 3
#: If more than this fraction of the samples look mislabelled, and the other studies cannot confirm
#: it, those samples are probably a batch and are not reported.
_MAX_SUSPECT_SHARE = 0.15
#: The other studies' gene signature is trusted to confirm a wrong label only if the samples' scores
#: on it correlate this well with their groups.
_MIN_EXTERNAL_CORRELATION = 0.5
#: A wrong label is confirmed if, on a gene signature learnt from the other studies, the sample
#: scores this fraction of the way from its labelled group's median to the other group's.
_MIN_EXTERNAL_POSITION = 0.3
#: A study agrees with the others if its per-gene statistics correlate this well with their sum.
_MIN_AGREEMENT = 0.1
#: A lower bound on the within-group SD of the classifier scores, as a fraction of the distance
#: between the groups. In a small study, the samples' scores can be nearly equal by chance.
_MIN_SPREAD = 0.05
#: The classifier's ridge penalty and the prior variance of its intercept, in units of a gene's
#: variance. `_INTERCEPT` is so large that the intercept is in effect not penalized.
_RIDGE, _INTERCEPT = 0.1, 100.0
#: In the classifier, a gene's weight is this constant plus its squared statistic from the other
#: studies, scaled to a mean of 1 over the genes.
_BASE_WEIGHT = 0.3
#: The message lists at most this many mislabelled samples, and counts the rest.
_MOST_DESCRIBED = 5


class Mislabelled(Check):
    """Find samples whose expression looks like that of a group other than their labelled one."""

    kind = "mislabelled"
    title = "A sample looks like the other group"
    sets_aside = True
    explained_by = ("shift",)

    def of_study(self, fit: MatrixQCFit) -> Finding | None:
        require_genes(fit)
        require(fit.design.levels, "it needs groups")
        large_groups = np.flatnonzero(np.bincount(fit.groups) >= _FEWEST_IN_GROUP)
        require(len(large_groups) >= 2, f"it needs two groups of {_FEWEST_IN_GROUP} samples")
        agreement = self.qc.agreement
        consensus = agreement.aligned_consensus(fit)
        # Genes that change in the other studies get more weight.
        weights = _BASE_WEIGHT + consensus**2 / (consensus @ consensus / len(consensus) or 1.0)
        other_shares = np.delete(agreement.shares_small_p, agreement.row_of(fit))
        others_have_signal = bool((other_shares >= CLEAR_SIGNAL).any())
        values = _without_covariates(fit)
        all_external_scores = values @ consensus

        positions, separation = np.full(len(values), np.nan), 0.0
        looks_like: dict[int, int] = {}
        for first, second, rows, n_parts in _comparisons(fit, large_groups):
            in_second = fit.groups[rows] == second
            pairs = None if fit.design.pairs is None else fit.design.pairs[rows]
            external_scores = all_external_scores[rows]
            products = (values[rows] * (weights / weights.sum())) @ values[rows].T
            position, wrong, pair_separation = _suspects(
                products, in_second, pairs, external_scores * others_have_signal, ALPHA / n_parts
            )
            # If the other studies do not share this study's difference between the groups, that
            # difference may be a batch effect. Several misclassified samples then probably reflect
            # the batch, not wrong labels.
            may_be_batch = (
                wrong.sum() > 1
                and others_have_signal
                and correlation(fit.z, consensus) < _MIN_AGREEMENT
            )
            wrong = _confirmed(wrong, in_second, external_scores) & (not may_be_batch)
            positions[rows], separation = (
                np.fmax(positions[rows], position),
                max(separation, pair_separation),
            )
            looks_like |= dict(
                zip(rows[wrong], np.where(in_second, first, second)[wrong], strict=True)
            )
        self.qc.score_samples(fit, toward_other_group=positions)
        self.qc.scores[fit.name]["separation"] = separation
        require(separation >= _MIN_SEPARATION, "its groups overlap too much to tell a wrong label")
        return self._finding(fit, looks_like) if looks_like else None

    def _finding(self, fit: MatrixQCFit, looks_like: dict[int, int]) -> Finding:
        """Report mislabelled samples. `looks_like` maps a sample's row to its apparent group."""
        rows, levels = sorted(looks_like), fit.design.levels
        samples = fit.samples[rows]
        suspects = [
            Message(
                "mislabelled.sample",
                sample=fit.samples[row],
                label=levels[fit.groups[row]],
                looks_like=levels[looks_like[row]],
            )
            for row in rows[:_MOST_DESCRIBED]
        ]
        if len(rows) > _MOST_DESCRIBED:
            suspects.append(Message("mislabelled.more", n_samples=len(rows) - _MOST_DESCRIBED))
        message = Message(
            "mislabelled.text",
            study=fit.name,
            suspects=suspects,
            exclusion=excluding(fit.name, samples),
        )
        return self.found(message, samples)


def _comparisons(fit: MatrixQCFit, groups: IntArray) -> Iterator[tuple[int, int, IntArray, int]]:
    """Yield each two groups with their samples, and the number of parts that those come in.

    A large study is divided into parts, each of which is ample for a classifier of its own.
    """
    for first, second in combinations(groups, 2):
        rows = np.flatnonzero((fit.groups == first) | (fit.groups == second))
        smallest = np.bincount(fit.groups)[[first, second]].min()
        n_parts = max(min(len(rows) // _SAMPLES_PER_PART, smallest // (2 * _FEWEST_IN_GROUP)), 1)
        places = np.argsort(np.argsort(fit.groups[rows], kind="stable"))
        units = places if fit.design.pairs is None else fit.design.pairs[rows]
        for part in range(n_parts):
            own = rows[units % n_parts == part]
            if len(set(fit.groups[own])) == 2:
                yield first, second, own, n_parts


def _suspects(
    products: FloatArray,
    in_second: BoolArray,
    pairs: IntArray | None,
    external_scores: FloatArray,
    alpha: float,
) -> tuple[FloatArray, BoolArray, float]:
    """Find the samples of two groups whose expression is nearer to that of the other group.

    `products` holds the samples' weighted inner products. Return each sample's position (0 at its
    labelled group, 1 at the other), a mask of those that look mislabelled, and the distance between
    the groups in standard deviations.
    """
    # One wrong label can spoil a classifier fitted to a small study. So if the other studies' gene
    # signature puts exactly one sample in the wrong group, leave it out of the first fit.
    external_position = _position(external_scores, in_second, np.ones_like(in_second))
    suspected = external_position > 0.5
    if suspected.sum() > 1:
        suspected[:] = False
    # Wrong labels weaken the classifier, so fit it again without the samples that look mislabelled.
    for attempt in range(_ROUNDS):
        position = _position(
            _left_out_scores(products, in_second, ~suspected, pairs), in_second, ~suspected
        )
        if not position.any():
            return position, np.zeros_like(in_second), 0.0
        before, suspected = suspected, position > 0.5
        spread = np.sqrt((position[~suspected] ** 2).sum() / max((~suspected).sum() - 2, 1))
        if attempt:
            suspected &= position > _SUSPECT_DEVIATIONS * spread
        if any(2 * suspected[group].sum() >= group.sum() for group in (in_second, ~in_second)):
            # If half of a group looks wrong, the groups simply do not separate.
            return position, np.zeros_like(in_second), 0.0
        if (suspected == before).all():
            break
    df = (~suspected).sum() - 2
    squares = (
        np.maximum(position, -_MAX_OVERSHOOT if len(in_second) < _SMALL_STUDY else -np.inf) ** 2
    )
    spread = max(np.sqrt(squares[~suspected].sum() / df), _MIN_SPREAD)
    clearly_wrong = position > -special.stdtrit(df, 20 * alpha / len(in_second)) * spread
    clearly_wrong |= (np.minimum(position, external_position) > _CLEARLY_WRONG) & (
        position > _MIN_SEPARATION * spread
    )
    widest = max(np.sqrt(np.mean(squares[~suspected & group])) for group in (in_second, ~in_second))
    crowded = any(3 * suspected[group].sum() > group.sum() for group in (in_second, ~in_second))
    separation = 1 / max(spread, widest)
    # Any two groups separate once many misclassified samples are removed, so demand a wider gap.
    max_suspects = max(np.ceil(_MAX_SUSPECT_SHARE * len(in_second)), 2)
    if crowded or (suspected.sum() > max_suspects and separation < _WIDE_SEPARATION):
        separation = 0.0
    return (
        position,
        suspected & (clearly_wrong & suspected).any() & (separation >= _MIN_SEPARATION),
        separation,
    )


def _confirmed(wrong: BoolArray, in_second: BoolArray, external_scores: FloatArray) -> BoolArray:
    """Return the samples in `wrong` that the other studies' gene signature also misclassifies.

    Within one study, a batch that holds all but a few of the cases makes those few look
    mislabelled. The other studies do not share the batch, so their signature is not misled by it.
    """
    if not wrong.any():
        return wrong
    r = correlation(external_scores, (in_second ^ wrong).astype(float))
    if abs(r) > _MIN_EXTERNAL_CORRELATION:
        position = _position(external_scores * np.sign(r), in_second, ~wrong)
        # `position` is 0 at a sample's labelled group and 1 at the other. Noise can put one truly
        # mislabelled sample near 0, but hardly the mean of several. So if the suspects' mean is
        # above 0.5, also confirm any suspect whose position is within noise of 1.
        noisy_limit = 1 - _SUSPECT_DEVIATIONS * np.sqrt(np.mean(position[~wrong] ** 2))
        wrong_on_average = position[wrong].mean() > 0.5
        return wrong & (
            position
            > (
                min(_MIN_EXTERNAL_POSITION, noisy_limit)
                if wrong_on_average
                else _MIN_EXTERNAL_POSITION
            )
        )
    return wrong & (wrong.sum() <= max(_MAX_SUSPECT_SHARE * len(in_second), 1))


def _without_covariates(fit: MatrixQCFit) -> FloatArray:
    """Return standardized expression with covariates regressed out but the group effect kept."""
    if fit.design.covariates is None:
        return fit.standard
    tested = fit.design.tested_columns
    absorbed = fit.nuisance @ (fit.nuisance.T @ tested)
    return fit.standard + absorbed @ (np.linalg.pinv(tested - absorbed) @ fit.standard)


def _left_out_scores(
    products: FloatArray, in_second: BoolArray, trusted: BoolArray, pairs: IntArray | None
) -> FloatArray:
    """Predict each sample's group by ridge regression, fitted to the samples marked `trusted`.

    A trusted sample is predicted by leave-one-out cross-validation, which leaves out its whole pair
    in a paired design.
    """
    kernel = products + _INTERCEPT
    inverse = np.linalg.inv(kernel[trusted][:, trusted] + _RIDGE * np.eye(trusted.sum()))
    weights = inverse @ in_second[trusted]
    if pairs is None:
        errors = weights / np.diag(inverse)
    else:
        same_pair = pairs[trusted, None] == pairs[trusted]
        errors = np.linalg.solve(inverse * same_pair, weights)
    scores = kernel[:, trusted] @ weights
    scores[trusted] = in_second[trusted] - errors
    return scores


def _position(scores: FloatArray, in_second: BoolArray, trusted: BoolArray) -> FloatArray:
    """Rescale scores so that a sample's labelled group has median 0 and the other group median 1.

    Return all zeros if the second group does not score higher than the first.
    """
    low, high = (median(scores[trusted & group]) for group in (~in_second, in_second))
    if not high > low:
        return np.zeros(len(in_second))
    return np.where(in_second, high - scores, scores - low) / (high - low)
