"""`FILE#NAME` uses that column and no other, and a column of the main file serves once. The data is made up."""

from pathlib import Path

import pytest

import nashmarket as nm
from tests.io.test_skip import WIDE, read, workbook

PEOPLE = """Name,Role,Lab,Friend,Rival,One,Two
Ana,senior,North,Ben,Dev,1,2
Ben,senior,South,,,1,3
Cleo,junior,North,Dev,,1,4
Dev,junior,South,,,1,5
"""
PAIRS = "Name,Project,One,Two\nAna,Clay,1,0\nBen,Film,0,1\n"
WANTED = "Name,Wanted,Clay,Film\nAna,2,9,4\nBen,1,8,2\nCleo,1,7,6\nDev,2,6,5\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("people.csv").write_text(PEOPLE)
    Path("pairs.csv").write_text(PAIRS)


def groups(market):
    return [" ".join(map(str, rule.agents or rule.goods)) for rule in market.rules]


@pytest.mark.parametrize("demand", [None, "people.csv#One"])  # whose words then stand for groups of agents
@pytest.mark.parametrize("option", ["together", "apart"])
@pytest.mark.parametrize(
    ("column", "expected"),
    [
        ("Role", ["Ana Ben", "Cleo Dev"]),
        ("Lab", ["Ana Cleo", "Ben Dev"]),
        ("3", ["Ana Cleo", "Ben Dev"]),
        ("Friend", ["Ana Ben", "Cleo Dev"]),
        ("Rival", ["Ana Dev"]),
    ],
)
def test_groups_of_agents(option, column, expected, demand):
    assert groups(read(WIDE, demand=demand, **{option: f"people.csv#{column}"})[0]) == expected


def test_groups_of_goods_and_groups_with_numbers():
    Path("times.csv").write_text("Project,Day,Hour\nClay,Mon,9\nFilm,Mon,10\nMaps,Tue,9\n")
    assert groups(read(WIDE, clashes="times.csv#Hour")[0]) == ["Clay Maps"]
    Path("labs.csv").write_text("Student,Lab\n1,1\n2,2\n3,2\n4,1\n")
    assert groups(read(WIDE, names="none", columns="2-4", apart="labs.csv#Lab")[0]) == ["1 4", "2 3"]


@pytest.mark.parametrize("option", ["limit", "partner", "endowment", "forbid", "keep"])
def test_values_of_pairs(option):
    Path("two.csv").write_text("Name,Project,units\nAna,Clay,0\nBen,Film,1\n")
    saved = []
    for name in ("pairs.csv#One", "pairs.csv#Two", "two.csv"):
        nm.save(read(WIDE, **{option: name})[0], "market.json")
        saved.append(Path("market.json").read_text())
    assert saved[0] != saved[1] == saved[2]


@pytest.mark.parametrize(
    ("option", "text"),
    [
        ("limit", WIDE),
        ("forbid", "Name,Clay\nAna,x\n"),
        ("supply", "Clay,Film,Maps\n1,2,3\n"),
        ("demand", "Name\nAna\nBen\n"),
        ("rules", "name,goods,at_most\ncap,Clay,1\n"),
    ],
)
def test_a_pick_that_could_have_no_effect_is_named(option, text):
    Path("side.csv").write_text(text)
    Path("main.csv").write_text(WIDE)
    notes = []
    nm.read_market("main.csv", notes=notes.append, **{option: "side.csv#Clay"})
    assert any("#Clay after its name picks nothing" in note for note in notes)


@pytest.mark.parametrize("option", ["demand", "weight", "disagreement", "min_demand", "together", "apart"])
@pytest.mark.parametrize("name", ["main.csv#Wanted", "./main.csv#2"])
def test_a_column_that_serves_an_option_is_no_good(option, name):
    market, _ = read(WANTED, **{option: name})
    assert market.goods == ("Clay", "Film")
    if option in ("together", "apart"):
        assert groups(market) == ["Ana Dev", "Ben Cleo"]
    else:
        found = market.rules[0].at_least.values() if option == "min_demand" else getattr(market, option)
        assert list(found) == [2, 1, 1, 2]


def test_nor_is_one_that_is_found_by_its_heading():
    market, _ = read(WANTED.replace("Wanted", "Budget"), weight="main.csv")
    assert (market.goods, market.weight.tolist()) == (("Clay", "Film"), [2, 1, 1, 2])


def test_unless_the_user_says_so():
    market, _ = read(WANTED, columns="3-4", disagreement="main.csv#Film")
    assert (market.goods, market.disagreement.tolist()) == (("Clay", "Film"), [4, 2, 6, 5])


def test_other_layouts_lend_columns_too():
    market, _ = read("Project,Stools,Ana,Ben\nClay,3,9,8\nFilm,2,4,2\n", layout="across", supply="main.csv#Stools")
    assert (market.agents, market.supply.tolist()) == (("Ana", "Ben"), [3, 2])
    text = "Student,Project,Mine,Theirs\nAna,Clay,9,3\nAna,Film,4,5\nBen,Clay,8,7\nBen,Film,2,6\n"
    arrays = read(text, partner="main.csv#Theirs")[0].to_arrays()
    assert (arrays["utility"].tolist(), arrays["partner"].tolist()) == ([[9, 4], [8, 2]], [[3, 5], [7, 6]])


def test_the_main_file_is_read_in_one_way():
    text = WANTED.replace("Ben,1", "Ben,left").replace(",", ":") + "Places::3:4\n"
    market, _ = read(text, separator=":", skip=3, demand="main.csv#Wanted")
    assert (market.demand.tolist(), market.supply.tolist()) == ([2, 1, 2], [3, 4])


@pytest.mark.parametrize("name", ["main.xlsx#Wanted", "main.xlsx#Sheet#Wanted"])
def test_a_column_of_a_workbook(name):
    workbook(WANTED)
    market, _ = read(None, "main.xlsx", demand=name)
    assert (market.goods, market.demand.tolist()) == (("Clay", "Film"), [2, 1, 1, 2])
    with pytest.raises(nm.ModelError, match="has no sheet 'Wonted'"):
        read(None, "main.xlsx", demand="main.xlsx#Wonted")
