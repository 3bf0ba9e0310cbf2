"""The half of the new hard problems that no method may be tuned on: whoever tunes one stops here.

`python -m benchmarks.compare.references new-unseen` checks their optima.
"""

import numpy as np

from benchmarks.compare.problems import spice
from benchmarks.compare.problems.closed_form import (
    alike,
    exponential,
    lognormal,
    published,
    ranges,
)

_UNSEEN = {"family": "new-unseen", "held_out": True}

# The textbook's level shifter from 1.2 V to 3.3 V, with two stages of buffer. Where the latch is
# too strong for the transistors that pull it down, it never flips, and the delays are penalties.
_SHIFTER_NETLIST = """CMOS level shifter, Monte Carlo over the process and the load
.option seed={seed}
.param kn=gauss(170u,0.15,3) kp=gauss(60u,0.15,3) vt=agauss(0.55,0.06,3)
.model n nmos(level=1 vto={{vt}} kp={{kn}} lambda=0.06 tox=8n cgso=300p cgdo=300p cj=900u)
.model p pmos(level=1 vto=-0.65 kp={{kp}} lambda=0.08 tox=8n cgso=300p cgdo=300p cj=900u)
.subckt inverter a y supply size=1
MN y a 0 0 n l=0.35u w={size*1u} ad={size*1p}
MP y a supply supply p l=0.35u w={size*2u} ad={size*2p}
.ends
Vlow low 0 1.2
Vhigh high 0 3.3
Vin source 0 pulse(0 1.2 1n 0.1n 0.1n 9.9n)
Rs source in 10
X0 in inb low inverter size={first}
M1 a in 0 0 n l=0.35u w={pull}u ad={1p*{pull} }
M2 b inb 0 0 n l=0.35u w={pull}u ad={1p*{pull} }
M3 a b high high p l=0.35u w={latch}u ad={1p*{latch} }
M4 b a high high p l=0.35u w={latch}u ad={1p*{latch} }
X1 b c high inverter size={buffer}
X2 c out high inverter size={driver}
CL out 0 {gauss(100f,0.2,3)}
.control
set num_threads=1
tran 0.05n 21n
meas tran q_low integ i(vlow) from=0 to=21n
meas tran q_high integ i(vhigh) from=0 to=21n
let energy_pj = -(1.2*q_low+3.3*q_high)*1e12
print energy_pj
meas tran up when v(out)=1.65 rise=1 td=1n
meas tran down when v(out)=1.65 fall=1 td=11n
meas tran edge_start when v(out)=0.33 rise=1 td=1n
meas tran edge_end when v(out)=2.97 rise=1 td=1n
let rise_ns = up*1e9-1.05
let fall_ns = down*1e9-11.05
let edge_ns = (edge_end-edge_start)*1e9
print rise_ns
print fall_ns
print edge_ns
quit
.endc
.end
"""
_SHIFTER = {
    "minimize": "energy_pj",
    "constraints": [
        "rise_ns <= 0.35",
        "fall_ns <= 0.35",
        "fall_ns - rise_ns <= 0.03",
        "edge_ns <= 0.15",
    ],
    "inputs": ranges(
        first=(0.3, 1000, 400),
        pull=(0.3, 1000, 200),
        latch=(0.1, 300, 12),
        buffer=(0.1, 300, 60),
        driver=(0.3, 1000, 100),
    ),
}

_BURSTS, _PENALTY = 2.0, 1e7


def _vessel(x):
    """Sandgren's (1990) pressure vessel, in any thickness. One that bursts reports a penalty."""
    shell, head, radius, length = x
    plate = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    means = {
        "cost": plate + shell**2 * (3.1661 * length + 19.84 * radius),
        "hoop": 0.0193 * radius / shell,
        "dome": 0.00954 * radius / head,
        "volume": np.pi * radius**2 * (length + 4 * radius / 3),
    }
    return dict.fromkeys(means, _PENALTY) if max(means["hoop"], means["dome"]) > _BURSTS else means


def _vessel_noisy(x, mean, z):
    if mean["cost"] == _PENALTY:
        return mean
    return {name: mean[name] * (1 + 0.02 * exponential(z[i])) for i, name in enumerate(mean)}


def _g09(x):
    """Problem 100 of Hock and Schittkowski (1981), which is g09 of Liang et al. (2006)."""
    a, b, c, d, e, f, g = x
    bowl = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2
    return {
        "f": bowl + 10 * e**6 + 7 * f**2 + g**4 - 4 * f * g - 10 * f - 8 * g,
        "g1": 2 * a**2 + 3 * b**4 + c + 4 * d**2 + 5 * e - 127,
        "g2": 7 * a + 3 * b + 10 * c**2 + d - e - 282,
        "g3": 23 * a + b**2 + 6 * f**2 - 8 * g - 196,
        "g4": 4 * a**2 + b**2 - 3 * a * b + 2 * c**2 + 5 * f - 11 * g,
    }


def _g09_noisy(x, mean, z):
    return {name: y + (1 + 0.005 * abs(y)) * z[i] for i, (name, y) in enumerate(mean.items())}


def _goldstein_price(x):
    """Goldstein and Price (1971): four basins, and values from 3 to a million."""
    a, b = x
    first = 19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2
    second = 18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2
    return {"f": (1 + (a + b + 1) ** 2 * first) * (30 + (2 * a - 3 * b) ** 2 * second)}


PROBLEMS = [
    *spice.on_both_scales(
        "shifter",
        _SHIFTER,
        _SHIFTER_NETLIST,
        missing=dict.fromkeys(("rise_ns", "fall_ns", "edge_ns"), 10.0),
        budgets=(100,),
        best=1.73,
        explosive=("energy_pj", "rise_ns", "fall_ns", "edge_ns"),
        **_UNSEEN,
    ),
    published(
        "vessel",
        {
            "minimize": "cost",
            "constraints": ["hoop <= 1", "dome <= 1", "volume >= 1296000"],
            "inputs": ranges(
                shell=(0.0625, 6.1875, 3),
                head=(0.0625, 6.1875, 3),
                radius=(10, 200, 80),
                length=(10, 200, 100),
            ),
        },
        _vessel,
        _vessel_noisy,
        optimum=[0.778169, 0.38465, 40.319619, 200],
        budget=60,
        explosive=("cost", "hoop", "dome", "volume"),
        **_UNSEEN,
    ),
    published(
        "g09",
        {
            "minimize": "f",
            "constraints": [f"g{i} <= 0" for i in (1, 2, 3, 4)],
            "inputs": alike("x", 7, -10, 10, 0) | ranges(x7=(-10, 10, 5)),
        },
        _g09,
        _g09_noisy,
        optimum=[2.330499, 1.951372, -0.477541, 4.365726, -0.624487, 1.038131, 1.594227],
        budget=100,
        explosive=("f", "g1", "g2", "g3", "g4"),
        **_UNSEEN,
    ),
    published(
        "goldstein-price",
        {"minimize": "f", "inputs": alike("x", 2, -2, 2, 1)},
        _goldstein_price,
        lambda x, mean, z: {"f": lognormal(mean["f"], 0.2, z[0])},
        optimum=[0, -1],
        budget=60,
        explosive=("f",),
        **_UNSEEN,
    ),
]
