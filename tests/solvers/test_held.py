"""Parties who cannot gain, and markets in which some must lose."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import sparse
from scipy.optimize import linprog

import nashmarket as nm
from nashmarket import SPLC, Agent, Good, InfeasibleMarketError, Leontief, Linear, Market

pytestmark = pytest.mark.filterwarnings("ignore::nashmarket.NashMarketWarning")


def most_gain(utility, points, agent, among):
    """By linear programming, what one agent can gain while those `among` keep their points; `None` if they cannot."""
    n, m = utility.shape
    values = np.kron(np.eye(n), np.ones(m)) * utility.ravel()
    rows = np.vstack([np.kron(np.eye(n), np.ones(m)), np.kron(np.ones(n), np.eye(m)), -values[among]])
    result = linprog(-values[agent], rows, np.append(np.ones(n + m), -points[among]))
    return -result.fun - points[agent] if result.success else None


@settings(max_examples=80, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 5), st.integers(1, 4))
def test_held_parties_and_conflicts_match_linear_programs(seed, n, m):
    rng = np.random.default_rng(seed)
    utility = rng.integers(0, 3, (n, m))
    points = utility.max(axis=1) * rng.choice([0, 0.5, 1], n)
    gains = [most_gain(utility, points, agent, list(range(n))) for agent in range(n)]
    market = Market.from_arrays(utility, disagreement=points)
    if gains[0] is None:
        with pytest.raises(InfeasibleMarketError) as caught:
            market.solve()
        assert most_gain(utility, points, 0, list(caught.value.agents)) is None
    else:
        solution = market.solve()
        assert solution.held == tuple(agent for agent, gain in enumerate(gains) if gain < 1e-7)
        assert solution.status == "optimal"
        assert (solution.utilities >= points - 1e-6).all()


def test_an_indifferent_agent_is_held_with_a_warning_and_still_served():
    market = Market.from_arrays([[0, 0, 0], [2, 1, 0], [2, 1, 0]], agents=["a", "b", "c"])
    with pytest.warns(nm.NashMarketWarning, match="agent 'a'") as caught:
        solution = market.solve()
    assert caught[0].filename == __file__
    assert solution.held == ("a",)
    assert solution.objective == approx(2 * np.log(1.5), abs=1e-5)
    assert solution.allocation["a"][2] == approx(1, abs=1e-4)


def test_owners_of_the_best_remaining_good_are_held_in_turn():
    utility = [[8, 1, 1, 1], [8, 6, 1, 1], [8, 7, 1, 2], [8, 7, 5, 2]]
    solution = Market.from_arrays(utility, endowment=np.eye(4)).solve()
    assert solution.held == (0, 1)
    assert solution.utilities == approx([8, 6, 2, 5], rel=1e-4)


def test_a_large_market_of_content_owners():
    size, traders = 3000, 10
    swaps = sparse.coo_array((np.full(traders, 2), (np.arange(traders), np.arange(traders) ^ 1)), shape=(size, size))
    solution = Market.from_arrays(sparse.eye_array(size) + swaps, endowment=sparse.eye_array(size)).solve()
    assert solution.held == tuple(range(traders, size))
    assert solution.objective == approx(0, abs=1e-4)


@pytest.mark.parametrize(
    "agent",
    [
        Agent("a", Linear({"x": 1}), demand=0),
        Agent("a", Linear({"x": 1}), limit={"x": 0}),
        Agent("a", Linear({"closed": 1})),
        Agent("a", Leontief({"x": 1, "closed": 1})),
        Agent("a", SPLC({"y": [(4, 0.25)]}), endowment={"y": 0.25}),
    ],
    ids=["no demand", "forbidden", "no supply", "missing complement", "sated"],
)
def test_reasons_to_be_held(agent):
    market = Market(agents=[agent, Agent("b", Linear({"x": 3}))], goods=["x", "y", Good("closed", supply=0)])
    solution = market.solve()
    assert solution.held == ("a",)
    assert solution.objective == approx(np.log(3), abs=1e-5)


def test_goods_can_be_held_and_those_without_a_utility_are_not():
    goods = [Good("x", Linear({"a": 2}), disagreement=2), Good("y", Linear({})), "z"]
    solution = Market(agents=[Agent("a", Linear({"x": 1, "z": 9}))], goods=goods).solve()
    assert (solution.held, solution.held_goods) == ((), ("x", "y"))
    assert solution.utilities == approx([1], rel=1e-5)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize(("point", "held"), [(0.4999, ()), (0.5 - 1e-12, (0, 1)), (0.5, (0, 1))])
def test_a_thin_surplus_counts_and_a_vanishing_one_does_not(unit, point, held):
    solution = Market.from_arrays([[unit], [1]], disagreement=[point * unit, point]).solve()
    assert (solution.held, solution.status) == (held, "optimal")
    assert solution.utilities / [unit, 1] == approx(0.5, rel=1e-5)


def test_infeasibility_names_only_the_parties_in_conflict():
    market = Market.from_arrays([[1, 0], [0, 1], [2, 0]], disagreement=[0.6, 0.5, 1], agents=["a", "b", "c"])
    with pytest.raises(InfeasibleMarketError, match=r"agents 'a', 'c' \(0.6, 1.0\). Lower") as caught:
        market.solve()
    travelled = pickle.loads(pickle.dumps(caught.value))
    assert (travelled.agents, travelled.goods, str(travelled)) == (("a", "c"), (), str(caught.value))


def test_a_conflict_between_the_two_sides():
    agents = [Agent("a", Linear({"y": 1}), disagreement=0.7)]
    with pytest.raises(InfeasibleMarketError, match="agent 'a' and good 'x'"):
        Market(agents=agents, goods=[Good("x", Linear({"a": 1}), disagreement=0.7), "y"]).solve()
