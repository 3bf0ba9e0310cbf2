"""A steel plate that carries a load at its free end, in CalculiX. `ccx` must be on the path."""

import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.compare.problem import Outputs, Point

# In millimetres, newtons, tonnes and seconds.
LENGTH, LOAD, MODULUS, DENSITY = 600.0, 2000.0, 210e3, 7.85e-9
_ALONG = 6  # quadratic shells, in one row
_STEPS = """*BOUNDARY
ROOT,1,6
*STEP
*FREQUENCY
1
*END STEP
*STEP
*BUCKLE
2,1e-4
*CLOAD
{end},2,{load:.6g}
*END STEP
*STEP
*STATIC
*CLOAD
{end},2,{load:.6g}
*NODE PRINT,NSET=END
U
*EL PRINT,ELSET=PLATE
S
*END STEP
"""


def bracket(point: Point, seed: int) -> Outputs:
    """The load varies by 5%, the steel's stiffness by 3%, and the rolled thickness by 2%."""
    load, modulus, rolled = 1 + np.random.default_rng(seed).normal(0, (0.05, 0.03, 0.02))
    depths = [point["root"], point["middle"], point["tip"]]
    thickness = rolled * np.repeat([point["inner"], point["outer"]], _ALONG // 2)
    deck = _mesh(depths, thickness, MODULUS * modulus)
    deck += _STEPS.format(end=_node(2 * _ALONG, 1), load=-LOAD * load)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "plate.inp").write_text(deck)
        subprocess.run(["ccx", "plate"], cwd=folder, capture_output=True, check=True)
        printed = Path(folder, "plate.dat").read_text()
    areas = LENGTH / 4 * np.array([depths[0] + depths[1], depths[1] + depths[2]])
    return {"mass_kg": float(1000 * DENSITY * areas @ thickness[[0, -1]]), **_read(printed)}


def _node(column: int, row: int) -> int:
    return 3 * column + row + 1


def _mesh(depths, thickness, modulus: float) -> str:
    lines = ["*NODE"]
    for column, x in enumerate(np.linspace(0, LENGTH, 2 * _ALONG + 1)):
        depth = np.interp(x, [0, LENGTH / 2, LENGTH], depths)
        rows = (0, 2) if column % 2 else (0, 1, 2)
        lines += [f"{_node(column, row)},{x:.6f},{(row - 1) * depth / 2:.6f},0" for row in rows]
    lines += ["*NSET,NSET=ROOT", "1,2,3", "*NSET,NSET=END", str(_node(2 * _ALONG, 1))]
    lines += ["*MATERIAL,NAME=STEEL", "*ELASTIC", f"{modulus:.3f},0.3", "*DENSITY", str(DENSITY)]
    places = ((0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (1, 2), (0, 1))
    for i in range(_ALONG):
        nodes = ",".join(str(_node(2 * i + column, row)) for column, row in places)
        lines += [f"*ELEMENT,TYPE=S8,ELSET=E{i}", f"{i + 1},{nodes}"]
        lines += [f"*SHELL SECTION,ELSET=E{i},MATERIAL=STEEL", f"{thickness[i]:.7f}"]
    return "\n".join([*lines, "*ELSET,ELSET=PLATE,GENERATE", f"1,{_ALONG}", ""])


def _read(printed: str) -> Outputs:
    def table(heading: str):
        rows = re.search(rf"{heading}.*?\n\n((?: +\d[^\n]*\n)+)", printed, re.DOTALL)[1]
        return np.array([row.split()[:8] for row in rows.splitlines()], float)

    stress = table("stresses")[:, 2:]
    normal, shear = stress[:, :3], stress[:, 3:]
    von_mises = np.sqrt(
        np.sum((normal - np.roll(normal, 1, axis=1)) ** 2 / 2 + 3 * shear**2, axis=1)
    )
    return {
        "stress_mpa": float(von_mises.max()),  # at the integration points
        "sag_mm": float(-table("displacements")[0, 2]),
        "buckling": float(np.abs(table("B U C K L I N G")[:, 1]).min()),  # times the load
        "frequency_hz": float(table("E I G E N V A L U E")[0, 3]),
    }
