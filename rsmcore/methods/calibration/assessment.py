"""From the model at the best fit to the inputs' intervals, and to what the fit shows in words."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rsmcore.digits import assignments, number, p_value
from rsmcore.inference.calibration import ALPHA, Inference, Linearised
from rsmcore.inference.means import Mean
from rsmcore.inference.optimality import Optimality
from rsmcore.methods.calibration import constants
from rsmcore.methods.calibration.local import Local
from rsmcore.methods.calibration.observed import INFEASIBLE
from rsmcore.results.calibration import Calibration, Fitted, Parameter
from rsmcore.types import Array, Inputs

_AS_GOOD = 4.0  # a chi-square that is higher by less than this fits about as well
_CONVERGED = 1.0  # the gain, by the model, up to which the search counts as finished
_ROUGH = 0.2  # standard deviations of roughness that are worth a word
_TIED = 0.99  # a correlation that is worth a word


@dataclass(frozen=True, eq=False)
class Assessment:
    """`optima` are the rows at which the search's regions ended."""

    local: Local
    optima: list[int]

    @cached_property
    def _ordered(self) -> Array:
        """(d, k): the range of each input that has an order, as a move."""
        space = self.local.observed.formulation.space
        return np.asarray(np.diag(space.width)[~space.category])

    @cached_property
    def inference(self) -> Inference:
        local, model, formulation = self.local, self.local.model, self.local.observed.formulation
        to_v = local.coded(local.centre + self._ordered)
        scatter, error = local.roughness, model.trend_noise
        if noisy := local.observed.noisy:
            scatter = local.expanded(model.scatter[:, : local.size]) * math.sqrt(model.noise_ratio)
            error = model.trend_covariance / model.noise_ratio
        change = np.eye(len(to_v) + 1)
        change[1:, 1:] = to_v
        linearised = Linearised(
            residuals=local.expanded(model.value[: local.size]),
            jacobian=local.expanded(to_v @ model.slopes[: local.size].T).T,
            scatter=scatter,
            error=change @ error @ change.T,
        )
        space = formulation.space
        sizes = np.where(space.logarithmic, 1.0, np.abs(local.centre)) / space.width
        given = linearised.times(1 / local.weights)
        return Inference(formulation.measurements, given, sizes[~space.category], noisy)

    @property
    def squares(self) -> float:
        """The objective at the answer, by the simulator's mean."""
        observed = self.local.observed
        row = observed.row(self.local.centre)
        residuals = self.inference.given.residuals if observed.noisy else observed.residuals[row]
        return float(residuals @ residuals)

    def limit(self, index: int) -> Mean:
        """A normalised constraint at the answer."""
        local, model, observed = self.local, self.local.model, self.local.observed
        if not observed.noisy:
            return Mean(float(observed.limits[observed.row(local.centre), index]), 0.0, 1)
        column, scale = local.size + index, observed.limit_scales[index]
        error = np.linalg.norm(model.scatter[:, column]) * math.sqrt(model.trend_covariance[0, 0])
        return Mean(float(model.value[column] * scale), float(error * scale), model.df)

    @cached_property
    def _onward(self) -> tuple[Array, float]:
        """The move, as shares of the ranges, that the model still advises, and what it gains."""
        local = self.local
        if not len(local.frame) or not self._spanned:
            return np.zeros(len(local.frame)), 0.0
        point = local.best()
        move = (point - local.centre) @ np.linalg.pinv(self._ordered)
        return move, max(local.gain(local.coded(point)), 0.0)

    @property
    def _spanned(self) -> bool:
        return len(self.local.rows) > len(self.local.frame)

    @cached_property
    def _measured(self) -> bool:
        """Whether the slopes are from runs near the answer."""
        local = self.local
        if local.observed.noisy:
            return len(local.rows) > 3 * len(local.frame)
        return not local.lacking(local.centre, [], 1, 1.0, near=constants.NEAR**2)

    @property
    def converged(self) -> bool:
        return self._measured and self._onward[1] <= _CONVERGED + 2 * self.local.blur

    @property
    def optimality(self) -> Optimality:
        if self.converged:
            reason = "By the residuals' slopes, no inputs nearby fit noticeably better."
            return Optimality(verdict="consistent", reason=reason)
        reason = "The runs ended before the fit had converged; a larger budget goes on from here."
        return Optimality(verdict="inconclusive", reason=reason)

    @cached_property
    def _covariance(self) -> Array:
        """Of the ordered inputs' shares. What the search has left undone counts as an error too."""
        return np.asarray(self.inference.covariance + np.outer(*[self._onward[0]] * 2))

    @property
    def _quantile(self) -> float | None:
        return self.inference.quantile if self._spanned else None

    @cached_property
    def _slopes(self) -> dict[str, Array]:
        """By each numeric input that is fitted or follows from those: its slopes in the shares."""
        space, centre, small = self.local.observed.formulation.space, self.local.centre, 1e-6
        above, below = (space.numbers(centre + sign * small * self._ordered) for sign in (1, -1))
        fixed = {*space.coding.fixed, *np.array(space.names)[space.category]}
        return {n: (above[n] - below[n]) / (2 * small) for n in above if n not in fixed}

    @cached_property
    def _unidentified(self) -> list[str]:
        vague = self.inference.unidentified & self._spanned
        return [name for name, slopes in self._slopes.items() if slopes[vague].any()]

    def _parameter(self, name: str) -> Parameter:
        formulation = self.local.observed.formulation
        value, entry = self._inputs[name], formulation.study.inputs[name]
        if name not in self._slopes or self._quantile is None:
            return Parameter(estimate=value)
        low, high = entry.ends
        sd = math.sqrt(self._slopes[name] @ self._covariance @ self._slopes[name])
        if name in self._unidentified:
            return Parameter(estimate=value, low=low, high=high, sd=sd)
        margin, at = self._quantile * sd, float(value)
        ends = (
            at * np.exp(np.array([-margin, margin]) / at)
            if entry.log
            else at + np.r_[-1, 1] * margin
        )
        return Parameter(estimate=value, low=max(ends[0], low), high=min(ends[1], high), sd=sd)

    @cached_property
    def _inputs(self) -> Inputs:
        return self.local.observed.formulation.space.named(self.local.centre)

    def _correlation(self) -> dict[str, dict[str, float]]:
        slopes = np.reshape(list(self._slopes.values()), (len(self._slopes), len(self._ordered)))
        covariance = slopes @ self._covariance @ slopes.T
        sd = np.sqrt(np.diag(covariance))
        rows = np.nan_to_num(covariance / np.outer(sd, sd)).clip(-1, 1).round(12).tolist()
        names = list(self._slopes)
        return {n: dict(zip(names, row, strict=True)) for n, row in zip(names, rows, strict=True)}

    def _series(self) -> Iterator[Fitted]:
        measurements, given = self.inference.measurements, self.inference.given
        fitted = measurements.values + given.residuals * measurements.sd
        variance = ((given.jacobian @ self._covariance) * given.jacobian).sum(axis=1)
        margins = (self._quantile or 0.0) * np.sqrt(np.maximum(variance, 0)) * measurements.sd
        sd = measurements.sd * np.sqrt(self.inference.variance)
        for each, rows in zip(measurements.series, measurements.slices, strict=True):
            yield Fitted(
                **{key: getattr(each, key) for key in ("output", "condition", "at", "dated")},
                measured=each.values,
                sd=sd[rows].tolist(),
                fitted=fitted[rows].tolist(),
                margin=None if self._quantile is None else margins[rows].tolist(),
            )

    def _alternatives(self, parameters: dict[str, Parameter]) -> list[Inputs]:
        """Other optima that fit about as well, and lie outside the intervals."""
        observed, found = self.local.observed, []
        least = observed.merits[observed.best]
        for row in [] if observed.noisy or least >= INFEASIBLE else self.optima:
            inputs = observed.formulation.space.named(observed.x[row])
            apart = any(
                inputs[name] != each.estimate
                if each.low is None or each.high is None
                else not each.low <= float(inputs[name]) <= each.high
                for name, each in parameters.items()
            )
            if apart and observed.merits[row] < least + _AS_GOOD:
                found.append(inputs)
        return found

    def calibration(self) -> Calibration:
        inference = self.inference
        parameters = {name: self._parameter(name) for name in self._inputs}
        correlation, alternatives = self._correlation(), self._alternatives(parameters)
        findings = [
            *self._about_fit(),
            *self._about_inputs(parameters, correlation),
            *(
                f"Other inputs fit about as well, outside the intervals: {assignments(a)}."
                for a in alternatives[:2]
            ),
        ]
        return Calibration(
            inputs=parameters,
            correlation=correlation,
            unidentified=self._unidentified,
            fit=inference.fit,
            p_value=inference.p_value,
            trusted=inference.fit != "inadequate" and self.converged and not alternatives,
            alternatives=alternatives,
            findings=findings,
            series=list(self._series()),
        )

    def _about_fit(self) -> Iterator[str]:
        inference = self.inference
        found = "that the search has found" if self.converged else "found so far"
        if inference.p_value is not None:
            value, expected = inference.chi_square
            test = (
                f"chi-square is {number(value, 3)} where the measurements' error would give about "
                f"{number(expected, 3)} ({p_value(inference.p_value, ALPHA)})"
            )
            if inference.too_large:
                yield (
                    f"The fit is inadequate: no inputs {found} explain the data, since {test}. The "
                    "model lacks something, a range or a constraint is too tight, or sd is too "
                    f"small. The intervals are widened {self._times(True)}, but cannot be trusted."
                )
            elif inference.fit == "adequate":
                yield f"The fit is adequate: {test}."
            if inference.serial.rho and not inference.too_large:
                yield (
                    f"Neighbouring residuals are correlated ({inference.serial.rho:.2f}), so the "
                    f"intervals are widened {self._times(True)}. If a misfit is the cause, and not "
                    "the instrument, they cannot be trusted."
                )
        measurements = inference.measurements
        sd = measurements.sd * np.sqrt(inference.variance)
        estimated = assignments({n: float(sd[r[0]]) for n, r in measurements.estimated.items()}, 3)
        if inference.pattern.p_value < ALPHA:
            yield (
                f"The fit is inadequate: at the best inputs {found}, the residuals run in waves "
                f"(neighbours correlate by {inference.pattern.observed:.2f}). The model misses "
                "something, or the errors are correlated; an sd would help to tell. The intervals "
                f"cannot be trusted: they may need widening {self._times(False)} or more."
            )
        elif estimated and inference.quantile is None:
            yield "The measurements are too few to show their own error; give sd for intervals."
        elif estimated:
            yield (
                "Whether the fit is adequate is unknown without an sd, but the residuals show no "
                f"pattern. They put the measurements' sd at: {estimated}."
            )
        if inference.like_one_run:
            yield (
                "The measurements stray from the simulator's mean as one of its runs does, and not "
                "by their sd alone. The verdict and the intervals take them for one such run."
            )
        elif self.local.observed.noisy and len(self._ordered):
            share = float(np.max(np.diag(inference.from_noise) / np.diag(self._covariance)))
            yield (
                f"The simulator's noise makes up at most {max(share, 0.01):.0%} of an input's "
                "variance. More runs would lower that part, and only better data the rest."
            )
        if (size := float(np.linalg.norm(self.local.roughness))) > _ROUGH:
            yield (
                f"The outputs jump by about {number(size, 2)} sd between nearby inputs, as if they "
                "were rounded or a solver's tolerance were loose. Smoother ones would give surer "
                "intervals."
            )
        if not self.converged:
            yield "The search has not converged, so the intervals cannot be trusted yet."

    def _times(self, known: bool) -> str:
        serial = self.inference.serial if known else self.inference.pattern
        return f"by a factor of up to {number(self.inference.widening(serial), 2)}"

    def _about_inputs(
        self, parameters: dict[str, Parameter], correlation: dict[str, dict[str, float]]
    ) -> Iterator[str]:
        if vague := self._unidentified:
            yield (
                f"The data does not identify {_listed(vague)}: other values fit as well"
                + (", if they change together. Fix one" if vague[1:] else ". Fix it")
                + ", or measure something that depends on "
                + ("them in another way." if vague[1:] else "it.")
            )
        names = [name for name in correlation if name not in vague]
        pairs = [(abs(correlation[a][b]), a, b) for i, a in enumerate(names) for b in names[:i]]
        if pairs and (closest := max(pairs))[0] > _TIED:
            _, a, b = closest
            yield (
                f"The estimates of {b} and {a} are tied to each other (correlation "
                f"{np.clip(correlation[a][b], -0.999, 0.999):.3f}), so their intervals do not hold "
                "in every combination."
            )
        entries = self.local.observed.formulation.study.inputs
        at_end = [
            name
            for name in names
            if np.isclose(float(parameters[name].estimate), entries[name].ends, 1e-9, 0).any()
        ]
        if at_end:
            yield f"The fit is at the end of the range of {_listed(at_end)}; try a wider one."


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
