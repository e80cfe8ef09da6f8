"""The functions that the R package calls, through reticulate or from the R that rpy2 embeds.

Installed R packages use these names, so they must not change. Nothing here imports rpy2, because
under reticulate that would start a second R.
"""

from .calls import answer, dataset, figure_table, levels_table, render

__all__ = ["answer", "dataset", "figure_table", "levels_table", "render"]
