"""The calls for scripts, solver writers and teachers. The markets are made up."""

import math
import warnings
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx
from scipy import optimize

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


@pytest.mark.parametrize("seed", range(12))
def test_an_exact_optimum_is_simple_and_its_lottery_has_it_as_its_mean(seed):
    table = np.maximum(np.random.default_rng(seed).random((6, 6)) < 0.3, np.arange(6) == 0)
    market = nm.Market.from_arrays(table * 1, rules=[nm.Quota(goods=[0, 1, 2], at_most=2)] * (seed % 2))
    solution = market.solve()
    exact, lottery = solution.exact(), list(solution.exact().lottery())
    x = np.array([[exact.allocation[i].get(j, Fraction(0)) for j in range(6)] for i in range(6)])
    assert max(share.denominator for share in x.ravel()) <= 36 and x.sum() == approx(solution.x.sum())
    assert (sum(chance * outcome.x.toarray().astype(object) for chance, outcome in lottery) == x).all()
    assert sum(chance for chance, _ in lottery) == 1 and all(market.verify(outcome) for _, outcome in lottery)
    assert ((table * x).sum(axis=1) == exact.utilities).all()


def test_exact_twins_keep_equal_shares():
    exact = nm.Market.from_arrays([[3, 2, 1]] * 3).solve().exact()
    assert {share for row in exact.allocation.values() for share in row.values()} == {Fraction(1, 3)}


def test_a_notebook_shows_fractions_and_tables():
    solution = MARKET.replace(agents=[MARKET.agent("a"), nm.Agent("<b>$", MARKET.agent("b").utility)]).solve()
    assert r"\text{a} & \frac{3}{5} & \frac{2}{5} & 7" in solution.exact()._repr_latex_()
    assert repr(solution.exact().lottery()).split()[3:] == ["3/5", "loft", "garden", "2/5", "garden", "loft"]
    lottery = solution.lottery()
    for shown in (lottery._repr_html_(), solution.draw(seed=1)._repr_html_()):
        assert "<td>loft</td>" in shown and "&lt;b&gt;" in shown and "<b>" not in shown
    assert "60%" in repr(lottery) and next(lottery)[0] == approx(0.6, abs=1e-4) and len(list(lottery)) == 1
    assert "more outcomes" in repr(nm.generators.common_value(30).solve().lottery())


def test_arrays_can_be_negated_and_large_ones_are_not_copied():
    assert (-nm.generators.paper_1lf(10).to_arrays()["utility"]).max() == 0
    table = np.full((1100, 1000), 3, np.uint8)
    large = nm.Market.from_arrays(table).to_arrays()["utility"]
    assert np.shares_memory(large, table) and (-large).max() == -3


def test_piecewise_utilities_come_as_the_arrays_that_make_them():
    x = np.random.default_rng(0).random((4, 4)) / 2
    for market, build, parts in (
        (nm.generators.paper_1sad(4, pieces=3), nm.SPLC, ("slopes", "lengths")),
        (nm.generators.paper_1nad(4, pieces=3), nm.NonSeparablePLC, ("planes", "intercepts")),
        (nm.generators.leontief(4), nm.Leontief, ("needs",)),
    ):
        declared = nm.Market(agents=map(market.agent, market.agents), goods=market.goods)
        for utility in (market.to_arrays()["utility"], declared.to_arrays()["utility"]):
            rebuilt = nm.Market.from_arrays(build.from_arrays(*(getattr(utility, part) for part in parts)))
            assert rebuilt.utilities(x) == approx(market.utilities(x))
    assert MARKET.replace(partner=[[1, 2], [3, 4]]).utilities([[2, 0], [0, 1]]).tolist() == [18, 1, 2, 4]


@pytest.mark.parametrize(
    "method", ["auto", "fw", "cp", "entropic", nm.FrankWolfe(step="line_search"), nm.CuttingPlane(cuts="central")]
)
def test_a_solve_starts_from_plain_shares(method):
    start = np.array([[0.58, 0.42], [0.42, 0.58]])
    solution = MARKET.solve(method, tol=1e-4, start=start, trace=True)
    assert solution.status == "optimal" and solution.trace[0].toarray() == approx(start)
    with pytest.raises(nm.ModelError, match="start"):
        MARKET.solve(start=[1, 2, 3])


@pytest.mark.parametrize(
    "method",
    ["auto", "cvxpy", "entropic", nm.FrankWolfe(step="2/(t+2)"), nm.CuttingPlane(cuts="central"), lambda _: np.eye(8)],
)
def test_the_history_is_the_best_so_far(method):
    solution, seen = nm.generators.common_value(8), []
    with warnings.catch_warnings(action="ignore"):
        solution = solution.solve(method, tol=1e-3, callback=seen.append)
    objectives, bounds = ([getattr(step, name) for step in solution.history] for name in ("objective", "bound"))
    assert objectives == sorted(objectives) and bounds == sorted(bounds, reverse=True)
    assert (objectives[-1], bounds[-1]) == (solution.objective, solution.upper_bound)
    assert [step.objective for step in seen] == approx(objectives, abs=1e-2)


def test_the_central_cut_starts_at_the_initial_matching():
    market = nm.generators.common_value(40)
    matching = optimize.linear_sum_assignment(np.log(market.to_arrays()["utility"]), maximize=True)[1]
    trace = market.solve(nm.CuttingPlane(cuts="central"), tol=1e-1, trace=True).trace
    assert trace[0].toarray() == approx(np.eye(40)[matching])


def test_an_unknown_method_lists_them_all():
    with pytest.raises(nm.ModelError, match=r"'whole', 'enumeration'\.$"):
        MARKET.solve("simplex")


def test_latex_escapes_names():
    text = nm.Market.from_arrays([[9]], agents=["a_b&c"], goods=["100%"]).to_latex()
    assert r"a\_b\&c" in text and r"100\%" in text


def test_a_start_from_another_market_reaches_the_same_optimum():
    market = nm.generators.common_value(150)
    changed = market.without(agents=[3, 7]).replace(supply={5: 2})
    warm = changed.solve(start=market.solve())
    assert warm.status == "optimal" and warm.objective == approx(changed.solve().objective, abs=3e-4)
