"""How the methods behave: Li & Tseng's Figures 4 and 5."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._types import Alternative, FloatArray
from ..errors import InputError, check_choice
from ..methods import make_method
from ..methods.base import StudyResults
from ..methods.pvalues.base import PValueMethod
from ..numerics.tails import all_sides
from ._canvas import Panels, legend, literal, tiles, title
from ._data import check_columns
from ._style import documented, method_look, method_name

#: What a power table can vary: its axis label, and how a panel's title states one value.
_PLANS = {
    "n_affected": ("Studies with the effect", "{:g} affected"),
    "n_samples": ("Samples per group", "{0:g} + {0:g} samples"),
    "effect": ("Effect, in standard deviations", "effect {:g}"),
    "n_studies": ("Studies", "{:g} studies"),
}
_MOST_PANELS = 24


@documented
def power(table: pd.DataFrame, *, x: str | None = None, ax: Axes | None = None) -> Panels:
    """Draw a power curve for each method.

    Parameters
    ----------
    table
        From `awmeta.power`.
    x
        The column along the axis: ``"n_affected"``, ``"n_samples"``, ``"effect"`` or
        ``"n_studies"``. By default the one with most values. The others make panels.
    {ax_returns}
    The Axes by title.

    {examples}
    >>> table = awmeta.power(10, 5, [1.2, 1.4], test="z", alternative="greater", n_sims=500)
    >>> len(awmeta.pl.power(table))
    2
    """
    check_columns(table, [*_PLANS, "method", "power"], "power")
    x = x or str(table[list(_PLANS)].nunique().idxmax())
    check_choice("x", x, _PLANS)
    fixed = [column for column in reversed(_PLANS) if column != x]
    plans = {
        _plan_title(fixed, values): rows for values, rows in table.groupby(fixed, observed=True)
    }
    if not 0 < len(plans) <= _MOST_PANELS:
        raise InputError(
            f"This table makes {len(plans)} panels, and 1 to {_MOST_PANELS} can be drawn. "
            "Pass some of its rows, or choose another x=."
        )
    panels = tiles(ax, list(plans), 3.3 if len(plans) > 1 else 4.2, 2.9, most_columns=3)
    methods = list(table["method"].unique())
    curves = {}
    for name, panel in panels.items():
        for method, rows in plans[name].sort_values(x).groupby("method", observed=True):
            look = method_look(str(method), methods.index(method))
            (curves[method],) = panel.plot(rows[x], rows["power"], ms=4, label=method, **look)
        panel.set(xlabel=_PLANS[x][0], ylabel="Power", ylim=(0, 1.03))
        whole = x != "effect"
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=whole, steps=[1, 2, 5, 10]))
        title(panel, name)
    keys = [(literal(method_name(method)), curves[method]) for method in methods]
    legend(panel, keys, loc="upper left", bbox_to_anchor=(1, 1), handlelength=2.2)
    return panels


def _plan_title(columns: Sequence[str], values: Sequence[float]) -> str:
    pairs = zip(columns, values, strict=True)
    return ", ".join(_PLANS[column][1].format(value) for column, value in pairs)


@documented
def acceptance_regions(
    methods: str | Sequence[str] = ("aw", "fisher", "minp", "maxp", "pearson"),
    *,
    alpha: float = 0.05,
    alternative: Alternative = "two-sided",
    ax: Axes | None = None,
) -> Panels:
    """Shade the z-scores of two studies at which each method finds nothing.

    A region that is not convex, as that of the maximum p, belongs to an inadmissible test.

    Parameters
    ----------
    methods
        Methods that combine a gene's p-values alone.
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
        raise InputError(f"alpha={alpha!r} must be between 0 and 1.")
    names = list(dict.fromkeys([methods] if isinstance(methods, str) else methods))
    if not names:
        raise InputError("methods= is empty. Name at least one.")
    reach = np.ceil(1.5 - ndtri(alpha / 4))
    # An even number of points leaves out z = 0, which has no direction.
    z = np.linspace(-reach, reach, 200)
    surfaces = {name: _log_pvalues(name, z, alternative) - np.log(alpha) for name in names}
    panels = tiles(ax, names, 1.7, 1.75)
    for i, (name, panel) in enumerate(panels.items()):
        colour = method_look(name, i)["color"]
        panel.contourf(z, z, surfaces[name], [0, np.inf], colors=[colour], alpha=0.2)
        panel.contour(z, z, surfaces[name], [0], colors=[colour], linewidths=1.4)
        panel.set(aspect="equal", xlabel="z in study 1", ylabel="z in study 2")
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_locator(MaxNLocator(5, integer=True, symmetric=True))
        title(panel, method_name(name))
    return panels


def _log_pvalues(name: str, z: FloatArray, alternative: Alternative) -> FloatArray:
    """The method's ln p on the grid `z` x `z`."""
    from scipy.special import log_ndtr

    method = make_method(name)
    if not isinstance(method, PValueMethod) or method.ranks_genes:
        raise InputError(
            f"The method {name!r} needs more than a gene's p-values, so it has no region to draw."
        )
    scores = np.reshape(np.meshgrid(z, z), (2, -1))
    log_p = all_sides(scores, log_ndtr(-np.abs(scores)))
    results = StudyResults.simulated(scores, log_p, alternative, 1.0)
    return np.reshape(np.asarray(method.combine(results).log_p), (len(z), len(z)))
