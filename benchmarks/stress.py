"""Solve thousands of awkward markets by every method, and check each answer independently.

Each seed gives two markets: one of any utility families, and a linear one with rules. Of the second, every outcome
and every sentence of its summary and explanations is held against a list of all valid assignments.

python -m benchmarks.stress [--markets 5000] [--first 0] [--methods auto fw ...]
"""

import argparse
import itertools
import sys
import time
import warnings
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from tqdm import tqdm

import nashmarket as nm
from benchmarks import bending, enumerated, sentences, single
from benchmarks.awkward import awkward_market
from benchmarks.plain import Plain
from nashmarket.threads import one_core

TOLERANCES = {"auto": 1e-6, "newton": 1e-6, "cp": 1e-6, "cvxpy": 1e-6, "fw": 1e-3, "pdhg": 1e-4}
TIME_LIMIT = 2.0


def examine(seed: int, methods: tuple[str, ...] = tuple(TOLERANCES)) -> tuple[dict[str, str], list[str]]:
    """Each method's status on one market, and the faults found."""
    declared = awkward_market(seed)
    plain, market, statuses, faults = Plain(declared), declared.market(), {}, []
    for method in methods:
        started = time.perf_counter()
        try:
            with warnings.catch_warnings(), one_core():
                warnings.simplefilter("ignore", nm.NashMarketWarning)
                warnings.simplefilter("error", RuntimeWarning)
                solution = market.solve(method, TOLERANCES[method], TIME_LIMIT)
        except nm.InfeasibleMarketError:
            feasible = plain.most_gain(0 * plain.unit) == 0
            return dict.fromkeys(methods, "infeasible"), [f"seed {seed}: wrongly called infeasible"] * feasible
        except Exception as error:
            statuses[method] = "exception"
            faults.append(f"seed {seed}, {method}: {error!r}")
            continue
        statuses[method], found = solution.status, plain.faults(solution)
        if time.perf_counter() - started > TIME_LIMIT + 1 and method != "cvxpy":
            found.append("ran over its time limit")
        if method == "auto" and solution.status != "optimal":
            found.append(f"{solution.status} at gap {solution.gap:.1e}")
        if method == methods[0] and plain.most_gain(plain.weights(solution) == 0) > 1e-7:
            found.append("holds a party who can gain")
        faults += [f"seed {seed}, {method}: {fault}" for fault in found]
    return statuses, faults


def examine_both(seed: int, methods: tuple[str, ...]) -> tuple[dict[str, str], list[str]]:
    """The same, with the seed's markets with hard and with soft rules too, and its one best assignment."""
    statuses, faults = examine(seed, methods)
    judges = [*itertools.product(methods, {"rules": enumerated, "soft rules": bending}.items())]
    for method, (kind, judge) in judges + [("auto", ("one assignment", single))] * ("auto" in methods):
        try:
            with one_core():
                status, found = judge.examine(seed, method, TOLERANCES[method])
                found += sentences.false_sentences(seed)[0] if method == "auto" and judge is enumerated else []
        except Exception as error:
            status, found = "exception", [repr(error)]
        statuses[f"{method} with {kind}"] = status
        faults += [f"seed {seed}, {method} with {kind}: {fault}" for fault in found]
    return statuses, faults


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--markets", type=int, default=5000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--methods", nargs="+", choices=list(TOLERANCES), default=list(TOLERANCES))
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.markets)
    counts = defaultdict[str, Counter[str]](Counter)
    failed = 0
    with ProcessPoolExecutor() as pool:
        results = pool.map(partial(examine_both, methods=tuple(options.methods)), seeds, chunksize=10)
        for statuses, faults in tqdm(results, total=len(seeds), disable=None):
            for method, status in statuses.items():
                counts[method][status] += 1
            for fault in faults:
                tqdm.write(fault)
            failed += bool(faults)
    for method, count in counts.items():
        print(f"{method}: " + ", ".join(f"{n} {status}" for status, n in count.most_common()))
    print(f"{failed} of {len(seeds)} seeds showed a fault")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
