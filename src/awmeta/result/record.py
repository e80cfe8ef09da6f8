"""How a result was made. Users see it as the dictionary `params`; code reads its attributes."""

import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
import pandas as pd

from .._types import FloatArray
from .._version import __version__
from ..errors import ignored_warnings, recorded_warnings, stopping_for_doubts
from ..io.files import shared_name
from ..messages import Message
from ..methods import METHODS
from ..methods.base import Method
from ..scoring import DEFAULT_TEST, scorer_class
from ..scoring.base import Scorer
from ..settings import SetOptions, Settings, TableSettings
from ..studies.design import DesignKind
from ..studies.options import LevelOptions, StudyOptions

#: The attributes of a `Record` that describe what the analysis found, not what the user asked for.
_OUTCOMES = (
    "digest",
    "version",
    "details",
    "warnings",
    "pi0",
    "null_correlation",
    "joint_labelings",
    "findings",
    "tables",
    "permuted_alone",
    "warning_codes",
    "checks_not_run",
    "chosen_tests",
    "hits_without_factors",
    "n_subjects",
    "tested_letters",
    "pooling",
    "in_most",
    "effect_unit",
    "changed_types",
    "of_variants",
)
#: The `action` of a finding that was not mended: the run went on, the user had accepted it, or (as
#: only `check` can report) it stops an analysis.
NOTED, ACCEPTED, STOPS = "noted", "accepted", "stops the analysis"
#: The FDR at which genes are counted as significant, where the user names none.
USUAL_FDR = 0.05
#: The ``units`` of a pooled effect that is Hedges' g.
STANDARDIZED = "standard deviations"


@dataclass(frozen=True)
class Level(LevelOptions):
    """Which cell type, or other subset of the samples, a result of `aw_meta_by` is about."""

    level: str = ""
    whole_study_key: str | None = None
    #: For each study that was left out of this subset's analysis, the reason.
    skipped: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Record:
    """The settings of an analysis, and what it recorded while it ran."""

    #: The name of the public function that the user called.
    function: str
    settings: Settings | TableSettings
    #: How the studies were prepared. `combine` takes no expression data, so it leaves the defaults.
    options: StudyOptions = field(default_factory=StudyOptions)
    level: Level | None = None
    #: For `abundance`: how the cells were counted.
    counting: Level | None = None
    #: Checksums of each study's data, so that a rerun can detect changed data. None in results
    #: saved by the first release.
    digest: Any = None
    version: str = __version__
    #: Values that the method chose or estimated itself, such as the weights of Stouffer's method.
    details: Mapping[str, Any] = field(default_factory=dict)
    #: Each warning is a `Message` while the analysis runs, and its text once it is stored.
    warnings: list[Any] = field(default_factory=list)
    #: The message codes of `warnings`. A rerun, such as `leave_one_out`, suppresses warnings with
    #: these codes, since the user has seen them.
    warning_codes: Collection[str] = ()
    #: The studies that `aw_meta` was given as result tables.
    tables: Collection[str] = ()
    #: The studies whose per-gene p-values came from permutation but were combined in closed form.
    permuted_alone: Collection[str] = ()
    pi0: float | None = None
    #: The correlation between the studies' z-scores of unchanged genes, as ``{study: {study: r}}``.
    #: It was given, estimated, or implied by shared subjects. None for independent studies.
    null_correlation: Mapping[str, Mapping[str, float]] | None = None
    #: Whether studies that share subjects were permuted together, so that in each permutation a
    #: subject got the same label in all of them.
    joint_labelings: bool = False
    #: The options of `pathways` if the rows are gene sets, and None if they are genes.
    sets: SetOptions | None = None
    #: The faults that the quality checks found, as rows of `findings`. None if no checks ran.
    findings: list[dict[str, Any]] | None = None
    #: The ``kind``, ``study`` and ``reason`` of each check that did not run.
    checks_not_run: list[dict[str, str]] = field(default_factory=list)
    #: For each study under ``test="auto"``, the test that was chosen.
    chosen_tests: Mapping[str, str] = field(default_factory=dict)
    #: If hidden factors were adjusted for: how many genes would have had q <= 0.05 without that.
    hits_without_factors: int | None = None
    #: If the studies share subjects: how many distinct ones they have together.
    n_subjects: int | None = None
    #: Whether the letters of ``pattern`` are calls. If not, they mark the selected studies.
    tested_letters: bool = False
    #: The ``estimator`` and ``units`` of the pooled effect, unless the method has its own. It is
    #: also None in results of the first release, which used DerSimonian and Laird's estimator.
    pooling: Mapping[str, str] | None = None
    #: For max p and the r-th ordered p: the ``count`` of genes shown to change in ``r`` studies.
    in_most: Mapping[str, int] | None = None
    #: What the effects measure, if some study's values are no logarithms of expression.
    effect_unit: str | None = None
    #: For `abundance`: the cell types that no study used as a reference.
    changed_types: Collection[str] | None = None
    #: True if the rows are genetic variants.
    of_variants: bool | None = None

    @classmethod
    def of(cls, params: Mapping[str, Any]) -> Self:
        """Read a record back from a result's `params`."""
        if findings := params.get("findings"):
            # The first release acted on no finding, and stored no action.
            params = {
                **params,
                "findings": [{**f, "action": f.get("action", NOTED)} for f in findings],
            }
        settings = (Settings if "test" in params else TableSettings).from_params(params)
        level = Level.from_params(params) if "level" in params else None
        outcomes = {name: params[name] for name in _OUTCOMES if params.get(name) is not None}
        if params.get("function") == "abundance":
            level, outcomes["counting"] = None, level
        if "gene_correlation" in params:
            outcomes["sets"] = SetOptions.from_params(params)
        return cls(
            params.get("function", ""),
            settings,
            StudyOptions.from_params(params),
            level,
            **outcomes,
        )

    def as_params(self) -> dict[str, Any]:
        """Return the record as a result's `params`, with only values that JSON can hold."""
        level = self.level or self.counting
        params = {"function": self.function, **(level.recorded() if level else {})}
        params |= self.sets.recorded() if self.sets else {}
        params |= self.options.recorded() if self.from_matrices else {}
        params |= self.settings.recorded() | {"null": self.settings.null}
        params |= {name: getattr(self, name) for name in _OUTCOMES}
        params["warnings"] = list(dict.fromkeys(map(_without_folders, self.warnings)))
        params["warning_codes"] = sorted({message.code for message in self.warnings})
        return _plain(params)

    @contextmanager
    def recording(self) -> Iterator[None]:
        """Add the warnings within this context to `warnings`, and stop for those that are doubts.

        Any that the user has accepted are dropped.
        """
        stops = self.settings.checks and self.function != "check"
        with (
            recorded_warnings(self.warnings),
            stopping_for_doubts() if stops else nullcontext(),
            ignored_warnings(self.settings.accept),
        ):
            yield

    @property
    def mends(self) -> list[dict[str, Any]]:
        """The findings that were acted on."""
        return [f for f in self.findings or () if f["action"] not in (NOTED, ACCEPTED, STOPS)]

    @property
    def mends_of_input(self) -> list[dict[str, Any]]:
        """The mends other than sample weights and hidden factors, which `studies` lists in full."""
        by_the_test = ("outlier", "wrong_tissue", "hidden_factor")
        return [finding for finding in self.mends if finding["kind"] not in by_the_test]

    @property
    def from_matrices(self) -> bool:
        """True for an analysis that takes expression data (`aw_meta`), False for `combine`.

        Even if True, some studies may have been given as result tables. `tables` names those.
        """
        return isinstance(self.settings, Settings)

    @property
    def corrects_for_correlation(self) -> bool:
        """Whether dependence between studies was handled by a correlation matrix, not permuting."""
        return self.null_correlation is not None and not self.joint_labelings

    @property
    def assumes_independence(self) -> bool:
        declared = self.settings.correlation is not None or self.null_correlation is not None
        return self.method.needs_independence and not declared

    def correlation_of(self, studies: Collection[str]) -> FloatArray | None:
        """Return the correlation matrix of these studies in this order, or None if independent."""
        if self.null_correlation is None:
            return None
        return np.array([[self.null_correlation[a][b] for b in studies] for a in studies], float)

    @property
    def row(self) -> str:
        """What a row of the result is called: "gene", "gene set", "cell type" or "variant"."""
        if self.sets or self.counting:
            return "gene set" if self.sets else "cell type"
        return "variant" if self.of_variants else "gene"

    @property
    def row_key(self) -> str:
        """The name of the result's index."""
        return "gene" if self.of_variants else self.row.replace(" ", "_")

    @property
    def method(self) -> type[Method]:
        return METHODS[self.settings.method]

    @property
    def tests(self) -> list[Any]:
        """The distinct per-study tests. In `params`, a user's own test function is just a name."""
        test = self.settings.test
        tests = test.values() if isinstance(test, Mapping) else [test]
        return [test for test in dict.fromkeys(tests) if test is not None]

    @property
    def scorers(self) -> list[type[Scorer]]:
        named = [test for test in self.tests if test != DEFAULT_TEST]
        return [scorer_class(test) for test in dict.fromkeys([*named, *self.chosen_tests.values()])]

    def test_of(self, study: str) -> Any:
        """Return a study's test, with the one that was chosen in place of "auto"."""
        return self.chosen_tests.get(study) or self.settings.test_of(study)

    @property
    def design_kind(self) -> DesignKind | None:
        """The kind of design, such as two groups, or None if it differs between studies."""
        kinds = {scorer.kind for scorer in self.scorers} or {Scorer.kind}
        return kinds.pop() if len(kinds) == 1 else None

    @property
    def effect_title(self) -> str:
        """What the studies' effects measure, such as "log2 fold change"."""
        titles = {scorer.effect_title for scorer in self.scorers}
        title = self.effect_unit or (titles.pop() if len(titles) == 1 else "effect")
        if self.options.interaction is not None:
            title = f"difference in {title}"
        return f"excess {title}" if self.sets else title

    @property
    def pools_standardized(self) -> bool:
        """Whether the pooled effect is Hedges' g, rather than in the units of the study effects."""
        return (self.pooling or self.details).get("units") == STANDARDIZED

    @property
    def pooled_title(self) -> str:
        """What the pooled effect measures."""
        return "Hedges' g" if self.pools_standardized else self.effect_title

    @property
    def replication_test(self) -> str:
        """The test of replication. A method that allows any dependence needs one that does too."""
        return "adafilter" if self.method.needs_independence else "bonferroni"

    @property
    def n_perms(self) -> int:
        """The number of permutations behind the combined p-values: 0 under the analytic null."""
        return self.settings.n_perms if self.settings.null == "permutation" else 0


def _without_folders(message: Message) -> str:
    """Word a warning for the result, which is shared, and so must not show the user's folders."""
    text, file = str(message), message.all_fields.get("file")
    return text.replace(file, shared_name(file)) if isinstance(file, str) else text


def _plain(value: Any) -> Any:
    """Convert a value to types that JSON can hold. A function becomes its name."""
    if value is None or isinstance(value, bool | np.bool_):
        return None if value is None else bool(value)
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        return float(value) if np.isfinite(float(value)) else None
    if isinstance(value, Mapping | pd.DataFrame | pd.Series):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | pd.Index):
        return value.tolist() if value.dtype.kind in "iub" else _plain(value.tolist())
    if isinstance(value, Collection) and not isinstance(value, str | bytes):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return getattr(value, "__name__", type(value).__name__) if callable(value) else str(value)
