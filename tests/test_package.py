"""What a release promises: its public names, and the packages that it needs."""

import ast
import importlib
import re
import sys
import tomllib
from pathlib import Path

import pytest

import rsmcore

ROOT = Path(__file__).parent.parent
ERRORS = "CampaignError InputError StudyError"
# A name may be added here, and never taken away.
PUBLIC = {
    "rsmcore": f"Analysis Result Study analyze load_study optimize verify {ERRORS}",
    "rsmcore.designs": """
        augment_to_composite augment_to_quadratic box_behnken central_composite
        fractional_factorial full_factorial grid_with_centre maximin_latin_hypercube
        orthogonal_latin_hypercube plackett_burman resolution_iii small_composite
    """,
    "rsmflow": f"""
        WhatIf ask enqueue exclude open_campaign open_runs resume retry run tell write_report
        {ERRORS}
    """,
    "rsmflow.plots": "convergence effects front front_inputs residuals search_path slices workers"
    " failures curves fit fit_residuals input_pairs",
}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_public_names_are_there_and_in_the_manual(name):
    module, manual = importlib.import_module(name), (ROOT / "docs/architecture.md").read_text()
    assert sorted(module.__all__) == sorted(PUBLIC[name].split())
    for public in module.__all__:
        assert callable(getattr(module, public))
        assert f"`{public}`" in manual


def test_a_study_key_has_one_spelling():
    study = {"minimize": "y", "budget": 40, "inputs": {"x": {"low": 0, "high": 1}}}
    with pytest.raises(rsmcore.StudyError, match="did you mean 'global'"):
        rsmcore.load_study(study | {"global_": {}})


def test_the_dependencies_are_the_packages_that_are_used():
    imported = set()
    for source in [*ROOT.glob("rsmcore/**/*.py"), *ROOT.glob("flows/**/*.py")]:
        for node in ast.walk(ast.parse(source.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = (getattr(node, "module", None) or alias.name for alias in node.names)
                imported |= {name.split(".")[0] for name in names}
    imported -= {*sys.stdlib_module_names, "rsmcore", "rsmflow"}
    imported -= {"dask_jobqueue", "epanet", "simpy"}  # in the extras
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    declared = {re.match(r"[\w-]+", line)[0].replace("scikit-learn", "sklearn") for line in listed}
    assert declared == imported | {"bokeh", "h5netcdf", "h5py"}  # which Dask and xarray load
