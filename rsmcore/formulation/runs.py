"""One simulation run: asked for, then finished."""

from typing import Literal

from rsmcore.types import Inputs, Json, Record


class Request(Record):
    """A run to make."""

    run: int  # its number in the campaign, from 0
    iteration: int  # its round, from 1; 0 for runs made earlier, elsewhere
    purpose: str
    inputs: Inputs
    seed: int
    arguments: Json = {}  # further keyword arguments: fixed values, noise factors, run length
    stream: int | None = None  # see `Trial.stream`
    branch: int = 0  # which start of a multistart asked for it
    revision: int = 0  # how many of the campaign's revisions held when it was asked for


class Run(Request):
    """A finished run. A failed one has had all its tries."""

    state: Literal["ok", "failed"]
    outputs: Json = {}
    error: str | None = None
    missing: list[str] = []  # outputs that the study names and the simulator did not return
    attempts: int = 1
    started: float | None = None  # Unix time
    duration: float | None = None  # seconds
    worker: str | None = None
    curves: str = ""  # see `curves.packed`; a campaign moves them to a file, to spare its memory
    curve_file: str = ""  # that file's name
    matched: str = ""  # its values where the study has measurements; see `Measurements`

    @property
    def request(self) -> Request:
        return Request(**{name: getattr(self, name) for name in Request.model_fields})
