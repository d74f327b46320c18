"""The timed tasks. `python -m benchmarks.tasks JOB` runs one in this process and prints its result as JSON."""

import copy
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import highspy  # noqa: F401
import numpy as np
from scipy import optimize, sparse
from scipy.sparse import csgraph, linalg  # noqa: F401 (solves import these late, and imports are off the clock)

import nashmarket as nm
from benchmarks import markets
from benchmarks.jobs import Job
from nashmarket.kernels import compiling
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
    RESULT.update(
        gap=solution.gap,
        by=solution.method,
        total=solution.utilities.sum(),
        worst=solution.utilities.min(),
        risk=len(solution.at_risk),
    )


def solve(job: Job) -> None:
    _solve(_market(job), job)


def without_rules(job: Job) -> None:
    _solve(nm.Market.from_arrays(**_arguments(job) | {"rules": None}), job)


def greatest_sum(job: Job) -> None:
    """What an organiser would do otherwise: one integer program, on the listed pairs alone if that is feasible."""
    given = _arguments(job)
    scores = sparse.csr_array(given["utility"]).toarray()
    allowed = np.broadcast_to(given.get("limit", 1), scores.shape) > 0
    for chosen in (allowed & (scores > 0), allowed):
        agent, good = np.nonzero(chosen)
        with _timed():
            constraints = list(_integer_rows(given, agent, good, scores.shape))
            costs = np.append(-scores[agent, good], np.zeros(scores.shape[1]))
            options = {"mip_rel_gap": job.tol, "time_limit": 200}
            best = optimize.milp(costs, integrality=1, bounds=(0, 1), constraints=constraints, options=options)
        if best.status != 2:
            break
    if best.x is None:
        RESULT["error"] = "none in 200 s"
        return
    each = np.bincount(agent, scores[agent, good] * best.x[: len(agent)].round(), len(scores))
    RESULT.update(total=each.sum(), worst=each.min(), gap=best.mip_gap)


def _integer_rows(given: markets.Arguments, agent: np.ndarray, good: np.ndarray, shape: tuple) -> Iterator[tuple]:
    """On these pairs, and then a variable for each good that says whether it runs. Quotas are per agent or per good."""
    (n, m), count = shape, len(agent)

    def summed(row: np.ndarray, sizes: np.ndarray, rows: int) -> sparse.csr_array:
        used = np.flatnonzero(sizes)
        return sparse.csr_array((sizes[used] * 1.0, (row[used], used)), shape=(rows, count + m))

    capacities = nm.Quota(per="agent", at_most=given.get("demand", 1)), nm.Quota(per="good", at_most=given["supply"])
    for rule in (*capacities, *given["rules"]):
        if isinstance(rule, nm.Together):
            yield summed(good, (agent == rule.agents[0]) * 1 - (agent == rule.agents[1]), m), 0, 0
            continue
        inside = np.isin(agent, rule.agents or range(n)) & np.isin(good, rule.goods or range(m))
        party, parties = (agent, n) if rule.per == "agent" else (good, m)
        rows = summed(party, np.broadcast_to(rule.sizes, m)[good] * inside, parties)
        if rule.or_none:
            running = sparse.eye_array(m, count + m, k=count)
            yield rows - rule.at_least * running, 0, np.inf
            yield rows - given["supply"] * running, -np.inf, 0
        else:
            yield rows, rule.at_least, rule.at_most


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
    nm.auction(table := _table(_market(job)), job.tol)  # solvers call it over and over
    with _timed():
        RESULT["value"] = nm.auction(table, job.tol).value


def lapjv(job: Job) -> None:
    import lap

    lap.lapjv(-(table := _table(_market(job))).astype(float))
    with _timed():
        RESULT["value"] = -lap.lapjv(-table.astype(float))[0]


def first_run_ever(job: Job) -> None:
    with tempfile.TemporaryDirectory() as empty:
        os.environ["NUMBA_CACHE_DIR"] = empty
        solve(job)


def first_run_in_a_process(job: Job) -> None:
    subprocess.run([sys.executable, "-c", "import nashmarket.kernels.compiling as c; c.ready()"], check=True)
    solve(job)


def later_run(job: Job) -> None:
    solve(job)
    solve(job)


def twins(job: Job) -> None:
    """Each kernel's calls in a solve and in an auction, repeated by both twins on one thread."""

    def both(kernel: compiling.Kernel, loop: Callable, *args: Any) -> Any:
        seconds = RESULT.setdefault(kernel.loop.__module__.rpartition(".")[2], [0, 0])
        for k, twin in enumerate((loop, kernel.reference)):
            own, started = copy.deepcopy(args), time.perf_counter()
            twin(*own)
            seconds[k] += time.perf_counter() - started
        return loop(*args)

    os.environ["OMP_NUM_THREADS"] = "1"
    compiling.ready()
    for kernel in compiling.KERNELS:
        kernel.compiled = partial(both, kernel, kernel.compiled)
    (market := _market(job)).solve(tol=job.tol)
    nm.auction(_table(market), job.tol)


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
    if job.twice:
        compiling.ready()
    try:
        globals()[job.task](job)
    except Exception as error:
        RESULT["error"] = type(error).__name__
    print(json.dumps(RESULT))
