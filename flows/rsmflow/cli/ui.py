"""`rsmflow ui`."""

import getpass
import socket
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from rsmcore.errors import CampaignError, InputError


def ui(
    *campaigns: Path, stop: Annotated[bool, Parameter(negative=(), show_default=False)] = False
) -> None:
    """Start your own Prefect server, or find it running, and print its address.

    It outlives this terminal, and shows every campaign that you have run or named here.

    Example: rsmflow ui study.campaign

    Parameters
    ----------
    campaigns
        Campaigns to add: their folders, their study files, or a folder to search.
    stop
        End the server. Campaigns go on, and it keeps its address and history.
    """
    from rsmflow.campaign.display import Display
    from rsmflow.campaign.lasting import LastingServer, remember, remembered
    from rsmflow.campaign.local_server import CAMPAIGNS

    say, server = Display().say, LastingServer.find()
    if stop:
        if campaigns:
            raise InputError("--stop ends the server. To stop a campaign, use `rsmflow stop`.")
        if server:
            server.stop()
        say("The server has stopped. Campaigns go on." if server else "No server is running.")
        return
    named = [folder for path in campaigns for folder in _campaigns_at(path)]
    for folder in [*named, *_nearby()]:
        remember(folder)
    if server is None:
        say("Starting your Prefect server ...")
        server = LastingServer.start()

    from rsmflow.campaign.server import configured_api, reporting_to

    elsewhere = configured_api()
    from rsmflow.campaign.follower import Follower
    from rsmflow.campaign.story import impatient_client

    server.wait()
    say(f"Prefect UI: {server.address}{CAMPAIGNS}")
    say(f"Sign in to Prefect: {server.sign_in}")
    say(f"From another machine: ssh -N -L {server.port}:127.0.0.1:{server.port} {_login()}")
    say("  Then open the same address there, and give the password.")
    with reporting_to(server), impatient_client(timeout=60, retries=3) as client:
        follower = Follower(server, client)
        for folder in dict.fromkeys([*remembered(), *named]):
            try:
                flow_run = follower.look(folder)
            except Exception as error:  # one campaign's trouble must not hide the others
                if folder in named:
                    raise CampaignError(f"Could not show {folder}: {error}") from None
                say(f"Could not show {folder}: {error}")
                continue
            if flow_run and folder in named:
                say(f"{flow_run.name}: {server.ui}/runs/flow-run/{flow_run.id}")
    if elsewhere and elsewhere != server.api:
        say(
            f"PREFECT_API_URL is set, so campaigns report to {elsewhere}. This server follows them."
        )
    if server.lasts:
        say("It runs until `rsmflow ui --stop`.")
    else:
        say("It belongs to `rsmflow serve`, and ends with that. Its history stays.")


def _campaigns_at(path: Path) -> list[Path]:
    from rsmflow.store.campaign import Campaign
    from rsmflow.store.layout import folder_of
    from rsmflow.store.sweeping import campaigns_under

    found = [layout.folder.resolve() for layout in campaigns_under(folder_of(path))]
    return found or [Campaign(path).folder]  # which says what is wrong with it


def _nearby() -> list[Path]:
    from rsmflow.cli.nearby import campaigns_here

    return [folder.resolve() for folder in campaigns_here()]


def _login() -> str:
    try:
        return f"{getpass.getuser()}@{socket.gethostname()}"
    except (KeyError, OSError):  # a container's user may have no name
        return socket.gethostname()
