"""From the caller's studies to a `StudySet`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import InputError
from .genes import match_genes
from .options import StudyOptions
from .study import Design, DesignKind, Study, StudySet


def prepare_studies(
    studies: Any, options: StudyOptions, kind: DesignKind, n_threads: int = 1
) -> StudySet:
    """Check the studies, match their genes, and bring each to log2 values and a design."""
    if kind != "two_groups":
        raise InputError("Only two groups can be compared.")
    if not isinstance(studies, Mapping):
        studies = {f"study{i + 1}": study for i, study in enumerate(studies)}
    parts = {}
    for name, study in studies.items():
        if isinstance(study, tuple):
            frame, sheet = study
            labels = sheet[options.groupby] if isinstance(sheet, pd.DataFrame) else sheet
            parts[name] = (frame.to_numpy().T, frame.columns, frame.index, labels)
        else:
            parts[name] = (study.X, study.obs_names, study.var_names, study.obs[options.groupby])
    genes, positions = match_genes({name: part[2] for name, part in parts.items()})
    prepared = []
    for name in sorted(parts):
        matrix, samples, _, labels = parts[name]
        labels = np.asarray(labels).astype(str)
        levels = sorted(set(labels), key=lambda level: level not in ("control", "wt", "normal"))
        reference = levels[0] if options.reference is None else str(options.reference)
        (group,) = set(levels) - {reference}
        order = np.argsort(np.asarray(samples), kind="stable")
        dense = matrix.toarray() if sparse.issparse(matrix) else matrix
        values = np.ascontiguousarray(dense[order], dtype=float)
        response = (labels[order] == group).astype(float)
        facts = {
            "contrast": f"{group} vs {reference}",
            "reference": reference,
            "group": group,
            "n_reference": int((response == 0).sum()),
            "n_group": int(response.sum()),
            "n_samples": len(order),
            "n_samples_dropped": 0,
            "scale": "log",
            "n_genes": values.shape[1],
        }
        design = Design(kind, response, (reference, group))
        prepared.append(
            Study(name, values, design, samples[order], order, positions[name], None, facts)
        )
    return StudySet(genes, tuple(prepared), tuple(parts))
