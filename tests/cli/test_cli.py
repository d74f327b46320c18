"""The command, from files in to files out. The people and scores are made up."""

import csv
import json
import math
import re
import shlex
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import nashmarket as nm
from nashmarket.cli import main
from nashmarket.io import limits
from nashmarket.solvers.newton import Newton

DOCS = Path(__file__).resolve().parents[2] / "docs"
SCORES = "name,loft,garden\nAnn,9,1\nBen,2,1\n"
OPTIMUM = math.log(8.5) + math.log(17 / 16)  # log(1 + 8x) + log(2 - x) is greatest at x = 15/16


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def run(line):
        return main(shlex.split(line)), *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    Path("scores.csv").write_text(SCORES)
    return run


def rows(name):
    with open(name, newline="", encoding="utf-8-sig") as file:
        return list(csv.reader(file, delimiter="\t" if name.endswith("tsv") else ","))


def test_results_go_to_stdout_and_notes_to_stderr(run):
    code, out, err = run("solve scores.csv --json --out shares.csv")
    result = json.loads(out)
    assert (code, result["status"]) == (0, "optimal")
    assert result["objective"] == pytest.approx(OPTIMUM, abs=1e-5)
    assert result["allocation"]["Ann"]["loft"] == pytest.approx(15 / 16, abs=1e-2)
    assert rows("shares.csv")[:2] == [
        ["agent", "good", "share"],
        ["Ann", "loft", repr(result["allocation"]["Ann"]["loft"])],
    ]
    assert "note: scores.csv: 2 rows" in err


def test_the_summary_of_a_large_market_fits_a_screen(run):
    np.save("large.npy", np.random.default_rng(0).random((200, 8)) + np.arange(8) ** 2 * (np.arange(8) > 6))
    code, out, _ = run("solve large.npy --supply 25 --draw")
    assert code == 0
    assert len(out.splitlines()) <= 20
    seed = re.search(r"seed (\d+)", out)[1]
    assert run(f"solve large.npy --supply 25 --draw --seed {seed}")[1] == out


def test_solve_draw_and_verify_agree(run):
    Path("many.csv").write_text("name,a,b\n" + "".join(f"p{i},{i + 2},1\n" for i in range(7)))
    assert run("solve many.csv --supply 3 --draw --seed 5 --out first.csv --out solution.json")[0] == 0
    assert run("draw solution.json --seed 5 --out second.tsv")[0] == 0
    assert rows("first.csv") == rows("second.tsv")
    assert [row[0] for row in rows("first.csv")] == ["agent", *(f"p{i}" for i in range(7))]
    assert Counter(row[1] for row in rows("first.csv")[1:]) == {"a": 3, "b": 3, "": 1}
    assert run("verify solution.json")[0] == 0
    assert run("verify many.csv first.csv --supply 3")[0] == 0
    assert run("verify many.csv solution.json --supply 3 --tol 1e-5")[0] == 0
    code, out, _ = run("verify many.csv first.csv --supply 2")
    assert code == 1
    assert "over the supply of 2" in out


def test_several_units_and_several_kinds(run):
    Path("one.csv").write_text("name,a\nAnn,1\n")
    assert run("solve one.csv --supply 2 --demand 2 --limit 2 --draw --out units.csv")[0] == 0
    assert rows("units.csv") == [["agent", "good", "units", "own rank", "own score"], ["Ann", "a", "2", "1", "1"]]
    nm.save(nm.Market.from_arrays(np.ones((1, 1, 1)), goods={"room": ["loft"], "desk": ["oak"]}), "kinds.json")
    code, out, _ = run("solve kinds.json --draw --json --out kinds.csv")
    assert (code, json.loads(out)["assignment"]) == (0, {"0": [["loft", "oak"]]})
    assert [row[:3] for row in rows("kinds.csv")] == [["agent", "room", "desk"], ["0", "loft", "oak"]]


def test_verify_an_allocation_against_a_tolerance(run):
    Path("even.csv").write_text("name,garden,loft\nben,0.5,0.5\nann,0.5,0.5\n")
    code, out, _ = run("verify scores.csv even.csv --json --tol 1e-3")
    assert code == 4
    assert json.loads(out)["gap"] == pytest.approx((OPTIMUM - math.log(5 * 1.5)) / 2, abs=1e-5)


def test_verify_rejects_an_edited_solution(run):
    run("solve scores.csv --out solution.json")
    Path("edited.json").write_text(Path("solution.json").read_text().replace('"loft": 2', '"loft": 20'))
    code, out, _ = run("verify edited.json --json")
    assert (code, json.loads(out)["verified"]) == (1, False)
    assert run("draw edited.json")[0] == 2


def test_crosscheck(run):
    code, out, _ = run("crosscheck scores.csv --method newton --method cvxpy --json")
    assert code == 0
    assert [row["objective"] for row in json.loads(out)["rows"]] == pytest.approx([OPTIMUM] * 2, abs=1e-5)


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("", 2, "usage"),
        ("solve absent.csv", 2, "Cannot read absent.csv"),
        ("solve .", 2, "Cannot read"),
        ("solve scores.csv --tol 0", 2, "not a number above 0"),
        ("solve scores.csv --time-limit -1", 2, "-1"),
        ("solve scores.csv --supply -1", 2, "supply of good 'loft' is -1"),
        ("solve scores.csv --seed 1", 2, "Add --draw"),
        ("solve scores.csv --out result.doc", 2, "names no format"),
        ("solve scores.csv --out absent/result.csv", 2, "folder"),
        ("solve scores.csv --out ./scores.csv", 2, "it is an input"),
        ("solve scores.csv --report scores.csv", 2, ".html"),
        ("draw scores.csv", 2, "not a saved solution"),
        ("verify scores.csv", 2, "MARKET ALLOCATION"),
        ("solve scores.csv --disagreement 5", 3, "'Ben'"),
        ("solve scores.csv --time-limit 0", 4, "time_limit"),
    ],
)
def test_exit_codes(run, line, code, message):
    found, _, err = run(line)
    assert found == code
    assert message in err
    assert Path("scores.csv").read_text() == SCORES


def test_a_second_input_is_not_replaced_either(run):
    Path("seats.csv").write_text("loft,1\ngarden,1\n")
    assert run("solve scores.csv --supply seats.csv --out seats.csv")[0] == 2
    assert Path("seats.csv").read_text() == "loft,1\ngarden,1\n"


def test_the_solution_is_kept_when_no_lottery_exists(run):
    assert run("solve scores.csv --supply 0.5 --draw --out solution.json --out assignment.csv")[0] == 5
    assert nm.load("solution.json").status == "optimal"
    assert not Path("assignment.csv").exists()


def test_ctrl_c_writes_the_best_so_far(run, monkeypatch):
    def interrupted(self, search):
        raise KeyboardInterrupt

    monkeypatch.setattr(Newton, "steps", interrupted)
    assert run("solve scores.csv --method newton --out solution.json")[0] == 130
    solution = nm.load("solution.json")
    assert solution.status == "interrupted"
    assert solution.objective < OPTIMUM < solution.upper_bound


def test_a_terminal_gets_a_progress_bar(run, monkeypatch):
    assert "%|" not in run("solve scores.csv")[2]
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "100%|" in run("solve scores.csv")[2]


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx"])
def test_names_stay_text(run, suffix):
    names = ["=1+1", "+SUM(A1)", "-2+3", "@A1", "a;=1", "Zoë\x1b[2J"]
    nm.save(nm.Market.from_arrays(np.ones((6, 1)), agents=names, goods=["=A1"], supply=6), "market.json")
    openpyxl = pytest.importorskip("openpyxl") if suffix == "xlsx" else None
    code, out, _ = run(f"solve market.json --draw --out result.{suffix}")
    assert code == 0
    assert "\x1b" not in out
    if openpyxl:
        cells = list(openpyxl.load_workbook("result.xlsx").active.iter_rows(min_row=2))
        assert {cell.data_type for row in cells for cell in row[:2]} == {"s"}
        assert [row[0].value for row in cells[:5]] == names[:5]
    else:
        assert [row[:2] for row in rows(f"result.{suffix}")[1:]] == [
            ["'" * (k < 4) + name, "'=A1"] for k, name in enumerate(names)
        ]
        assert '"a;=1"' in Path(f"result.{suffix}").read_text(encoding="utf-8")
        assert run(f"verify market.json result.{suffix}")[0] == 0


def test_a_workbook_needs_its_extra(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    code, _, err = run("solve scores.csv --out result.xlsx")
    assert code == 5
    assert "pip install openpyxl" in err


def test_version_and_help(run):
    assert run("--version") == (0, f"nashmarket {nm.__version__}\n", "")
    for command in ("", "solve", "draw", "verify", "crosscheck", "demo"):
        code, out, _ = run(f"{command} --help")
        assert code == 0
        assert f"examples:\n  nashmarket {command}" in out


def test_the_demo_needs_no_files_and_no_extras(tmp_path):
    script = (
        "import runpy, sys; sys.modules.update(matplotlib=None, openpyxl=None, pandas=None);"
        "runpy.run_module('nashmarket', run_name='__main__')"
    )
    done = subprocess.run([sys.executable, "-c", script, "demo"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "made-up" in done.stdout
    # Ben has the garden and Dev the annex; Ana and Cleo split the loft, 11 to 7.
    assert float(re.search(r"objective (\S+),", done.stdout)[1]) == pytest.approx(
        math.log(6.5 * 7 * 13 / 3 * 4), abs=1e-5
    )


@pytest.mark.parametrize("page", ["files.md", "plans.md", "format.md", "tutorial-organiser.md"])
def test_the_manual_runs(run, page):
    """A block after a file's name is that file. A console block's `...` stands for any text."""
    commands = 0
    for name, language, block in re.findall(
        r"(?:`([\w.]+)`:\n\n)?```(\w+)\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL
    ):
        if name and language != "console":
            Path(name).write_text(block, encoding="utf-8")
        for line, shown in re.findall(r"^\$ (.*)\n((?:[^$].*\n|\n)*)", block, re.MULTILINE):
            program, _, arguments = line.partition(" ")
            code, out, err = run(arguments) if program == "nashmarket" else (0, Path(arguments).read_text(), "")
            assert (code != 0) == ("error:" in shown), err
            assert re.fullmatch(".*".join(map(re.escape, shown.split("..."))), err + out, re.DOTALL) or not shown, (
                err + out
            )
            commands += 1
    assert commands >= 3


def test_the_manual_has_every_flag_and_limit(run):
    page = "".join((DOCS / name).read_text(encoding="utf-8") for name in ("files.md", "plans.md"))
    assert [flag for flag in re.findall(r"--[a-z-]+", run("solve --help")[1]) if f"`{flag}" not in page] == []
    assert [
        limit
        for limit in vars(limits).values()
        if isinstance(limit, limits.Limit) and f"| {limit.most:,} |" not in page
    ] == []
