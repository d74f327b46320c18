"""Goods that run in slots, and a rule for each group in a column. The data is made up."""

import math
import re
from collections import Counter
from itertools import product
from pathlib import Path

import pytest

import nashmarket as nm
from tests.io.kinds import NAMES, SCORED, WIDE, sheet
from tests.io.test_skip import read, scores

CLASSES = sheet("Name,Class,Clay,Film,Judo", "{n},{0},{s}", "5566")
DAYS = "Club,Places,Least,Days\nClay,2,1,Mon; Tue\nFilm,3,0,mon\nJudo,4,0,Tue\n"
SESSIONS = ("Clay Mon", "Clay Tue", "Film Mon", "Judo Tue")


@pytest.fixture(autouse=True)
def folder(command):
    Path("days.csv").write_text(DAYS)


def side(option, text, main=WIDE, **options):
    Path("side.csv").write_text(text)
    return read(main, **{option: "side.csv"}, **options)[0]


def test_each_session_has_its_goods_scores_supply_and_minimum():
    market, _ = read(WIDE, slots="days.csv#Days", supply="days.csv", min_supply="days.csv#Least")
    assert (market.goods, market.supply.tolist(), market.demand.tolist()) == (SESSIONS, [2, 2, 3, 4], [2] * 4)
    assert scores(market) == {name: {s: own[s.split()[0]] for s in SESSIONS} for name, own in SCORED.items()}
    assert market.rules[-1].at_least == dict(zip(SESSIONS, [1, 1, 0, 0], strict=True))


def test_the_best_timetable_is_that_of_brute_force():
    days = [[None, "Clay Mon", "Film Mon"], [None, "Clay Tue", "Judo Tue"]]
    weeks = [[s for s in week if s] for week in product(*days) if week != ("Clay Mon", "Clay Tue")]
    best = max(
        math.prod(sum(SCORED[name][s.split()[0]] for s in week) for name, week in zip(NAMES, plan, strict=True))
        for plan in product(weeks, repeat=4)
        if max(Counter(s for week in plan for s in week).values(), default=0) <= 2
    )
    found = read(WIDE, slots="days.csv", supply=2)[0].assign(seed=1, tol=1e-6)
    assert found.objective == pytest.approx(math.log(best))


@pytest.mark.parametrize("slots", ["Mon, Tue", ["Mon", "Tue"]])
def test_a_list_gives_every_good_every_slot(slots):
    market = side("supply", "Clay,2\nClay Tue,5\nBees,3\n", slots=slots, demand=1)
    assert market.goods[::2] == ("Clay Mon", "Film Mon", "Judo Mon", "Bees Mon")
    assert (market.supply.tolist(), market.demand.tolist()) == ([2, 5, 1, 1, 1, 1, 3, 3], [1] * 4)


def test_the_sessions_are_counted_once_with_the_goods_that_a_supply_file_adds():
    Path("side.csv").write_text("Clay,2\nFilm,1\nJudo,1\nBees,3\n")
    market, notes = read(WIDE, slots="Mon,Tue", supply="side.csv")
    assert re.findall(r"(\d+) sessions in the slots", notes) == ["8"] == [str(len(market.goods))]


def test_a_file_may_have_a_row_for_each_session():
    market = side("supply", "Club,Day,Places\nClay,Mon,2\nClay,Tue,5\nFilm,Mon,3\nJudo,Tue,4\n", slots="side.csv#Day")
    assert (market.goods, market.supply.tolist()) == (SESSIONS, [2, 5, 3, 4])


@pytest.mark.parametrize(
    "text",
    [
        "Club,Mon,Tue\nClay,2,5\nFilm,3,\nJudo,0,4\n",
        "Clay,Mon,2\nClay,Tue,5\nFilm,Mon,3\nFilm,Tue,0\nJudo,Mon,0\nJudo,Tue,4\n",
    ],
)
def test_supplies_by_slot(text):
    assert side("supply", text, slots="Mon;Tue").supply.tolist() == [2, 5, 3, 0, 0, 4]


@pytest.mark.parametrize(
    ("cells", "first"),
    [(["Mon; Tue", "Mon, Tue", "Tue"], "Clay Mon"), (["Mon, 3; Tue, 4", "Mon, 3", "Tue, 4"], "Clay Mon, 3")],
)
def test_what_parts_the_slots_in_a_cell(cells, first):
    market = side(
        "slots", "".join(f'{good},"{cell}"\n' for good, cell in zip(("Clay", "Film", "Judo"), cells, strict=True))
    )
    assert (market.goods[0], market.demand[0]) == (first, 2)


def test_other_files_may_name_a_good_a_slot_or_a_session():
    limit = side("forbid", "Ivo,Clay\nJun,Clay Tue\nKit,Mon\n", slots="days.csv").to_arrays()["limit"]
    assert limit.tolist() == [[0, 0, 1, 1], [1, 0, 1, 1], [0, 1, 0, 1], [1, 1, 1, 1]]
    assert side("forbid", "Ivo,Clay,1\nJun,Film,-1\n", slots="days.csv").rules[0].goods == SESSIONS[:2]
    rules = side("rules", "goods,at_most\nClay,3\nTue,5\n", slots="days.csv").rules
    assert [rule.goods for rule in rules[-2:]] == [SESSIONS[:2], ("Clay Tue", "Judo Tue")]


@pytest.mark.parametrize(
    ("slots", "message"),
    [
        ("side.csv", "no slot for 'Judo'"),
        ("Mon,,Tue", "Name two or more"),
        ("3", "Name two or more"),
        ("Mon,Mon and Tue", "may overlap"),
        ("Monday,Mon", "may overlap"),
        ("Clay,Tue", "one name, 'Clay'"),
    ],
)
def test_slots_that_cannot_be_meant(slots, message):
    Path("side.csv").write_text(DAYS.replace("0,Tue", "0,"))
    with pytest.raises(nm.ModelError, match=message):
        read(WIDE, slots=slots)


@pytest.mark.parametrize(
    ("cell", "main", "options"),
    [
        ("each Class", CLASSES, {}),
        ("each main.csv#Class", CLASSES, {}),
        ("Each class", WIDE, {"demand": "people.csv#Demand"}),
        ("each people.csv#Class", WIDE, {}),
    ],
)
def test_a_rule_for_each_class(cell, main, options):
    Path("people.csv").write_text(sheet("Name,Demand,Class", "{n},1,{0}", "5566"))
    market = side("rules", f"name,agents,per,at_most\nmix,{cell},good,1\n", main, **options)
    assert market.goods == ("Clay", "Film", "Judo")
    assert [(rule.name, rule.agents) for rule in market.rules] == [
        ("mix (5)", ("Ivo", "Jun")),
        ("mix (6)", ("Kit", "Lux")),
    ]


def test_a_rule_for_each_group_of_goods_and_each_class():
    market = side("rules", "agents,goods,at_most\neach Class,each Days,1\n", CLASSES, supply="days.csv", skip=2)
    blocks = product([("Jun",), ("Kit", "Lux")], [("Clay", "Film"), ("Clay", "Judo")])
    assert [(rule.agents, rule.goods) for rule in market.rules] == list(blocks)


def test_a_column_that_is_not_there_or_not_filled_in():
    with pytest.raises(nm.ModelError, match=r"row 2, column 1.*under 'Form'. Use one of 'Name', 'Class'"):
        side("rules", "agents,at_most\neach Form,1\n", CLASSES, columns="3-5")
    Path("side.csv").write_text("agents,at_most\neach Class,1\n")
    assert "leaves out 'Kit', with nothing under 'Class'" in read(CLASSES.replace("Kit,6", "Kit,"), rules="side.csv")[1]
