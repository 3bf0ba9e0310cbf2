"""A round's trials, once there are models to choose them."""

import math

import numpy as np

from rsmcore.formulation import Formulation
from rsmcore.formulation.history import History, among
from rsmcore.inference.adequacy import q_squared
from rsmcore.methods.auto import constants
from rsmcore.methods.auto.allocation import Allocation, Block, block_size
from rsmcore.methods.auto.alternatives import alternatives, neighbourhood, sampling_radius
from rsmcore.methods.auto.exploration import explorations, gaps, never_tried, untried_levels
from rsmcore.methods.auto.opening import next_stream
from rsmcore.methods.auto.search import Search
from rsmcore.methods.auto.surrogate import noise_check
from rsmcore.methods.protocol import Trial
from rsmcore.models.metamodels import Metamodels
from rsmcore.solver.back_off import OBJECTIVE_MULTIPLE, BackOff
from rsmcore.solver.programme import FEASIBLE
from rsmcore.solver.trust_region import solve_within
from rsmcore.types import Array


def round_size(formulation: Formulation, history: History, moving: bool = False) -> int:
    """Whole waves, and more of them as each run comes to matter less."""
    parallel, left = formulation.parallel, formulation.budget - history.spent
    if formulation.study.asynchronous:
        return min(parallel, left)
    wanted = constants.ROUND_SHARE * history.spent
    if moving:
        wanted = min(wanted / 2, math.sqrt(history.spent))
    wanted = max(wanted, min(formulation.space.size, constants.MANY_INPUTS) / 3)
    size = parallel * max(1, round(wanted / parallel))
    # A small remainder joins this round, as it would not be worth a fit of its own.
    if left < size + min(size, parallel + 1) / 2 and left % parallel == 0:
        return left
    return min(size, left)


def _open_block(models: Metamodels, search: Search) -> Block | None:
    """None where runs should not share seeds."""
    history = search.begun
    # Ones and zeros on a shared seed are not the independent trials that their model takes.
    if not models.formulation.study.crn or any(model.binary for model in models.responses):
        return None
    last = history[(history.stream == history.stream.max()) & (history.iteration > 0)]
    if (
        not len(last)
        or last.stream[0] < 0
        or not search.history.ok[search.history.seed == last.seed[0]].all()
    ):
        return Block()
    return Block(int(last.seed[0]), block_size(history.x.shape[1]) - len(last))


def plan(search: Search, rng: np.random.Generator) -> list[Trial]:
    """The runs that should improve the answer most. None, if no run could."""
    formulation, state, (models, whole) = search.formulation, search.state, search.stored()
    active, taken, centre = state.active, search.begun.x, search.optimum.point
    stalled = search.region.stalled
    size = round_size(
        formulation, search.history, moving=active != 0 or state.descending or not stalled
    )
    if models.noise_free:
        size = min(size, max(formulation.parallel, formulation.space.size + 1))
    others = []
    again = noise_check(whole) if state.repeat is None else np.array(state.repeat)
    if again is not None and not np.any(search.pending.purpose == "replicate"):
        others += [(again, "replicate")]
    if search.progress <= constants.EXPLORING_UNTIL or models.noise_free:
        levels = never_tried(formulation.space, centre, taken)[: math.ceil(size / 2)]
        if stalled and not len(levels):
            levels = untried_levels(whole, centre, taken)[: math.ceil(size / 4)]
        others += [(point, "explore") for point in levels]
        if active is None or _has_no_signal(whole):
            count = int(size / 2 + rng.random())
            others += [(point, "restart") for point in gaps(whole, taken, count, rng)]
    others = others[:size]
    trials = [] if active is None else _allocated(search, models, whole, size - len(others), rng)
    if not trials and (count := size - len(others)):
        taken = np.vstack([_centres(search), *(point for point, _ in others)])
        found = explorations(whole, search.scaled(state.centre), taken, count, rng)
        others += [(p, "explore") for p, _ in found if not among(p[None], search.begun.x)[0]]
    first = max((t.stream or 0 for t in trials), default=next_stream(search.begun) - 1) + 1
    return trials + [Trial(point, purpose, first + i) for i, (point, purpose) in enumerate(others)]


def _centres(search: Search) -> Array:
    """The places that the global step keeps away from."""
    centres = search.scaled([region.centre for region in search.state.regions])
    return np.vstack([centres, search.pending.x[search.pending.purpose == "explore"]])


def _has_no_signal(whole: Metamodels) -> bool:
    processes = [process for process in whole.responses[0].processes if not process.binary]
    return bool(processes) and max(map(q_squared, processes)) < 1 - constants.PREDICTS_WELL


def _other_steps(search: Search, models: Metamodels, radius: Array) -> list[Array]:
    """Without noise a round can try several steps, and keep the best.

    A bold one follows a valley farther than the models are sure of. A safe one makes sure of a
    feasible run nearby, if the last step missed a constraint.
    """
    if not models.noise_free:
        return []
    problems = [BackOff.of(models, -constants.OPTIMISM, 0)]
    if np.any(search.history[search.history.purpose == "centre"].good[-1:].y[:, 1:] > 0):
        problems.insert(0, BackOff.of(models, OBJECTIVE_MULTIPLE, constants.SAFE_BACK_OFF))
    return [solve_within(problem, search.optimum.point, radius).point for problem in problems]


def _allocated(
    search: Search, models: Metamodels, whole: Metamodels, size: int, rng: np.random.Generator
) -> list[Trial]:
    """Runs at the optimum, near it, and wherever else the expected improvement is larger."""
    if not size:
        return []
    history, optimum, state, spent = search.begun, search.optimum, search.state, search.progress
    copies = 1 if models.noise_free else math.ceil(size / constants.MOST_CHOICES)
    radius = sampling_radius(models, search.region.radius * search.formulation.step)
    found = alternatives(models, optimum, radius)
    steps, remote = _other_steps(search, models, radius)[: size - 1], []
    if not state.active and (spent <= constants.EXPLORING_UNTIL or optimum.violation >= FEASIBLE):
        # Without noise the region will converge, and then all runs can go elsewhere.
        share = constants.EXPLORING_SHARE ** (2 if models.noise_free else 1)
        count = int(size / copies * share + rng.random())
        remote = explorations(whole, optimum.point, _centres(search), count, rng) if count else []
    pending = search.pending[rng.permutation(len(search.pending))[: 2 * constants.MOST_CHOICES]]
    others = [*steps, neighbourhood(models, optimum.point, found, radius, rng), pending.x]
    block = _open_block(models, search)
    points = np.vstack([*others, *(point for point, _ in remote)])
    allocation = Allocation(models, optimum, found, points, block, spent)
    exchange = _objective_unit(whole, optimum.point) / _objective_unit(models, optimum.point)
    first = len(allocation.points) - len(remote)
    for index, seed in enumerate(pending.seed, first - len(pending)):
        on_open_seed = block is not None and seed == block.seed
        allocation.expect(index, on_open_seed, len(search.pending) / len(pending))
    waiting = [(first + i, gain * exchange) for i, (_, gain) in enumerate(remote)]
    # A simulator may fall into step only near the optimum, so look again now and then.
    probing = block is not None and (
        models.data.shared is None or rng.random() < constants.PROBING_CHANCE
    )
    # However sure the models are of a place where nothing has run, only a run can bear them out.
    gap = np.abs((history.x - optimum.point) / search.formulation.step).max(axis=1).min()
    untried = gap > (0 if models.noise_free else constants.MOVED)
    untried &= size > 1 or history.purpose[-1] != "centre"
    trials: list[Trial] = []
    stepping = [1 + len(found.points) + place for place in range(len(steps))]
    stream = next_stream(history) - copies
    if copies > 1:
        allocation.close_block()
    while len(trials) < size:
        index, fresh, gain = allocation.best()
        purpose = "refine" if index else "centre"
        if not trials and (untried or allocation.is_unknown()):
            index, fresh, purpose = 0, not allocation.can_share(0), "centre"
        elif stepping:
            if not allocation.is_informative(index := stepping.pop(0)):
                continue
            purpose, fresh = "step", not allocation.can_share(index)
        # Late on it must promise more, since few runs would be left to follow up a find.
        elif waiting and waiting[0][1] > constants.EXPLORING_PREMIUM * gain * spent:
            (index, gain), purpose = waiting.pop(0), "explore"
            fresh = not allocation.can_share(index)
        if gain < 0:
            break
        allocation.take(index, fresh, copies)
        point = allocation.points[index]
        if probing and len(trials) == copies and stream >= next_stream(history):
            fresh = fresh and np.array_equal(point, trials[0].point)
        stream += copies * fresh
        trials += [Trial(point, purpose, stream + copy) for copy in range(copies)]
    return trials[:size]


def _objective_unit(models: Metamodels, point: Array) -> float:
    """One unit of the objective's model at `point`, in the objective's own units."""
    objective = models.responses[0]
    slope = objective.transform.slope(objective.mean(models.data.at(point[None])))
    return max(float(slope[0]), 1e-300)
