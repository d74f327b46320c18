"""The benchmarks page: its text, tables and plots."""

import os
import platform
import re
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from benchmarks.jobs import CORRELATED, Job
from benchmarks.tasks import BASELINE_SECONDS, MEMORY_CAP

Result = dict[str, Any]
Results = Sequence[tuple[Job, Result]]

_LABELS = {
    "solve": "nashmarket",
    "plain_cvxpy": "plain cvxpy",
    "textbook": "textbook Frank-Wolfe",
    "one_pass": "one pass",
}
_PAPER = {"paper_1lf": (87, 123), "paper_1lad": (87, 123), "paper_2lf": (229, 240)}

_PAGE = """# Benchmarks

`python -m benchmarks {mode}` measured everything here and wrote this page. It needs the `dev` extra, on Linux or macOS.
The `quick` mode takes a few minutes and writes to `build/benchmarks`; `full` takes about half an hour.

- **Machine:** {machine}.
- **Versions:** {versions}.
- **Method:** one run of each job, in its own process, capped at {cap} s and {memory} GB. Markets are made up, from
  `nashmarket.generators` with seed 0. A time runs from the tables to the certified solution, validation included.
  Imports are off the clock for every solver. "Extra" is how far the solve raised the process's memory, at its peak.
- **Targets** were set for two cores on which one pass over a 20,000 by 20,000 table takes 0.25 s.{pace}
  They are shown unscaled.
- **Ratios** are the other solver's time over ours, so below 1 we lose. ">" marks a solver that ended above the
  tolerance. Textbook Frank-Wolfe (line search, scipy's assignment solver) is stopped after {baseline} s. Plain cvxpy is
  the obvious model on Clarabel with default settings; its gap is proven afterwards.

![Time against size, on logarithmic axes](benchmarks.png)

## The paper's linear markets

By `fw`, to a gap of 1e-4. The density is 1/3 and scores run from 1 to 20, unless stated.

{linear}

{linear_others}

Hosseini and Vazirani's C# code took 87 to 123 s on one-sided markets of 20,000 agents, 229 to 240 s on two-sided ones,
and up to 30 minutes on 1LF2G with 1,000. Those figures are from **other hardware** (an eight-core Xeon) and **a
different stopping rule**, so the ratios below are only a guide. Each compares our slowest case with their fastest.

{paper}

## The paper's other markets

By `auto`, to a gap of 1e-4.

{concave}

## Markets where people agree

By `auto`, to a gap of 1e-6.

{correlated}

{correlated_others}

{shapes}

## The methods and their settings

On `common_value(100)`, to a gap of 1e-4 or for {baseline} s.

{variants}

## The auction

One maximum-weight matching of a dense table. The auction's time includes its candidate and pricing passes, and it stops
at a relative gap of 1e-6; the other two are exact, and compiled. Inside Frank-Wolfe the auction also reuses its prices,
which they cannot.

{assignment}

## Drawing and reading

`draw` is one assignment from a solved market. The two readers get CSV files of 5 million cells.

{people}

## Where we lose

{losses}
"""


def brief(result: Result) -> str:
    """A result in a few words."""
    if "error" in result:
        return f"failed ({result['error']})"
    return f"{result['seconds']:.3g} s" + (
        f", gap {max(result['gap'], 0):.0e}".replace("0e+00", "0") if "gap" in result else ""
    )


def write(results: Results, folder: Path, mode: str, cap: int) -> Path:
    """Write the page and its picture."""
    tables = {name: _ours(results, name) for name in ("linear", "concave", "correlated", "shapes")}
    tables |= {f"{name}_others": _against(results, name) for name in ("linear", "correlated")}
    rows = [(job, result) for job, result in results if job.table == "variants"]
    text = _PAGE.format(
        mode=mode,
        machine=_machine(),
        versions=", ".join(
            [
                f"Python {platform.python_version()}",
                *(f"{n} {version(n)}" for n in ("numpy", "scipy", "highspy", "cvxpy", "clarabel", "lap")),
            ]
        ),
        cap=cap,
        pace="".join(f" Here it took {brief(r)}." for j, r in results if (j.task, j.n) == ("one_pass", 20_000)),
        memory=MEMORY_CAP >> 30,
        baseline=BASELINE_SECONDS,
        paper=_paper(results),
        variants=_table(
            ["Method", "Result", "Iterations"], ([f"`{j.method}`", brief(r), r.get("iterations", "")] for j, r in rows)
        ),
        assignment=_against(results, "assignment"),
        people=_table(
            ["Task", "Market", "Time", "Target"],
            ([j.task, f"`{j.market}`", brief(r), _target(j, r)] for j, r in results if j.table == "people"),
        ),
        losses=_losses(results),
        **tables,
    )
    _plot(results).savefig(folder / "benchmarks.png", dpi=80)
    (folder / "benchmarks.md").write_text(text)
    return folder / "benchmarks.md"


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return (
        f"{os.cpu_count()} cores of {named[1] if named else platform.machine()}, {memory:.0f} GB, {platform.system()}"
    )


def _table(header: list[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows]]
    return "\n".join(lines) if len(lines) > 2 else "Only the full mode measures these."


def _target(job: Job, result: Result) -> str:
    if job.target is None:
        return ""
    met = "error" not in result and result["seconds"] <= job.target and result.get("gap", 0) <= job.tol
    return f"{job.target} s" + ("" if met else ", **missed**")


def _ours(results: Results, table: str) -> str:
    rows = (
        [
            f"`{job.market}`",
            result.get("by", ""),
            brief(result),
            _target(job, result),
            *(f"{result.get(k, 0):,.0f} MB" for k in ("peak", "extra")),
        ]
        for job, result in results
        if job.table == table and job.task == "solve"
    )
    return _table(["Market", "Finished by", "Result", "Target", "Peak", "Extra"], rows)


def _ratios(results: Results) -> list[tuple[Job, Result, float | None]]:
    """Each other solver's job and result, with its time over ours."""
    mine = {(j.table, j.market): r for j, r in results if j.task in ("solve", "auction") and "error" not in r}
    return [
        (job, result, None if "error" in result else result["seconds"] / mine[job.table, job.market]["seconds"])
        for job, result in results
        if job.task not in ("solve", "auction") and (job.table, job.market) in mine
    ]


def _against(results: Results, table: str) -> str:
    cells: dict[str, dict[str, str]] = {}
    for job, result in results:
        if job.table == table and job.task == "auction":
            cells[job.market] = {"auction": brief(result)}
    for job, result, ratio in _ratios(results):
        if job.table == table:
            short = ">" * (result.get("gap", 0) > job.tol)
            shown = "" if ratio is None else f" (ratio {short}{float(f'{ratio:.2g}'):g})"
            cells.setdefault(job.market, {})[_LABELS.get(job.task, job.task)] = brief(result) + shown
    columns = list(dict.fromkeys(column for row in cells.values() for column in row))
    markets = sorted(cells, key=lambda market: (market.split("(")[0], len(market)))
    return _table(["Market", *columns], ([f"`{m}`", *(cells[m].get(c, "") for c in columns)] for m in markets))


def _paper(results: Results) -> str:
    rows = []
    for family, (fastest, _) in _PAPER.items():
        if times := [
            r["seconds"] for j, r in results if (j.task, j.family, j.n) == ("solve", family, 20_000) and "gap" in r
        ]:
            rows.append([f"`{family}(20000)`", f"{fastest / max(times):.0f}"])
    return _table(["Market", "Ratio"], rows)


def _losses(results: Results) -> str:
    beaten: dict[str, list[str]] = {}
    for job, result, ratio in _ratios(results):
        if ratio is not None and ratio < 1 and job.task != "one_pass" and result.get("gap", 0) <= job.tol:
            beaten.setdefault(_LABELS.get(job.task, job.task), []).append(f"`{job.market}`")
    lines = [f"- To {solver}, on {', '.join(markets)}." for solver, markets in beaten.items()]
    if missed := [f"`{job.market}`" for job, result in results if "missed" in _target(job, result)]:
        lines.append(f"- To the unscaled targets, on {', '.join(missed)}.")
    return "\n".join(lines) or "Nowhere, in these runs."


def _plot(results: Results) -> Figure:
    figure = Figure(figsize=(12, 7), layout="constrained")
    for axes, family in zip(figure.subplots(2, 3).flat, ("paper_1lf", "paper_2lf", *CORRELATED), strict=True):
        for colour, (task, label) in enumerate(_LABELS.items()):
            points = [
                (job.n, result["seconds"], result.get("gap", 0) > job.tol)
                for job, result in results
                if (job.family, job.task, job.options) == (family, task, {}) and job.table in ("linear", "correlated")
                if "error" not in result
            ]
            if points:
                axes.loglog(*list(zip(*points, strict=True))[:2], "o-", color=f"C{colour}", label=label)
                for n, seconds, _ in (point for point in points if point[2]):
                    axes.plot(n, seconds, "o", color=f"C{colour}", markerfacecolor="white")
        if family in _PAPER:
            axes.plot([20_000] * 2, _PAPER[family], "k*", label="the paper (other hardware)")
        axes.set(title=family, xlabel="agents", ylabel="seconds")
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=5,
        title="Hollow points ended above the tolerance",
    )
    return figure
