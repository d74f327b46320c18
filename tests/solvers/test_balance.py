"""Balanced lotteries of whole assignments. The markets are made up."""

import json

import numpy as np
import pytest

import nashmarket as nm
from benchmarks import markets
from nashmarket.cli import main
from nashmarket.solvers import driver

ALL_OR_NONE = nm.Market.from_arrays(
    np.ones((2, 3)),
    agents=["Ana", "Ben"],
    demand=3,
    rules=[nm.Quota(per="agent", at_least=3, or_none=True)],
)


def scarce(n, courses):
    """Two seats a student, who would take five."""
    given = markets.timetable(n, courses)
    scores = (given["utility"].toarray() > 0) * np.random.default_rng(0).integers(5, 8, (n, courses))
    return given | {"utility": scores, "demand": 5, "supply": 2 * n // courses}


def far_below(solution, scores):
    drawn = np.array([(scores * assignment.x.toarray()).sum(axis=1) for _, assignment in solution.lottery()])
    return tuple(np.flatnonzero(solution.utilities - drawn.min(axis=0) > scores.max(axis=1) + 1e-6).tolist())


@pytest.mark.parametrize(
    "given",
    [scarce(60, 12), scarce(200, 20), markets.semester(120, 14, spread=1)],
    ids=["floors", "roundings", "credits"],
)
def test_nobody_draws_less_than_she_expects_less_her_best_good(given):
    solution = nm.Market.from_arrays(**given).solve(tol=2e-3)
    assert solution.status == "optimal" and far_below(solution, given["utility"]) == solution.at_risk == ()


def test_without_balancing_exactly_those_who_can_are_named(monkeypatch):
    monkeypatch.setattr(driver, "balance", lambda _: None)
    given = scarce(60, 12)
    with pytest.warns(nm.NashMarketWarning, match="Some draws leave"):
        solution = nm.Market.from_arrays(**given).solve(tol=2e-3)
    assert far_below(solution, given["utility"]) == solution.at_risk != ()


def test_the_optimum_over_shares_saves_dozens_of_iterations():
    assert len(nm.Market.from_arrays(**scarce(200, 20)).solve(tol=1e-3).history) < 10


def test_twins_are_balanced_in_each_turn():
    solution = nm.Market.from_arrays(np.ones((2, 6)), demand=6, rules=[nm.Whole()]).solve()
    assert min(len(goods) for _, assignment in solution.lottery() for goods in assignment.values()) >= 2


def test_where_the_rules_forbid_balance_every_account_names_who_is_at_risk(tmp_path, capsys):
    with pytest.warns(nm.NashMarketWarning, match="Some draws leave agents 'Ana', 'Ben' more than one best good below"):
        solution = ALL_OR_NONE.solve()
    assert solution.status == "optimal" and solution.at_risk == ("Ana", "Ben")
    assert "at risk: 'Ana', 'Ben'" in solution.summary()
    assert "balance:     some draws leave agents 'Ana', 'Ben'" in str(solution.audit())
    nm.save(solution, tmp_path / "solution.json")
    assert nm.load(tmp_path / "solution.json").at_risk == ("Ana", "Ben")
    nm.save(ALL_OR_NONE, tmp_path / "market.json")
    assert main(["solve", str(tmp_path / "market.json"), "--json", "--report", str(tmp_path / "report.html")]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["at_risk"] == ["Ana", "Ben"] and "Some draws leave" in err
    assert "over one good short" in (tmp_path / "report.html").read_text()


def test_a_market_of_shares_puts_nobody_at_risk():
    solution = ALL_OR_NONE.replace(rules=[]).solve()
    assert solution.at_risk == () and "balance" not in str(solution.audit())
