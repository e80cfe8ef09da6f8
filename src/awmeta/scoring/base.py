"""What a per-study test provides."""

from abc import ABC, abstractmethod
from typing import ClassVar

from .._types import FloatArray, IntArray, Side
from ..errors import InputError
from ..studies.design import DesignKind
from ..studies.study import Study, StudyResult


class Scorer(ABC):
    """A test bound to one study. It is pickled to workers and called from several threads."""

    #: What `test=` calls it. `make_scorer` takes it from the table of tests.
    name: str = "unnamed"
    #: The test's name for people, as it stands in a sentence.
    title: ClassVar[str]
    citation: ClassVar[str]
    #: For the methods paragraph, where `assumes` ends "The test assumes".
    phrase: ClassVar[str] = "the {title} statistic [{citation}]"
    assumes: ClassVar[str] = "normal errors, with one variance for each gene"
    #: What the effect measures.
    effect_title: ClassVar[str] = "log2 fold change"
    kind: ClassVar[DesignKind] = "two_groups"
    #: Whether it takes all groups to have one variance.
    pools_variances: ClassVar[bool] = True
    takes_pairs: ClassVar[bool] = False
    takes_covariates: ClassVar[bool] = False
    #: Relabeling takes the groups to be alike in every respect, and this test does not.
    prefers_closed_form: ClassVar[bool] = False
    #: The built-in test to suggest when this one cannot take a study's design.
    substitute: ClassVar[str | None] = "moderated_t"

    #: The sign says up or down. Otherwise the statistic is never negative.
    directional: bool = True
    has_closed_form: bool = True
    #: The rough size of a null statistic. The pooled histogram is finest up to 15 times this.
    typical_size: float = 1.0

    def __init__(self, study: Study) -> None:
        self.study = study
        if study.design.pairs is not None and not self.takes_pairs:
            raise self.refusal("pair_by=", "takes independent samples only")
        covariates = study.design.covariates
        if covariates is not None and covariates.size and not self.takes_covariates:
            raise self.refusal(f"{study.design.adjusted_by.name}=", "cannot adjust for anything")

    def refusal(self, argument: str, reason: str) -> InputError:
        """The error for a design that this test cannot take."""
        other = f'Use test="{self.substitute}", or leave' if self.substitute else "Leave"
        return InputError(
            f"Study {self.study.name!r}: {argument} does not go with the {self.title} test, "
            f"which {reason}. {other} out {argument}."
        )

    @abstractmethod
    def score(self, labelings: IntArray) -> FloatArray:
        """Return labelings x genes statistics, NaN where undefined.

        Row b gives sample i the design of sample ``labelings[b, i]``. No row depends on another,
        and nothing depends on the true labels unless it is recomputed for each row.
        """

    @abstractmethod
    def observe(self) -> StudyResult:
        """Test every gene under the true labels. The statistic equals `score` of those."""

    def result(
        self,
        statistic: FloatArray,
        effect: FloatArray | None = None,
        error: FloatArray | None = None,
        log_p: dict[Side, FloatArray] | None = None,
        df: FloatArray | None = None,
    ) -> StudyResult:
        """Complete what `observe` found with what is known of the study and the test."""
        study = self.study
        return StudyResult(
            *(study.name, study.gene_positions, statistic, effect, error, log_p, df),
            directional=self.directional,
            unit="" if effect is None else self.effect_title,
            test=self.name,
            n_samples=len(study.samples),
            metadata=study.metadata,
            scorer=self,
        )
