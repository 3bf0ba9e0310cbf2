"""From a method's trials to numbered, seeded requests."""

from collections.abc import Sequence

from rsmcore.formulation import Formulation
from rsmcore.formulation.history import History
from rsmcore.formulation.runs import Request
from rsmcore.formulation.seeds import Family, noise_generator
from rsmcore.loop.records import Batch, Checkpoint, Stage
from rsmcore.methods.protocol import Trial
from rsmcore.types import Array, Json, plain


class Batcher:
    """Builds the batch that follows a checkpoint."""

    def __init__(self, formulation: Formulation, after: Checkpoint, arguments: Json) -> None:
        self._formulation = formulation
        self._after = after
        self._arguments = formulation.study.simulator.arguments | arguments
        self._experiments = formulation.study.experiments
        self.requests: list[Request] = []

    def search(self, trials: Sequence[Trial], history: History, kept: int) -> Batch:
        """A trial that was observed before, is under way or comes twice gets no second run.

        `kept` runs of the budget are not the search's to ask for.
        """
        formulation = self._formulation
        rows: list[int] = []
        new: dict[object, int] = {}
        for trial in trials:
            point = formulation.space.snap(trial.point)
            row, key = trial.known(point, history), trial.key(point)
            if row is None and key not in new:
                new[key] = len(history) + len(new)
                for member in range(formulation.group):
                    if trial.stream is not None and formulation.study.crn:
                        index = trial.stream * formulation.group + member
                        self._add(trial, point, Family.COMMON, index)
                    elif trial.seed_number is not None:
                        number = trial.seed_number * formulation.study.starts + trial.branch
                        self._add(
                            trial, point, Family.NUMBERED, number * formulation.group + member
                        )
                    else:
                        self._add(trial, point, Family.INDEPENDENT, self._number)
            rows.append(new[key] if row is None else row)
        if self._number > formulation.study.budget - kept and new:
            raise AssertionError("the method asked for more runs than its budget allows")
        iteration = self._after.iteration + 1
        return Batch(iteration=iteration, requests=self.requests, rows=rows)

    def closing(self, stage: Stage) -> Batch:
        """Fresh runs at the stage's candidate and, to measure the gain, at the start."""
        stage = Stage.model_validate(plain(stage))
        answer = stage.candidates[-1].answer
        point, start = self._formulation.space.snap(answer.point), self._formulation.start
        plan = [Trial(point, "confirm", arguments=answer.arguments)] * stage.confirm
        plan += [Trial(start, "baseline", arguments=answer.arguments)] * stage.baseline
        for trial in plan[: max(0, self._formulation.study.budget - self._number)]:
            self._add(trial, trial.point, Family.CONFIRMATION, self._number)
        iteration = self._after.iteration + 1
        return Batch(iteration=iteration, requests=self.requests, answer=answer, stage=stage)

    def given(self, point: Array, purpose: str, like: Request | None = None) -> None:
        """Add a run that no method asked for: one `like` an earlier, or one for each condition."""
        seed = like.seed if like else None
        for condition in self._experiments:
            if like is None or condition.items() <= like.arguments.items():
                trial = Trial(self._formulation.space.snap(point), purpose, arguments=condition)
                self._add(trial, trial.point, Family.INDEPENDENT, self._number, seed)

    @property
    def _number(self) -> int:
        return self._after.begun + len(self.requests)

    def _add(
        self, trial: Trial, point: Array, family: Family, index: int, seed: int | None = None
    ) -> None:
        seed = seed or self._formulation.seeds.simulation(family, index)
        condition = self._experiments[len(self.requests) % len(self._experiments)]
        arguments = self._arguments | condition | trial.arguments
        if noise := self._formulation.study.noise:
            rng = noise_generator(seed)
            arguments |= {name: factor.draw(rng) for name, factor in noise.items()}
        self.requests.append(
            Request(
                run=self._number,
                iteration=self._after.iteration + 1,
                purpose=trial.purpose,
                inputs=self._formulation.space.named(point),
                seed=seed,
                arguments=plain(arguments),
                stream=trial.stream,
                branch=trial.branch,
                revision=self._after.revision,
            )
        )
