"""The methods that combine studies, and the table that lists them by name."""

import inspect
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from .._options import LazyTable, as_list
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

#: The methods to run: each one's name, mapped to its `method_options`.
Requests = Mapping[str, Mapping[str, Any] | None]


def method_class(name: str) -> "type[Method]":
    check_choice("method", name, METHODS)
    return METHODS[name]


def make_method(name: str, options: Mapping[str, Any] | None = None) -> "Method":
    """Create the method of this name, with `options` as its constructor's keywords."""
    chosen = method_class(name)
    if not isinstance(options, Mapping | None):
        raise InputError("method_options_not_a_mapping", example={"r": 2})
    options, known = options or {}, inspect.signature(chosen).parameters
    if unknown := [option for option in options if option not in known]:
        raise InputError(
            "unknown_method_option.of_method", method=name, unknown=unknown, known=list(known)
        )
    method = chosen(**options)
    method.name = name
    return method


def method_requests(methods: Any, options: Mapping[str, Any] | None) -> Requests:
    """Assign options to each of several methods.

    `options` can hold ``{method: its options}``, and also plain options, which go to every method
    that accepts them.
    """
    names = [str(name) for name in as_list(methods)]
    if not names:
        raise InputError("no_methods", methods=list(METHODS))
    if not isinstance(options, Mapping | None):
        raise InputError("method_options_not_a_mapping", example={"rop": {"r": 2}})
    known = {name: inspect.signature(method_class(name)).parameters for name in names}
    requests: dict[str, dict[str, Any]] = {name: {} for name in names}
    for key, value in (options or {}).items():
        if key in requests and isinstance(value, Mapping | None):
            requests[key] |= value or {}
        elif takers := [name for name in names if key in known[name]]:
            for name in takers:
                requests[name].setdefault(key, value)
        else:
            raise InputError("unknown_method_option.of_any", option=key, methods=names)
    return {name: request or None for name, request in requests.items()}
