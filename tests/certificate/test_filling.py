"""Leftover demand is filled from leftover supply, as far as the limits allow."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import linprog

from nashmarket import Leontief, Market, generators
from nashmarket.certificate.fill import filling
from nashmarket.compiler.program import Shares
from nashmarket.market import problem_of

pytestmark = pytest.mark.filterwarnings("ignore::nashmarket.NashMarketWarning")


@pytest.mark.parametrize(
    "market",
    [
        generators.paper_1lf(30, density=1 / 20),
        generators.ranked_lists(30, listed=2),
        generators.leontief(10),
        generators.paper_1lf2g(5, density=0.05),
        Market.from_arrays(np.zeros((4, 4))),
    ],
    ids=repr,
)
def test_a_square_market_gives_a_fractional_perfect_matching(market):
    solution = market.solve()
    x = solution.x.toarray()
    for axis in range(x.ndim):
        assert np.moveaxis(x, axis, 0).reshape(len(x), -1).sum(axis=1) == approx(1, abs=1e-7)
    assert solution.unfilled == ()


def test_the_short_side_is_filled():
    assert Market.from_arrays([[1, 0, 0]] * 2).solve().x.sum(axis=1) == approx(1, abs=1e-7)
    crowded = Market.from_arrays([[1, 0]] * 3, agents=["a", "b", "c"]).solve()
    assert crowded.x.sum(axis=0) == approx(1, abs=1e-7)
    assert crowded.unfilled == tuple(name for name in "abc" if sum(crowded.allocation[name].values()) < 0.999)
    assert crowded.unfilled


def test_a_forbidden_good_is_not_used_for_filling():
    solution = Market.from_arrays([[1, 0, 0]] * 2, limit=[[1, 0, 0], [1, 0, 1]]).solve()
    assert solution.x.toarray() == approx(np.array([[0.5, 0, 0], [0.5, 0, 0.5]]), abs=1e-3)
    assert solution.unfilled == (0,)


def test_filling_leaves_utilities_alone():
    solution = Market.from_arrays(Leontief.from_arrays([[1, 1, 0], [1, 3, 0]])).solve(tol=1e-9)
    assert solution.utilities == approx([1 / 2, 1 / 6], rel=1e-3)
    assert solution.x.sum() == approx(2)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 6), st.integers(1, 6))
def test_with_nothing_valued_filling_is_a_maximum_flow(seed, n, m):
    rng = np.random.default_rng(seed)
    demand, supply, limit = rng.integers(0, 4, n), rng.integers(0, 4, m), rng.choice([0, 0.5, 1], (n, m))
    x = Market.from_arrays(np.zeros((n, m)), demand=demand, supply=supply, limit=limit).solve().x.toarray()
    rows = np.vstack([np.kron(np.eye(n), np.ones(m)), np.kron(np.ones(n), np.eye(m))])
    capacities = np.append(demand, supply)
    most = -linprog(-np.ones(n * m), rows, capacities, bounds=[(0, cap) for cap in limit.ravel()]).fun
    assert x.sum() == approx(most, abs=1e-7)
    assert (rows @ x.ravel() <= capacities + 1e-9).all()
    assert (x <= limit + 1e-9).all()


@pytest.mark.parametrize("seed", range(10))
def test_no_open_pair_is_left_between_spare_demand_and_spare_supply(seed):
    rng = np.random.default_rng(seed)
    utility, limit = rng.integers(0, 3, (8, 6)) * (rng.random((8, 6)) < 0.3), rng.choice([0, 0.5, 1], (8, 6))
    x = Market.from_arrays(utility, demand=2, supply=3, limit=limit).solve().x.toarray()
    spare = np.minimum(np.minimum.outer(2 - x.sum(axis=1), 3 - x.sum(axis=0)), limit - x)
    assert spare == approx(0, abs=1e-6)


def test_many_blocked_agents_are_dealt_other_goods():
    limit = np.random.default_rng(0).random((3000, 30)) > 0.3
    x = Market.from_arrays(np.zeros(limit.shape), limit=limit * 1.0, supply=100).solve().x.toarray()
    assert np.allclose(x.sum(axis=1), 1) and np.allclose(x.sum(axis=0), 100) and not x[~limit].any()


def test_no_linear_program_starts_without_the_time_for_it(monkeypatch):
    monkeypatch.delattr("nashmarket.certificate.fill.Highs")
    limit = np.array([[0, 1, 1], [1, 0, 1], [1, 1, 0.0]])
    program = problem_of(Market.from_arrays(np.ones((3, 3)), limit=limit)).program
    nothing = Shares(np.zeros(0, np.int64), np.zeros(0))
    added, complete = filling(program, nothing, [np.arange(3), np.array([0, 2, 1])], deadline=0)
    assert not complete and added.pairs.tolist() == [5, 7]  # the first agent was dealt the good that she may not have
