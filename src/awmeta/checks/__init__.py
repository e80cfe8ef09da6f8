"""The quality checks of samples and studies, listed by name in `CHECKS`."""

from .._options import LazyTable
from .base import Check

#: The checks run in this order, causes before their symptoms. For example, a study found to be
#: "reversed" is not also reported by "disagrees".
CHECKS: LazyTable[type[Check]] = LazyTable(
    __name__,
    replicates="repeats.Replicates",
    duplicate="repeats.Duplicate",
    sex="bad_samples.Sex",
    confounded="bias.Confounded",
    outlier="bad_samples.Outlier",
    shift="bias.Shift",
    mislabelled="bad_samples.Mislabelled",
    hidden_factor="bias.HiddenFactor",
    unequal_variance="bias.UnequalVariance",
    reversed="between_studies.Reversed",
    no_signal="between_studies.NoSignal",
    disagrees="between_studies.Disagrees",
)
