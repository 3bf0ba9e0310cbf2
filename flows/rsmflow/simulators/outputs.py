"""Reading a command's outputs: JSON, `name = value` lines, a table, paths or patterns."""

import contextlib
import json
import math
import re
from collections.abc import Sequence
from functools import cached_property
from pathlib import PurePath
from typing import Any

from rsmcore.errors import InputError
from rsmcore.formulation.needs import Needs
from rsmcore.formulation.runs import Request, Run
from rsmcore.loop.calling import failed, finished
from rsmcore.study.simulator import SimulatorSettings
from rsmcore.types import Json
from rsmflow.files import numbers
from rsmflow.files.columns import curves_in
from rsmflow.files.grids import MAX_BYTES
from rsmflow.files.names import match_names
from rsmflow.files.table import parse_table
from rsmflow.files.text import decode, read_bytes
from rsmflow.simulators.logs import READ_LIMIT, Logs
from rsmflow.simulators.selecting import Document, JsonDocument, nearest, select, select_curve
from rsmflow.simulators.xml_paths import XmlDocument

MAX_DEPTH = 32
MAX_OTHERS = 1000  # outputs that are kept although the study does not name them

_FORMATS = {".csv": "csv", ".tsv": "csv", ".xlsx": "csv", ".json": "json", ".xml": "xml"}
_COLOUR = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
_LINE = re.compile(r"^([^=:\n]{1,200})[=:](.*)$", re.MULTILINE)
_NOT_JSON = re.compile(
    r'"(?:\\.|[^"\\])*"|(-?)\b(nan|inf(?:inity)?)\b|,(?=\s*[}\]])', re.IGNORECASE
)


def read_run(
    settings: SimulatorSettings, request: Request, needed: Needs | Sequence[str], logs: Logs
) -> Run:
    """The run for a command that exited with status 0."""
    needs = Needs.of(needed)
    try:
        outputs = _outputs(settings, needs, logs)
    except InputError as error:
        run = failed(request, f"could not read the outputs: {error}")
        return run.model_copy(update={"missing": needs.returned})
    return finished(request, outputs, needs)


def stated_format(settings: SimulatorSettings) -> str | None:
    """The format, if the study or the file's extension gives it."""
    return settings.output_format or _FORMATS.get(
        PurePath(settings.output_file or "").suffix.lower()
    )


class Output:
    """What a command wrote. `names` are those expected in it, which tell code pages apart."""

    def __init__(self, settings: SimulatorSettings, data: bytes, names: Sequence[str]) -> None:
        self._data, self.where = data, settings.output_file or "what it printed"
        self.text = _COLOUR.sub("", decode(data, names))
        looks_like_xml = settings.select and self.text.lstrip().startswith("<")
        self.form = stated_format(settings) or ("xml" if looks_like_xml else "json")

    @cached_property
    def document(self) -> Document:
        if self.form == "xml":
            return XmlDocument(self._data, self.where)
        return JsonDocument(_parse_json(self.text, self.where))

    def matches(self, pattern: str) -> list[str]:
        # (\S+) takes the comma after a number too.
        return [
            found.strip().rstrip(",;") for found in re.findall(pattern, self.text, re.MULTILINE)
        ]


def _data(settings: SimulatorSettings, logs: Logs) -> bytes:
    if name := settings.output_file:
        if not (logs.folder / name).is_file():
            raise InputError(f"the program wrote no {name} in its working folder")
        return read_bytes(logs.folder / name, MAX_BYTES)
    data = logs.stdout.end()
    # Half a line could be misread.
    return data.partition(b"\n")[2] if logs.stdout.size > READ_LIMIT else data


def _outputs(settings: SimulatorSettings, needs: Needs, logs: Logs) -> Json:
    data, needed = _data(settings, logs), needs.returned
    output = Output(settings, data, needed)
    text, where = output.text, output.where
    left = [name for name in needed if name not in settings.patterns | settings.select]
    form = output.form if left or settings.output_format else None
    found: Json = {}
    if form == "csv":
        found = _from_table(data, where, left, settings, needs)
    elif form == "lines":
        found = _from_lines(text, left)
    elif (
        form == "json" and ("{" in text or not settings.patterns) and (left or not settings.select)
    ):
        found = _from_json(text, where, left or needed)
    elif form == "xml" and left:
        mend = f'give its path, as in select = {{ {left[0]} = "…" }}'
        raise InputError(f"{where} is XML; {mend}. {nearest(output.document, left[0])}")
    for name, path in settings.select.items():
        try:
            pick = select_curve if name in needs.sequences else select
            value: Any = pick(output.document, path, where)
        except InputError:
            if name in needed:  # no run is lost for an output that the study does not use
                raise
        else:
            found[name] = _value(value) if isinstance(value, str) else value
    for name, pattern in settings.patterns.items():
        if matches := output.matches(pattern):
            every = name in needs.sequences
            found[name] = list(map(_value, matches)) if every else _value(matches[-1])
    # Only an output that the study names is worth reading from quotes.
    found |= {name: "" for name in needed if found.get(name, 0) is None}
    found |= {name: _value(found[name]) for name in needed if isinstance(found.get(name), str)}
    surplus = set([name for name in found if name not in needed][MAX_OTHERS:])
    return {name: value for name, value in found.items() if name not in surplus}


def _value(text: str) -> float | str:
    """A program's 1.234 has a decimal point. Its 1,234 is in doubt, and stays text."""
    found = numbers.readings(text)
    value = numbers.resolve(found, set(), {"."}) if found else None
    return text if value is None else value


def _respelt(pairs: Sequence[tuple[str, Any]], needed: Sequence[str]) -> Json:
    """The last value of each name, under the study's spelling of it."""
    found = dict(pairs)
    names = list(found)
    for name, places in match_names(needed, names).items():
        if len(places) == 1:
            found[name] = found.pop(names[places[0]])
    return found


def _from_json(text: str, where: str, needed: Sequence[str]) -> Json:
    """The outputs at the top level of an object, or a bare number for the first."""
    if _last_object(text := text.strip()) is None:
        if isinstance(number := _value(text[text.rfind("\n") + 1 :]), float):
            return {needed[0]: number}
        mend = (
            'for `name = value` lines, set output_format = "lines"'
            if _LINE.search(text[-2000:])
            else f'end it with a line such as {{"{needed[0]}": 1.5}}'
        )
        raise InputError(f"there is no JSON object in {where}; {mend}")
    return _respelt(list(_parse_json(text, where, dict).items()), needed)


def _last_object(text: str) -> str | None:
    """From the last object that begins a line, which may be indented or have chatter after it."""
    last = text.rfind("\n") + 1
    whole = text[last:].lstrip().startswith("{")
    start = last + text[last:].find("{") if whole else text.rfind("\n{") + 1
    return text[start:] if text[start:].startswith("{") else None


def _parse_json(text: str, where: str, kind: type = object) -> Any:
    """The whole text if it is one value of that kind, and else its last object."""
    decoder = json.JSONDecoder(strict=False, object_pairs_hook=_without_conflicts)
    text, found = text.strip(), None
    try:
        with contextlib.suppress(ValueError):
            found = decoder.decode(_NOT_JSON.sub(_as_json, text)) if text[:1] in "{[" else None
        if found is None or not isinstance(found, kind):
            text = _last_object(text) or text
            found, end = decoder.raw_decode(source := _NOT_JSON.sub(_as_json, text))
            while source[end:].lstrip().startswith("{"):
                found, end = decoder.raw_decode(source := source[end:].lstrip())
        deep = _depth(found) > MAX_DEPTH
    except RecursionError:
        deep = True
    except ValueError as error:
        raise InputError(
            f"{text[:80]!r} in {where} is not valid JSON: {error}; "
            "write names in double quotes and numbers with a decimal point"
        ) from None
    if deep:
        raise InputError(f"the JSON in {where} is nested over the limit of {MAX_DEPTH} levels")
    return found


def _as_json(match: re.Match[str]) -> str:
    """JSON made with printf has nan and inf, commas before brackets, and bare backslashes."""
    if match[2]:
        return "NaN" if match[2].lower() == "nan" else f"{match[1]}Infinity"
    if match[0] == ",":
        return ""
    return re.sub(r'(\\["\\/bfnrt]|\\u[0-9a-fA-F]{4})|\\', lambda m: m[1] or r"\\", match[0])


def _without_conflicts(pairs: list[tuple[str, Any]]) -> Json:
    found: Json = {}
    for name, value in pairs:
        if found.setdefault(name, value) is not value and found[name] != value:
            found[name] = f"given twice: {found[name]} and {value}"
    return found


def _depth(value: Any) -> int:
    if not isinstance(value, dict | list):
        return 0
    return 1 + max(map(_depth, value.values() if isinstance(value, dict) else value), default=0)


def _from_lines(text: str, needed: Sequence[str]) -> Json:
    pairs = [(name.strip().strip("\"'"), value) for name, value in _LINE.findall(text)]
    found = _respelt([pair for pair in pairs if pair[0][:1] not in ("", "#", ";")], needed)
    bare = {
        name: re.split(r"\s[#;]", value)[0].strip().rstrip(",;") for name, value in found.items()
    }
    return {name: _value(value.strip("\"'")) for name, value in bare.items()}


def _from_table(
    data: bytes, where: str, needed: Sequence[str], settings: SimulatorSettings, needs: Needs
) -> Json:
    table = parse_table(data, where, [], [*needed, *needs.sequences])
    if not table.columns:
        return dict.fromkeys(table.others)
    if len(table) and (curves := curves_in(table, needs.curves)):
        # Beside curves, a number fills one cell of its column, or all of them.
        for name in (name for name in [*table.columns, *table.others] if name not in curves):
            values = [value for value in table.values(name) if value is not None]
            if values and (len(set(values)) == 1 or settings.output_rows):
                curves[name] = _mean(values) if settings.output_rows == "mean" else values[-1]
            elif values and name in needed:
                curves[name] = values
        return curves
    if not len(table) or (len(table) > 1 and settings.output_rows is None):
        raise InputError(
            f"{where} has {len(table)} rows under its header; write one"
            + (', or set output_rows to "last" or "mean"' if len(table) else "")
        )
    columns = {name: table.values(name) for name in [*table.columns, *table.others]}
    if settings.output_rows != "mean":
        return {name: values[-1] for name, values in columns.items()}
    return {name: _mean(values) for name, values in columns.items()}


def _mean(values: Sequence[float | str | None]) -> float | str | None:
    """Or else the first cell that is not a number, for the message."""
    found = [value for value in values if isinstance(value, float)]
    if len(found) < len(values):
        return next(value for value in values if not isinstance(value, float))
    return math.fsum(v / len(found) for v in found) if math.isfinite(sum(found)) else sum(found)
