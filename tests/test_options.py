"""Every flag and keyword has an effect. A new one fails here until it has a case. The data is made up."""

import argparse
import contextlib
import inspect
import io
import re
import shlex
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import nashmarket as nm
from nashmarket.cli import main
from nashmarket.cli.console import Exit
from nashmarket.cli.parser import build_parser
from nashmarket.io.guessing.attempts import Attempts
from nashmarket.solvers.choice import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::nashmarket.NashMarketWarning")

SCORES = "Name,Clay,Film,Maps\nAna,9,5,1\nBen,8,6,2\nCleo,9,2,3\n"
FILES = {
    "scores.csv": SCORES,
    "gaps.csv": SCORES.replace("6", ""),
    "words.csv": SCORES.replace("6", "fine"),
    "twice.csv": SCORES + "Ana,1,2,7\n",
    "total.csv": SCORES + "Total,26,13,6\n",
    "two-names.csv": "Name,Alias,Clay,Film\nAna,Ant,9,5\nBen,Bee,8,6\n",
    "two-headers.csv": "Name,Pots,Reels,Charts\n" + SCORES,
    "colons.csv": SCORES.replace(",", ":"),
    "marks.csv": 'Name,Clay,Film\nAna,"1,250",5\nBen,8,6\n',
    "accents.csv": SCORES.replace("Ana", "Zoë"),
    "stranger.csv": "Name,Demand\nAna,2\nEli,1\n",
    "lists.csv": "Name,Order\nAna,Clay+Film\nBen,Film+Clay\n",
    "pair.csv": "Name,Project\nAna,Film\n",
    "agents.csv": "Ana,Ben\n",
    "goods.csv": "Clay,Film\n",
    "rules.csv": "name,goods,at_most\ncap,Clay;Film,1\n",
    "drawn.csv": "agent,good,units\nAna,Film,1\n",
}
# For each option of `read_market`: the main file, the option's value, and any options that go with it.
READING = {
    "supply": ("scores.csv", 2),
    "demand": ("scores.csv", 2),
    "weight": ("scores.csv", 2),
    "disagreement": ("scores.csv", 2),
    "limit": ("scores.csv", 0.5),
    "partner": ("scores.csv", "scores.csv"),
    "endowment": ("scores.csv", "pair.csv"),
    "min_demand": ("scores.csv", 1),
    "min_supply": ("scores.csv", 1),
    "or_none": ("scores.csv", True, {"min_supply": 2, "supply": 2}),
    "rules": ("scores.csv", "rules.csv"),
    "forbid": ("scores.csv", "pair.csv"),
    "together": ("scores.csv", "agents.csv", {"supply": 2}),
    "apart": ("scores.csv", "agents.csv", {"supply": 2}),
    "clashes": ("scores.csv", "goods.csv", {"demand": 2}),
    "keep": ("scores.csv", "pair.csv"),
    "first": ("scores.csv", "worst"),
    "scores": ("words.csv", "fine=4"),
    "ranks": ("scores.csv", True),
    "values": ("scores.csv", "costs"),
    "blank": ("words.csv", "fine"),
    "missing": ("gaps.csv", "forbid"),
    "columns": ("scores.csv", "2-3"),
    "names": ("two-names.csv", "Alias"),
    "header": ("two-headers.csv", "2"),
    "skip": ("scores.csv", "3"),
    "people": ("total.csv", "5"),
    "supply_row": ("scores.csv", "4"),
    "layout": ("scores.csv", "across"),
    "duplicates": ("twice.csv", "last"),
    "unknown": ("scores.csv", "add", {"demand": "stranger.csv"}),
    "encoding": ("accents.csv", "cp1251"),
    "separator": ("colons.csv", ":"),
    "decimal": ("marks.csv", "comma"),
    "slots": ("scores.csv", "Mon,Tue"),
    "where": ("two-names.csv", "Alias=Bee", {"names": 1}),
    "split": ("lists.csv", "+", {"layout": "ranking", "columns": 2}),
    "strip": ("scores.csv", "s"),
}
# For each other flag: a command, and the words to add. Of several that are parted by bars, one must have an effect.
FLAGS = {
    ("", "--version"): ("", "--version"),
    ("read", "--json"): ("read scores.csv", "--json"),
    ("read", "--out"): ("read scores.csv", "--out new.toml"),
    ("solve", "--method"): ("solve scores.csv", "--method fw"),
    ("verify", "--tol"): ("verify solution.json", "--tol 1e-300"),
    ("verify", "--time-limit"): ("verify scores.csv drawn.csv", "--time-limit 0"),
    ("verify", "--seed"): ("verify solution.json drawn.csv", "--seed 1"),
    ("verify", "--json"): ("verify solution.json", "--json"),
    ("crosscheck", "--method"): ("crosscheck scores.csv --method fw --method newton", "--method cp"),
}
for line in ("solve scores.csv", "crosscheck scores.csv --method fw --method newton"):
    for words in ("--json", "--tol 0.5", "--time-limit 0"):
        FLAGS[line.split()[0], words.split()[0]] = line, words
for line in ("solve scores.csv", "demo"):
    FLAGS[line.split()[0], "--draw"] = line, "--draw"
    FLAGS[line.split()[0], "--best"] = line, "--best"
for line in ("solve scores.csv --draw --seed 1", "demo --draw --seed 1", "draw solution.json --seed 1"):
    for words in (
        "--json",
        " | ".join(f"--seed {seed}" for seed in range(2, 30)),
        "--out new.csv",
        "--report new.html",
        "--letters new.html",
        "--anonymous new.json",
    ):
        FLAGS[line.split()[0], words.split()[0]] = line, words
    for words in ("--title Rooms", "--nouns pupil,room"):
        FLAGS[line.split()[0], words.split()[0]] = f"{line} --letters new.csv", words


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text, encoding="cp1252")


def commands():
    parser = build_parser()
    (own,) = (action.choices for action in parser._actions if isinstance(action, argparse._SubParsersAction))
    return {"": parser, **own}


def flags():
    for command, parser in commands().items():
        for action in parser._actions:
            # The app runs until it is ended, so its two flags have their cases in app/test_server.py.
            if action.option_strings and action.dest not in ("help", "port", "no_browser"):
                yield command, action.option_strings[-1]


def as_words(options):
    for name, value in options.items():
        yield from [f"--{name.replace('_', '-')}", *([] if value is True else [str(value)])]


def printed(words):
    """What a command does: its exit code, its results without any times, and its files. Notes are only talk."""
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()):
        code = main(words)
    text = out.getvalue()
    if words[:1] == ["crosscheck"]:
        text = re.sub(r'"seconds": [^,}]+|\S+(?= +[a-z]+$)', "", text, flags=re.MULTILINE).replace(" ", "")
    written = {path: path.suffix == ".csv" and path.read_bytes() for path in Path().glob("new.*")}
    for path in written:
        path.unlink()
    return code, re.sub(r"seed \S+", "", text), written


def saved(market):
    nm.save(market, "market.json")
    return Path("market.json").read_text()


class Reached(Exception):
    """A command has its market, and the rest of it would only take time."""


def market_of_command(words, monkeypatch):
    """The market that a command goes on to work with, or `None` if it stops first."""
    original = Attempts.market

    def stop(attempts):
        raise Reached(saved(original(attempts)))

    with monkeypatch.context() as patch:
        patch.setattr(Attempts, "market", stop)
        try:
            printed(words)
        except Reached as reached:
            return reached.args[0]


@pytest.mark.parametrize(("command", "flag"), list(flags()))
def test_every_flag_has_an_effect(command, flag, monkeypatch):
    if (command, flag) in FLAGS:
        line, *ways = map(shlex.split, [FLAGS[command, flag][0], *FLAGS[command, flag][1].split("|")])
        if "solution.json" in line:
            nm.save(nm.read_market("scores.csv").solve(), "solution.json")
        before, results = printed(line), (printed(line + more) for more in ways)
        assert any(after != before and after[0] != Exit.BAD_INPUT for after in results), (
            "it does nothing, or is refused"
        )
        assert flag in ("--draw", "--best") or printed(line) == before, "the case differs by chance"
        return
    option = flag[2:].replace("-", "_")
    assert option in READING, "add a case for this flag"
    file, value, *others = READING[option]
    line = [command, file, *["drawn.csv"] * (command == "verify"), *as_words(dict(*others))]
    after = market_of_command([*line, *as_words({option: value})], monkeypatch)
    assert after == saved(nm.read_market(file, **dict(*others), **{option: value}))
    assert after != market_of_command(line, monkeypatch)


TABLE = [[9, 5, 1], [8, 6, 2], [9, 2, 3]]
SMALL = nm.Market.from_arrays(TABLE)
SEEDED = nm.generators.common_value(12, seed=1)
LARGER = nm.generators.common_value(60, seed=1)
ALIKE = nm.Market.from_arrays([[5, 4, 3, 2, 1]] * 5)
EVEN = np.full((3, 3), 1 / 3)


def with_agent(**keywords):
    agent = nm.Agent(**{"name": "Ana", "utility": nm.Linear({"Clay": 9}), **keywords})
    return saved(nm.Market(agents=[agent], goods=["Clay", "Film"]))


def with_good(**keywords):
    goods = [nm.Good(**{"name": "Clay", "utility": nm.Linear({"Ana": 2}), **keywords})]
    return saved(nm.Market(agents=[nm.Agent("Ana", nm.Linear({}))], goods=goods))


def with_quota(**keywords):
    """The utilities and the draws, which a rule that is only stored would not change."""
    solution = SMALL.replace(supply=3, rules=[nm.Quota(**{"goods": [0], "at_most": 1.5, **keywords})]).solve()
    return solution.utilities.round(2).tolist(), "cap" in solution.summary()


def can_be_solved(**keywords):
    with contextlib.suppress(nm.InfeasibleMarketError):
        return with_quota(**keywords)


def search(solution):
    if isinstance(solution, Exception):
        raise solution
    return solution.method, solution.status, len(solution.history), solution.objective, solution.upper_bound


def solved(**keywords):
    with contextlib.redirect_stderr(io.StringIO()) as bar:
        solution = SEEDED.solve(**keywords)
    return search(solution), bool(bar.getvalue()), len(solution.trace or ())


def assigned(**keywords):
    with contextlib.redirect_stderr(io.StringIO()) as bar:
        solution = nm.generators.common_value(6, seed=1).replace(demand=3, supply=2).assign(**{"seed": 1, **keywords})
    return search(solution), bool(bar.getvalue())


def solved_by(method, market=SEEDED, **keywords):
    return search(market.solve(method(**keywords), tol=1e-3))


def solved_many(**keywords):
    taken = []
    with contextlib.redirect_stderr(io.StringIO()) as bar:
        results = nm.solve_many((taken.append(k) or SMALL for k in range(3)), **keywords)
        first, ahead = search(next(results)), len(taken)
        list(results)
    return first, ahead, bool(bar.getvalue())


def pooled(**keywords):
    with ThreadPoolExecutor(1) as pool:
        return solved_many(executor=pool, **keywords)


def crosschecked(**keywords):
    result = nm.crosscheck(SMALL, **{"methods": ["fw", "newton"], **keywords})
    return [(row.name, row.verdict, row.objective) for row in result.rows]


def compared(**keywords):
    result = nm.compare(SEEDED, **{"samples": 5, **keywords})
    return str(result)


def noted(**keywords):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        nm.read_market("scores.csv", **keywords)
    return out.getvalue()


def read(file, **keywords):
    return saved(nm.read_market(file, **keywords))


def from_arrays(**keywords):
    return saved(nm.Market.from_arrays(TABLE, **keywords))


def cases(observe, **values):
    return {name: (observe, value) for name, value in values.items()}


def solver_cases(method, market=SEEDED, **values):
    return cases(partial(solved_by, method, market), **{"max_iterations": 1, **values})


# For each function and keyword: what to observe, as a function of the keywords, and a value.
KEYWORDS = {
    nm.read_market: cases(noted, notes=print)
    | {name: (partial(read, file, **dict(*others)), value) for name, (file, value, *others) in READING.items()},
    nm.Market.from_arrays: cases(from_arrays, partner=TABLE, disagreement=1, endowment=np.eye(3), demand=2, supply=2)
    | cases(from_arrays, limit=0.5, weight=2, agents=["a", "b", "c"], goods=["a", "b", "c"], rules=[nm.Whole()])
    | cases(partial(from_arrays, partner=TABLE), partner_disagreement=1, partner_weight=2),
    nm.Market.solve: cases(solved, method="cp", tol=0.1, time_limit=0, callback=lambda _: True, progress=True)
    | cases(solved, trace=True)
    | cases(lambda **k: search(LARGER.solve("cp", **k)), start=LARGER.solve),
    nm.Market.verify: cases(lambda **k: SMALL.verify(EVEN * 1.01, **k).feasible, slack=0.1)
    | cases(lambda **k: SEEDED.verify(np.eye(12), **k).upper_bound, tol=0.5, time_limit=0),
    nm.Solution.audit: cases(lambda **k: str(SEEDED.solve().audit(**k)), time_limit=0)
    | cases(lambda **k: str(SMALL.solve().audit(**k)), assignment=lambda: SMALL.assign().draw()),
    nm.Market.assign: cases(assigned, tol=0.5, time_limit=0, progress=True)
    | cases(lambda **k: ALIKE.assign(**{"seed": 1, **k}).x.toarray().tolist(), seed=2),
    nm.Agent: cases(with_agent, disagreement=1, endowment={"Film": 1}, demand=2, weight=2, limit=0.5),
    nm.Good: cases(with_good, utility=nm.Linear({"Ana": 3}), supply=2, disagreement=1, weight=2, kind="room"),
    nm.Quota: cases(with_quota, name="cap", agents=[0, 1], goods=[1], per="agent", at_most=2, sizes=0.5)
    | cases(partial(can_be_solved, at_least=9, at_most=9), soft=True)
    | cases(with_quota, on_average=True)
    | cases(partial(with_quota, goods=[2]), at_least=1)
    | cases(partial(with_quota, goods=[2], at_least=1), or_none=True),
    nm.compare: cases(compared, mechanisms={"mine": nm.mechanisms.nash}, seed=1, samples=6, time_limit=0),
    nm.crosscheck: cases(crosschecked, solvers={"even": EVEN}, methods=["cp", "newton"], tol=0.5, time_limit=0),
    nm.solve_many: cases(solved_many, method="fw", tol=0.5, time_limit=0, progress=True)
    | cases(solved_many, executor=lambda: ThreadPoolExecutor(1))
    | cases(pooled, in_flight=1),
    METHODS["auto"]: solver_cases(METHODS["auto"]),
    METHODS["enumeration"]: solver_cases(
        METHODS["enumeration"], nm.Market.from_arrays([[3, 2, 1], [4, 2, 0], [5, 1, 1]], rules=[nm.Whole()])
    ),
    METHODS["whole"]: solver_cases(METHODS["whole"], SEEDED.add(rules=[nm.Whole()])),
    nm.Newton: solver_cases(nm.Newton),
    nm.PDHG: solver_cases(nm.PDHG),
    nm.Cvxpy: solver_cases(nm.Cvxpy, max_iterations=0, solver="SCS", options={"max_iter": 3}),
    nm.EntropicFrankWolfe: solver_cases(nm.EntropicFrankWolfe, SMALL)
    | cases(partial(solved_by, nm.EntropicFrankWolfe, SMALL, max_iterations=5), zeta=0.5),
    nm.FrankWolfe: solver_cases(nm.FrankWolfe, step="pairwise", oracle="sinkhorn")
    | cases(partial(solved_by, nm.FrankWolfe, nm.generators.paper_1sad(5), max_iterations=5), smoothing=0.01),
    nm.CuttingPlane: solver_cases(nm.CuttingPlane, cuts="central")
    | cases(partial(solved_by, nm.CuttingPlane, SEEDED, cuts="central"), intermediate=False)
    | cases(partial(solved_by, nm.CuttingPlane, LARGER), priced=False),
}
MADE_LATE = {"start", "executor", "assignment"}  # whose values are given as functions that make them


def keywords():
    for function in dict.fromkeys([*KEYWORDS, *METHODS.values()]):
        for name, parameter in inspect.signature(function).parameters.items():
            if parameter.default is not parameter.empty:
                yield pytest.param(function, name, id=f"{function.__qualname__}-{name}")


@pytest.mark.parametrize(("function", "name"), list(keywords()))
def test_every_keyword_has_an_effect(function, name):
    assert name in KEYWORDS.get(function, {}), "add a case for this keyword"
    observe, value = KEYWORDS[function][name]

    def without():
        with contextlib.suppress(nm.ModelError if function is nm.read_market else ()):
            return observe()

    before = without()
    assert observe(**{name: value() if name in MADE_LATE else value}) != before
    assert without() == before, "the case differs by chance"


def test_no_case_is_left_over():
    assert set(FLAGS) <= set(flags())
    assert [
        name for function, own in KEYWORDS.items() for name in own if name not in inspect.signature(function).parameters
    ] == []
