"""The report answers an organiser's questions, and its figures are right. The people and scores are made up."""

import json
import re
from pathlib import Path

import pytest

import nashmarket as nm
from nashmarket.reports.nouns import Nouns

PEOPLE, GOODS = ["Ana", "Ben", "Cleo", "Dev", "Eli"], ["Clay", "Film", "Maps", "Bees", "Yoga"]
PLACED = nm.Quota(per="agent", at_least=1, name="placed")
BIDS = "Name,P1,P2,P3\nAna,yes,maybe,no\nBen,no,maybe,maybe\n"


def market(scores, **keywords):
    return nm.Market.from_arrays(scores, agents=PEOPLE[: len(scores)], goods=GOODS[: len(scores[0])], **keywords)


def test_the_comparison_has_the_counts_of_each_method(told, monkeypatch):
    """The six orders of picking give 11 first choices, 5 second and 2 third."""
    monkeypatch.setattr("nashmarket.reports.comparison._ORDERS", 200)
    found = told(market([[3, 2, 1], [3, 1, 2], [1, 2, 3]]), "--best")["other-methods"]
    rows = [list(map(float, row)) for row in re.findall(r"choice ([\d.]+) ([\d.]+) ([\d.]+) ", found)]
    assert rows == [pytest.approx(row, abs=0.15) for row in ([2, 11 / 6, 2], [1, 5 / 6, 1], [0, 2 / 6, 0])]
    assert "order This result wins: it gives more agents their 2nd choice or better (3 against 2." in found
    assert "ranks A tie: the counts are the same." in found and "Its sum is 4, and so is this result's." in found


def test_a_method_that_wins_is_said_to(told):
    """Ranks know nothing of what the goods want."""
    found = told(market([[9, 1], [1, 9]], partner=[[1, 99], [99, 1]]), "--best")["other-methods"]
    assert found.count("That method wins by these counts: it gives more agents their 1st choice (2 against 0)") == 2


def test_neither_wins_where_each_is_ahead_at_some_rank(told):
    found = told(market([[9, 8, 0], [9, 0, 0], [0, 9, 1]], weight=[99, 1, 9]), "--draw --seed 1")["other-methods"]
    assert (
        "Neither wins. That method gives more agents their 2nd choice or better (3 against 2), "
        "but this result gives more agents their 1st choice (2 against 1)" in found
    )
    assert "This lottery, on average" in found


@pytest.mark.parametrize(
    ("keywords", "why"),
    [
        ({"limit": 0.5}, "some demands, supplies or limits are not whole"),
        ({"disagreement": 1.2}, "no single assignment was found that keeps the rules"),
    ],
)
def test_a_method_that_cannot_keep_the_rules_is_not_compared(told, keywords, why):
    found = told(market([[2, 1], [2, 1]], **keywords))["other-methods"]
    assert found.count(f"It is not compared: {why}") == 2 and "1st choice" not in found


def test_a_report_without_time_says_so(told, monkeypatch):
    monkeypatch.setattr("nashmarket.reports.alternatives._SECONDS", 0)
    monkeypatch.setattr("nashmarket.reports.alternatives._OF_SOLVE", 0)
    found = told(market([[2, 1], [2, 1]]), "--best")
    assert found["other-methods"].count("took too long") == 2 and "could not be solved again" in found["more-places"]


def test_more_places_are_counted_in_first_choices(told):
    found = told(market([[3, 2, 1]] * 3 + [[1, 3, 2]] * 2, supply=[1, 1, 5]), "--best")["more-places"]
    assert "Clay 3 2 3 Film 2 2 1" in found
    assert "No good lacks room" in told(market([[2, 1], [1, 2]]), "--best")["more-places"]


def test_more_places_raise_the_cap_that_is_in_the_way(told):
    rule = nm.Quota(goods=["Clay", "Film"], at_most=1, name="one kiln")
    found = told(market([[3, 2, 1]] * 3, supply=3, rules=[rule]), "--best")["more-places"]
    assert "Clayand rule 'one kiln' 3 2 2" in found


def test_the_worst_off_and_the_cancelled_are_named(told):
    rule = nm.Quota(per="good", at_least=2, or_none=True)
    found = told(market([[3, 2, 1, 0], [3, 2, 1, 0], [1, 2, 3, 0]], supply=3, rules=[rule, PLACED]), "--best --json")
    assert "Cancelled (3) Film, Maps, Bees" in found["result"] and "Film cancelled" in found["goods"]
    assert "with their third choice (1) Cleo" in found["worst-off"]
    assert [json.loads(found["stdout"])["outcome"][key] for key in ("cancelled", "lowest")] == [GOODS[1:4], ["Cleo"]]


def test_with_several_goods_the_worst_off_are_furthest_from_their_favourites(told):
    found = told(market([[5, 4, 1, 0], [9, 1, 3, 2]], demand=2), "--best")["worst-off"]
    assert (
        "Ana 1 \u00d7 2nd choice, 1 \u00d7 3rd choice 55.6% Ben 1 \u00d7 1st choice, 1 \u00d7 3rd choice 91.7%" in found
    )


def test_those_who_tie_with_the_worst_off_are_counted(told):
    found = told(nm.Market.from_arrays([[2, 1]] * 8, supply=4))["worst-off"]
    assert found.count("75%") == 5 and "3 more fared the same" in found


def test_maybe_is_no_first_choice_and_a_ceiling_is_no_wish(told):
    Path("bids.csv").write_text(BIDS)
    found = told("bids.csv", "--scores yes=2,maybe=1,no=0 --demand 3 --best --seed 1 --out s.json --out a.csv")
    assert (
        "1 is marked 'yes', 2 'maybe'" in found["stdout"] and "1 of 2 got one that they marked 'yes'" in found["stdout"]
    )
    assert "asked for" not in found["stdout"] + found["worst-off"] and "Nobody stands out" in found["worst-off"]
    assert Path("a.csv").read_text().splitlines()[-1] == "Ben,P3,1,2,1"
    solution = nm.load("s.json")
    assert solution.audit().ranks == pytest.approx({1: 1 / 6, 2: 1 / 3, "unvalued": 0, "unfilled": 0.5})
    assert "'maybe' 33.3%" in str(solution.audit()) and solution.explain(good="P3").first_choice_of == 0
    assert solution.market.without(agents=["Ana"]).assign().explain(good="P3").first_choice_of == 0
    assert solution.market.replace(utility={"Ben": {"P3": 7}}).assign().explain(good="P3").first_choice_of == 1


def test_categories_and_words_for_costs_are_grades_too(told):
    Path("bids.csv").write_text(BIDS)
    assert "1 'maybe'" in told("bids.csv", "--scores yes=0,maybe=1,no=2 --values costs --best")["stdout"]
    names = "# CATEGORY NAME 1: Eager\n# CATEGORY NAME 2: Willing\n# CATEGORY NAME 3: No\n"
    Path("bids.cat").write_text(f"# NUMBER ALTERNATIVES: 2\n{names}1: 1,{{}},2\n1: {{}},2,1\n")
    found = told("bids.cat", "--best --first worst")
    assert "1 of 2 got one that they marked 'Eager', 1 'Willing'" in found["stdout"]
    assert "nobody gets worse than 'Willing'" in found["stderr"]


@pytest.mark.parametrize(
    "earlier", ["agent,good,units\nAna,Bees,1\nBen,Film,1\nZoe,Clay,1\n", "Who,What\nAna,Bees\nBen,Film\nZoe,Clay\n"]
)
def test_who_moved_includes_those_whose_good_has_gone(told, command, earlier):
    Path("earlier.csv").write_text(earlier)
    found = told(market([[3, 2, 1], [3, 2, 1], [1, 2, 3]]), "--keep earlier.csv --best --out s.json")
    assert "1 agent lost or changed a place; 1 got a new or further one; 1 left." in found["stdout"]
    assert (
        "\nMoved: Ana\n" in found["stdout"] and "Ana moved Bees Clay Cleo added Maps Zoe left Clay" in found["changes"]
    )
    assert "you no longer have Bees" in found["agents"] and "You keep what you had" in found["agents"]
    changes = json.loads(command("draw s.json --json")[1])["changes"]
    assert changes[0] == {"agent": "Ana", "change": "moved", "lost": ["Bees"], "gained": ["Clay"]}


@pytest.mark.parametrize(
    ("flags", "warned"),
    [
        ("--missing forbid --min-demand all", True),
        ("--missing forbid --first placed", True),
        ("--first chosen", True),
        ("--best", True),
        ("--missing forbid", False),
        ("--min-demand all", False),
    ],
)
def test_a_short_list_is_warned_of_where_it_is_a_guarantee(told, flags, warned):
    Path("form.csv").write_text("Name,Clay,Film,Maps,Bees\nAna,3,2,1,\nBen,3,,,\nCleo,3,1,,2\n")
    found = told("form.csv", f"--values scores {flags}")
    assert ("3 goods on offer, and it is much shorter for 1 agent: Ben. Ask them" in found["stderr"]) == warned
    assert ("Short lists (1)" in found["result"]) == warned
    assert not warned or "Ben Clay 100%" in found["agents"] or "Ben Clay (1st" in found["agents"]


def test_nouns_and_title_replace_our_words_and_not_the_users(told):
    case = nm.Market.from_arrays([[2, 1]] * 3, agents=["agent", "a good egg", "Cy"], goods=["Goods", "good"], supply=2)
    found = told(
        case.add(rules=[nm.Quota(goods=["good"], at_most=2, name="a good rule")]),
        "--min-supply 1 --draw --nouns child,activity --title '<b> goods'",
    )
    text = " ".join(found[key] for key in found if key != "stderr")
    assert "3 children, 2 activities" in found["stdout"] and "each activity's minimum" in text
    assert "<h1><bdi>&lt;b&gt; goods</bdi></h1>" in Path("r.html").read_text(encoding="utf-8")
    assert all(name in found["agents"] for name in case.agents + case.goods) and "'a good rule'" in text
    plain = told(market([[2, 1]] * 3, supply=2), "--min-supply 1 --draw --nouns child,activity")
    assert [key for key, own in plain.items() if "agent" in own.lower() or "good" in own.lower()] == ["stderr"]


@pytest.mark.parametrize(
    ("nouns", "expected"),
    [
        ("person,hour", "A person or 2 people get an hour; Hours as good as 'a good' in goods.csv"),
        ("alumnus/alumni, unit", "An alumnus or 2 alumni get a unit; Units as good as 'a good' in goods.csv"),
        ("TA,night class", "A TA or 2 TAs get a night class; Night classes as good as 'a good' in goods.csv"),
    ],
)
def test_nouns_take_their_plurals_and_articles(nouns, expected):
    assert Nouns.parse(nouns)("An agent or 2 agents get a good; Goods as good as 'a good' in goods.csv") == expected


@pytest.mark.parametrize("nouns", ["pupil", "a,b,c", "pupil,", "room,room", "<b>,x", "a/b/c,d", "x," + "y" * 25])
def test_unusable_nouns_are_refused(command, nouns):
    code, _, err = command(f"demo --nouns '{nouns}'")
    assert code == 2 and "as in pupil,workshop" in err
