"""The report's plots. Each takes a `Result` or a campaign's folder, and returns a `Figure`."""

from rsmflow.plots.causes import failures
from rsmflow.plots.diagnostics import effects, residuals
from rsmflow.plots.fitting import curves, fit, fit_residuals, input_pairs
from rsmflow.plots.path import search_path
from rsmflow.plots.progress import convergence, workers
from rsmflow.plots.slicing import slices
from rsmflow.plots.tradeoffs import front, front_inputs

__all__ = [
    "convergence",
    "curves",
    "effects",
    "failures",
    "fit",
    "fit_residuals",
    "front",
    "front_inputs",
    "input_pairs",
    "residuals",
    "search_path",
    "slices",
    "workers",
]
