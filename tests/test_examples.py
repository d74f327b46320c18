"""Every example runs, and makes the point that it claims to."""

import math
import re
import runpy
import subprocess
import sys
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

EXAMPLES = Path(__file__).parent.parent / "examples"


@pytest.fixture
def example(request, monkeypatch, capsys):
    """The variables of the script that the test is named after, once it has run."""
    path = EXAMPLES / f"{request.node.name.removeprefix('test_')}.py"
    monkeypatch.setattr(sys, "argv", [str(path), "500"])
    variables = runpy.run_path(str(path), run_name="__main__")
    return SimpleNamespace(**variables, printed=capsys.readouterr().out)


def test_every_example_is_tested_and_listed():
    scripts = {path.stem for path in EXAMPLES.glob("*.py")}
    assert {f"test_{name}" for name in scripts} <= set(globals())
    assert set(re.findall(r"\]\((\w+)\.py\)", (EXAMPLES / "README.md").read_text())) == scripts


def test_rooms(example):
    # (1 + 8 t)(9 - 7 t) is greatest at t = 65 / 112.
    assert example.solution.allocation["painter"]["loft"] == approx(65 / 112, abs=2e-3)
    assert "painter: loft, botanist: garden, drummer: basement" in example.printed


def test_tenants(example):
    assert (example.solution.utilities > example.market.disagreement + 1).all()
    assert example.ignoring.utilities[1] == approx(example.market.disagreement[1], abs=0.01)


def test_diminishing_returns(example):
    assert example.linear.x.toarray() == approx(np.eye(2), abs=1e-3)
    assert example.concave.x.toarray() == approx(np.array([[0.7, 0.3], [0.3, 0.7]]), abs=1e-3)


def test_complements(example):
    assert example.solution.utilities == approx(10 / 3, rel=1e-3)


def test_worst_case(example):
    assert example.worst == approx({"average": 1, "cautious": 13 / 3}, abs=1e-2)


def test_two_courses(example):
    assert example.solution.allocation["engineer"]["physics", "german"] == approx(1, abs=1e-3)
    assert example.without_german.allocation["engineer"]["biology", "latin"] == approx(1, abs=1e-3)


def test_workers_and_firms(example):
    assert example.one_sided.x.toarray() == approx(1 - np.eye(2), abs=1e-3)
    assert example.two_sided.x.toarray() == approx(np.eye(2), abs=1e-3)


def test_fisher_prices(example):
    value = example.utility / example.prices
    assert example.spending.sum(axis=1) == approx(example.budgets, rel=1e-3)
    assert example.spending.sum(axis=0) == approx(example.prices, rel=1e-3)
    assert (example.spending * value).sum(axis=1) == approx(example.budgets * value.max(axis=1), rel=1e-3)


def test_reviewers(example):
    assert example.solution.x.max() <= 0.5 < example.uncapped.x.max()
    drawn = example.assignment.x.toarray()
    assert example.conflict.any()
    assert not drawn[example.conflict].any()
    assert {*drawn.sum(axis=0), *drawn.sum(axis=1)} == {3}


def test_cardinal_utilities(example):
    assert example.solution.utilities[0] > 45 * example.by_ranking[0]
    assert example.solution.utilities[1:] == approx(example.by_ranking[1:], rel=2e-3)


def test_ten_by_ten(example):
    assert example.fractions == [1 if agent in (1, 3, 8, 9) else Fraction(5, 6) for agent in range(1, 11)]
    assert example.solution.objective == approx(6 * math.log(5 / 6), abs=1e-7)


def test_nash_axioms(example):
    assert len(example.errors) == 4
    assert max(example.errors.values()) < 1e-3


def test_factor_of_two(example):
    assert example.envy == approx({2: 2, 5: 2, 50: 2}, abs=4e-3)
    assert example.gain == approx({n: 2 - 1 / n for n in (2, 5, 50)}, abs=4e-3)


def test_ces(example):
    # By symmetry Ana has t and 1 - t, and 3 t^p + (1 - t)^p is stationary at odds of 3^(1 / (1 - p)).
    assert example.loft == approx({p: 1 / (1 + 3 ** (1 / (p - 1))) for p in (0.75, 0.5, -1, -4)}, abs=1e-3)


def test_own_solver(example):
    assert example.report["sum_of_logs"].verdict == "agrees"
    assert example.report.verdict == "No agreement: guarded_logs (suboptimal)."


def test_extra_constraint(example):
    worth = example.scores @ example.envy_free.x.toarray().T
    assert (worth.diagonal() >= worth.max(axis=1) - 1e-6).all() and example.envy_free.status == "optimal"
    assert example.free.audit().envy.ratio > 1.05


def test_own_frank_wolfe(example):
    assert (example.solution.status, example.solution.method) == ("optimal", "frank_wolfe")


def test_fractions_and_prices(example):
    assert example.exact.utilities == (7, Fraction(7, 5))
    assert example.comparison["hylland_zeckhauser"].utilities == approx([6.5, 1.5], abs=1e-4)


def test_timetable(example):
    for _, assignment in example.solution.lottery():
        for courses in assignment.values():
            assert 7 <= sum(map(example.credits.get, courses)) <= 10
            assert not any(set(pair) <= set(courses) for pair in example.clashes)


def test_teams(example):
    for _, assignment in example.solution.lottery():
        assert assignment["Ana"] == assignment["Ben"] and set(assignment.x.sum(axis=0)) <= {0, 4, 5}


def test_roommates(example):
    assert example.solution.utilities == approx(1, abs=0.03)


def test_large_market(example):
    assert (example.market.shape, example.solution.status) == ((500, 500), "optimal")


def test_dask_study(tmp_path):
    pytest.importorskip("distributed")
    command = [sys.executable, EXAMPLES / "dask_study.py"]
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    low, middle, high = map(int, re.findall(r"(\d+)% of agents face a lottery, in 8 markets", printed))
    assert low < middle < high
