"""`Market.verify` on allocations whose faults and distances are known."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import sparse

import nashmarket as nm
from nashmarket import Market, ModelError, generators

MARKET = Market.from_arrays([[9, 4], [2, 1]], agents=["a", "b"], goods=["x", "y"])
BEST = np.array([[0.6, 0.4], [0.4, 0.6]])
OPTIMUM = math.log(7 * 1.4)


@pytest.mark.parametrize(
    "x",
    [
        BEST,
        BEST.tolist(),
        BEST.astype(np.float32),
        sparse.csr_array(BEST),
        pd.DataFrame(BEST, ["a", "b"], ["x", "y"]).iloc[::-1],
        {"b": {"y": 0.6, "x": 0.4}, "a": {"x": 0.6, "y": 0.4}},
        nm.Proposal(BEST),
    ],
    ids=lambda x: type(x).__name__,
)
def test_the_optimum_in_any_form(x):
    found = MARKET.verify(x)
    assert found.feasible
    assert found.objective == approx(OPTIMUM, abs=1e-6)
    assert found.utilities == approx([7, 1.4])
    assert OPTIMUM - 1e-12 <= found.upper_bound <= OPTIMUM + 2e-7
    assert found.gap < 2e-7
    assert str(found).startswith("feasible: objective 2.28238")


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.floats(0, 1))
def test_the_gap_bounds_the_true_distance_tightly(t):
    distance = (OPTIMUM - math.log((4 + 5 * t) * (2 - t))) / 2
    assert distance - 1e-12 <= MARKET.verify([[t, 1 - t], [1 - t, t]]).gap <= distance + 1e-7


def test_every_kind_of_violation_is_named():
    market = MARKET.replace(
        limit={"a": {"x": 0.5}}, disagreement={"b": 1.5}, partner=[[1, 1], [1, 1]], partner_disagreement={"y": 0.9}
    )
    found = market.verify([[0.75, 0.5], [0.5, -0.25]])
    assert [(v.constraint, v.agent, v.good, v.value, v.bound) for v in found.violations] == [
        ("nonnegativity", "b", "y", -0.25, 0),
        ("limit", "a", "x", 0.75, 0.5),
        ("demand", "a", None, 1.25, 1),
        ("supply", None, "x", 1.25, 1),
        ("disagreement", "b", None, 1, 1.5),
        ("disagreement", None, "y", 0.5, 0.9),
    ]
    assert "agent 'a' gets 0.75 of good 'x', over the limit of 0.5" in str(found)
    assert "good 'y' has utility 0.5, below the disagreement point of 0.9" in str(found)


def test_an_infeasible_allocation_is_never_flattered():
    found = MARKET.verify(BEST * 1.0001)
    assert not found
    assert (found.feasible, found.objective, found.gap) == (False, -math.inf, math.inf)
    forgiven = MARKET.verify(BEST * 1.0001, slack=1e-3)
    assert forgiven.feasible
    assert forgiven.objective <= OPTIMUM + 1e-12


@pytest.mark.parametrize("size", [1e-9, 1e9])
def test_the_slack_is_relative(size):
    market = Market.from_arrays([[1, 1]], demand=size, supply=[size, 0], limit=math.inf)
    assert market.verify([[size * (1 + 1e-8), size * 1e-8]]).feasible
    assert [v.good for v in market.verify([[size / 2, size / 1000]]).violations] == [1]


def test_gaining_nothing_is_feasible_but_infinitely_far():
    found = MARKET.verify({"a": {"x": 1}})
    assert (found.feasible, found.gap, found.without_gain) == (True, math.inf, ("b",))
    assert "no gain for 'b'" in str(found)


def test_a_held_party_is_left_out_but_may_not_lose():
    market = Market.from_arrays([[2, 1], [3, 1]], endowment={0: {0: 1}})
    assert market.verify(np.eye(2)).gap < 1e-6
    assert [(v.constraint, v.agent) for v in market.verify(1 - np.eye(2)).violations] == [("disagreement", 0)]


def test_several_kinds():
    market = Market.from_arrays(np.ones((2, 2, 2)), goods=[["art", "law"], ["am", "pm"]])
    found = market.verify({0: {("art", "am"): 1}, 1: {("law", "am"): 1}})
    assert [(v.constraint, v.good) for v in found.violations] == [("supply", "am")]
    assert market.verify(np.full((2, 4), 0.25)).gap < 1e-6  # the layout of to_cvxpy()


@pytest.mark.filterwarnings("ignore::nashmarket.NashMarketWarning")
@pytest.mark.parametrize("name", ["paper_1sad", "paper_1nad", "leontief", "two_sided", "two_kinds", "owners"])
def test_our_own_solutions_pass(name):
    market = getattr(generators, name)(6)
    solution = market.solve()
    for x in (solution, solution.x, solution.allocation, solution.allocation.to_frame()):
        found = market.verify(x)
        assert found.gap < 1.2e-6
        assert found.objective == approx(solution.objective, abs=1e-9)


def test_the_bound_holds_when_time_runs_out():
    found = MARKET.verify(np.eye(2), time_limit=0)
    assert found.upper_bound >= OPTIMUM
    assert found.gap >= (OPTIMUM - math.log(9)) / 2


def test_a_long_report_is_cut_short():
    found = Market.from_arrays(np.ones((30, 30))).verify(np.ones((30, 30)))
    assert len(found.violations) == 60
    assert str(found).endswith("... and 50 more")


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (None, "allocation is None"),
        (np.ones((3, 2)), r"shape \(3, 2\)"),
        ([[0, math.nan], [0, 0]], "agent 'a' for good 'y' is nan"),
        ({"A": {}}, "Did you mean 'a'"),
    ],
)
def test_what_is_not_an_allocation_is_refused(x, message):
    with pytest.raises(ModelError, match=message):
        MARKET.verify(x)


def test_a_bad_slack_is_refused():
    with pytest.raises(ModelError, match="slack is -1"):
        MARKET.verify(BEST, slack=-1)
