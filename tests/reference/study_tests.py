"""The per-study tests, one gene and one labeling at a time, straight from their definitions."""

import numpy as np
from scipy import optimize, special, stats

from awmeta.scoring.welch import log_moments


def least_squares(y, design, labeling):
    """Return one gene's effect, standard error, residual variance, df and F.

    The permutation `labeling` moves only the part of the response that covariates do not explain.
    """
    undefined = (np.nan,) * 5
    here = np.isfinite(y)
    levels = np.unique(design.response)
    sizes = [np.sum(design.response[labeling][here] == level) for level in levels]
    if design.kind != "trait" and min(sizes) < 2:
        return undefined
    pairs = np.zeros(len(y)) if design.pairs is None else design.pairs
    nuisance = (pairs[:, None] == np.unique(pairs)).astype(float)
    if design.covariates is not None:
        nuisance = np.column_stack([nuisance, design.covariates])
    term = design.response[:, None]
    term = (term == levels[1:]).astype(float) if design.kind == "classes" else term
    moved = _residuals(nuisance, term)[labeling]

    y, reduced, full = y[here], nuisance[here], np.column_stack([nuisance, moved])[here]
    total = np.sum(_residuals(reduced, y) ** 2)
    rank = np.linalg.matrix_rank(full, 1e-9)
    df = len(y) - rank
    if total < 1e-20 or df < 1 or rank - np.linalg.matrix_rank(reduced) < term.shape[1]:
        return undefined
    within = np.sum(_residuals(full, y) ** 2)
    contrast = np.linalg.pinv(full, rcond=1e-10)[-1]
    variance = within / df
    error = np.sqrt(variance * contrast @ contrast)
    return contrast @ y, error, variance, df, (total - within) / term.shape[1] / variance


def _residuals(columns, y):
    return y - columns @ np.linalg.lstsq(columns, y, rcond=1e-10)[0]


def _fits(study, labeling):
    return np.array([least_squares(y, study.design, labeling) for y in study.values.T]).T


def t(study, labeling):
    effect, error, *_ = _fits(study, labeling)
    return effect / error


def penalized_t(study, labeling):
    effect, error, *_ = _fits(study, labeling)
    return effect / (error + np.nanmedian(error))


def f(study, labeling):
    return _fits(study, labeling)[4]


def moderated_t(study, labeling):
    effect, error, variance, df, _ = _fits(study, labeling)
    return effect / (error * np.sqrt(_posterior(variance, df, _moments(df)) / variance))


def _moments(df):
    return np.array([special.digamma(df / 2) - np.log(df / 2), special.polygamma(1, df / 2)])


def _posterior(variance, gene_df, moments):
    """Return the moderated variances. `moments` are a log variance's sampling mean and variance."""
    logs = np.log(variance) - moments[0]
    excess = np.nanvar(logs, ddof=1) - np.nanmean(moments[1])
    if excess <= 0:
        return np.nanmean(variance) + 0 * variance
    half = optimize.brentq(lambda x: special.polygamma(1, x) - excess, 1e-3, 1e6)
    prior = np.exp(np.nanmean(logs) + special.digamma(half) - np.log(half))
    return (2 * half * prior + gene_df * variance) / (2 * half + gene_df)


def moderated_welch(study, labeling):
    design, effect = study.design, _fits(study, labeling)[0]
    nuisance = np.ones((len(labeling), 1))
    if design.covariates is not None:
        nuisance = np.column_stack([nuisance, design.covariates])
    full = np.column_stack([nuisance, _residuals(nuisance, design.response)[labeling]])
    variance, df, unscaled = np.full((3, 2, len(effect)), np.nan)
    for g in np.flatnonzero(np.isfinite(effect)):
        here = np.isfinite(study.values[:, g])
        residuals = _residuals(full[here], study.values[here, g])
        for level in (0, 1):
            member = design.response[labeling] == level
            df[level, g] = member[here].sum() - np.diag(full @ np.linalg.pinv(full))[member].sum()
            variance[level, g] = np.sum(residuals[member[here]] ** 2) / df[level, g]
            unscaled[level, g] = np.sum(np.linalg.pinv(full[here])[-1][member[here]] ** 2)
    variance[:, ~(df >= 0.5).all(axis=0)] = np.nan
    df[np.isnan(variance)] = np.nan
    for level in (0, 1):
        member = design.response[labeling] == level
        weights = np.linalg.eigvalsh(_residuals(full, np.eye(len(full)))[np.ix_(member, member)])
        exact = log_moments(weights[weights > 1e-9] / weights.sum())
        moments = _moments(np.maximum(df[level].round(), 1))
        moments += (exact - _moments(weights.sum().round()))[:, None]
        variance[level] = _posterior(variance[level], df[level], moments)
    return effect / np.sqrt((unscaled * variance).sum(axis=0))


def _gene_by_gene(statistic):
    def score(study, labeling):
        return np.array([statistic(y, study.design, labeling) for y in study.values.T])

    return score


def _groups(y, design, labeling):
    return (y[np.isfinite(y) & (design.response[labeling] == level)] for level in (1, 0))


@_gene_by_gene
def welch(y, design, labeling):
    a, b = _groups(y, design, labeling)
    if min(len(a), len(b)) < 2 or np.ptp([*a, *b]) == 0:
        return np.nan
    return (a.mean() - b.mean()) / np.sqrt(a.var(ddof=1) / len(a) + b.var(ddof=1) / len(b))


@_gene_by_gene
def wilcoxon(y, design, labeling):
    if design.pairs is not None:
        return _signed_rank(y, design, labeling)
    a, b = _groups(y, design, labeling)
    if min(len(a), len(b)) < 2 or np.ptp([*a, *b]) == 0:
        return np.nan
    u = np.sign(a[:, None] - b).sum() / 2
    ties = stats.tiecorrect(stats.rankdata([*a, *b]))
    return u / np.sqrt(ties * len(a) * len(b) * (len(a) + len(b) + 1) / 12)


def _signed_rank(y, design, labeling):
    signed = y * (2 * design.response[labeling] - 1)
    differences = np.round(np.bincount(design.pairs, signed), 10)
    differences = differences[np.isfinite(differences)]
    if len(differences) < 2 or not differences.any():
        return np.nan
    differences = differences[differences != 0]
    ranks = stats.rankdata(np.abs(differences))
    return np.sign(differences) @ ranks / np.sqrt(ranks @ ranks)


@_gene_by_gene
def spearman_r(y, design, labeling):
    y, trait = y[np.isfinite(y)], design.response[labeling][np.isfinite(y)]
    if len(y) < 3 or np.ptp(y) == 0 or np.ptp(trait) == 0:
        return np.nan
    r = np.corrcoef(stats.rankdata(y), stats.rankdata(trait))[0, 1]
    return r * np.sqrt((len(y) - 2) / (1 - r**2))


def cox_derivatives(x, time, event, beta):
    """Return the score and the information of Efron's partial likelihood."""
    score, information = 0.0, 0.0
    for moment in np.unique(time[event]):
        dying = event & (time == moment)
        score += x[dying].sum(axis=0)
        for earlier in range(dying.sum()):
            weights = ((time >= moment) - dying * earlier / dying.sum()) * np.exp(x @ beta)
            centred = x - (mean := np.average(x, axis=0, weights=weights))
            score -= mean
            information += centred.T * weights @ centred / weights.sum()
    return score, information


def adjusted_logrank(y, design, labeling):
    """The score test of a gene's residuals, which are permuted against outcomes and covariates."""
    time, event, x = design.response, design.event, design.covariates
    beta = np.zeros(x.shape[1])
    for _ in range(12):
        beta += np.linalg.solve(*cox_derivatives(x, time, event, beta)[::-1])
    y, here = y.copy(), np.isfinite(y)
    y[here] = _residuals(np.column_stack([x, np.ones(len(x))])[here], y[here])
    if np.nansum(y**2) < 1e-20:
        return np.nan
    y = y[np.argsort(labeling)]
    here = np.isfinite(y)
    x, beta = np.column_stack([x, y])[here], np.append(beta, 0)
    score, information = cox_derivatives(x, time[here], event[here], beta)
    covariance = np.linalg.inv(information)
    return (covariance @ score)[-1] / np.sqrt(covariance[-1, -1])


@_gene_by_gene
def logrank(y, design, labeling):
    if design.covariates is not None:
        return adjusted_logrank(y, design, labeling)
    here = np.isfinite(y)
    y, time, event = y[here], design.response[labeling][here], design.event[labeling][here]
    score = information = 0.0
    for moment in np.unique(time[event]):
        dying = event & (time == moment)
        score += y[dying].sum()
        for earlier in range(dying.sum()):
            weights = (time >= moment) - dying * earlier / dying.sum()
            mean = np.average(y, weights=weights)
            score -= mean
            information += np.average((y - mean) ** 2, weights=weights)
    return score / np.sqrt(information) if information > 1e-20 else np.nan


STATISTICS = {
    "penalized_t": penalized_t,
    "t": t,
    "welch": welch,
    "moderated_t": moderated_t,
    "moderated_welch": moderated_welch,
    "wilcoxon": wilcoxon,
    "f": f,
    "pearson_r": t,
    "spearman_r": spearman_r,
    "logrank": logrank,
}
