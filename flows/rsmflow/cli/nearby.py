"""The campaign that a command means when it names none."""

import os
from pathlib import Path

from rsmcore.errors import InputError
from rsmflow.store.layout import Layout


def campaigns_here() -> list[Path]:
    """The current folder, if it is a campaign, or else the campaigns in it."""
    here = Path()
    if Layout(here).is_campaign():
        return [here]
    return sorted(p for p in here.glob("*/") if os.access(p, os.X_OK) and Layout(p).is_campaign())


def only_campaign() -> Path:
    found = campaigns_here()
    if not found:
        raise InputError("There is no campaign in this folder. Name its folder, or its study file.")
    if len(found) > 1:
        raise InputError(f"Name one of this folder's campaigns: {', '.join(map(str, found))}.")
    return found[0]
