"""What the runs show about the answer: its outputs, its margins and its gain."""

import math
import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np

from rsmcore.formulation import Formulation, Response, spread
from rsmcore.inference import feasibility, skewness, ties
from rsmcore.inference.means import Mean, estimate, proportion_bounds
from rsmcore.inference.statistics import infer
from rsmcore.loop import shares
from rsmcore.loop.ledger import Ledger, replicates
from rsmcore.loop.own_runs import own_estimate
from rsmcore.methods.protocol import Answer, Estimate
from rsmcore.models.noise import is_noise_free
from rsmcore.results.result import Gain, Interval, Margin
from rsmcore.study.claims import runs_to_estimate
from rsmcore.study.formulas import Formula, Term
from rsmcore.types import Array, Inputs, Json, plain

_MISPREDICTED = 0.998  # the level beyond which fresh runs overrule the model on any output
_NEARBY = 0.4  # the share of the search's runs that a model's estimate at the answer is worth
_FEW_DF = 5  # with fewer, a margin also draws on the noise seen at other candidates
_ALIKE = 4.0  # unless that noise is larger by this factor


class Evidence:
    """The search's runs and model, and the fresh runs made from round `since` on.

    `share` is the part of the error rate that this look at the answer may spend.
    """

    def __init__(
        self,
        formulation: Formulation,
        ledger: Ledger,
        answer: Answer,
        since: int,
        share: float = 1.0,
    ) -> None:
        self.formulation, self.ledger, self.answer, self.share = formulation, ledger, answer, share
        self.point = formulation.space.snap(answer.point)
        self.inputs = formulation.space.named(self.point)
        history = ledger.history.good
        # Earlier runs may be of another simulator. They guide the search, and never certify.
        self.guided = bool(np.any(history.iteration == 0))
        self.searched = history[(history.iteration < since) | (history.purpose != "confirm")]
        penalised = {run.run for run in ledger.penalised()}
        self.good = [run for run in ledger.runs if run.state == "ok" and run.run not in penalised]
        closing = [run for run in ledger.runs if run.iteration >= since]
        fresh = [run for run in closing if run.purpose == "confirm" and run.inputs == self.inputs]
        self.lost = [run for run in fresh if run.state != "ok" or run.run in penalised]
        self.fresh_runs = len(fresh)
        self.baseline_runs = sum(run.purpose == "baseline" for run in closing)
        self._closing = [run for run in self.good if run.iteration >= since]
        self.confirmed = [run.outputs for run in fresh if run not in self.lost]
        self.baseline = [run.outputs for run in self._closing if run.purpose == "baseline"]
        self.kurtosis = {
            name: spread.kurtosis_near(self.point, name, self.good, formulation.space)
            for name in (t.name for t in formulation.terms if t.statistic == "std" and not t.of)
            if formulation.group > 1  # single runs show nothing of the noise's shape
        }
        needed = {name: spread.runs_needed(excess) for name, excess in self.kurtosis.items()}
        self.understated = [Term(n, "std") for n in needed if needed[n] > formulation.group]
        self.notes = [
            f"{term.name} has heavy tails, so groups of {formulation.group} runs understate "
            f"{term}, and the search has too. Only confirmation runs count as evidence of it; "
            f"spread_runs = {needed[term.name]} or more would help."
            for term in self.understated
        ]
        if not answer.searched:
            # The point was given, not picked for its luck: every run there is a fresh one.
            self.confirmed = [run.outputs for run in self.good if run.inputs == self.inputs]
            self.searched = self.searched[:0]

    @cached_property
    def margins(self) -> list[Margin]:
        margins = [self.margin(index) for index in range(1, len(self.formulation.responses))]
        if self.unrepeated:
            margins = [
                m.model_copy(update={"probability": None}) if (m.probability or 0.0) > 0.5 else m
                for m in margins
            ]
        return [
            m.model_copy(update={"probability": feasibility.adjusted(m.probability, self.share)})
            for m in margins
        ]

    @property
    def unrepeated(self) -> bool:
        """Whether it rests on earlier runs: no fresh run shows it, nor an exact one of our own."""
        exact = self.ledger.noise_free and any(run.inputs == self.inputs for run in self.good)
        return self.guided and not (self.confirmed or exact)

    @property
    def fails(self) -> bool:
        """Whether every fresh run at it has failed."""
        return bool(self.lost) and not self.confirmed

    @cached_property
    def probability(self) -> float | None:
        """That all constraints are met. Every verdict and word on that comes from here."""
        return None if self.fails else feasibility.joint([m.probability for m in self.margins])

    @property
    def feasible(self) -> Literal["yes", "no", "undecided"]:
        return feasibility.verdict(self.probability)

    @property
    def only_lacks_proof(self) -> bool:
        """Whether the earlier runs vouch for it, and the fresh ones give no cause to doubt them.

        That is no ground for a verdict, but is one for not turning to a worse point.
        """
        if not (self.guided and self.confirmed and self.feasible == "undecided"):
            return False
        each = [
            feasibility.weigh(self.normalised(j, self.confirmed), self.modelled(j))
            for j in range(1, len(self.formulation.responses))
        ]
        probability = feasibility.joint([weighed.probability for weighed in each]) or 0.0
        wanted = self.formulation.study.feasibility
        return probability >= wanted and all(weighed.source == "pooled" for weighed in each)

    @property
    def seems_feasible(self) -> bool:
        return not self.fails and all((m.margin.mean or 0.0) >= 0 for m in self.margins)

    @property
    def objective(self) -> Mean | None:
        """Normalised, and from the fresh runs alone where there are any."""
        return self.normalised(0, self.confirmed) or self.modelled(0)

    @cached_property
    def mispredicted(self) -> str | None:
        """The label of a response whose fresh runs clearly differ from the search's estimate."""
        for index, label in enumerate(self.formulation.labels if self.answer.estimate else []):
            fresh, model = self.normalised(index, self.confirmed), self.modelled(index)
            if fresh and model and self.answer.searched and contradicts(fresh, model):
                return label
        return None

    def normalised(self, index: int, outputs: Sequence[Json]) -> Mean | None:
        response = self.formulation.responses[index]
        mean = self.mean_of(response.expression, outputs)
        return mean and mean.affine(response.sign, -response.sign * response.limit)

    def mean_of(
        self, expression: Formula, outputs: Sequence[Json], inputs: Inputs | None = None
    ) -> Mean | None:
        """From runs at one point, by default the answer. Without noise, one is enough."""

        def linear(part: Formula) -> Mean | None:
            mean = estimate(part, outputs, self.kurtosis)
            return mean and (self.untied(part, mean) if outputs is self.confirmed else mean)

        inputs = inputs or self.inputs
        rows = [self.formulation.row(each, inputs) for each in outputs]
        mean, doubt = infer(expression, rows, inputs, linear)
        exact = self.ledger.noise_free and mean and (mean.se is None or not expression.is_plain)
        if doubt and not exact and outputs is self.confirmed and doubt not in self.notes:
            self.notes.append(doubt)
        return Mean(mean.value, 0.0, 1) if mean and exact else mean

    def is_random(self, name: str) -> bool:
        """Whether an output has ever differed between runs at one point."""
        x = np.array([self.formulation.space.vector(run.inputs) for run in self.good])
        return is_noise_free(x, np.array([run.outputs[name] for run in self.good])) is False

    def is_constant(self, index: int) -> bool:
        y = self.ledger.history.good.y[:, index]
        return len(y) > 2 and y.min() == y.max()

    def modelled(self, index: int) -> Mean | None:
        """A normalised response at the answer, as the search knew it."""
        response, model = self.formulation.responses[index], self.answer.estimate
        seen, binary = self.searched.at(self.point), self.is_binary(response.expression)
        observed = self.formulation.is_observed(response)
        if exact := self.mean_of(response.expression, []):  # it names inputs alone
            mean = exact.affine(response.sign, -response.sign * response.limit)
        elif len(self.searched) and self.is_constant(index) and observed and not binary:
            mean = Mean.of(self.searched.y[:, index])
        elif len(seen) and self.ledger.noise_free:
            mean = Mean(float(seen.y[-1, index]), 0.0, 1)
        elif model is not None:
            mean = model.response(index)
        elif len(seen) and self.formulation.is_averaged(response):
            mean = self.untied(response.expression, Mean.of(seen.y[:, index]))
        else:
            return None
        if (binary or response.expression.is_probability) and not (model and model.probit):
            mean = self.as_share(mean, index)
        terms = response.expression.terms
        return Mean(mean.value) if any(term in terms for term in self.understated) else mean

    def as_share(self, mean: Mean, index: int) -> Mean:
        """Least squares fits a patch of ones with no error. Only the runs nearby can vouch for it.

        The estimate is no better than their share, and no surer than a count of them at the limit.
        """
        share = self.formulation.responses[index].limit if index else 0.5
        if mean.se is None or not 0 < share < 1:
            return mean
        near = np.all(np.abs(self.searched.x - self.point) <= 2 * self.formulation.step, axis=1)
        count = len(np.unique(self.searched.seed[near]))
        if count < 2:
            return Mean(mean.value)
        se = max(mean.se, math.sqrt(share * (1 - share) / count))
        value = max(mean.value, float(self.searched.y[near, index].mean()))
        return Mean(value, se, min(mean.df, count - 1))

    def untied(self, expression: Formula, mean: Mean) -> Mean:
        """Equal runs have no variance, yet n of them only bound the rate of jumps by about 2/n."""
        random = all(t.is_name and t.name not in self.inputs for t in expression.terms)
        if mean.se != 0 or not (random and expression.is_linear):
            return mean
        terms = expression.weights
        size = float(self.is_binary(expression))
        names = [term.name for term in terms]
        runs = [r for r in self.good if all(_is_number(r.outputs.get(n)) for n in names)]
        here = [run for run in runs if run.inputs == self.inputs]
        if here and not size and self.ledger.noise_free is False:
            values = np.array([[r.outputs[n] for n in names] for r in [*runs, here[-1]]], float)
            values = (values * list(terms.values())).sum(axis=1)
            size = ties.jump(values[:-1], values[-1], runs, self.point, self.formulation.space)
        return Mean(mean.value, size / (mean.df + 1), mean.df)

    def is_binary(self, expression: Formula) -> bool:
        """Whether it is one output whose mean is a share of ones among zeros and ones.

        An output that is always 0, or always 1, counts only if the study or its type suggests so.
        """
        term = expression.terms[0]
        if expression != Formula({Term(term.name): 1.0}) or self.ledger.noise_free:
            return False
        if term.name in self.inputs:
            return False
        values = [run.outputs[term.name] for run in self.good if term.name in run.outputs]
        if not all(value in (0, 1) for value in values):
            return False
        limits = [r.limit for r in self.formulation.responses if r.expression == expression]
        flags = all(isinstance(value, bool) for value in values)
        return len(set(values)) == 2 or flags or any(0 <= limit <= 1 for limit in limits)

    def sampled(
        self, expression: Formula, outputs: Sequence[Json], inputs: Inputs | None = None
    ) -> Interval:
        mean = self.mean_of(expression, outputs, inputs)
        if mean is not None and self.is_binary(expression):
            low, high = proportion_bounds(round(mean.value * len(outputs)), len(outputs))
            return Interval(mean=mean.value, low=low, high=high)
        return as_interval(mean)

    def outputs(self) -> dict[str, Interval]:
        responses = self.formulation.responses
        if not self.confirmed:
            means = [(r, self.modelled(index)) for index, r in enumerate(responses)]
            return {
                r.label: as_interval(mean and mean.affine(r.sign, r.limit)) for r, mean in means
            }
        expressions = self.formulation.expressions(
            name
            for name in self.confirmed[0]
            if all(_is_number(outputs.get(name)) for outputs in self.confirmed)
        )
        found = {label: self.sampled(e, self.confirmed) for label, e in expressions.items()}
        # A limited output has one interval: that on which the verdict rests.
        for response, margin in zip(responses[1:], self.margins, strict=True):
            low, mean, high = margin.margin.low, margin.margin.mean, margin.margin.high
            own = response.label != responses[0].label and not self.is_binary(response.expression)
            if own and low is not None and mean is not None and high is not None and low < high:
                ends = sorted(response.limit - response.sign * end for end in (low, high))
                middle = response.limit - response.sign * mean
                found[response.label] = Interval(mean=middle, low=ends[0], high=ends[1])
        return found

    def weighed(self, index: int) -> feasibility.Weighed:
        """A normalised constraint, from the fresh runs and the search together."""
        fresh = self.normalised(index, self.confirmed)
        if fresh and fresh.se and fresh.df < _FEW_DF:
            fresh = self._with_noise_of_others(index, fresh)
        fresh = self._with_tail(index, fresh, len(self.confirmed))
        model = self._with_tail(index, self._to_pool(index), _NEARBY * len(self.searched))
        return feasibility.weigh(fresh, model, len(self.searched))

    def _with_tail(self, index: int, mean: Mean | None, runs: float) -> Mean | None:
        """With no less error than the mean of so many runs has, if the noise is skewed."""
        if not (mean and mean.se and self._variation[index]):
            return mean
        means = np.full(len(self._variation), mean.value)
        least = skewness.least_error(self.formulation, means, np.array(runs), self._variation)
        return replace(mean, se=max(mean.se, float(least[index])))

    @cached_property
    def _variation(self) -> Array:
        return skewness.variation(self.formulation, replicates(self.ledger.history), self.point)

    def _to_pool(self, index: int) -> Mean | None:
        """What a verdict may draw on beside the fresh runs: never an earlier run."""
        if not (self.guided and self.confirmed):
            return self.modelled(index)
        expression = self.formulation.responses[index].expression
        of_means = expression.is_linear and all(term.is_name for term in expression.terms)
        own = self._own_estimate if of_means and not self.is_binary(expression) else None
        return own.response(index) if own else None

    @cached_property
    def _own_estimate(self) -> Estimate | None:
        if self.ledger.noise_free or self.answer.estimate is None or self.formulation.study.match:
            return None
        return own_estimate(self.formulation, self.searched, self.point)

    def _with_noise_of_others(self, index: int, own: Mean) -> Mean:
        """The variance pooled with that of the earlier candidates, which lie close to this one.

        A later one's would give this one a further look, for which no error rate is set aside.
        """
        others: dict[str, list[Json]] = {}
        fresh = [run for run in self._closing if run.purpose == "confirm"]
        last = max((run.iteration for run in fresh if run.inputs == self.inputs), default=0)
        for run in fresh:
            if run.iteration <= last and run.inputs != self.inputs:
                others.setdefault(repr(run.inputs), []).append(run.outputs)
        assert own.se
        parts = [(own.se, own.df)]
        for outputs in others.values():
            if (other := self.normalised(index, outputs)) and other.se and not other.growth:
                se = other.se * math.sqrt(len(outputs) / len(self.confirmed))
                parts += [(se, other.df)] * (1 / _ALIKE < se / own.se < _ALIKE)
        df = sum(df for _, df in parts)
        se = own.se * math.sqrt(sum((se / own.se) ** 2 * each for se, each in parts) / df)
        return Mean(own.value, se, df, own.growth)

    def margin(self, index: int) -> Margin:
        response = self.formulation.responses[index]
        binary = self.is_binary(response.expression)
        if binary and response.limit == (response.sign < 0):
            return self.flag_margin(response)
        if binary and self.confirmed:
            values = [outputs[response.label] for outputs in self.confirmed]
            return shares.margin(response, values, self._to_pool(index), len(self.searched))
        weighed = self.weighed(index)
        if weighed.contradicted:
            self.notes.append(
                f"The confirmation runs contradict the search's estimate of {response.label}, "
                "so its margin is from them alone."
            )
        return Margin(
            constraint=response.text,
            margin=as_interval(weighed.mean and weighed.mean.affine(-1)),
            probability=weighed.probability,
            evidence=weighed.source,
        )

    def flag_margin(self, response: Response) -> Margin:
        """For `late <= 0` or `ok >= 1`: one run can refute it, and no number of runs prove it."""
        seen = [run.outputs[response.label] for run in self.good if run.inputs == self.inputs]
        broken = sum(value != response.limit for value in seen)
        low, high = proportion_bounds(broken, len(seen))
        probability: float | None = 0.0 if broken else 1.0
        if not broken and (len(seen) < 2 or self.is_random(response.label)):
            probability = None
        if not broken:
            self.notes.append(
                f"None of the {len(seen)} run(s) at the answer broke {response.text}. If that is a "
                f"matter of chance, up to {high:.0%} of runs still could."
            )
        return Margin(
            constraint=response.text,
            margin=Interval(
                mean=-broken / len(seen) + 0.0 if seen else None, low=-high, high=0.0 - low
            ),
            probability=probability,
            evidence="confirmation" if self.confirmed else "model",
        )

    def gain_is_clear(self) -> bool:
        """Twice as clear as it need be, so that to stop for it adds next to no false claims."""
        found = self.gain()
        if (
            found is None
            or found.start_misses
            or np.array_equal(self.point, self.formulation.start)
        ):
            return True
        return (found.gain.low or 0.0) > max(found.gain.mean or 0.0, 0.0) / 2

    def gain(self) -> Gain | None:
        """From fresh runs at the answer only: the search's own runs there were picked for luck."""
        objective, start = self.formulation.responses[0], self.formulation.start
        end = self.mean_of(objective.expression, [*self.confirmed])
        if end is None or not self.answer.searched or self.formulation.others:
            return None
        if np.array_equal(self.point, start):
            none = Interval(mean=0.0, low=0.0, high=0.0)
            return Gain(start=as_interval(end), gain=none, significant=False)
        named = self.formulation.space.named(start)
        # The first round was designed blind, so its runs at the start are as good as fresh.
        # Not those of another run length, though, nor antithetic twins.
        first = [
            run.outputs
            for run in self.good
            if (run.iteration == 1 or (self.ledger.noise_free and run.purpose != "baseline"))
            and run.inputs == named
            and self.answer.arguments.items() <= run.arguments.items()
        ]
        at_start = first + self.baseline
        begin = self.mean_of(objective.expression, at_start, named)
        if begin is None or 0 < len(at_start) < runs_to_estimate(objective.expression):
            return None
        gain = as_interval(begin.minus(end).affine(objective.sign))
        if self.is_binary(objective.expression):
            ends = ([row[objective.label] for row in rows] for rows in (at_start, self.confirmed))
            gain = shares.gain(objective.sign, *ends)
        return Gain(
            start=self.sampled(objective.expression, at_start, named),
            gain=gain,
            significant=gain.low is not None and gain.low > 0,
            start_misses=[
                response.text
                for response in self.formulation.responses[1:]
                if (mean := self.mean_of(response.expression, at_start, named))
                and response.sign * (mean.value - response.limit) > 0
            ],
        )


def contradicts(fresh: Mean, model: Mean) -> bool:
    low, high = (fresh.se and fresh.minus(model).bounds(_MISPREDICTED)) or (0.0, 0.0)
    return not low <= 0 <= high


def _is_number(value: object) -> bool:
    """A whole number may be too large to average. It is then kept like a text."""
    return isinstance(value, int | float) and abs(value) <= sys.float_info.max


def as_interval(mean: Mean | None) -> Interval:
    if mean is None:
        return Interval(mean=None)
    low, high = mean.bounds() or (None, None)
    return Interval(**plain({"mean": mean.value, "low": low, "high": high}))
