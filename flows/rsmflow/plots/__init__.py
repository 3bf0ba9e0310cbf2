"""The report's plots. Each takes a `Result` or a campaign's folder, and returns a `Figure`."""

from rsmflow.plots.causes import failures
from rsmflow.plots.diagnostics import effects, residuals
from rsmflow.plots.path import search_path
from rsmflow.plots.progress import convergence, workers
from rsmflow.plots.slicing import slices
from rsmflow.plots.tradeoffs import front, front_inputs

__all__ = [
    "convergence",
    "effects",
    "failures",
    "front",
    "front_inputs",
    "residuals",
    "search_path",
    "slices",
    "workers",
]
