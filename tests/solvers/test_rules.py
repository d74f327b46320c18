"""Rules against closed forms, and against a list of all valid assignments. The markets are made up."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import nashmarket as nm
from benchmarks.enumerated import examine, ruled_market

pytestmark = pytest.mark.filterwarnings("ignore::nashmarket.NashMarketWarning")
seeds = st.integers(0, 10**6)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(seeds)
def test_the_optimum_the_conflicts_and_every_draw_match_an_enumeration(seed):
    assert examine(seed)[1] == []


@pytest.mark.parametrize("method", ["cvxpy", "cp", "fw", "newton", "pdhg"])
@settings(max_examples=12, derandomize=True, deadline=None)
@given(seed=seeds)
def test_every_method_keeps_the_rules(method, seed):
    assert examine(seed, method, 1e-4)[1] == []


@settings(max_examples=25, derandomize=True, deadline=None)
@given(seeds)
def test_a_saved_solution_has_its_rules_and_draws_the_same(tmp_path_factory, seed):
    ruled, path = ruled_market(seed), tmp_path_factory.mktemp("saved") / "solution.json"
    if ruled.best(ruled.rules, 0 * ruled.weight) == 0:
        nm.save(solution := ruled.market().solve(), path)
        loaded = nm.load(path)
        assert len(loaded.market.rules) == len(ruled.rules)
        assert [loaded.draw(k) for k in range(4)] == [solution.draw(k) for k in range(4)]


@settings(max_examples=25, derandomize=True, deadline=None)
@given(seeds)
def test_keeping_moves_only_those_who_must(seed):
    ruled = ruled_market(seed)
    if ruled.best(ruled.rules, 0 * ruled.weight) < 0 or any(getattr(r, "on_average", False) for r in ruled.rules):
        return
    free = ruled.assignments([])
    earlier = free[seed % len(free)]
    most = (ruled.assignments(ruled.rules) * earlier).sum(axis=(1, 2)).max()
    kept = ruled.market().keeping({i: np.flatnonzero(row).tolist() for i, row in enumerate(earlier)}).solve()
    assert {(assignment.x.toarray() * earlier).sum() for _, assignment in kept.lottery()} == {most}


def test_a_cap_has_the_dual_of_the_closed_form():
    # Each gets t of a good worth 3 and the rest of one worth 1, so the objective is 2 log(1 + 2t), with 2t = 1.
    market = nm.Market.from_arrays([[3, 1], [3, 1]], supply=2, rules=[nm.Quota(goods=[0], at_most=1)])
    solution = market.solve(tol=1e-10)
    assert solution.objective == approx(2 * math.log(2))
    assert solution.certificate.quotas[0] == approx([1], rel=1e-3)


def test_courses_that_clash_in_pairs_give_one_course_and_not_one_and_a_half():
    def utility(**keywords):
        rules = [nm.Quota(goods=pair, at_most=1, **keywords) for pair in ([0, 1], [1, 2], [0, 2])]
        return nm.Market.from_arrays([[1, 1, 1]], demand=3, rules=rules).solve().utility(0)

    assert (utility(), utility(on_average=True)) == approx((1, 1.5), rel=1e-3)


def test_a_method_on_shares_refuses_whole_assignments():
    with pytest.raises(nm.UnsupportedError, match="whole"):
        nm.Market.from_arrays([[1, 2], [2, 1]], supply=2, rules=[nm.Together([0, 1])]).solve("newton")


def test_three_roommates_take_turns_to_be_single():
    solution = nm.Market.roommates(1 - np.eye(3)).solve(tol=1e-8)
    assert [chance for chance, _ in solution.lottery()] == approx([1 / 3] * 3, abs=1e-3)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"goods": ["lofts"]}, "Did you mean 'loft'"),
        ({"at_least": 2, "at_most": 1}, "at_least is 2 and at_most is 1"),
        ({"per": "good", "at_most": [1, 1, 1]}, "3"),
    ],
)
def test_a_mistake_in_a_quota_is_named_at_the_call(keywords, message):
    with pytest.raises(nm.ModelError, match=message):
        nm.Market.from_arrays([[1, 2]], goods=["loft", "annex"], rules=[nm.Quota(**{"at_most": 1} | keywords)])
