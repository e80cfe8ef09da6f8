"""The quality checks of samples and studies, listed by name in `CHECKS`."""

from typing import TYPE_CHECKING

from .._options import LazyTable

if TYPE_CHECKING:
    from .base import Check

#: The checks run in this order, causes before their symptoms. For example, a study found to be
#: "reversed" is not also reported by "disagrees". A study's faults are mended in this order too.
CHECKS: LazyTable["type[Check]"] = LazyTable(
    __name__,
    cells_as_samples="sample_tables.CellsAsSamples",
    repeated_donors="sample_tables.RepeatedDonors",
    unused_deseq2_design="sample_tables.UnusedDesign",
    numbered_batch="sample_tables.NumberedBatch",
    unlike_contrasts="sample_tables.UnlikeContrasts",
    replicates="replicates.Replicates",
    pairs="replicates.Pairs",
    duplicate="duplicates.Duplicate",
    sex="sex.Sex",
    confounded="bias.Confounded",
    sex_imbalance="sex.SexImbalance",
    outlier="bad_samples.Outlier",
    wrong_tissue="bad_samples.WrongTissue",
    shift="bias.Shift",
    mislabelled="bad_samples.Mislabelled",
    hidden_factor="bias.HiddenFactor",
    unequal_variance="bias.UnequalVariance",
    reversed="between_studies.Reversed",
    no_signal="between_studies.NoSignal",
    disagrees="between_studies.Disagrees",
)
