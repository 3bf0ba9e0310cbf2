"""Writing CSV that a spreadsheet shows as it is, and that reads back exactly."""

import csv
import io
import itertools
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from rsmcore.digits import written
from rsmcore.errors import InputError
from rsmflow.files.table import DataTable, read_table
from rsmflow.store.disk import replacing

_AT_ONCE = 100_000  # rows in memory; a table of curves may have millions


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Numbers keep every digit; None and NaN are empty cells."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\r\n").writerows(map(_cells, [header, *rows]))
    return text.getvalue()


def print_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """With plain line ends, which is what a pipe expects."""
    for row in itertools.chain([header], rows):
        print(csv_text(row, []).removesuffix("\r\n"))


def csv_bytes(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> bytes:
    text = csv_text(header, rows)
    # Excel needs the mark to see UTF-8, and some scripts stumble on it: so only where it matters.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _cells(row: Sequence[Any]) -> list[Any]:
    cells = (written(cell) if isinstance(cell, bool) else cell for cell in row)
    return [_as_text(c) if isinstance(c, str) else None if c != c else c for c in cells]


def _as_text(text: str) -> str:
    """A spreadsheet runs a cell that begins like a formula, unless a quote stands in front."""
    text = text.replace("\0", "\ufffd")  # zero bytes make a file look binary, or like UTF-16
    return (
        f"'{text}"
        if text.lstrip().startswith(("=", "+", "-", "@")) or text[:1] in ("\t", "\r")
        else text
    )


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Whole or not at all."""
    check_folder(path)
    rows = iter(rows)
    with replacing(path) as temporary, temporary.open("wb") as file:
        file.write(csv_bytes(header, itertools.islice(rows, _AT_ONCE)))
        for row in rows:
            file.write(csv_text(row, itertools.islice(rows, _AT_ONCE)).encode())


def write_design(path: Path, names: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """As `write_csv`, but not over an earlier design to which results have been added."""
    table = existing_table(path, names)
    if table is not None and table.columns and table.others:
        raise InputError(
            f"{path} has the column {next(iter(table.others))!r}, which would be lost; "
            "name another file, or delete this one"
        )
    write_csv(path, names, rows)


def existing_table(path: Path, names: Sequence[str]) -> DataTable | None:
    """What writing to `path` would replace. Raises `InputError` if there is no telling."""
    if not path.is_file() or not path.stat().st_size:
        return None
    try:
        return read_table(path, [], names)
    except InputError as error:
        raise InputError(f"Will not write over {path}; choose another name. ({error})") from None


def check_folder(path: Path) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file in it")
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {path.parent}; make it first")
