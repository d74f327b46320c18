"""Equals are treated equally, and nobody is lost in the mean. The markets are made up."""

import numpy as np
import pytest
from pytest import approx

import nashmarket as nm

METHODS = ["auto", "cvxpy", "fw", "cp", "newton", "pdhg"]
pytestmark = pytest.mark.filterwarnings("ignore::nashmarket.NashMarketWarning")


@pytest.mark.parametrize("method", METHODS)
def test_identical_people_share_what_they_want_and_what_is_left(method):
    x = nm.Market.from_arrays([[1, 0, 0]] * 12, supply=3).solve(method, tol=1e-4).x.toarray()
    assert x == approx(np.full((12, 3), 0.25))


@pytest.mark.parametrize("method", METHODS)
def test_twins_among_others_get_the_same_shares(method):
    utility = np.random.default_rng(0).integers(0, 4, (7, 6))
    utility[5] = utility[2]
    x = nm.Market.from_arrays(utility).solve(method, tol=1e-4).x.toarray()
    assert x[5] == approx(x[2], abs=1e-12)


@pytest.mark.parametrize("seed", range(10))
def test_the_order_of_the_rows_changes_nobodys_chance_of_a_place(seed):
    rng = np.random.default_rng(seed)
    utility, order = rng.integers(0, 4, (9, 6)) * (rng.random(6) < 0.6), rng.permutation(9)
    first, second = (nm.Market.from_arrays(table).solve(tol=1e-9) for table in (utility, utility[order]))
    assert second.utilities == approx(first.utilities[order], rel=1e-3)
    assert second.x.sum(axis=1) == approx(first.x.sum(axis=1)[order], abs=5e-3)


def test_a_light_party_is_solved_too():
    # (1 + 2t)(2 - t) is greatest at t = 3/4.
    market = nm.Market.from_arrays([[1, 0, 0], [0, 3, 1], [0, 2, 1]], weight=[1e4, 1, 1])
    assert market.solve().utilities == approx([1, 2.5, 1.25], rel=1e-2)
