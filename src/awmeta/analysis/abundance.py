"""Meta-analysis of the proportions of cell types."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from .._options import documents, refuse_others
from ..errors import InputError, ignored_warnings
from ..messages import Argument, entry_point
from ..result import MetaResult
from ..result.record import Level, Record
from ..settings import Settings
from ..studies.levels import count_cells, options_for, with_changed_types
from ..studies.options import OF_GENES, LevelOptions, StudyOptions
from .pipeline import analyse
from .preparing import prepare


@entry_point
@documents(LevelOptions)
def abundance(
    cells: Any,
    groupby: Any,
    *,
    by: str | Mapping[str, str],
    sample_key: str | Mapping[str, str],
    min_cells: int = 10,
    **arguments: Any,
) -> MetaResult:
    """Find the cell types whose abundance changes in at least one data set, and say in which.

    Each type's cells are counted in every sample, and compared with those of the types that do not
    seem to change. So one type's rise does not make the others fall, provided that most types stay
    as they are.

    Parameters
    ----------
    cells, groupby
        As in `aw_meta_by`. Only the cells' annotations are read.
    {options}
    **arguments
        Other arguments of `aw_meta`, such as `study_key`, `reference` and `covariates`.

    Returns
    -------
    A `MetaResult` whose rows are cell types. An effect of 1 means that the type doubles, relative
    to the unchanged ones.

    Examples
    --------
    >>> import anndata, awmeta, numpy as np, pandas as pd
    >>> rng = np.random.default_rng(0)
    >>> donor = rng.integers(20, size=20_000)
    >>> kind = rng.choice(list("BMNT"), 20_000)
    >>> kind[rng.random(20_000) < 0.1 * (donor % 2)] = "B"
    >>> obs = pd.DataFrame({"donor": donor, "ill": donor % 2, "set": donor // 10, "type": kind})
    >>> cells = anndata.AnnData(obs=obs.rename(index=str))
    >>> result = awmeta.abundance(cells, "ill", by="type", sample_key="donor", study_key="set")
    >>> result.significant()["pattern"].to_dict()
    {'B': 'UU'}
    """
    refuse_others("abundance", arguments, StudyOptions, Settings)
    for name in arguments.keys() & OF_GENES:
        raise InputError("not_for_abundance", argument=Argument(name))
    splitting = LevelOptions.checked(locals())
    options = StudyOptions.checked(arguments | {"groupby": groupby})
    settings = Settings.checked(arguments)
    settings = settings.for_method(settings.method, settings.method_options)
    counting = Level(**vars(splitting), whole_study_key=options.study_key)
    record = Record("abundance", settings, options, counting=counting)
    with record.recording():
        studies = count_cells(cells, options, counting)
    own_options = replace(options_for(options, studies), scale="composition", n_factors=0)
    record = replace(record, options=own_options)
    request = {settings.method: settings.method_options}

    # One study can miss a change that all of them together show. A first analysis finds those
    # types, so that the second can keep them out of every study's reference.
    with ignored_warnings():
        first = analyse(prepare(studies, replace(record, warnings=[])), request)[settings.method]
    changed = first.significant().index[: (len(first.table) - 1) // 2].tolist()
    record = replace(record, changed_types=changed)
    return analyse(prepare(with_changed_types(studies, changed), record), request)[settings.method]
