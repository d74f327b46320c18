"""Mechanisms as functions, against their definitions worked by brute force. The markets are made up."""

import itertools

import numpy as np
import pytest
from pytest import approx
from scipy import optimize

import nashmarket as nm
from nashmarket import mechanisms

pytestmark = pytest.mark.filterwarnings("ignore:No allocation lets")
ROOMS = nm.Market.from_arrays([[9, 4, 1], [7, 2, 1], [5, 4, 1]])
RULES = [
    ([], lambda x: True),
    ([nm.Quota(goods=[0, 1], at_most=2)], lambda x: x[:, :2].sum() <= 2),
    ([nm.Quota(per="good", at_least=1)], lambda x: x.sum(axis=0).min() >= 1),
    ([nm.Together([0, 1])], lambda x: (x[0] == x[1]).all()),
    ([nm.Quota(per="good", at_least=2, or_none=True)], lambda x: 1 not in x.sum(axis=0)),
    ([nm.Quota(per="agent", sizes=[2, 1, 1], at_most=2)], lambda x: (x @ [2, 1, 1]).max() <= 2),
]


def ruled(seed):
    """Three agents and goods under one of the rules, with the utilities of every valid assignment."""
    scores, (rules, valid) = np.random.default_rng(seed).uniform(0.1, 1, (3, 3)), RULES[seed % len(RULES)]
    every = np.reshape(list(itertools.product((0, 1), repeat=9)), (-1, 3, 3))
    kept = [x for x in every if (x.sum(axis=1) <= [1, 2, 2]).all() and x.sum(axis=0).max() <= 2 and valid(x)]
    return nm.Market.from_arrays(scores, demand=[1, 2, 2], supply=2, rules=rules), (scores * kept).sum(axis=2)


def lexicographic(values):
    """The sorted leximin values over mixtures of rows: the sum of the k least is made greatest for each k in turn."""
    count, size = values.shape
    rows, ends, sums = [], [], [0]
    for k in range(1, size + 1):
        subsets = [-values[:, list(some)].sum(axis=1) for some in itertools.combinations(range(size), k)]
        table = [[*row, 0] for row in rows] + [[*row, 1] for row in subsets]
        best = -optimize.linprog([0] * count + [-1], table, ends + [0] * len(subsets), [[1] * count + [0]], [1]).fun
        rows, ends, sums = rows + subsets, ends + [1e-9 - best] * len(subsets), [*sums, best]
    return np.diff(sums)


@pytest.mark.parametrize("seed", range(18))
def test_the_rivals_that_keep_the_rules_match_brute_force(seed):
    market, values = ruled(seed)
    dictated = []
    for order in itertools.permutations(range(3)):
        dictated.append(values[np.lexsort(values[:, order[::-1]].T.round(9))[-1]])
    found = {
        name: getattr(mechanisms, name)(market) for name in ("utilitarian", "leximin", "random_serial_dictatorship")
    }
    assert market.utilities(found["utilitarian"]).sum() == approx(values.sum(axis=1).max(), rel=2e-4)
    assert np.sort(market.utilities(found["leximin"])) == approx(lexicographic(values), abs=1e-5)
    assert market.utilities(found["random_serial_dictatorship"]) == approx(np.mean(dictated, axis=0), abs=1e-6)
    comparison = nm.compare(market)
    for name, x in found.items():
        assert market.verify(x).feasible and not comparison[name].broken
        assert comparison[name].utilities == approx(market.utilities(x), abs=1e-3)


def eaten_by_definition(scores, demand, supply, limit, speed):
    """What each agent has of each score, by asking a new linear program at every step whether she can go on."""
    n, m = scores.shape
    tiers = [sorted(set(row[row > 0]), reverse=True) for row in scores]
    got = {(i, v): 0.0 for i in range(n) for v in tiers[i]}

    def longest(eaters):
        rows = [[*np.kron(np.ones(n), np.eye(m)[j]), 0] for j in range(m)]
        rows += [[*np.kron(np.eye(n)[i], np.ones(m)), 0] for i in range(n)]
        claims = [
            [*np.kron(np.eye(n)[i], scores[i] == v), -speed[i] * (i in eaters and v == tiers[i][0])] for i, v in got
        ]
        bounds = [(0, most) for most in limit.ravel()] + [(0, None)]
        return -optimize.linprog([0] * n * m + [-1], rows, [*supply, *demand], claims, list(got.values()), bounds).fun

    while eaters := [i for i in range(n) if tiers[i]]:
        span = longest(eaters)
        for i in eaters:
            got[i, tiers[i][0]] += span * speed[i]
        for i in [i for i in eaters if longest([i]) < 1e-7]:
            tiers[i].pop(0)
    return got


@pytest.mark.parametrize("seed", range(15))
def test_eating_with_ties_matches_its_definition(seed):
    rng = np.random.default_rng(seed)
    scores, limit = rng.integers(0, 3, (4, 5)), rng.choice([0, 0.5, 1, 1, 2], (4, 5))
    demand, supply, speed = rng.integers(1, 4, 4), rng.integers(0, 4, 5) / 2, rng.choice([1, 1, 2], 4)
    market = nm.Market.from_arrays(scores, demand=demand, supply=supply, limit=limit, weight=speed)
    x, right = (
        mechanisms.probabilistic_serial(market).toarray(),
        eaten_by_definition(scores, demand, supply, limit, speed),
    )
    assert [x[i] @ (scores[i] == v) for i, v in right] == approx(list(right.values()), abs=1e-6)


def test_a_partial_allocation_of_one_good_has_a_closed_form():
    # With her, the other has 1 / 4 or 3 / 4 of what she would have alone.
    x = mechanisms.partial_allocation(nm.Market.from_arrays([[5], [2]], weight=[3, 1]))
    assert x.toarray()[:, 0] == approx([3 / 4 * (1 / 4) ** (1 / 3), 1 / 4 * (3 / 4) ** 3], rel=1e-4)


def test_the_optimisers_take_piecewise_utilities_and_any_units():
    market = nm.Market.from_arrays(nm.Leontief.from_arrays([[1, 1], [2, 0]]), demand=2)
    assert market.utilities(mechanisms.leximin(market)) == approx([1 / 3, 1 / 3])
    assert market.utilities(mechanisms.utilitarian(market)) == approx([1, 0])
    wild = nm.Market.from_arrays([[1e-9, 0], [0, 1e9], [0, 3e9]])
    assert wild.utilities(mechanisms.leximin(wild)) == approx([1e-9, 0.75e9, 0.75e9])


def test_only_nash_heeds_disagreement_points():
    market = nm.Market.from_arrays([[1], [1]], disagreement=[0.8, 0])
    assert mechanisms.nash(market, tol=1e-9)[0, 0] == approx(0.9, abs=1e-4)
    assert mechanisms.leximin(market.replace(disagreement=5))[0, 0] == approx(0.5)


@pytest.mark.parametrize("name", ["probabilistic_serial", "hylland_zeckhauser"])
def test_a_mechanism_that_breaks_a_rule_warns(name):
    with pytest.warns(nm.NashMarketWarning, match="its shares break rule 'cap'"):
        getattr(mechanisms, name)(ROOMS.add(rules=[nm.Quota(at_most=1, name="cap")]))


@pytest.mark.parametrize("name", sorted(set(mechanisms.__all__) - {"nash"}))
def test_a_mechanism_without_time_says_so(name):
    with pytest.raises(nm.UnsupportedError, match=rf"{name}\(\) has no answer: it ran out of time"):
        getattr(mechanisms, name)(nm.generators.common_value(8), time_limit=0)


@pytest.mark.parametrize("rules", [[], [nm.Quota(per="good", at_least=1)]])
def test_a_seed_and_samples_choose_the_orders(rules):
    market = nm.generators.common_value(6).add(rules=rules)
    first, again, other = (
        mechanisms.random_serial_dictatorship(market, seed=k, samples=3).toarray() for k in (1, 1, 2)
    )
    assert 3 * first == approx(np.rint(3 * again)) and first != approx(other)


def test_a_dictator_cannot_keep_what_only_a_lottery_can():
    market = nm.Market.from_arrays([[1], [1]], rules=[nm.Whole(), nm.Quota(per="agent", at_least=0.3, on_average=True)])
    assert "only a lottery" in nm.compare(market).missing["random_serial_dictatorship"]
    assert mechanisms.utilitarian(market).min() >= 0.3 - 1e-9


def test_the_best_lie_of_two_is_found():
    # Calling the second good worthless wins t = 0.9 of the first, where the truth wins 0.4.
    found = nm.misreport(nm.Market.from_arrays([[9, 4], [2, 1]], goods=["loft", "annex"]), 1)
    assert (found.truthful, found.lying, found.gain) == approx((1.4, 1.9, 1.9 / 1.4), rel=1e-4)
    assert found.scores == {"loft": 2, "annex": 0} and "lower bound" in str(found)


@pytest.mark.parametrize("name", ["random_serial_dictatorship", "partial_allocation"])
def test_truthful_mechanisms_reward_no_lie(name):
    found = nm.misreport(ROOMS, 1, getattr(mechanisms, name), tries=25)
    assert (found.gain, found.tried, list(found.scores.values())) == (1, 25, approx([7, 2, 1]))


def test_the_seed_changes_the_reports_that_are_tried():
    def reports(seed):
        seen = []
        nm.misreport(ROOMS, 0, lambda market: seen.append(market.agent(0)) or np.eye(3), tries=20, seed=seed)
        return seen

    assert reports(1) == reports(1) != reports(2)


def test_a_bad_search_is_refused():
    with pytest.raises(nm.ModelError, match="Unknown agent 7"):
        nm.misreport(ROOMS, 7)
    with pytest.raises(nm.ModelError, match="Give a function"):
        nm.misreport(ROOMS, 0, "nash")
    with pytest.raises(nm.UnsupportedError, match="varies Linear scores"):
        nm.misreport(nm.generators.leontief(3), 0)
