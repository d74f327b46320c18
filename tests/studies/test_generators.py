"""The generators are seeded, lean, and draw from the distributions that they state."""

import tracemalloc

import numpy as np
import pytest
from pytest import approx

from nashmarket import ModelError, generators

every_generator = pytest.mark.parametrize("name", generators.__all__)


def make(name, n=6, **options):
    return getattr(generators, name)(*((n, 4) if name in ("school_choice", "several_units") else (n,)), **options)


def declarations(market):
    return [*map(market.agent, market.agents), *map(market.good, market.goods)]


def table(market):
    rows = (market.agent(name).utility.data for name in market.agents)
    return np.array([[row.get(good, 0) for good in market.goods] for row in rows])


def partner_table(market):
    rows = (market.good(name).utility.data for name in market.goods)
    return np.array([[row.get(agent, 0) for agent in market.agents] for row in rows])


@every_generator
def test_the_seed_fixes_the_market(name):
    assert declarations(make(name, seed=3)) == declarations(make(name, seed=3)) != declarations(make(name, seed=4))


@pytest.mark.filterwarnings("ignore::nashmarket.NashMarketWarning")
@every_generator
def test_each_market_solves(name):
    assert make(name, n=12).solve().status == "optimal"
    assert make(name, n=1).shape[0] == 1


@pytest.mark.parametrize("density", [0, 1 / 20, 2 / 3, 1])
def test_scores_have_the_density_and_are_uniform(density):
    scores = table(generators.paper_1lf(200, density=density))
    counts = np.bincount(scores.astype(int).ravel(), minlength=21)
    expected = scores.size * np.array([1 - density, *[density / 20] * 20])
    assert (np.abs(counts - expected) <= 4 * np.sqrt(expected)).all()
    binary = table(generators.paper_1lf(200, density=density, binary=True))
    assert set(binary.ravel()) <= {0, 1}
    assert binary.mean() == approx(density, abs=0.01)


def test_disagreement_points():
    assert set(generators.paper_1lad(50).disagreement) == {0, 5 / 4, 5 / 3}
    assert set(generators.paper_1lad(50, binary=True).disagreement) == {0, 1 / 16, 1 / 12}
    owners = generators.owners(20)
    assert owners.disagreement == approx(table(owners).diagonal())


def test_splc_slopes_fall_strictly_and_a_whole_good_is_worth_half_a_score():
    market = generators.paper_1sad(20, pieces=4)
    curves = [curve for name in market.agents for curve in market.agent(name).utility.data.values()]
    slopes = np.array([[slope for slope, _ in curve] for curve in curves])
    assert {tuple(length for _, length in curve) for curve in curves} == {(0.25, 0.25, 0.25, None)}
    assert (np.diff(slopes) < 0).all()
    assert set((2 * slopes.mean(axis=1)).round(3)) == set(range(1, 21))


def test_hyperplanes():
    market = generators.paper_1nad(100, pieces=3)
    planes = [market.agent(name).utility.data for name in market.agents]
    assert {len(own) for own in planes} == {3}
    assert {round(1.5 * a, 3) for own in planes for row, _ in own for a in row.values()} == set(range(1, 21))
    assert {round(3 * b, 3) for own in planes for _, b in own} == set(range(21))


@pytest.mark.parametrize("agreement", [0, 0.5, 0.7, 1])
def test_agreement_sets_the_correlation_on_both_sides(agreement):
    market = generators.two_sided(200, 150, agreement=agreement)
    for values in (table(market), partner_table(market), table(generators.common_value(20, 500, agreement=agreement))):
        mean = np.corrcoef(values)[np.triu_indices(len(values), 1)].mean()
        assert mean == approx(agreement**2 / (agreement**2 + (1 - agreement) ** 2), abs=0.06)


def test_popularity_and_latent_factors():
    logs = np.log(table(generators.popularity(100, 400, noise=0.25)))
    assert (logs.mean(axis=0).std(), logs.std(axis=0).mean()) == approx((1, 0.25), rel=0.1)
    assert np.linalg.matrix_rank(table(generators.latent_factors(30, 40, factors=3)), tol=1e-3) == 3


def test_ranked_lists_follow_the_plackett_luce_model():
    scores, odds = table(generators.ranked_lists(5000, 4, listed=2)), np.arange(1, 5) ** -0.8
    first = odds / odds.sum()
    second = [sum(first[k] * first[j] / (1 - first[k]) for k in range(4) if k != j) for j in range(4)]
    assert (np.sort(scores) == [0, 0, 1, 2]).all()
    assert (scores == 2).mean(axis=0) == approx(first, abs=0.02)
    assert (scores == 1).mean(axis=0) == approx(second, abs=0.02)


def test_seats_needs_and_caps():
    assert generators.school_choice(11, 3).supply.tolist() == [4, 4, 3]
    assert (np.count_nonzero(table(generators.leontief(30, 9, needed=4)), axis=1) == 4).all()
    courses = generators.several_units(200, 50)
    caps = np.array([[courses.agent(i).limit.get(j, 1) for j in range(0, 50, 5)] for i in range(200)])
    assert ((caps == 0).mean(), (caps == 0.5).mean()) == approx((0.1, 0.2), abs=0.03)
    assert (set(courses.demand), set(courses.weight)) == ({1, 2, 3, 4}, {1, 2, 3})


@pytest.mark.parametrize(
    ("name", "bytes_a_pair"),
    [("paper_1lad", 1), ("paper_2lf", 2), ("popularity", 4), ("owners", 4), ("ranked_lists", 0), ("leontief", 0)],
)
def test_memory_is_little_more_than_the_table(name, bytes_a_pair):
    tracemalloc.start()
    try:
        make(name, n=3000)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < (bytes_a_pair + 0.6) * 3000**2


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("paper_1lf", {"n": 0}, "n is 0"),
        ("school_choice", {"n": 2.5}, "n is 2.5"),
        ("paper_1lf", {"density": 20}, "density is 20"),
        ("paper_1sad", {"pieces": 0}, "pieces is 0"),
        ("common_value", {"agreement": "high"}, "agreement is 'high'"),
        ("leontief", {"seed": -1}, "seed is -1"),
    ],
)
def test_bad_arguments(name, options, message):
    with pytest.raises(ModelError, match=message):
        make(name, **options)


@pytest.mark.filterwarnings("ignore::nashmarket.NashMarketWarning")
@pytest.mark.parametrize("name", ["paper_1lad", "paper_1sad", "paper_1nad"])
def test_small_markets_with_disagreement_points_are_feasible(name):
    markets = [getattr(generators, name)(n, seed=seed) for n in (1, 3, 10) for seed in range(5)]
    assert {market.solve().status for market in markets} == {"optimal"} and markets[-5].disagreement.any()
