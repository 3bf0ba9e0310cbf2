"""Putting a campaign's page together."""

import re
from pathlib import Path

from markupsafe import Markup

from rsmcore.results import front
from rsmcore.results.notebook import as_html, front_html
from rsmcore.results.result import Result
from rsmflow.plots.causes import causes
from rsmflow.plots.scene import Scene
from rsmflow.report import profiler, rendering, run_table, tables
from rsmflow.report.advice import next_steps
from rsmflow.report.figures import pictures, worked_out
from rsmflow.store.campaign import Campaign
from rsmflow.store.layout import PathLike
from rsmflow.store.status import Status, span, status_of

_START = re.compile(r" (?=Start \d+: )")  # each search of a multistart gives its own reason


def write_report(folder: PathLike | Result, out: PathLike | None = None) -> Path:
    """Write the report of a campaign, also while it runs, or of a result. Returns `out`.

    By default that is report.html: in the campaign's folder, or for a result in the current one.
    """
    source = folder if isinstance(folder, Result) else Campaign(folder)
    default = source.layout.report if isinstance(source, Campaign) else Path("report.html")
    path = default if out is None else Path(out).expanduser()
    rendering.check_path(path)
    page = _render(source, path.stem)
    if isinstance(source, Campaign) and not source.concluded and source.layout.result.exists():
        # It ended meanwhile, and this must not pass for its report.
        page = _render(Campaign(source.folder), path.stem)
    return rendering.write(path, page)


def _status(result: Result, scene: Scene) -> Status:
    """All that a result knows of where its search stands."""
    return Status(
        folder="",
        state="running" if result.stop_reason == "running" else "finished",
        runs=result.runs,
        failed_runs=result.failed_runs,
        budget=scene.study.budget,
        rounds=len(scene.rounds),
        best=None,
        seconds_left=None,
        setbacks=0,
        driver=None,
        damage=[],
        revisions=result.revisions,
    )


def _render(source: Campaign | Result, name: str) -> str:
    scene = Scene.of(source)
    if isinstance(source, Campaign):
        campaign, status, name = source, status_of(source), source.folder.name
    else:
        campaign, status = None, _status(source, scene)
    left = status.seconds_left if status.state == "running" else None
    failed, profile = causes(scene), _profile(scene)
    runs = run_table.all_runs(campaign, scene, failed)
    points = scene.result and run_table.front_points(scene.result)
    return rendering.render(
        "page.html",
        {"profiler": profile and profile.data, "runs": runs, "front": points},
        name=name,
        stored=campaign is not None,
        goal=f"fit {', '.join(scene.study.match)} to the measurements"
        if scene.study.match
        else ", ".join(f"{sense} {formula}" for sense, formula in scene.study.objectives),
        tested=not scene.searched and scene.formulation.space.size > 0,
        constraints=scene.study.constraints,
        status=status,
        left=left and span(left),
        pending=len(campaign.progress.pending) if campaign else 0,
        answer=scene.result and Markup(as_html(scene.result, with_front=False)),
        trades=front.steps(scene.result) if scene.result and scene.result.front else [],
        front=scene.result and Markup(front_html(scene.result)),
        cautions=tables.cautions(campaign) if campaign else [],
        steps=next_steps(campaign, status, scene),
        pictures=pictures(scene),
        profile=profile,
        effects=tables.effects(scene),
        worked_out=worked_out(scene),
        runs=runs and run_table.still(runs),
        chosen=scene.has_maps and scene.landscape.chose_the_answer,
        revisions=tables.revisions(status.revisions, scene.result),
        confirmed=scene.result and scene.result.standing.confirmed,
        rivals=tables.rivals(scene),
        models=tables.models(scene),
        rounds=scene.rounds,
        lines=_START.split,
        failures=tables.failures(campaign, failed),
        use=tables.worker_use(scene),
        facts=tables.facts(campaign, scene),
    )


def _profile(scene: Scene) -> profiler.Profile | None:
    try:
        return profiler.profile(scene) if scene.has_maps else None
    except Exception as error:  # the answer must not be lost for the profiler
        why = f"The profiler could not be made: {type(error).__name__}: {error}"
        return profiler.Profile(None, [why])
