"""The plots show what the runs show, and no more."""

import io

import numpy as np
import pytest
from matplotlib.contour import ContourSet

import rsmcore
from reporting import BOWL, bowl
from rsmcore.errors import InputError
from rsmcore.formulation.runs import Request
from rsmcore.loop.calling import failed, finished
from rsmcore.loop.loading import load_study
from rsmcore.results.result import Result
from rsmflow import plots
from rsmflow.plots.progress import slots
from rsmflow.plots.scene import Scene

FREE = BOWL | {"constraints": []}


def drawn(axes, text):
    (line,) = (line for line in axes.lines if line.get_label() == text)
    return line.get_xydata()


def contours(figure):
    return [item for item in figure.axes[0].collections if isinstance(item, ContourSet)]


@pytest.mark.parametrize("sign", [1, -1], ids=["minimize", "maximize"])
def test_the_cheapest_run_is_not_best_so_far_if_it_misses_a_constraint(sign):
    # The run at 0.6 seems feasible, until its replicate shows that it was luck.
    table = [(0.9, 9, 0.99), (0.1, 1, 0.5), (0.6, 3, 0.91), (0.7, 5, 0.95), (0.6, 3, 0.8)]
    requests = (
        Request(run=run, iteration=1, purpose="design", inputs={"a": a, "b": 0}, seed=run)
        for run, a in enumerate([row[0] for row in table] + [0.0])
    )
    runs = [
        finished(next(requests), {"cost": sign * cost, "service": service}, ["cost", "service"])
        for _, cost, service in table
    ] + [failed(next(requests), "it broke")]
    study = BOWL if sign > 0 else BOWL | {"minimize": None, "maximize": "cost"}
    top = plots.convergence(Scene(load_study(study), runs, [], [], None)).axes[0]
    assert (sign * drawn(top, "best feasible so far")[:, 1]).tolist() == [9, 9, 9, 5, 5, 5]
    assert drawn(top, "misses a constraint")[:, 0].tolist() == [1, 2, 4]
    assert drawn(top, "failed run")[:, 0].tolist() == [5]


def test_the_map_has_the_true_boundary_and_the_path(solved):
    figure = plots.search_path(solved)
    (boundary,) = (item for item in contours(figure) if not item.filled)
    assert boundary.get_paths()[0].vertices[:, 0] == pytest.approx(0.5, abs=0.02)
    path = drawn(figure.axes[0], "path of the search")
    assert path[0].tolist() == [0.9, 0.1]
    assert path[-1] == pytest.approx([0.5, 0.5], abs=0.1)
    turned = plots.search_path(solved, inputs=["b", "a"]).axes[0]
    assert drawn(turned, "start").tolist() == [[0.1, 0.9]]


def test_a_slice_follows_the_true_curve(solved):
    a, cost = drawn(plots.slices(solved, inputs="a").axes[0], "predicted mean").T
    known = np.isfinite(cost)
    assert known.mean() > 0.8
    assert cost[known] == pytest.approx(1 + 4 * (a[known] - 0.2) ** 2, abs=0.05)


def test_effects_are_the_shares_of_variance(solved):
    # For even inputs, Var 4(a - 0.2)² = 128/225 and Var (b - 0.5)² = 1/180.
    cost, service = ([bar.get_width() for bar in a.patches] for a in plots.effects(solved).axes)
    assert [text.get_text() for text in plots.effects(solved).axes[0].get_yticklabels()] == [*"ba"]
    assert cost == pytest.approx([0.01, 0.99], abs=0.02)
    assert service == pytest.approx([0, 1], abs=0.02)


def test_the_misses_of_a_right_model_are_about_one_standard_error():
    result = rsmcore.optimize(bowl, FREE | {"crn": False})
    right = plots.residuals(result).axes[1]
    run, score = np.vstack([line.get_xydata() for line in right.lines[1:]]).T
    assert set(run) <= set(range(40))
    assert 0.6 < score.std() < 1.5


@pytest.mark.parametrize("crn", [True, False])
def test_pure_noise_gets_no_contours_and_no_ranking(crn):
    result = rsmcore.optimize(lambda a, b, rng: rng.normal(), FREE | {"method": "grsm", "crn": crn})
    assert contours(plots.search_path(result)) == []
    with pytest.raises(InputError, match="do not show clearly"):
        plots.effects(result)


def test_the_map_fades_where_runs_fail():
    def simulate(a, b, rng):
        return bowl(a, b, rng) if a < 0.95 - 0.5 * b else float("nan")

    (veil,) = plots.search_path(rsmcore.optimize(simulate, FREE)).axes[0].images
    opacity = veil.get_array()[..., 3]
    assert opacity[-3, -3] > 0.8
    assert opacity[25, 15] < 0.05


def test_whole_numbers_have_nothing_between_them():
    inputs = {"a": {"low": 0, "high": 1}, "b": {"low": -2, "high": 3, "integer": True}}
    figure = plots.slices(
        rsmcore.optimize(bowl, FREE | {"inputs": inputs, "budget": 24}), inputs="b"
    )
    assert drawn(figure.axes[0], "predicted mean")[:, 0].tolist() == [-2, -1, 0, 1, 2, 3]


def test_earlier_runs_come_before_the_first(solved):
    result = rsmcore.optimize(bowl, BOWL | {"seed": 1, "method": "grsm"}, earlier=solved.history)
    top = plots.convergence(result).axes[0]
    runs = np.r_[drawn(top, "run")[:, 0], drawn(top, "misses a constraint")[:, 0]]
    assert sorted(runs) == list(range(-solved.runs, result.runs))


def test_runs_that_overlap_take_lanes_of_their_own():
    assert slots(np.array([0, 1, 2, 3, 9.0]), np.array([3, 2, 5, 4, 10.0])).tolist() == [
        0,
        1,
        1,
        0,
        0,
    ]


def test_a_folder_serves_too_and_a_notebook_shows_the_figure(campaign):
    figure = plots.workers(campaign(method="grsm"))
    assert figure.axes[0].get_ylim() == (0.5, 4.5)
    assert figure._repr_png_().startswith(b"\x89PNG")
    figure.savefig(io.BytesIO(), format="pdf")


def test_what_cannot_be_plotted_says_why(solved):
    for call, message in [
        (lambda: plots.slices(solved, "cots"), "no output 'cots'.*cost"),
        (lambda: plots.search_path(solved, "cots"), "no output 'cots'.*cost"),
        (lambda: plots.slices(solved, inputs="c"), "no input 'c'"),
        (lambda: plots.search_path(solved, inputs=["a", "a"]), "name two inputs"),
        (lambda: plots.workers(solved), "no clock times"),
        (lambda: plots.convergence(Result(**solved.to_dict())), "no runs with it"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
