"""Meta-regression: does a gene's effect depend on a property of the studies?"""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from .._options import as_list
from .._threads import map_threads, slices, thread_count
from .._types import FloatArray
from ..analysis.rerun import check_result, stored_effects
from ..errors import InputError, check_choice, warn
from ..messages import Message, entry_point
from ..methods.estimates import Estimates
from ..methods.heterogeneity import SharedHeterogeneity
from ..methods.regression import Regression
from ..numerics.mixtures import NormalMixture
from ..numerics.pvalues import qvalues
from ..result import MetaResult
from ..result.record import Record
from ..studies.contrast import first_level
from ..studies.source import find_column, is_numeric, parse_numbers, read_labels

#: The value of `moderators` that asks for Egger's test.
EGGER = "error"
#: Genes are fitted this many at a time, to fit the processor's cache.
_GENES_AT_ONCE = 1024


@entry_point
def meta_regression(
    result: MetaResult, moderators: Any, *, heterogeneity: Literal["shared", "reml"] = "shared"
) -> pd.DataFrame:
    """Test, for every gene, whether its effect depends on a property of the studies.

    This is a mixed-effects regression of the studies' effects on the moderators. A property of the
    samples, such as sex, is better tested within the studies, by `aw_meta`'s ``interaction``.

    Parameters
    ----------
    result
        A meta-analysis whose studies have effects and standard errors.
    moderators
        A mapping or Series from study to value, a frame with a row per study, or the names of
        columns of ``result.studies``. Numbers get a slope. Text names subgroups, which are compared
        with an obvious baseline such as "control", or else with the first in the alphabet. A study
        with a missing value is left out. ``"error"`` regresses on each gene's standard errors,
        which is Egger's test of whether small studies report larger effects.
    heterogeneity
        How the variance that remains between the studies is estimated. "shared" learns its
        distribution from all genes, and works in the unit of the pooled effect. "reml" fits each
        gene's ``study_effects`` and ``study_errors`` alone, as ``metafor::rma`` does. With few
        studies, that gives too many false finds.

    Returns
    -------
    DataFrame
        A row per gene: the ``term`` in words, its ``estimate`` and standard ``error``, ``pvalue``,
        ``qvalue`` and ``n_studies``. With several terms, ``pvalue`` tests them all, and each has
        its ``estimate_<term>`` and ``error_<term>``. A gene is tested if it has more studies than
        the model has coefficients.

    References
    ----------
    Berkey et al. (1995), Stat Med 14:395. Egger et al. (1997), BMJ 315:629.

    Examples
    --------
    >>> import awmeta
    >>> result = awmeta.aw_meta(awmeta.simulate(n_genes=500, n_studies=6), "condition")
    >>> platform = dict(zip(result.studies.index, ["array"] * 3 + ["rnaseq"] * 3))
    >>> awmeta.meta_regression(result, platform)["term"].iloc[0]
    'rnaseq vs array'
    """
    check_result(result)
    check_choice("heterogeneity", heterogeneity, ("shared", "reml"))
    record = Record.of(result.params)
    given = stored_effects(result, for_shared=heterogeneity == "shared")
    variances = given.variances if heterogeneity == "shared" else given.errors**2
    terms, words = _terms(result, moderators, given.errors)
    x = np.stack(np.broadcast_arrays(*terms.values()), axis=1)
    used = given.usable & ~np.isnan(x).any(axis=1).T
    estimates = Estimates.of(
        given.effects, variances, used, record.correlation_of(result.studies.index)
    )
    model = Regression.on(estimates, np.nan_to_num(x))
    n_studies = used.sum(axis=0)
    is_estimable = np.isfinite(model.regress(np.zeros((1, len(n_studies)))).deviances[0])
    genes = np.flatnonzero(is_estimable & (n_studies > len(terms) + 1))
    if not len(genes):
        if n_studies.max() > len(terms) + 1:
            raise InputError("moderators_not_estimable.aliased", terms=words)
        raise InputError("moderators_not_estimable.too_few", terms=words, least=len(terms) + 2)

    found = np.full((1 + 2 * len(terms), len(n_studies)), np.nan)
    found[:, genes] = _fit(model.of_genes(genes), heterogeneity == "shared")
    columns: dict[str, Any] = {"term": words[0]} if len(terms) == 1 else {}
    for name, estimate, error in zip(terms, *np.split(found[1:], 2), strict=True):
        suffix = "" if len(terms) == 1 else f"_{name}"
        columns |= {f"estimate{suffix}": estimate, f"error{suffix}": error}
    columns |= {"pvalue": found[0], "qvalue": qvalues(found[0]), "n_studies": n_studies}
    table = result.table.filter(["symbol"]).assign(**columns)
    unit = record.pooled_title if heterogeneity == "shared" else record.effect_title
    table.attrs.update(terms=words, unit=unit)
    return table


def _fit(model: Regression, is_shared: bool) -> FloatArray:
    """Return the p-values, then each term's estimates, and then each term's standard errors."""
    shared = SharedHeterogeneity.fit(model) if is_shared else None

    def fit(part: slice) -> FloatArray:
        some = model.of_genes(part)
        if shared is None:
            tau2s = some.reml()[np.newaxis]
            log_weights = np.zeros(tau2s.shape)
        else:
            # The residuals weigh the values of tau, and the test is averaged over those.
            tau2s, log_weights = shared.weigh(some)
        found = some.regress(tau2s)
        terms = [
            NormalMixture(log_weights, coefficients, np.sqrt(variances))
            for coefficients, variances in zip(found.coefficients, found.variances, strict=True)
        ][1:]
        if len(terms) == 1:  # This is the same tail, and ten times as fast.
            tails = special.erfc(np.sqrt(found.chi_squares / 2))
        else:
            tails = special.chdtrc(len(terms), found.chi_squares)
        pvalues = np.minimum(terms[0].expected(tails), 1.0)
        return np.array([pvalues, *(term.mean for term in terms), *(term.error for term in terms)])

    parts = slices(len(model.y), _GENES_AT_ONCE)
    return np.hstack(map_threads(fit, parts, thread_count(None)))


def _terms(
    result: MetaResult, moderators: Any, errors: FloatArray
) -> tuple[dict[str, FloatArray], list[str]]:
    """Return each term's values as (1 or genes) x studies, by its name, and the terms in words."""
    terms, words = {}, []
    for name, column in _columns(result, moderators).items():
        if column is None:
            terms[name] = errors.T
            words.append("standard error")
            continue
        labels = read_labels(column)
        if (missing := labels.codes < 0).all() or len(labels.keys) < 2:
            raise InputError("constant_moderator", moderator=name)
        if missing.any():
            warn("studies_without_moderator", moderator=name, studies=column.index[missing])
        numbers = parse_numbers(labels)
        if is_numeric(column) or not (np.isnan(numbers).any() or column.dtype == "category"):
            if np.isinf(numbers).any():
                raise InputError("infinite_moderator", moderator=name)
            terms[name] = np.append(numbers - numbers.mean(), np.nan)[labels.codes][np.newaxis]
            words.append(name)
            continue
        first = first_level(labels)
        for code, level in enumerate(labels.names):
            if code != first:
                terms[f"{name}_{level}"] = np.where(missing, np.nan, labels.codes == code)[None]
                words.append(f"{level} vs {labels.names[first]}")
    return terms, words


def _columns(result: MetaResult, moderators: Any) -> dict[str, pd.Series | None]:
    """Return each moderator in the order of the result's studies, and None for Egger's test."""
    if isinstance(moderators, Mapping) and any(map(pd.api.types.is_dict_like, moderators.values())):
        moderators = pd.DataFrame(moderators)
    if isinstance(moderators, Mapping | pd.Series):
        series = pd.Series(moderators)
        moderators = series.to_frame("moderator" if series.name is None else series.name)
    if not isinstance(moderators, pd.DataFrame):
        names = as_list(moderators)
        if not names or not all(isinstance(name, str) for name in names):
            raise InputError("bad_moderators.form")
        owner = Message("owner_is.study_table")
        return {
            name: None if name == EGGER else find_column(result.studies, "moderators", name, owner)
            for name in names
        }
    studies = result.studies.index
    if not studies.isin(moderators.index.astype(str)).any():
        # The studies' names may be in a column, as they are in a file or a tibble.
        for key, column in moderators.items():
            if studies.isin(column.astype(str)).all():
                moderators = moderators.set_index(key)
                break
    frame = moderators.rename(index=lambda name: str(name).strip())
    if len(absent := studies.difference(frame.index)):
        raise InputError("bad_moderators.absent", studies=absent, named=frame.index)
    if frame.index[frame.index.isin(studies)].has_duplicates or frame.columns.empty:
        raise InputError("bad_moderators.form")
    return {str(name): column for name, column in frame.loc[studies].items()}
