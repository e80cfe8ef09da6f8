"""Power curves and acceptance regions of the methods: Figures 4 and 5 of Li & Tseng (2011)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._types import Alternative, FloatArray
from ..errors import InputError, check_choice
from ..messages import Argument
from ..methods import make_method
from ..methods.base import StudyResults
from ..methods.pvalues.base import PValueMethod
from ..numerics.tails import all_sides
from ._canvas import Panels, legend, short_label, tiles, title
from ._data import check_columns
from ._style import method_name, method_style, with_shared_docs

#: For each simulation setting in a table from `awmeta.power`: its label when it is on the x axis,
#: and the format of its value in a panel's title when it is not.
_POWER_COLUMNS = {
    "n_affected": ("Studies with the effect", "{:g} affected"),
    "n_samples": ("Samples per group", "{0:g} + {0:g} samples"),
    "effect": ("Effect, in standard deviations", "effect {:g}"),
    "n_studies": ("Studies", "{:g} studies"),
}
_MOST_PANELS = 24


@with_shared_docs
def power(table: pd.DataFrame, *, x: str | None = None, ax: Axes | None = None) -> Panels:
    """Draw a power curve for each method.

    Parameters
    ----------
    table
        From `awmeta.power`.
    x
        The column on the x axis: ``"n_affected"``, ``"n_samples"``, ``"effect"`` or
        ``"n_studies"``. By default the one with the most distinct values. Each combination of
        values in the other three columns gets a panel.
    {ax_returns}
    The Axes by title.

    {examples}
    >>> table = awmeta.power(10, 5, [1.2, 1.4], test="z", alternative="greater", n_sims=500)
    >>> len(awmeta.pl.power(table))
    2
    """
    check_columns(table, [*_POWER_COLUMNS, "method", "power"], "wrong_figure_input.power")
    x = x or str(table[list(_POWER_COLUMNS)].nunique().idxmax())
    check_choice("x", x, _POWER_COLUMNS)
    fixed = [column for column in reversed(_POWER_COLUMNS) if column != x]
    rows_by_title = {
        _panel_title(fixed, values): rows for values, rows in table.groupby(fixed, observed=True)
    }
    if not 0 < len(rows_by_title) <= _MOST_PANELS:
        raise InputError(
            "bad_panel_count",
            n_panels=len(rows_by_title),
            most=_MOST_PANELS,
            argument=Argument("x"),
        )
    panels = tiles(
        ax, list(rows_by_title), 3.3 if len(rows_by_title) > 1 else 4.2, 2.9, most_columns=3
    )
    methods = list(table["method"].unique())
    curves = {}
    for name, panel in panels.items():
        for method, rows in rows_by_title[name].sort_values(x).groupby("method", observed=True):
            style = method_style(str(method), methods.index(method))
            (curves[method],) = panel.plot(rows[x], rows["power"], ms=4, label=method, **style)
        panel.set(xlabel=_POWER_COLUMNS[x][0], ylabel="Power", ylim=(0, 1.03))
        is_count = x != "effect"
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=is_count, steps=[1, 2, 5, 10]))
        title(panel, name)
    keys = [(short_label(method_name(method)), curves[method]) for method in methods]
    legend(panel, keys, loc="upper left", bbox_to_anchor=(1, 1), handlelength=2.2)
    return panels


def _panel_title(columns: Sequence[str], values: Sequence[float]) -> str:
    pairs = zip(columns, values, strict=True)
    return ", ".join(_POWER_COLUMNS[column][1].format(value) for column, value in pairs)


@with_shared_docs
def acceptance_regions(
    methods: str | Sequence[str] = ("aw", "fisher", "minp", "maxp", "pearson"),
    *,
    alpha: float = 0.05,
    alternative: Alternative = "two-sided",
    ax: Axes | None = None,
) -> Panels:
    """Shade the z-scores of two studies at which each method does not reject the null.

    If the shaded region is not convex, as for ``"maxp"``, the test is inadmissible: some other test
    of the same level is never less powerful, and sometimes more.

    Parameters
    ----------
    methods
        The methods to draw. Each must depend only on one gene's p-values, not on effect sizes or on
        ranks among genes.
    alpha
        The level of the test.
    alternative
        As in `aw_meta`.
    {ax_returns}
    The Axes by method.

    {examples}
    >>> list(awmeta.pl.acceptance_regions(["aw", "maxp"]))
    ['aw', 'maxp']
    """
    from scipy.special import ndtri

    check_choice("alternative", alternative, ("two-sided", "greater", "less", "concordant"))
    if not 0 < alpha < 1:
        raise InputError("bad_significance_level", given=Argument("alpha", alpha))
    names = list(dict.fromkeys([methods] if isinstance(methods, str) else methods))
    if not names:
        raise InputError("no_methods_to_draw")
    z_limit = np.ceil(1.5 - ndtri(alpha / 4))
    # With an even number of points the grid skips z = 0, which is neither up nor down.
    z = np.linspace(-z_limit, z_limit, 200)
    surfaces = {name: _log_pvalues(name, z, alternative) - np.log(alpha) for name in names}
    panels = tiles(ax, names, 1.7, 1.75)
    for i, (name, panel) in enumerate(panels.items()):
        colour = method_style(name, i)["color"]
        panel.contourf(z, z, surfaces[name], [0, np.inf], colors=[colour], alpha=0.2)
        panel.contour(z, z, surfaces[name], [0], colors=[colour], linewidths=1.4)
        panel.set(aspect="equal", xlabel="z in study 1", ylabel="z in study 2")
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_locator(MaxNLocator(5, integer=True, symmetric=True))
        title(panel, method_name(name))
    return panels


def _log_pvalues(name: str, z: FloatArray, alternative: Alternative) -> FloatArray:
    """Return the method's combined ln p for two studies, at every pair of the z-scores in `z`."""
    from scipy.special import log_ndtr

    method = make_method(name)
    if not isinstance(method, PValueMethod) or method.ranks_genes:
        raise InputError("no_acceptance_region", method=name)
    scores = np.reshape(np.meshgrid(z, z), (2, -1))
    log_p = all_sides(scores, log_ndtr(-np.abs(scores)))
    results = StudyResults.simulated(scores, log_p, alternative, 1.0)
    return np.reshape(np.asarray(method.combine(results).log_p), (len(z), len(z)))
