import shlex

import pytest

from nashmarket.cli import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder, and gives its exit code, stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())


@pytest.fixture(autouse=True)
def few_orders(monkeypatch):
    """Under rules, a report would spend seconds on orders of picking."""
    monkeypatch.setattr("nashmarket.reports.comparison._ORDERS", 10)
