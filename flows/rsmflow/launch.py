"""When the user's command began, which is seconds before its imports have ended."""

import time
from contextvars import ContextVar

COMMAND_BEGAN: ContextVar[float] = ContextVar("command_began")


def began() -> float:
    """On the monotonic clock. For a call from Python, that is now."""
    return COMMAND_BEGAN.get(time.monotonic())
