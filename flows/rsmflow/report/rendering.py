"""From a template and its data to one file, which loads nothing and runs only our own script."""

import base64
import gzip
import hashlib
import json
import re
from importlib import resources
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from rsmcore.errors import InputError
from rsmcore.types import Json
from rsmflow.files.writing import check_folder
from rsmflow.store import disk
from rsmflow.store.lock import now

_CONTROL = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0b-\x1f\x7f-\x9f]")  # colour codes, too
_IMPORT = re.compile(r'^import \{[^}]*\} from "\./(\w+\.js)";\n', re.MULTILINE)
_NOT_FINITE = re.compile(r'"(?:[^"\\]|\\.)*"|(NaN|-?Infinity)')


def check_path(path: Path) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: name a file that ends in .html, such as report.html")
    check_folder(path)


def render(template: str, data: Json, **context: Any) -> str:
    """`data` is for the script. It is packed, which also keeps any text in it from being markup."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("rsmflow.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    script = "".join(_modules("page.js", {}).values())
    page = environment.get_template(template).render(
        data=base64.b64encode(gzip.compress(_as_json(data).encode(), 6, mtime=0)).decode(),
        script=Markup(script),
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        written=now().replace("T", " ").replace("+00:00", " UTC"),
        release=version("rsmflow"),
        **context,
    )
    return _CONTROL.sub("", page)


def _as_json(data: Json) -> str:
    try:
        return json.dumps(data, separators=(",", ":"), allow_nan=False)
    except ValueError:
        return _NOT_FINITE.sub(lambda found: "null" if found[1] else found[0], json.dumps(data))


def _modules(name: str, found: dict[str, str]) -> dict[str, str]:
    """A module after those that it imports. Within a page they share one scope."""
    if name not in found:
        source = (resources.files("rsmflow.report") / "scripts" / name).read_text("utf-8")
        for other in _IMPORT.findall(source):
            _modules(other, found)
        found[name] = re.sub("^export ", "", _IMPORT.sub("", source), flags=re.MULTILINE)
    return found


def write(path: Path, page: str) -> Path:
    with disk.replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")
    return path
