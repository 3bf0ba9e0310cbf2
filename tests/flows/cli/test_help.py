"""Every command's help, and which commands pay for Prefect."""

import json
import shlex
import subprocess
import sys

import pytest

from rsmflow.cli import _COMMANDS, _app

RUN_A_FLOW = {"run", "resume", "verify", "serve", "demo", "ui"}  # or start a server
OTHERS = [
    "init",
    "check study.toml --no-seed-test",
    "ask study.toml runs.csv",
    "tell study.toml told.csv",
    "exclude study.campaign 0",
    "retry study.campaign",
    "try study.campaign",
    "status study.campaign",
    "stop study.campaign",
    "export study.campaign runs.nc",
    "report study.campaign",
    "design box-behnken --inputs 3",
    "analyze told.csv --response profit --inputs run",
]
# One fresh process for all: what a command imports stays, so the first to import it shows.
SCRIPT = """
import contextlib, io, json, sys
from rsmflow.cli import main
seen = {}
for line in sys.argv[1:]:
    sys.argv = ["rsmflow", *line.split()]
    with contextlib.redirect_stdout(io.StringIO()) as out:
        main()
    heavy = {"prefect", "dask", "numpy", "scipy", "pandas"} & set(sys.modules)
    seen[line] = out.getvalue(), sorted(heavy)
print(json.dumps(seen))
"""


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    folder = tmp_path_factory.mktemp("commands")
    (folder / "told.csv").write_text("run,profit,wait\n0,38,0.4\n1,-37,0.4\n2,27,0.2\n")
    lines = ["--help", *(f"{name} --help" for name in _COMMANDS), *OTHERS]
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, *lines], cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def test_help_shows_an_example_that_parses_and_only_flows_import_prefect(seen):
    for name in _COMMANDS:
        assert name in seen["--help"][0]
        text, heavy = seen[f"{name} --help"]
        assert heavy == [], name
        example = text.partition("Example: rsmflow ")[2].partition("\n\n")[0]
        words = shlex.split(example)
        assert words[:1] == [name]
        _app([]).parse_args(words, exit_on_error=False)
    assert {line.split()[0] for line in OTHERS} == set(_COMMANDS) - RUN_A_FLOW
    assert [line for line in OTHERS if "prefect" in seen[line][1]] == []
