"""The campaign folder, driven by hand: no server and no cluster."""

import json
import os
import shutil

import pytest

import rsmcore
from campaigning import essence
from rsmcore.errors import CampaignError, InputError, StudyError
from rsmcore.formulation.runs import Run
from rsmcore.loop.calling import call, failed, finished
from rsmcore.problems import constrained
from rsmflow.store import manifest, opening
from rsmflow.store.campaign import Campaign
from rsmflow.store.lock import Busy, is_held
from rsmflow.store.opening import Source
from rsmflow.store.rescue import rescue
from rsmflow.store.status import seconds_left, status_of

STUDY = constrained.STUDY | {"budget": 30, "method": "grsm"}
SEARCHES = {
    "auto": {"method": "auto"},
    "classic": {"method": "classic", "constraints": []},
    "global": {"method": "global"},
    "grsm": {"method": "grsm"},
    "multistart": {"method": "grsm", "starts": 2},
    "verify": {"method": "verify", "confirm": 0},
}


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def start(out, accept=False, files=None, earlier=None, **changes):
    source = Source(STUDY | changes, out.parent, None, files or {"model.py": "a"}, earlier)
    return opening.start(out, source, accept)


def work(stored, most=10**6):
    """Make up to `most` runs, and return them."""
    made = []
    while stored.result is None:
        batch = stored.design()
        done = {run.run for run in stored.finished_runs(batch)}
        for request in (r for r in stored.loop.wanted(batch) if r.run not in done):
            if len(made) == most:
                return made
            outputs = call(constrained.simulate, request)
            made.append(finished(request, outputs, stored.loop.formulation.outputs))
            stored.store(made[-1])
        stored.advance(batch, stored.finished_runs(batch))
    return made


def worked(out, most=10**6, **changes):
    with start(out, **changes) as stored:
        return work(stored, most)


def files_of(out):
    return {path: path.read_bytes() for path in out.rglob("*.json")}


@pytest.mark.parametrize("keys", SEARCHES.values(), ids=SEARCHES)
def test_reopening_after_every_few_runs_changes_nothing(out, keys):
    expected = rsmcore.optimize(constrained.simulate, STUDY | keys)
    made = []
    while more := worked(out, 4, **keys):  # so it is cut short in its fifth run, and then again
        made += more
    assert essence(made) == essence(expected.history)
    assert Campaign(out).result() == expected
    assert json.loads((out / "result.json").read_text()) == expected.to_dict()
    with start(out, **keys) as stored:  # finished, it has its result and asks for no run
        assert stored.result == expected


def test_an_unfinished_campaign_has_a_provisional_result(out):
    worked(out, 7)
    campaign = Campaign(out)
    assert (campaign.finished, len(campaign.progress.runs)) == (False, 7)
    assert campaign.result().stop_reason == "running"
    assert not (out / "result.json").exists()


def test_a_larger_budget_continues_and_keeps_the_stored_defaults(out):
    first = worked(out)
    more = worked(out, budget=70)
    campaign = Campaign(out)
    assert more and essence(campaign.progress.runs) == essence(first + more)
    assert (campaign.study.confirm, campaign.study.baseline) == (4, 0)  # 7 and 3 for a new one
    assert [entry.budget for entry in campaign.manifest.budgets] == [30, 70]
    assert json.loads((out / "result.json").read_text())["runs"] == len(first + more)


def test_a_budget_raised_during_the_closing_round_is_not_wasted(out, tmp_path):
    count = len(worked(tmp_path / "whole"))
    worked(tmp_path / "whole", budget=70)
    worked(out, count - 1)
    worked(out, budget=70)
    assert Campaign(out).result() == Campaign(tmp_path / "whole").result()


def test_the_old_study_file_does_not_undo_a_budget_raised_by_resume(out):
    worked(out)
    with opening.resume(out, budget=70) as stored:
        work(stored, 2)
    assert not (out / "result.json").exists()
    worked(out)
    assert Campaign(out).result().runs > 30


def test_a_budget_can_go_down_only_as_far_as_the_runs_allow(out):
    worked(out, 7)
    with pytest.raises(StudyError, match="cannot go down to 12; give at least 13"):
        worked(out, budget=12)
    worked(out, budget=20)
    assert Campaign(out).result().runs <= 20
    with pytest.raises(StudyError, match="at least 20"):
        worked(out, budget=19)


def test_a_budget_too_small_to_reopen_says_so(out):
    count = len(worked(out, grsm={"kkt": "off"}))
    with opening.resume(out, budget=max(31, count + 1)) as stored:
        assert stored.result is not None
        assert "leaves nothing to search with" in stored.notes[0]


WIDER = STUDY["inputs"] | {"d1": STUDY["inputs"]["d1"] | {"high": 4}}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"seed": 5}, "seed was 0, and is now 5"),
        ({"inputs": WIDER}, "inputs.d1.high was 3, and is now 4"),
        ({"constraints": ["w1 <= 4"]}, "constraints was"),
        ({"method": "global"}, "method was"),
        ({"confirm": 6}, "confirm was 4"),
        ({"grsm": {"test": "t"}}, "grsm.test"),
        ({"simulator": {"arguments": {"length": 5}}}, "simulator.arguments.length was not set"),
    ],
)
def test_a_changed_study_is_explained_and_nothing_is_touched(out, change, words):
    worked(out, 3)
    before = files_of(out)
    with pytest.raises(StudyError, match=words):
        worked(out, accept=True, **change)
    assert files_of(out) == before


def test_removing_a_key_is_a_change_too(out):
    worked(out, 3, seed=5)
    with pytest.raises(StudyError, match="seed was 5, and is now 0"):
        worked(out)


@pytest.mark.parametrize(
    "change",
    [
        {"cluster": {"scheduler": "tcp://127.0.0.1:1"}},
        {"simulator": {"timeout": "2h", "retries": 0}},
        {"constraints": ["w2<=9", " 4 >= w1"]},
        {"inputs": dict(reversed(STUDY["inputs"].items()))},
        {"seed": 0, "parallel": 4},
        {"classic": {"direction": "adapted"}},
    ],
)
def test_what_cannot_change_the_results_is_no_change(out, change):
    worked(out, 3)
    worked(out, **change)
    assert Campaign(out).result() == rsmcore.optimize(constrained.simulate, STUDY)


def test_a_default_that_a_later_release_moves_stays_as_stored(out):
    worked(out, 3)
    stored = json.loads((out / "campaign.json").read_text())
    stored["study"]["grsm"]["alpha"] = 0.3
    (out / "campaign.json").write_text(json.dumps(stored))
    worked(out, 1)
    assert Campaign(out).study.grsm.alpha == 0.3


def test_a_changed_simulator_is_refused_until_accepted_and_then_recorded(out):
    worked(out, 3)
    with pytest.raises(StudyError, match=r"(?s)model\.py has changed.*--accept-changes"):
        worked(out, files={"model.py": "b"})
    with pytest.raises(StudyError, match=r"model\.py has changed"):
        opening.resume(out, fingerprint={"model.py": "b"}).__enter__()
    worked(out, 1, files={"model.py": "b"}, accept=True)
    worked(out, 1, files={"model.py": "b"})
    (change,) = Campaign(out).revisions
    assert (change.runs_before, change.changes) == (3, ["model.py has changed"])


def test_with_no_good_run_a_change_starts_afresh_and_keeps_the_failures_aside(out):
    with start(out) as stored:
        stored.store(failed(stored.design().requests[0], "broken"))
        old = stored.campaign.manifest.id
    worked(out, files={"model.py": "b"}, seed=3)
    assert Campaign(out).result() == rsmcore.optimize(constrained.simulate, STUDY | {"seed": 3})
    assert Campaign(out).manifest.id != old
    (kept,) = out.glob("aside/failed-*/runs/*.json")
    assert Run.model_validate_json(kept.read_text()).error == "broken"


def test_earlier_runs_are_stored_and_cannot_be_swapped(out):
    earlier = rsmcore.optimize(constrained.simulate, STUDY | {"seed": 9}).history
    worked(out, 3, earlier=earlier, method="auto")
    with pytest.raises(StudyError, match="the earlier runs differ"):
        worked(out, earlier=earlier[1:], method="auto")
    worked(out, method="auto")
    expected = rsmcore.optimize(constrained.simulate, STUDY | {"method": "auto"}, earlier=earlier)
    assert Campaign(out).result() == expected
    assert essence(Campaign(out).result().earlier) == essence(expected.earlier) != []


def test_starting_afresh_keeps_the_earlier_runs_unless_the_study_has_changed(out):
    earlier = rsmcore.optimize(constrained.simulate, STUDY | {"seed": 9}).history
    with start(out, earlier=earlier) as stored:
        stored.store(failed(stored.design().requests[0], "broken"))
    worked(out, 0, files={"model.py": "b"})
    assert [run.outputs for run in Campaign(out).earlier] == [run.outputs for run in earlier]
    with start(out, minimize="w1") as stored:
        assert not stored.campaign.earlier
        assert "without its earlier runs" in stored.notes[0]


def test_a_run_rescued_from_a_full_disk_keeps_the_campaign_from_starting_afresh(out):
    with start(out, simulator={"python": "model.py:simulate"}) as stored:
        first, second = stored.design().requests[:2]
        stored.store(failed(first, "broken"))
        needed = stored.loop.formulation.outputs
        rescue(
            stored.campaign.manifest.id,
            finished(second, call(constrained.simulate, second), needed),
        )
        stored.hold.record(ending="failed")
    with opening.resume(out) as stored:
        assert [run.run for run in work(stored, 1)] == [2]


def test_undoing_an_accepted_change_is_a_change_too(out):
    plain = {"command": ["./sim"]}
    worked(out, 3, simulator=plain)
    worked(out, 1, simulator=plain | {"output_rows": "mean"}, accept=True)
    with pytest.raises(StudyError, match="output_rows"):
        worked(out, simulator=plain)


@pytest.mark.parametrize("content", [b"", b'{"run": 1, "iter', b"\0" * 300, b"[]"])
def test_any_one_damaged_file_loses_no_other_run(tmp_path, content):
    expected = rsmcore.optimize(constrained.simulate, STUDY)
    whole = tmp_path / "whole"
    made = worked(whole, 11)
    pending = {run.run for run in Campaign(whole).progress.pending}
    assert pending
    names = ["campaign.json", ".campaign.json", "runs/000001.json", f"runs/{max(pending):06d}.json"]
    names += [f"{kind}/{n:06d}.json" for kind in ("rounds", "batches") for n in (1, 2)]
    for number, name in enumerate([*names, f"batches/{made[-1].iteration:06d}.json"]):
        out = shutil.copytree(whole, tmp_path / str(number))
        (out / name).write_bytes(content)
        assert status_of(Campaign(out)).state != "finished"
        again = {run.run for run in worked(out)} & {run.run for run in made}
        assert again == ({max(pending)} if name == names[3] else set()), name
        assert Campaign(out).result() == expected, name


def test_damage_is_named(out):
    worked(out, 7)
    (out / "runs/000006.json").write_text("{")
    assert status_of(Campaign(out)).damage == [f"{out}/runs/000006.json is damaged"]
    with start(out) as stored:
        work(stored, 1)
        assert "000006.json is damaged; that run is made again" in stored.notes[0]


def test_a_lost_result_is_written_again_without_a_run(out):
    worked(out)
    result = (out / "result.json").read_text()
    for spoil in (os.remove, lambda path: path.write_text("{")):
        spoil(out / "result.json")
        assert worked(out) == []
        assert (out / "result.json").read_text() == result


def test_a_newer_format_is_refused_and_left_alone(out):
    worked(out, 3)
    (out / "campaign.json").write_text('{"format": 2}')
    before = files_of(out)
    for attempt in (Campaign, worked):
        with pytest.raises(CampaignError, match=r"format 2.*upgrade rsmflow"):
            attempt(out)
    assert files_of(out) == before


def test_a_later_release_can_change_what_a_methods_state_holds(out, monkeypatch):
    def renamed(stored, old, new):
        stored["checkpoint"]["method"][new] = stored["checkpoint"]["method"].pop(old)
        return stored

    made = worked(out, 11)
    for path in out.glob("rounds/*.json"):  # as if format 1 had called it so
        path.write_text(json.dumps(renamed(json.loads(path.read_text()), "centre", "middle")))
    old_rounds = files_of(out / "rounds")
    migration = manifest.Migration(
        manifest=lambda stored: stored | {"release": "migrated"},
        round=lambda stored, study: renamed(stored, "middle", "centre"),
    )
    monkeypatch.setattr(manifest, "FORMAT", 2)
    monkeypatch.setitem(manifest.MIGRATIONS, 1, migration)
    made += worked(out, 5) + worked(out)
    expected = rsmcore.optimize(constrained.simulate, STUDY)
    assert essence(made) == essence(expected.history) and Campaign(out).result() == expected
    assert old_rounds.items() < files_of(out / "rounds").items()
    stored = json.loads((out / "campaign.json").read_text())
    assert (stored["format"], stored["release"]) == (2, "migrated")


def test_a_second_driver_is_told_who_holds_the_folder(out):
    with start(out) as stored:
        stored.hold.begin(0)
        assert is_held(stored.layout) and status_of(Campaign(out)).state == "running"
        with pytest.raises(Busy, match=f"process {os.getpid()} of"):
            worked(out)
    assert not is_held(stored.layout)


def test_other_peoples_files_are_not_written_over(out):
    (out / "runs").mkdir(parents=True)
    with pytest.raises(InputError, match="would write over its runs"):
        worked(out)
    with pytest.raises(InputError, match="not a campaign folder"):
        Campaign(out)


def test_a_project_can_be_moved(tmp_path):
    (tmp_path / "old").mkdir()
    (tmp_path / "old/model.py").touch()
    worked(tmp_path / "old/out", 3)
    shutil.copytree(tmp_path / "old", tmp_path / "both")
    shutil.copytree(tmp_path / "old/out", tmp_path / "alone/out")
    assert Campaign(tmp_path / "both/out").base == tmp_path / "both"
    assert Campaign(tmp_path / "alone/out").base == tmp_path / "old"


def test_time_left_counts_parallel_runs_once_and_skips_pauses(out):
    run = worked(out, 1)[0]
    starts = [0, 0, 100, 100, 5000, 5000]
    runs = [run.model_copy(update={"started": at, "duration": 100.0}) for at in starts]
    assert seconds_left(runs, 10) == 10 * 50
    assert seconds_left([run], 10) is None


def test_the_cheapest_run_is_not_the_best_so_far_if_it_misses_a_constraint(out, cli):
    with start(out) as stored:
        batch = stored.design()
        for request in batch.requests:
            outputs = {"w0": 10 + request.run, "w1": 5 if request.run < 2 else 3, "w2": 0}
            stored.store(finished(request, outputs, list(outputs)))
        stored.advance(batch, stored.finished_runs(batch))
    assert "best feasible so far: w0 = 12 at" in cli("status", out)[1]
