"""How large the report is, how soon it opens, and how fast its profiler redraws.

python -m benchmarks.pages [FOLDER]

It needs Playwright and Chromium, as `make test-ui` installs them. The pages stay in FOLDER.
"""

import shutil
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

import rsmcore
import rsmflow
from rsmcore.formulation.runs import Run

NAMES = [f"x{index}" for index in range(10)]
STUDY = {
    "minimize": "cost",
    "constraints": [f"g{index} <= 0.6" for index in range(4)],
    "inputs": {name: {"low": 0, "high": 1} for name in NAMES},
}
# From a slider's event until the page is laid out again, and until its last band is exact.
REDRAW = """async (move) => {
  const slider = document.querySelectorAll("#profiler [type=range]")[move % 10];
  const grid = document.querySelector("#profiler .grid");
  slider.value = 0.3 + 0.02 * move;
  const began = performance.now();
  slider.dispatchEvent(new Event("input"));
  grid.getBoundingClientRect();
  const drawn = performance.now() - began;
  while (grid.ariaBusy === "true") await new Promise((done) => setTimeout(done));
  return [drawn, performance.now() - began];
}"""


def simulate(rng, **inputs):
    x = np.array([inputs[name] for name in NAMES])
    means = {"cost": np.sum((x - 0.7) ** 2 * np.arange(1, 11)) + np.sin(4 * x[0] * x[1])}
    means |= {f"g{index}": np.mean(x[index::3] ** 2) for index in range(4)}
    return {name: float(mean + 0.01 * rng.normal()) for name, mean in means.items()}


def result_of(runs: int):
    """All but the last 60 runs are earlier ones at random points, so no two share a point."""
    rng, earlier = np.random.default_rng(0), []
    for number in range(runs - 60):
        inputs = dict(zip(NAMES, rng.random(10).tolist(), strict=True))
        made = {"inputs": inputs, "seed": number, "outputs": simulate(rng, **inputs)}
        earlier.append(Run(run=number, iteration=1, purpose="", state="ok", **made))
    return rsmcore.optimize(simulate, STUDY | {"budget": 60, "parallel": 30}, earlier=earlier)


def main(folder: Path) -> None:
    with sync_playwright() as driver:
        options = {"executable_path": shutil.which("chromium"), "args": ["--no-sandbox"]}
        browser = driver.chromium.launch(**options)
        for runs in (200, 5000):
            if not (path := folder / f"{runs}.html").exists():
                result, began = result_of(runs), time.process_time()
                rsmflow.write_report(result, path)
                print(f"{runs} runs: written in {time.process_time() - began:.0f} s of CPU")
            page = browser.new_page(viewport={"width": 1600, "height": 1000})
            began = time.monotonic()
            page.goto(path.as_uri())
            page.locator("body[data-ready]").wait_for()
            opened = time.monotonic() - began
            assert page.locator("#profiler .curve[d]").count() == 50
            drawn, exact = zip(*(page.evaluate(REDRAW, move) for move in range(20)), strict=True)
            print(
                f"{runs} runs: {path.stat().st_size / 1e6:.1f} MB, opens in {opened:.1f} s; a "
                f"redraw takes {statistics.median(drawn):.0f} ms, and its bands are exact after "
                f"{statistics.median(exact):.0f} ms"
            )
            page.close()


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else tempfile.mkdtemp()).absolute())
