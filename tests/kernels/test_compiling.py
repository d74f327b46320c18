"""When numba is used, and that nothing about it can cost the answer. Most cases need a process of their own."""

import os
import subprocess
import sys

import numpy as np
import pytest

import nashmarket as nm
from nashmarket.kernels import compiling

PREAMBLE = """
import signal, sys, nashmarket as nm
from nashmarket.kernels import bidding, compiling
compiling.KERNELS[:] = [bidding.bid]  # the quickest to compile
small, large = nm.generators.common_value(300), nm.generators.paper_1lf(800)
def report(market=large, **settings):
    status = market.solve(tol=1e-3, **settings).status
    hits = bidding.bid.compiled and sum(bidding.bid.compiled.stats.cache_hits.values())
    print(status, {None: "numpy", 0: "compiled", 1: "cached"}[hits] if sys.modules.get("numba") else "unimported")
"""


@pytest.fixture
def run(tmp_path):
    def lines(code, **variables):
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), compiling.SWITCH: ""} | variables
        done = subprocess.run([sys.executable, "-c", PREAMBLE + code], env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.splitlines() + done.stderr.splitlines()[:1]

    return lines


@pytest.fixture
def numba():
    return pytest.importorskip("numba")


def test_a_small_market_or_a_very_short_limit_never_imports_numba(run):
    code = "small.solve().draw(0); nm.auction([[1, 2]]); report(small); report(time_limit=2.9)"
    assert [line.split()[1] for line in run(code)[:2]] == ["unimported"] * 2


def test_the_switch_and_a_missing_numba_leave_numpy(run):
    assert (
        run("report()", NASHMARKET_FAST="0") == run("sys.modules['numba'] = None; report()") == ["optimal unimported"]
    )


def test_code_is_compiled_once_and_only_if_the_limit_can_spare_the_time(run, numba, tmp_path):
    assert run("report(time_limit=30); report()") == ["optimal numpy", "optimal compiled"]
    assert run("report(time_limit=30)") == ["optimal cached"]
    for path in tmp_path.rglob("*.nb?"):
        path.write_text("damaged")
    assert run("report()") == ["optimal compiled"]


def test_a_cache_that_cannot_be_written_is_left_out(run, numba, tmp_path):
    code = """
import numba.core.caching, tempfile
def refuse(*args, **kwargs):
    raise PermissionError
tempfile.TemporaryFile = refuse  # how numba tries a folder; permissions would not stop the superuser
report()
"""
    assert run(code) == ["optimal compiled"] and not list(tmp_path.rglob("*.nb?"))


def test_a_numba_that_fails_warns_and_one_that_interprets_is_not_used(run, numba):
    answer, warning = run("bidding.bid.signatures = ['i8,']; report()")
    assert answer == "optimal numpy" and "NashMarketWarning: numba failed, so numpy is used" in warning
    assert run("report()", NUMBA_DISABLE_JIT="1") == ["optimal numpy"]


def test_ctrl_c_stops_the_compiler_and_gives_the_start(run, numba):
    code = """
import llvmlite.binding as llvm, ctypes, numba
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
parse, presses = llvm.parse_assembly, [signal.SIGINT]
in_a_callback = ctypes.CFUNCTYPE(None)(lambda: presses and signal.raise_signal(presses.pop()))
llvm.parse_assembly = lambda *args, **kwargs: (in_a_callback(), parse(*args, **kwargs))[1]
report(nm.generators.common_value(800)); report()
"""
    first, second, _ = run(code)
    assert first.startswith("interrupted") and second in ("optimal compiled", "optimal cached")


@pytest.mark.parametrize("family", ["common_value", "two_sided", "paper_1lf"])
def test_a_large_solve_uses_the_chosen_twins_whatever_the_threads(family, numba, monkeypatch):
    market, solutions = getattr(nm.generators, family)(1100), {}
    for switch, unused in ("1", "reference"), ("0", "compiled"):
        for threads in "12":
            with monkeypatch.context() as patch:
                patch.setenv(compiling.SWITCH, switch)
                patch.setenv("OMP_NUM_THREADS", threads)
                assert compiling.ready() == (switch == "1")
                for kernel in compiling.KERNELS:
                    patch.setattr(kernel, unused, lambda *_: pytest.fail("the wrong twin ran"))
                solutions[switch, threads] = market.solve()
        assert np.array_equal(solutions[switch, "1"].utilities, solutions[switch, "2"].utilities)
    fast, plain = solutions["1", "2"], solutions["0", "2"]
    assert fast.status == plain.status == "optimal"
    assert max(fast.objective, plain.objective) <= min(fast.upper_bound, plain.upper_bound) + 1e-9
