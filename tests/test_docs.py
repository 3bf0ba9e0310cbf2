"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import subprocess
import sys
import tomllib
import typing
from pathlib import Path

import pytest

from rsmcore.study.loading import parse_study
from rsmcore.study.model import Study
from rsmcore.study.table import Table
from rsmflow.cli import _app
from rsmflow.files.measurements import with_measurements

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")), *ROOT.glob("deployments/**/*.md")]
BLOCK = re.compile(r"(?:^<!-- (.*?) -->\n+)?^```(\w*)\n((?s:.*?))^```", re.MULTILINE)


def pages_with(language):
    found = [page for page in PAGES if f"```{language}\n" in page.read_text()]
    return pytest.mark.parametrize("page", found, ids=lambda page: str(page.relative_to(ROOT)))


@pages_with("python")
def test_python_examples_run(page, tmp_path, docs_environment):
    script = []
    for mark, language, text in BLOCK.findall(page.read_text()):
        if mark.startswith("file: "):
            name = mark.removeprefix("file: ")
            script.append(f"__import__('pathlib').Path({name!r}).write_text({text!r})")
        elif language == "python":
            compile(text, str(page), "exec")
            script.append("" if mark == "not run" else text)
    (tmp_path / "page.py").write_text("\n".join(script))
    command = [sys.executable, "page.py"]
    done = subprocess.run(
        command, cwd=tmp_path, env=docs_environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@pages_with("toml")
def test_study_examples_are_valid(page):
    for _, language, text in BLOCK.findall(page.read_text()):
        if language == "toml":
            examples = ROOT / "flows/rsmflow/examples"
            keys = with_measurements(tomllib.loads(text), examples / page.stem)
            rest = {"budget": 100, "inputs": {"x": {"low": 0, "high": 1}}}
            parse_study(
                rest | ({} if keys.keys() & {"maximize", "match"} else {"minimize": "cost"}) | keys
            )


def test_every_study_key_is_in_the_manual():
    def keys(table):
        for name, field in table.model_fields.items():
            yield field.alias or name
            for kind in (field.annotation, *typing.get_args(field.annotation)):
                if isinstance(kind, type) and issubclass(kind, Table):
                    yield from keys(kind)

    manual = "".join(page.read_text() for page in PAGES)
    assert [
        key for key in keys(Study) if not re.search(rf"[`\[.]{key}[`\] ]|\b{key} =", manual)
    ] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_shell_examples_parse(page):
    blocks = [
        text for _, kind, text in BLOCK.findall(page.read_text()) if kind in ("sh", "console")
    ]
    for line in re.findall(
        r"^(?:\$ )?rsmflow ([^#>|&\n]*)", "".join(blocks).replace("\\\n", ""), re.M
    ):
        words = shlex.split(line)
        _app(words[:1]).parse_args(words, exit_on_error=False)
