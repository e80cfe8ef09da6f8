"""Checks of what the sample tables say: single cells, designs, batches and unlike contrasts.

All but the last run before the values are read, since cells may be too many to read as samples.
"""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._options import as_list
from .._types import IntArray
from .._wording import level_key
from ..messages import Argument, Message
from ..studies import mends
from ..studies.counts import is_whole
from ..studies.formulas import covariate_columns
from ..studies.levels import with_counts
from ..studies.measuring import looks_like_cells
from ..studies.options import LevelOptions, StudyOptions
from ..studies.pseudobulk import holds_counts
from ..studies.source import Source, is_numeric, read_labels
from .base import Check, Finding, Mend, SourceCheck
from .qc_fit import MatrixQCFit
from .replicates import DONOR_COLUMN

#: Matches the names that single-cell tools give to the column of each cell's sample.
_SAMPLE_COLUMN = re.compile(r"(sample|library|ind|orig.ident)(.?(id|name))?", re.I)


class CellsAsSamples(SourceCheck):
    """Find studies whose samples are single cells."""

    kind = "cells_as_samples"
    title = "Single cells pass for samples"

    def of_source(self, source: Source, options: StudyOptions) -> Finding | None:
        if not looks_like_cells(source):
            return None
        counted = with_counts({source.name: source})[source.name]
        groups = source.column("groupby", options.groupby)
        donors = _donor_columns(source.obs, read_labels(groups).codes)
        if not holds_counts(counted.matrix, counted.rows):
            remedy = Message("cells_as_samples.no_counts")
        elif len(donors) != 1:
            remedy = Message(
                "cells_as_samples.several" if donors else "cells_as_samples.none", columns=donors
            )
        else:
            keys, least = [donors[0], groups.name], LevelOptions.min_cells
            mend = Mend(
                Message("mended.cells", column=donors[0], least=least),
                partial(mends.summed, study=source.name, keys=keys, least=least),
                "merging",
            )
            message = Message("cells_as_samples.found", study=source.name, remedy="")
            return self.found(message, mend=mend, stops=True)
        message = Message("cells_as_samples.found", study=source.name, remedy=remedy)
        return self.found(message, stops=True)


def _donor_columns(obs: pd.DataFrame, groups: IntArray) -> list[Any]:
    """Return the columns that could name each cell's donor. Those that sum alike count once.

    A column fits if it gives every group several samples of enough cells. So does a column of cell
    types, so it must also be named like a donor or a sample, or else keep within the groups.
    """
    by_rank: list[dict[bytes, Any]] = [{}, {}, {}]
    for key in obs.columns.unique():
        column = obs[[key]].iloc[:, 0]
        if column.nunique() > len(obs) / LevelOptions.min_cells:
            continue
        codes = read_labels(column).codes
        known = (codes >= 0) & (groups >= 0)
        cells = pd.crosstab(codes[known], groups[known]).to_numpy()
        has_enough = cells >= LevelOptions.min_cells
        if known.sum() < 0.9 * (groups >= 0).sum() or (has_enough.sum(axis=0) < 2).any():
            continue
        sums = pd.factorize(codes * (groups.max() + 2) + groups)[0].tobytes()
        names = (DONOR_COLUMN, _SAMPLE_COLUMN)
        fits = [*(name.fullmatch(str(key)) for name in names), ((cells > 0).sum(axis=1) == 1).all()]
        for columns, is_fit in zip(by_rank, fits, strict=True):
            if is_fit:
                columns.setdefault(sums, key)
    return next((list(columns.values()) for columns in by_rank if columns), [])


class RepeatedDonors(SourceCheck):
    """Find sums of cells of one donor and one group, such as a donor's two libraries."""

    kind = "repeated_donors"
    title = "A donor's cells are in several samples"

    def of_source(self, source: Source, options: StudyOptions) -> Finding | None:
        # Sums of several cell types repeat every donor too, but are another fault.
        levels = [
            key for key in as_list(source.uns.get("pseudobulk", {}).get("by")) if key in source.obs
        ]
        if "pseudobulk" not in source.uns or options.groupby is None:
            return None
        others = [options.groupby, *as_list(options.interaction), *levels]
        apart = [read_labels(source.column("groupby", key)).codes for key in others]
        for key in source.obs.columns.unique():
            if not DONOR_COLUMN.fullmatch(str(key)) or key == options.study_key:
                continue
            donors = read_labels(source.obs[[key]].iloc[:, 0])
            units = np.unique(np.column_stack([donors.codes, *apart]), axis=0, return_inverse=True)[
                1
            ]
            is_named = ~np.isin(
                np.take([*donors.keys, ""], donors.codes), ["", "unknown", "pooled"]
            )
            is_named &= ~source.obs.index.isin(as_list(options.exclude))
            is_repeat = is_named & (np.bincount(units, is_named)[units] > 1)
            if is_repeat.any():
                first = source.obs.index[np.unique(units, return_index=True)[1]].to_numpy(object)
                names = first[units]
                names[~is_repeat] = None
                merge = partial(mends.merged, study=source.name, units=names)
                message = Message(
                    "repeated_donors", study=source.name, column=key, n_samples=int(is_repeat.sum())
                )
                mend = Mend(Message("mended.repeats", column=key), merge, "merging")
                return self.found(message, source.obs.index[is_repeat], mend=mend)
        return None


class UnusedDesign(SourceCheck):
    """Find the terms of a DESeqDataSet's design that the analysis would not adjust for."""

    kind = "unused_deseq2_design"
    title = "A DESeq2 design has further terms"

    def of_source(self, source: Source, options: StudyOptions) -> Finding | None:
        design = str(source.uns.get("awmeta_source", {}).get("design", ""))
        terms = [term for term in design.split(" + ") if term in source.obs]
        if not terms or options.groupby is None:
            return None
        groupby, covariates = (
            source.column("groupby", options.groupby).name,
            covariate_columns(options.covariates),
        )
        used = [groupby, options.pair_by, options.replicate_key, options.study_key, *covariates]
        used += [options.interaction]
        unused = [term for term in terms if term not in used and source.obs[term].nunique() > 1]
        if not unused:
            return None
        wanted = [*as_list(options.covariates), *unused]
        message = Message("unused_deseq2_design", study=source.name, unused=unused, wanted=wanted)
        # A design that was made for another comparison says nothing sure about this one.
        if groupby not in terms:
            return self.found(message, stops=True)
        adjust = partial(mends.with_covariates, study=source.name, keys=unused)
        mend = Mend(Message("mended.design", columns=unused), adjust, "covariates")
        return self.found(message, mend=mend, stops=True)


#: Matches the names of covariates whose whole numbers are labels, such as "batch" or "plate_no".
_LABEL_COLUMN = re.compile(
    r"(.*[ _.])?(donor|patient|subject|individual|batch|plate|site|cent(er|re)|run|lane|chip|slide"
    r"|litter|cage|pair|flow.?cell)[ _.]?(id|no|nr|num|number)?",
    re.I,
)


class NumberedBatch(SourceCheck):
    """Find a covariate of batches 1, 2, 3, which as a number would be fitted by a straight line."""

    kind = "numbered_batch"
    title = "A covariate's numbers are labels"

    def of_source(self, source: Source, options: StudyOptions) -> Finding | None:
        for key in covariate_columns(options.covariates, without_categorical=True):
            column = source.column("covariates", key)
            if not is_numeric(column) or not _LABEL_COLUMN.fullmatch(str(key)):
                continue
            distinct = column.dropna().unique().astype(float)
            if 2 < len(distinct) < column.count() and is_whole(distinct):
                fields = {"column": key, "n_levels": len(distinct)}
                mend = Mend(
                    Message("mended.categories", **fields),
                    partial(mends.as_categories, study=source.name, key=key),
                )
                return self.found(Message("numbered_batch", study=source.name, **fields), mend=mend)
        return None


class UnlikeContrasts(Check):
    """Find studies of one object that compare different levels, such as two diseases."""

    kind = "unlike_contrasts"
    title = "The studies compare different groups"

    def run(self) -> Iterator[Finding]:
        options = self.qc.options
        # Separate objects may spell one group in different ways. One column does not.
        if options.study_key is None or options.group is not None:
            return
        groups = {
            fit.name: fit.design.levels[1]
            for fit in self.qc.fits
            if isinstance(fit, MatrixQCFit) and fit.design.kind == "two_groups"
        }
        first = {level_key(group): name for name, group in reversed(groups.items())}
        if len(first) > 1:
            study, other_study, *_ = sorted(first.values())
            message = Message(
                "unlike_contrasts",
                study=study,
                other_study=other_study,
                group=groups[study],
                other_group=groups[other_study],
                each=Argument("group", groups),
            )
            yield self.found(message, stops=True)
