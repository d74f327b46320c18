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
from benchmarks import markets
from benchmarks.jobs import Job
from nashmarket.market import problem_of

MEMORY_CAP = 12 << 30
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


def _arguments(job: Job) -> markets.Arguments:
    return getattr(markets, job.family)(job.n, **job.options)


def _market(job: Job) -> nm.Market:
    if hasattr(markets, job.family):
        return nm.Market.from_arrays(**_arguments(job))
    return getattr(nm.generators, job.family)(job.n, **job.options)


def _table(market: nm.Market) -> np.ndarray:
    """A linear market's utilities, as a dense table (agents, goods)."""
    return problem_of(market).spec.utility.table.at(np.arange(market.shape[0])[:, None], None)


def _solve(market: nm.Market, job: Job) -> None:
    with _timed():
        problem_of(market).spec.checked()  # the generator has validated the tables already, and that must count
        solution = market.solve(tol=job.tol)
    RESULT.update(gap=solution.gap, by=solution.method, total=solution.utilities.sum(), worst=solution.utilities.min())


def solve(job: Job) -> None:
    _solve(_market(job), job)


def without_rules(job: Job) -> None:
    _solve(nm.Market.from_arrays(**_arguments(job) | {"rules": None}), job)


def greatest_sum(job: Job) -> None:
    """What an organiser would do otherwise: one integer program. The quotas must be per agent or per good."""
    given = _arguments(job)
    pairs = given["utility"].tocoo()
    (n, m), count = pairs.shape, pairs.nnz
    capacities = nm.Quota(per="agent", at_most=given.get("demand", 1)), nm.Quota(per="good", at_most=given["supply"])
    with _timed():
        constraints = []
        for rule in (*capacities, *given["rules"]):
            sizes = np.broadcast_to(rule.sizes, m) * np.isin(np.arange(m), rule.goods or range(m))
            party, parties = (pairs.row, n) if rule.per == "agent" else (pairs.col, m)
            rows = sparse.csr_array((sizes[pairs.col], (party, np.arange(count))), shape=(parties, count + m))
            if rule.or_none:  # the last m variables say which goods run
                running = sparse.eye_array(m, count + m, k=count)
                constraints += [
                    (rows - rule.at_least * running, 0, np.inf),
                    (rows - given["supply"] * running, -np.inf, 0),
                ]
            else:
                constraints.append((rows, rule.at_least, rule.at_most))
        costs = np.append(-pairs.data, np.zeros(m))
        best = optimize.milp(
            costs, integrality=1, bounds=(0, 1), constraints=constraints, options={"mip_rel_gap": job.tol}
        )
    scores = np.bincount(pairs.row, pairs.data * best.x[:count].round(), n)
    RESULT.update(total=scores.sum(), worst=scores.min())


def plain_cvxpy(job: Job) -> None:
    """The model that a user would write. Its gap is proven afterwards, off the clock."""
    import cvxpy as cp

    market = _market(job)
    table = _table(market).astype(float)
    with _timed():
        x = cp.Variable(market.shape, nonneg=True)
        logs = cp.sum(cp.log(cp.sum(cp.multiply(table, x), axis=1)))
        cp.Problem(cp.Maximize(logs), [cp.sum(x, axis=0) <= 1, cp.sum(x, axis=1) <= 1]).solve(solver="CLARABEL")
    shares = np.maximum(x.value, 0)
    RESULT["gap"] = market.verify(shares / max(1, shares.sum(0).max(), shares.sum(1).max())).gap


def auction(job: Job) -> None:
    table = _table(_market(job))
    with _timed():
        RESULT["value"] = nm.auction(table, job.tol).value


def lapjv(job: Job) -> None:
    import lap

    table = _table(_market(job))
    with _timed():
        RESULT["value"] = -lap.lapjv(-table.astype(float))[0]


def draw(job: Job) -> None:
    solution = _market(job).solve(tol=job.tol)
    with _timed():
        solution.draw(seed=0)


def solve_again(job: Job, warm: bool = False) -> None:
    """After three agents have left."""
    market = _market(job)
    start, changed = market.solve(tol=job.tol), market.without(agents=[1, 2, 3])
    with _timed():
        RESULT["gap"] = changed.solve(tol=job.tol, start=start if warm else None).gap


def solve_again_from_start(job: Job) -> None:
    solve_again(job, warm=True)


def read_wide(job: Job) -> None:
    table = _table(_market(job))
    rows = (f"a{i}," + ",".join(f"{score:.4f}" for score in row) for i, row in enumerate(table.tolist()))
    _read(["name," + ",".join(f"g{j}" for j in range(table.shape[1])), *rows])


def read_long(job: Job) -> None:
    table = _table(_market(job))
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
        globals()[job.task](job)
    except Exception as error:
        RESULT["error"] = type(error).__name__
    print(json.dumps(RESULT))
