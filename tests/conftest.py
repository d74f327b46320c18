import shlex
import shutil

import pytest

from nashmarket.cli import main
from nashmarket.kernels import compiling


def pytest_addoption(parser):
    parser.addoption("--compiled", action="store_true", help="use the compiled kernels in markets of every size")


@pytest.fixture(autouse=True, scope="session")
def kernels(pytestconfig):
    with pytest.MonkeyPatch.context() as patch:
        if pytestconfig.getoption("--compiled"):
            assert compiling.ready()
            patch.setattr(compiling, "LARGE", 0)
            patch.setattr("nashmarket.studies.assignment._LARGE", 0)
        yield


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder, and gives its exit code, stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())


@pytest.fixture(scope="session")
def chromium():
    """Where the browser is."""
    if not (path := next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)):
        pytest.skip("the browser tests need chromium on the PATH")
    return path


@pytest.fixture(autouse=True)
def few_orders(monkeypatch):
    """Under rules, a report would spend seconds on orders of picking."""
    monkeypatch.setattr("nashmarket.reports.comparison._ORDERS", 10)
