"""The command line. Each command has a module of its name, and imports what it needs late."""

import os
import sys
import time
from importlib.metadata import version

from cyclopts import App, CycloptsError

from rsmcore.errors import CampaignError, InputError
from rsmflow.launch import COMMAND_BEGAN

_COMMANDS = {
    "init": "Write a study and a model to start from.",
    "check": "Make a trial run and show what was read.",
    "run": "Start or continue a campaign.",
    "resume": "Continue a campaign from its folder.",
    "status": "Show where a campaign stands.",
    "stop": "Stop a campaign, so that it can be resumed.",
    "exclude": "Take runs out of a campaign's models.",
    "retry": "Make failed runs again.",
    "try": "Have a design of your own tried.",
    "ui": "Watch all your campaigns in the Prefect UI.",
    "report": "Write a campaign's HTML report.",
    "export": "Write a campaign's runs as CSV or netCDF.",
    "verify": "Test whether a point is optimal.",
    "serve": "Continue unfinished campaigns on a schedule.",
    "ask": "List the runs to make by hand.",
    "tell": "Hand in runs made by hand.",
    "design": "Print an experimental design.",
    "analyze": "Fit a response surface to data you have.",
    "demo": "Optimise an example inventory simulation.",
}


def _app(chosen: list[str]) -> App:
    app = App(
        name="rsmflow",
        help="Find the best inputs of a slow, noisy simulation, in few runs.",
        help_format="plaintext",
        version=lambda: version("rsmflow"),
        result_action="return_value",
    )
    for order, (name, summary) in enumerate(_COMMANDS.items()):
        # The summaries list the commands without importing them; a command's own help is longer.
        text = None if name in chosen else summary
        home = "enqueue" if name == "try" else name  # which Python has taken
        app.command(f"rsmflow.cli.{home}:{home}", name=name, help=text, sort_key=order)
    return app


def main() -> None:
    """Exit with 0 when done, 1 if the campaign failed, 2 for bad input, 130 if interrupted."""
    began = COMMAND_BEGAN.set(time.monotonic())
    try:
        _app(sys.argv[1:2])(sys.argv[1:], exit_on_error=False)
        sys.stdout.flush()
    except BrokenPipeError:  # as in `rsmflow status study.toml | head -1`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    except CycloptsError:
        sys.exit(2)
    except (InputError, CampaignError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        COMMAND_BEGAN.reset(began)
