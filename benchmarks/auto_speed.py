"""How long method `auto` takes to decide: `python -m benchmarks.auto_speed [SIZE ...] [--earlier]`.

A round's time is the CPU time of its design, fit, test and step, on one thread.
"""

import argparse
import resource
import time

import numpy as np

import rsmcore
from rsmcore.formulation.runs import Request
from rsmcore.loop import Loop
from rsmcore.loop.calling import call, finished

# Runs, inputs, parallel, and the target in seconds.
SIZES = {
    "tenth": (50, 10, 4, 1.0),
    "small": (200, 6, 4, 2.0),
    "wide": (500, 100, 4, 5.0),
    "long": (3000, 6, 16, 5.0),
    "large": (2000, 20, 64, 10.0),
}


def simulate(rng, **inputs):
    x = np.array(list(inputs.values()))
    means = {
        "cost": np.linspace(1, 2, len(x)) @ np.expm1(x) / len(x),
        "delay": np.mean(1 / (x + 0.2)),
        "waste": np.exp(-x[0] - x[1]),
    }
    return {name: mean * rng.lognormal(0, 0.03) for name, mean in means.items()}


def study(inputs, budget, parallel):
    return rsmcore.load_study(
        {
            "minimize": "cost",
            "constraints": ["delay <= 1.6", "waste <= 0.3"],
            "inputs": {f"x{i}": {"low": 0, "high": 1, "start": 0.8} for i in range(inputs)},
            "budget": budget,
            "parallel": parallel,
            "confirm": 0,
            "seed": 10_000,
        }
    )


def make(request):
    return finished(request, call(simulate, request), ["cost", "delay", "waste"])


def round_times(loop):
    times = []
    while not loop.finished:
        started = time.process_time()
        batch = loop.design()
        designing = time.process_time() - started
        runs = [make(request) for request in batch.requests]
        started = time.process_time()
        fit = loop.fit(batch, runs)
        loop.step(fit, loop.test(fit))
        times.append(designing + time.process_time() - started)
    return times


def scattered(count, inputs):
    """Earlier runs, no two at one point: the most work that so many can make."""
    points = np.random.default_rng(0).random((count, inputs)).tolist()
    named = ({f"x{i}": value for i, value in enumerate(point)} for point in points)
    return [
        make(Request(run=number, iteration=0, purpose="earlier", inputs=point, seed=number + 1))
        for number, point in enumerate(named)
    ]


def gigabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", metavar="|".join(SIZES), default=list(SIZES))
    parser.add_argument("--earlier", action="store_true", help="leave the whole campaigns out")
    options = parser.parse_args()
    for size in options.sizes:
        runs, inputs, parallel, target = SIZES[size]
        loops = {
            "a whole campaign": Loop(study(inputs, runs, parallel)),
            "earlier runs": Loop(
                study(inputs, max(parallel, 32), parallel), earlier=scattered(runs, inputs)
            ),
        }
        if options.earlier:
            del loops["a whole campaign"]
        for name, loop in loops.items():
            times = round_times(loop)
            print(
                f"{runs} runs in {inputs} inputs, {name}: slowest of {len(times)} rounds "
                f"{max(times):.2f} s (target {target:g} s); all rounds {sum(times):.1f} s; "
                f"peak memory so far {gigabytes():.2f} GB",
                flush=True,
            )


if __name__ == "__main__":
    main()
