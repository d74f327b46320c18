"""What only large markets reach: merged twins, PDHG under quotas, and Newton with few agents and many goods."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import nashmarket as nm
from benchmarks import markets
from nashmarket.solvers import auto
from nashmarket.solvers.newton import schur


def in_classes(seed, size=320):
    """A market with a few kinds of people, each in her own units, and with a random mix of features."""
    rng = np.random.default_rng(seed)
    kinds, goods = rng.integers(2, 9), rng.integers(6, 12)
    kind, units, some = rng.integers(kinds, size=size), 2.0 ** rng.integers(-3, 4, (size, 1)), rng.random(8) < 0.4
    scores = (rng.uniform(1, 2, (kinds, goods)) * (rng.random((kinds, goods)) < 0.9))[kind] * units
    given = {"utility": sparse.csr_array(scores) if some[0] else scores, "supply": size // 3, "rules": []}
    given |= {"demand": rng.integers(1, 3, kinds)[kind], "weight": rng.uniform(1, 3, kinds)[kind]} if some[1] else {}
    given |= {"limit": rng.choice([0, 0.5, 1, 1, 1, 1], (kinds, goods))[kind]} if some[2] else {}
    given |= {"disagreement": 0.3 * scores.mean(axis=1)} if some[3] else {}
    if some[4]:
        given |= {"utility": scores / units, "partner": rng.uniform(1, 2, (kinds, goods))[kind], "disagreement": 0}
    given["rules"] += [nm.Quota(agents=np.flatnonzero(kind == 0).tolist(), per="good", at_most=size // 12)] * int(
        some[5]
    )
    given["rules"] += [nm.Quota(goods=[0, 1], per="agent", at_most=0.5, on_average=True)] * int(some[6])
    given["rules"] += [nm.Quota(goods=[2], at_least=size // 40, on_average=True)] * int(some[7] and not some[2])
    return nm.Market.from_arrays(**given)


def assert_same_optimum(solution, other):
    assert solution.status == other.status == "optimal"
    assert solution.objective <= other.upper_bound + 1e-7 and other.objective <= solution.upper_bound + 1e-7


@pytest.fixture
def sizes(monkeypatch):
    """The number of agents in each market that `auto` hands to its methods."""
    seen, in_turn = [], auto._in_turn
    monkeypatch.setattr(auto, "_in_turn", lambda search: (seen.append(search.program.size), in_turn(search))[1])
    return seen


@pytest.mark.parametrize("seed", range(30))
def test_twins_are_solved_as_one_agent(seed, sizes):
    solution = (market := in_classes(seed)).solve()
    assert len(sizes) == 1 and sizes[0] <= 8
    assert_same_optimum(solution, market.solve("newton"))


def test_merged_twins_share_a_prize_by_weight(sizes):
    weight = np.repeat([1, 3], 200)
    solution = nm.Market.from_arrays([[1, 0]] * 400, weight=weight).solve(tol=1e-9)
    assert sizes == [2] and solution.utilities == pytest.approx(weight / weight.sum(), rel=1e-3)


def test_a_method_that_is_named_gets_the_real_market_and_a_stopped_merger_gives_its_best(sizes):
    market = in_classes(0)
    assert market.solve("pdhg").method == "pdhg" and not sizes
    with pytest.warns(nm.NashMarketWarning):
        stopped = market.solve(tol=1e-9, callback=lambda step: step.iteration == 5)
    assert stopped.status == "interrupted" and stopped.objective > stopped.history[0].objective


@pytest.mark.parametrize(
    "arguments",
    [markets.supervisors(200), markets.reviews(300, 350), markets.reserved_seats(4000, 40), markets.capped(400)],
    ids=["supervisors", "reviews", "reserved seats", "capped"],
)
def test_pdhg_meets_quotas_exactly_and_needs_no_help(arguments):
    solution = (market := nm.Market.from_arrays(**arguments)).solve()
    assert {step.method for step in solution.history[1:]} == {"pdhg"}
    assert_same_optimum(solution, market.solve("newton"))
    for rule in arguments["rules"]:
        block = solution.x[
            np.ix_(*(chosen or range(n) for chosen, n in zip((rule.agents, rule.goods), market.shape, strict=True)))
        ]
        total = block.sum(axis={"agent": 1, "good": 0, None: None}[rule.per])
        assert np.all(total >= rule.at_least - 1e-7) and np.all(total <= rule.at_most + 1e-7)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_the_low_rank_solver_agrees_with_a_dense_one(seed):
    rng = np.random.default_rng(seed)
    coupling, rhs = sparse.random_array((5, 60), density=0.4, rng=rng, format="csr"), rng.normal(size=60)
    outer = sparse.diags_array(rng.uniform(15, 100, 60), format="csr")
    expected = np.linalg.solve((outer - coupling.T @ coupling).toarray(), rhs)
    assert schur._low_rank(outer, coupling)(rhs) == pytest.approx(expected, abs=1e-10)


def test_few_agents_with_many_goods_factorise_no_large_matrix(monkeypatch):
    rng = np.random.default_rng(0)
    market = nm.Market.from_arrays(rng.random(900) + 0.3 * rng.random((4, 900)), demand=225)
    reference = market.solve("cvxpy")
    monkeypatch.delattr(schur, "_dense")
    monkeypatch.delattr(schur.SchurSolver, "_iterative")
    assert_same_optimum(market.solve("newton"), reference)
