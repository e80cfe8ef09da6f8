"""Summaries of censored survival times."""

import numpy as np
from scipy import special

from .._types import BoolArray, FloatArray


def kaplan_meier(time: FloatArray, event: BoolArray) -> tuple[FloatArray, FloatArray]:
    """Return the distinct times from 0 on, and the share that survives each."""
    times, places = np.unique(time, return_inverse=True)
    at_risk = np.cumsum(np.bincount(places)[::-1])[::-1]
    surviving = np.cumprod(1 - np.bincount(places, event) / at_risk)
    return np.append(0.0, times), np.append(1.0, surviving)


def concordance_with_interval(
    risk: FloatArray, time: FloatArray, event: BoolArray
) -> tuple[float, float, float]:
    """Return Harrell's C, the share of pairs in which the one with the higher risk dies first.

    Its 95% interval is on the logit scale, from the infinitesimal jackknife. It has no width if all
    pairs are concordant.
    """
    outlives = (time[:, None] < time) | ((time[:, None] == time) & ~event)
    comparable = event[:, None] & outlives
    if event.sum() < 2 or not comparable.any():
        return np.nan, np.nan, np.nan
    agreeing = comparable * (np.sign(risk[:, None] - risk) + 1) / 2
    share = float(agreeing.sum() / comparable.sum())
    if share in (0, 1):
        return share, share, share
    deviations = agreeing - share * comparable
    error = np.linalg.norm(deviations.sum(axis=0) + deviations.sum(axis=1)) / comparable.sum()
    margin = special.ndtri(0.975) * error / (share * (1 - share))
    low, high = special.expit(special.logit(share) + np.array([-margin, margin]))
    return share, float(low), float(high)
