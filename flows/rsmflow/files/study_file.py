"""The one reader of study files."""

import logging
import os
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from rsmcore.errors import InputError, StudyError
from rsmflow.files.measurements import with_measurements
from rsmflow.files.text import decode, read_bytes, unfenced, unicode_encoding

MAX_BYTES = 2**20
MAX_DEPTH = 32

_STRING_OR_COMMENT = re.compile(
    r'''"""(?:\\.|[^\\])*?(?:"""|\Z)|\'\'\'.*?(?:\'\'\'|\Z)|"(?:\\.|[^"\\\n])*"?|'[^'\n]*'?|#[^\n]*''',
    re.DOTALL,
)
_ODD_SPACE = re.compile("[\u00a0\u2000-\u200b\u202f\u3000\ufeff]")
# What a line that is not TOML looks like, and its mend. The first that matches is given.
_MENDS = {
    "[“”„‘’]": 'replace the curly quotes with straight ones (")',
    "[−–—]": "replace the dash with a plain minus sign (-)",
    r'"[^"]*\\': "write a backslash as / or put the text in single quotes",
    r"=\s*[-+]?\d+,\d": "write numbers with a decimal point and no thousands separator",
    r"=\s*[-+]?(\.\d|\d+\.(?!\d))": "put a digit on both sides of the decimal point",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"^\s*(;|//)": "start a comment with #",
    r"^[^=\"']*:": "write key = value, with an equals sign",
    r"^[^=]*=\s*\{[^}]*$": "close the { } on the line that opens it",
    r"^[^=]*=\s*(?!true|false)([^\W\d]|\d+[a-df-z])": 'put text in quotes, as in key = "text"',
    r"^\s*[\w -]*([^\x00-\x7f]|\w +\w)[^=]*=": "put a name with spaces or accents in quotes",
}


def read_study(path: str | os.PathLike[str]) -> dict[str, Any]:
    """A study file's content, for `rsmcore.load_study`. Raises `StudyError` if it is not TOML."""
    path = Path(path)
    try:
        data = read_bytes(path, MAX_BYTES)
    except InputError as error:
        mend = "" if path.exists() else "; `rsmflow init` writes a study to start from"
        raise StudyError(f"{error}{mend}") from None
    text = decode(data)
    if "\0" in text or text.startswith("{\\rtf"):
        raise StudyError(f"{path}: this is not plain text; save the study as a text file")
    text = _plain_spaces(unicodedata.normalize("NFC", unfenced(text)))
    if unicode_encoding(data) is None:
        _check_code_page(path, text)
    _check_depth(path, text)
    try:
        content = tomllib.loads(text)
    except ValueError as error:
        raise StudyError(_explain(path, text, str(error))) from None
    if not content:
        raise StudyError(f"{path}: the study is empty; `rsmflow init` writes one to start from")
    return with_measurements(content, path.parent)


def _check_code_page(path: Path, text: str) -> None:
    """Comments do not matter. Elsewhere, another alphabet read as Windows-1252 shows as clumps."""
    code = _STRING_OR_COMMENT.sub(lambda match: "" if match[0][0] == "#" else match[0], text)
    clump = re.search(r"[^\0-\x7f]{3,}|\ufffd", code)
    if found := clump or re.search(r"\w{0,20}[^\0-\x7f]\w{0,20}", code):
        line = code.count("\n", 0, found.start()) + 1
        doubt = f"{path}, line {line}: the file is not UTF-8, and does not say its code page"
        if clump:
            raise StudyError(f"{doubt}; save it as UTF-8")
        logging.getLogger("rsmflow").warning(
            f"{doubt}. As Windows-1252 it reads {found[0]!r}; if that is wrong, save it as UTF-8."
        )


def _plain_spaces(text: str) -> str:
    """Text pasted from a web page has no-break spaces. Those inside strings are meant."""
    parts, end = [], 0
    for match in _STRING_OR_COMMENT.finditer(text):
        parts += [_ODD_SPACE.sub(" ", text[end : match.start()]), match[0]]
        end = match.end()
    return "".join([*parts, _ODD_SPACE.sub(" ", text[end:])])


def _check_depth(path: Path, text: str) -> None:
    """The parser recurses on brackets, and takes quadratic time on dotted keys."""
    bare = _STRING_OR_COMMENT.sub(lambda match: "\n" * match[0].count("\n"), text)
    depth, dots, line = 0, 0, 1
    for sign in re.findall(r"[][{}.,=\n]", bare):
        depth += (sign in "[{") - (sign in "]}")
        dots = dots + 1 if sign == "." else 0
        line += sign == "\n"
        if depth + dots > MAX_DEPTH:
            raise StudyError(f"{path}, line {line}: nested over the limit of {MAX_DEPTH} levels")


def _explain(path: Path, text: str, error: str) -> str:
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", error)
    if place is None:
        return f"{path}: {error}"
    lines = text.rstrip("\n").split("\n")
    number = min(int(place[1] or len(lines)), len(lines))
    line, cause = lines[number - 1].strip()[:200], error[: place.start()]
    if re.search("overwrite|twice|Duplicate", cause):
        mend = "this key or table is given twice; keep one"
    elif path.suffix == ".py":
        mend = f"this is Python; `rsmflow init --model {path.name}` writes a study for it"
    elif text.lstrip().startswith("{"):
        mend = "a study is TOML, not JSON; `rsmflow init` writes one to start from"
    else:
        code = line.partition(" #")[0]
        mends = (mend for pattern, mend in _MENDS.items() if re.search(pattern, code))
        mend = next(mends, "check the quotes, brackets and commas up to here")
    return f"{path}, line {number}: {cause}; {mend}\n    {line}"
