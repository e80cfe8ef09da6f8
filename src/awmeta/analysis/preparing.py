"""From the caller's input to studies that are ready to test: read, checked, mended and adjusted."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from .._memory import release_freed_memory
from .._threads import single_threaded_blas, thread_count
from ..errors import ignored_warnings
from ..methods import Requests, make_method
from ..result.record import Record
from ..scoring import DEFAULT_TEST, PAPERS_TEST, takes_partial_pairs
from ..settings import Settings
from ..studies.digest import digest_studies
from ..studies.options import StudyOptions
from ..studies.prepare import LoadedStudies, load_studies, prepare_loaded
from ..studies.study import StudySet
from .adjusting import Adjuster
from .mending import Mender


class Prepared(NamedTuple):
    """Studies that are ready to test, and the record of what was found and done on the way."""

    studies: StudySet
    record: Record
    #: The same studies without their hidden factors, or None if they have none.
    without_factors: StudySet | None = None


def prepare(studies: Any, record: Record, methods: Requests | None = None) -> Prepared:
    """Prepare the studies that the user gave to `aw_meta`, or stop if a fault cannot be mended."""
    mended, mender = check_and_mend(studies, record, methods)
    release_freed_memory(sum(study.values.size for study in mended.studies))
    with mender.record.recording():
        adjuster = Adjuster(mended, mender.record)
        adjusted = adjuster.adjusted()
    has_factors = any(study.design.n_factors for study in adjusted.studies)
    # `aw_meta_by` gives one warning for the findings of all its levels.
    record = _with_digest(mender.recorded(adjusted, warns=record.level is None), mended)
    return Prepared(adjusted, record, adjuster.without_factors() if has_factors else None)


def check_and_mend(
    studies: Any,
    record: Record,
    methods: Requests | None = None,
    stops: bool = True,
    thorough: bool = False,
) -> tuple[StudySet, Mender]:
    """Read, check and mend the studies. With `stops`, a fault that remains is an error."""
    settings = record.settings
    assert isinstance(settings, Settings)
    n_threads = thread_count(settings.n_jobs)
    measure = partial(prepare_loaded, n_threads=n_threads, need_overlap=not record.sets)
    # The checks report single cells themselves, with what they did about them.
    with record.recording(), ignored_warnings(["cells_as_samples"] if settings.checks else []):
        loaded = load_studies(studies, record.options, settings.design_kinds, settings.flip)
        mender = _mender(_with_tests(record, loaded), methods, thorough)
        loaded = mender.mend_sources(_for_its_tests(loaded, mender.record))
        if stops:
            mender.stop_if_needed()
        mended = mender.mend_studies(measure(loaded), loaded, measure)
    if stops:
        mender.stop_if_needed()
    return mended, mender


def check_tables(tables: StudySet, record: Record) -> Prepared:
    """Check the result tables that the user gave to `combine`."""
    mender = _mender(record, None)
    mender.mend_studies(tables, LoadedStudies({}, {}, tables.given_order, StudyOptions(), {}))
    mender.stop_if_needed()
    return Prepared(tables, _with_digest(mender.recorded(tables), tables))


def _mender(record: Record, methods: Requests | None, thorough: bool = False) -> Mender:
    requests = methods or {record.settings.method: record.settings.method_options}
    return Mender(record, [make_method(*request) for request in requests.items()], thorough)


def _with_digest(record: Record, studies: StudySet) -> Record:
    with single_threaded_blas():
        return replace(record, digest=digest_studies(studies))


def _for_its_tests(loaded: LoadedStudies, record: Record) -> LoadedStudies:
    by_default = [name for name in loaded.sources if record.settings.test_of(name) == DEFAULT_TEST]
    options = replace(loaded.options, collapse=record.options.collapse)
    keep_unpaired = [
        name
        for name in loaded.sources
        if takes_partial_pairs(record.settings.test_of(name))
        and "unpaired_samples" not in record.settings.accept
    ]
    return replace(loaded, options=options, default_tested=by_default, keep_unpaired=keep_unpaired)


def _with_tests(record: Record, loaded: LoadedStudies) -> Record:
    """Record which studies are result tables, and settle which test each of the others gets."""
    settings = record.settings
    assert isinstance(settings, Settings)
    method = make_method(settings.method, settings.method_options)
    is_permuted = settings.null == "permutation" or settings.permutations is not None

    def settled(name: str) -> Any:
        test = settings.test_of(name)
        if loaded.tables:
            # Beside a table, a method that would work on the values pools each study's effects.
            return DEFAULT_TEST if test == method.default_test else test
        if test == DEFAULT_TEST and loaded.kinds[name] == "two_groups":
            return PAPERS_TEST if is_permuted or not method.takes_covariates else test
        return test

    tests = {name: settled(name) for name in sorted(loaded.sources)}
    distinct = list(dict.fromkeys(tests.values()))
    if isinstance(settings.test, Mapping) or len(distinct) > 1:
        settings = replace(settings, test=tests)
    elif distinct:
        settings = replace(settings, test=distinct[0])
    options = record.options
    if options.collapse == "auto" and distinct == [PAPERS_TEST] and method.uses_study_pvalues:
        options = replace(options, collapse="mean")
    return replace(record, settings=settings, options=options, tables=sorted(loaded.tables))
