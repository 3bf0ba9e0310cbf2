"""The schedule: step the active region, retire it when it has converged, and start the next."""

from dataclasses import dataclass

import numpy as np

from rsmcore.methods.auto import constants, regions
from rsmcore.methods.auto.alternatives import derivatives
from rsmcore.methods.auto.convergence import foreseen, has_converged, is_descending
from rsmcore.methods.auto.exploration import never_tried, unexplained
from rsmcore.methods.auto.regions import TrustRegion
from rsmcore.methods.auto.state import AutoState
from rsmcore.methods.auto.surrogate import Surrogate
from rsmcore.models import locality
from rsmcore.models.metamodels import Metamodels
from rsmcore.solver.back_off import OBJECTIVE_MULTIPLE, BackOff, best_run, run_merits
from rsmcore.solver.programme import FEASIBLE, PENALTY, Optimum
from rsmcore.solver.trust_region import best_within, solve_within
from rsmcore.types import Array


@dataclass(frozen=True, eq=False)
class Step:
    """The models, their optimum within the active region, and the state that follows."""

    models: Metamodels  # of all runs, or local ones
    whole: Metamodels
    optimum: Optimum | None  # None if no region is active
    state: AutoState
    leads: bool = True  # whether that region is the best one


class Search(Surrogate[AutoState]):
    @property
    def region(self) -> TrustRegion:
        """The active one, or else the best."""
        return self.state.regions[self.state.active or 0]

    @property
    def optimum(self) -> Optimum:
        """As the last step left it."""
        state, centre = self.state, self.scaled(self.region.centre)
        normals = np.reshape(state.normals, (-1, len(centre)))
        return Optimum(centre, 0.0, state.violation, np.array(state.weights), normals)

    def models_of(self, whole: Metamodels, place: int) -> Metamodels:
        """Local ones if they predict better, unless the best region has a better run far away."""
        models = self.local_if_better(whole, self.state.regions[place])
        known = place or np.all(models.data.points == best_run(whole), axis=1).any()
        return models if known else whole

    def step(self, whole: Metamodels) -> Step:
        """`whole` is anchored at the centre of `region`."""
        search, whole = self._with_active_region(whole)
        if (place := search.state.active) is not None:
            return search._local_step(whole, place)
        state = search.state.model_copy(update={"learned": whole.hyperparameters, "window": None})
        return Step(whole, whole, None, search._with_stop(state, whole))

    def _with_active_region(self, whole: Metamodels) -> tuple["Search", Metamodels]:
        """A search with no active region starts another, or with noise goes back to the best."""
        state, points = self.state, whole.data.points
        if not state.regions:  # the first step may go as far as the runs have
            spread = float(np.abs((points - whole.data.anchor) / self.formulation.step).max())
            radius = min(max(spread, constants.FIRST_RADIUS), constants.HORIZON / 2)
            return self.changed(
                regions=[TrustRegion.at(self.given(whole.data.anchor), radius)]
            ), whole
        if state.active == 0:
            return self, whole
        last = int(np.count_nonzero(self.history.iteration == self.history.iteration.max()))
        search = self.changed(elsewhere=state.elsewhere + last)
        late = not whole.noise_free and self.progress > constants.EXPLORING_UNTIL
        if state.active and not late:
            return search, whole
        found = [region.model_copy(update={"retired": True}) for region in state.regions]
        looking, merits = search._may_look_elsewhere(whole), run_merits(whole)
        known = self.scaled([point for region in found for point in (region.centre, region.origin)])
        rows = regions.starts(self.formulation.space, points, merits, known)
        if not (looking or whole.noise_free):
            found[0] = found[0].model_copy(update={"retired": False})
        elif len(rows) and (looking or merits[rows[0]] == merits.min()):
            region = TrustRegion.at(self.given(points[rows[0]]), constants.OPENING_RADIUS)
            found = [*found[: constants.MOST_REGIONS - 1], region]
        else:
            return search, whole
        search = search.changed(
            regions=found, window=None, compared=0, weights=[], learned=whole.hyperparameters
        )
        return search, search.refitted(search.scaled(search.region.centre))

    def _may_look_elsewhere(self, whole: Metamodels) -> bool:
        """Not under a tolerance, nor where the whole box is well predicted.

        With noise, runs in the best region always gain something, so it keeps most of them.
        """
        if self.formulation.study.tolerance is not None:
            return False
        spent = self.state.elsewhere > constants.ELSEWHERE_SHARE * self.history.spent
        if not whole.noise_free and (spent or self.progress > constants.EXPLORING_UNTIL):
            return False
        share, far = unexplained(whole, self.scaled(self.state.centre))
        allowed = constants.UNEXPLAINED if whole.noise_free else 1 - constants.PREDICTS_WELL
        return share > allowed or far < constants.FEWEST_FAR * (self.formulation.space.size + 2)

    def _with_stop(self, state: AutoState, whole: Metamodels) -> AutoState:
        idle = state.active is None and whole.noise_free and self.progress < 1
        ended = idle and not self._may_look_elsewhere(whole)
        return state.model_copy(update={"stop": "converged"}) if ended else state

    def _local_step(self, whole: Metamodels, place: int) -> Step:
        state, runs, models = self.state, len(self.history), whole
        due = state.window or whole.noise_free or runs >= constants.RETRY * state.compared
        if due:
            models = self.models_of(whole, place)
        region, optimum = self._moved(models, place)
        found, leads = self._placed(self._turned(region, models, optimum), models, whole, optimum)
        changes = {
            "centre": found[0].centre,
            "regions": found,
            "violation": optimum.violation,
            "weights": optimum.weights.tolist(),
            "normals": optimum.normals.tolist(),
            "learned": whole.hyperparameters,
            "window": None if models is whole else models.hyperparameters,
            "compared": runs if due else state.compared,
        }
        # The first optima rest on too few runs for their promises to mean much.
        if leads and runs >= 2 * locality.fewest(self.formulation.space.size):
            trail = state.trail
            if not trail or runs >= constants.RETRY * trail[-1][0]:
                trail = [*trail[-1:], (runs, region.centre, foreseen(region, models, optimum))]
            descending = is_descending(
                models, whole, optimum, self.scaled(trail[0][1]), trail[0][2]
            )
            changes |= {"trail": trail, "descending": descending}
        state = self._with_stop(state.model_copy(update=changes), whole)
        return Step(models, whole, optimum, state, leads)

    def _moved(self, models: Metamodels, place: int) -> tuple[TrustRegion, Optimum]:
        """The region, resized by how its last step turned out, and centred on the next."""
        state, region, step = self.state, self.region, self.formulation.step
        start = centre = models.data.anchor
        # The search backs off as far as the answer will, once the budget has shrunk the errors.
        ramp = 1 if models.noise_free else self.progress**constants.BACK_OFF_RAMP
        problem = BackOff.of(models, OBJECTIVE_MULTIPLE, constants.BACK_OFF * ramp)

        def length(a: Array, b: Array) -> float:
            return min(float(np.abs(models.data.along_axes(a - b) / step).max()), region.radius)

        if models.noise_free:
            start, before = self._incumbents(models, place)
            if state.weights:
                region = region.resized(bool(np.any(start != before)), length(start, before))
            optimum = solve_within(problem, start, region.radius * step)
        else:
            optimum = (solve_within if place else best_within)(problem, start, region.radius * step)
            before = np.array(state.learned.anchor) if state.learned and state.weights else start
            # No run can judge a step through the noise. It has failed if the next one undoes it.
            kept = length(optimum.point, before) >= length(start, before) / 2
            least = constants.MOVED if not kept else min(region.radius, constants.OPENING_RADIUS)
            region = region.resized(kept, length(optimum.point, start), least)
        moved = np.abs((optimum.point - centre) / step).max() > constants.MOVED
        changes = {
            "centre": self.given(optimum.point).tolist(),
            "stalled": 0 if moved else region.stalled + 1,
        }
        return region.model_copy(update=changes), optimum

    def _incumbents(self, models: Metamodels, place: int) -> tuple[Array, Array]:
        """The region's best run, now and before the last round."""
        data, values = models.data, models.at_rows[0]
        # A penalty that is just exact lets a run count that misses a constraint by a hair.
        prices = np.minimum(2 * np.array(self.state.weights[1:] or PENALTY) + 1, PENALTY)
        merits = values[:, 0] + np.sum(prices * values[:, 1:].clip(0), axis=1)
        barred = ~data.space.contains(data.points) | (models.failures.depth(data.points) > 0)
        if place:
            offsets = np.abs(data.along_axes(data.points - data.anchor) / data.step).max(axis=1)
            barred |= offsets > max(constants.GROWTH * self.region.radius, offsets.min())
        fresh = data.mean(data.runs.iteration.astype(float)) == data.runs.iteration.max()
        now, before = np.lexsort((merits, barred))[0], np.lexsort((merits, fresh, barred))[0]
        return data.space.snap(data.points[now]), data.space.snap(data.points[before])

    def _turned(self, region: TrustRegion, models: Metamodels, optimum: Optimum) -> TrustRegion:
        real = ~self.formulation.space.integer
        if real.sum() < 2 or not locality.has_room(models, 0.5) or optimum.violation > FEASIBLE:
            return region
        axes = (region.axes * self.formulation.step)[real]
        offsets = np.linalg.lstsq(axes.T, (models.data.points - optimum.point).T)[0]
        length = float(np.median(np.linalg.norm(offsets, axis=0))) or 1.0
        slopes, hessian = derivatives(models, optimum, length * axes)
        return region.turned(hessian, constants.SLOPE_WEIGHT * float(np.linalg.norm(slopes)), real)

    def _placed(
        self, region: TrustRegion, models: Metamodels, whole: Metamodels, optimum: Optimum
    ) -> tuple[list[TrustRegion], bool]:
        """All regions with the active one in its place, and whether that is the first."""
        space, others, place = self.formulation.space, list(self.state.regions), self.state.active
        del others[place or 0]
        centres = self.scaled([region.centre, *(other.centre for other in others)])
        gaps = regions.distances(space, np.array([best_run(whole), optimum.point]), centres)
        leads = not place or not np.argmin(gaps[0])
        retired = has_converged(region, models, whole, optimum, leads)
        if not leads:  # it may also have run into a basin that is known
            retired |= bool(gaps[1, 1:].min() < constants.APART / 2)
        elif len(never_tried(space, optimum.point, self.history.x)):
            retired = False
        elif retired and not whole.noise_free:
            retired = not self.state.descending and self._may_look_elsewhere(whole)
        region = region.model_copy(update={"retired": retired})
        return [region, *others] if leads else [*others, region], leads
