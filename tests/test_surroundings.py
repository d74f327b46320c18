"""Solving among threads, and with settings that a dependency refuses."""

import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

import nashmarket as nm


def test_solving_in_threads_leaves_the_warning_filters_alone():
    markets = [nm.generators.common_value(8, seed=seed) for seed in range(8)]
    markets[0].solve("cvxpy")  # importing cvxpy adds filters of its own
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        statuses = {solution.status for solution in nm.solve_many(markets, pool, method="cvxpy")}
    assert statuses == {"optimal"} and warnings.filters == before


def test_a_solve_may_outlive_the_main_thread():
    script = """
import threading, nashmarket as nm
def late():
    threading.main_thread().join()
    print(nm.generators.paper_1lf(1500).solve(tol=1e-3).status)
threading.Thread(target=late).start()
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "optimal\n"


@pytest.mark.parametrize("settings", [{"solver": "NOSUCH"}, {"solver": "SCIPY"}, {"options": {"nosuch": 1}}])
def test_bad_cvxpy_settings_are_our_errors(settings):
    with pytest.raises(nm.NashMarketError):
        nm.Market.from_arrays([[2, 1], [1, 1]]).solve(nm.Cvxpy(**settings))


def test_the_default_limit_is_named_when_it_holds_back_a_recipe():
    agent = nm.Agent("a", nm.Leontief({"flour": 1}), demand=5)
    with pytest.warns(nm.NashMarketWarning, match="default limit"):
        nm.Market(agents=[agent], goods=[nm.Good("flour", supply=5)]).solve()
