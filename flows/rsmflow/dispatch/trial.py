"""One run on a study's cluster, to find what would stop a campaign there."""

import contextlib
import math
import os
import shutil
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from distributed import Client

from rsmcore.errors import CampaignError
from rsmcore.formulation import Formulation
from rsmcore.formulation.runs import Run
from rsmcore.study.model import Study
from rsmflow.dispatch.clusters import site_for
from rsmflow.dispatch.dispatcher import Dispatcher
from rsmflow.dispatch.task import Job
from rsmflow.simulators import Simulator
from rsmflow.store.disk import disk_error
from rsmflow.store.layout import Layout
from rsmflow.store.queued import Queued
from rsmflow.store.status import measured, span

_QUIET = 5.0  # seconds in the queue that are not worth a line
_REMIND = 60.0  # seconds between lines about the queue
_ANSWER = 60  # seconds for a worker to answer a question
_ROOMY = 3  # runs that a walltime should hold, since the last of a job is cut short


class _Watcher:
    """A supervisor that never stops the run."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self.say = say
        self._said = -math.inf

    def stop_wanted(self) -> None:
        return None

    def on_hold(self) -> bool:
        return False

    def idle(self) -> None:
        pass

    def in_queue(self, queued: Queued | None) -> None:
        if queued and queued.seconds >= _QUIET and time.monotonic() - self._said >= _REMIND:
            self._said = time.monotonic()
            self.say(f"{queued}.")


def try_cluster(
    study: Study, simulator: Simulator, here: Run, out: Path, say: Callable[[str], None]
) -> None:
    """Repeat the run that was made `here`, as a campaign in `out` would. Raises `CampaignError`."""
    settings = study.cluster.model_copy(update={"min_workers": 0})
    formulation = Formulation.of(study)
    outputs = formulation.outputs
    with _folder_beside(out) as folder:
        layout = Layout(folder)
        say("\nThe same run on the cluster, which --no-cluster skips:")
        site = site_for(settings, 1, Path(simulator.folder), layout, study.simulator.timeout)
        job = Job(uuid.uuid4().hex, layout, simulator, formulation.needs)
        dispatcher = Dispatcher(job, site, 0, _Watcher(say))
        with contextlib.closing(dispatcher):
            scripts = _show_script(site, here, say)
            dispatcher.connect()
            began = time.monotonic()
            (there,) = dispatcher.runs([here.request])
            waited = time.monotonic() - began - (there.duration or 0.0)
            for warning in _differences(dispatcher.client, folder):
                say(f"Warning: {warning}")
    host = (there.worker or "a worker").rpartition(":")[0] or "a worker"
    if there.state != "ok":
        raise CampaignError(
            f"The run failed on {host}, though not on this machine: {there.error}\n"
            "Give the workers what the simulator needs; a job takes job_script_prologue."
        )
    duration = there.duration or 0.0
    say(f"It took {measured(duration)} on {host}, after a wait of {span(waited)}.")
    if scripts:
        scripts.refuse_if_shorter(duration, f"the run on {host} took")
        if scripts.walltime and scripts.walltime < _ROOMY * duration:
            say(f"Warning: a walltime of {span(scripts.walltime)} holds few runs, and wastes one.")
    say(_comparison(here, there, outputs))


@contextlib.contextmanager
def _folder_beside(out: Path) -> Iterator[Path]:
    """On the campaign's disk. It stays if it holds the logs of a trial that failed."""
    parent = next(path for path in out.absolute().parents if path.is_dir())
    try:
        folder = Path(tempfile.mkdtemp(prefix="rsmflow-check-", dir=parent))
    except OSError as error:
        raise disk_error(parent, error) from None
    keep = False
    try:
        yield folder
    except CampaignError:
        keep = any(Layout(folder).job_logs.glob("*"))
        raise
    finally:
        if not keep:
            shutil.rmtree(folder, ignore_errors=True)


def _show_script(site: Any, here: Run, say: Callable[[str], None]) -> Any:
    """The `JobScripts` of a site that has any."""
    if not hasattr(site, "prepare"):
        return None
    site.limits.deaths = 1
    script = site.prepare().next.job_script()
    say("\n".join(["", *(f"  {line}".rstrip() for line in script.splitlines()), ""]))
    site.scripts.refuse_if_shorter(here.duration, "the trial run took")
    return site.scripts


def _differences(client: Client, folder: Path) -> Iterator[str]:
    try:
        writes = client.run(os.access, str(folder), os.W_OK, callback_timeout=_ANSWER)
        versions: Any = client.get_versions(packages=["rsmflow", "scipy"])
    except Exception:  # the worker has gone since, and the run itself has said the most
        return
    if not all(writes.values()):
        yield (
            f"a worker cannot write in {folder.parent}, which is not shared with it. Its runs "
            "return through the driver, so those under way are lost if that dies."
        )
    ours = versions["client"]["packages"]
    others = {
        f"{name} {version} (here: {ours[name]})"
        for worker in versions["workers"].values()
        for name, version in worker["packages"].items()
        if version != ours.get(name, version)
    }
    if others:
        yield f"a worker has another environment: {', '.join(sorted(others))}. Install the same."


def _comparison(here: Run, there: Run, outputs: Sequence[str]) -> str:
    for name in outputs:
        if not math.isclose(a := here.outputs[name], b := there.outputs[name], rel_tol=1e-9):
            return (
                f"Warning: one seed gave {name} = {a!r} here, and {b!r} there. Either the workers "
                "have another environment, or the simulator does not honour its seed."
            )
    return "The cluster works: the run gave the same outputs there."
