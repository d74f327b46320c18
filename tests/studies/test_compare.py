"""The baseline mechanisms, against slow and plain versions of them."""

import itertools

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import optimize

import nashmarket as nm
from nashmarket.market import problem_of
from nashmarket.studies.mechanisms.dictatorship import every_dictatorship, serial_dictatorship

pytestmark = pytest.mark.filterwarnings("ignore::nashmarket.NashMarketWarning")
seeds = st.integers(0, 2**32)
quick = settings(max_examples=6, derandomize=True, deadline=None)


def capacitated(seed):
    rng = np.random.default_rng(seed)
    utility = rng.random((4, 5)) * (rng.random((4, 5)) < 0.8)
    return utility, rng.integers(0, 4, 4) * 1.0, rng.integers(0, 5, 5) / 2, rng.choice([0, 0.5, 1, 2], (4, 5))


def take(x, i, most, utility, demand, supply, limit):
    """Agent i takes up to `most` units, best first."""
    for j in np.argsort(-utility[i])[: np.count_nonzero(utility[i])]:
        amount = max(min(most, demand[i] - x[i].sum(), supply[j] - x[:, j].sum(), limit[i, j] - x[i, j]), 0)
        x[i, j], most = x[i, j] + amount, most - amount


@quick
@given(seeds)
@example(184)  # the mean of the dictatorships leaves room that no single outcome has
def test_serial_mechanisms_match_brute_force(seed):
    data = utility, demand, supply, limit = capacitated(seed)
    weight = np.array([1, 2, 1, 1])
    market = nm.Market.from_arrays(utility, demand=demand, supply=supply, limit=limit, weight=weight)
    comparison = nm.compare(market)
    dictated, eaten = np.zeros((24, *utility.shape)), np.zeros(utility.shape)
    for x, order in zip(dictated, itertools.permutations(range(4)), strict=True):
        for i in order:
            take(x, i, np.inf, *data)
    for _, i in itertools.product(range(600), range(4)):
        take(eaten, i, weight[i] / 200, *data)
    assert comparison.exact and comparison.samples == 24
    assert comparison["random_serial_dictatorship"].x.toarray() == pytest.approx(dictated.mean(0))
    assert comparison["probabilistic_serial"].utilities == pytest.approx((utility * eaten).sum(1), abs=0.02)


@pytest.mark.parametrize("seed", range(6))
def test_ties_are_broken_evenly(seed):
    utility, demand, supply, limit = capacitated(seed)
    utility = np.ceil(2 * utility)
    options = (
        {"supply": np.ceil(supply), "rules": [nm.Quota(goods=[0, 1, 2], at_most=1)]} if seed % 2 else {"supply": supply}
    )
    program = problem_of(nm.Market.from_arrays(utility, demand=demand, limit=limit, **options)).program
    sampled, count = serial_dictatorship(program, 20_000, np.random.default_rng(0))

    def dense(shares):
        return np.bincount(shares.pairs, shares.amounts, utility.size)

    assert count == 20_000 and dense(every_dictatorship(program)) == pytest.approx(dense(sampled), abs=0.02)


def test_a_tie_worked_by_hand():
    for seed in range(3):
        comparison = nm.compare(nm.Market.from_arrays([[1, 1], [1, 0]]), seed=seed)
        assert comparison["random_serial_dictatorship"].utilities == pytest.approx([1, 3 / 4])
        assert comparison["probabilistic_serial"].utilities == pytest.approx([1, 1])


@quick
@given(seeds)
def test_each_mechanism_wins_on_its_own_measure(seed):
    utility = np.random.default_rng(seed).integers(0, 4, (6, 6)) + np.arange(6) // 2
    comparison = nm.compare(nm.Market.from_arrays(utility))
    assert comparison["utilitarian"].total == pytest.approx(utility[optimize.linear_sum_assignment(-utility)].sum())
    assert comparison["probabilistic_serial"].envy == pytest.approx(1)
    for row in comparison.values():
        x = row.x.toarray()
        own = (utility * x).sum(1)
        assert np.append(x.sum(0), x.sum(1)).max() <= 1 + 1e-9
        assert (row.total, row.worst, row.geometric_mean**6) == pytest.approx((own.sum(), own.min(), own.prod()))
        assert row.worst <= comparison["leximin"].worst + 1e-6
        assert row.geometric_mean <= comparison["nash"].geometric_mean * (1 + 1e-6)


def test_a_seed_repeats_the_comparison():
    market = nm.Market.from_arrays(np.random.default_rng(0).random((5, 3)))
    first, again, other = (nm.compare(market, seed=seed, samples=50) for seed in (1, 1, 2))
    assert str(first) == str(again) and "50 orders, with seed 1" in str(first)
    assert first["random_serial_dictatorship"].total != other["random_serial_dictatorship"].total


def test_broken_disagreement_points_are_counted():
    comparison = nm.compare(nm.Market.from_arrays([[1, 0], [9, 0]], disagreement=[0.8, 0]))
    assert [row.below for row in comparison.values()] == [0, 1, 1, 1, 1, 0, 1]
    assert "below disagreement" in str(comparison)


def test_what_runs_out_of_time_has_no_row():
    comparison = nm.compare(nm.generators.common_value(12), time_limit=0)
    assert list(comparison) == ["nash"] and "stopped early" in str(comparison)
    assert len(comparison.missing) == 6 and all("ran out of time" in why for why in comparison.missing.values())
    with pytest.raises(KeyError, match="The best total is between"):
        comparison["utilitarian"]


def test_a_large_market_is_sampled_and_has_no_equilibrium():
    comparison = nm.compare(nm.generators.common_value(20))
    assert (comparison.exact, comparison.samples) == (False, 2000)
    assert "No row for hylland_zeckhauser: an equilibrium is sought only for up to 12" in str(comparison)


def test_a_rival_that_breaks_the_rules_is_not_printed():
    placed = nm.Quota(per="agent", at_least=1, name="everyone is placed")
    comparison = nm.compare(nm.Market.from_arrays([[2, 1], [2, 0]], rules=[nm.Quota(at_most=5), placed]))
    kept = [name for name, row in comparison.items() if not row.broken]
    assert kept == ["nash", "utilitarian", "random_serial_dictatorship", "leximin"]
    assert [line.split()[0] for line in str(comparison).splitlines()[1:6]] == [*kept, "Random"]
    assert comparison["probabilistic_serial"].broken == (placed,) and comparison.to_frame()["broken"].sum() == 3
    assert "probabilistic_serial is left out, since it does not keep the rules: its shares break rule" in str(
        comparison
    )


def test_shares_that_no_valid_lottery_has_are_not_printed():
    pair = nm.Quota(per="good", at_least=2, or_none=True)
    market = nm.Market.from_arrays(np.ones((2, 1)), supply=2, rules=[pair])
    rows = nm.compare(market, mechanisms={"uneven": lambda _: [[0.5], [0.2]], "even": lambda _: [[0.5], [0.5]]})
    assert (rows["uneven"].broken, rows["even"].broken) == ((pair,), ()) and "no lottery that keeps" in str(rows)


def test_the_geometric_mean_is_the_objective():
    market = nm.Market.from_arrays([[1], [1]], weight=[3, 1], disagreement=[0.2, 0])
    comparison = nm.compare(market, mechanisms={"mine": lambda _: {0: {0: 0.6}, 1: {0: 0.4}}})
    assert comparison["nash"].geometric_mean == pytest.approx((0.6**3 * 0.2) ** 0.25, rel=1e-5)
    assert comparison.to_frame().loc["mine", "geometric_mean"] == pytest.approx(0.4) and "by weight" in str(comparison)


def test_a_large_market_with_floors_says_what_it_left_out():
    market = (
        nm.generators.common_value(101, 99).add(rules=[nm.Quota(agents=[0], goods=[0], at_least=1)]).add(goods=["x"])
    )
    comparison = nm.compare(market)
    assert comparison["random_serial_dictatorship"].broken and "keep only the caps" in str(comparison)
    assert "Ask nm.mechanisms.partial_allocation" in comparison.missing["partial_allocation"]
    assert not nm.compare(market, samples=1)["random_serial_dictatorship"].broken


@pytest.mark.parametrize(
    ("mechanisms", "words"),
    [
        ([len], "functions by name"),
        ({"nash": len}, "another name"),
        ({"greedy": lambda _: [[1], [1]]}, "from 'greedy', good 0 gives 2"),
        ({"short": lambda _: [1]}, "from 'short'"),
    ],
)
def test_a_bad_mechanism_is_named(mechanisms, words):
    with pytest.raises(nm.ModelError, match=words):
        nm.compare(nm.Market.from_arrays([[1], [1]]), mechanisms=mechanisms)


def test_bad_requests_are_refused():
    for utility in (np.ones((2, 2, 2)), nm.Leontief.from_arrays(np.ones((2, 2)))):
        with pytest.raises(nm.UnsupportedError, match="linear utilities and one kind"):
            nm.compare(nm.Market.from_arrays(utility))
    with pytest.raises(nm.ModelError, match="samples is 0"):
        nm.compare(nm.Market.from_arrays([[1]]), samples=0)
