"""What a revision records, and whether a revised study can still use the stored runs."""

import contextlib
from importlib.metadata import version
from typing import Any

from rsmcore.errors import CampaignError, InputError, StudyError
from rsmcore.formulation import Formulation
from rsmcore.formulation.revised import completed
from rsmcore.results.revisions import Kind, Revision
from rsmcore.study.loading import parse_study
from rsmcore.study.model import Study
from rsmcore.types import Json
from rsmflow.store.campaign import Campaign
from rsmflow.store.lock import now

_CONFIRMATION = ("confirm", "confirm_in_stages", "baseline")


def revision_of(campaign: Campaign, kind: Kind, **what: Any) -> Revision:
    """With the time, and the answer as it stands."""
    answer = None
    with contextlib.suppress(CampaignError, InputError):
        if result := campaign.result():
            answer = result.standing
    what |= {"runs_before": len(campaign.progress.runs), "answer": answer}
    return Revision(kind=kind, time=now(), release=version("rsmflow"), **what)


def revised_study(campaign: Campaign, study: Study, given: set[str], same_simulator: bool) -> Json:
    """The study to store. Raises `StudyError` if it leaves the stored runs without a meaning."""
    old, revised = campaign.study, study.to_dict()
    for name, entry in old.inputs.items():
        if name in study.inputs and study.inputs[name].was is None:
            revised["inputs"][name]["was"] = entry.was
        if not (entry.fixed or name in study.inputs or name in study.simulator.arguments):
            raise StudyError(
                f"inputs: the stored runs varied {name}, so it cannot be left out. Fix it with "
                "high = low, or give its value under simulator.arguments."
            )
    # The runs that confirm an answer would otherwise grow with runs that are spent already.
    alike = [({t.statistic for t in each.terms}, each.trades_off) for each in (old, study)]
    if alike[0] == alike[1] and old.group == study.group and not given & set(_CONFIRMATION):
        revised |= {key: getattr(old, key) for key in _CONFIRMATION}
    study, runs = parse_study(revised), [*campaign.earlier, *campaign.progress.runs]
    for run in runs:
        for name in study.inputs.keys() - completed(study, run.inputs, run.arguments).keys():
            raise StudyError(
                f"inputs.{name}: it is new, so say which value it had in the runs so far, as in "
                f"{name} = {{ low = 1, high = 5, was = 2 }}"
            )
    known = {name for run in runs for name in run.outputs}
    known |= {*old.curves, *old.curves.values()}
    lacking = [name for name in Formulation.of(study).needs.returned if name not in known]
    if lacking and same_simulator:
        raise StudyError(
            f"No stored run has the output {', '.join(lacking)}, and the simulator has not "
            f"changed. The runs have {', '.join(sorted(known))[:300]}."
        )
    return revised
