"""Estimate hidden factors, such as an unrecorded batch, and add them to a study's covariates."""

from dataclasses import replace

import numpy as np

from .._threads import single_threaded_blas
from .._types import FloatArray
from ..errors import InputError, warn
from ..numerics.components import FEWEST_GENES, Residuals
from .study import Study

#: The residual degrees of freedom that must remain after adding hidden factors to the model.
_FEWEST_RESIDUAL_DF = 2
#: Warn if the hidden factors explain more than this fraction (R squared) of the tested variable.
#: Adjusting for them multiplies each effect's variance by 1 / (1 - R squared), here more than 3.
_MOST_EXPLAINED = 0.7


def with_factors(study: Study, wanted: int | str) -> Study:
    """Return the study with `wanted` hidden factors appended to its covariates.

    With "auto", take as many factors as explain more variance than noise would.
    """
    design = study.design
    if design.kind == "survival":
        raise InputError("no_factors_for_survival")
    with single_threaded_blas():
        residuals = Residuals.of(study.values, design.basis.nuisance, design.basis.contrasts)
        count = residuals.count() if wanted == "auto" else int(wanted)
        _check_enough_data(study.name, residuals, count)
        if count:
            factors = residuals.factors(count)
            _warn_if_they_explain_the_contrast(study, factors)
            given = [] if design.covariates is None else [design.covariates]
            design = replace(design, covariates=np.hstack([*given, factors]), n_factors=count)
    return replace(study, design=design, metadata=study.metadata | {"n_factors": count})


def _warn_if_they_explain_the_contrast(study: Study, factors: FloatArray) -> None:
    """Warn if adjusting for the factors would remove most of the difference being tested.

    A biological signal that also varies within the groups, such as tumour content, is easily
    mistaken for a batch.
    """
    nuisance, tested = study.design.basis.nuisance, study.design.tested_columns
    before, after = (
        np.sum((tested - columns @ np.linalg.lstsq(columns, tested, rcond=None)[0]) ** 2)
        for columns in (nuisance, np.hstack([nuisance, factors]))
    )
    if (explained := 1 - after / before) > _MOST_EXPLAINED:
        warn(
            "factors_explain_contrast",
            study=study.name,
            explained=explained,
            count=factors.shape[1],
        )


def _check_enough_data(name: str, residuals: Residuals, count: int) -> None:
    most = max(residuals.df - _FEWEST_RESIDUAL_DF, 0)
    if count > most:
        raise InputError("too_many_factors", study=name, most=most, count=count)
    if residuals.n_genes < FEWEST_GENES and most:
        raise InputError(
            "too_few_genes_for_factors", study=name, n_genes=residuals.n_genes, least=FEWEST_GENES
        )
