"""What `--out` writes is read back exactly, and in any other file a market's name is that name."""

import contextlib
import io
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import nashmarket as nm
from nashmarket.cli import main
from nashmarket.io.plans.selection import Context
from nashmarket.io.reader import read_allocation

pytestmark = pytest.mark.filterwarnings("ignore::nashmarket.NashMarketWarning")

TYPED = ["NA", "none", "-", "n/a", "1", "1.0", "01", "Ana", "ana", "A na", "A  na", "Ana.", "Sum", "Total"]
AWKWARD = [*TYPED, " Ana", "Ana ", "", " ", "=1", "'=1", "''=1", "'", "'a", "agent", "good", "share", "units", "#N/A"]
AWKWARD += [
    "a;b;c",
    "a|b|c",
    'a"b',
    "a,b",
    "a\tb",
    "a\nb",
    "é",
    "e\u0301",
    "_x000A_",
    "q [a]",
    "# a",
    "sep=;",
    0,
    7,
    -3,
]
NAMES = st.lists(
    st.sampled_from(AWKWARD) | st.text("aA1.,;'\"=- \t\né", max_size=4), min_size=1, max_size=5, unique_by=str
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("files")


def run(*words):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        assert main(list(map(str, words))) == 0, err.getvalue()
    return out.getvalue()


def comes_back(market, folder, suffix):
    source, solved, shares, drawn = (folder / name for name in ("m.json", "s.json", f"x{suffix}", f"a{suffix}"))
    nm.save(market, source)
    run("solve", source, "--out", solved, "--out", shares)
    run("draw", solved, "--seed", 1, "--out", drawn)
    solution = nm.load(solved)
    assignment = solution.draw(seed=1)
    for path, x in ((shares, solution.x), (drawn, assignment.x)):
        assert np.allclose(read_allocation(path, market, {}, Context()).toarray(), x.toarray(), rtol=1e-14, atol=0)
    assert nm.read_market(source, keep=drawn).rules == market.keeping(assignment).rules
    assert json.loads(run("verify", source, drawn, "--json"))["feasible"]


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(NAMES, NAMES, st.sampled_from([".csv", ".tsv", ".xlsx"]), st.integers(0, 99))
@example(AWKWARD, AWKWARD[::-1], ".csv", 0)
@example(AWKWARD, AWKWARD[::-1], ".tsv", 1)
@example(AWKWARD, AWKWARD[::-1], ".xlsx", 2)
@example(["Total"], ["NA"], ".csv", 0)
@example(["a\rb", "\ud83d", "\0", "\x1b", "\ufeff"], ["x"], ".csv", 0)
@example(["a\rb", "\x1b", "\ufeff"], ["x", "y", "z"], ".xlsx", 0)
def test_any_names_come_back(folder, agents, goods, suffix, seed):
    scores = np.random.default_rng(seed).integers(1, 10, (len(agents), len(goods)))
    comes_back(nm.Market.from_arrays(scores, agents=agents, goods=goods), folder, suffix)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_several_kinds_of_goods_come_back(folder, suffix):
    goods = [nm.Good(name, kind=kind) for kind, names in (("room", ["NA", "na"]), (2, ["-", 1])) for name in names]
    agents = [nm.Agent("Ana", nm.Linear({("NA", 1): 3})), nm.Agent("Sum", nm.Linear({("na", "-"): 2}))]
    comes_back(nm.Market(agents=agents, goods=goods, rules=[nm.Whole()]), folder, suffix)


def read(folder, market, option, text):
    nm.save(market, folder / "m.json")
    Path(folder, "side.csv").write_text(text)
    return nm.read_market(folder / "m.json", **{option: folder / "side.csv"})


def test_someone_who_left_is_not_her_lookalike(folder):
    market = nm.Market.from_arrays([[9, 1]], agents=["Ana"], goods=["x", "y"])
    kept = read(folder, market, "keep", "agent,good,units\nana,x,1\nAna,y,1\n")
    assert kept.rules == market.keeping({"Ana": ["y"]}).rules


def test_a_typed_file_with_our_header_is_still_forgiven(folder):
    market = nm.Market.from_arrays(np.ones((2, 2)), agents=["Ana", "Ben"], goods=["loft", "annex"])
    for rows in ("ANA,Loft,0.5\nana,annex,0.25\nBen,none,\n", "Ana,loft,50%\n,annex,25%\nTotal,,75%\n"):
        (folder / "typed.csv").write_text(f"agent,good,share\n{rows}")
        assert read_allocation(folder / "typed.csv", market, {}, Context()).toarray().tolist() == [[0.5, 0.25], [0, 0]]


def test_an_edited_file_keeps_its_names_and_needs_finite_amounts(folder):
    market = nm.Market.from_arrays([[9, 1]], agents=["Ana"], goods=["EU", "NA"])
    assert (
        read(folder, market, "keep", "agent, good, units\nAna, NA, 1\n").rules == market.keeping({"Ana": ["NA"]}).rules
    )
    with pytest.raises(nm.ModelError, match=r"row 2, column 3.*no amount"):
        read(folder, market, "keep", "agent,good,units\nAna,NA,inf\n")


def test_names_that_are_written_alike_are_refused(folder):
    with pytest.raises(nm.ModelError, match=r"row 2, column 1.*2 of the market's agents are written '1'"):
        read(
            folder, nm.Market.from_arrays([[1], [1]], agents=[1, "1"], goods=["x"]), "keep", "agent,good,units\n1,x,1\n"
        )


SQUARE = nm.Market.from_arrays(np.ones((len(TYPED),) * 2), agents=TYPED, goods=TYPED)
NUMBERS = np.arange(2, len(TYPED) + 2)


@pytest.mark.parametrize("option", ["supply", "demand"])
@pytest.mark.parametrize("top", ["", "Name,Amount\n", None])
def test_a_file_of_numbers_has_exact_names(folder, option, top):
    lines = [TYPED, NUMBERS] if top is None else zip(TYPED, NUMBERS, strict=True)
    text = (top or "") + "".join(",".join(map(str, line)) + "\n" for line in lines)
    assert getattr(read(folder, SQUARE, option, text), option).tolist() == NUMBERS.tolist()


@pytest.mark.parametrize("layout", ["long", "wide"])
def test_a_table_of_pairs_has_exact_names(folder, layout):
    limit = np.add.outer(100 * NUMBERS, NUMBERS)
    lines = [["Name", *TYPED], *([name, *row] for name, row in zip(TYPED, limit, strict=True))]
    if layout == "long":
        lines = [["Name", "Room", "Limit"], *([TYPED[i], TYPED[j], most] for (i, j), most in np.ndenumerate(limit))]
    market = read(folder, SQUARE, "limit", "".join(",".join(map(str, line)) + "\n" for line in lines))
    assert market.to_arrays()["limit"].tolist() == limit.tolist()


def test_a_group_has_exact_names(folder):
    pairs = list(zip(TYPED[::2], TYPED[1::2], strict=True))
    market = read(folder, SQUARE, "apart", "".join(f"{one},{other}\n" for one, other in pairs))
    assert [rule.agents for rule in market.rules] == pairs
