"""Rows that the user leaves out stay out, in every layout and in every other file. The data is made up."""

import re
from pathlib import Path

import openpyxl
import pytest

import nashmarket as nm

WIDE = "Name,Clay,Film,Maps\nAna,9,4,1\nBen,8,2,5\nCleo,7,6,2\nDev,3,5,8\n"
LISTS = "Ana,Clay;Film;Maps\nBen,Clay;Maps;Film\nCleo,Film;Clay;Maps\nDev,Maps;Film;Clay\n"
LONG = "Student,Project,Score\nAna,Clay,9\nAna,Film,4\nBen,Clay,8\nBen,Film,2\nCleo,Clay,7\nCleo,Film,6\n"
LAYOUTS = {
    "wide": (WIDE, [3]),
    "across": ("Project,Ana,Ben,Cleo\nClay,9,8,7\nFilm,4,2,6\nMaps,1,5,2\n", [3]),
    "long": (LONG, [4, 5, 7]),
    "choices": ("Name,Choice 1,Choice 2,Choice 3\n" + LISTS.replace(";", ","), [3]),
    "ranking": ("Name,Rank them\n" + LISTS, [3]),
    "ticks": ("Name,Tick them\nAna,Clay;Film\nBen,Clay;Maps\nCleo,Film;Maps\nDev,Clay\n", [3]),
}
WITHOUT_BEN = ("Ana", "Cleo", "Dev")
SIDES = {
    "demand": "Name,Demand\nAna,2\nBen,1\nCleo,1\nDev,1\n",
    "weight": "Name,Weight\nBen,2\n",
    "disagreement": "Ana,Ben,Cleo\n1,2,3\n",
    "min_demand": "Name,Least\nAna,1\nben,1\n",
    "limit": "Name,Clay,Film\nAna,0,1\nBen,1,0\n",
    "partner": WIDE,
    "endowment": "Name,Room\nBen,Clay\nAna,Film\n",
    "forbid": "Ben,Clay\nAna,Film\n",
    "keep": "agent,good,units\nBen,Clay,1\nAna,Film,1\n",
    "together": "Ana,Ben\nCleo,Dev\n",
    "apart": "Ana; Ben; Cleo\n",
    "rules": "name,agents,goods,at_least\npromised,Ben,Clay,1\n",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text, name="main.csv", **options):
    """The market, and all the notes as one text."""
    if text is not None:
        Path(name).write_text(text)
    notes = []
    return nm.read_market(name, notes=notes.append, **options), "\n".join(notes)


def scores(market):
    return {agent: {g: s for g, s in market.agent(agent).utility.data.items() if s} for agent in market.agents}


def deleted(text, *rows):
    return "".join(line for row, line in enumerate(text.splitlines(True), 1) if row not in rows)


def workbook(text, change=lambda page: None):
    book = openpyxl.Workbook()
    for line in text.splitlines():
        book.active.append([int(cell) if cell.isdecimal() else cell or None for cell in line.split(",")])
    change(book.active)
    book.save("main.xlsx")


@pytest.mark.parametrize("stated", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_skipping_rows_is_like_deleting_them(layout, stated):
    text, rows = LAYOUTS[layout]
    options = {"layout": layout} if stated or layout in ("across", "ticks") else {}
    market, notes = read(text, skip=rows, **options)
    assert scores(market) == scores(read(deleted(text, *rows), **options)[0]) != scores(read(text, **options)[0])
    assert f"--skip left out row {rows[0]} (" in notes


def test_rows_above_the_header_and_below_the_table():
    market, _ = read(f"Term,1,2,3\nRoom,4,5,6\n{WIDE}Checked by,Eli,on,Monday\n", skip="1-2,8-")
    assert scores(market) == scores(read(WIDE)[0])


def test_a_skipped_row_does_not_set_the_next_apart_as_a_remark():
    assert read(WIDE + "Eli,,,\n", skip=5)[0].agents == ("Ana", "Ben", "Cleo", "Eli")


def test_a_name_that_is_written_once_outlives_its_row():
    text = "Student,Project,Score\nAna,Clay,9\n,Film,4\nBen,Clay,8\n,Maps,2\n,Film,3\n"
    assert scores(read(text, skip=4, layout="long")[0]) == {
        "Ana": {"Clay": 9, "Film": 4},
        "Ben": {"Maps": 2, "Film": 3},
    }


def test_agents_without_names_keep_their_numbers():
    Path("demand.csv").write_text("Agent,Demand\n1,1\n2,2\n3,3\n")
    market, _ = read("Clay,Film\nout of ten,out of ten\n9,4\n8,2\n7,6\n", skip="2,4", names="none", demand="demand.csv")
    assert (market.agents, market.demand.tolist()) == ((1, 3), [1, 3])


def test_skipping_a_second_answer_keeps_the_person():
    Path("demand.csv").write_text(SIDES["demand"])
    assert read(WIDE + "ana,1,1,1\n", skip=6, demand="demand.csv")[0].demand.tolist() == [2, 1, 1, 1]


def test_a_stated_header_or_row_of_supplies_is_still_that():
    market, _ = read(WIDE.replace("Ana", "Stools"), skip="1-2", header=1, supply_row=2)
    assert (market.agents, market.supply.tolist()) == (("Ben", "Cleo", "Dev"), [9, 4, 1])


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"skip": 9}, "no row of data"), ({"skip": "1-"}, "every row"), ({"skip": 3, "people": 3}, "both have row 3")],
)
def test_a_skip_that_cannot_be_meant(options, cause):
    with pytest.raises(nm.ModelError, match=cause):
        read(WIDE, **options)


def test_an_empty_row_is_reported():
    assert "left out nothing" in read(WIDE.replace("Ben", "\nBen"), skip=3)[1]


@pytest.mark.filterwarnings("ignore:No allocation lets")
@pytest.mark.parametrize("unknown", [None, "add"])
@pytest.mark.parametrize("option", SIDES)
def test_a_skipped_person_leaves_every_other_file(option, unknown):
    Path("side.csv").write_text(SIDES[option])
    market, notes = read(WIDE, skip=3, unknown=unknown, **{option: "side.csv"})
    assert market.agents == WITHOUT_BEN and re.search("side.csv: left out '[Bb]en' here too", notes)
    expected, _ = (
        read(deleted(WIDE, 3), unknown="ignore", **{option: "side.csv"}) if option != "weight" else read(None, skip=3)
    )
    assert [market.agent(name) for name in WITHOUT_BEN] == [expected.agent(name) for name in WITHOUT_BEN]
    assert market.rules == expected.rules and market.solve().status == "optimal"


def test_a_file_may_lose_its_only_group_or_rule():
    Path("together.csv").write_text("Ana,Ben\n")
    Path("rules.csv").write_text(SIDES["rules"])
    assert read(WIDE, skip=3, together="together.csv", rules="rules.csv")[0].rules == ()


def test_what_remains_of_a_group_or_a_rule():
    Path("apart.csv").write_text(SIDES["apart"])
    Path("rules.csv").write_text("Team,Min,Members\nSolo,1,Ben\nPair,1,Ben;Dev\n")
    market, _ = read(WIDE, skip=3, apart="apart.csv", rules="rules.csv")
    assert [rule.agents for rule in market.rules] == [("Dev",), ("Ana", "Cleo")]


def test_a_skipped_good_leaves_the_supplies():
    Path("seats.csv").write_text("Project,Seats\nClay,2\nFilm,3\nMaps,4\n")
    market, _ = read(LAYOUTS["across"][0], layout="across", skip=3, supply="seats.csv", unknown="add")
    assert (market.goods, market.supply.tolist()) == (("Clay", "Maps"), [2, 4])


@pytest.mark.parametrize("option", ["demand", "together", "rules", "forbid"])
def test_the_first_suggestion_does_not_bring_back_a_deleted_person(option):
    Path("side.csv").write_text(SIDES[option])
    with pytest.raises(nm.ModelError, match="no agent 'Ben'") as error:
        read(deleted(WIDE, 3), **{option: "side.csv"})
    assert re.findall("try: .*--unknown (.*)", str(error.value)) == ["ignore", "add"][: 1 + (option == "demand")]


def test_a_nameless_row_may_be_skipped_but_not_the_rows_of_a_header():
    with pytest.raises(nm.ModelError, match=r"try: .* --skip 3"):
        read(WIDE.replace("Ben", ""))
    with pytest.raises(nm.ModelError, match="the name is blank") as error:
        read(WIDE.replace("Ana", ",10,10,11\n,1,2,1\nAna"), layout="wide", names=1)
    assert "try:" not in str(error.value)


def test_the_suggestion_for_hidden_rows_works():
    workbook(WIDE, lambda page: page.row_dimensions.group(3, hidden=True))
    assert "try: nashmarket solve main.xlsx --skip 3" in read(None, "main.xlsx")[1]
    market, notes = read(None, "main.xlsx", skip=3)
    assert market.agents == WITHOUT_BEN and "hidden" not in notes
    notes = read(WIDE, partner="main.xlsx")[1]  # whose rows are not those of the main file
    assert "hidden row" in notes and "--skip" not in notes


@pytest.mark.parametrize("row", ["Total,=SUM(B2:B5)", ",=SUM(B2:B5)"])
def test_a_skipped_formula_need_not_be_calculated(row):
    workbook(WIDE + row)
    with pytest.raises(nm.ModelError, match="row 6, column 2: the formula has never"):
        read(None, "main.xlsx", skip=3)
    assert scores(read(None, "main.xlsx", skip=6)[0]) == scores(read(WIDE)[0])
