"""The one reader of tables. It reads what a clean file would give, or names the row in doubt."""

import itertools
import os
import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from rsmcore.errors import InputError, suggestion
from rsmflow.files import numbers
from rsmflow.files.grids import MAX_BYTES, Cell, Grid, Row, cell_of, grids
from rsmflow.files.names import match_names
from rsmflow.files.text import read_bytes, tidy

HEADER_WITHIN = 100  # rows that are not empty

_SUMMARY = re.compile(r"((grand |sub-?)?totals?|sum(me)?|mean|average|gesamt)( .*)?:?", re.I)
_RULE = re.compile(r"[-=_:+| ]*[-=_]{3}[-=_:+| ]*")


@dataclass
class DataTable:
    """The rows under a header. A column goes by the name asked for, however the file spells it."""

    where: str
    columns: dict[str, int]  # those asked for that it has
    others: dict[str, int]  # the rest, by their own names
    rows: list[Row]
    separator: str | None
    header_row: int
    notes: list[str] = field(default_factory=list)  # what was passed over, to tell the user
    labels: Collection[str] = ()  # texts that are data, however much they look like something else
    header: Sequence[str] = ()  # as written

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def place(self, index: int) -> str:
        """As in "runs.csv, row 7", to begin a message with."""
        return f"{self.where}, row {self.rows[index][0]}"

    def without(self, indices: Iterable[int]) -> "DataTable":
        dropped = set(indices)
        rows = [row for index, row in enumerate(self.rows) if index not in dropped]
        return replace(self, rows=rows)

    def require(self, names: Iterable[str]) -> None:
        """Raise `InputError` unless it has these columns."""
        if lacking := [name for name in names if name not in self.columns]:
            places = self.columns | self.others
            has = ", ".join(sorted(places, key=places.__getitem__))[:300]
            close = suggestion(lacking[0], list(self.others)[:200])
            mend = "add it, or correct the name"
            if not self.columns:
                mend = "name the columns in a row above the numbers"
            mend = close if close.endswith("?") else mend
            raise InputError(
                f"{self.where}: there is no column {', '.join(map(repr, lacking))}. "
                f"Row {self.header_row} has: {has}; {mend}"
            )

    def cells(self, name: str) -> list[Cell]:
        column = self.columns[name] if name in self.columns else self.others[name]
        return [row[column] if column < len(row) else "" for _, row in self.rows]

    def texts(self, name: str) -> list[str]:
        """A column of labels, in which 1 and 1.0 are the same."""
        return [re.sub(r"^(\d+)[.,]0$", r"\1", _label(cell)) for cell in self.cells(name)]

    def numbers(self, name: str) -> list[float | None]:
        """None where a cell is blank or NA. Raises `InputError` for one that is not a number."""
        values = self.values(name)
        for index, value in enumerate(values):
            if isinstance(value, str):
                raise InputError(f"{self.place(index)}: {name} is {_doubt(value)}")
        return [value for value in values if not isinstance(value, str)]

    def values(self, name: str) -> list[float | str | None]:
        """As `numbers`, but a cell that is not surely a number stays text."""
        cells = self.cells(name)
        found = {cell: numbers.readings(cell) for cell in set(cells) if isinstance(cell, str)}
        column = numbers.marks_shown(found.values())
        read: dict[Cell, float | str | None] = {}
        for text, readings in found.items():
            # Few cells need the rest of the table, and looking at it is slow.
            value = numbers.resolve(readings, column, set()) if readings else None
            if readings and value is None:
                value = numbers.resolve(readings, column, self._marks)
            read[text] = text if value is None and not numbers.is_blank(text) else value
        return [read.get(cell, cell) for cell in cells]

    @cached_property
    def _marks(self) -> set[str]:
        cells = {cell for name in self.columns for cell in self.cells(name)} - {*self.labels}
        shown = numbers.marks_shown(numbers.readings(c) for c in cells if isinstance(c, str))
        # Semicolons are the sign of a country in which 1.234 may be a thousand and more.
        return shown or (set() if self.separator == ";" else {"."})


def _label(cell: Cell) -> str:
    return tidy(cell) if isinstance(cell, str) else f"{cell:.15g}"


def _doubt(text: str) -> str:
    if found := numbers.readings(text):
        small, large = sorted(found.values(), key=abs)
        return (
            f"{text!r}, which could be {small:g} or {large:.0f}; write {text}0 for the first, "
            f"or {large:.0f} for the second"
        )
    return f"{text[:60]!r}, not a number; {numbers.why_not(text)}"


def read_table(
    path: str | os.PathLike[str],
    required: Sequence[str],
    optional: Sequence[str] = (),
    labels: Collection[str] = (),
) -> DataTable:
    """A CSV, text or .xlsx table with the `required` columns, which also show where its header is.

    Raises `InputError` if it lacks one, or cannot be read beyond doubt.
    """
    return parse_table(read_bytes(Path(path), MAX_BYTES), str(path), required, optional, labels)


def parse_table(
    data: bytes,
    where: str,
    required: Sequence[str],
    optional: Sequence[str] = (),
    labels: Collection[str] = (),
) -> DataTable:
    """As `read_table`, for a file's content. `where` names it in messages."""
    return _table(
        grids(data, where, [*required, *optional, *labels]), where, required, optional, labels
    )


def frame_table(
    frame: Any, required: Sequence[str], optional: Sequence[str] = (), labels: Collection[str] = ()
) -> DataTable:
    """As `read_table`, for a pandas DataFrame. Its NaN is a blank cell, as in its CSV file."""
    frame = frame.reset_index() if any(frame.index.names) else frame
    body = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    rows = [(n, [cell_of(v) for v in row]) for n, row in enumerate([[*frame], *body], start=-1)]
    return _table([Grid(rows.__iter__)], "the DataFrame", required, optional, labels)


@dataclass(frozen=True)
class _Header:
    grid: Grid
    number: int
    names: list[str]
    score: tuple[int, ...]


def _table(
    views: list[Grid],
    where: str,
    required: Sequence[str],
    optional: Sequence[str],
    labels: Collection[str],
) -> DataTable:
    wanted = list(dict.fromkeys([*required, *optional]))
    header = _find_header(views, where, wanted)
    grid = header.grid
    where = f"{where}, sheet {grid.sheet!r}" if grid.sheet and len(views) > 1 else where
    matches = match_names(wanted, header.names)
    for name, places in matches.items():
        if len(places) > 1:
            both = " and ".join(f"{place + 1} ({header.names[place]!r})" for place in places[:2])
            raise InputError(
                f"{where}, row {header.number}: columns {both} could both be {name}; rename one"
            )
    columns = {name: places[0] for name, places in matches.items()}
    others: dict[str, int] = {}
    for place, name in enumerate(header.names):
        if name and place not in columns.values():
            others[f"{name}_{place + 1}" if name in others or name in wanted else name] = place
    table = DataTable(where, columns, others, [], grid.separator, header.number, labels=labels)
    table.header = header.names
    table.require(required)
    if grid.separator and len(header.names) == 1:  # so a comma can only be part of a number
        grid = next((view for view in views if view.separator == "\t"), grid)
    if not columns:
        return table
    table.rows = _body(table, header, [row for row in grid.rows() if row[0] > header.number])
    _check_widths(table, header)
    return table


def _find_header(views: list[Grid], where: str, wanted: list[str]) -> _Header:
    """The row that has most of the names, and among such rows the fullest."""
    found: list[_Header] = []
    faults: list[InputError] = []
    for grid in views:
        try:
            for number, row in itertools.islice(grid.rows(), HEADER_WITHIN):
                names = _names(row, grid)
                matched = len(match_names(wanted, names))
                # Any title or list of names splits at its spaces, so they are the last resort.
                words = sum(bool(name) and not numbers.readings(name) for name in names[:1000])
                parted = grid.separator != " " and len(names) > 1
                found.append(_Header(grid, number, names, (matched, parted, words)))
        except InputError as fault:
            faults.append(fault)
    best = max(found, key=lambda header: header.score, default=None)
    if best is None or (faults and not best.score[0] and not best.score[1]):
        raise faults[0] if faults else InputError(f"{where}: the table is empty")
    alike = {h.grid.sheet: None for h in found if h.score[0] == best.score[0] > 0}
    if len(alike) > 1:
        raise InputError(
            f"{where}: the sheets {' and '.join(map(repr, alike))} have the same columns; "
            "hide all but one, or save that one as CSV"
        )
    return best


def _names(row: list[Cell], grid: Grid) -> list[str]:
    names = [_label(cell) for cell in row]
    # NumPy and gnuplot write the header as a comment.
    return names[1:] if grid.separator == " " and names[0] == "#" else names


def _body(table: DataTable, header: _Header, rows: list[Row]) -> list[Row]:
    """Without comments, rules, repeated headers and footnotes."""

    def is_comment(row: list[Cell]) -> bool:
        first = str(row[0])
        if not first.startswith("#") or first in table.labels:
            return False
        return not (numbers.is_blank(first) or numbers.readings(first))

    def is_remark(row: list[Cell]) -> bool:
        texts = [cell for cell in row if cell != ""]
        alone = len(texts) == 1 and len(table.columns) > 1
        return alone and bool(re.search(r"[^\W\d]{3}", str(row[0]))) and not is_comment(row)

    def is_header(row: list[Cell]) -> bool:
        if not any(isinstance(cell, str) and tidy(cell) in own_names for cell in row[:3]):
            return False
        return len(match_names(list(table.columns), _names(row, header.grid))) == len(table.columns)

    own_names = set(filter(None, header.names))
    labelled = all(is_comment(row) for _, row in rows)  # as with runs called #1, #2, …
    kept, passed = [], []
    for number, row in rows:
        label = next(cell for cell in [*row, "-"] if cell != "")
        if is_comment(row) and not (labelled and len(row) > 1):
            passed += [number] if len(row) >= len(header.names) > 1 else []
        elif (
            isinstance(label, str)
            and _RULE.fullmatch(label[:200])
            and not re.search(r"[^\W_]", str(row))
        ):
            continue
        elif is_header(row):
            if _names(row, header.grid) != header.names:
                raise InputError(
                    f"{table.where}, row {number}: a second table with other columns begins here; "
                    "make one table of them"
                )
        elif not all(numbers.is_blank(str(row[p])) for p in table.columns.values() if p < len(row)):
            kept.append((number, row))
    while kept and is_remark(kept[-1][1]):
        passed.append(kept.pop()[0])
    _refuse_summaries(table, kept)
    if passed:
        listed = ", ".join(map(str, sorted(passed)[:10])) + (", …" if len(passed) > 10 else "")
        table.notes.append(f"{table.where}: passed over row {listed} as a comment.")
    return kept


def _refuse_summaries(table: DataTable, rows: list[Row]) -> None:
    labels = [(n, str(next(cell for cell in row if cell != ""))) for n, row in rows]
    sums = [
        (n, text) for n, text in labels if _SUMMARY.fullmatch(text) and text not in table.labels
    ]
    if 0 < len(sums) < len(rows):
        raise InputError(
            f"{table.where}, row {sums[0][0]}: {sums[0][1][:40]!r} looks like a summary of other "
            "rows; remove the row, or rename it if it is a run"
        )


def _check_widths(table: DataTable, header: _Header) -> None:
    """In text, a cell too many or too few puts the ones after it in the wrong columns."""
    separator, width = table.separator, len(header.names)
    if separator is None or not table.rows:
        return
    named = max(place for place, name in enumerate(header.names) if name or not place) + 1
    usual = Counter(len(row) for _, row in table.rows).most_common(1)[0][0]
    # Where rows end in empty cells, one too many can hide among them.
    hides = separator == "," and any(not any(row[named - 1 :]) for _, row in table.rows)
    for index, (_, row) in enumerate(table.rows):
        cut = header.grid.cut_short and index == len(table) - 1
        if any(row[width:]) or (hides and len(row) > max(width, usual)):
            mend = "give every column a name, and put a cell that holds the separator in quotes"
            if separator == ",":
                mend = "write numbers with a decimal point, and give every column a name"
        elif len(row) < named and separator == " ":
            mend = "write NA for a value that is missing"
        elif len(row) < min(named, usual if len(table) > 1 else named) and cut:
            mend = "the file seems cut short; complete the row or remove it"
        else:
            continue
        raise InputError(
            f"{table.place(index)}: it has {len(row)} cell(s) and the header {width}; {mend}"
        )
