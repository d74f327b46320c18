"""Goals, soft rules and requirements from the command, and in saved files. The people and scores are made up."""

import itertools
import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nashmarket as nm
from nashmarket.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::nashmarket.NashMarketWarning")
SCORES = "Name,Kites,Boats,Maps\nAna,9,5,1\nBen,8,6,2\nCleo,9,2,3\nDev,7,6,1\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("scores.csv").write_text(SCORES)


def run(command, capsys):
    code = main(shlex.split(command))
    return code, *capsys.readouterr()


def lottery(rules, **options):
    Path("rules.csv").write_text(rules)
    solution = nm.read_market("scores.csv", rules="rules.csv", **options).solve()
    return solution, [assignment for _, assignment in solution.lottery()]


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.integers(0, 10**6), st.sampled_from(["placed", "chosen", "worst", "chosen,worst", "worst,chosen"]), st.booleans()
)
def test_goals_match_a_list_of_all_assignments(tmp_path_factory, seed, first, forbid):
    rng, path = np.random.default_rng(seed), tmp_path_factory.mktemp("goals") / "wishes.csv"
    ranks = np.array([rng.permutation(4) + 1 if rng.random() < 0.5 else np.arange(1, 5) for _ in range(4)])
    ranks[ranks > rng.integers(1, 5, (4, 1))] = 9  # not chosen
    rows = (f"p{i}," + ",".join(str(10 - rank) * (rank < 9) for rank in row) for i, row in enumerate(ranks.tolist()))
    path.write_text("\n".join(["Name,A,B,C,D", *rows]))

    def merits(picks):
        got = [ranks[i, j] for i, j in enumerate(picks) if j >= 0]
        counted = [rank for rank in got if rank < 9 or not first.startswith("chosen")]
        measures = {"placed": 0, "chosen": got.count(9), "worst": max(counted, default=0)}
        return -len(got), *(measures[goal] for goal in first.split(","))

    every = [
        picks
        for picks in itertools.product(range(-1, 4), repeat=4)
        if all(j < 0 or (picks.count(j) == 1 and not (forbid and ranks[i, j] == 9)) for i, j in enumerate(picks))
    ]
    market = nm.read_market(path, values="scores", columns="2-5", missing="forbid" if forbid else "zero", first=first)
    solution = market.solve()
    drawn = [[row.argmax() if row.any() else -1 for row in own.x.toarray()] for _, own in solution.lottery()]
    assert {merits(picks) for picks in drawn} == {min(map(merits, every))} and solution.method != "whole"


def test_placed_serves_everyone_once_and_then_fills_every_place():
    Path("two.csv").write_text("Name,A,B,C\nAna,9,8,1\nBen,0,,\nCleo,,,\n")
    solution = nm.read_market("two.csv", missing="forbid", demand=2, first=["placed"]).solve()
    assert dict(solution.draw()) == {"Ana": ("B", "C"), "Ben": ("A",), "Cleo": ()}
    assert solution.breaches == {"everyone is placed": 1}


def test_only_placed_comes_before_keep():
    Path("two.csv").write_text("Name,A,B,C\nAna,9,1,5\nBen,1,,\n")
    Path("old.csv").write_text("agent,good\nAna,A\n")
    assert nm.read_market("two.csv", missing="forbid", keep="old.csv", first="placed").solve().draw()["Ben"] == ("A",)
    Path("old.csv").write_text("agent,good\nAna,B\n")
    assert nm.read_market("two.csv", missing="forbid", keep="old.csv", first="worst").solve().draw()["Ana"] == ("B",)


def test_the_dearest_job_is_still_a_job():
    Path("costs.csv").write_text("Name,paint,sand\nMilo,inf,9\nNell,8,7\n")
    assert dict(nm.read_market("costs.csv", values="costs").solve().draw()) == {"Milo": ("sand",), "Nell": ("paint",)}


def test_worst_says_when_it_can_do_nothing_or_had_no_time(capsys):
    Path("few.csv").write_text("Name,A,B\nAna,9,\nBen,8,\n")
    assert "Write --first chosen,worst" in run("solve few.csv --first worst", capsys)[2]
    assert "--first worst: time ran out" in run("solve scores.csv --first worst --time-limit 0", capsys)[2]
    assert run("solve scores.csv --first worst --min-demand all", capsys)[0] == 3


def test_the_output_the_report_and_verify_say_who_was_let_down(capsys):
    flags = "solve scores.csv --first placed --draw --seed 1"
    code, out, _ = run(f"{flags} --json --out s.json --report r.html", capsys)
    found = json.loads(out)
    (unlucky,) = found["outcome"]["unplaced"]
    assert (code, found["breaches"], found["let_down"][0]["agents"]) == (0, {"everyone is placed": 1}, {unlucky: 1})
    sentence = f"Rule 'everyone is placed' bends by 1 in this assignment, for agent '{unlucky}'."
    assert sentence in run(flags, capsys)[1] and sentence in Path("r.html").read_text().replace("&#x27;", "'")
    assert "nan" not in Path("r.html").read_text().split("Plots")[0].replace("nance", "")
    code, out, _ = run("verify s.json", capsys)
    assert code == 0 and "rule 'everyone is placed' bends by 1, for agents" in out and "the least possible" in out


@pytest.mark.parametrize(("cell", "level"), [("", 0), ("no", 0), ("yes", 1), ("TRUE", 1), ("2", 2), ('"2,0"', 2)])
@pytest.mark.parametrize(
    "rules", ["name,goods,at_most,soft\nT,Kites;Boats,1,", "Teacher,Capacity,Projects,Soft\nT,1,Kites;Boats,"]
)
def test_the_column_soft_in_both_layouts(rules, cell, level):
    assert lottery(rules + cell)[0].market.rules == (
        nm.Quota(goods=["Kites", "Boats"], at_most=1, soft=level, name="T"),
    )


def test_requirements_of_both_forms_come_from_a_file():
    solution, drawn = lottery("agent,any_of\nAna,Ben; Dev\nCleo;Dev,Cleo;Dev\n", supply=2, min_demand="all")
    assert [rule.name for rule in solution.market.rules[1:3]] == ["Ana is with Ben or Dev", "Cleo is with Dev"]
    assert all(own["Ana"] == own["Ben"] and own["Cleo"] == own["Dev"] for own in drawn)
    rules = "name,goods,any_of,at_most,soft\nlab,Kites,Maps,,\ncap,Boats,,0,\n"
    assert {goods for own in lottery(rules, supply=4, demand=2)[1] for goods in own.values()} == {("Kites", "Maps")}


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ("name,goods,at_most,soft\ncap,Kites,1,very\n", "row 2, column 4 ('soft'): 'very' is no level"),
        ("agents,goods,any_of\nAna,Kites,Ben\n", "must go with agents or with goods"),
        ("agents,any_of,at_most\nAna,Ben,1\n", "row 2: a rule with any_of takes no at_most"),
        ("agents,any_of\nAna,Bne\n", "'Ben'"),
    ],
)
def test_mistakes_in_the_file_are_placed(rules, words, capsys):
    Path("rules.csv").write_text(rules)
    code, _, err = run("solve scores.csv --rules rules.csv", capsys)
    assert code == 2 and words in err


@pytest.mark.parametrize("first", ["best", "placed,placed", ""])
def test_unknown_goals_are_refused(first, capsys):
    code, _, err = run(f"solve scores.csv --first '{first}'", capsys)
    assert code == 2 and "List some of placed, chosen, worst" in err


def test_an_infeasible_market_names_the_flag_and_the_row(capsys):
    Path("rules.csv").write_text("name,goods,at_least\nmaps run,Maps,2\n")
    code, _, err = run("solve scores.csv --min-demand all --rules rules.csv", capsys)
    assert code == 3 and "soft=True" not in err and "use --first placed" in err
    assert "'everyone is placed' is set by --min-demand." in err and "'maps run' is set by rules.csv, row 2." in err


def test_a_requirement_whose_others_have_gone_says_what_is_left_of_it():
    Path("rules.csv").write_text("agents,goods,any_of\nAna,,Zed\n,Kites,Clay\n")
    market = nm.read_market("scores.csv", rules="rules.csv", unknown="ignore", notes=(notes := []).append)
    assert market.rules == (nm.Quota(goods=["Kites"], at_most=0, name="no Kites"),)
    assert "no other agent for 'Ana', so it is no rule" in str(notes) and "so it goes to nobody" in str(notes)
