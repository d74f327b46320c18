"""`crosscheck` passes right answers, and catches wrong ones however slight."""

import itertools
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest

import nashmarket as nm
from nashmarket import Market, ModelError, generators
from nashmarket.solvers.search import Method
from nashmarket.testing import assert_agree, assert_optimal

MARKET = Market.from_arrays([[9, 4], [2, 1]])
BEST = np.array([[0.6, 0.4], [0.4, 0.6]])


def check(solvers, market=MARKET, **options):
    return nm.crosscheck(market, solvers, methods=["cvxpy", "newton"], **options)


@pytest.mark.parametrize("name", ["common_value", "paper_1sad", "paper_1nad", "two_sided", "two_kinds", "owners"])
def test_all_our_methods_agree(name):
    report = nm.crosscheck(getattr(generators, name)(4))
    assert [row.name for row in report] == ["cvxpy", "fw", "cp", "newton", "pdhg"]
    assert report.agree, report
    assert report["cvxpy"].verdict == "agrees"


def test_a_subtly_wrong_solver_is_caught():
    utility = np.random.default_rng(0).random((5, 5)) + np.arange(5)

    def smoothed(shift):
        x = cp.Variable((5, 5), nonneg=True)
        welfare = cp.sum(cp.log(cp.multiply(utility, x).sum(axis=1) + shift))
        cp.Problem(cp.Maximize(welfare), [x.sum(axis=0) <= 1, x.sum(axis=1) <= 1]).solve(cp.CLARABEL)
        return x.value

    report = check({"exact": lambda _: smoothed(0), "shifted": lambda _: smoothed(0.1)}, Market.from_arrays(utility))
    assert (report["exact"].verdict, report["shifted"].verdict, report.agree) == ("agrees", "suboptimal", False)
    assert report["shifted"].gap < 1e-3
    assert report.verdict == "No agreement: shifted (suboptimal)."


def test_different_optimal_allocations_agree():
    market = Market.from_arrays(np.ones((2, 2)))
    report = check([lambda _: np.eye(2), lambda _: 1 - np.eye(2)], market)
    assert report
    assert [row.name for row in report] == ["cvxpy", "newton", "<lambda>", "<lambda> #2"]
    assert report.verdict == "All 4 solvers agree."


def test_an_infeasible_allocation_is_not_repaired():
    def greedy(market):
        return BEST * 1.001

    assert check(greedy).agree is False
    row = check(greedy)["greedy"]
    assert row.verdict == "infeasible"
    assert "agent 0 gets 1.001 in all" in row.note


def test_the_tolerance_decides_how_near_is_near_enough():
    nearly = {"nearly": lambda _: [[0.61, 0.39], [0.39, 0.61]]}  # the gap is 5 * 0.01^2 / 9.8 / 2
    assert check(nearly)["nearly"].gap == pytest.approx(2.551e-5, rel=1e-2)
    assert check(nearly)["nearly"].difference == pytest.approx(0.05 / 7, rel=0.1)
    assert not check(nearly, tol=2e-5).agree
    assert check(nearly, tol=3e-5).agree


@pytest.mark.parametrize(
    ("solver", "note"),
    [
        (lambda _: 1 / 0, "ZeroDivisionError"),
        (lambda _: None, "allocation is None"),
        (lambda _: np.ones(2), "shape (2,)"),
        (lambda _: BEST * np.nan, "nan"),
        (lambda _: iter([]), "yielded nothing"),
    ],
)
def test_a_failing_solver_is_a_row(solver, note):
    report = check({"broken": solver, "sound": lambda _: BEST})
    assert [row.verdict for row in report] == ["agrees", "agrees", "failed", "agrees"]
    assert note in str(report)
    assert not report.agree


def test_solver_objects_and_endless_generators():
    class Mine:
        name = "mine"

        def solve(self, market):
            for step in itertools.count():
                yield nm.Proposal(BEST * (1 - 0.5**step))

    assert check(Mine())["mine"].verdict == "agrees"
    assert check({"stuck": lambda _: itertools.repeat(np.eye(2))}, time_limit=0.2)["stuck"].verdict != "agrees"


@dataclass(frozen=True, kw_only=True)
class Faulty(Method):
    name = "faulty"
    error: Exception | None = None

    def steps(self, search):
        if self.error:
            raise self.error
        search.ledger.dual = search.ledger.dual._replace(bound=search.ledger.primal.objective)
        yield


@pytest.mark.parametrize(
    ("error", "verdict", "agree"), [(nm.UnsupportedError("No."), "skipped", True), (KeyError(), "failed", False)]
)
def test_a_method_may_decline_but_not_crash(error, verdict, agree):
    report = check(Faulty(error=error))
    assert (report["faulty"].verdict, report.agree) == (verdict, agree)


def test_a_false_proof_is_contradicted():
    assert "contradicts" in check(Faulty()).verdict


def test_a_method_cut_short_confirms_nothing():
    market = generators.popularity(8)
    report = nm.crosscheck(market, methods={"short": nm.Newton(max_iterations=0), "cvxpy": "cvxpy"})
    assert (report["short"].verdict, report.agree) == ("inconclusive", False)
    assert report.verdict.startswith("Undecided")
    assert check(nm.Newton(max_iterations=0), market).agree


def test_mistakes_in_the_call_are_errors():
    for call, message in [
        (lambda: check(42), "function that takes the market"),
        (lambda: nm.crosscheck(MARKET, methods=["newtn", "cvxpy"]), "Did you mean 'newton'"),
        (lambda: nm.crosscheck(MARKET, methods="cvxpy"), "nothing to compare"),
        (lambda: nm.crosscheck(MARKET, tol=-1), "tol is -1"),
        (lambda: nm.crosscheck(MARKET.solve()), "Give a Market"),
    ]:
        with pytest.raises(ModelError, match=message):
            call()
    with pytest.raises(nm.InfeasibleMarketError):
        nm.crosscheck(MARKET.replace(disagreement=5))


def test_an_error_in_one_utility_among_many_is_seen():
    utility, x = np.eye(400), np.eye(400)
    utility[-2:, -2:], x[-2:, -2:] = [[9, 4], [2, 1]], BEST
    wrong = x.copy()
    wrong[-2:, -2:] = [[0.62, 0.38], [0.38, 0.62]]
    report = nm.crosscheck(Market.from_arrays(utility), {"right": x, "wrong": wrong}, methods="newton")
    assert report["wrong"].gap < 1e-6
    assert (report["right"].verdict, report["wrong"].verdict) == ("agrees", "suboptimal")
    assert report["wrong"].note == "agent 399 has utility 1.38; the optimum gives about 1.4"


@pytest.mark.parametrize(("weight", "verdicts"), [(1e7, ["agrees", "suboptimal"]), (1e16, ["inconclusive"] * 2)])
def test_a_light_party_is_checked_or_said_to_be_beyond_checking(weight, verdicts):
    market = Market.from_arrays([[9, 4, 0], [2, 1, 0], [0, 0, 1]], weight=[1, 1, weight])
    report = check([[[a, 1 - a, 0], [1 - a, a, 0], [0, 0, 1]] for a in (0.6, 0.65)], market, time_limit=2)
    assert [row.verdict for row in report][2:] == verdicts


def test_a_generator_runs_until_the_light_parties_are_right():
    market = Market.from_arrays([[9, 4, 0], [2, 1, 0], [0, 0, 1]], weight=[1, 1, 1e6])
    steps = ([[a, 1 - a, 0], [1 - a, a, 0], [0, 0, 1]] for a in (0.9, 0.7, 0.6, 0.1))
    assert check({"mine": lambda _: steps}, market)["mine"].verdict == "agrees"


def test_an_allocation_is_an_entry_in_any_form():
    by_name = {1: {1: 0.6, 0: 0.4}, 0: {0: 0.6, 1: 0.4}}
    for x in (BEST, BEST.tolist(), list(BEST), by_name, MARKET.solve(), MARKET.solve().x, MARKET.solve().allocation):
        for given, names in ((x, ["allocation"]), ([x, x], ["allocation", "allocation #2"]), ({"mine": x}, ["mine"])):
            report = nm.crosscheck(MARKET, given, methods="newton")
            assert report.agree and [row.name for row in report][1:] == names
    assert "shape (3, 3)" in check(np.eye(3))["allocation"].note


def test_rules_are_checked_too():
    market = Market.from_arrays([[9, 4], [2, 1]], rules=[nm.Quota(agents=[0], goods=[0], at_most=0.5, on_average=True)])
    report = nm.crosscheck(market, {"even": np.full((2, 2), 0.5), "free": BEST})
    assert [row.verdict for row in report][:5] == ["agrees"] * 5
    assert report.verdict.startswith("No agreement: free")


def test_the_assertions():
    assert assert_agree(MARKET, lambda _: BEST, methods="newton").agree
    assert assert_optimal(MARKET, BEST).feasible
    with pytest.raises(AssertionError, match=r"(?s)objective.*failed: ZeroDivisionError") as caught:
        assert_agree(MARKET, lambda _: 1 / 0, methods="newton")
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    with pytest.raises(AssertionError, match=r"proven gap 4\.3e-02"):
        assert_optimal(MARKET, np.eye(2))


@pytest.mark.parametrize(
    ("duals", "words"),
    [
        ({"prices": [5 / 7, 0], "multipliers": [1 / 7, 5 / 7]}, None),
        ({"prices": {0: 5 / 7 + 0.3, 1: 0.3}}, None),
        ({"multipliers": [1 / 7, 5 / 7]}, None),
        ({"prices": [50, 0]}, "the price of good 0 is 50, not 0.714286"),
        ({"prices": [5 / 7 + 0.3, 0.4]}, "gap of 5.0e-02; the price of good 1 is 0.4, not 0.3"),
        ({"multipliers": [1 / 7, 0.8]}, "the multiplier of agent 1 is 0.8, not 0.714286"),
        ({"prices": [5 / 7, -1]}, "the price of good 1 is -1"),
        ({"prices": [np.nan, 0]}, "the price of good 0 is nan"),
    ],
)
def test_duals_are_judged_by_the_bound_that_they_prove(duals, words):
    proposal = nm.Proposal([[0.6, 0.4], [0.4, 0.6]], **duals)
    report = nm.crosscheck(nm.Market.from_arrays([[9, 4], [2, 1]]), {"mine": proposal}, methods="newton")
    assert (report.agree, report["mine"].verdict) == (not words, "wrong duals" if words else "agrees")
    assert (words or "") in report["mine"].note


@pytest.mark.parametrize("name", ["paper_1sad", "paper_1nad", "leontief", "two_sided", "two_kinds"])
@pytest.mark.parametrize("rules", [[], [nm.Quota(agents=[0, 1], at_most=0.9, on_average=True)]])
def test_right_prices_need_no_mixtures_and_no_duals_of_quotas(name, rules):
    market = getattr(nm.generators, name)(4).add(rules=rules)
    best = market.solve(tol=1e-10)
    right = nm.Proposal(best.x, best.prices, best.certificate.multipliers)
    wrong = right._replace(prices=best.prices + 30 * (np.arange(len(best.prices)) == 2))
    report = nm.crosscheck(market, {"right": right, "wrong": wrong}, methods="newton")
    assert report["right"].verdict == "agrees" and f"the price of good {market.goods[2]!r} is" in report["wrong"].note
    assert market.solve(lambda _: right).status == "optimal"


def test_a_price_on_a_good_in_plenty_is_wrong():
    market = nm.Market.from_arrays([[1, 0]], supply=[1, 9])
    assert nm.crosscheck(market, nm.Proposal([[1, 0]], [0, 2]), methods="newton").rows[1].verdict == "wrong duals"
