"""The one table of observations that every method reads."""

import dataclasses
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rsmcore.formulation import Formulation
from rsmcore.formulation.runs import Run
from rsmcore.types import Array, Indices, Mask

NO_STREAM = -1


@dataclass(frozen=True, eq=False)
class History:
    """Observations in the order asked for. `history[mask]` selects some."""

    x: Array  # (n, k), in the user's units
    y: Array  # (n, r), normalised as in `Formulation`; NaN where the observation failed
    stream: Indices  # the trial's stream, or NO_STREAM
    seed: Indices  # observations with equal seeds have correlated noise
    iteration: Indices  # 0 for runs made earlier, elsewhere
    purpose: NDArray[np.object_]
    branch: Indices
    arguments: NDArray[np.object_]  # the dict of each run's further arguments
    measured: Array  # (n, m): what formulas are made of, in the order of `Formulation.measures`
    # (n, measurements): see `Measurements.residuals`. Without measurements it may be left out.
    residuals: Array = dataclasses.field(default_factory=lambda: np.empty((0, 0)))

    def __post_init__(self) -> None:
        if not len(self.residuals) and len(self.x):
            object.__setattr__(self, "residuals", np.empty((len(self.x), 0)))

    @classmethod
    def of(cls, formulation: Formulation, groups: Sequence[Sequence[Run]]) -> "History":
        """The table with one row for each group of runs."""
        firsts, space = [group[0] for group in groups], formulation.space
        x = np.array([space.vector(run.inputs) for run in firsts])
        x = x.reshape(len(firsts), space.size)
        measured = np.array([formulation.measure(group) for group in groups])
        measured = measured.reshape(len(groups), len(formulation.measures))
        y, measurements = formulation.observe(x, measured), formulation.measurements
        residuals = np.empty((len(groups), len(measurements.values)))
        for row, group in enumerate(groups if measurements.series else []):
            residuals[row] = measurements.residuals(group)
            y[row] = formulation.across_conditions(group)
        return cls(
            x=x,
            y=y,
            stream=np.array([NO_STREAM if r.stream is None else r.stream for r in firsts], int),
            seed=np.array([run.seed for run in firsts], int),
            iteration=np.array([run.iteration for run in firsts], int),
            purpose=np.array([run.purpose for run in firsts], object),
            branch=np.array([run.branch for run in firsts], int),
            arguments=np.array([run.arguments for run in firsts], object),
            measured=measured,
            residuals=residuals,
        )

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: Mask | Indices | list[int] | slice) -> "History":
        return History(*(getattr(self, field.name)[rows] for field in dataclasses.fields(self)))

    def __add__(self, other: "History") -> "History":
        names = [field.name for field in dataclasses.fields(self)]
        return History(*(np.concatenate([getattr(self, n), getattr(other, n)]) for n in names))

    @property
    def ok(self) -> Mask:
        return np.asarray(np.isfinite(self.y).all(axis=1))

    @property
    def good(self) -> "History":
        """The observations that did not fail."""
        return self[self.ok]

    @property
    def spent(self) -> int:
        """Observations that count against the budget."""
        return int(np.count_nonzero(self.iteration))

    def at(self, point: ArrayLike) -> "History":
        """The observations at exactly this point, which should come from `Space.snap`."""
        return self[np.asarray(np.all(self.x == np.asarray(point), axis=1))]


def among(points: Array, others: Array) -> Mask:
    """Whether each of `points` is exactly one of the `others`."""
    known = {row.tobytes() for row in others + 0.0}
    return np.array([row.tobytes() in known for row in points + 0.0], bool)


def history_of(formulation: Formulation, runs: Sequence[Run]) -> History:
    """The observations that these runs make up."""
    groups: list[list[Run]] = []
    size, experiments = formulation.group, formulation.study.experiments
    if len(experiments) > 1:
        # An earlier run that failed and was made again joins the others at its point.
        earlier = [run for run in runs if not run.iteration]
        earlier.sort(key=lambda run: (repr(run.inputs), run.state != "ok"))
        runs = [*earlier, *(run for run in runs if run.iteration)]
    for _, alike in itertools.groupby(runs, lambda run: (run.iteration, run.inputs)):
        members = list(alike)
        if len(experiments) > 1:  # a run under each condition, in whichever order they were made
            under = [[r for r in members if r.arguments | c == r.arguments] for c in experiments]
            members = list(itertools.chain.from_iterable(zip(*under, strict=False)))
        groups += [members[at : at + size] for at in range(0, len(members) - size + 1, size)]
    return History.of(formulation, groups)
