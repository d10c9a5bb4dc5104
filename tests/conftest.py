import functools
import gc
import os
import runpy
import threading
from pathlib import Path

# Two test workers on two cores: more threads only wait for each other.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

GUARD = Path(__file__).parent / "guard"


def pytest_configure(config):
    # Only `pytest -m device` may leave this machine, and that runs nothing but the device test.
    if config.option.markexpr != "device":
        runpy.run_path(str(GUARD / "sitecustomize.py"))
        os.environ["PYTHONPATH"] = os.pathsep.join(
            filter(None, [str(GUARD), os.environ.get("PYTHONPATH")])
        )


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Whatever talks to the stand-in for IBM's service belongs to the integration tier."""
    for item in items:
        if "ibm" in item.fixturenames:
            item.add_marker(pytest.mark.integration)


def pytest_collection_finish():
    gc.freeze()  # Each full collection would otherwise walk all that has been imported.


@pytest.fixture(autouse=True)
def empty_home(request, monkeypatch, tmp_path):
    """Keep the developer's account, proxies and jobs out of the tests."""
    if request.node.get_closest_marker("device"):
        return
    for name in list(os.environ):
        if name.startswith(("QISKIT_IBM_", "QALGOS_")) or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    monkeypatch.setenv("QALGOS_HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def quick_client():
    """Spare the client half a second at each sign-in, with no change to what it sends."""
    from dateutil import parser
    from ibm_cloud_sdk_core.http_adapter import SSLHTTPAdapter
    from qiskit_ibm_runtime.utils import converters
    from requests.adapters import HTTPAdapter

    with pytest.MonkeyPatch.context() as patch:
        # The stand-in speaks plain HTTP, so it needs no certificates.
        patch.setattr(SSLHTTPAdapter, "init_poolmanager", HTTPAdapter.init_poolmanager)
        # A calibration repeats a few dates 5,000 times.
        patch.setattr(parser, "isoparse", functools.cache(parser.isoparse))
        patch.setattr(converters, "utc_to_local", functools.cache(converters.utc_to_local))
        yield


@pytest.fixture
def ibm(monkeypatch, tmp_path, quick_client):
    """The stand-in for IBM's service, with the environment that leads the client to it."""
    from tests.standin import StandIn

    with StandIn() as service:
        threading.Thread(target=service.serve_forever, args=(0.02,), daemon=True).start()
        for name, value in service.environment.items():
            monkeypatch.setenv(name, value)
        monkeypatch.setenv("HOME", str(tmp_path))
        # The client resolved this path against the real home when it was imported.
        saved = "qiskit_ibm_runtime.accounts.management._DEFAULT_ACCOUNT_CONFIG_JSON_FILE"
        monkeypatch.setattr(saved, str(tmp_path / "account.json"))
        yield service
        service.closing.set()
        service.shutdown()


@pytest.fixture
def cli():
    """Run the command in this process."""
    from typer.testing import CliRunner

    from qalgos.cli import app

    return lambda *words: CliRunner().invoke(app, [str(word) for word in words])
