"""What a per-study test provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from .._types import FloatArray, IntArray, Side
from ..studies.study import DesignKind, Study


@dataclass(frozen=True)
class Observed:
    """A test under the true labels: one value per gene of the study, NaN where undefined."""

    statistic: FloatArray
    effect: FloatArray | None = None
    error: FloatArray | None = None
    #: Closed-form ln p. A test without a direction has only "two-sided", its upper tail.
    log_p: dict[Side, FloatArray] | None = None


class Scorer(ABC):
    """A test bound to one study. It is pickled to workers and called from several threads."""

    #: The name for people, as it stands in a sentence.
    title: ClassVar[str]
    kind: ClassVar[DesignKind] = "two_groups"
    #: The sign says up or down. Otherwise the statistic is never negative.
    directional: ClassVar[bool] = True
    has_closed_form: ClassVar[bool] = True
    takes_pairs: ClassVar[bool] = False
    takes_covariates: ClassVar[bool] = False

    #: The rough size of a null statistic. The pooled histogram is finest up to 15 times this.
    typical_size: float = 1.0
    #: Far slower than t, so that its null statistics are worth keeping between passes.
    slow: bool = False

    def __init__(self, study: Study) -> None:
        self.study = study

    @abstractmethod
    def score(self, labelings: IntArray) -> FloatArray:
        """Return labelings x genes statistics, NaN where undefined.

        Row b gives sample i the design of sample ``labelings[b, i]``. No row depends on another,
        and nothing depends on the true labels unless it is recomputed for each row.
        """

    @abstractmethod
    def observe(self) -> Observed:
        """Test the true labels. The statistic equals `score` of the identity."""
