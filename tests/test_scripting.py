"""The calls for scripts, solver writers and teachers. The markets are made up."""

import math
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import nashmarket as nm

MARKET = nm.Market.from_arrays([[9, 4], [2, 1]], agents=["a", "b"], goods=["loft", "garden"])


def test_a_linear_constraint_in_cvxpy_gives_a_certified_solution():
    model = MARKET.to_cvxpy()
    solution = model.solve(model.share("a", "loft") <= 0.25)
    assert solution.status == "optimal" and solution.objective == approx(math.log(5.25 * 1.75), abs=1e-5)


def test_a_curved_constraint_is_kept():
    model = MARKET.to_cvxpy()
    solution = model.solve(cp.square(model.share("a", "loft")) <= 0.09)
    assert solution.allocation["a"]["loft"] == approx(0.3, abs=1e-4) and solution.status == "optimal"


def test_filling_does_not_undo_a_constraint():
    model = nm.Market.from_arrays([[1, 0], [1, 0]]).to_cvxpy()
    assert model.solve(model.share(0, 1) == 0).x[0, 1] == approx(0, abs=1e-7)


@pytest.mark.filterwarnings("ignore::nashmarket.NashMarketWarning")
@pytest.mark.parametrize("seed", range(5))
def test_the_exported_problem_of_owners_solves_in_clarabel(seed):
    market = nm.generators.owners(15, seed=seed)
    assert market.to_cvxpy().problem.solve("CLARABEL") == approx(market.solve().objective, abs=1e-3)


def test_adding_and_removing_change_nothing_else():
    market = MARKET.replace(supply=[1, 2], weight=[3, 1], limit=[[0.5, 1], [1, 1]])
    grown = market.add(agents=[nm.Agent("c", nm.Linear({"annex": 1}))], goods=["annex"])
    back = grown.without(agents=["c"], goods=["annex"])
    assert grown.shape == (3, 3) and [back.agent(a) for a in "ab"] == [market.agent(a) for a in "ab"]
    assert back.supply.tolist() == [1, 2]


def test_results_go_by_name():
    solution = MARKET.solve(tol=1e-10)
    assert (solution.utility("b"), solution.price("loft") - solution.price("garden")) == approx((1.4, 5 / 7), rel=1e-4)
    assert "leaves" in str(MARKET.without(agents=["b"]).solve().changes_from(solution))


@pytest.mark.parametrize("family", ["two_sided", "paper_1sad", "paper_1nad", "two_kinds"])
def test_arrays_rebuild_the_market_and_the_gradient_is_a_supergradient(family):
    market, rng = getattr(nm.generators, family)(4), np.random.default_rng(0)
    rebuilt = nm.Market.from_arrays(**market.to_arrays())
    x, *others = rng.uniform(0.5, 1, (6, *market.shape)) / 4
    assert rebuilt.objective(x) == approx(market.objective(x))
    for y in others:
        assert market.objective(y) <= market.objective(x) + (market.gradient(x) * (y - x)).sum() + 1e-9


def test_exact_fractions():
    exact = MARKET.solve().exact()
    assert exact.allocation["a"] == {"loft": Fraction(3, 5), "garden": Fraction(2, 5)}
    assert exact.prices == (Fraction(5, 7), 0)


def test_latex_escapes_names():
    text = nm.Market.from_arrays([[9]], agents=["a_b&c"], goods=["100%"]).to_latex()
    assert r"a\_b\&c" in text and r"100\%" in text


def test_a_start_from_another_market_reaches_the_same_optimum():
    market = nm.generators.common_value(150)
    changed = market.without(agents=[3, 7]).replace(supply={5: 2})
    warm = changed.solve(start=market.solve())
    assert warm.status == "optimal" and warm.objective == approx(changed.solve().objective, abs=3e-4)
