"""What the command says of a result, in any surroundings. The people and scores are made up."""

import csv
import json
import os
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import nashmarket as nm
from nashmarket.cli import main
from nashmarket.reports.outcome import Outcome
from nashmarket.solution import result_of

PEOPLE = ["Ana", "Ben", "Cleo", "Dev"]
needs_full = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="no device acts as a full disk")


@pytest.fixture
def solve(tmp_path, monkeypatch, capsys):
    def solve(market, *flags):
        nm.save(market, "market.json")
        assert main(["solve", "market.json", *flags]) == 0
        return capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    return solve


def market(scores, **keywords):
    return nm.Market.from_arrays(scores, agents=PEOPLE[: len(scores)], **keywords)


def rows(name):
    return list(csv.DictReader(Path(name).read_text().splitlines()))


def test_a_draw_leads_with_the_choices_and_ends_with_the_proof(solve):
    lines = solve(market([[2, 1]] * 4, supply=[2, 1]), "--draw", "--out", "drawn.csv").out.splitlines()
    unplaced = [row["agent"] for row in rows("drawn.csv") if not row["good"]]
    assert lines[:2] == ["2 of 4 got their first choice, 1 their second; 1 has no place.", f"No place: {unplaced[0]}"]
    assert "proven gap" in lines[-2]


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (market([[9, 1], [2, 1]]), "On average, 1 of 2 get their first choice, 1 their second.\n\n"),
        (
            market([[1], [1], [1]], demand=[1, 1, 0]),
            "On average, 1 of 2 get their first choice; 1 has no place.\nNot sure",
        ),
        (market([[3, 3, 1]] * 3), "2 of 3 get their first choice, 1 their second."),
        (market([[2, 1]], supply=[0, 1]), "0 of 1 get their first choice, 1 their second."),
        (
            market([[5, 4, 3, 2, 1]], limit=[[0, 0, 0, 0, 1]]),
            "choice, 1 their fifth.\nLowest on their lists, with their fifth choice: Ana",
        ),
        (
            market([range(20, 0, -1)], demand=20),
            "1 a tenth, 1 an 11th, 1 a 12th, 1 a 13th, 7 a lower one (the 20th at worst).",
        ),
        (
            market([[3, 2, 0], [0, 0, 1]], demand=[2, 3]),
            "Of the 3 places given out, 2 are a first choice, 1 a second.\n"
            "Counting each agent's best good, 2 of 2 get their first choice.\nCould take more: Ben\n",
        ),
        (market([[2, 1]] * 4, demand=2), "Of the 2 places given out, 1 is a first choice, 1 a second.\n"),
        (
            market([[9, 0], [0, 9]], partner=[[4, 5], [5, 4]]),
            "choice.\nSeen from the goods, of the 2 places given out, 0 are a first choice, 2 a second.",
        ),
        (nm.Market.from_arrays([[[1, 2], [3, 4]]]), "1 of 1 get their first choice.\n"),
        (
            nm.Market.from_arrays(nm.Leontief.from_arrays([[1, 1], [1, 1]]), demand=2),
            "2 of 2 get something, worth from 0.5 to 0.5 to them",
        ),
        (market([[1]], supply=0), "0 of 1 get their first choice; 1 has no place.\nNo place: Ana\n"),
    ],
)
def test_shares_are_told_on_average(solve, case, words):
    assert words in solve(case).out.split("\n\n")[0] + "\n\n"


@pytest.mark.filterwarnings("ignore::nashmarket.NashMarketWarning")
@pytest.mark.parametrize("seed", range(12))
def test_ranks_and_groups_match_a_plain_count(seed, monkeypatch):
    monkeypatch.setattr(
        "nashmarket.analysis.tastes.row_blocks", lambda n, _: (slice(k, min(k + 3, n)) for k in range(0, n, 3))
    )
    rng = np.random.default_rng(seed)
    own, theirs = rng.integers(1, 6, (2, 8, 5)) * (rng.random((2, 8, 5)) < 0.5)
    form, demand = sparse.csr_array if seed % 2 else np.array, rng.integers(1, 2 + seed % 3, 8)
    solution = nm.Market.from_arrays(form(own), partner=form(theirs), demand=demand, supply=2).solve()
    drawn = solution.draw(seed)
    outcome, pairs = Outcome(result_of(solution), drawn), [(i, j) for i in drawn for j in drawn[i]]

    def rank(scores, k):
        return len({score for score in scores if score >= scores[k]}) if scores[k] else ""

    assert outcome.columns() == {
        "own rank": [rank(own[i], j) for i, j in pairs],
        "own score": [own[pair] for pair in pairs],
        "partner rank": [rank(theirs[:, j], i) for i, j in pairs],
        "partner score": [theirs[pair] for pair in pairs],
    }
    best = Counter(rank(own[i], max(drawn[i], key=own[i].item)) or 0 for i in drawn if drawn[i])
    assert {r: count for r, count in enumerate(outcome.counts) if count} == best
    assert outcome.groups == {
        "unplaced": [i for i in drawn if not drawn[i]],
        "short": [i for i in drawn if 0 < len(drawn[i]) < demand[i]],
        "unchosen": [i for i in drawn if not own[i, list(drawn[i])].all()],
        "unscored": [i for i in drawn if not own[i].any()],
        "lowest": [i for i, j in pairs if demand.max() == 1 and rank(own[i], j) == max(best) > 1],
    }


def test_the_assignment_file_has_ranks_and_scores_and_can_be_read_back(solve):
    solve(market([[7, 2.5, 0], [9, 0, 0], [0, 0, 0]], goods=list("xyz"), weight=[1, 9, 1]), "--draw", "--out", "a.csv")
    assert [list(row.values()) for row in rows("a.csv")] == [
        ["Ana", "y", "1", "2", "2.5"],
        ["Ben", "x", "1", "1", "9"],
        ["Cleo", "z", "1", "", "0"],
    ]
    assert main(["verify", "market.json", "a.csv", "--tol", "1e-4"]) == 0


def test_a_warning_names_everyone_who_drew_what_she_did_not_choose(solve):
    scores = [[1, 0]] * 20 + [[0, 0]]
    out, err = solve(
        nm.Market.from_arrays(scores, agents=[f"p{i}" for i in range(21)], supply=[5, 16]), "--draw", "--json"
    )
    result = json.loads(out)
    unlucky = [agent for agent, goods in result["assignment"].items() if goods == [1]]
    assert f"warning: 16 agents drew something they did not choose: {', '.join(unlucky)}." in err
    assert "warning: 1 agent gave no scores, and can only share what others leave: p20." in err
    assert [result["outcome"][key] for key in ("ranks", "unchosen", "unscored")] == [
        {"0": 16, "1": 5},
        unlucky,
        ["p20"],
    ]


def command(folder, *arguments, env=(), **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    root = {"PYTHONPATH": str(Path(nm.__file__).parent.parent)}
    line = [sys.executable, "-m", "nashmarket", *arguments]
    return subprocess.run(line, cwd=folder, env=os.environ | root | dict(env), text=True, check=False, **streams)


@needs_full
@pytest.mark.parametrize("arguments", [["demo"], ["--help"]])
def test_a_full_stdout_is_one_error(tmp_path, arguments):
    with open("/dev/full", "w") as full:
        done = command(tmp_path, *arguments, stdout=full, env={"PYTHONUNBUFFERED": ""})
    assert done.returncode == 2
    assert done.stderr == "error: Cannot write to stdout: No space left on device. Send it somewhere else.\n"


@needs_full
def test_a_full_stderr_loses_no_results(tmp_path):
    with open("/dev/full", "w") as full:
        done = command(tmp_path, "demo", "--out", "a.csv", "--out", "b.csv", "--json", stderr=full)
    assert (done.returncode, json.loads(done.stdout)["status"]) == (0, "optimal")
    assert (tmp_path / "b.csv").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no EPIPE")
def test_a_closed_pipe_is_silent(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe:
        done = command(tmp_path, "demo", stdout=pipe)
    assert (done.returncode, done.stderr) == (141, "")


@pytest.mark.parametrize("stream", ["stdout", "stderr"])
def test_a_missing_stream_takes_nothing_from_the_other(solve, monkeypatch, stream):
    monkeypatch.setattr(sys, stream, None)
    out, err = solve(market([[1]]), "--out", "shares.csv")
    assert ("first choice" in out, "Wrote" in err, "Wrote" in out) == (stream == "stderr", stream == "stdout", False)


def test_a_workbook_without_scratch_space_leaves_the_other_files(tmp_path, monkeypatch, capsys):
    pytest.importorskip("openpyxl")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "absent"))
    assert main(["demo", "--out", "a.xlsx", "--out", "a.csv"]) == 2
    assert "Cannot write a.xlsx" in capsys.readouterr().err
    assert os.listdir() == ["a.csv"]


def test_the_report_ignores_the_users_plot_style(solve):
    matplotlib = pytest.importorskip("matplotlib")
    solve(market([[2, 1], [3, 1]]), "--report", "plain.html")
    with matplotlib.rc_context({"text.usetex": True, "font.family": "absent", "savefig.transparent": True}):
        solve(market([[2, 1], [3, 1]]), "--report", "styled.html")
        assert matplotlib.rcParams["text.usetex"]
    assert Path("styled.html").read_bytes() == Path("plain.html").read_bytes()


def test_a_matplotlib_that_cannot_start_only_costs_the_plots(tmp_path):
    pytest.importorskip("matplotlib")
    done = command(tmp_path, "demo", "--report", "r.html", env={"MPLBACKEND": "absent"})
    assert (done.returncode, "Traceback" in done.stderr) == (0, False)
    assert "matplotlib did not start" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_the_manual_shows_what_is_printed(tmp_path, monkeypatch, capsys):
    page = (Path(__file__).parents[2] / "docs" / "results.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    for name, text in re.findall(r"`([\w.]+)`:\n\n```csv\n(.*?)```", page, re.DOTALL):
        Path(name).write_text(text)
    commands = re.findall(r"^\$ (\w+) (.*)\n((?:[^$`\n].*\n|\n)*)", page, re.MULTILINE)
    assert commands
    for program, arguments, shown in commands:
        assert program == "cat" or main(arguments.split()) == 0
        printed = Path(arguments).read_text() if program == "cat" else "".join(capsys.readouterr()[::-1])
        assert re.fullmatch(".*".join(map(re.escape, shown.split("..."))), printed, re.DOTALL), printed
