"""NIST's nonlinear regressions of lower and average difficulty, from their own .dat files."""

import re

import numpy as np
from numpy import arctan, cos, exp, pi, sin

import rsmcore


def _waves(b, x):
    parts = zip((12, b[3], b[6]), b[1::3], b[2::3], strict=True)
    return b[0] + sum(c * cos(2 * pi * x / p) + s * sin(2 * pi * x / p) for p, c, s in parts)


def _peaks(b, x):
    return b[0] * exp(-b[1] * x) + sum(
        b[j] * exp(-(((x - b[j + 1]) / b[j + 2]) ** 2)) for j in (2, 5)
    )


def _rational(b, x):
    above = len(b) // 2 + 1
    return np.polyval(b[:above][::-1], x) / np.polyval([*b[above:][::-1], 1], x)


MODELS = {
    "Misra1a": lambda b, x: b[0] * (1 - exp(-b[1] * x)),
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    **dict.fromkeys(["Chwirut1", "Chwirut2"], lambda b, x: exp(-b[0] * x) / (b[1] + b[2] * x)),
    **{f"Lanczos{n}": lambda b, x: b[::2] @ exp(-np.outer(b[1::2], x)) for n in "123"},
    **{f"Gauss{n}": _peaks for n in "123"},
    "DanWood": lambda b, x: b[0] * x ** b[1],
    **dict.fromkeys(["Kirby2", "Hahn1"], _rational),
    "Nelson": lambda b, x, z: b[0] - b[1] * x * exp(-b[2] * z),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - arctan(b[2] / (x - b[3])) / pi,
    "ENSO": _waves,
}


def fitted(folder, name, start, runs_each):
    """The runs, the worst estimate in certified deviations, and the worst deviation's error.

    `start` is NIST's first (far) or second. A range reaches from half the smaller of the start and
    the certified value to twice the larger.
    """
    lines = (folder / f"{name}.dat").read_text().splitlines()
    table = np.array(
        [s.split("=")[1].split() for s in lines if re.match(r"\s+b\d+ +=.*E", s)], float
    )
    y, *x = np.loadtxt(lines[60:]).T
    axis = x[0] if len(x) == 1 else np.arange(len(y))
    first, certified, sd = table[:, start - 1], table[:, 2], table[:, 3]
    ends = np.array([first / 2, first * 2, certified / 2, certified * 2])
    study = {
        "budget": runs_each * (len(table) + 1),
        "inputs": {
            f"b{j}": {"low": ends[:, j].min(), "high": ends[:, j].max(), "start": first[j]}
            for j in range(len(table))
        },
        "curves": {"y": "x"},
        "match": {"y": {"at": axis, "values": np.log(y) if name == "Nelson" else y}},
    }

    def simulate(**b):
        with np.errstate(all="ignore"):
            return {"x": axis, "y": MODELS[name](np.array(list(b.values())), *x)}

    result = rsmcore.optimize(simulate, study)
    found = np.array([(p.estimate, p.sd) for p in result.calibration.inputs.values()], float)
    errors = np.abs(found[:, 0] - certified) / sd, np.abs(found[:, 1] / sd - 1)
    return result, *(each.max() for each in errors)
