"""A campaign through a real single-node Slurm: `make test-slurm`."""

import os
import sys
from pathlib import Path

import pytest

import real_batching
from campaigning import DEPLOYMENTS, endings, key_of, on_loopback_only, wait_for
from real_batching import run


def jobs(name="dask-worker", state="RUNNING"):
    return run("squeue", "--noheader", "--format=%i", "--name", name, "--endings", state).split()


@pytest.fixture
def cluster(project, monkeypatch):
    with real_batching.slurm(project, monkeypatch):
        yield


@pytest.mark.slurm
@on_loopback_only
def test_a_campaign_outlasts_its_slurm_jobs_and_its_drivers(project, cluster, with_prefect):
    last = real_batching.lose_a_job_and_the_driver(project, "slurm", jobs, "scancel")

    starts = project.diary("start")[key_of(last)]
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    words = ["sbatch", "--parsable", DEPLOYMENTS / "slurm/driver.sbatch", project.study]
    driver = run(*words, "--out", project.out, env=env, cwd=project.control).strip()
    wait_for(lambda: project.started(last, starts + 1))
    run("scancel", "--batch", "--signal=USR1", driver)  # as near the driver's own walltime
    wait_for(lambda: jobs("rsmflow-driver", "PENDING") == [driver], "the driver to be queued again")
    project.plan()
    wait_for((project.out / "result.json").exists, "the result")
    wait_for(lambda: not run("squeue", "--noheader"), "the end of every job")
    real_batching.assert_nothing_was_lost(project)
    assert endings(with_prefect, project.out.name) == ["CRASHED", "CANCELLED", "COMPLETED"]
