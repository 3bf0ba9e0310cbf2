"""The study as methods see it: minimise E y[0] subject to E y[j] <= 0, over a space."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rsmcore.formulation.measurements import Measurements
from rsmcore.formulation.needs import Needs
from rsmcore.formulation.runs import Run
from rsmcore.formulation.seeds import Seeds
from rsmcore.formulation.space import Space
from rsmcore.formulation.spread import unbiased_std
from rsmcore.study.formulas import Formula, Term
from rsmcore.study.model import Study
from rsmcore.study.names import is_averaged
from rsmcore.types import Array, Inputs, Json

# What one run shows of a formula of means that it leaves undefined, as by a zero divisor.
_UNDEFINED = 1e30


@dataclass(frozen=True)
class Response:
    """The objective or an output constraint. Methods see `sign * (value - limit)`."""

    expression: Formula
    sign: float
    limit: float
    text: str  # "minimize cost" or "fill_rate >= 0.9"

    @property
    def label(self) -> str:
        return str(self.expression)


@dataclass(frozen=True, eq=False)
class Formulation:
    """What a method needs of the study.

    Methods count in observations. One is a single run or, with `spread_runs`, a group of runs at
    one point; so every method does robust design without knowing of it.
    """

    study: Study
    space: Space
    responses: tuple[Response, ...]  # the objective, then the output constraints
    start: Array
    step: Array  # half-widths of the first local design
    budget: int  # observations for the search, those already made included
    parallel: int  # observations that a round should keep busy
    group: int  # runs to an observation
    seeds: Seeds
    # With several objectives, those after the first. They are measured in every run, but are no
    # `responses`, so that all which tests constraints sees only those. `joint` puts them in.
    others: tuple[Response, ...] = ()
    objectives: int = 1  # how many of the `responses` are; more than one in `joint` alone

    @classmethod
    def of(cls, study: Study) -> "Formulation":
        space, group = Space.of(study), study.group
        first, *others = (
            Response(formula, 1.0 if sense == "minimize" else -1.0, 0.0, f"{sense} {formula}")
            for sense, formula in study.objectives
        )
        start = space.start_of(study)
        return cls(
            study=study,
            space=space,
            responses=(
                first,
                *(Response(c.left, c.sign, c.limit, str(c)) for c in study.output_constraints),
            ),
            start=start,
            step=space.step_at(start),
            budget=(study.budget - study.reserved) // group,
            parallel=math.ceil(study.parallel / group),
            group=group,
            seeds=Seeds(study.seed),
            others=tuple(others),
        )

    @cached_property
    def joint(self) -> "Formulation":
        """With all the objectives as its first responses. It has the same `measures`."""
        if not self.others:
            return self
        responses = self.responses[0], *self.others, *self.responses[1:]
        return replace(self, responses=responses, others=(), objectives=1 + len(self.others))

    @cached_property
    def outputs(self) -> list[str]:
        """The numbers that every good run has, the objective's first."""
        return [str(name) for name in self.study.outputs]

    @cached_property
    def needs(self) -> Needs:
        """What every run must return, and how `outputs` follow from that."""
        return Needs.of(self.study)

    @cached_property
    def measurements(self) -> Measurements:
        return Measurements(self.needs.series if self.study.match else [])

    @cached_property
    def labels(self) -> list[str]:
        """What each response measures. The two ends of a range have the same label."""
        return [response.label for response in self.responses]

    def expressions(self, others: Iterable[str]) -> dict[str, Formula]:
        """What to report on, by label: the responses, their terms, and these other outputs.

        The study's named formulas come last, as far as all those make them up.
        """
        named = self.study.named_formulas
        terms = [*self.study.terms, *(Term(name) for name in others if name not in named)]
        found = [*(r.expression for r in self.joint.responses), *(Formula({t: 1.0}) for t in terms)]
        known = {*terms, *map(Term, self.study.inputs)}
        named = {name: each for name, each in named.items() if known.issuperset(each.terms)}
        return {str(expression): expression for expression in found} | named

    @cached_property
    def signs(self) -> Array:
        return np.array([response.sign for response in self.responses])

    @cached_property
    def limits(self) -> Array:
        return np.array([response.limit for response in self.responses])

    def natural(self, y: Array) -> Array:
        """Responses (..., r) in the user's units."""
        return y * self.signs + self.limits

    def normalised(self, values: Array) -> Array:
        """The inverse of `natural`."""
        return (values - self.limits) * self.signs

    @cached_property
    def terms(self) -> list[Term]:
        """The statistics of outputs that the responses are made of."""
        return self.study.terms_of(response.expression for response in self.joint.responses)

    def is_observed(self, response: Response) -> bool:
        """Whether a model of its observations serves. If not, each of its terms needs one."""
        terms = response.expression.terms
        direct = all(t in self.terms and (t.statistic == "mean" or self.group > 1) for t in terms)
        return direct and response.expression.is_linear

    def is_averaged(self, response: Response) -> bool:
        """Whether the mean of its observations at a point estimates it."""
        return is_averaged(response.expression, self.study.inputs, self.group)

    def is_shown(self, response: Response | None = None) -> bool:
        """Whether one observation gives a rough idea of it, or of all. It gives none of a tail."""
        terms = response.expression.terms if response else self.terms
        return self.group > 1 or all(term.statistic == "mean" for term in terms)

    def ambiguity(self, run: Run) -> str | None:
        """What is wrong, if a formula names an input that the run returns as something else."""
        for name in (name for each in self.joint.responses for name in each.expression.names):
            given, returned = run.inputs.get(name), run.outputs.get(name)
            if not (isinstance(given, int | float) and isinstance(returned, int | float)):
                continue
            # A simulator may well repeat its inputs, to a few digits.
            if not math.isclose(given, returned, rel_tol=1e-2, abs_tol=1e-2):
                return (
                    f"'{name}' is both an input and an output: run {run.run} was given {given:g} "
                    f"and returned {returned:g}. Rename one, so that formulas can tell them apart."
                )
        return None

    def row(self, outputs: Json, inputs: Inputs) -> Json:
        """A run's outputs and inputs, and the value of each formula inside a statistic."""
        row = outputs | inputs
        return row | {t.name: float(t.of.evaluate(row)) for t in self.terms if t.of is not None}

    @cached_property
    def measures(self) -> dict[str, Term]:
        """What is kept of an observation, by label: the terms, and the outputs inside them."""
        names = [name for term in self.terms for name in term.each_run.names]
        terms = [*self.terms, *(Term(name) for name in names if name not in self.study.inputs)]
        return {str(term): term for term in terms}

    def measure(self, runs: Sequence[Run]) -> Array:
        """One observation's `measures`; NaN if too few of its runs worked.

        A lone run stands for a quantile or a tail's mean as it is, and has no spread.
        """
        rows = [self.row(run.outputs, run.inputs) for run in runs if run.state == "ok"]
        samples = [[row[term.name] for row in rows] for term in self.measures.values()]
        if len(rows) < min(2, self.group) or not np.isfinite(np.array(samples, float)).all():
            return np.full(len(samples), np.nan)
        return np.array(
            [
                unbiased_std(sample) if term.statistic == "std" else sum(sample) / len(sample)
                for term, sample in zip(self.measures.values(), samples, strict=True)
            ]
        )

    def across_conditions(self, runs: Sequence[Run]) -> Array:
        """The responses of a run under each condition: the misfits' sum, and each limit's worst."""
        if any(run.state != "ok" for run in runs):
            return np.full(len(self.responses), np.nan)
        rows = [self.row(run.outputs, run.inputs) for run in runs]
        measured = np.array([[row[term.name] for term in self.measures.values()] for row in rows])
        y = self.observe(np.tile(self.space.vector(runs[0].inputs), (len(runs), 1)), measured)
        return np.asarray(np.r_[y[:, 0].sum(), y[:, 1:].max(axis=0)])

    def values(self, x: Array, measured: Array) -> dict[str, Array]:
        """The inputs and the measures of some observations, as a formula takes them."""
        return self.space.numbers(x) | dict(zip(self.measures, measured.T, strict=True))

    def observe(self, x: Array, measured: Array) -> Array:
        """The responses (n, r) as each observation alone shows them; NaN where it failed."""
        values = self.values(x, measured)
        y = self.normalised(np.array([r.expression.evaluate(values) for r in self.responses]).T)
        failed = np.isnan(measured).any(axis=1, keepdims=True)
        return np.where(failed, np.nan, np.where(np.isfinite(y), y, _UNDEFINED))
