"""Failed runs by their cause, and by the input that explains it."""

from itertools import pairwise

import numpy as np

from rsmcore.formulation.runs import Run
from rsmcore.loop.loading import load_study
from rsmflow.plots import failures, style
from rsmflow.plots.causes import causes
from rsmflow.plots.scene import Scene

INPUTS = {name: {"low": 0, "high": 10} for name in ("x", "y", "a")}
INPUTS |= {"dt": {"low": 0, "high": 1}, "mesh": {"values": ["tet", "hex", "poly"]}}
STUDY = load_study({"minimize": "f", "budget": 100, "inputs": INPUTS})


def scene_of(error_of, count=40, seed=0):
    rng, runs = np.random.default_rng(seed), []
    for number in range(count):
        inputs = dict(zip(("x", "y", "a"), (10 * rng.random(3)).tolist(), strict=True))
        inputs |= {"dt": rng.random(), "mesh": INPUTS["mesh"]["values"][number % 3]}
        error = error_of(number, **inputs)
        outcome = {"state": "failed", "error": error} if error else {"state": "ok"}
        runs.append(Run(run=number, iteration=1, purpose="", inputs=inputs, seed=0, **outcome))
    return Scene(STUDY, runs, [], [], None)


def test_two_exit_statuses_are_two_causes_each_with_its_input():
    def error(number, dt, a, **_):
        status = 3 if dt > 0.8 else 2 if a < 0.9 else 0
        return status and f"sim exited with status {status} after {number}.5 s"

    first, second = causes(scene := scene_of(error))
    assert "status 3" in first.error and first.region.text.startswith("dt >= 0.8")
    assert "status 2" in second.error and second.region.text.startswith("a <= 0.")
    assert (first.region.worked, second.region.worked) == (0, 0)
    (axes,) = failures(scene).axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("dt", "a")


def test_a_category_or_a_band_can_be_the_cause():
    (cause,) = causes(scene_of(lambda _, mesh, **__: mesh == "poly" and "no mesh"))
    assert cause.region.text == "mesh = poly"
    (cause,) = causes(scene_of(lambda _, y, **__: 4 < y < 6 and "resonance"))
    assert cause.region.text.startswith("y is 4.")


def test_no_input_is_blamed_for_failures_at_random():
    scenes = (scene_of(lambda n, **_: n in (3, 10, 17) and "lost", seed=s) for s in range(200))
    assert np.mean([causes(scene)[0].region is not None for scene in scenes]) <= 0.05


def test_the_labels_of_a_log_axis_to_ten_million_stay_apart():
    figure, panels = style.panels(3, 3)
    panels[0].plot([1, 1e7], [0, 1])
    style.logarithmic(panels[0], np.array([1, 1e7]), "x", 4)
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in panels[0].get_xticklabels()]
    assert len(boxes) > 2 and all(a.x1 + 2 < b.x0 for a, b in pairwise(boxes))
