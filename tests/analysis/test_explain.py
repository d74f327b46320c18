"""Explanations, against closed forms and against solving again."""

import numpy as np
import pytest

import nashmarket as nm

pytestmark = pytest.mark.filterwarnings("ignore::nashmarket.NashMarketWarning")


def capacitated(rng):
    options = {"demand": rng.integers(1, 4, 6), "supply": [0, 1, 2, 3, 4], "limit": rng.choice([0.5, 1], (6, 5))}
    return nm.Market.from_arrays(rng.random((6, 5)), weight=rng.integers(1, 4, 6), **options)


EXACT = {
    "square": lambda rng: nm.Market.from_arrays(rng.random(5) + rng.random((5, 5))),
    "whole": lambda rng: nm.Market.from_arrays([[5, 2, 1], [5, 4, 1], [4, 4, 3.5]]),
    "capacitated": capacitated,
    "disagreement": lambda rng: nm.Market.from_arrays(1 + rng.random((4, 4)), disagreement=0.9),
    "two-sided": lambda rng: nm.Market.from_arrays(rng.random((4, 4)), partner=rng.random((4, 4))),
    "splc": lambda rng: nm.Market.from_arrays(nm.SPLC.from_arrays(-np.sort(-rng.random((4, 4, 2))), 0.3)),
    "fisher": lambda rng: nm.Market.from_arrays(rng.random((4, 3)), demand=np.inf, limit=np.inf),
}
BOUNDED = {
    "leontief": lambda rng: nm.Market.from_arrays(nm.Leontief.from_arrays(rng.integers(1, 9, (4, 3)))),
    "two kinds": lambda rng: nm.Market.from_arrays(rng.random((3, 3, 3))),
}


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("name", EXACT | BOUNDED)
def test_the_marginal_value_is_what_more_supply_adds(name, seed):
    market = (EXACT | BOUNDED)[name](np.random.default_rng(seed))
    solution, step = market.solve(tol=1e-9), 1e-3
    for good, more in zip(market.goods, np.eye(len(market.goods)), strict=True):
        value = solution.explain(good=good).marginal_value
        rate = (
            market.replace(supply=market.supply + step * more).solve(tol=1e-9).objective - solution.objective
        ) / step
        assert rate <= value + 1e-3
        assert name in BOUNDED or rate == pytest.approx(value, rel=0.01, abs=1e-3)


@pytest.mark.parametrize("name", EXACT | BOUNDED)
def test_a_good_that_is_refused_costs_others_no_less_than_it_gains(name):
    solution = (EXACT | BOUNDED)[name](np.random.default_rng(2)).solve(tol=1e-9)
    explanations = [solution.explain(agent) for agent in solution.market.agents]
    priced = [obstacle for e in explanations for obstacle in e.obstacles if obstacle.reason == "price"]
    assert priced and all(0 < obstacle.gain <= obstacle.cost + 1e-3 for obstacle in priced)
    assert all(str(e).startswith(f"Agent {e.name} gets") for e in explanations)


def test_the_words_for_a_contested_good():
    solution = nm.Market.from_arrays([[3, 1], [3, 1]], agents=["a", "b"], goods=["loft", "annex"]).solve(tol=1e-9)
    assert str(solution.explain("a")).splitlines() == [
        "Agent 'a' gets 'loft' with chance 50% and 'annex' with chance 50%.",
        "That is worth 2 to her.",
        "Why not more of 'loft'? Another 0.01 of it in place of 'annex' would raise her gain by 1% "
        "and lower others' by 1% in all.",
    ]
    assert str(solution.explain("loft")).splitlines() == [
        "Good 'loft' has a supply of 1, of which 1 is given out.",
        "It goes to 2 agents: 'a' with chance 50% and 'b' with chance 50%.",
        "It is a first choice of 2 agents.",
        "One more unit would add up to 1 to the objective, which is 64.9% on the geometric mean of all gains.",
    ]
    assert "would add nothing" in str(solution.explain("annex"))


def test_barriers_are_told_apart():
    market = nm.Market.from_arrays([[9, 8, 7, 1]], limit=[[0, 1, 0.25, 1]], supply=[1, 0, 1, 1])
    explanation = market.solve().explain(0)
    assert [obstacle[:3] for obstacle in explanation.obstacles] == [
        (0, "forbidden", 3),
        (1, "no supply", 3),
        (2, "limit", 3),
    ]
    assert "Why not more of good 2? She is at her limit." in str(explanation)


def test_held_unfilled_and_absent_agents():
    solution = nm.Market.from_arrays([[1], [1], [1]], disagreement=[0.5, 0.5, 0], demand=[1, 1, 0]).solve()
    text = str(solution.explain(0))
    assert solution.explain(0).held and "someone else below" in text and "50% of her demand is unfilled" in text
    assert "gets nothing" in str(solution.explain(2)) and "Her demand is 0" in str(solution.explain(2))


def test_a_shared_name_means_the_agent():
    solution = nm.Market.from_arrays([[1, 2]]).solve()
    assert [str(e)[:6] for e in (solution.explain(0), solution.explain(good=0), solution.explain(1))] == [
        "Agent ",
        "Good 0",
        "Good 1",
    ]


def test_bad_names_are_refused():
    solution = nm.Market.from_arrays([[1]], agents=["ana"], goods=["loft"]).solve()
    with pytest.raises(nm.ModelError, match="Did you mean 'loft'"):
        solution.explain("lofts")
    with pytest.raises(nm.ModelError, match="Unknown good 'ana'"):
        solution.explain(good="ana")
    with pytest.raises(nm.ModelError, match="one name"):
        solution.explain()
