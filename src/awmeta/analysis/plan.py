"""The decisions before combining: the null, AW's search of study subsets, and the permutations.

A "labeling" is one permutation of a study's sample labels. The plan also checks that the analysis
will fit in memory.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from .._memory import check_memory
from ..errors import InputError, warn
from ..messages import Message
from ..methods import Requests, make_method
from ..methods.base import Method, StudyResults
from ..null.aw_exhaustive import bins_per_subset
from ..null.aw_subsets import MAX_STUDIES
from ..null.labelings import (
    FEW_LABELINGS,
    Labelings,
    can_relabel_jointly,
    count_labelings,
    draw_labelings,
    given_labelings,
    joint_labelings,
)
from ..null.passes import block_size
from ..null.permutation import COUNT_BYTES, FLOAT_BYTES, KEPT_BYTES, KEY_BYTES
from ..result.record import Record
from ..scoring import DEFAULT_TESTS, scorer_class
from ..settings import Settings, TableSettings
from ..studies.study import StudyResult
from ..studies.subjects import share_only_copies
from .dependence import check_methods

#: Up to this many studies, AW tries every subset of them by default. With more, it tries only a
#: gene's most significant study, its two most significant, and so on.
_EXHAUSTIVE_UP_TO = 10
#: An analysis holds about this many floats for each gene in each study, and for each result row.
_FLOATS_PER_STUDY, _FLOATS_PER_ROW = 14, 31


@dataclass(frozen=True)
class Plan:
    #: The null distribution of the combined statistic: "permutation" or "analytic".
    null: str
    search: str
    n_perms: int
    #: The label permutations of each study that is permuted, by its name. If `null` is "analytic",
    #: only studies whose test has no p-value formula are permuted, to get their p-values.
    labelings: Mapping[str, Labelings]
    #: Whether each permutation gives a shared subject the same label in all its studies.
    joint: bool
    estimates_correlation: bool

    def records(self, record: Record, methods: Requests) -> dict[str, Record]:
        """Return a copy of `record` for each method, with the plan's choices in place of "auto"."""
        settings = record.settings
        if isinstance(settings, Settings):
            settings = replace(settings, null=self.null, search=self.search, n_perms=self.n_perms)
        return {
            name: replace(
                record,
                settings=replace(settings, method=name, method_options=options),
                warnings=list(record.warnings),
                joint_labelings=self.joint,
                permuted_alone=list(self.labelings) if self.null == "analytic" else [],
            )
            for name, options in methods.items()
        }


def make_plan(results: StudyResults, record: Record, requests: Requests) -> Plan:
    settings = record.settings
    methods = [make_method(name, options) for name, options in requests.items()]
    joint = can_permute_jointly(results, settings)
    nulls = {_choose_null(method, results, settings, joint) for method in methods}
    null = "permutation" if "permutation" in nulls else "analytic"
    joint = joint and null == "permutation"
    if results.correlation is not None or settings.correlation is not None:
        check_methods(methods, settings, joint)
    permuted = [
        result.name
        for result in results.by_study
        if null == "permutation" or _needs_permuting(result, settings)
    ]
    labelings, n_perms = choose_labelings(results, permuted, settings, joint)
    estimates = isinstance(settings.correlation, str) and results.correlation is None
    search = _choose_search(settings.search, null, len(results.names))
    if settings.search == "auto" and record.sets and record.chosen_tests:
        # Gene sets are few, so their permutations tie at the smallest p-value of very many subsets.
        search = "sorted"
    plan = Plan(null, search, n_perms, labelings, joint, estimates)
    _check_room(results, plan)
    needs_pools = null == "analytic" and any(method.uses_study_pvalues for method in methods)
    needs_null = null == "permutation" and any(method.permutes_labels for method in methods)
    # For gene sets, `test_gene_sets` has warned of small studies already.
    if (needs_pools or needs_null) and not record.sets:
        _warn_of_tiny_studies(results, permuted)
    return plan


def can_permute_jointly(results: StudyResults, settings: Settings | TableSettings) -> bool:
    """Return whether the studies share subjects that can be relabeled together in all of them."""
    has_subjects = any(study.design.subjects is not None for study in results.studies)
    return has_subjects and settings.permutations is None and can_relabel_jointly(results.studies)


def _needs_permuting(result: StudyResult, settings: Settings | TableSettings) -> bool:
    """Return whether a study's p-values must come from permutations, whatever the other studies."""
    if result.log_p is None:
        return True
    is_open = settings.null == "auto" and result.scorer is not None
    return is_open and scorer_class(result.test).prefers_permutation


def _choose_null(
    method: Method, results: StudyResults, settings: Settings | TableSettings, joint: bool
) -> str:
    if tables := [result.name for result in results.by_study if result.scorer is None]:
        if settings.null == "permutation" or settings.permutations is not None:
            raise InputError("cannot_permute_tables", studies=tables)
        return "analytic"
    without_closed_form = [result.test for result in results.by_study if result.log_p is None]
    closed_method = method.has_closed_form or not method.permutes_labels
    if settings.null == "auto":
        closed = closed_method and settings.permutations is None
        closed &= not any(_needs_permuting(result, settings) for result in results.by_study)
        if joint and method.uses_study_pvalues and method.needs_independence:
            # Permuting a shared subject's label in all its studies at once preserves each gene's
            # own dependence between studies, whereas the analytic null uses one correlation for all
            # genes. So permute, unless a test needs its formula to allow for unequal variances.
            # The default test permutes too, except where one correlation does fit all genes.
            tests = [result.test for result in results.by_study]
            closed = closed and (
                any(scorer_class(test).prefers_closed_form for test in tests)
                or (
                    any(test in DEFAULT_TESTS for test in tests)
                    and share_only_copies(results.studies)
                )
            )
        return "analytic" if closed else "permutation"
    if settings.null == "analytic" and not closed_method:
        raise InputError("no_closed_form.of_method", method=method.name)
    if settings.null == "analytic" and without_closed_form and method.uses_study_pvalues:
        raise InputError("no_closed_form.of_test", test=without_closed_form[0])
    return settings.null


def _choose_search(search: str, null: str, n_studies: int) -> str:
    if null == "analytic":
        # Under the analytic null, a gene's best subset of k studies is always the k studies with
        # its smallest p-values, so no other subsets need to be tried.
        return "sorted"
    if search == "auto":
        return "exhaustive" if n_studies <= _EXHAUSTIVE_UP_TO else "sorted"
    if search == "exhaustive" and n_studies > MAX_STUDIES:
        raise InputError(
            "too_many_subsets",
            n_subsets=2**n_studies - 1,
            n_studies=n_studies,
            gigabytes=2**n_studies * 1e-5,
            most=MAX_STUDIES,
        )
    return search


def choose_labelings(
    results: StudyResults, names: Sequence[str], settings: Settings | TableSettings, joint: bool
) -> tuple[dict[str, Labelings], int]:
    """Return the named studies' label permutations, and how many each study has."""
    n_perms, seed = settings.n_perms, settings.rng
    studies = {name: study for name, study in results.matrices.items() if name in names}
    if joint:
        together = joint_labelings(results.studies, n_perms, seed)
        return dict(zip(results.names, together, strict=True)), n_perms
    if settings.permutations is None or not studies:
        # Each study has its own random stream, seeded with its position among all the studies.
        return {
            name: draw_labelings(study.design, n_perms, (results.names.index(name), seed))
            for name, study in studies.items()
        }, n_perms
    given = _by_study(settings.permutations, results.given_order)
    labelings = {name: given_labelings(study, given[name]) for name, study in studies.items()}
    counts = {name: rows.n_rows for name, rows in labelings.items()}
    if len(set(counts.values())) > 1:
        raise InputError("bad_permutations.unequal", counts=counts)
    return labelings, max(counts.values())


def _by_study(permutations: Any, names: Sequence[str]) -> Mapping[str, Any]:
    if isinstance(permutations, list | tuple) and len(permutations) == len(names):
        return dict(zip(names, permutations, strict=True))
    if not isinstance(permutations, Mapping):
        raise InputError("bad_permutations.not_by_study", studies=names)
    given = {str(name): rows for name, rows in permutations.items()}
    if set(given) != set(names):
        raise InputError("bad_permutations.names", named=list(given), studies=names)
    return given


def _warn_of_tiny_studies(results: StudyResults, permuted: Sequence[str]) -> None:
    designs = {name: study.design for name, study in results.matrices.items()}
    counts = {
        name: count_labelings(designs[name]) for name in results.given_order if name in permuted
    }
    tiny = [name for name, count in counts.items() if count < FEW_LABELINGS]
    if not tiny:
        return
    shown = ", ".join(f"{name!r} has {counts[name]}" for name in tiny[:8])
    if len(tiny) > 8:
        shown += f", and {len(tiny) - 8} more have under {FEW_LABELINGS}"
    advice = Message("few_labelings.use_analytic")
    if designs[tiny[0]].kind == "two_groups":
        advice = Message("few_labelings.use_moderated")
        if results.by_study[results.names.index(tiny[0])].log_p is not None:
            advice = Message("few_labelings.use_both")
    warn("few_labelings.of_genes", counts=shown, advice=advice)


def _check_room(results: StudyResults, plan: Plan) -> None:
    """Estimate the memory that the rest of the analysis needs, and refuse if it is not free."""
    n_studies, n_genes, n_threads = len(results.names), len(results.genes), results.n_threads
    shared = n_genes * FLOAT_BYTES * (_FLOATS_PER_STUDY * n_studies + _FLOATS_PER_ROW)
    per_thread = 0
    if plan.labelings:
        size = min(block_size(n_genes, n_studies), plan.n_perms)
        n_threads = min(n_threads, math.ceil(plan.n_perms / size))
        # Each thread works on `size` permutations at once. For each permutation and gene it holds
        # two floats per study, and three more to combine the studies.
        per_thread = size * n_genes * FLOAT_BYTES * (2 * n_studies + 3)
        shared += min(KEY_BYTES * n_genes * n_studies * plan.n_perms, KEPT_BYTES)
    if plan.search == "exhaustive":
        # Every subset of the studies has a histogram of its null statistics. Each thread keeps its
        # own copy of the counts, and the total over threads stores a count and a bin number per
        # bin.
        bins = bins_per_subset(n_studies, plan.n_perms * n_genes) * 2**n_studies
        shared += (COUNT_BYTES + KEY_BYTES) * bins
        per_thread += COUNT_BYTES * bins
    way_out = Message("not_enough_memory.less_data")
    if per_thread and n_threads > 1:
        way_out = Message("not_enough_memory.fewer_threads", thread_gb=per_thread / 1e9)
    check_memory(shared + n_threads * per_thread, way_out)
