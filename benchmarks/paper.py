"""Hosseini and Vazirani's experiments: six models, both methods and several seeds, with their times beside ours.

python -m benchmarks.paper quick|full [--seeds 2] [--models 1LF ...]
"""

import argparse
import itertools
import statistics
import time
import warnings
from collections.abc import Iterator
from typing import Any

import nashmarket as nm

SIZES = (10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000)
TIME_LIMIT = 120
# The paper's mean seconds at those sizes, by model and method: binary, then nonbinary. Past a list, memory ran out.
THEIRS = {
    ("1LF", "fw"): (
        [0, 0, 0, 0, 0.01, 0.05, 0.2, 0.84, 5.01, 20.47, 87.39],
        [0, 0, 0.01, 0.04, 0.03, 0.08, 0.24, 1.09, 6.75, 26.86, 115.67],
    ),
    ("1LF", "cp"): ([0.02, 0, 0.01, 0.05, 0.07, 0.62, 4.56, 46.87], [0, 0, 0.01, 0.05, 0.14, 0.72, 1.96, 15.89]),
    ("1LAD", "fw"): (
        [0.09, 0, 0, 0, 0.02, 0.09, 0.3, 1.22, 7.25, 32.98, 123.27],
        [0.01, 0, 0, 0.78, 0.04, 0.09, 0.26, 1.12, 6.58, 25.9, 107.77],
    ),
    ("1LAD", "cp"): ([0, 0, 0.01, 0.04, 0.07, 0.75, 4.74, 46.03], [0, 0, 0.01, 0.06, 0.16, 0.67, 1.96, 15.73]),
    ("2LF", "fw"): (
        [0, 0, 0, 0, 0.02, 0.11, 0.38, 1.6, 8.96, 37.99, 229.31],
        [0.01, 0.04, 0.43, 0.46, 0.19, 0.45, 0.8, 2.2, 128.06, 162.64, 239.64],
    ),
    ("2LF", "cp"): ([0, 0.01, 0.01, 0.27, 0.8, 3.33, 35.34, 1144.64], [0, 0.01, 0.08, 0.27, 0.46, 1.74, 4.69, 19.84]),
}
LARGEST = {"1LF": (1000, 20_000), "1LAD": (1000, 20_000), "2LF": (500, 20_000)}
LARGEST |= {"1SAD": (50, 2000), "1NAD": (20, 1000), "1LF2G": (20, 1000)}
"""By model: in the quick mode, and in the full one."""

PREAMBLE = f"""\
Mean seconds over seeds, and over the densities 1/20, 1/3 and 2/3 where a model has them. The markets are made up.
The paper stops when its estimate of the error is 0.01% of the objective, on an eight-core Xeon. We stop at a proven
gap of 1e-4 for each unit of weight (1e-3 for fw on 1SAD and 1NAD), or after {TIME_LIMIT} s. So compare with care.
The paper only plots its times for 1SAD, 1NAD and 1LF2G. Infeasible markets are left out.

| Model | Utilities | n | Method | Ours | Proven | Worst gap | The paper |
| --- | --- | --- | --- | --- | --- | --- | --- |"""


def variants(model: str, full: bool) -> Iterator[tuple[str, list[dict[str, Any]]]]:
    """Each line's label, and the generator's options that it averages over."""
    if model in ("1SAD", "1NAD"):
        yield from ((f"{k} pieces", [{"pieces": k}]) for k in ((5, 10, 20, 50) if full else (5, 10)))
    else:
        for label in ("binary", "nonbinary"):
            yield label, [{"density": density, "binary": label == "binary"} for density in (1 / 20, 1 / 3, 2 / 3)]


def theirs(model: str, method: str, label: str, n: int) -> str:
    if (model, method) not in THEIRS:
        return ""
    times = THEIRS[model, method][label != "binary"]
    return f"{times[SIZES.index(n)]:.2f}" if SIZES.index(n) < len(times) else "out of memory"


def ours(model: str, method: str, options: list[dict[str, Any]], n: int, seeds: int) -> str:
    tol, runs = 1e-3 if method == "fw" and model in ("1SAD", "1NAD") else 1e-4, []
    for given, seed in itertools.product(options, range(seeds)):
        market = getattr(nm.generators, f"paper_{model.lower()}")(n, seed=seed, **given)
        started = time.perf_counter()
        try:
            gap = market.solve(method, tol, TIME_LIMIT).gap
        except nm.InfeasibleMarketError:
            continue
        runs.append((time.perf_counter() - started, gap))
    if not runs:
        return "| 0 of 0 |"
    times, gaps = zip(*runs, strict=True)
    return f"{statistics.mean(times):.2f} | {sum(gap <= tol for gap in gaps)} of {len(runs)} | {max(gaps):.0e}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("mode", choices=["quick", "full"], help="quick takes a few minutes, and full takes hours")
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--models", nargs="+", choices=list(LARGEST), default=list(LARGEST))
    options = parser.parse_args()
    warnings.simplefilter("ignore", nm.NashMarketWarning)
    print(PREAMBLE)
    full = options.mode == "full"
    for model in options.models:
        sizes = [n for n in SIZES if n <= LARGEST[model][full]]
        for (label, given), n, method in itertools.product(variants(model, full), sizes, ("fw", "cp")):
            cells = model, label, n, method, ours(model, method, given, n, options.seeds)
            print("| " + " | ".join(map(str, cells)) + f" | {theirs(model, method, label, n)} |", flush=True)


if __name__ == "__main__":
    main()
