"""A driver's time limit: the runs that still fit in it, with a confirmation at the end."""

import math
import time
from collections.abc import Callable, Sequence

import numpy as np

from rsmcore.formulation.runs import Run
from rsmcore.loop.loop import Allowance
from rsmflow.store.pace import RECENT

_FIRST_WAVE = 1.0  # seconds; however short the limit is, each start gets some runs going
# Seconds for the report and for ending the servers. Between these, half of what it took to start.
_WRAP_UP = (5.0, 30.0)
_CLOSING_SHARE = 0.25  # of the time, beyond which a confirmation gets fewer runs than it wants
_FEWEST = 4  # but never fewer than these
_CLOSING_DECISIONS = 3  # the answer takes longer to work out than a step does, and has stages
_SLOW = 0.95  # the quantile of the recent durations that any one run is given


class TimeLimit:
    """Made once the workers are there. `began` and `end` are on the `clock`."""

    def __init__(
        self, began: float, end: float, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._clock, self._end, self._length = clock, end, end - clock()
        wrap_up = np.clip((clock() - began) / 2, *_WRAP_UP)
        self._wrap_up = min(float(wrap_up), (end - began) / 5)
        self._soonest = clock() + _FIRST_WAVE
        self._mean = self._slow = 0.0  # a run's duration
        self._slots, self._kept = 1, 0
        self._decision = 0.0  # seconds between two rounds' runs
        self._searched = False  # whether this start has anything new to confirm
        self._confirms = True
        self._closing = False

    def saw(self, runs: Sequence[Run], slots: int, kept: int, parallel: int) -> None:
        """The latest runs, the workers, and the runs that the study keeps for a confirmation."""
        self._slots, self._kept = min(slots or parallel, parallel), kept
        good = [run.duration for run in runs[-RECENT:] if run.duration and run.state == "ok"]
        if good:
            self._mean, self._slow = float(np.mean(good)), float(np.quantile(good, _SLOW))

    def ran(self) -> None:
        self._searched = True

    def decided(self, seconds: float) -> None:
        self._decision = max(seconds, (self._decision + seconds) / 2)

    @property
    def last_start(self) -> float:
        """A run that began later would not end in time."""
        return max(self._end - self._slow, self._soonest)

    @property
    def _for_search(self) -> float:
        """The seconds until the confirmation must begin."""
        runs = max(_FEWEST, self._fitting(_CLOSING_SHARE * self._length))
        waves = math.ceil(min(self._kept, runs) / self._slots)
        return self._left - waves * self._slow - _CLOSING_DECISIONS * self._decision

    @property
    def _left(self) -> float:
        return self._end - self._wrap_up - self._clock()

    def _fitting(self, seconds: float) -> int:
        """The runs that end within this time, if the last of each worker's is a slow one."""
        return max(0, math.floor((seconds - self._slow) / self._mean) + 1) * self._slots

    def allowance(self) -> Allowance | None:
        """For the next round. None before a run was timed, or if no confirmation can fit."""
        if not (self._mean and self._confirms):
            return None
        search = 0 if self._closing else self._fitting(self._for_search - self._decision)
        if not (search or self._searched):
            self._confirms = False  # every start would only confirm the same answer again
            return None
        self._closing = not search
        return Allowance(search, max(_FEWEST, self.further))

    @property
    def further(self) -> int:
        """The runs for which one more stage of the confirmation has time."""
        return min(self._kept, self._fitting(self._left - self._decision)) if self._mean else 0

    @property
    def overdue(self) -> bool:
        """Whether a round of the search has taken longer than was planned, and must be cut."""
        planned = bool(self._mean) and self._confirms and self._searched and not self._closing
        return planned and self._for_search < self._slow / 2
