"""The methods by name."""

from importlib import import_module
from typing import Any

from rsmcore.errors import StudyError
from rsmcore.formulation import Formulation
from rsmcore.inference.standings import few_designs
from rsmcore.methods.protocol import Method
from rsmcore.methods.ranking import Ranking

# Imported on use, since some bring scikit-learn with them.
_METHODS = {
    "auto": ("auto", "Auto"),
    "grsm": ("grsm", "Grsm"),
    "classic": ("classic", "Classic"),
    "global": ("global_search", "Global"),
    "verify": ("verify", "Verify"),
}
_LOCAL = ("auto", "grsm", "classic")


def method_for(formulation: Formulation) -> Method[Any, Any]:
    """The method that the study asks for, from as many starts as it asks for."""
    study = formulation.study
    if study.match:
        from rsmcore.methods.calibration.method import Calibrate

        return Calibrate(formulation)
    if study.trades_off:
        from rsmcore.methods.front.method import Front

        return Front(formulation)
    if study.tolerance is not None and (study.method != "auto" or study.starts > 1):
        raise StudyError(
            "tolerance: only one search that models all runs can tell what is left to gain; "
            'remove tolerance, or use method = "auto" without starts'
        )
    if study.method == "auto" and few_designs(formulation.space):
        return Ranking(formulation)
    _check_inputs(formulation)
    package, name = _METHODS[study.method]
    kind = getattr(import_module(f"rsmcore.methods.{package}.method"), name)
    if study.starts == 1:
        method: Method[Any, Any] = kind(formulation)
        return method
    if study.method not in _LOCAL:
        raise StudyError(
            f'starts: method "{study.method}" has no start to vary; remove starts, or use one of '
            f"the local methods, {', '.join(_LOCAL)}"
        )
    from rsmcore.methods.multistart import Multistart

    return Multistart(formulation, kind)


def _check_inputs(formulation: Formulation) -> None:
    method, space = formulation.study.method, formulation.space
    if not space.size:
        raise StudyError(
            f'method: every input is fixed, which leaves "{method}" nothing to vary; '
            'use method = "auto", which estimates the outputs there'
        )
    if space.category.any() and method not in ("auto", "verify"):
        name = space.names[space.category.argmax()]
        raise StudyError(
            f'method: "{method}" needs inputs with an order, and {name} is a category; use '
            f'method = "auto", or give {name} one value only'
        )
