"""The half of the new hard problems that methods may be tuned on.

`python -m benchmarks.compare.references new` checks their optima.
"""

import numpy as np

from benchmarks.compare.problems import calculix, spice
from benchmarks.compare.problems.closed_form import heavy_tailed, lognormal, published, ranges
from benchmarks.compare.problems.sampled import sampled

# The textbook's series regulator: a Darlington pair passes the load's 50 mA, and a third
# transistor holds a share of the output against a Zener diode.
_REGULATOR_NETLIST = """Series regulator, Monte Carlo over 5% resistors, beta and the Zener
.option seed={seed}
.param bfv=agauss(150,75,3) bvv=gauss(3.3,0.05,3)
.model small npn(is=1e-14 bf={{bfv}} vaf=100 cjc=4p cje=8p tf=0.4n)
.model pass npn(is=1e-12 bf=40 vaf=80 cjc=100p cje=300p tf=20n)
.model zener d(bv={{bvv}} ibv=1m rs=5 cjo=100p)
Vin in 0 dc 12 ac 1
RF in drive {gauss({feed},0.05,3)}
Q1 in drive base small
Q2 in base out pass
RB base out {gauss({bleed},0.05,3)}
Q3 drive sense ref small
RZ out ref {gauss({zener},0.05,3)}
DZ 0 ref zener
R1 out sense {gauss({upper},0.05,3)}
R2 sense 0 {gauss({lower},0.05,3)}
Cout out 0 100n
RL out 0 100
Itest 0 out dc 0 ac 0
.control
op
let volts = v(out)
let idle_mw = (-i(vin)-v(out)/100)*12*1000
print volts idle_mw
ac lin 1 100 100
let rejection_db = -db(v(out))
print rejection_db
alter vin acmag=0
alter itest acmag=1
ac lin 1 50k 50k
let ohms = mag(v(out))
print ohms
quit
.endc
.end
"""
_REGULATOR = {
    "minimize": "idle_mw",
    "constraints": ["volts >= 4.5", "volts <= 5.5", "rejection_db >= 40", "ohms <= 0.1"],
    "inputs": ranges(
        feed=(100, 1e6, 6.8e3),
        bleed=(10, 1e5, 1e3),
        zener=(10, 1e5, 220),
        upper=(10, 1e5, 220),
        lower=(100, 1e6, 1e3),
    ),
}

_BRACKET = {
    "minimize": "mass_kg",
    "constraints": ["stress_mpa <= 120", "sag_mm <= 1.5", "buckling >= 3", "frequency_hz >= 20"],
    "inputs": ranges(
        root=(20, 300, 200),
        middle=(20, 300, 200),
        tip=(10, 300, 200),
        inner=(1, 40, 20),
        outer=(1, 40, 20),
    ),
}


def _reducer(x):
    """Golinski's (1973) speed reducer, as Ray and Liew (2003) state it. Each limit is at 1."""
    face, module, teeth, span1, span2, shaft1, shaft2 = x
    pitch = module * teeth
    gears = 0.7854 * face * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
    shafts = 7.4777 * (shaft1**3 + shaft2**3) + 0.7854 * (span1 * shaft1**2 + span2 * shaft2**2)
    # Two more limits, on the pitch and on the greatest width, hold everywhere in the box.
    return {
        "weight": gears - 1.508 * face * (shaft1**2 + shaft2**2) + shafts,
        "bending": 27 / (face * module**2 * teeth),
        "contact": 397.5 / (face * pitch**2),
        "sag1": 1.93 * span1**3 / (pitch * shaft1**4),
        "sag2": 1.93 * span2**3 / (pitch * shaft2**4),
        "stress1": np.sqrt((745 * span1 / pitch) ** 2 + 16.9e6) / (110 * shaft1**3),
        "stress2": np.sqrt((745 * span2 / pitch) ** 2 + 157.5e6) / (85 * shaft2**3),
        "narrow": 5 * module / face,
        "room1": (1.5 * shaft1 + 1.9) / span1,
        "room2": (1.1 * shaft2 + 1.9) / span2,
    }


_GEOMETRY = ("narrow", "room1", "room2")
_REDUCER_LIMITS = ("bending", "contact", "sag1", "sag2", "stress1", "stress2", *_GEOMETRY)


def _reducer_noisy(x, mean, z):
    """The limits of geometry have no noise."""
    return {
        name: value if name in _GEOMETRY else lognormal(value, 0.02, z[i])
        for i, (name, value) in enumerate(mean.items())
    }


_FAR_OUTSIDE, _PENALTY = 3.0, 100.0


def _townsend(x):
    """Townsend's (2014) ridges inside a heart. A point far outside it reports a penalty."""
    t = np.arctan2(x[0], x[1])
    lobe = 2 * np.cos(t) - np.cos(2 * t) / 2 - np.cos(3 * t) / 4 - np.cos(4 * t) / 8
    outside = x @ x - lobe**2 - (2 * np.sin(t)) ** 2
    if outside > _FAR_OUTSIDE:
        return {"f": _PENALTY, "outside": _PENALTY}
    return {
        "f": -(np.cos((x[0] - 0.1) * x[1]) ** 2) - x[0] * np.sin(3 * x[0] + x[1]),
        "outside": outside,
    }


def _townsend_noisy(x, mean, z):
    if mean["f"] == _PENALTY:
        return mean
    return {name: mean[name] + 0.05 * heavy_tailed(z[i]) for i, name in enumerate(mean)}


PROBLEMS = [
    *spice.on_both_scales(
        "regulator",
        _REGULATOR,
        _REGULATOR_NETLIST,
        family="new",
        budgets=(100,),
        best=2.44,
        explosive=("idle_mw", "ohms"),
    ),
    sampled(
        "bracket",
        _BRACKET,
        calculix.bracket,
        family="new",
        budgets=(80,),
        best=2.32,
        explosive=("mass_kg", "stress_mpa", "sag_mm", "buckling", "frequency_hz"),
    ),
    published(
        "reducer",
        {
            "minimize": "weight",
            "constraints": [f"{name} <= 1" for name in _REDUCER_LIMITS],
            "inputs": {
                **ranges(face=(2.6, 3.6, 3.58), module=(0.7, 0.8, 0.71)),
                "teeth": {"low": 17, "high": 28, "start": 23, "integer": True},
                **ranges(span1=(7.3, 8.3, 8), span2=(7.3, 8.3, 8.2)),
                **ranges(shaft1=(2.9, 3.9, 3.7), shaft2=(5, 5.5, 5.45)),
            },
        },
        _reducer,
        _reducer_noisy,
        optimum=[3.5, 0.7, 17, 7.3, 7.715321, 3.350215, 5.286655],
        budget=80,
        family="new",
    ),
    published(
        "townsend",
        {
            "minimize": "f",
            "constraints": ["outside <= 0"],
            "inputs": ranges(x1=(-2.25, 2.25, 0.5), x2=(-2.5, 1.75, -0.5)),
        },
        _townsend,
        _townsend_noisy,
        optimum=[2.00529, 1.19445],
        budget=60,
        family="new",
        explosive=("f", "outside"),
    ),
]
