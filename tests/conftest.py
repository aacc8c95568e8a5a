import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from gpbounds.cli.main import main

settings.register_profile(
    "quick",
    max_examples=40,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def _surroundings(tmp_path_factory):
    """A fresh cache that the workers share, and one BLAS thread for each."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    with pytest.MonkeyPatch.context() as patch, threadpool_limits(1):
        patch.setenv("GPBOUNDS_CACHE", str(shared / "cache"))
        yield


@pytest.fixture(scope="session", autouse=True)
def _ctrl_c():
    """A shell's background job ignores SIGINT, and the processes that tests stop would too."""
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def real_data():
    """The folder of the real surveys."""
    if "GPBOUNDS_TEST_DATA" not in os.environ:
        pytest.skip("GPBOUNDS_TEST_DATA is unset, so the real survey is not at hand")
    return Path(os.environ["GPBOUNDS_TEST_DATA"]).absolute()


@pytest.fixture
def real_survey(real_data):
    """The survey.* settings of the real BLE office."""
    folder = real_data / "ble-office"
    return [
        f"survey.train={folder / 'train'}",
        f"survey.test={folder / 'test'}",
        f"survey.beacons={folder / 'beacons.csv'}",
        "survey.columns=[time,beacon,_,rss,x,y]",
    ]


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run a command line in an empty folder; give its exit code, output and error output."""
    monkeypatch.chdir(tmp_path)

    def call(line):
        code = main(line.split() if isinstance(line, str) else line)
        return code, *capsys.readouterr()

    return call
