"""Lotteries and draws round every share and total, and have the allocation as their mean."""

import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nashmarket as nm
from nashmarket.compiler.program import Shares
from nashmarket.lottery.decomposition import outcomes
from nashmarket.lottery.draw import draw
from nashmarket.lottery.odds import odds_of
from nashmarket.market import problem_of

seeds = st.integers(0, 2**32)
quick = settings(max_examples=40, derandomize=True, deadline=None)


def odds(x, **capacities):
    """The odds of any feasible allocation, with no solver in the way."""
    spec = problem_of(nm.Market.from_arrays(np.ones(x.shape), limit=np.inf, **capacities)).spec
    return odds_of(spec, Shares(np.flatnonzero(x), x[x != 0]))


def capacitated(seed, residue):
    """A mixture of whole allocations, so that many totals are whole, less some residue; and its capacities."""
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 8, 2)
    demand, supply, allowed = rng.integers(0, 5, shape[0]), rng.integers(0, 6, shape[1]), rng.random(shape) < 0.8
    x = np.zeros(shape)
    for weight in rng.dirichlet(np.ones(rng.integers(1, 6))):
        wanted, left = demand.copy(), supply.copy()
        for i, j in rng.permutation(np.tile(np.argwhere(allowed), (2, 1))):
            if wanted[i] and left[j]:
                x[i, j], wanted[i], left[j] = x[i, j] + weight, wanted[i] - 1, left[j] - 1
    return x * (1 + rng.uniform(-residue, min(residue, 1e-10), shape)), {"demand": demand, "supply": supply}


def assert_rounds(outcome, x, demand, supply):
    assert outcome.dtype.kind == "i"
    assert (np.abs(outcome - x) < 1).all()
    for axis in (0, 1, None):
        assert (np.abs(outcome.sum(axis) - x.sum(axis)) < 1).all()
    assert (outcome.sum(1) <= demand).all() and (outcome.sum(0) <= supply).all()


def assert_decomposes(lottery, x, demand, supply):
    probabilities, tables = np.array([p for p, _ in lottery]), [a.x.toarray() for _, a in lottery]
    for outcome in tables:
        assert_rounds(outcome, x, demand, supply)
    assert probabilities.min() > 0 and probabilities.sum() == 1
    assert (np.diff(probabilities) < 1e-8).all()
    assert np.abs(np.tensordot(probabilities, tables, 1) - x).max() < 1e-7
    assert len(lottery) <= np.count_nonzero(x) + 1


@quick
@given(seeds, st.sampled_from([0, 1e-15, 1e-10, 3e-8, 1e-7, 1e-3]))
def test_any_feasible_allocation_decomposes(seed, residue):
    x, capacities = capacitated(seed, residue)
    assert_decomposes(list(outcomes(odds(x, **capacities))), x, **capacities)


@settings(quick, max_examples=12)
@given(seeds, st.sampled_from([0, 1e-10, 1e-7]))
def test_draws_round_the_allocation_and_follow_it(seed, residue):
    x, capacities = capacitated(seed, residue)
    table = odds(x, **capacities)
    draws = [draw(table, k).x.toarray() for k in range(120)]
    for outcome in draws:
        assert_rounds(outcome, x, **capacities)
    deviation = np.sqrt(x % 1 * (1 - x % 1) / len(draws))
    assert (np.abs(np.mean(draws, 0) - x) <= 4 * deviation + 2 / len(draws)).all()


@settings(quick, max_examples=15)
@given(seeds)
def test_solved_markets_decompose_within_their_limits(seed):
    rng = np.random.default_rng(seed)
    demand, supply, limit = rng.integers(1, 4, 7), rng.integers(1, 5, 5), rng.choice([0, 0.5, 1, 2], (7, 5))
    limit[:, 0] = 1
    solution = nm.Market.from_arrays(1 + rng.random((7, 5)), demand=demand, supply=supply, limit=limit).solve()
    lottery = list(solution.lottery())
    assert_decomposes(lottery, solution.x.toarray(), demand, supply)
    assert all((a.x.toarray() <= np.ceil(limit)).all() for _, a in [*lottery, (1, solution.draw(seed))])


def test_residue_leaves_nobody_unmatched():
    rng = np.random.default_rng(0)
    x = sum(w * np.eye(30)[rng.permutation(30)] for w in (0.5, 1 / 3, 1 / 6)) * (1 - 1e-8 * rng.random((30, 30)))
    x[x == 0] = 1e-13
    assert all(len(goods) == 1 for _, assignment in outcomes(odds(x)) for goods in assignment.values())


def test_the_first_outcome_is_the_likeliest_possible():
    rng = np.random.default_rng(3)
    x = sum(w * np.eye(5)[rng.permutation(5)] for w in rng.dirichlet(np.ones(12)))
    best = max(x[range(5), order].min() for order in itertools.permutations(range(5)))
    assert next(outcomes(odds(x)))[0] == pytest.approx(best)


def test_one_coin_decides_an_even_swap():
    table = odds(np.full((2, 2), 0.5))
    assert 900 < sum(draw(table, seed)[0] == (0,) for seed in range(2000)) < 1100


def test_published_draws_never_change():
    x = np.array([[0.1, 0.2, 0.7, 0], [0.3, 0.3, 0.15, 0.25], [1.6, 0, 0.15, 0.25], [0, 1 / 3, 0, 0.5]])
    table = odds(x, demand=[1, 1, 2, 1], supply=[2, 1, 1, 1])
    assert [list(draw(table, seed).values()) for seed in (0, 1, 2, 2026, "spring")] == [
        [(2,), (3,), (0, 0), ()],
        [(2,), (1,), (0, 0), (3,)],
        [(2,), (1,), (0, 0), (3,)],
        [(2,), (3,), (0, 0), ()],
        [(2,), (0,), (0, 3), (1,)],
    ]


@pytest.fixture(scope="module")
def solution():
    utility = {"a": {"loft": 1, "annex": 0}, "b": {"loft": 0, "annex": 1}, "c": {"loft": 1, "annex": 0}}
    return nm.Market.from_arrays(utility, demand={"b": 2}, supply={"annex": 2}, limit=2).solve()


def test_an_assignment_reads_by_name(solution):
    assignment = solution.draw(seed=1)
    assert list(assignment) == ["a", "b", "c"] and assignment["b"] == ("annex", "annex")
    assert {assignment["a"], assignment["c"]} == {("loft",), ()}
    assert "b  annex, annex" in str(assignment) and "nothing" in str(assignment)
    assert repr(assignment) == "<Assignment: 3 units to 3 agents, seed 1>"
    assert pickle.loads(pickle.dumps(assignment)) == assignment
    assignment.x.data[:] = 0
    assert assignment.x.sum() == 3
    with pytest.raises(KeyError, match="Unknown agent 'd'"):
        assignment["d"]
    with pytest.raises(AttributeError):
        assignment.seed = 2


def test_a_seed_is_chosen_recorded_and_repeatable(solution):
    draws = [solution.draw() for _ in range(20)]
    assert len({assignment.seed for assignment in draws}) == 20
    copy = pickle.loads(pickle.dumps(solution))
    assert all(copy.draw(seed=a.seed) == copy.draw(seed=str(a.seed)) == a for a in draws)
    assert type(solution.draw(seed=np.int8(3)).seed) is int


@pytest.mark.parametrize("seed", [1.5, True, np.random.default_rng(0)])
def test_other_seeds_are_refused(solution, seed):
    with pytest.raises(nm.ModelError, match="whole number or a string"):
        solution.draw(seed=seed)


@pytest.mark.parametrize("call", [nm.Solution.lottery, nm.Solution.draw])
class TestQualifications:
    @pytest.mark.parametrize(("option", "place"), [("supply", "good 1"), ("demand", "agent 1")])
    def test_fractional_capacities_have_no_lottery(self, call, option, place):
        with pytest.raises(nm.NoLotteryError, match=f"{option} of {place} is 1.5"):
            call(nm.Market.from_arrays([[2, 1], [2, 1]], **{option: [1, 1.5]}).solve())

    def test_fractional_shares_over_two_kinds_have_no_lottery(self, call):
        with pytest.raises(nm.NoLotteryError, match="2 kinds"):
            call(nm.Market.from_arrays([np.eye(2), 1 - np.eye(2)]).solve())

    def test_concave_utilities_warn_at_the_call(self, call):
        solution = nm.Market.from_arrays(nm.Leontief.from_arrays([[1, 1], [1, 3]])).solve()
        with pytest.warns(nm.NashMarketWarning, match="time-sharing") as caught:
            call(solution)
        assert caught[0].filename == __file__


def test_a_whole_allocation_over_two_kinds_is_its_own_lottery():
    utility = np.ones((2, 2, 2))
    utility[0, 0, 1] = utility[1, 1, 0] = 5
    solution = nm.Market.from_arrays(utility).solve()
    [(probability, assignment)] = solution.lottery()
    assert probability == 1 and dict(assignment) == {0: ((0, 1),), 1: ((1, 0),)}
    assert solution.draw(seed=0) == assignment and assignment.x.shape == (2, 2, 2)


def test_unbounded_demands_round_too():
    solution = nm.Market.from_arrays([[1], [1]], demand=np.inf, limit=np.inf, supply=5).solve()
    assert sorted(len(a[0]) for _, a in solution.lottery()) == [2, 3]
