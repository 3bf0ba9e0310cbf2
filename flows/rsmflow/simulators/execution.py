"""One run of a simulator, with its tries."""

import base64
import os
import signal
import socket
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from rsmcore.errors import CampaignError, StudyError
from rsmcore.formulation.needs import Needs
from rsmcore.formulation.runs import Request, Run
from rsmcore.loop.calling import failed
from rsmcore.types import Json, plain
from rsmflow.simulators import children, command
from rsmflow.simulators.children import Child, Stop, Stopped
from rsmflow.simulators.description import FUNCTION, Simulator, stamp
from rsmflow.simulators.logs import Logs
from rsmflow.simulators.outputs import read_run
from rsmflow.simulators.space import check_space

# A batch system ends a job by sending SIGTERM to all its processes. That is not the simulator's
# failure, so this many such tries are not counted; a shell reports the signal as 128 + 15.
_FREE_TRIES = 2
_TERMINATED = (-signal.SIGTERM, 128 + signal.SIGTERM)


@dataclass(frozen=True)
class _Try:
    run: Run
    started: float
    duration: float
    final: bool  # with the same seed, another try would end the same way
    terminated: bool


def execute(
    simulator: Simulator,
    request: Request,
    needed: Needs | Sequence[str],
    folder: str | os.PathLike[str] | None = None,
    stop: Stop | None = None,
) -> Run:
    """Make one run, with its retries. Any number of threads may call this at once.

    `needed` is `Formulation.needs`. `folder` is this run's own, for its work and logs; it is
    made when there is something to keep, and with None nothing is kept. `stop` is asked five times
    a second; once it says True, the simulator is ended and `Stopped` raised.

    The simulator's faults give a failed run. `CampaignError` means that no run can be made here:
    its files have changed, it does not start, or the disk is full.
    """
    if folder is None and simulator.settings.command:
        try:
            temporary = tempfile.TemporaryDirectory(prefix="rsmflow-", ignore_cleanup_errors=True)
        except OSError as error:
            raise CampaignError(
                f"On {socket.gethostname()}, run {request.run} has nowhere to work: {error}. "
                "Free some space there, or set TMPDIR."
            ) from None
        with temporary as scratch:
            return execute(simulator, request, needed, scratch, stop)
    tries: list[_Try] = []
    free = _FREE_TRIES
    while not tries or not (tries[-1].final or len(tries) > simulator.settings.retries):
        if stop and stop():
            raise Stopped
        logs = Logs(None if folder is None else Path(folder).absolute())
        try:
            made = _try(simulator, request, Needs.of(needed), logs, stop)
        except StudyError as error:
            raise CampaignError(f"On {socket.gethostname()}: {error}") from None
        finally:
            logs.close()
        if made.terminated and free:
            free -= 1
        else:
            tries.append(made)
    record = {
        "attempts": len(tries),
        "started": tries[0].started,
        "duration": sum(made.duration for made in tries),
        "worker": f"{socket.gethostname()}:{os.getpid()}",
    }
    return tries[-1].run.model_copy(update=record)


def start_child(simulator: Simulator, logs: Logs, stop: Stop | None) -> Child:
    """A new child, ready to simulate. Raises `StudyError` if the model cannot be loaded."""
    target = simulator.settings.python
    order: Json = {"do": "load", "folder": simulator.folder, "names": simulator.names}
    if function := simulator.function:
        target = FUNCTION
        order |= {"pickled": base64.b64encode(function.pickled).decode(), "path": function.path}
    order["target"] = target
    for _ in range(1 + _FREE_TRIES):
        child = Child()
        reply = child.ask(order if target else {"do": "ready"}, logs, stop)
        if reply.get("died") not in (*_TERMINATED, -signal.SIGKILL):
            break
    if "died" in reply:
        raise StudyError(
            f"simulator: the process {_ending(reply['died'])} while loading "
            f"{target or 'rsmflow'}; run it by hand to see why{logs.ending()}"
        )
    if "error" in reply:
        child.close()
        raise StudyError(reply["error"])
    child.modules = {path: stamp(path) for path in reply.get("modules", [])}
    return child


def _try(
    simulator: Simulator, request: Request, needed: Needs, logs: Logs, stop: Stop | None
) -> _Try:
    settings = simulator.settings
    model = simulator.function or settings.python
    key = (model, simulator.folder, simulator.names, *simulator.files.values())
    _check_files(simulator)
    child = children.take(key)
    try:
        if child is None:
            child = start_child(simulator, logs, stop)
            _check_files(simulator)  # it may have been saved while the child was starting
        order = _order(simulator, request, needed, logs)
        started, clock = time.time(), time.perf_counter()
        reply = child.ask(order, logs, stop, settings.timeout)
        duration = min(time.perf_counter() - clock, reply.get("timeout", float("inf")))
    except BaseException:
        if child:
            child.close()
        raise
    children.put_back(key, child)
    status = reply.get("died", reply.get("status"))
    if "error" in reply:
        raise StudyError(
            f"simulator.command: cannot start {order['words'][0]}: {reply['error']}; "
            "if it is a script, check its #! line or put its interpreter first"
        )
    if "run" in reply:
        run, final = Run.model_validate(reply["run"]), True
    elif "raised" in reply:
        run, final = failed(request, reply["raised"]), False
    elif reply.get("status") == 0:
        run = read_run(settings, request, needed, logs)
        final = not run.missing
        if run.missing:
            run = run.model_copy(update={"error": plain(f"{run.error}{logs.ending()}")})
    else:
        cause = f"timed out after {settings.timeout:g} s" if status is None else _ending(status)
        run, final = failed(request, f"the simulator {cause}{logs.ending()}"), False
    if run.state != "ok":
        check_space(request.run, reply.get("disk"), logs, probe=not final)
    return _Try(run, started, duration, final, status in _TERMINATED or "untaken" in reply)


def _order(simulator: Simulator, request: Request, needed: Needs, logs: Logs) -> Json:
    if not simulator.settings.command:
        return {"do": "call", "request": request.model_dump(), "needed": needed.model_dump()}
    try:
        return command.set_up(simulator, request, logs.folder)
    except OSError as error:
        raise CampaignError(
            f"Cannot set up the folder of run {request.run}: {error}. "
            "Free some space, or check the folder's permissions."
        ) from None


def _check_files(simulator: Simulator) -> None:
    if altered := simulator.altered():
        raise CampaignError(
            f"{', '.join(altered[:5])} in {simulator.folder} changed or went missing while the "
            "campaign ran, and runs of two versions must not be mixed. Put it back and resume, or "
            "start a new campaign."
        )


def _ending(status: int) -> str:
    if status >= 0:
        return f"exited with status {status}"
    known = {number.value: number.name for number in signal.Signals}
    meaning = "out of memory?" if -status == signal.SIGKILL else signal.strsignal(-status)
    return f"was killed by {known.get(-status, f'signal {-status}')} ({meaning})"
