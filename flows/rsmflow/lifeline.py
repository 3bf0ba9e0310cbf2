"""Helper processes that end with their starter, even if that is killed, or that outlive it."""

import contextlib
import os
import runpy
import select
import subprocess
import sys
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path

_START = (
    "import os, sys; sys.path[:] = sys.argv.pop(1).split(os.pathsep); "
    "from rsmflow.lifeline import _main; _main(tethered={})"
)


def detached(
    module: str,
    arguments: Sequence[object],
    log: Path,
    env: Mapping[str, str] | None = None,
    pass_fds: Sequence[int] = (),
) -> subprocess.Popen[bytes]:
    """`python -m module arguments`, which outlives this process and its terminal."""
    return _start(module, arguments, log, env, pass_fds, tethered=False)


def _start(
    module: str,
    arguments: Sequence[object],
    log: Path,
    env: Mapping[str, str] | None,
    pass_fds: Sequence[int],
    tethered: bool,
) -> subprocess.Popen[bytes]:
    path = os.pathsep.join(map(os.path.abspath, sys.path))
    with log.open("ab") as output:
        return subprocess.Popen(
            [sys.executable, "-c", _START.format(tethered), path, module, *map(str, arguments)],
            stdin=subprocess.PIPE if tethered else subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            cwd=None if tethered else log.parent,
            env=env,
            pass_fds=pass_fds,
            start_new_session=True,  # Ctrl-C is for the driver, which ends things in order
        )


class Tethered:
    """`python -m module arguments`, holding a pipe that closes when this process ends."""

    def __init__(
        self,
        module: str,
        arguments: Sequence[object],
        log: Path,
        env: Mapping[str, str] | None = None,
        pass_fds: Sequence[int] = (),
    ) -> None:
        self._process = _start(module, arguments, log, env, pass_fds, tethered=True)
        self.pid = self._process.pid

    @property
    def status(self) -> int | None:
        """Its exit status, or None while it runs."""
        return self._process.poll()

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        if self._process.stdin:
            with contextlib.suppress(OSError):
                self._process.stdin.close()


def _main(tethered: bool) -> None:
    if tethered:
        threading.Thread(target=_watch, args=(os.getppid(),), daemon=True).start()
    runpy.run_module(sys.argv.pop(1), run_name="__main__")


def _watch(parent: int) -> None:
    # A fork of the parent could hold the pipe open, hence the look at the parent too.
    while os.getppid() == parent and not select.select([0], [], [], 1.0)[0]:
        pass
    os._exit(0)
