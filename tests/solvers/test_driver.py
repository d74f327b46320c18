"""Limits, callbacks, interrupts and history, which one driver gives to every method."""

import itertools
import subprocess
import sys
import time

import numpy as np
import pytest

import nashmarket as nm
from nashmarket.certificate import ledger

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


@pytest.mark.parametrize(
    ("rules", "step"), [([], "certificate.ledger.filling"), ([nm.Whole()], "solvers.whole.filling.open_whole_pairs")]
)
def test_ctrl_c_while_filling_keeps_the_answer(rules, step, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(f"nashmarket.{step}", interrupt)
    with pytest.warns(nm.NashMarketWarning, match="cut short"):
        solution = nm.Market.from_arrays([[1, 0], [2, 0]], rules=rules).solve()
    assert solution.status == "optimal" and solution.utilities == pytest.approx([0.5, 1], abs=0.05)


def test_filling_keeps_to_the_time_limit(monkeypatch):
    deadlines, filling = [], ledger.filling
    monkeypatch.setattr(ledger, "filling", lambda *given: deadlines.append(given[3]) or filling(*given))
    assert MARKET.solve(time_limit=100).status == "optimal"
    assert deadlines and max(deadlines) < time.perf_counter() + 100


def test_a_start_that_breaks_a_rule_is_no_answer():
    promises = [nm.Quota(agents=[k], goods=[k], at_least=1) for k in range(30)]
    with pytest.warns(nm.NashMarketWarning, match="without an allocation in which every rule holds"):
        solution = MARKET.add(rules=promises).solve(time_limit=0)
    assert solution.x.nnz == 0


def test_a_large_conic_problem_runs_where_it_can_be_stopped(monkeypatch):
    monkeypatch.setattr("nashmarket.solvers.conic._LARGE", 0)
    assert MARKET.solve("cvxpy").objective == pytest.approx(OPTIMUM, abs=1e-4)
    calls = itertools.count()
    assert len(ends("interrupted", "cvxpy", callback=lambda step: next(calls) == 1).history) == 1


def test_highs_keeps_to_one_thread_and_works_beside_a_users_own():
    code = """
import highspy, nashmarket as nm
from nashmarket.oracles.highs import Highs
own = highspy.Highs()
own.setOptionValue("output_flag", False), own.setOptionValue("threads", 3), own.addVar(0, 1), own.run()
print(Highs().highs.getOptions().threads, nm.generators.common_value(5).solve("cp").status)
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "1 optimal\n"
