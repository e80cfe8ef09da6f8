"""Simulate studies in which it is known which genes change."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from ._types import FloatArray
from .errors import InputError, check_choice, check_count
from .messages import Argument

_CATEGORIES = ("all", "some", "one", "opposite")


def simulate(
    n_genes: int = 2000,
    n_studies: int = 4,
    n_samples: int | Sequence[int] = 5,
    *,
    changed: Mapping[str, int] | None = None,
    effect: float = 2.0,
    missing: float = 0.0,
    variance_spread: float = 0.0,
    rng: int | np.random.Generator | None = 0,
) -> dict[str, AnnData]:
    """Simulate studies of controls and cases; by default, those of Li & Tseng's simulation.

    Parameters
    ----------
    n_genes, n_studies
        The numbers of genes and studies. Values are standard normal, as if on the log2 scale.
    n_samples
        Samples per group: one number, or one for each study.
    changed
        The number of genes in each category: "all" rise in every study, "one" in the last study
        alone, "some" in a random half of the studies, and "opposite" rise in the first half and
        fall in the rest. By default a tenth of the genes are "all" and a tenth "one".
    effect
        The shift in the cases, in standard deviations.
    missing
        The fraction of genes that each study lacks. They are chosen at random in each study.
    variance_spread
        How much the noise differs between genes: the standard deviation of ln(SD) across genes.
        With 0, every gene has an SD of 1.
    rng
        A seed or a generator.

    Returns
    -------
    ``{"study1": AnnData, ...}``. ``obs["condition"]`` is "control" or "case". ``var`` has the
    truth: ``category`` ("null" or one of the above), ``changed`` (in any study), and ``effect``
    (in this one).

    Examples
    --------
    >>> import awmeta
    >>> studies = awmeta.simulate(n_genes=100, changed={"some": 10})
    >>> studies["study1"].shape, int(studies["study1"].var["changed"].sum())
    ((10, 100), 10)
    """
    n_genes, n_studies = check_count("n_genes", n_genes), check_count("n_studies", n_studies)
    sizes = [check_count("n_samples", n, least=2) for n in np.atleast_1d(n_samples).tolist()]
    if len(sizes) not in (1, n_studies):
        raise InputError(
            "bad_simulation_setting.n_samples", argument=Argument("n_samples"), n_studies=n_studies
        )
    if not 0 <= missing < 1:
        raise InputError("bad_simulation_setting.missing", given=Argument("missing", missing))
    if not (np.isfinite(effect) and 0 <= variance_spread < np.inf):
        raise InputError(
            "bad_simulation_setting.effect",
            effect=Argument("effect"),
            spread=Argument("variance_spread"),
        )
    generator = np.random.default_rng(check_count("rng", rng, 0) if np.isscalar(rng) else rng)

    categories = _categories(n_genes, changed)
    spread = np.exp(variance_spread * generator.standard_normal(n_genes))
    # Adding 0.0 turns -0.0, which a negative effect gives the unchanged genes, into 0.0.
    effects = effect * spread * _directions(categories, n_studies, generator) + 0.0
    genes = pd.Index([f"gene{g + 1}" for g in range(n_genes)])
    truth = pd.DataFrame({"category": categories, "changed": effects.any(axis=0)}, index=genes)

    studies = {}
    for k, size in enumerate(np.resize(sizes, n_studies)):
        name = f"study{k + 1}"
        values = generator.standard_normal((2 * size, n_genes))
        values *= spread
        values[size:] += effects[k]
        condition = pd.Categorical.from_codes(np.repeat([0, 1], size), ["control", "case"])
        samples = [f"{name}_sample{i + 1}" for i in range(2 * size)]
        obs = pd.DataFrame({"condition": condition}, index=samples)
        study = AnnData(values, obs=obs, var=truth.assign(effect=effects[k]))
        if missing:
            kept = generator.permutation(n_genes) >= round(missing * n_genes)
            study = study[:, kept].copy()
        studies[name] = study
    return studies


def _categories(n_genes: int, changed: Mapping[str, int] | None) -> pd.Categorical:
    """Return each gene's category. The changed genes come first, and the rest are "null"."""
    if changed is None:
        changed = {"all": n_genes // 10, "one": n_genes // 10}
    if not isinstance(changed, Mapping):
        example = Argument("changed", {"all": 200, "one": 50})
        raise InputError(
            "bad_simulation_setting.changed", argument=Argument("changed"), example=example
        )
    for category in changed:
        check_choice("changed", category, _CATEGORIES)
    counts = [check_count("changed", changed.get(name, 0), least=0) for name in _CATEGORIES]
    if sum(counts) > n_genes:
        raise InputError(
            "bad_simulation_setting.too_many_changed",
            argument=Argument("changed"),
            n_changed=sum(counts),
            total=Argument("n_genes", n_genes),
        )
    codes = np.repeat(np.arange(len(counts) + 1), [*counts, n_genes - sum(counts)])
    return pd.Categorical.from_codes(codes, [*_CATEGORIES, "null"])


def _directions(
    categories: pd.Categorical, n_studies: int, generator: np.random.Generator
) -> FloatArray:
    """Return a studies x genes array: 1 where a gene rises, -1 where it falls, and otherwise 0."""
    first_half = (np.arange(n_studies) < (n_studies + 1) // 2)[:, None]
    directions = np.zeros((n_studies, len(categories)))
    directions[:, categories == "all"] = 1
    directions[-1, categories == "one"] = 1
    directions[:, categories == "opposite"] = np.where(first_half, 1, -1)
    some = categories == "some"
    directions[:, some] = generator.permuted(np.tile(first_half, some.sum()), axis=0)
    return directions
