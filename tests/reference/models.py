"""Literal versions of the methods that work from expression values, one gene at a time."""

from itertools import combinations

import numpy as np
from scipy import integrate, optimize, special, stats


def hedges_g(controls, cases):
    n0, n1 = len(controls), len(cases)
    s2 = ((n0 - 1) * np.var(controls, ddof=1) + (n1 - 1) * np.var(cases, ddof=1)) / (n0 + n1 - 2)
    y = (1 - 3 / (4 * (n0 + n1) - 9)) * (np.mean(cases) - np.mean(controls)) / np.sqrt(s2)
    return y, 1 / n0 + 1 / n1 + y**2 / (2 * (n0 + n1))


def dersimonian_laird_z(y, v, quality=1.0):
    a = 1 / v
    q = np.sum(a * (y - np.sum(a * y) / a.sum()) ** 2)
    w = 1 / (v + max(0, (q - len(y) + 1) / (a.sum() - np.sum(a**2) / a.sum())))
    mean = np.sum(quality * w * y) / np.sum(quality * w)
    return mean / np.sqrt(np.sum(quality**2 * w) / np.sum(quality * w) ** 2)


def restricted_log_likelihood(tau2, y, v):
    w = 1 / (v + tau2)
    mean = np.sum(w * y) / w.sum()
    return -(np.sum(np.log(v + tau2)) + np.log(w.sum()) + np.sum(w * (y - mean) ** 2)) / 2


def bayesian_pooling(y, v, scale):
    """Return the result table's columns, by adaptive quadrature over tau."""

    def integral(function):
        def integrand(tau):
            w = 1 / (v + tau**2)
            density = np.exp(restricted_log_likelihood(tau**2, y, v) - tau**2 / (2 * scale**2))
            return density * function(tau, np.sum(w * y) / w.sum(), w.sum() ** -0.5)

        return integrate.quad(integrand, 0, 30 * scale, epsabs=0, epsrel=1e-10, limit=200)[0]

    total = integral(lambda tau, mean, error: 1)

    def below(x):
        return integral(lambda tau, mean, error: special.ndtr((x - mean) / error)) / total

    centre = integral(lambda tau, mean, error: mean) / total
    variance = integral(lambda tau, mean, error: (mean - centre) ** 2 + error**2) / total
    return {
        "pooled_effect": centre,
        "pooled_error": np.sqrt(variance),
        "tau2": integral(lambda tau, mean, error: tau**2) / total,
        "ci_low": optimize.brentq(lambda x: below(x) - 0.025, centre - 9, centre),
        "pvalue": 2 * min(below(0), 1 - below(0)),
    }


def rank_products(matrices, labels):
    """Return the rank products for up and down, from samples x genes matrices of the same genes."""
    logs = [
        np.log([stats.rankdata(control - case), stats.rankdata(case - control)])
        for matrix, is_case in zip(matrices, labels, strict=True)
        for case in matrix[is_case == 1]
        for control in matrix[is_case == 0]
    ]
    return np.exp(np.mean(logs, axis=0))


def min_mcc(values, labels):
    """Return one gene's smallest correlation between two studies, with classes equally likely."""
    parts = []
    for x, classes in zip(values, labels, strict=True):
        groups = [x[classes == j] for j in np.unique(classes)]
        means = np.array([group.mean() for group in groups])
        d = means - means.mean()
        parts.append((d, np.mean([group.var(ddof=1) for group in groups]) + np.mean(d**2)))
    return min(np.mean(d * e) / np.sqrt(v * w) for (d, v), (e, w) in combinations(parts, 2))


def poe(x, is_control=None):
    """Return one gene's POE scores, and the log-likelihood after each iteration."""
    if is_control is None:
        free, z = np.ones(len(x), bool), np.zeros(len(x))
        for s in range(len(x)):
            others = np.delete(x, s)
            median = np.median(others)
            z[s] = abs(x[s] - median) > np.sqrt(np.mean((others - median) ** 2))
    else:
        free, z = ~is_control, 0.5 * ~is_control
    uniform, history = 1 / np.ptp(x), [-np.inf]

    def normal(at):
        return np.exp(-((at - mean) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)

    def chance(at):
        return share * uniform / (share * uniform + (1 - share) * normal(at))

    while len(history) < 2 or (abs(history[-1] - history[-2]) >= 1e-5 and len(history) <= 1000):
        mean = np.average(x, weights=1 - z)
        variance = max(np.average((x - mean) ** 2, weights=1 - z), 1e-4 * x.var())
        share = z[free].mean()
        z = chance(x) * free
        mixture = share * uniform + (1 - share) * normal(x)
        history.append(np.log(np.where(free, mixture, normal(x))).sum())
    return np.sign(x - mean) * (chance(x) - chance(mean)), history[1:]


def pooled_p(observed, null):
    null = np.ravel(null)
    null = null[~np.isnan(null)]
    return np.array([(1 + np.sum(null >= x - 1e-9)) / (1 + len(null)) for x in observed])
