"""The files that `rsmflow init` writes."""

import ast
import json
import os
import re
from importlib import resources
from pathlib import Path

from rsmcore.errors import InputError
from rsmcore.study.model import Study
from rsmflow.files.study_file import MAX_BYTES
from rsmflow.files.text import read_bytes

STUDY, SCHEMA = "study.toml", "study.schema.json"
_GOOD = re.compile(
    "profit|revenue|income|earning|sales|return|reward|gain|benefit|utility|yield|throughput"
    "|efficiency|availability|reliability|accuracy|score|quality|served|service_level|fill_rate",
    re.IGNORECASE,
)

_AXIS = re.compile(
    "t|x|z|times?|dates?|days?|hours?|steps?|depth|position|frequency|freq|wavelength",
    re.IGNORECASE,
)
_MAKE_SEQUENCES = {"linspace", "arange", "logspace", "geomspace", "array", "asarray", "list"}
_MAKE_SEQUENCES |= {"tolist", "cumsum", "zeros", "empty", "zeros_like", "interp", "date_range"}
_POINT_BY_POINT = {"exp", "log", "sin", "cos", "tanh", "sqrt", "abs", "where", "clip", "maximum"}
_DEEPEST = 8  # assignments that are followed back


def schema_text() -> str:
    """The study file's JSON Schema, for editors."""
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema"} | Study.model_json_schema()
    schema["oneOf"] = [{"required": [sense]} for sense in ("minimize", "maximize", "match")]
    return json.dumps(schema, indent=2) + "\n"


def example(name: str) -> dict[str, str]:
    """The text of each file of a shipped example."""
    files = (resources.files("rsmflow") / "examples" / name).iterdir()
    return {file.name: file.read_text("utf-8") for file in sorted(files, key=str) if file.is_file()}


def write_new(folder: Path, files: dict[str, str]) -> None:
    """Write them, with the schema for a study, or raise `InputError` if any is there already."""
    if taken := [name for name in files if os.path.lexists(folder / name)]:
        raise InputError(
            f"{folder / taken[0]} exists already, and is left as it is; "
            "delete it, or name another folder, as in `rsmflow init new-study`"
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in (files | ({SCHEMA: schema_text()} if STUDY in files else {})).items():
            (folder / name).write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot write {error.filename}: {error.strerror}") from None


def study_for(model: Path, folder: Path) -> str:
    """The starter study, with the names of the user's own function. The model is not run."""
    function = _simulator_in(model)
    given = function.args
    required = given.args[: len(given.args) - len(given.defaults)]
    required += [a for a, d in zip(given.kwonlyargs, given.kw_defaults, strict=True) if d is None]
    inputs, every = _inputs(required), _inputs([*given.args, *given.kwonlyargs])
    if not (inputs := inputs or every):
        raise InputError(f"{model}: {function.name}() takes no inputs; give it some, by name")
    outputs = _outputs(function)
    axis, curves = _curves(function, outputs)
    numbers = [name for name in outputs if name != axis and name not in curves]
    objective, *others = [*numbers, *(f"max({name})" for name in curves)] or ["output"]
    target = f"{Path(os.path.relpath(model, folder)).as_posix()}:{function.name}"
    ranges = "".join(f"{_key(a.arg)} = {{ {_guess(a)} }}\n" for a in inputs)
    ranges += "".join(
        f"# {_key(a.arg)} = {{ {_guess(a)} }}  # left at its default\n"
        for a in every
        if a not in inputs
    )
    text = example("starter")[STUDY]
    text = re.sub(r"(^\w+ = \{ low.*\n)+", lambda _: ranges, text, flags=re.MULTILINE)
    limit = _quoted(f"{others[0] if others else objective} <= 1")
    sense, other = ("maximize", "minimize")[:: 1 if _GOOD.search(objective) else -1]
    goal = f"{sense} = {_quoted(objective)}"
    for old, new in {
        'maximize = "profit"           # or minimize': f"{goal:<29} # or {other}",
        'constraints = ["wait <= 1"]  ': f"# constraints = [{limit}]".ljust(29),
        '"model.py:simulate"': _quoted(target),
    }.items():
        text = text.replace(old, new)
    if curves:
        listed = "".join(f"{_key(name)} = {_quoted(axis)}\n" for name in curves)
        text += (
            f"\n[curves]                      # each sequence, and its axis\n{listed}"
            f"\n# To fit the inputs to measurements, remove {sense} above, and add:\n"
            f"# [match.{_key(curves[0])}]\n"
            f'# data = "measured.csv"       # with the columns {axis} and {curves[0]}\n'
            "# sd = 0.5                    # their error; left out, it is estimated\n"
        )
    return text


def _simulator_in(model: Path) -> ast.FunctionDef:
    """`simulate`, or else the last function that takes a seed, or else the last public one."""
    try:
        body = ast.parse(read_bytes(model, 16 * MAX_BYTES)).body
    except (SyntaxError, RecursionError) as error:
        raise InputError(f"{model} is not valid Python: {error}") from None
    functions = [node for node in body if isinstance(node, ast.FunctionDef)]
    if not functions:
        raise InputError(
            f"{model} defines no function; wrap the simulation in one, such as "
            "`def simulate(x, y, seed)`, that returns its outputs"
        )

    def likelihood(node: ast.FunctionDef) -> tuple[bool, ...]:
        seeded = any(a.arg in ("seed", "rng") for a in [*node.args.args, *node.args.kwonlyargs])
        return node.name == "simulate", not node.name.startswith("_"), seeded, node.name != "main"

    return max(reversed(functions), key=likelihood)


def _inputs(arguments: list[ast.arg]) -> list[ast.arg]:
    return [argument for argument in arguments if argument.arg not in ("seed", "rng")]


def _guess(argument: ast.arg) -> str:
    """The keys of an input, from its annotation."""
    note = argument.annotation
    if isinstance(note, ast.Subscript) and ast.unparse(note.value).endswith("Literal"):
        listed = [node.value for node in ast.walk(note.slice) if isinstance(node, ast.Constant)]
        signed = any(isinstance(node, ast.UnaryOp) for node in ast.walk(note.slice))
        if listed and not signed and all(isinstance(value, int | str) for value in listed):
            return f"values = {json.dumps(listed, ensure_ascii=False)}"
    kind = note.id if isinstance(note, ast.Name) else ""
    kinds = {"bool": "values = [false, true]", "str": 'values = ["first", "second"]'}
    return kinds.get(kind, "low = 0, high = 10" + ", integer = true" * (kind == "int"))


def _outputs(function: ast.FunctionDef) -> dict[str, ast.expr]:
    """The entries of a dict that it returns, where they can be seen."""
    for node in ast.walk(function):
        value = node.value if isinstance(node, ast.Return) else None
        if isinstance(value, ast.Dict):
            entries = zip(value.keys, value.values, strict=True)
            return {str(key.value): v for key, v in entries if isinstance(key, ast.Constant)}
        if isinstance(value, ast.Call) and getattr(value.func, "id", None) == "dict":
            return {keyword.arg: keyword.value for keyword in value.keywords if keyword.arg}
    return {}


def _curves(function: ast.FunctionDef, outputs: dict[str, ast.expr]) -> tuple[str, list[str]]:
    """The outputs that look like an axis and its curves, if any do."""
    assigned: dict[str, ast.expr] = {}
    for statement in ast.walk(function):
        for target in statement.targets if isinstance(statement, ast.Assign) else []:
            assert isinstance(statement, ast.Assign)
            names, values = (getattr(each, "elts", [each]) for each in (target, statement.value))
            for name, value in zip(names, values, strict=False):
                assigned.setdefault(ast.unparse(name), value)

    def is_sequence(node: ast.AST, depth: int = 0) -> bool:
        match node:
            case ast.List() | ast.ListComp() | ast.Attribute(attr="t" | "y"):
                return True
            case ast.Name(id=name) if name in assigned:
                return depth < _DEEPEST and is_sequence(assigned[name], depth + 1)
            case ast.Name(id=name):  # set outside the function
                return bool(_AXIS.fullmatch(name)) and name.isupper()
            case ast.Subscript(value=value, slice=index):  # a row of a solution, or a slice
                return ":" in ast.unparse(index) or ast.unparse(value).endswith(".y")
            case ast.Call(func=called):
                name = ast.unparse(called).rpartition(".")[2]
                if name in _MAKE_SEQUENCES or name not in _POINT_BY_POINT:
                    return name in _MAKE_SEQUENCES
            case ast.BinOp() | ast.UnaryOp():
                pass
            case _:
                return False
        return any(is_sequence(child, depth) for child in ast.iter_child_nodes(node))

    sequences = [name for name, value in outputs.items() if is_sequence(value)]
    axis = next((name for name in sequences if _AXIS.fullmatch(name)), [*sequences, ""][0])
    return axis, [name for name in sequences if name != axis]


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _key(name: str) -> str:
    return name if name.isascii() else _quoted(name)
