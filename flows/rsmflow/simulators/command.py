"""An external program as a simulator: its words, its files and its working folder."""

import os
import re
import shlex
import shutil
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from rsmcore.errors import InputError, StudyError, suggestion
from rsmcore.formulation.runs import Request
from rsmcore.study.model import Study
from rsmcore.types import Json
from rsmflow.files.text import unicode_encoding
from rsmflow.gallery import find_program, how_to_install
from rsmflow.simulators.description import Simulator
from rsmflow.simulators.outputs import stated_format
from rsmflow.simulators.placeholders import BUILT_IN, fill, used
from rsmflow.simulators.selecting import json_steps
from rsmflow.simulators.sources import module_files, with_imports
from rsmflow.simulators.xml_paths import check_path

_INTERPRETER = re.compile(r"(python|pypy|(ba|da|z)?sh|Rscript|julia|java|node|perl|ruby|env)[\d.]*")
_CODE = {".py", ".sh", ".r", ".jl", ".m", ".js", ".jar", ".pl", ".rb", ".lua", ".awk", ".exe"}
_SHELL_WORDS = {"|", "<", ">", ">>", "2>", "2>&1", "&&", "||"}
_COPY_LIMIT = 2**20  # bytes; a larger file is linked into the working folder, not copied


def describe(
    simulator: Simulator, study: Study, data: list[Path]
) -> tuple[Simulator, list[Path], list[Path]]:
    """The checked simulator, the files that travel with it, and those installed elsewhere."""
    settings, base = simulator.settings, Path(simulator.folder)
    words = settings.command or []
    _check_paths(simulator)
    warnings = _check_placeholders(simulator, study)
    if shell := sorted(_SHELL_WORDS.intersection(words)):
        warnings.append(
            f"No shell runs the command, so the program gets {shell[0]} as an argument."
        )
    written = {os.path.normpath(name) for name in [*settings.templates, settings.output_file or ""]}
    scripts: dict[int, str] = {}
    own, installed, data = [], [], list(data)
    found = Path(program(simulator))
    interpreted = bool(_INTERPRETER.fullmatch(found.name))
    for place, word in enumerate(words):
        name = word.partition("=")[2] if word.startswith("-") else word
        name = name.replace("{study_dir}", str(base))
        file = found if place == 0 else Path(os.path.normpath(base / name))
        is_code = file.suffix.lower() in _CODE
        if place == 0 and (interpreted or not ("/" in word or file.parent == base)):
            continue
        if place and words[place - 1] == "-m":
            own += module_files(f"{word}.__main__", base)
        elif os.path.normpath(name) in written:
            continue
        elif not os.path.isfile(file):
            if place == 1 and interpreted and is_code and not used(name, simulator.names):
                raise StudyError(f"simulator.command: there is no file {file}; correct its name")
        elif place == 0 or is_code or (place == 1 and interpreted) or os.access(file, os.X_OK):
            if os.path.isabs(name) and not file.is_relative_to(base):
                installed.append(file)
            else:
                scripts[place] = os.path.relpath(file, base)
        elif not os.path.isabs(name):
            if file.is_relative_to(base):
                data.append(file)
            else:
                scripts[place] = os.path.relpath(file, base)
    for script in (Path(os.path.normpath(base / name)) for name in scripts.values()):
        own += with_imports([script], [script.parent])
    inside = {os.path.relpath(file, base) for file in data if file.is_relative_to(base)} - written
    templates = [base / source for source in settings.templates.values()]
    described = replace(
        simulator, scripts=scripts, data=tuple(sorted(inside)), warnings=tuple(warnings)
    )
    return described, [*with_imports(own, [base]), *templates, *data], installed


def _check_paths(simulator: Simulator) -> None:
    form = stated_format(simulator.settings)
    for name, path in simulator.settings.select.items():
        try:
            if form in ("csv", "lines"):
                raise InputError(f"paths are for XML and JSON, not {form}; use patterns")
            if form:
                (check_path if form == "xml" else json_steps)(path)
        except InputError as error:
            raise StudyError(f"simulator.select.{name}: {error}") from None


def _check_placeholders(simulator: Simulator, study: Study) -> list[str]:
    """Raises for a placeholder that cannot be filled, and warns of names that are never used."""
    settings, known = simulator.settings, [*simulator.names, *BUILT_IN]
    texts = [("simulator.command", word) for word in settings.command or []]
    for source in settings.templates.values():
        try:
            texts.append((f"simulator.templates: {source}", _template(simulator, source)[0]))
        except (OSError, UnicodeError) as error:
            raise StudyError(
                f"simulator.templates: cannot read {Path(simulator.folder, source)} "
                f"({getattr(error, 'strerror', error)}); write each entry as "
                '"file to write" = "its template, beside the study"'
            ) from None
    examples: dict[str, Any] = {name: 1 if e.integer else 1.0 for name, e in study.inputs.items()}
    examples |= settings.arguments
    # A format must suit each listed value, and those of one type are alike in that.
    kinds = [
        (n, v) for n, e in study.inputs.items() for v in {type(v): v for v in e.choices}.values()
    ]
    examples |= dict(kinds)
    seen: set[str] = set()
    for where, text in texts:
        names = used(text, known)
        for name in (name for name in names if name not in known):
            raise StudyError(
                f"{where}: unknown placeholder {{{name}}}; {suggestion(name, known)} "
                f"(to pass the braces on as they are, write {{{{{name}}}}})"
            )
        try:
            values = {name: examples.get(name, _Anything()) for name in known}
            for other in [{}, *({name: value} for name, value in kinds)]:
                fill(text, values | other)
        except ValueError as error:
            raise StudyError(f"{where}: {error}") from None
        seen.update(names)
    return [
        f"The program is never given {name}: no {{{name}}} stands in the command or a template."
        + " If it has no noise, set deterministic = true under [simulator]." * (name == "seed")
        for name in [*simulator.names, *["seed"] * (not settings.deterministic)]
        if name not in seen
    ]


class _Anything(str):
    """Stands for a value whose type is not known before the run."""

    def __format__(self, spec: str) -> str:
        return ""


def _template(simulator: Simulator, source: str) -> tuple[str, str]:
    """The text, and the encoding that writes all but the placeholders back byte for byte."""
    data = Path(simulator.folder, source).read_bytes()
    encoding = unicode_encoding(data) or ""
    encoding = encoding if encoding.startswith(("utf-16", "utf-32")) else "utf-8"
    return data.decode(encoding, "surrogateescape"), encoding


def _fixed(simulator: Simulator) -> dict[str, Any]:
    return {"python": sys.executable, "study_dir": simulator.folder} | simulator.settings.arguments


def program(simulator: Simulator) -> str:
    """The program's full path on this machine. Raises `StudyError` if it cannot be run."""
    word, fixed = (simulator.settings.command or [""])[0], _fixed(simulator)
    if any(name not in fixed for name in used(word, simulator.names)):
        raise StudyError(
            f"simulator.command: the first word, {word!r}, must be the program alone; give each "
            'argument as a word of its own: ["./sim", "--x", "{x}"]'
        )
    name = simulator.scripts.get(0) or os.path.expanduser(fill(word, fixed))
    if "/" not in name and 0 not in simulator.scripts and (found := find_program(name)):
        return os.path.abspath(found)
    path = os.path.normpath(os.path.join(simulator.folder, name))
    if not os.path.isfile(path):
        where = f"at {path}" if "/" in name else "on the PATH or beside the study"
        mend = f"correct its name, or install it{how_to_install(name)}"
        if " " in name.strip():
            mend = 'give each argument as a word of its own: ["./sim", "--x", "{x}"]'
        elif name.startswith("python"):
            mend = 'write "{python}" for the Python that runs rsmflow'
        raise StudyError(f"simulator.command: there is no program {word!r} {where}; {mend}")
    if not os.access(path, os.X_OK):
        raise StudyError(
            f"simulator.command: {path} is not executable; run `chmod +x {shlex.quote(path)}`, or "
            'put its interpreter first, as in ["{python}", "sim.py"]'
        )
    with open(path if os.access(path, os.R_OK) else os.devnull, "rb") as file:
        first = file.readline(256)
    if first.startswith(b"\xef\xbb\xbf#!") or (first.startswith(b"#!") and b"\r" in first):
        raise StudyError(
            f"simulator.command: {path} was saved for Windows, which spoils its #! line; save it "
            "with Unix line ends and no byte-order mark"
        )
    return path


def set_up(simulator: Simulator, request: Request, folder: Path) -> Json:
    """Fill a try's working folder, and return the host's order to run the program in it."""
    settings, base = simulator.settings, Path(simulator.folder)
    values = _fixed(simulator) | {"seed": request.seed, "run": request.run, "run_dir": str(folder)}
    values |= request.inputs | request.arguments
    for name in [*simulator.data, *settings.templates, settings.output_file or "."]:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
    for name in simulator.data:
        if (base / name).stat().st_size > _COPY_LIMIT:
            (folder / name).symlink_to(base / name)
        else:
            shutil.copy(base / name, folder / name)
    given = settings.command or []
    try:
        for name, source in settings.templates.items():
            text, encoding = _template(simulator, source)
            (folder / name).write_bytes(fill(text, values).encode(encoding, "surrogateescape"))
        words = [program(simulator), *(fill(word, values) for word in given[1:])]
    except ValueError as error:
        raise StudyError(f"simulator: {str(error).removeprefix('simulator.command: ')}") from None
    for place, name in simulator.scripts.items():
        option = given[place].partition("=")[0] + "=" if given[place].startswith("-") else ""
        words[place] = option + os.path.normpath(base / name)
    (folder / "command.log").write_bytes(os.fsencode(shlex.join(words)) + b"\n")
    environment = {}
    if "-m" in given and _INTERPRETER.fullmatch(Path(words[0]).name):
        path = [simulator.folder, *filter(None, [os.environ.get("PYTHONPATH")])]
        environment["PYTHONPATH"] = os.pathsep.join(path)
    return {"do": "launch", "words": words, "folder": str(folder), "environment": environment}
