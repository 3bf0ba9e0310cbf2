"""Published models to calibrate. The measurements are their outputs at known inputs, with errors.

The true inputs are near the published ones. The ranges, designs and errors are ours.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import integrate, special, stats


@dataclass(frozen=True)
class Model:
    """`curves(p, t)` gives an array with a row for each output. A noisy one takes `rng` too."""

    curves: Callable
    times: np.ndarray
    truth: tuple
    ranges: tuple
    sd: float | tuple  # for each output
    log: bool = False
    mean: Callable | None = None  # of a noisy one

    @property
    def noisy(self):
        return self.mean is not None

    def values(self, shares):
        low, high = np.transpose(self.ranges)
        return low * (high / low) ** shares if self.log else low + (high - low) * shares

    def shares(self, values):
        low, high = np.transpose(self.ranges)
        if self.log:
            return np.log(values / low) / np.log(high / low)
        return (values - low) / (high - low)

    def run(self, p, rng=None):
        with np.errstate(all="ignore"):
            return np.atleast_2d(self.curves(p, self.times, *[rng] * self.noisy))

    def study(self, data, start, with_sd=True, **keys):
        names = [f"y{j}" for j in range(len(data))]
        sds = np.broadcast_to(self.sd, len(data)).tolist()
        return keys | {
            "inputs": {
                f"p{j}": {"low": low, "high": high, "start": at, "log": self.log}
                for j, ((low, high), at) in enumerate(zip(self.ranges, start, strict=True))
            },
            "curves": dict.fromkeys(names, "t"),
            "match": {
                name: {"at": self.times, "values": row, "sd": sd if with_sd else None}
                for name, row, sd in zip(names, data, sds, strict=True)
            },
        }

    def simulate(self, rng, **inputs):
        rows = self.run(np.array(list(inputs.values())), rng)
        return {"t": self.times} | {f"y{j}": row for j, row in enumerate(rows)}


def solved(slopes, first, times):
    return integrate.odeint(slopes, first, np.r_[0, times], rtol=1e-7, atol=1e-9, mxstep=5000)[1:].T


def oral_dose(p, t):
    """Bateman (1910), with values for theophylline (Pinheiro and Bates 2000)."""
    absorption, elimination, volume = p
    gap = elimination - absorption
    return 4.5 * absorption / volume * t * np.exp(-absorption * t) * special.exprel(-gap * t)


def predator_prey(p, t):
    """Lotka (1925) and Volterra (1926), near the fit to Hudson's Bay pelts."""
    a, b, c, d = p
    return solved(lambda y, _: (y[0] * (a - b * y[1]), y[1] * (d * y[0] - c)), (30, 4), t)


def osborne(p, t):
    """Osborne (1972): two exponentials and a constant."""
    return p[0] + p[1] * np.exp(-p[3] * t) + p[2] * np.exp(-p[4] * t)


def pinene(p, t):
    """The isomerisation of alpha-pinene (Box, Hunter, MacGregor and Erjavec 1973)."""

    def slopes(y, _):
        exchange = p[3] * y[2] - p[4] * y[4]
        lost = p[2] * y[2]
        return -(p[0] + p[1]) * y[0], p[0] * y[0], p[1] * y[0] - lost - exchange, lost, exchange

    return solved(slopes, (100, 0, 0, 0, 0), t)


def epidemic(p, t):
    """Kermack and McKendrick (1927), for influenza in a school of 763."""

    def slopes(y, _):
        return -p[0] * y[0] * y[1] / 763, p[0] * y[0] * y[1] / 763 - p[1] * y[1]

    return solved(slopes, (763 - p[2], p[2]), t)[1]


def richards(p, t):
    """Richards (1959), with Ratkowsky's (1983) values for onion bulbs."""
    return p[0] / (1 + np.exp(p[1] - p[2] * t)) ** (1 / p[3])


def nerve(p, t):
    """FitzHugh (1961) and Nagumo, as Ramsay, Hooker, Campbell and Cao (2007) pose it."""
    a, b, c = p
    return solved(
        lambda y, _: (c * (y[0] - y[0] ** 3 / 3 + y[1]), -(y[0] - a + b * y[1]) / c), (-1, 1), t
    )


def gas_oil(p, t):
    """The cracking of gas oil (Tjoa and Biegler 1991)."""
    return solved(
        lambda y, _: (-(p[0] + p[2]) * y[0] ** 2, p[0] * y[0] ** 2 - p[1] * y[1]), (1, 0), t
    )


def pumping(p, t):
    """Theis (1935): the drawdown 30 m from a well that gives 788 m³ a day."""
    return 788 / (4 * math.pi * p[0]) * special.exp1(900 * p[1] / (4 * p[0] * t))


def soil(p, t):
    """Van Genuchten (1980): a loam's water content, along the logarithm of the suction."""
    return p[0] + (p[1] - p[0]) / (1 + (p[2] * 10**t) ** p[3]) ** (1 - 1 / p[3])


def fermenter(p, t):
    """Monod (1949), with decay: biomass and substrate in a batch."""

    def slopes(y, _):
        growth = p[0] * y[0] * y[1] / (p[1] + abs(y[1]))
        return growth - p[3] * y[0], -growth / p[2]

    return solved(slopes, (0.2, 10), t)


_WEATHER = np.random.default_rng(7)
RAIN = (_WEATHER.random(150) < 0.3) * _WEATHER.exponential(14, 150)


def catchment(p, t):
    """HYMOD (Boyle 2001; Wagener et al. 2001): Moore's soil store, and linear reservoirs."""
    most, shape, quick_share, slow_rate, quick_rate = p.tolist()
    full, stored, slow, quick, flows = most / (1 + shape), 0.0, 0.0, [0.0] * 3, []
    for rain in RAIN.tolist():
        level = min(most * (1 - max(1 - stored / full, 0) ** (1 / (1 + shape))) + rain, most)
        wet = full * (1 - (1 - level / most) ** (1 + shape))
        excess, stored = rain - (wet - stored), wet * (1 - min(2 / full, 1))
        slow += (1 - quick_share) * excess
        flow = quick_share * excess
        for tank in range(3):
            flow, quick[tank] = (
                (quick[tank] + flow) * quick_rate,
                (quick[tank] + flow) * (1 - quick_rate),
            )
        flows.append(flow + slow * slow_rate)
        slow *= 1 - slow_rate
    return np.array(flows)[t.astype(int)]


def outbreak(p, t, rng, copies=None):
    """A chain-binomial epidemic (Bailey 1975) among 1,000, in half days."""
    healthy, ill, counts = 990, 10, []
    for _ in range(2 * int(t[-1])):
        infected = rng.binomial(healthy, -np.expm1(-p[0] * ill / 2000), copies)
        recovered = rng.binomial(ill, -np.expm1(-p[1] / 2), copies)
        healthy, ill = healthy - infected, ill + infected - recovered
        counts.append(ill.mean() if copies else ill)
    return np.array(counts)[2 * t.astype(int) - 1]


def mean_outbreak(p, t):
    return outbreak(p, t, np.random.default_rng(0), copies=20_000)


def _arrivals(p, t):
    return p[0] / 10 * (1 + 1.5 * np.exp(-(((np.arange(10 * t[-1]) / 10 - 8) / 3) ** 2)))


def rush_hour(p, t, rng):
    """20 servers, a peak of arrivals and impatient customers (Palm 1957), in steps of 0.1."""
    present, counts = 0, []
    for arrived in rng.poisson(_arrivals(p, t)).tolist():
        busy = min(present, 20)
        present += arrived - rng.binomial(busy, p[1] / 10) - rng.binomial(present - busy, p[2] / 10)
        counts.append(present)
    return np.array(counts)[10 * t.astype(int) - 1]


def mean_rush_hour(p, t):
    """Exactly, from the Markov chain."""
    n = np.arange(500)
    served, left = (
        stats.binom.pmf(n, m[:, None], q) for m, q in ((n[:21], p[1] / 10), (n, p[2] / 10))
    )
    staying = np.zeros((len(n), len(n)))
    for present in n:
        busy = min(present, 20)
        gone = np.convolve(served[busy, :21], left[present - busy])
        staying[present, : present + 1] = gone[present::-1]
    chances, means = (n == 0) * 1.0, []
    for arriving in stats.poisson.pmf(n[:40], _arrivals(p, t)[:, None]):
        chances = np.convolve(chances @ staying, arriving)[: len(n)]
        means.append(chances @ n / chances.sum())
    return np.array(means)[10 * t.astype(int) - 1]


DOSE_TIMES = np.array([0.25, 0.5, 1, 2, 3.5, 5, 7, 9, 12, 24])
PINENE_TIMES = np.array([1230, 3060, 4920, 7800, 10680, 15030, 22620, 36420.0])

# fmt: off
TUNED_ON = {
    "oral dose": Model(oral_dose, DOSE_TIMES, (1.5, 0.09, 0.46),
                       ((0.2, 5), (0.01, 0.5), (0.1, 1.5)), 0.3),
    "predator, prey": Model(predator_prey, np.arange(1.0, 21), (0.55, 0.028, 0.8, 0.024),
                            ((0.2, 1.2), (0.01, 0.06), (0.3, 1.5), (0.01, 0.06)), 3.0),
    "Osborne": Model(osborne, np.arange(0.0, 330, 10), (0.375, 1.94, -1.46, 0.0129, 0.0221),
                     ((0, 1), (0.5, 3), (-3, -0.5), (0.002, 0.02), (0.015, 0.06)), 0.0014),
    "pinene": Model(pinene, PINENE_TIMES, (5.9e-5, 3e-5, 2e-5, 2.7e-4, 4e-5),
                    ((1e-6, 1e-3),) * 5, 0.7, log=True),
    "epidemic": Model(epidemic, np.arange(1.0, 15), (1.7, 0.45, 1.5),
                      ((0.5, 4), (0.1, 1), (0.1, 10)), 8.0),
    "Richards": Model(richards, np.arange(1.0, 16), (700, 5.3, 0.76, 1.28),
                      ((300, 1200), (1, 12), (0.2, 2), (0.3, 4)), 10.0),
}
UNSEEN = {
    "nerve": Model(nerve, np.arange(0.5, 20.5, 0.5), (0.2, 0.2, 3),
                   ((0, 0.8), (0, 0.8), (1, 6)), 0.2),
    "gas oil": Model(gas_oil, np.linspace(0.025, 0.95, 20), (11.8, 8.3, 1), ((0.1, 30),) * 3, 0.01),
    "pumping": Model(pumping, np.geomspace(1e-4, 0.6, 30), (480, 1.1e-4),
                     ((10, 1e4), (1e-6, 1e-2)), 0.01, log=True),
    "soil": Model(soil, np.linspace(0, 4.2, 15), (0.078, 0.43, 0.036, 1.56),
                  ((0, 0.2), (0.3, 0.6), (0.002, 0.2), (1.05, 4)), 0.004),
    "fermenter": Model(fermenter, np.arange(1.0, 25), (0.35, 2, 0.5, 0.03),
                       ((0.05, 1), (0.1, 8), (0.2, 0.9), (0, 0.1)), (0.08, 0.15)),
    "catchment": Model(catchment, np.arange(30.0, 150), (120, 0.6, 0.6, 0.04, 0.5),
                       ((20, 400), (0.1, 2), (0.1, 0.95), (0.005, 0.1), (0.15, 0.9)), 0.15),
}
NOISY = {
    "outbreak": Model(outbreak, np.arange(2.0, 41, 2), (0.6, 0.2), ((0.2, 1.5), (0.05, 0.5)), 5.0,
                      mean=mean_outbreak),
    "rush hour": Model(rush_hour, np.arange(1.0, 25), (16, 1, 0.3),
                       ((5, 30), (0.5, 2), (0.05, 1)), 2.0, mean=mean_rush_hour),
}
# fmt: on
