"""A plan gives the market that it describes, from any folder and for ever. The data is made up."""

import contextlib
import json
import re
import shutil
import tomllib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nashmarket as nm
from nashmarket.io.plans.plan import KEYS, OPTIONS
from tests.io.kinds import SCORED, WIDE, market, pairs
from tests.io.test_skip import scores

STORED = Path(__file__).parent / "saved" / "plan-1"
HEAD = 'version = 1\n[wishes]\nfile = "main.csv"\n'
PLAN = HEAD + 'layout = "wide"\nheader = [1]\nnames = [1]\ncolumns = "2-4"\n'


@pytest.fixture(autouse=True)
def folder(command):
    Path("main.csv").write_text(WIDE)


def applied(plan, text=None, **options):
    if text:
        Path("main.csv").write_text(text)
    Path("plan.toml").write_text(plan)
    return nm.read_market("plan.toml", notes=print, **options)


def saved(market):
    nm.save(market, "market.json")
    return json.loads(Path("market.json").read_text())


TABLES = {
    "no word means anything": (
        "Timestamp,Age,Total\nTotal,1,2\nPlaces,3,4\n",
        'layout = "wide"\nheader = 1\nnames = [1]\ncolumns = "Age-Total"',
        market([[1, 2], [3, 4]], ["Total", "Places"], ["Age", "Total"]),
    ),
    "nor among the goods": (
        "Ivo,none,NA\n", 'layout = "choices"\nnames = [1]\ncolumns = "2-"', {"Ivo": {"none": 2, "NA": 1}}
    ),
    "a header of two rows": (
        "Poll\n,Mon,,Tue\n,am,pm,am\nIvo,OK,,OK\nCount,1,0,1\n",
        'layout = "wide"\nheader = [2, 3]\nrows = "4"\nnames = [1]\ncolumns = "2-4"\nscores = { OK = 1 }',
        {"Ivo": {"Mon am": 1, "Tue am": 1}},
    ),
    "some of the rows": (
        pairs("", "{n},wish,{g},{v}") + "Ivo,hours,12,\n",
        'layout = "long"\nnames = [1]\ncolumns = "3,4"\nwhere = { 2 = "Wish" }',
        SCORED,
    ),
    "lists in a cell": (
        "Ivo,Ek,<Film> / <Clay>\n",
        'layout = "ranking"\nnames = [1, 2]\ncolumns = 3\nsplit = "/"\nstrip = "<>"\nscores = [5, 2]',
        {"Ivo Ek": {"Film": 5, "Clay": 2}},
    ),
    "a tie among choices": (
        "Ivo,Film+Clay,Judo\n",
        'layout = "choices"\nnames = [1]\ncolumns = "2,3"\nsplit = "+"',
        {"Ivo": {"Film": 2.5, "Clay": 2.5, "Judo": 1}},
    ),
    "ranks in words": (
        ",Clay,Film,Judo\nIvo,2nd choice,top,N/A\n",
        'layout = "wide"\nheader = 1\nnames = [1]\ncolumns = "2-"\nvalues = "ranks"\nwords = { top = 1 }',
        {"Ivo": {"Clay": 1, "Film": 2}},
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", TABLES)
def test_a_plan_is_obeyed(case):
    text, keys, expected = TABLES[case]
    assert scores(applied(HEAD + keys, text)) == expected


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        (PLAN + "colums = 3", r"plan.toml: \[wishes\] has the unknown key 'colums'. Did you mean 'columns'"),
        (PLAN + "supply = 3", "unknown key 'supply'. Move it to the top"),
        ("rows = 3\n" + PLAN, "unknown key 'rows'. It belongs under a table"),
        (PLAN + "[suply]", "unknown key 'suply'. Did you mean 'supply'"),
        ('supply = "a.csv"\n' + PLAN, r"supply is 'a.csv'. Describe a file in a table \[supply\]"),
        (PLAN.replace("= 1", "= 2"), "has version 2.*upgrade"),
        (PLAN.replace("version = 1", ""), "has no version"),
        ("[project]\nkeywords = [1, 2]", "is not a plan"),
        (PLAN + "rows = 2-", "not valid TOML.*line 8"),
        (PLAN.replace("main.csv", "gone.csv"), "Cannot read gone.csv"),
        (PLAN.replace('"2-4"', '"2-9"'), r"\[wishes\] columns has 2-9, but main.csv has 4 columns"),
        (PLAN.replace("names = [1]\n", ""), r"\[wishes\] names is missing"),
        (PLAN.replace('layout = "wide"', ""), "layout is missing"),
        (PLAN.replace("wide", "ranking"), "split is missing"),
        (PLAN + 'values = "best"', r"\[wishes\] values is 'best'"),
        (PLAN + 'duplicates = "sum"', "for a file of numbers"),
        (PLAN + "conflicts = 4", "conflicts, as given, does not apply"),
        (PLAN + 'where = { Name = "Eve" }', "looks for 'Eve' in column 1 .* which has only 'Ivo'"),
        (PLAN + '[supply]\nfile = "main.csv"\nnames = [1]\ncolumns = "2-3"', "must pick one column"),
    ],
)
def test_a_faulty_plan_is_refused(plan, message):
    with pytest.raises(nm.ModelError, match=message):
        applied(plan)


def test_a_plan_is_never_read_as_a_table():
    for name in ("plan.txt", "side.toml"):
        Path(name).write_text(PLAN)
    for path, options in (("plan.txt", {}), ("main.csv", {"supply": "side.toml"})):
        with pytest.raises(nm.ModelError, match="is a plan, and no table"):
            nm.read_market(path, **options)


@pytest.mark.parametrize(
    ("later", "code", "said"),
    [
        (WIDE.replace("Clay,Film", "Film,Clay") + "Total,22,19,16\n", 2, "column 2 was 'Clay', and is now 'Film'"),
        (WIDE + "Mo,1,2,3\nTotal,23,21,19\n", 2, "row 6 was 'Total', and is now 'Mo'"),
        (
            WIDE.replace("Judo", "Judo,Bees") + "Total,22,19,16\n",
            0,
            "warning: main.csv: the plan has no record of column 5",
        ),
        (WIDE.replace("Ivo", "Mo") + "Total,22,19,16\nNo,1,2,3\n", 0, "5 rows named"),
    ],
)
def test_a_plan_notices_that_its_file_has_changed(later, code, said, command):
    Path("main.csv").write_text(WIDE + "Total,22,19,16\n")
    assert command("read main.csv --out plan.toml")[0] == 0
    Path("main.csv").write_text(later)
    found, _, err = command("solve plan.toml")
    assert found == code and said in err


def test_rows_beyond_a_plans_range_are_not_dropped_in_silence(command):
    applied(PLAN + 'rows = "2-4"')
    assert "warning: main.csv: the plan leaves out row 5 ('Lux')" in command("solve plan.toml")[2]


def test_a_flag_edits_one_key():
    Path("places.csv").write_text("Club,Seats\nClay,2\nFilm,3\n")
    found = applied("demand = 2\nsupply = 5\n" + PLAN + "skip = 2", columns="Clay,Film", skip=3, supply="places.csv")
    assert (found.agents, found.supply.tolist(), found.demand.tolist()) == (("Kit", "Lux"), [2, 3], [2, 2])
    long = HEAD + 'layout = "long"\nnames = [1]\ncolumns = "2,3"'
    assert applied(long, pairs("", "{n},{g},{v}"), columns="2,1,3").agents == ("Clay", "Film", "Judo")


def test_a_plan_is_written_only_as_a_new_toml_file(command):
    applied(PLAN)
    assert "End the name in .toml" in command("read main.csv --out plan.csv")[2]
    assert "it is an input" in command("read plan.toml --supply 2 --out plan.toml")[2]
    assert command("read plan.toml --supply 2 --out next.toml")[0] == 0
    assert nm.read_market("next.toml").supply.tolist() == [2, 2, 2]


def test_any_text_survives_in_a_plan(command):
    Path('it\'s "é".csv').write_text('Name,"a ""b"" \\ #",😀\x7f\nIvo,"x=y ""z""",2\n', encoding="utf-8")
    assert command("""read "it's \\"é\\".csv" --scores 'x=y "z"=4' --out plan.toml""")[0] == 0
    assert scores(nm.read_market("plan.toml")) == {"Ivo": {'a "b" \\ #': 4, "😀\x7f": 2}}


def test_a_stored_plan_gives_its_market_for_ever():
    found = nm.read_market(STORED / "plan.toml", notes=print)
    assert saved(found) == saved(nm.load(STORED / "market.json"))


def test_every_option_reaches_the_plan_and_comes_back_from_another_folder(command):
    shutil.copytree(STORED, "data")
    Path("plans").mkdir()
    flags = re.sub(r"(\w+\.csv)", r"data/\1", (STORED / "flags.txt").read_text())
    assert command(f"read {flags} --out plans/all.toml")[0] == 0
    assert command(f"solve {flags} --out direct.json")[0] == 0
    assert {*OPTIONS, "version", "wishes"} - tomllib.loads(Path("plans/all.toml").read_text()).keys() == {"endowment"}
    direct = nm.load("direct.json").market
    assert saved(nm.read_market("plans/all.toml", notes=print)) == saved(direct)
    assert command("verify plans/all.toml direct.json")[0] == 0


def test_the_manual_has_every_key():
    page = (Path(__file__).parents[2] / "docs" / "plans.md").read_text(encoding="utf-8")
    assert [name for name in KEYS if f"`{name}`" not in page] == []


VALUES = [
    "0",
    "1",
    "-1",
    "2.5",
    "true",
    '""',
    '"2"',
    '"x"',
    '"long"',
    '"across"',
    '"ticks"',
    '"all"',
    '"forbid"',
    "[]",
    "[1]",
]
VALUES += [
    "[2, 3]",
    '["a"]',
    "[[1]]",
    "[{}]",
    "{}",
    "{ 1 = 1 }",
    '{ 2 = "x" }',
    "{ a = [] }",
    "{ goods = 2 }",
    "1979-05-27",
]


@settings(derandomize=True, deadline=None, max_examples=250, database=None)
@given(
    st.sampled_from(["wishes", *OPTIONS]),
    st.dictionaries(st.sampled_from(list(KEYS)[1:]), st.sampled_from(VALUES), max_size=2),
    st.sampled_from([None, None, None, *VALUES]),
)
def test_any_value_under_any_key_gives_a_market_or_our_error(tmp_path_factory, table, keys, plain):
    folder = tmp_path_factory.mktemp("plan")
    (folder / "main.csv").write_text(WIDE)
    keys = {"layout": '"wide"', "header": "[1]", "names": "[1]", "columns": '"2"', **keys}
    own = f'[{table}]\nfile = "main.csv"\n' + "".join(f"{key} = {value}\n" for key, value in keys.items())
    text = f"version = 1\n{own}" if table == "wishes" else f"{table} = {plain}\n{PLAN}" if plain else PLAN + own
    (folder / "plan.toml").write_text(text)
    with contextlib.suppress(nm.NashMarketError):
        assert isinstance(nm.read_market(folder / "plan.toml", notes=lambda _: None), nm.Market)
