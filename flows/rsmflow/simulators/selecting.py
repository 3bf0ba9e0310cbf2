"""`select`: one value from XML or nested JSON, by its path."""

import difflib
import json
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, Protocol

from rsmcore.errors import InputError

_STEP = re.compile(
    r"""\.?(?:\[\s*(?:(?P<index>-?\d{1,18})|(?P<quoted>"(?:\\.|[^"\\])*")|'(?P<single>[^']*)')\s*\]"""
    r"|(?P<key>[^.\[\]]+))"
)
_SHOWN = 8  # paths in an error
_COMPARED = 1000  # paths among which the nearest are sought


class Document(Protocol):
    def find(self, path: str) -> Iterator[tuple[str, Any]]:
        """Each match, as its own path and its value."""

    def values(self) -> Iterator[tuple[str, Any]]:
        """Every value, with a path that selects it."""


class JsonDocument:
    """Its paths are as in `queues[0].wait`, `days[-1]` and `["a.b"]`."""

    def __init__(self, content: Any) -> None:
        self._content = content

    def find(self, path: str) -> Iterator[tuple[str, Any]]:
        value = self._content
        for step in json_steps(path):
            if isinstance(value, dict) and str(step) in value:
                value = value[str(step)]
            elif type(value) is list and type(step) is int and -len(value) <= step < len(value):
                value = value[step]
            else:
                return
        yield from _leaves(value, path)

    def values(self) -> Iterator[tuple[str, Any]]:
        return _leaves(self._content, "")


def json_steps(path: str) -> list[int | str]:
    """The keys and positions of a path. Raises `InputError` if it is none."""
    text = re.sub(r"^\$(?=[.\[])", "", path.strip())
    steps = list(_STEP.finditer(text))
    try:
        if not steps or "".join(step[0] for step in steps) != text:
            raise ValueError
        return [_step(step) for step in steps]
    except ValueError:
        raise InputError(
            f'{path!r} is not a path; write it as in queues[0].wait, days[-1] or totals["a.b"]'
        ) from None


def _step(match: re.Match[str]) -> int | str:
    if match["index"]:
        return int(match["index"])
    return str(json.loads(match["quoted"]) if match["quoted"] else match["key"] or match["single"])


def _leaves(value: Any, path: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, list):
        for place, item in enumerate(value):
            yield from _leaves(item, f"{path}[{place}]")
    elif isinstance(value, dict):
        for key, item in value.items():
            if re.fullmatch(r"[\w\-]+", key):
                yield from _leaves(item, f"{path}.{key}" if path else key)
            else:
                yield from _leaves(item, f"{path}[{json.dumps(key, ensure_ascii=False)}]")
    else:
        yield path, value


def select(document: Document, path: str, where: str) -> Any:
    """The one value at `path`. Raises `InputError`, and shows what is there, for none or more."""
    found = list(islice(document.find(path), _SHOWN + 1))
    if len(found) > 1:
        raise InputError(
            f"{path} matches several values in {where}; select one of them:{listing(found)}"
        )
    if not found or found[0][1] == "":
        raise InputError(f"{path} matches no value in {where}. {nearest(document, path)}")
    return found[0][1]


def select_curve(document: Document, path: str, where: str) -> list[Any]:
    """Every value at `path`, in order."""
    return [value for _, value in document.find(path)] or select(document, path, where)


def nearest(document: Document, wanted: str) -> str:
    """The paths that are most like `wanted`, for a message."""
    matcher = difflib.SequenceMatcher(b=wanted.casefold()[:200])

    def likeness(entry: tuple[str, Any]) -> float:
        matcher.set_seq1(entry[0].casefold()[-200:])
        return matcher.ratio()

    found = sorted(islice(document.values(), _COMPARED), key=likeness, reverse=True)
    return f"It has:{listing(found)}" if found else "It has no values."


def listing(values: Iterable[tuple[str, Any]], most: int = _SHOWN) -> str:
    """A line for each path, each begun by a line break."""
    shown = list(islice(values, most + 1))
    lines = [f"{path[-200:]} = {' '.join(str(value).split())[:40]}" for path, value in shown[:most]]
    return "".join(f"\n  {line}" for line in lines + ["and more"] * (len(shown) > most))
