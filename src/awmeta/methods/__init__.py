"""The methods that combine studies, and the one table that names them."""

import inspect
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from .._options import LazyTable, as_list
from .._wording import listing
from ..errors import InputError, check_choice

if TYPE_CHECKING:
    from .base import Method

METHODS: LazyTable["type[Method]"] = LazyTable(
    __name__,
    aw="pvalues.aw.AdaptivelyWeighted",
    fisher="pvalues.fisher.Fisher",
    fisher_ensemble="pvalues.aw.FisherEnsemble",
    minp="pvalues.order_statistics.MinimumP",
    maxp="pvalues.order_statistics.MaximumP",
    pearson="pvalues.fisher.Pearson",
    stouffer="pvalues.quantile_sums.Stouffer",
    logit="pvalues.quantile_sums.Logit",
    lancaster="pvalues.quantile_sums.Lancaster",
    weighted_fisher="pvalues.fisher.WeightedFisher",
    trimmed_fisher="pvalues.fisher.TrimmedFisher",
    rop="pvalues.order_statistics.RthOrderedP",
    vote_count="pvalues.order_statistics.VoteCount",
    sum_ranks="pvalues.order_statistics.SumOfRanks",
    product_ranks="pvalues.order_statistics.ProductOfRanks",
    cauchy="pvalues.quantile_sums.Cauchy",
    weighted_t="effect_sizes.WeightedT",
    fixed_effects="effect_sizes.FixedEffects",
    random_effects="effect_sizes.RandomEffects",
    rank_product="rank_product.RankProduct",
    min_mcc="min_mcc.MinMCC",
    poe="poe.ProbabilityOfExpression",
    bayes_pi="bayes.ProbabilityIntegration",
    bayes_sei="bayes.StandardizedExpressionIntegration",
)

#: Each method's name, with its `method_options`.
Requests = Mapping[str, Mapping[str, Any] | None]


def method_class(name: str) -> "type[Method]":
    check_choice("method", name, METHODS)
    return METHODS[name]


def make_method(name: str, options: Mapping[str, Any] | None = None) -> "Method":
    chosen = method_class(name)
    if not isinstance(options, Mapping | None):
        raise InputError('method_options= must map names to values, such as {"r": 2}.')
    options, known = options or {}, inspect.signature(chosen).parameters
    if unknown := [option for option in options if option not in known]:
        raise InputError(
            f"method={name!r} has no option {listing(unknown)} in method_options=. "
            f"Its options are: {listing(known)}."
        )
    method = chosen(**options)
    method.name = name
    return method


def method_requests(methods: Any, options: Mapping[str, Any] | None) -> Requests:
    """Share out ``{method: options}``, or plain options, which go to every method that has them."""
    names = [str(name) for name in as_list(methods)]
    if not names:
        raise InputError(f"methods= is empty. Name some of {listing(METHODS, len(METHODS))}.")
    if not isinstance(options, Mapping | None):
        raise InputError('method_options= must be a mapping, such as {"rop": {"r": 2}}.')
    known = {name: inspect.signature(method_class(name)).parameters for name in names}
    requests: dict[str, dict[str, Any]] = {name: {} for name in names}
    for key, value in (options or {}).items():
        if key in requests and isinstance(value, Mapping | None):
            requests[key] |= value or {}
        elif takers := [name for name in names if key in known[name]]:
            for name in takers:
                requests[name].setdefault(key, value)
        else:
            raise InputError(
                f"method_options= has {key!r}, which is neither one of the methods "
                f"{listing(names)} with its options, nor an option of any of them."
            )
    return {name: request or None for name, request in requests.items()}
