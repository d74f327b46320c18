"""The timed tasks. `python -m benchmarks.tasks JOB` runs one in this process and prints its result as JSON."""

import json
import resource
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import highspy  # noqa: F401
import numpy as np
from scipy import optimize, sparse
from scipy.sparse import csgraph, linalg  # noqa: F401 (solves import these late, and imports are off the clock)

import nashmarket as nm
from benchmarks.jobs import Job
from nashmarket.arrays import distinct
from nashmarket.compiler.program import Duals
from nashmarket.market import problem_of
from nashmarket.model.tables import row_blocks
from nashmarket.oracles.auction import Auction
from nashmarket.oracles.pricing import price

MEMORY_CAP = 12 << 30
BASELINE_SECONDS = 20  # textbook methods stop here, and report the gap that they reached
RESULT: dict[str, Any] = {}


def _peak() -> float:
    """Peak memory in MB. Linux's `ru_maxrss` starts from the parent's, so its own figure comes first."""
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


@contextmanager
def _timed() -> Iterator[None]:
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")  # forget the generator's peak
    before, started = _peak(), time.perf_counter()
    try:
        yield
    finally:
        RESULT.update(seconds=time.perf_counter() - started, peak=_peak(), extra=_peak() - before)


def _tables(market: nm.Market) -> list[np.ndarray]:
    """A linear market's dense tables (agents, goods): the agents' utilities, then the goods' if any."""
    spec, everyone = problem_of(market).spec, np.arange(market.shape[0])[:, None]
    return [spec.utility.table.at(everyone, None), *([spec.partner.table.at(None, everyone)] if spec.partner else [])]


def solve(market: nm.Market, job: Job) -> None:
    variant = job.method.endswith(")")
    method = eval(job.method, vars(nm)) if variant else job.method
    if isinstance(method, nm.Cvxpy):
        import cvxpy  # noqa: F401
    with _timed():
        problem_of(market).spec.checked()  # the generator has validated the tables already, and that must count
        solution = market.solve(method, job.tol, BASELINE_SECONDS if variant else None)
    RESULT.update(gap=solution.gap, by=solution.method, iterations=len(solution.history) - 1)


def plain_cvxpy(market: nm.Market, job: Job) -> None:
    """The model that a user would write. Its gap is proven afterwards, off the clock."""
    import cvxpy as cp

    tables = [table.astype(float) for table in _tables(market)]
    with _timed():
        x = cp.Variable(market.shape, nonneg=True)
        logs = [cp.sum(cp.log(cp.sum(cp.multiply(table, x), axis=1 - side))) for side, table in enumerate(tables)]
        cp.Problem(cp.Maximize(sum(logs)), [cp.sum(x, axis=0) <= 1, cp.sum(x, axis=1) <= 1]).solve(solver="CLARABEL")
    shares = np.maximum(x.value, 0)
    RESULT["gap"] = market.verify(shares / max(1, shares.sum(0).max(), shares.sum(1).max())).gap


def textbook(market: nm.Market, job: Job) -> None:
    """Frank-Wolfe with line search on scipy's solver, from the paper's initial matching, stopping on its own gap."""
    tables, size = _tables(market), market.shape[0]

    def best_matching(gains: np.ndarray) -> np.ndarray:
        agent, good = optimize.linear_sum_assignment(gains, maximize=True)
        return np.concatenate(
            [np.bincount(side, t[agent, good]) for side, t in zip((agent, good), tables, strict=False)]
        )

    with _timed():
        deadline, bound = time.perf_counter() + BASELINE_SECONDS, np.inf
        utilities = best_matching(sum(np.log(table + 1e-9) for table in tables))
        if not utilities.all():
            utilities = (utilities + np.concatenate([t.mean(axis=1 - side) for side, t in enumerate(tables)])) / 2
        while True:
            gains = sum(t / u for t, u in zip(tables, (utilities[:size, None], utilities[size:]), strict=False))
            step = best_matching(gains) - utilities
            bound = min(bound, np.log(utilities).mean() + (step / utilities).mean())
            RESULT["gap"] = max(float(bound - np.log(utilities).mean()), 0)
            if RESULT["gap"] <= job.tol or time.perf_counter() > deadline:
                break
            loss = lambda t, u=utilities, step=step: -np.log(u + t * step).sum()  # noqa: E731
            utilities = utilities + optimize.minimize_scalar(loss, bounds=(0, 1), options={"xatol": 1e-9}).x * step


def one_pass(market: nm.Market, job: Job) -> None:
    """Scale, subtract prices and take row maxima, on one core: the least that a certificate needs."""
    table, prices = _tables(market)[0], np.zeros(job.n)
    with _timed():
        for rows in row_blocks(*table.shape):
            gains = table[rows] * 0.05
            gains -= prices
            gains.max(axis=1)


def auction(market: nm.Market, job: Job) -> None:
    """A maximum-weight matching of the whole table: candidates, auction and pricing, until the gap is proven."""
    table = _tables(market)[0]
    with _timed():
        program = problem_of(market).program
        duals, pairs = Duals(np.zeros(job.n), np.ones(job.n)), np.zeros(0, int)
        pricing = price(program, duals, 15, levels=np.zeros(job.n))
        while True:
            pairs = distinct(pairs, pricing.columns())
            gains = table[program.split(pairs)].astype(float)
            vertex = Auction(program, pairs, duals.prices, lambda: None)(gains, 0.2 * job.tol * program.scale.mean())
            duals = duals._replace(prices=vertex.prices)
            pricing = price(program, duals, 15, levels=pricing.levels, seed=len(pairs))
            RESULT["gap"] = 1 - gains @ vertex.amounts / (pricing.profits.sum() + duals.prices.sum())
            if RESULT["gap"] <= job.tol:
                break
    RESULT["value"] = gains @ vertex.amounts


def scipy_assignment(market: nm.Market, job: Job) -> None:
    table = _tables(market)[0]
    with _timed():
        matching = optimize.linear_sum_assignment(table, maximize=True)
    RESULT["value"] = table[matching].sum(dtype=float)


def lapjv(market: nm.Market, job: Job) -> None:
    import lap

    table = _tables(market)[0]
    with _timed():
        RESULT["value"] = -lap.lapjv(-table.astype(float))[0]


def draw(market: nm.Market, job: Job) -> None:
    solution = market.solve(job.method, job.tol)
    with _timed():
        solution.draw(seed=0)


def read_wide(market: nm.Market, job: Job) -> None:
    table = _tables(market)[0]
    rows = (f"a{i}," + ",".join(f"{score:.4f}" for score in row) for i, row in enumerate(table.tolist()))
    _read(["name," + ",".join(f"g{j}" for j in range(table.shape[1])), *rows])


def read_long(market: nm.Market, job: Job) -> None:
    table = _tables(market)[0]
    third = sparse.coo_array(table[: len(table) // 3 + 1])  # a row of a long table has three cells
    rows = (f"a{i},g{j},{score:.4f}" for i, j, score in zip(third.row, third.col, third.data.tolist(), strict=True))
    _read(["agent,good,score", *rows])


def _read(lines: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scores.csv")
        path.write_text("\n".join(lines))
        with _timed():
            nm.read_market(path)


if __name__ == "__main__":
    job = Job(*json.loads(sys.argv[1]))
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
    warnings.simplefilter("ignore")
    try:
        globals()[job.task](getattr(nm.generators, job.family)(job.n, **job.options), job)
    except Exception as error:
        RESULT["error"] = type(error).__name__
    print(json.dumps(RESULT))
