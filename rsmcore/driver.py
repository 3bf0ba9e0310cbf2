"""The loop, driven in this process."""

from collections.abc import Mapping, Sequence
from typing import Any

from rsmcore.formulation.earlier import as_earlier
from rsmcore.formulation.runs import Request, Run
from rsmcore.loop import Loop, full_disk
from rsmcore.loop.calling import Simulate, call, check_signature, failed, finished, renewed
from rsmcore.loop.loading import load_study
from rsmcore.methods.verify.method import study_at
from rsmcore.results.result import Result
from rsmcore.study.model import Study


def optimize(
    simulate: Simulate, study: Mapping[str, Any] | Study, *, earlier: Sequence[Run] = ()
) -> Result:
    """Find the best inputs of `simulate`, one run after another, storing nothing.

    `study` is a study file's content. `earlier` runs, such as another result's `history`, give a
    warm start to the methods that can use them. `rsmflow.run` gives the same numbers, and survives
    being killed.
    """
    study = load_study(study).model_copy(update={"asynchronous": False})
    earlier = renewed(earlier, study)
    return drive(Loop(study, earlier=as_earlier(earlier, study)), simulate)


def verify(simulate: Simulate, study: Mapping[str, Any] | Study, at: Mapping[str, float]) -> Result:
    """The KKT test of whether the point `at` is optimal, within the study's budget."""
    return optimize(simulate, study_at(study, at))


def drive(loop: Loop, simulate: Simulate) -> Result:
    """Take `loop` to its end."""
    check_signature(simulate, loop.argument_names)
    while loop.result is None:
        batch = loop.design()
        runs: list[Run] = []
        for request in batch.requests:
            try:
                runs.append(_run(loop, simulate, request))
            except full_disk.DiskFull as error:
                error.history = [*loop.runs, *runs]
                raise
            loop.check(runs)
        fit = loop.fit(batch, runs)
        loop.step(fit, loop.test(fit))
    return loop.result


def _run(loop: Loop, simulate: Simulate, request: Request) -> Run:
    """Only an exception earns a retry: with the same seed, a NaN would come again."""
    attempt = 1
    while True:
        try:
            run = finished(request, call(simulate, request), loop.formulation.needs)
        except (Exception, SystemExit) as error:
            if cause := full_disk.in_exception(error):
                raise full_disk.DiskFull(
                    f"Run {request.run} found the disk full ({cause}). Free some space, and start "
                    "again; this error's `history`, given as `earlier`, keeps the runs so far."
                ) from error
            if attempt <= loop.study.simulator.retries:
                attempt += 1
                continue
            run = failed(request, f"{type(error).__name__}: {error}")
        return run if attempt == 1 else run.model_copy(update={"attempts": attempt})
