"""Limits, callbacks, interrupts and history, which one driver gives to every method."""

import itertools
import subprocess
import sys
import time

import numpy as np
import pytest

import nashmarket as nm

MARKET = nm.generators.common_value(30)
OPTIMUM = MARKET.solve(tol=1e-9).objective
iterative = pytest.mark.parametrize("method", [nm.FrankWolfe, nm.CuttingPlane, nm.Newton, nm.PDHG])


def ends(status, *args, **options):
    with pytest.warns(nm.NashMarketWarning, match=status):
        solution = MARKET.solve(*args, **options)
    x = solution.x.toarray()
    assert solution.status == status and solution.gap > solution.tol
    assert solution.objective <= OPTIMUM + 1e-7 and solution.upper_bound >= OPTIMUM
    assert np.allclose(x.sum(0), 1) and np.allclose(x.sum(1), 1)
    return solution


@iterative
def test_an_iteration_limit(method):
    assert len(ends("iteration_limit", method(max_iterations=2)).history) == 3


@iterative
def test_a_time_limit(method, monkeypatch):
    clock = itertools.count()
    monkeypatch.setattr("time.perf_counter", lambda: float(next(clock)))
    ends("time_limit", method(), time_limit=8)


@iterative
def test_ctrl_c_keeps_the_best_so_far(method):
    def interrupt(step):
        if step.iteration == 2:
            raise KeyboardInterrupt

    ends("interrupted", method(), callback=interrupt)


def test_a_callback_can_stop_the_search():
    assert len(ends("interrupted", callback=lambda step: step.iteration == 1).history) == 2


@iterative
def test_history_closes_in_on_the_optimum(method):
    seen = []
    solution = MARKET.solve(method(), tol=1e-4, callback=seen.append)
    objective, bound, clock = np.array([(step.objective, step.bound, step.time) for step in solution.history]).T
    assert [step.iteration for step in seen] == list(range(len(objective)))
    assert np.diff(objective[:-1]).min() >= 0 and np.diff(bound).max() <= 0 and np.diff(clock).min() >= 0
    assert (objective[-1], bound[-1]) == (solution.objective, solution.upper_bound)


def test_the_progress_bar_fills_on_stderr(capsys):
    MARKET.solve(progress=True)
    printed = capsys.readouterr()
    assert "100%" in printed.err and not printed.out


def test_the_progress_bar_moves_during_a_long_iteration(capsys, monkeypatch):
    def slow(self, search):
        time.sleep(0.15)  # the bar is drawn ten times a second at most
        search.tick()
        yield from ()

    monkeypatch.setattr(nm.PDHG, "steps", slow)
    ends("stalled", "pdhg", progress=True)
    assert "pdhg iteration 1" in capsys.readouterr().err


def test_a_users_solver_gets_no_credit_for_our_allocation():
    solution = ends("stalled", lambda market: np.eye(30))
    assert solution.x.toarray() == pytest.approx(np.eye(30))


def test_importing_the_package_leaves_the_heavy_libraries_alone():
    code = "import sys, nashmarket; print({'cvxpy', 'highspy', 'matplotlib', 'pandas'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
