"""The half of the hard set that methods may be tuned on. Others wrote each problem or simulator.

`python -m benchmarks.compare.references hard` checks their optima.
"""

import tomllib
from pathlib import Path

import numpy as np

from benchmarks.compare.problems import spice, water
from benchmarks.compare.problems.closed_form import (
    alike,
    gaussian,
    lognormal,
    published,
    ranges,
    with_outliers,
)

_FOLDER = Path(__file__).with_name("amplifier")
_NETLIST = (_FOLDER / "amplifier.template").read_text()
_FILE = tomllib.loads((_FOLDER / "study.toml").read_text())
_AMPLIFIER = {key: _FILE[key] for key in ("minimize", "constraints", "inputs")}
_AMPLIFIER_FIELDS = {
    "budgets": (_FILE["budget"],),
    "best": 0.50,
    "explosive": ("power_mw",),
}

# Alperovits and Shamir (1977), in metres and cubic metres an hour.
TWO_LOOP = water.Network(
    units="CMH",
    head=210,
    roughness=130,
    demands=(100, 100, 120, 270, 330, 200),
    least_heads=(180, 190, 185, 180, 195, 190),
    pipes=tuple(
        (*ends, 1000) for ends in ((1, 2), (2, 3), (2, 4), (4, 5), (4, 6), (6, 7), (3, 5), (5, 7))
    ),
    spread=0.01,
)
INCHES = np.array([1, 2, 3, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24])
PRICES = np.array([2, 5, 8, 11, 16, 23, 32, 50, 60, 90, 130, 170, 300, 550])  # of a metre


def _two_loop(sizes):
    rows = np.round(sizes).astype(int) - 1
    return 1000 * PRICES[rows].sum(), 25.4 * INCHES[rows]


def _gramacy(x):
    """Gramacy et al. (2016), as in Letham et al. (2019): three local optima on a wavy limit."""
    wave = 1.5 - x[0] - 2 * x[1] - 0.5 * np.sin(2 * np.pi * (x[0] ** 2 - 2 * x[1]))
    return {"f": x.sum(), "wave": wave, "disk": x @ x - 1.5}


_DEPTHS = np.array([1.0, 1.2, 3.0, 3.2])
_NARROWNESS = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
_CENTRES = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)


def _hartmann(x):
    """Hartmann's four wells on a plateau, inside the unit ball, as in Letham et al. (2019)."""
    wells = np.exp(-np.sum(_NARROWNESS * (x - _CENTRES) ** 2, axis=1))
    return {"f": -_DEPTHS @ wells, "norm": np.linalg.norm(x)}


def _spring(x):
    """The coil spring of Belegundu (1982) and Arora (1989): under 1% of the box is feasible."""
    wire, coil, turns = x
    # Wahl's factor has a pole where the coil is as thin as its wire.
    twist = (4 * coil**2 - wire * coil) / (12566 * wire**3 * max(abs(coil - wire), 1e-6))
    return {
        "weight": (turns + 2) * coil * wire**2,
        "deflection": coil**3 * turns / (71785 * wire**4),
        "stress": abs(twist) + 1 / (5108 * wire**2),
        "surge": 140.45 * wire / (coil**2 * turns),
        "size": wire + coil,
    }


def _spring_noisy(x, mean, z):
    pairs = zip(mean.items(), with_outliers(z), strict=True)
    return {name: value * (1 + 0.01 * error) for (name, value), error in pairs}


_COLLAPSE, _PENALTY = 3.0, 1e6


def _truss(x):
    """Nowacki's (1973) three bars. One that is stressed half again too much reports a penalty."""
    outer, middle = x
    section = np.sqrt(2) * outer**2 + 2 * outer * middle
    stress = 2 * (np.sqrt(2) * outer + middle) / max(section, 1e-12)
    if outer == 0 or stress > _COLLAPSE:
        return {"volume": _PENALTY, "stress": _PENALTY}
    # The other two bars' stresses are below this one's wherever it meets its limit.
    return {"volume": 100 * (2 * np.sqrt(2) * outer + middle), "stress": stress}


def _truss_noisy(x, mean, z):
    if mean["volume"] == _PENALTY:
        return mean
    return {
        "volume": lognormal(mean["volume"], 0.01, z[0]),
        "stress": lognormal(mean["stress"], 0.03, z[1]),
    }


def _keane(x):
    """Keane's (1994) bump in 30 inputs, as in Eriksson and Poloczek (2021)."""
    squares = np.cos(x) ** 2
    height = abs(squares @ squares - 2 * squares.prod()) / np.sqrt(np.arange(1, 31) @ x**2)
    return {"height": height, "product": x.prod(), "total": x.sum()}


def _keane_noisy(x, mean, z):
    return {
        "height": mean["height"] + 0.005 * z[0],
        "product": lognormal(mean["product"], 0.1, z[1]),
        "total": mean["total"] + z[2],
    }


PROBLEMS = [
    *spice.on_both_scales("amplifier", _AMPLIFIER, _NETLIST, **_AMPLIFIER_FIELDS),
    water.pipe_sizing(
        "two-loop",
        TWO_LOOP,
        alike("pipe", 8, 1, 14, 12, integer=True),
        _two_loop,
        optimum=[11, 7, 10, 4, 10, 7, 7, 1],
        budgets=(80,),
    ),
    published(
        "gramacy",
        {
            "minimize": "f",
            "constraints": ["wave <= 0", "disk <= 0"],
            "inputs": alike("x", 2, 0, 1, 0.5),
        },
        _gramacy,
        gaussian(0.1),
        optimum=[0.195123, 0.404666],
        budget=48,
    ),
    published(
        "hartmann",
        {"minimize": "f", "constraints": ["norm <= 1"], "inputs": alike("x", 6, 0, 1, 0.5)},
        _hartmann,
        gaussian(0.2),
        optimum=[0.20169, 0.150011, 0.476874, 0.275332, 0.311652, 0.6573],
        budget=60,
    ),
    published(
        "spring",
        {
            "minimize": "weight",
            "constraints": ["deflection >= 1", "stress <= 1", "surge >= 1", "size <= 1.5"],
            "inputs": ranges(wire=(0.05, 2, 0.075), coil=(0.25, 1.3, 0.7), turns=(2, 15, 10)),
        },
        _spring,
        _spring_noisy,
        optimum=[0.0516891, 0.356718, 11.289],
        budget=60,
        logs=("wire",),
        explosive=("weight", "deflection", "stress", "surge"),
    ),
    published(
        "truss",
        {"minimize": "volume", "constraints": ["stress <= 2"], "inputs": alike("x", 2, 0, 1, 0.95)},
        _truss,
        _truss_noisy,
        optimum=[0.788676, 0.408248],
        budget=40,
        explosive=("volume", "stress"),
    ),
    published(
        "keane",
        {
            "maximize": "height",
            "constraints": ["product >= 0.75", "total <= 225"],
            "inputs": alike("x", 30, 0.01, 10, 2.5),
        },
        _keane,
        _keane_noisy,
        # A height of 0.82188, the best that is published.
        optimum=[
            *(6.26484, 3.15035, 3.12809, 3.10609, 3.08424, 3.06243, 3.04057, 3.01856, 2.99628),
            *(2.97362, 2.95042, 2.92652, 0.47667, 0.4731, 0.46965, 0.46632, 0.4631, 0.45998),
            *(0.45696, 0.45403, 0.45118, 0.44841, 0.44571, 0.44309, 0.44053, 0.43803, 0.4356),
            *(0.43322, 0.4309, 0.42862),
        ],
        budget=80,
        explosive=("product",),
    ),
]
