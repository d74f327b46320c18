"""`solve_many` here, on threads, on processes and on a local Dask cluster."""

import itertools
import multiprocessing
import os
import threading
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from pytest import approx
from threadpoolctl import threadpool_info

import nashmarket as nm
from nashmarket import Market, ModelError, generators, threads


def worth(value):
    return Market.from_arrays([[value]])


def processes(count):
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"))


@pytest.fixture(scope="module", params=["here", "threads", "processes", "dask"])
def executor(request):
    if request.param == "here":
        yield None
    elif request.param == "dask":
        distributed = pytest.importorskip("distributed")
        local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
        quiet = {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
        with (
            distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local, **quiet) as cluster,
            distributed.Client(cluster) as client,
        ):
            yield client.get_executor()
    else:
        with (ThreadPoolExecutor if request.param == "threads" else processes)(2) as pool:
            yield pool


def test_results_come_in_order_and_match_single_solves(executor):
    markets = [generators.common_value(n, seed=n) for n in (40, 2, 25, 3, 2, 10)]
    results = list(nm.solve_many(markets, executor, method="newton", tol=1e-7, in_flight=3))
    assert [result.objective for result in results] == approx([m.solve().objective for m in markets], abs=1e-4)
    assert {(result.status, result.method, result.tol) for result in results} == {("optimal", "newton", 1e-7)}


def fresh():
    return Market.from_arrays(np.random.default_rng().random((2, 2)))


def test_equal_items_are_separate_replications(executor):
    assert len({solution.objective for solution in nm.solve_many([fresh] * 4, executor)}) == 4


def test_a_shared_stream_gives_the_markets_that_a_loop_would(executor):
    one, other = (partial(generators.common_value, 3, seed=np.random.default_rng(0)) for _ in range(2))
    found = [solution.objective for solution in nm.solve_many([one] * 3, executor)]
    assert found == approx([other().solve().objective for _ in range(3)], abs=1e-5)


def test_the_bar_needs_no_stderr(monkeypatch):
    monkeypatch.setattr("sys.stderr", None)
    assert [type(result) for result in nm.solve_many([worth(1), None], progress=True)] == [nm.Solution, ModelError]


def test_failures_take_their_own_places(executor):
    items = [worth(2), worth(1).replace(disagreement=5), partial(generators.paper_1lf, -1), "?"]
    items.append(partial(Market.from_arrays, [[3]]))
    first, infeasible, unbuilt, foreign, last = nm.solve_many(items, executor)
    assert [*first.utilities, *last.utilities] == approx([2, 3], rel=1e-5)
    assert (type(infeasible), infeasible.agents) == (nm.InfeasibleMarketError, (0,))
    assert "n is -1" in str(unbuilt)
    assert "'?' is not a market" in str(foreign)


def test_an_iterator_that_raises_loses_no_earlier_result(executor):
    results = nm.solve_many((worth(value) for value in (1, 2, -1, 4)), executor)
    assert [next(results).utilities[0] for _ in range(2)] == approx([1, 2], rel=1e-5)
    with pytest.raises(ModelError, match="-1"):
        next(results)


def test_an_item_that_cannot_travel_and_a_worker_that_dies():
    with processes(1) as pool:
        items = [lambda: worth(1), worth(2), partial(os._exit, 1), worth(3)]
        stuck, sound, died, after = nm.solve_many(items, pool, in_flight=1)
    assert "pickle" in str(stuck) or "local object" in str(stuck)
    assert sound.status == "optimal"
    assert isinstance(died, BrokenExecutor)
    assert isinstance(after, BrokenExecutor)


def test_order_holds_when_a_later_market_finishes_first():
    second_started = threading.Event()

    def first():
        assert second_started.wait(60)
        return worth(1)

    def second():
        second_started.set()
        raise LookupError

    with ThreadPoolExecutor(2) as pool:
        assert [type(result) for result in nm.solve_many([first, second], pool)] == [nm.Solution, LookupError]


def test_it_is_lazy_bounded_and_cancels_what_is_left():
    futures = []

    class FirstTwoOnly(Executor):
        def submit(self, work, *arguments):
            futures.append(Future())
            if len(futures) <= 2:
                futures[-1].set_result(work(*arguments))
            return futures[-1]

    results = nm.solve_many(map(worth, itertools.count(1)), FirstTwoOnly(), in_flight=3)
    assert not futures
    next(results)
    assert len(futures) == 3
    next(results)
    results.close()
    assert [future.cancelled() for future in futures] == [False, False, True, True]


def thread_counts():
    blas = {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}
    return threads.count(), max(blas, default=1)


def market_named_by_thread_counts():
    return Market.from_arrays([[1]], agents=[thread_counts()])


def test_workers_keep_to_one_core_and_give_it_back(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    with processes(1) as pool:
        before = pool.submit(thread_counts).result()
        (solution,) = nm.solve_many([market_named_by_thread_counts], pool)
        assert solution.market.agents == ((1, 1),)
        assert pool.submit(thread_counts).result() == before


def test_ctrl_c_stops_the_whole_batch():
    def interrupted(market):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        list(nm.solve_many([generators.popularity(5)] * 2, method=interrupted))


def test_the_bar_counts_markets_and_failures(capsys):
    assert len(list(nm.solve_many([worth(1), None, worth(2)], progress=True))) == 3
    shown = capsys.readouterr().err
    assert "3/3" in shown
    assert "failed=1" in shown


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"markets": worth(1)}, "list or an iterator"),
        ({"executor": 4}, "executor is 4"),
        ({"executor": ThreadPoolExecutor}, "Give an executor"),
        ({"in_flight": 0}, "in_flight is 0"),
        ({"method": "newtn"}, "Did you mean 'newton'"),
        ({"tol": 0}, "tol is 0"),
    ],
)
def test_mistakes_in_the_call_are_raised_at_once(options, message):
    with pytest.raises(ModelError, match=message):
        nm.solve_many(**{"markets": [], **options})
