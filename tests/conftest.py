"""One real Prefect server for each test process, started when a test first needs it."""

import os
import sys
import tempfile

import pytest

# Before anything imports Prefect. A developer's own server is never used.
os.environ["DO_NOT_TRACK"] = "1"
for name in [name for name in os.environ if name.startswith("PREFECT_")]:
    del os.environ[name]
# The test processes fill the cores already, and threads of BLAS that wait for one spin.
os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def pytest_addoption(parser):
    parser.addoption(
        "--core-only", action="store_true", help="make Prefect, Dask and rsmflow fail to import"
    )


def pytest_configure(config):
    if config.getoption("--core-only"):
        for package in ("prefect", "dask", "distributed", "rsmflow"):
            assert package not in sys.modules, f"a plugin or a conftest.py has imported {package}"
            sys.modules[package] = None  # Python then raises ImportError, as if it were missing


@pytest.fixture(scope="session", autouse=True)
def _private_prefect_home(tmp_path_factory):
    os.environ["PREFECT_HOME"] = str(tmp_path_factory.mktemp("prefect"))
    os.environ["XDG_STATE_HOME"] = str(tmp_path_factory.mktemp("state"))  # and their `rsmflow ui`
    # The embedded server keeps its database there, and a developer's must not fill with tests.
    os.environ["TMPDIR"] = tempfile.tempdir = str(tmp_path_factory.mktemp("tmp"))


@pytest.fixture(scope="session")
def prefect_api():
    """The server's API address. Its secret is in the environment from then on."""
    from rsmflow.campaign.server import EmbeddedServer, new_secret

    os.environ["PREFECT_API_AUTH_STRING"] = secret = new_secret()
    server = EmbeddedServer(secret)
    try:
        server.wait(give_up=lambda: False)
        yield server.api
    finally:
        server.close()


@pytest.fixture
def with_prefect(prefect_api, monkeypatch):
    """Flows report to the shared server, in this process and in any that it starts."""
    from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_URL, temporary_settings

    monkeypatch.setenv("PREFECT_API_URL", prefect_api)
    secret = os.environ["PREFECT_API_AUTH_STRING"]
    with temporary_settings({PREFECT_API_URL: prefect_api, PREFECT_API_AUTH_STRING: secret}):
        yield prefect_api


@pytest.fixture
def docs_environment(prefect_api):
    return os.environ | {"PREFECT_API_URL": prefect_api}
