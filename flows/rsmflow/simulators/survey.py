"""What `check` says of a trial's raw output: the paths in it, and matches that are in doubt."""

import contextlib
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from rsmcore.errors import InputError
from rsmcore.study.simulator import SimulatorSettings
from rsmflow.files.grids import MAX_BYTES
from rsmflow.files.text import read_bytes
from rsmflow.simulators.outputs import Output
from rsmflow.simulators.selecting import listing, select, select_curve

_LISTED = 40  # paths
_OF_A_KIND = 2  # paths that are listed of those that differ only in their brackets
_LOOKED_AT = 100_000


def survey(
    settings: SimulatorSettings, run_folder: Path, curves: Collection[str] = ()
) -> Iterator[str]:
    """Lines for the user, about the output that a command left in `run_folder`."""
    where = settings.output_file or "what it printed"
    files = sorted(run_folder.glob("try-*")) if settings.command else []
    with contextlib.suppress(InputError, IndexError):  # the run's own error has said why
        file = files[-1] / (settings.output_file or "stdout.log")
        output = Output(settings, read_bytes(file, MAX_BYTES), list(settings.patterns))
        for name, pattern in settings.patterns.items():
            if name not in curves and len(set(matches := output.matches(pattern))) > 1:
                shown = [*matches[:4], "…", matches[-1]] if len(matches) > 6 else matches
                yield (
                    f"Warning: the pattern for {name} has {len(matches)} matches that differ "
                    f"({', '.join(text[:40] for text in shown)}), and the last is used. If that is "
                    "not the one, narrow the pattern, or use select for XML and JSON."
                )
        for name, path in settings.select.items():
            try:
                (select_curve if name in curves else select)(output.document, path, where)
            except InputError as error:
                yield f"Warning: {name} is left out: {error}"
        values = list(islice(output.document.values(), _LOOKED_AT))
        values = [(path, value) for path, value in values if path.split("[")[0] not in curves]
        if output.form == "xml" or any(re.search(r"[.\[]", path) for path, _ in values):
            yield f"\nPaths in {where}, for select:{listing(_sample(values), _LISTED)}"


def _sample(values: Iterable[tuple[str, Any]]) -> Iterator[tuple[str, Any]]:
    """A long list must not hide the totals that come after it."""
    seen: Counter[str] = Counter()
    values = list(values)
    for path, value in values:
        seen[kind := re.sub(r"\[[^]]*\]", "", path)] += 1
        if seen[kind] <= _OF_A_KIND or len(values) <= _LISTED:
            yield path, value
