"""Problems whose simulator is ngspice, which must be on the path."""

import re
import subprocess
from collections.abc import Mapping

from benchmarks.compare.problem import Outputs, Point, Problem
from benchmarks.compare.problems.sampled import sampled
from rsmcore.types import Json

_PLACEHOLDER = re.compile(r"\{(\{\w+\})\}|\{(\w+)\}")
_RESULT = re.compile(r"^(\w+)\s+=\s+(\S+)$", re.MULTILINE)


def circuit(
    name: str, study: Json, netlist: str, missing: Mapping[str, float] = {}, **fields
) -> Problem:
    """`missing` holds the penalty values of the measurements that ngspice may fail to make."""
    wanted = set(re.findall(r"\w+", " ".join([study["minimize"], *study["constraints"]])))

    def simulate(point: Point, seed: int) -> Outputs:
        values = {**point, "seed": seed}
        text = _PLACEHOLDER.sub(lambda found: found[1] or str(values[found[2]]), netlist)
        done = subprocess.run(["ngspice", "-b", "-n"], input=text, capture_output=True, text=True)
        found = _RESULT.findall(done.stdout)
        return {**missing, **{key: float(value) for key, value in found if key in wanted}}

    return sampled(name, study, simulate, **fields)


def on_both_scales(name: str, study: Json, netlist: str, **fields) -> list[Problem]:
    """The circuit with plain ranges, and as `name-log` with logarithmic ones."""
    return [
        circuit(name, study, netlist, **fields),
        circuit(f"{name}-log", logarithmic(study), netlist, variant_of=name, **fields),
    ]


def logarithmic(study: Json) -> Json:
    inputs = {name: entry | {"log": True} for name, entry in study["inputs"].items()}
    return study | {"inputs": inputs}
