"""The plain conjugate Gibbs sampler for the PI and SEI models, with fixed priors."""

import numpy as np
from scipy import special


def log_normal(x, variance):
    return -(np.log(variance) + x**2 / variance) / 2


def posterior(matrices, labels, shared, n_sweeps, rng):
    """Return each gene's posterior probability, from samples x genes matrices of the same genes."""

    def inverse_chi2(df, scale):
        return scale / rng.chisquare(df, np.shape(scale))

    d, ss, u, n = [], [], [], []
    for x, is_case in zip(matrices, labels, strict=True):
        groups = x[is_case == 0], x[is_case == 1]
        squares = sum(((group - group.mean(axis=0)) ** 2).sum(axis=0) for group in groups)
        scale = np.mean(squares / (len(x) - 2))
        d.append((groups[1].mean(axis=0) - groups[0].mean(axis=0)) / np.sqrt(scale))
        ss.append(squares / scale)
        u.append([1 / len(groups[0]) + 1 / len(groups[1])])
        n.append([len(x)])
    d, ss, u, n = map(np.array, (d, ss, u, n))
    n_studies, n_genes = d.shape
    t0 = max(0.01, d.var(axis=0, ddof=1).mean() - u.mean())
    eta2 = np.full((1 if shared else n_studies, 1), 0.01)
    p, c, sig2, tau2 = 0.1, eta2 * 1e4, np.ones_like(d), np.full(n_genes, t0)

    kept = []
    for _ in range(n_sweeps):
        v = u * sig2
        m, var = d, v
        if shared:
            var = 1 / np.sum(1 / (v + tau2), axis=0, keepdims=True)
            m = var * np.sum(d / (v + tau2), axis=0)
        log_ratios = log_normal(m, var + c * eta2) - log_normal(m, var + eta2)
        r = special.expit(special.logit(p) + log_ratios.sum(axis=0))
        changed = rng.random(n_genes) < r
        f = np.where(changed, c, 1.0)
        w = 1 / (1 / var + 1 / (f * eta2))
        theta = e = rng.normal(w * m / var, np.sqrt(w))
        if shared:
            w = 1 / (1 / v + 1 / tau2)
            theta = rng.normal(w * (d / v + e / tau2), np.sqrt(w))
            tau2 = inverse_chi2(3 + n_studies, 3 * t0 + np.sum((theta - e) ** 2, axis=0))
        sig2 = inverse_chi2(n + 2, 3 + ss + (d - theta) ** 2 / u)
        eta2 = inverse_chi2(4 + n_genes, 0.04 + np.sum(e**2 / f, axis=1, keepdims=True))
        in_slab = np.sum(changed * e**2, axis=1, keepdims=True) / eta2
        c = inverse_chi2(6 + changed.sum(), 400 + in_slab)
        p = rng.beta(1 + changed.sum(), 1 + n_genes - changed.sum())
        kept.append(r)
    return np.mean(kept[n_sweeps // 10 :], axis=0)
