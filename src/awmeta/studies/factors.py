"""Hidden factors, such as an unrecorded batch, as further covariates of a study."""

from dataclasses import replace

import numpy as np

from .._threads import single_threaded_blas
from .._types import FloatArray
from ..errors import InputError, warn
from ..numerics.components import FEWEST_GENES, Residuals
from .study import Study

#: Degrees of freedom that the factors must leave for the noise.
_LEAST_LEFT = 2
#: Factors that explain more of the contrast than this more than triple an effect's variance.
_MOST_EXPLAINED = 0.7


def with_factors(study: Study, wanted: int | str) -> Study:
    """Append `wanted` factors to the covariates, or with "auto" as many as stand above noise."""
    design = study.design
    if design.kind == "survival":
        raise InputError("n_factors= does not go with survival times. Leave it out.")
    with single_threaded_blas():
        residuals = Residuals.of(study.values, design.basis.nuisance, design.basis.contrasts)
        count = residuals.count() if wanted == "auto" else int(wanted)
        _check_room(study.name, residuals, count)
        if count:
            factors = residuals.factors(count)
            _warn_if_they_explain_the_contrast(study, factors)
            given = [] if design.covariates is None else [design.covariates]
            design = replace(design, covariates=np.hstack([*given, factors]), n_factors=count)
    return replace(study, design=design, metadata=study.metadata | {"n_factors": count})


def _warn_if_they_explain_the_contrast(study: Study, factors: FloatArray) -> None:
    """Biology that varies within the groups too, such as tumour content, looks like a batch."""
    nuisance, tested = study.design.basis.nuisance, study.design.tested_columns
    before, after = (
        np.sum((tested - columns @ np.linalg.lstsq(columns, tested, rcond=None)[0]) ** 2)
        for columns in (nuisance, np.hstack([nuisance, factors]))
    )
    if (explained := 1 - after / before) > _MOST_EXPLAINED:
        warn(
            f"In study {study.name!r}, hidden factors explain {explained:.0%} of the contrast, "
            "which leaves little to test. They may be the change itself, such as tumour content, "
            f"and no batch. Compare with n_factors= below {factors.shape[1]} for this study."
        )


def _check_room(name: str, residuals: Residuals, count: int) -> None:
    most = max(residuals.df - _LEAST_LEFT, 0)
    if count > most:
        raise InputError(
            f"Study {name!r} has samples enough for {most} hidden factors, not for "
            f'n_factors={count}. Lower it for this study, or use n_factors="auto".'
        )
    if residuals.n_genes < FEWEST_GENES and most:
        raise InputError(
            f"Study {name!r} has {residuals.n_genes} usable genes, and n_factors= needs "
            f"{FEWEST_GENES} or more to find a factor in. Give all genes, or leave it out."
        )
