"""Run the benchmarks, each in its own process, and write their page.

The quick mode takes a few minutes and writes to build/benchmarks. The full mode rewrites docs/benchmarks.md.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from benchmarks import page
from benchmarks.jobs import Job, jobs
from nashmarket.kernels.compiling import SWITCH

ROOT = Path(__file__).resolve().parent.parent
TIME_CAP = 240


def measure(job: Job) -> dict[str, Any]:
    """A job's result, and under "numpy" the same without the compiled kernels if they play a part."""
    if job.twice:
        return _run(job, fast=True) | {"numpy": _run(job, fast=False)}
    return _run(job, fast=job.table in ("first", "kernels"))


def _run(job: Job, fast: bool) -> dict[str, Any]:
    """The result, or the way in which it failed."""
    command, env = [sys.executable, "-m", "benchmarks.tasks", json.dumps(job)], os.environ | {SWITCH: str(int(fast))}
    try:
        run = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True, timeout=TIME_CAP)
    except subprocess.TimeoutExpired:
        return {"error": f"over {TIME_CAP} s"}
    return json.loads(run.stdout.splitlines()[-1]) if run.returncode == 0 else {"error": f"exit {run.returncode}"}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("mode", choices=["quick", "full"])
    parser.add_argument("--only", default="", help="measure the jobs whose line has this text, and keep the rest")
    options = parser.parse_args()
    store = ROOT / "build" / "benchmarks" / f"{options.mode}.json"
    store.parent.mkdir(parents=True, exist_ok=True)
    results = json.loads(store.read_text()) if options.only and store.exists() else {}
    chosen = jobs(options.mode == "full")
    for job in chosen:
        if options.only in job.key:
            results[job.key] = measure(job)
            store.write_text(json.dumps(results, indent=1))
            print(job.key, results[job.key], flush=True)
    folder = ROOT / "docs" if options.mode == "full" else store.parent
    partial = {job.table for job in chosen if job.key not in results}
    complete = [(job, results[job.key]) for job in chosen if job.table not in partial]
    print("Wrote", page.write(complete, ROOT / "docs" / "benchmarks.md", folder))


if __name__ == "__main__":
    main()
