"""`replicability`: whether each gene changes in at least r studies."""

from typing import Literal

import pandas as pd

from ..analysis.replication import REPLICATION_TESTS, Replication
from ..analysis.rerun import check_result
from ..errors import InputError, check_choice, check_count, check_flag, warn
from ..messages import Argument
from ..result import MetaResult
from .calls import directed_results


def replicability(
    result: MetaResult,
    r: int = 2,
    *,
    method: Literal["adafilter", "fisher", "simes", "bonferroni"] = "adafilter",
    concordant: bool = True,
) -> pd.DataFrame:
    """Test whether each gene changes in at least `r` studies.

    The null hypothesis is that it changes in fewer, so no single study can make a finding. The
    test drops the gene's ``r - 1`` smallest p-values and combines the rest. Where studies share
    samples, each counts only for the evidence that it adds to the larger ones.

    Parameters
    ----------
    result
        Any meta-analysis. Only its studies' p-values and signs are used. If it is one-sided, only
        that direction counts.
    r
        The least number of studies in which a gene must change, up to the number of all studies.
    method
        "fisher", "simes" and "bonferroni" are ways to combine the remaining p-values, and give
        Benjamini and Hochberg's q-values. "adafilter" has Bonferroni's p-values, and finds more by
        adjusting only for the genes that could be significant.
    concordant
        Whether the `r` changes must have one direction.

    Returns
    -------
    A row per gene, missing if fewer than `r` studies measured it: ``pvalue``; ``qvalue``;
    ``direction``, of its `r` strongest studies; and ``n_at_least``, a 95% lower confidence limit
    for the number of studies in which it changes, which is not adjusted for the number of genes.

    References
    ----------
    Benjamini & Heller (2008), Biometrics 64:1215.

    Wang, Gui, Su, Sabatti & Owen (2022), Annals of Statistics 50:1890.

    Examples
    --------
    >>> import awmeta
    >>> result = awmeta.combine([[1e-5, 1e-4, 0.3], [1e-30, 0.6, 0.8]], [[1, 2, 1], [3, 1, 1]])
    >>> table = awmeta.replicability(result)
    >>> (table["qvalue"] <= 0.05).tolist(), table["n_at_least"].tolist()
    ([True, False], [2, 1])
    """
    check_result(result)
    r, concordant = check_count("r", r), check_flag(Argument("concordant"), concordant)
    check_choice("method", method, REPLICATION_TESTS)
    results = directed_results(result)
    if r > (most := int(results.measured.sum(axis=0).max())):
        raise InputError("too_many_replications", asked=r, most=most)
    if concordant and results.signs is None:
        warn("directions_ignored.in_replicability")
    columns = Replication(results, r, method, concordant).columns()
    return pd.DataFrame(columns, index=result.table.index)
