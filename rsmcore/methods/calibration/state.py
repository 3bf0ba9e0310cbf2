"""What the search remembers between rounds."""

from collections.abc import Iterable
from typing import Literal, Self

from rsmcore.methods.auto.regions import TrustRegion
from rsmcore.methods.protocol import State
from rsmcore.types import Array

Plan = list[tuple[str, list[float]]]  # each run's purpose and point


def plan_of(purpose: str, points: Iterable[Array]) -> Plan:
    return [(purpose, point.tolist()) for point in points]


class CalibrationState(State):
    """`centre` is the best point so far."""

    # Regions "search"; then the best is run to its end, or with noise its runs are averaged.
    phase: Literal["search", "polish", "average"] = "search"
    region: TrustRegion | None = None  # the one that gets the runs
    optima: list[TrustRegion] = []  # those that have ended, the best first
    fruitless: int = 0  # tries in a row that found nothing better
    plan: Plan = []  # the next round; if it is empty, points spread over the ranges
    promised: float | None = None  # the gain of the plan's first run, if that is a step
    poised: bool = False  # whether the model that promised it had runs in every direction
    frame: list[list[float]] = []  # the design's axes, while averaging

    def but(self, **changes: object) -> Self:
        return self.model_copy(update=changes)
