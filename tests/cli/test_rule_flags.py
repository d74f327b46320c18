"""Each flag for rules, judged by every outcome of the lottery. The people and scores are made up."""

import shlex
from pathlib import Path

import pytest

import nashmarket as nm
from nashmarket.cli import main

SCORES = "Name,Kites,Boats,Maps\nAna,9,5,1\nBen,8,6,2\nCleo,9,2,3\nDev,7,6,1\n"


def count(assignment, *goods):
    return sum(good in goods for own in assignment.values() for good in own)


CASES = {
    "a floor for goods": ("--supply 4 --min-supply 1", "", lambda a: count(a, "Maps") == 1),
    "floors in a file": ("--supply 4 --min-supply f.csv", "Project,Min\nMaps,2\n", lambda a: count(a, "Maps") == 2),
    "or none": ("--supply 3 --min-supply 2 --or-none", "", lambda a: count(a, "Kites") == count(a, "Boats") == 2),
    "groups": ("--supply 4 --rules f.csv", "Teacher,Capacity,Projects\nT,3,Kites;Boats\n", lambda a: count(a, "Maps")),
    "groups in the side file": (
        "--supply f.csv#Places --rules f.csv#Load",
        "Project,Places,Teacher,Load\nKites,4,Tam,3\nBoats,4,Tam,3\nMaps,4,Uma,4\n",
        lambda a: count(a, "Maps") == 1,
    ),
    "sizes": (
        "--supply 4 --demand 3 --rules f.csv",
        "name,per,at_most,sizes\ncredits,agent,7,credits.csv\n",
        lambda a: {*a.values()} == {("Kites", "Maps")},
    ),
    "forbid": ("--supply 4 --forbid f.csv", "Name,Project\nAna,Kites\n", lambda a: a["Ana"] == ("Boats",)),
    "lock": (
        "--supply 4 --forbid f.csv",
        "Ana,Kites,-1\nBen,Maps,1\n",
        lambda a: (a["Ana"], a["Ben"]) == (("Boats",), ("Maps",)),
    ),
    "together": ("--supply 2 --together f.csv", "Cleo,Dev\n", lambda a: a["Cleo"] == a["Dev"]),
    "apart": ("--supply 4 --apart f.csv", "Ana,Ben\n", lambda a: a["Ana"] != a["Ben"]),
    "clashes": (
        "--supply 4 --demand 2 --clashes f.csv",
        "Kites,Boats\n",
        lambda a: {*a.values()} == {("Kites", "Maps")},
    ),
    "keep": ("--supply 4 --keep f.csv", "agent,good\nAna,Maps\nGone,Kites\n", lambda a: a["Ana"] == ("Maps",)),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("scores.csv").write_text(SCORES)
    Path("credits.csv").write_text("Project,Credits\nKites,5\nBoats,6\nMaps,2\n")


@pytest.mark.parametrize("case", CASES)
def test_every_outcome_keeps_the_rule(case):
    flags, text, holds = CASES[case]
    Path("f.csv").write_text(text)
    assert main(shlex.split(f"solve scores.csv {flags} --out solution.json --report report.html")) == 0
    assert all(holds(assignment) for _, assignment in nm.load("solution.json").lottery())


def test_rules_that_cannot_hold_are_named(capsys):
    assert main(["solve", "scores.csv", "--min-demand", "all"]) == 3
    assert "'everyone is placed' needs 4" in capsys.readouterr().err


def test_a_misspelt_name_is_placed(capsys):
    Path("f.csv").write_text("name,goods,at_most\ncap,Kytes,1\n")
    assert main(["solve", "scores.csv", "--rules", "f.csv"]) == 2
    assert "f.csv, row 2" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("row", "cause"), [("Total,,1,1", "looks like a sum"), (",,-,-", "neither at_least"), ("cap,x,,n/a", "neither")]
)
def test_a_row_that_is_no_rule_is_refused(tmp_path, row, cause):
    (tmp_path / "scores.csv").write_text("name,x,y\nAna,5,1\nBen,4,3\n")
    (tmp_path / "rules.csv").write_text(f"name,goods,at_least,at_most\nboth,x; y,1,n/a\n{row}\n")
    with pytest.raises(nm.ModelError, match=f"row 3: .*{cause}"):
        nm.read_market(tmp_path / "scores.csv", rules=tmp_path / "rules.csv")
