"""What a plan can say without a file: typed tables, and changes by name. The data is made up."""

import json
import re
from pathlib import Path

import pytest

import nashmarket as nm
from nashmarket.io.guessing.attempts import Attempts
from nashmarket.io.guessing.draft import Draft
from nashmarket.io.plans.selection import Context

FORM = "Name,Clay,Film,Judo,Class\nAna,9,2,1,a\nBen,1,8,2,a\nCleo,7,1,3,b\nDev,1,2,6,b\n"
WISHES = '[wishes]\nfile = "form.csv"\nlayout = "wide"\nheader = [1]\nnames = [1]\ncolumns = "2-4"\n'


@pytest.fixture(autouse=True)
def folder(command):
    Path("form.csv").write_text(FORM)


def market(tables, top="supply = 2", notes=print):
    Path("plan.toml").write_text(f"version = 1\n{top}\n{WISHES}{tables}\n")
    return nm.read_market("plan.toml", notes=notes)


def places(market):
    return dict(zip(market.goods, market.supply.tolist(), strict=True))


def best(market):
    return {name: "+".join(goods) for name, goods in market.assign(seed=1).draw().items()}


def rules(*rows):
    return f"[[rules]]\nheader = [1]\ncells = {json.dumps(rows)}\n"


def test_a_table_may_stand_in_the_plan():
    found = market('[supply]\nnames = [1]\ncolumns = 2\ncells = [["Clay", 3], ["film", "2"], ["Judo", 0.5]]', "")
    assert places(found) == {"Clay": 3, "Film": 2, "Judo": 0.5}


def test_changes_override_the_tables():
    found = market('[changes]\nadded = ["Chess"]\nsupply = { clay = 5, Judo = 7 }\nwithdrawn = ["Judo"]')
    assert places(found) == {"Clay": 5, "Film": 2, "Judo": 0, "Chess": 2}


def test_a_withdrawn_good_has_no_minimum_and_the_others_keep_theirs():
    found = market('[changes]\nwithdrawn = ["Judo"]\nmin_supply = { Film = 3 }', "supply = 4\nmin_supply = 1")
    assert found.rules[0].at_least == {"Clay": 1, "Film": 3, "Judo": 0}
    assert best(found) == {"Ana": "Film", "Ben": "Film", "Cleo": "Clay", "Dev": "Film"}  # 7 * 2 > 9 * 1


def test_a_session_overrides_its_good():
    changes = '[changes]\nslots = { Film = "tue", Judo = "Mon" }\nsupply = { "Clay Tue" = 1, Clay = 3 }'
    found = market(changes, 'supply = 2\nslots = ["Mon", "Tue"]')
    assert places(found) == {"Clay Mon": 3, "Clay Tue": 1, "Film Tue": 2, "Judo Mon": 2}


def test_whoever_has_left_is_dropped_from_the_rules_and_nobody_else_moves(command):
    kept = [["agent", "good", "units"], ["Ana", "Judo", 1], ["Ben", "Judo", 1], ["Cleo", "Film", 1], ["Dev", "Clay", 1]]
    pair = rules(["agents", "together"], ["Ana; Ben", "yes"])
    found = market(f'{pair}[keep]\ncells = {json.dumps(kept)}\n[changes]\nleft = ["Ben"]')
    assert best(found) == {"Ana": "Judo", "Cleo": "Film", "Dev": "Clay"}
    assert found.assign(seed=1).breaches == {}
    assert "; 1 left." in command("solve plan.toml --best")[1]


@pytest.mark.parametrize("who", ["Ana; Ben", "each Class"])
def test_a_row_of_rules_keeps_agents_together(who):
    found = best(market(rules(["agents", "together"], [who, "yes"])))
    assert found["Ana"] == found["Ben"] and (found["Cleo"] == found["Dev"]) == (who == "each Class")


def test_any_rule_may_bend_or_be_made_to_hold():
    table = rules(["name", "agents", "together", "soft"], ["trio", "Ana; Ben; Cleo", "yes", "yes"])
    everyone = 'supply = 2\nmin_demand = "all"'
    assert market(table, everyone).assign(seed=1).breaches == {"trio": 4}  # one is parted from two, either way round
    hard = market(table.replace('"yes"]', '""]'), everyone)
    with pytest.raises(nm.InfeasibleMarketError):
        hard.assign()
    bent = market(table.replace('"yes"]', '""]') + "[changes]\nsoft = { trio = 1 }", everyone)
    assert bent.assign(seed=1).breaches == {"trio": 4}
    with pytest.raises(nm.InfeasibleMarketError):
        market(table + "[changes]\nsoft = { trio = 0 }", everyone).assign()


def test_a_level_for_no_rule_is_warned_of():
    notes = []
    market("[changes]\nsoft = { trio = 1 }", notes=notes.append)
    assert "no rule is named 'trio'" in notes[-1]


@pytest.mark.parametrize(
    ("tables", "error"),
    [
        ('[changes]\nleft = ["Anna"]', "[changes] left: the market has no agent 'Anna'. Did you mean 'Ana'?"),
        ('[changes]\nwithdrawn = ["Kites"]', "[changes] withdrawn: the market has no good 'Kites'"),
        ("[changes]\nsupply = { Clay = -1 }", "[changes] supply, for 'Clay': the supply is -1"),
        ('[changes]\nsupply = { Clay = "many" }', "[changes] supply: an entry is 'many'"),
        ('[changes]\nleft = "Ana"', "[changes] left is 'Ana'. Write a list"),
        ('[changes]\nlefft = ["Ana"]', "Did you mean 'left'?"),
        ('[changes]\nslots = { Clay = "Mon" }', "there are none"),
        ("[forbid]\ncells = [[true]]", "[forbid] cells: a cell is True"),
        ("[forbid]\ncells = []\nlayout = 'long'", "[forbid] cells is empty"),
        ('[forbid]\ncells = [["a"]]\nfile = "form.csv"', "has both cells and file"),
        (
            rules(["agents", "together"], ["Ana; Zed", "yes"]),
            "the plan's rules, row 2, column 1 ('agents'): the market",
        ),
        (rules(["agents", "together", "at_most"], ["Ana; Ben", "yes", 1]), "a rule with together takes no at_most"),
    ],
)
def test_mistakes(tables, error):
    with pytest.raises(nm.ModelError, match=re.escape(error)):
        market(tables)


def test_they_are_written_back_as_they_were(command):
    changes = '[changes]\nleft = ["Dev"]\nsupply = { Clay = 3 }\nsoft = { "a \\"pair\\"" = 0.5 }'
    first = market(rules(["name", "agents", "together"], ['a "pair"', "Ana; Ben", "yes"]) + changes)
    assert command("read plan.toml --out again.toml")[0] == 0
    second = nm.read_market("again.toml", notes=print)
    assert (second.agents, places(second), repr(second.rules)) == (first.agents, places(first), repr(first.rules))
    assert [rule.soft for rule in second.rules] == [0.5, 0.5]


def test_with_handed_files_the_disk_is_never_read():
    Path("caps.csv").write_text("Clay,3\nFilm,3\nJudo,3\n")
    handed = {"mine.csv": FORM.encode(), "rules.csv": b"name,per,at_most\ncap,good,caps.csv\n"}
    for option, file, error in (("supply", "caps.csv", "not been handed over"), ("rules", "rules.csv", "not a number")):
        attempts = Attempts({"wishes": Draft(file="mine.csv")}, {option: file})
        attempts.context = Context(handed=handed)
        with pytest.raises(nm.ModelError, match=error):
            attempts.market()
