"""What long curves cost the driver: python -m benchmarks.fitting.long_curves POINTS [RUNS]

The input is fixed, so that no search adds a cost of its own.
"""

import resource
import sys
import tempfile

import numpy as np

import rsmflow


def main(points, runs=1000):
    def simulate(a, rng):
        return {"t": np.arange(points), "y": a + rng.normal(size=points)}

    study = {"minimize": "max(y)", "budget": runs, "curves": {"y": "t"}}
    study |= {"inputs": {"a": {"low": 1, "high": 1}}, "confirm": runs - 2}
    with tempfile.TemporaryDirectory() as folder:
        result = rsmflow.run(study, out=folder, simulate=simulate, workers=2)
        used = resource.getrusage(resource.RUSAGE_SELF)
        shape = rsmflow.open_campaign(folder)["y"].shape
    seconds, peak = used.ru_utime + used.ru_stime, used.ru_maxrss / 1024
    print(f"{result.runs} runs, curves {shape}: the driver took {seconds:.0f} s and {peak:.0f} MB")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
