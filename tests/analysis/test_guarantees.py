"""Fairness bounds, against their formulas and against optima."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import nashmarket as nm

pytestmark = pytest.mark.filterwarnings("ignore::nashmarket.NashMarketWarning")


def scores(rng, *shape):
    """Skewed, shared and often 0, which is where the bounds are tight."""
    return rng.lognormal(0, 1.5, shape[1:]) * rng.lognormal(0, 0.5, shape) * (rng.random(shape) < rng.uniform(0.3, 1.2))


def linear(rng, n):
    utility = scores(rng, n, n)
    return utility, utility.mean(1)


def splc(rng, n):
    slopes, length = -np.sort(-scores(rng, n, n, 2)), rng.uniform(0.02, 0.6, (n, n, 1))
    first = np.minimum(length[..., 0], 1 / n)
    return nm.SPLC.from_arrays(slopes, length), (slopes[..., 0] * first + slopes[..., 1] * (1 / n - first)).sum(1)


def plc(rng, n):
    coefficients, intercepts = scores(rng, n, 3, n), rng.random((n, 3)) * [0, 1, 1]
    return nm.NonSeparablePLC.from_arrays(coefficients, intercepts), (coefficients.mean(2) + intercepts).min(1)


def leontief(rng, n):
    needs = rng.integers(0, 4, (n, n)) + np.eye(n)
    return nm.Leontief.from_arrays(needs), 1 / n / needs.max(1)


def two_kinds(rng, n):
    utility = scores(rng, n, n, n)
    return utility, utility.mean((1, 2))


def assert_hold(bounds, utilities):
    assert bounds
    for bound in bounds.values():
        assert (bound <= utilities + 1e-4 * np.abs(utilities) + 1e-9).all()


@pytest.mark.parametrize("family", [linear, splc, plc, leontief, two_kinds])
@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.integers(1, 5), st.booleans())
def test_one_sided_bounds_hold_at_the_optimum(family, seed, n, with_points):
    rng = np.random.default_rng(seed)
    utility, equal_split = family(rng, n)
    ratios = rng.uniform(-0.3, 0.95, n) * with_points * (equal_split > 0)
    points = equal_split * ratios
    market = nm.Market.from_arrays(utility, disagreement=points)
    bounds = nm.fairness_bounds(market)
    assert_hold(bounds.agents, market.solve(tol=1e-9).utilities)
    expected = points + (equal_split - points) / (1 + 1 / (1 - max(ratios.max(), 0)))
    assert bounds.agents["equal_share"] == pytest.approx(expected)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.integers(1, 5))
def test_two_sided_bounds_hold_at_the_optimum(seed, n):
    rng = np.random.default_rng(seed)
    market = nm.Market.from_arrays(scores(rng, n, n), partner=scores(rng, n, n))
    bounds, solution = nm.fairness_bounds(market), market.solve(tol=1e-9)
    assert_hold(bounds.agents, solution.utilities)
    assert_hold(bounds.goods, solution.good_utilities)


def test_linear_formulas_on_dense_and_sparse_tables():
    n = 60
    utility = sparse.random_array((n, n), density=0.03, rng=0).toarray()
    top = np.cumsum(-np.sort(-utility), axis=1) / (n + np.arange(1, n + 1))
    for table, scale in ((sparse.csr_array(utility), 1), (utility * 3, 3)):
        bounds = nm.fairness_bounds(nm.Market.from_arrays(table, weight=2))
        assert bounds.agents["best_good"] == pytest.approx(scale * top[:, 0])
        assert bounds.agents["equal_share"] == pytest.approx(scale * top[:, -1])
        assert bounds.best == pytest.approx(scale * top.max(1))
        assert bounds.best_of_goods is None


def test_two_sided_formulas():
    bounds = nm.fairness_bounds(nm.Market.from_arrays([[6, 1], [2, 2]], partner=[[3, 1], [2, 4]]))
    # Agent 0 has w_bar = (1, 1/4) and w_double_bar = 3/2. Good 1 has (1/6, 1) and 1.
    assert [bound[0] for bound in bounds.agents.values()] == pytest.approx([6 / 3, 7 / 7.75, 6 / 5.5])
    assert [bound[1] for bound in bounds.goods.values()] == pytest.approx([4 / 3, 5 / (7 - 1 / 6), 4 / 5])
    assert "goods: top_m" in str(bounds)


def test_the_counterexample_to_the_printed_bound():
    market = nm.Market.from_arrays(nm.SPLC.from_arrays(np.full((2, 2, 2), [10.0, 1]), 0.1))
    assert market.solve().utilities == pytest.approx([2.8, 2.8])
    assert nm.fairness_bounds(market).best == pytest.approx([1.4, 1.4])


def test_concave_top_m_finds_the_goods_that_matter():
    agents = [nm.Agent(i, nm.Leontief({i: 1, (i + 1) % 50: 1})) for i in range(50)]
    assert nm.fairness_bounds(nm.Market(agents=agents, goods=range(50))).best == pytest.approx(0.5 / (1 + 50 / 2))


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"utility": [[2, 1]]}, "1 by 2, not square"),
        ({"supply": [1, 2]}, "supply of good 1 is 2"),
        ({"demand": 0.5}, "demand of agent 0 is 0.5"),
        ({"weight": [1, 2]}, "weights differ"),
        ({"limit": 0.9}, "limits"),
        ({"limit": [[1, 0], [1, 1]]}, "limits"),
        ({"disagreement": [0, 1.5]}, "no better for agent 1"),
        ({"partner": np.ones((2, 2)), "disagreement": 0.1}, "two-sided"),
    ],
)
def test_no_bound_is_given_where_none_is_proven(options, reason):
    bounds = nm.fairness_bounds(nm.Market.from_arrays(**{"utility": [[2, 1], [1, 2]], **options}))
    assert not bounds and not bounds.agents and bounds.best is None
    assert reason in bounds.reason and reason in str(bounds)


def test_only_a_market_is_taken():
    with pytest.raises(nm.ModelError, match="Pass a Market"):
        nm.fairness_bounds([[1]])
