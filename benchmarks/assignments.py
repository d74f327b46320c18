"""`assign` beside the least sum of ranks and fairpyx, for time and quality. It fills a table of the benchmarks page."""

import argparse
import json
import math
import re
import subprocess
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import nashmarket as nm
from benchmarks import markets
from nashmarket.analysis.tastes import wishes
from nashmarket.frontend.allocations import to_matrix
from nashmarket.market import problem_of
from nashmarket.studies.mechanisms import by_rank

ROOT = Path(__file__).resolve().parent.parent
HEADER = (
    "Market",
    "Method",
    "Time",
    "First choices",
    "Mean rank",
    "Gain nothing",
    "Geometric mean",
    "Envy left",
    "Rules broken",
)

Timed = tuple[float, np.ndarray]


def cases(data: Path) -> Iterator[tuple[str, nm.Market]]:
    """The real markets, and two made-up ones of a larger size."""
    read, glasgow = partial(nm.read_market, notes=lambda _: None), data / "preflib" / "00038-00000007"
    yield "Glasgow", read(f"{glasgow}.soi", rules=f"{glasgow}.dat", missing="forbid", min_demand="all")
    wpi = data / "wpi" / "IQP2017-2018"
    yield "WPI", read(wpi / "student_preference.csv", supply=wpi / "project_capacity.csv")
    yield "Ariel", _ariel(json.loads((data / "ariel" / "ariel_5783_input.json").read_text(encoding="utf-8")))
    yield "AAMAS 2015", read(data / "preflib" / "00037-00000001.cat", demand=10, supply=3)
    rng = np.random.default_rng(0)
    yield (
        "2,000 with one good each",
        nm.Market.from_arrays(1 + rng.integers(0, 8, (2000, 40)) + rng.integers(0, 13, 40), supply=50),
    )
    yield "`timetable(1000, courses=60)`", nm.Market.from_arrays(**markets.timetable(1000, 60))


def _ariel(given: dict) -> nm.Market:
    clashes = {tuple(sorted((one, other))) for one, others in given["item_conflicts"].items() for other in others}
    return nm.Market.from_arrays(
        given["valuations"],
        goods=list(given["item_capacities"]),
        demand=given["agent_capacities"],
        supply=given["item_capacities"],
        limit={agent: dict.fromkeys(goods, 0) for agent, goods in given["agent_conflicts"].items()},
        rules=[nm.Quota(goods=pair, per="agent", at_most=1) for pair in sorted(clashes)],
    )


def best(market: nm.Market) -> Timed:
    started = time.perf_counter()
    solution = market.assign(seed=0)
    return time.perf_counter() - started, solution.x.toarray()


def least_sum(market: nm.Market) -> Timed:
    started = time.perf_counter()
    shares, _ = by_rank.least_sum_of_ranks(by_rank.for_one(problem_of(market), math.inf), math.inf)
    return time.perf_counter() - started, to_matrix(market.shape, shares).toarray()


def iterated_matching(python: str, market: nm.Market) -> Timed:
    """It is given the forbidden pairs and the clashes. It has no way to state a shared cap or a minimum."""
    spec = problem_of(market).spec
    agents, goods = ([f"{side}{k}" for k in range(count)] for side, count in zip("ag", market.shape, strict=True))
    scores, limit = (table.to_array() for table in (spec.utility.table, spec.limit))
    clashes: dict[str, set[str]] = {good: set() for good in goods}
    for rule in market.rules:
        if isinstance(rule, nm.Quota) and rule.per == "agent" and rule.at_most == 1:
            for good in (own := {goods[market.goods.index(name)] for name in rule.goods}):
                clashes[good] |= own - {good}
    given = {
        # Its matching needs whole numbers.
        "valuations": {
            a: dict(zip(goods, row, strict=True))
            for a, row in zip(agents, np.rint(100 * scores).astype(int).tolist(), strict=True)
        },
        "agent_capacities": dict(zip(agents, map(int, market.demand), strict=True)),
        "item_capacities": dict(zip(goods, map(int, market.supply), strict=True)),
        "agent_conflicts": {
            a: [goods[j] for j in np.flatnonzero(row == 0)] for a, row in zip(agents, limit, strict=True)
        },
        "item_conflicts": {good: sorted(others) for good, others in clashes.items()},
    }
    command = [python, "-I", str(Path(__file__).with_name("peer.py"))]
    found = json.loads(
        subprocess.run(command, input=json.dumps(given), stdout=subprocess.PIPE, text=True, check=True).stdout
    )
    x = np.zeros(market.shape)
    for agent, bundle in found["bundles"].items():
        x[int(agent[1:]), [int(good[1:]) for good in bundle]] = 1
    return found["seconds"], x


def figures(solution: nm.Solution, seconds: float, x: np.ndarray) -> list[str]:
    """The cells for one assignment of the solution's market."""
    audit, rank = solution.audit(0, assignment=x), wishes(problem_of(solution.market).spec, *np.nonzero(x)).rank
    gains = audit.gains[audit.gains > 0]
    return [
        f"{float(format(seconds, '.2g')):g} s",
        f"{np.count_nonzero(rank == 1):,}",
        f"{rank[rank > 0].mean():.3f}",
        f"{len(x) - len(gains)}",
        f"{math.exp(np.log(gains).mean()):.4g}",
        f"{audit.envy_left.pairs:,}",
        f"{sum(not rule.holds for rule in audit.rules)}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.assignments", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with the real data")
    parser.add_argument("fairpyx", help="a Python that has fairpyx")
    options, rows = parser.parse_args(), [HEADER, ["---"] * len(HEADER)]
    methods: dict[str, Callable[[nm.Market], Timed]] = {"`assign`": best, "least sum of ranks": least_sum}
    methods["fairpyx"] = partial(iterated_matching, options.fairpyx)
    warnings.simplefilter("ignore", nm.NashMarketWarning)
    nm.Market.from_arrays([[2, 1], [2, 1]], demand=2).assign()  # imports are off the clock
    for name, market in cases(options.data):
        runs = {method: run(market) for method, run in methods.items()}
        solution = market.assign(seed=0)
        for k, (method, run) in enumerate(runs.items()):
            rows.append([name * (not k), method, *figures(solution, *run)])
            print(*rows[-1], sep=" | ", flush=True)
    page, table = ROOT / "docs" / "benchmarks.md", "\n".join(f"| {' | '.join(row)} |" for row in rows)
    page.write_text(re.sub(r"(?<=<!-- assignments -->\n)(?:\n.+)+", lambda _: f"\n{table}", page.read_text()))


if __name__ == "__main__":
    main()
