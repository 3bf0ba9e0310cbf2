"""The examples on simulators that others wrote, and how to get those simulators."""

import importlib.util
import shutil
import sysconfig
from dataclasses import dataclass


@dataclass(frozen=True)
class Example:
    """Its files are in the folder of its name under `examples`."""

    about: str
    needs: str  # a program, or a Python module
    install: str
    is_program: bool = False

    @property
    def ready(self) -> bool:
        find = find_program if self.is_program else importlib.util.find_spec
        return find(self.needs) is not None


_NGSPICE = "sudo apt install ngspice  # on macOS: brew install ngspice"
GALLERY = {
    "water": Example("a town's water pipes, in EPANET", "epanet", "pip install owa-epanet"),
    "clinic": Example("a clinic's staffing, in SimPy", "simpy", "pip install simpy"),
    "amplifier": Example(
        "an amplifier's parts, in ngspice",
        "ngspice",
        _NGSPICE,
        is_program=True,
    ),
    "solar": Example(
        "a solar cell's circuit in ngspice, fitted to measurements", "ngspice", _NGSPICE, True
    ),
    "signals": Example(
        "a crossroads' signals, in SUMO", "sumo", "pip install eclipse-sumo", is_program=True
    ),
    "notebook": Example("a function in a Jupyter notebook", "jupyterlab", "pip install jupyterlab"),
}


def find_program(name: str) -> str | None:
    """On the PATH, or where pip puts programs, which is on it only in an activated environment."""
    return shutil.which(name) or shutil.which(name, path=sysconfig.get_path("scripts"))


def how_to_install(name: str) -> str:
    """The end of a message about a missing program or module: its command, if we know one."""
    return next((f": {each.install}" for each in GALLERY.values() if each.needs == name), "")
