"""The base class of the tests that are applied to each study."""

from abc import ABC, abstractmethod
from typing import ClassVar

from .._types import FloatArray, IntArray, Side
from .._wording import LOG2_FOLD_CHANGE
from ..errors import InputError
from ..messages import Argument, Message
from ..studies.design import DesignKind
from ..studies.options import SCALES
from ..studies.study import Study, StudyResult


class Scorer(ABC):
    """A test bound to one study. It is pickled to workers and called from several threads."""

    #: The name that selects this test, as in `test="welch"`. `make_scorer` fills it in.
    name: str = "unnamed"
    #: The test's name as it appears in a sentence, such as "Welch t".
    title: ClassVar[str]
    citation: ClassVar[str]
    #: How the report's methods paragraph names the test.
    phrase: ClassVar[str] = "the {title} statistic [{citation}]"
    #: Completes the sentence "The test assumes ..." in the methods paragraph.
    assumes: ClassVar[str] = "normal errors, with one variance for each gene"
    #: What the effect measures, for axis labels and for checking that effects can be pooled.
    effect_title: ClassVar[str] = LOG2_FOLD_CHANGE
    kind: ClassVar[DesignKind] = "two_groups"
    #: Whether the test assumes that all groups have the same variance.
    pools_variances: ClassVar[bool] = True
    takes_pairs: ClassVar[bool] = False
    #: Whether it can also use the samples without a partner, in a study that has pairs.
    takes_partial_pairs: ClassVar[bool] = False
    takes_covariates: ClassVar[bool] = False
    #: Whether to prefer closed-form to permutation p-values. True for tests that allow unequal
    #: variances, because permuting labels assumes that the groups have the same distribution.
    prefers_closed_form: ClassVar[bool] = False
    #: Whether to prefer permutation to closed-form p-values. True for tests whose formula fails in
    #: the far tail when both a gene and the tested variable are skewed.
    prefers_permutation: ClassVar[bool] = False
    #: The built-in test to suggest when this one cannot take a study's design.
    substitute: ClassVar[str | None] = "moderated_t"

    #: Whether the statistic's sign shows up- or down-regulation. An unsigned one, like F, is >= 0.
    directional: bool = True
    has_closed_form: bool = True
    #: The rough size of the statistic for an unchanged gene. The histogram of permuted statistics
    #: has its finest bins up to 15 times this value.
    typical_size: float = 1.0
    #: For a test that has `variances`: how noisy each gene is in the other studies, if known.
    noise_elsewhere: FloatArray | None = None
    #: The threads that `observe` may use, beside those on which other studies are tested.
    n_threads: int = 1
    #: In a partly paired study: the correlation of a subject's samples that the test assumes.
    pair_correlation: float | None = None

    def __init__(self, study: Study) -> None:
        self.study = study
        if study.design.pairs is not None and not self.takes_pairs:
            raise self.refusal(Argument("pair_by"), Message("design_not_for_test.pairs"))
        if study.design.is_partly_paired and not self.takes_partial_pairs:
            raise self.refusal(Argument("pair_by"), Message("design_not_for_test.unmatched"))
        if study.design.is_adjusted and not self.takes_covariates:
            raise self.refusal(study.design.adjusted_by, Message("design_not_for_test.covariates"))

    def refusal(self, argument: Argument, reason: Message) -> InputError:
        """Return the error to raise if this test cannot handle an option, such as `pair_by`."""
        return InputError(
            "design_not_for_test.use_other" if self.substitute else "design_not_for_test.leave_out",
            study=self.study.name,
            argument=argument,
            title=self.title,
            reason=reason,
            substitute=self.substitute,
        )

    @abstractmethod
    def score(self, labelings: IntArray) -> FloatArray:
        """Return the statistics as labelings x genes, with NaN where they are undefined.

        Each row of `labelings` is a permutation: row b gives sample i the label of sample
        ``labelings[b, i]``. A row's result must not depend on the other rows. Anything that depends
        on the labels, such as a variance prior, must be recomputed for each row.
        """

    @abstractmethod
    def observe(self) -> StudyResult:
        """Test every gene under the true labels. The statistic is the same as `score` gives."""

    def variances(self) -> FloatArray | None:
        """Return groups x genes of residual variances, if the test uses `noise_elsewhere`."""
        return None

    def _unit(self) -> str:
        scale = SCALES.get(self.study.metadata.get("scale", ""))
        is_difference = self.effect_title == LOG2_FOLD_CHANGE
        return scale.unit if scale and scale.unit and is_difference else self.effect_title

    def result(
        self,
        statistic: FloatArray,
        effect: FloatArray | None = None,
        error: FloatArray | None = None,
        log_p: dict[Side, FloatArray] | None = None,
        df: FloatArray | None = None,
    ) -> StudyResult:
        """Build a `StudyResult` from per-gene arrays, adding the details of the study and test."""
        study, metadata = self.study, self.study.metadata
        if self.pair_correlation is not None:
            metadata = metadata | {"pair_correlation": self.pair_correlation}
        return StudyResult(
            *(study.name, study.gene_positions, statistic, effect, error, log_p, df),
            directional=self.directional,
            unit="" if effect is None else self._unit(),
            test=self.name,
            n_samples=len(study.samples),
            metadata=metadata,
            scorer=self,
            too_low=study.too_low,
        )
