"""The study: what to optimise, over which inputs, with how many runs."""

from collections.abc import Iterable
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from rsmcore.study.claims import runs_for_tails, runs_to_estimate
from rsmcore.study.classic import ClassicSettings
from rsmcore.study.cluster import ClusterSettings
from rsmcore.study.curves import check_curves
from rsmcore.study.expressions import parse_constraint, parse_objective
from rsmcore.study.factors import Input, NoiseFactor
from rsmcore.study.formulas import Constraint, Formula, Term
from rsmcore.study.global_search import GlobalSettings
from rsmcore.study.grsm import GrsmSettings
from rsmcore.study.kkt import KktSettings
from rsmcore.study.match import Match, check_matches, experiments, with_condition_columns
from rsmcore.study.names import check_constraint, check_formula, check_method, is_averaged
from rsmcore.study.objectives import Objective, Objectives, check_objectives, listed
from rsmcore.study.parser import Named
from rsmcore.study.simulator import SimulatorSettings
from rsmcore.study.table import Count, Duration, Probability, Table
from rsmcore.study.tolerance import Tolerance
from rsmcore.types import Inputs, Json, Value

_SPREAD_RUNS = 5


class Study(Table):
    """The content of a study file. `rsmcore.load_study` builds one, with readable errors."""

    minimize: Objectives = None
    """The output whose mean to minimise, a formula such as "cost + 2*std(cost)", or a list."""
    maximize: Objectives = None
    """As `minimize`, for the greatest value. Two or three objectives in all give a trade-off."""
    constraints: list[str] = []
    """Limits on outputs, such as "fill_rate >= 0.9", or on inputs, such as "s + Q <= 3000"."""
    budget: Count = Field(ge=1)
    """Simulation runs, everything included."""
    method: Literal["auto", "grsm", "classic", "global", "verify"] = "auto"
    """The search method. "verify" does not search: it tests whether the start is optimal."""
    seed: Count = Field(default=0, ge=0)
    """The seed from which every run's seed is derived."""
    parallel: Count = Field(default=4, ge=1)
    """Runs that a round should keep busy."""
    asynchronous: bool = False
    """Give a free worker its next run at once. The runs then depend on the order of finishing."""
    tolerance: Tolerance | None = None
    """Stop once no more than this can be gained, such as 0.05 or "1%" (method auto)."""
    time_limit: Duration | None = None
    """For each start of the driver, such as "8h". The next start goes on with what is left."""
    confirm: Count | None = Field(default=None, ge=0)
    """Runs kept for confirming the answer. Default: a tenth of the budget, or what a tail needs."""
    confirm_in_stages: bool | None = None
    """Stop confirming early, or turn to a safer point. Default: unless `confirm` is given."""
    baseline: Count | None = Field(default=None, ge=0)
    """Runs kept for the start, to measure the gain. Default: 3 from a budget of 40, else 0."""
    crn: bool = True
    """Common random numbers: compare points on the same seeds."""
    feasibility: Probability = 0.95
    """The wanted probability that the answer meets all constraints jointly (auto and global)."""
    starts: Count = Field(default=1, ge=1)
    """Searches that run side by side from different starts, within the one budget."""
    spread_runs: Count | None = Field(default=None, ge=1)
    """Runs behind each observation of std(). Default: 5; method auto needs no replicates."""
    inputs: dict[str, Input] = Field(min_length=1)
    """The inputs to choose, by name."""
    noise: dict[str, NoiseFactor] = {}
    """Arguments that vary at random from run to run, by name."""
    formulas: dict[str, str] = {}
    """Formulas by name, for goals, limits and tables: { mass = "7850 * t * (a + b)" }."""
    units: dict[str, str] = {}
    """The units of inputs, outputs and formulas, for tables and plots: { mass = "kg" }."""
    curves: dict[str, str] = {}
    """Outputs that are sequences, each with the output that is its axis: { flow = "time" }."""
    match: dict[str, Match] = {}
    """Measurements by output. The search then fits the inputs to them, and needs no `minimize`."""
    conditions: dict[str, list[Value]] = {}
    """Arguments that differ between the experiments of `match`: { load = [1, 2, 5] }."""
    simulator: SimulatorSettings = Field(default_factory=SimulatorSettings)
    cluster: ClusterSettings = Field(default_factory=ClusterSettings)
    kkt: KktSettings = Field(default_factory=KktSettings)
    grsm: GrsmSettings = Field(default_factory=GrsmSettings)
    classic: ClassicSettings = Field(default_factory=ClassicSettings)
    global_: GlobalSettings = Field(default_factory=GlobalSettings, alias="global")

    @model_validator(mode="before")
    @classmethod
    def _conditions_as_columns(cls, given: Any) -> Any:
        return with_condition_columns(given)

    @model_validator(mode="after")
    def _resolve(self) -> Self:
        check_matches(self.match, self.curves, self.conditions)
        if self.match:
            return self._resolve_calibration()
        if self.minimize is None and self.maximize is None:
            raise ValueError('give minimize or maximize, as in minimize = "cost"')
        self._check_names()
        self._check_formulas()
        self._resolve_statistics()
        # Fresh runs show a spread only in groups, however the search sees it.
        spread = any(term.statistic == "std" for term in self.terms)
        group = _SPREAD_RUNS if spread and self.group == 1 else self.group
        objectives = [formula for _, formula in self.objectives]
        for_tails = runs_for_tails(objectives, self.output_constraints, self.budget)
        if all(entry.fixed for entry in self.inputs.values()):
            # With nothing to search for, the budget goes to the intervals.
            self.baseline = self.baseline or 0
            if self.confirm is None:
                self.confirm = max(self.budget - 2 * group, 2 * group)
        if self.confirm_in_stages is None:
            self.confirm_in_stages = self.confirm is None
        if self.confirm is None:
            self.confirm = max(self.budget // 10, 4, 2 * group, min(for_tails, self.budget // 2))
        if self.baseline is None:
            runs = max(3, group, runs_to_estimate(self.objective))
            wanted = self.confirm > 0 and self.budget >= max(40 * group, 10 * runs)
            self.baseline = runs if wanted and not self.trades_off else 0
        return self

    def _resolve_calibration(self) -> Self:
        defaults = {"minimize": None, "maximize": None, "method": "auto", "starts": 1}
        for key, default in (defaults | {"tolerance": None}).items():
            if getattr(self, key) != default:
                raise ValueError(
                    f"{key}: with [match], a search of its own looks for the best fit; remove {key}"
                )
        self._check_names()
        self._check_formulas()
        for term in (term for term in self.terms if term.statistic not in ("mean", "prob")):
            raise ValueError(f"constraints: beside [match] they are on means; remove {term}")
        for name in self.match.keys() & {*self.inputs, *self.formulas, *self.curves.values()}:
            raise ValueError(f"match.{name}: name an output of the simulator, other than an axis")
        if self.confirm is None:  # the fit needs no fresh runs, since it draws on all of them
            self.confirm = max(self.budget // 10, 4) if self.output_constraints else 0
        self.confirm += -self.confirm % self.group
        self.confirm_in_stages, self.baseline = True, 0
        return self

    def _resolve_statistics(self) -> None:
        statistics = {term.statistic for term in self.terms}
        shares_runs = self.method == "auto" and self.starts == 1 and statistics != {"mean"}
        if self.spread_runs is None or self.spread_runs == 1:
            self.spread_runs = 1 if shares_runs and "std" in statistics else _SPREAD_RUNS
        if self.starts > 1 and (tails := statistics & {"quantile", "cvar"}):
            raise ValueError(
                f"starts: searches cannot be compared by {min(tails)}(); remove starts"
            )
        for formula in self.responses:
            check_method(formula, self.inputs, self.method, self.group)
        if self.method in ("auto", "global") and statistics != {"mean"} and self.group == 1:
            # Runs on one seed would count as many draws from a tail, and are only one.
            self.crn = False

    def _check_names(self) -> None:
        taken = {"seed": "rsmflow's seed", "rng": "rsmflow's generator"}
        fixed = self.simulator.arguments
        tables = {"inputs": [*self.inputs], "noise": [*self.noise], "simulator.arguments": [*fixed]}
        tables["conditions"] = [*self.conditions]
        for table, names in (tables | {"formulas": [*self.formulas]}).items():
            for name in names:
                if name in taken:
                    raise ValueError(f"{table}.{name}: {taken[name]} has that name; rename it")
                if not name.strip():
                    raise ValueError(f"{table}: a name is empty; give it one")
                taken[name] = f"{table}.{name}"

    def _check_formulas(self) -> None:
        key: str = self.sense
        try:
            for name in self.formulas:
                key = f"formulas.{name}"
                check_formula(parse_objective(f"`{name}`", self._named), self.inputs)
            for key in ("minimize", "maximize"):
                for text in listed(getattr(self, key)):
                    check_formula(parse_objective(text, self._named), self.inputs)
            key = "constraints"
            for constraint in self._constraints():
                check_constraint(constraint, self.inputs)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
        check_objectives(self.objectives)
        check_curves(self.curves, self.outputs, self.inputs)
        if not self.outputs:
            raise ValueError(
                f"{self.sense}: it names inputs alone, and no constraint names an output, so there "
                "is nothing to simulate; name an output, which must not share an input's name"
            )

    @property
    def sense(self) -> Literal["minimize", "maximize"]:
        return "minimize" if self.minimize is not None or self.match else "maximize"

    @property
    def misfit(self) -> str | None:
        """With `match`, the objective's label: the sum of the squared residuals, over their sd."""
        known = all(match.sd is not None for match in self.match.values())
        return None if not self.match else "chi_square" if known else "sum_of_squares"

    @property
    def experiments(self) -> list[Inputs]:
        """The conditions under which each point is run. Without any, there is one that is empty."""
        return experiments(self.match, self.conditions)

    @property
    def objectives(self) -> list[Objective]:
        """Those to minimise first."""
        if self.misfit:
            return [Objective("minimize", parse_objective(self.misfit))]
        return [
            Objective(sense, parse_objective(text, self._named))
            for sense in ("minimize", "maximize")
            for text in listed(getattr(self, sense))
        ]

    @property
    def objective(self) -> Formula:
        """The first, if there are several. `sense` is this one's."""
        return self.objectives[0].formula

    @property
    def trades_off(self) -> bool:
        """Whether it has several objectives."""
        return len(self.objectives) > 1

    @property
    def input_constraints(self) -> list[Constraint]:
        """Those that name inputs alone. They are known exactly, and no run breaks one."""
        return [c for c in self._constraints() if set(c.left.names) <= self.inputs.keys()]

    @property
    def output_constraints(self) -> list[Constraint]:
        return [c for c in self._constraints() if not set(c.left.names) <= self.inputs.keys()]

    def _constraints(self) -> list[Constraint]:
        parsed = (parse_constraint(text, self._named) for text in self.constraints)
        return list(dict.fromkeys(constraint for each in parsed for constraint in each))

    @property
    def _named(self) -> Named:
        return tuple(self.formulas.items())

    @property
    def named_formulas(self) -> dict[str, Formula]:
        """`formulas`, parsed."""
        return {name: parse_objective(f"`{name}`", self._named) for name in self.formulas}

    def with_unit(self, name: str) -> str:
        """As in `mass (kg)`, for an axis or a table."""
        return f"{name} ({self.units[name]})" if self.units.get(name) else name

    @property
    def responses(self) -> list[Formula]:
        """The objectives, and the left side of each constraint on outputs."""
        limited = [constraint.left for constraint in self.output_constraints]
        return [*(formula for _, formula in self.objectives), *limited]

    @property
    def terms(self) -> list[Term]:
        """The statistics of outputs that it uses, each once, the objective's first."""
        return self.terms_of(self.responses)

    def terms_of(self, formulas: Iterable[Formula]) -> list[Term]:
        terms = dict.fromkeys(term for formula in formulas for term in formula.terms)
        return [term for term in terms if not (term.is_name and term.name in self.inputs)]

    @property
    def outputs(self) -> list[str]:
        """The outputs that every run must return, the objective's first."""
        names = dict.fromkeys(name for term in self.terms for name in term.each_run.names)
        return [name for name in names if name not in self.inputs]

    @property
    def group(self) -> int:
        """Runs to an observation: one for each condition, or those that a spread needs."""
        if self.match:
            return len(self.experiments)
        spread = any(term.statistic == "std" for term in self.terms)
        return (self.spread_runs or _SPREAD_RUNS) if spread else 1

    @property
    def needs_auto(self) -> bool:
        """Whether it has a formula that the other methods refuse."""
        return not all(is_averaged(f, self.inputs, _SPREAD_RUNS) for f in self.responses)

    @property
    def reserved(self) -> int:
        """Runs kept for the closing round."""
        return (self.confirm or 0) + (self.baseline or 0)

    def to_dict(self) -> Json:
        """The study as plain JSON. Defaults are written out, so later releases cannot move them."""
        return self.model_dump(mode="json", by_alias=True)
