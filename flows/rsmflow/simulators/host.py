"""The warm process that simulates: it takes orders as JSON lines, and answers each with one."""

import contextlib
import ctypes
import io
import json
import os
import signal
import subprocess
import sys
import traceback
from collections.abc import Callable, Sequence
from typing import Any

from rsmflow.simulators.keeper import die_with_parent

Message = dict[str, Any]
TAKEN = b"+\n"  # sent before an order is carried out


def serve(orders: int, replies: int) -> None:
    for stream in (sys.stdout, sys.stderr):
        assert isinstance(stream, io.TextIOWrapper)
        # A crash then loses no line, and no character that a model prints can fail its run.
        stream.reconfigure(line_buffering=True, encoding="utf-8", errors="backslashreplace")
    host, pid, libc = _Host(), os.getpid(), ctypes.CDLL(None)
    with open(orders, "rb") as incoming, open(replies, "wb") as outgoing:
        for line in incoming:
            outgoing.write(TAKEN)
            outgoing.flush()
            order = json.loads(line)
            reply = getattr(host, order.pop("do"))(**order)
            if os.getpid() != pid:  # a fork made by the model, which returned from it
                os._exit(0)
            for stream in (sys.stdout, sys.stderr):
                with contextlib.suppress(Exception):
                    stream.flush()
            libc.fflush(None)
            outgoing.write(json.dumps(reply).encode() + b"\n")
            outgoing.flush()


class _Host:
    """Each method is an order. The imports are late, since a command needs none of them."""

    _simulate: Callable[..., Any]

    def ready(self) -> Message:
        return {}

    def load(
        self,
        target: str,
        folder: str,
        names: list[str],
        pickled: str = "",
        path: Sequence[str] = (),
    ) -> Message:
        import numpy.random  # noqa: F401  (before the model's folder can shadow what it imports)

        from rsmcore.errors import StudyError
        from rsmcore.loop.calling import check_signature
        from rsmflow.simulators.importing import load_function, own_modules, unpickle_function

        try:
            if pickled:
                self._simulate = unpickle_function(pickled, folder, path)
            else:
                self._simulate = load_function(target, folder)
            check_signature(self._simulate, names)
        except StudyError as error:
            return {"error": str(error)}
        return {"modules": own_modules()}

    def call(self, request: Message, needed: Message) -> Message:
        from rsmcore.formulation.needs import Needs
        from rsmcore.formulation.runs import Request
        from rsmcore.loop.calling import call, finished
        from rsmcore.loop.full_disk import in_exception
        from rsmflow.simulators.importing import users_traceback

        asked, needs = Request.model_validate(request), Needs.model_validate(needed)
        try:
            return {"run": finished(asked, call(self._simulate, asked), needs).model_dump()}
        except BaseException as error:
            with contextlib.suppress(Exception):
                print(users_traceback(error) or traceback.format_exc(), file=sys.__stderr__)
            return {"raised": f"{type(error).__name__}: {error}", "disk": in_exception(error)}

    def launch(self, words: list[str], folder: str, environment: dict[str, str]) -> Message:
        try:
            process = subprocess.Popen(
                words,
                cwd=folder,
                env=os.environ | environment | {"PWD": folder},
                process_group=0,
                preexec_fn=die_with_parent,
            )
        except (OSError, ValueError) as error:
            return {"error": getattr(error, "strerror", None) or str(error)}
        status = process.wait()
        # What it left in the background would write into the next run's logs.
        with contextlib.suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
        return {"status": status}
