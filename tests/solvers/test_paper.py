"""The paper's algorithms as printed, against plain versions of them. The markets are made up."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq, linear_sum_assignment

import nashmarket as nm
from nashmarket.solvers.frank_wolfe.entropic import rounded


def best_matching(gains):
    return np.eye(len(gains))[linear_sum_assignment(gains, maximize=True)[1]]


@pytest.mark.parametrize("step", ["2/(t+2)", "line_search"])
@pytest.mark.parametrize("seed", range(3))
def test_frank_wolfe_follows_algorithm_1(step, seed):
    rng = np.random.default_rng(seed)
    utility = (2 * rng.random(7) + rng.random((7, 7))) ** 3
    method = nm.FrankWolfe(step=step, oracle="scipy", max_iterations=6)
    with pytest.warns(nm.NashMarketWarning, match="iteration_limit"):
        trace = nm.Market.from_arrays(utility).solve(method, tol=1e-12, trace=True).trace
    x = best_matching(np.log(utility))
    assert len(trace) == 7
    for t, ours in enumerate(trace):
        assert ours.toarray() == approx(x, abs=1e-6)
        now = (utility * x).sum(axis=1)
        move = best_matching(utility / now[:, None]) - x
        change = (utility * move).sum(axis=1)

        def slope(length, now=now, change=change):
            return (change / (now + length * change)).sum()

        x = x + move * (2 / (t + 2) if step == "2/(t+2)" else 1 if slope(1) >= 0 else brentq(slope, 0, 1))


def test_entropic_frank_wolfe_brackets_the_optimum():
    market = nm.generators.two_kinds(4)
    solution, optimum = market.solve("entropic", tol=1e-3), market.solve("cvxpy").objective
    assert solution.status == "optimal" and solution.objective - 1e-6 <= optimum <= solution.upper_bound + 1e-6


def test_entropic_frank_wolfe_refuses_unequal_sides():
    with pytest.raises(nm.UnsupportedError):
        nm.Market.from_arrays([[1, 2, 3]]).solve("entropic")


def test_the_rank_one_rounding_meets_every_margin():
    x = rounded(np.random.default_rng(0).random((4, 4, 4)) / 8, [np.ones(4)] * 3)
    assert x.min() >= 0
    for axes in ((0, 1), (0, 2), (1, 2)):
        assert x.sum(axis=axes) == approx(np.ones(4))


@pytest.mark.parametrize("shape", [(1, 1), (5, 9), (9, 5), (60, 60), (300, 300)])
@pytest.mark.parametrize("kind", ["independent", "agreeing", "tied"])
def test_the_auction_equals_scipy_and_its_prices_prove_it(shape, kind):
    rng = np.random.default_rng(0)
    tables = {"independent": rng.random(shape), "tied": rng.integers(0, 3, shape)}
    table = tables.get(kind, 3 * rng.random(shape[1]) + rng.random(shape))
    goods, prices, value = nm.auction(table)
    rows = np.flatnonzero(goods >= 0)
    assert len(set(goods[rows])) == min(shape) and table[rows, goods[rows]].sum() == approx(value)
    assert value == approx(table[linear_sum_assignment(table, maximize=True)].sum(), rel=1e-6)
    assert prices.sum() + np.maximum(table - prices, 0).max(axis=1).sum() == approx(value, rel=1e-6)


@pytest.mark.parametrize("dtype", [bool, "uint8", "int16", "uint64", "float16", "float32", ">f8"])
@pytest.mark.parametrize("view", [np.asarray, np.transpose, lambda table: table[::-1, ::2]])
def test_the_auction_reads_any_array_and_leaves_it_alone(dtype, view):
    rng = np.random.default_rng(0)
    table = view((rng.random((260, 520)) * rng.integers(1, 40, 520) * (rng.random((260, 520)) < 0.02)).astype(dtype))
    before = table.astype(float)
    assert nm.auction(table).value == approx(before[linear_sum_assignment(before, maximize=True)].sum(), rel=1e-6)
    assert np.array_equal(table, before)


@pytest.mark.parametrize("bad", [-1, np.nan, np.inf])
def test_the_auction_names_a_bad_number(bad):
    with pytest.raises(nm.ModelError, match=f"{bad}"):
        nm.auction(np.array([[1, 2], [3, bad]]))
