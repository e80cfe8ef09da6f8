"""Li & Tseng's steps I to III as published: every null value is stored and ranked by sorting.

Studies are samples x genes arrays on one list of genes, NaN where unmeasured, with 0/1 labels.
"""

from itertools import combinations

import numpy as np
from scipy import stats

from awmeta import aw_null_logcdf

TIE = 1e-9
TURNS = {"two-sided": np.abs, "greater": np.positive, "less": np.negative}


def t_statistics(values, labels, penalized):
    case, control = values[labels == 1], values[labels == 0]
    n1, n0 = len(case), len(control)
    variance = (n1 * case.var(axis=0) + n0 * control.var(axis=0)) / (n1 + n0 - 2)
    error = np.sqrt(variance * (1 / n1 + 1 / n0))
    penalty = np.nanmedian(error) if penalized else 0
    return (case.mean(axis=0) - control.mean(axis=0)) / (error + penalty)


def upper_shares(observed, null):
    """Return the share of null values at least as large, for observed and for null values."""
    pool = np.sort(null[~np.isnan(null)])

    def share(values, extra):
        at_least = len(pool) - np.searchsorted(pool, values - TIE * np.abs(values) - TIE**1.5)
        return np.where(np.isnan(values), np.nan, (at_least + extra) / (len(pool) + 1))

    return share(observed, 1), share(null, 0)


def extended_shares(observed, null):
    """Return the observed `upper_shares`, with a Pareto tail fitted to the 200 largest nulls."""
    pool = np.sort(null[~np.isnan(null)])
    threshold, *far = pool[-200:]
    excess = np.array(far) - threshold
    shape = 2 - excess.mean() / stats.lmoment(excess, order=2)
    shape = max(shape - np.sqrt(4 / 3 / len(far)), 0)
    tail = stats.genpareto(shape, threshold, excess.mean() * (1 - shape)).sf(observed)
    counted = upper_shares(observed, null)[0]
    return np.where(observed > threshold, tail * len(far) / (len(pool) + 1), counted)


def subsets_of(n_studies):
    return [list(c) for n in range(1, n_studies + 1) for c in combinations(range(n_studies), n)]


def raise_to_floor(p, beyond):
    return np.maximum(p, np.nanmax(p, where=beyond, initial=0))


class Literal:
    def __init__(self, studies, labels, permutations, test="penalized_t", min_studies=2):
        penalized = test == "penalized_t"
        pairs = list(zip(studies, labels, permutations, strict=True))
        self.t = np.array([t_statistics(x, y, penalized) for x, y, _ in pairs])
        self.null_t = np.array(
            [[t_statistics(x, y[row], penalized) for row in rows] for x, y, rows in pairs]
        )
        self.n_studies = (~np.isnan(self.t)).sum(axis=0)
        self.tested = self.n_studies >= min_studies
        self.complete = (self.n_studies[self.tested] == len(studies)).all()

    def study_pvalues(self, side):
        """Do step I. Return observed p (studies x genes) and null p (with permutations between)."""
        turn = TURNS[side]
        shares = [upper_shares(turn(t), turn(n)) for t, n in zip(self.t, self.null_t, strict=True)]
        return np.array([s[0] for s in shares]), np.array([s[1] for s in shares])

    def adaptive_weights(self, side):
        """Do step II. Return V, null V, weights, their Gamma tail, and genes beyond a null."""
        p, null_p = self.study_pvalues(side)
        scores, null_scores = -np.log(p), -np.log(null_p)
        n_studies, n_genes = p.shape
        v, null_v = np.full(n_genes, np.nan), np.full(null_p.shape[1:], np.nan)
        best, best_tail = np.full((2, n_genes), np.inf)
        weights = np.zeros(p.shape, dtype=bool)
        for subset in subsets_of(n_studies):
            u, null_u = scores[subset].sum(axis=0), null_scores[subset].sum(axis=0)
            p_u, null_p_u = upper_shares(u, null_u)
            v, null_v = np.fmin(v, p_u), np.fmin(null_v, null_p_u)
            # Subsets have different numbers of null values when genes are missing. Setting p to 0
            # beyond them makes all such subsets tie.
            p_u[p_u * (np.isfinite(null_u).sum() + 1) < 1.5] = 0
            tail = stats.gamma.logsf(u, len(subset))
            wins = (p_u < best) | ((p_u == best) & (tail < best_tail))
            best[wins], best_tail[wins] = p_u[wins], tail[wins]
            weights[:, wins] = np.isin(np.arange(n_studies), subset)[:, None]
        return v, null_v, weights, best_tail, best == 0

    def weights_at_floor(self, alternative):
        """Return the subset whose extrapolated p-values have the smallest Gamma tail."""
        tails, subsets = [], []
        for turn in (TURNS[side] for side in sides_of(alternative)):
            p = np.array(list(map(extended_shares, turn(self.t), turn(self.null_t))))
            for subset in subsets_of(len(p)):
                tails.append(stats.gamma.logsf(-np.log(p[subset]).sum(axis=0), len(subset)))
                subsets.append(np.isin(np.arange(len(p)), subset))
        return np.array(subsets)[np.nan_to_num(tails, nan=np.inf).argmin(axis=0)].T

    def aw(self, alternative="two-sided"):
        """Return the AW p-values and weights."""
        v, null_v, weights, tail, beyond = self.adaptive_weights(sides_of(alternative)[0])
        if alternative == "concordant":
            down_v, down_null_v, down_weights, down_tail, also = self.adaptive_weights("less")
            beyond |= also
            down = (down_v < v) | ((down_v == v) & (down_tail < tail))
            weights = np.where(down, down_weights, weights)
            v, null_v = np.fmin(v, down_v), np.fmin(null_v, down_null_v)
        if not self.complete:
            counts = np.maximum(self.n_studies, 1)
            v, null_v = aw_null_logcdf(np.log(v), counts), aw_null_logcdf(np.log(null_v), counts)
        p = raise_to_floor(self.significance(-v, -null_v), beyond)
        if (beyond & self.tested).any():
            weights = np.where(p == np.nanmin(p), self.weights_at_floor(alternative), weights)
        return p, weights

    def comparator(self, method, alternative="two-sided"):
        """Return the p-values of "fisher", "minp", "maxp", "pearson", or the "sorted" search."""
        sides = ("greater", "less") if method == "pearson" else sides_of(alternative)
        by_side = [[self.strength(method, p) for p in self.study_pvalues(side)] for side in sides]
        p = self.significance(*(np.max(part, axis=0) for part in zip(*by_side, strict=True)))
        if method != "minp":
            return p
        beyond = [
            turn(t) > np.nanmax(turn(null))
            for turn in (TURNS[side] for side in sides)
            for t, null in zip(self.t, self.null_t, strict=True)
        ]
        return raise_to_floor(p, np.any(beyond, axis=0))

    def strength(self, method, p):
        """Return -ln of the closed-form p-value, which orders genes as the statistic does."""
        n = np.maximum(self.n_studies, 1)
        if method == "minp":
            return -stats.beta.logcdf(np.fmin.reduce(p), 1, n)
        if method == "maxp":
            return -stats.beta.logcdf(np.fmax.reduce(p), n, 1)
        if method == "sorted":
            sums = np.cumsum(-np.log(np.sort(p, axis=0)), axis=0)
            log_v = np.fmin.reduce([stats.gamma.logsf(u, j + 1) for j, u in enumerate(sums)])
            return -aw_null_logcdf(log_v, n)
        return -stats.gamma.logsf(-np.nansum(np.log(p), axis=0), n)

    def significance(self, strength, null_strength):
        """Do step III: return the share of null strengths that reach each gene's."""
        observed = np.where(self.tested, strength, np.nan)
        return upper_shares(observed, null_strength[:, self.tested])[0]


def sides_of(alternative):
    return ("greater", "less") if alternative == "concordant" else (alternative,)


def qvalues(p):
    pi0 = min(1, (1 + (p >= 0.5).sum()) / (0.5 * len(p)))
    raw = pi0 * p * len(p) / stats.rankdata(p, method="max")
    return np.array([min(1, raw[p >= value].min()) for value in p])
