"""How many cores a solve may use."""

import ctypes
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any, TypeVar

T = TypeVar("T")

_MOST = 4  # block passes are bound by memory and by the interpreter lock beyond this
_alone = ContextVar("alone", default=False)
_lock = threading.Lock()
_users = 0
_restore: list[tuple[Any, int]] = []


def count() -> int:
    """The threads for a block pass. `OMP_NUM_THREADS` caps it, as cluster schedulers expect."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return 1 if _alone.get() else max(1, min(cores, _MOST, int(asked) if asked.isdigit() else cores))


def spread(work: Callable[[Any], T], tasks: Sequence[Any]) -> list[T]:
    """`work` on each task, in order, on several threads when there is enough to share."""
    if len(tasks) < 2 or count() == 1:
        return [work(task) for task in tasks]
    pool = ThreadPoolExecutor(count())
    try:
        return list(pool.map(work, tasks))
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def one_core() -> Iterator[None]:
    """Keep block passes and BLAS on one thread, for a solve that shares the machine with others."""
    global _users
    with _lock:
        if not _users:
            _restore[:] = [(setter, getter()) for getter, setter in _blas_controls()]
            for setter, _ in _restore:
                setter(1)
        _users += 1
    token = _alone.set(True)
    try:
        yield
    finally:
        _alone.reset(token)
        with _lock:
            _users -= 1
            if not _users:
                for setter, before in _restore:
                    setter(before)


@cache
def _blas_controls() -> list[tuple[Any, Any]]:
    """A getter and a setter of the thread count for each BLAS library that numpy and scipy load."""
    modules = [import_module(name) for name in ("numpy._core._multiarray_umath", "scipy.linalg._fblas")]
    bundled = [  # the OpenBLAS in the wheels from PyPI
        (getattr(library, name.format("get")), getattr(library, name.format("set")))
        for library in (ctypes.CDLL(module.__file__) for module in modules)
        for name in ("scipy_openblas_{}_num_threads64_", "scipy_openblas_{}_num_threads")
        if hasattr(library, name.format("set"))
    ]
    # threadpoolctl knows other libraries too, but lets only one thread change OpenBLAS, so it comes second.
    if bundled or find_spec("threadpoolctl") is None:
        return bundled
    libraries = import_module("threadpoolctl").ThreadpoolController().select(user_api="blas").lib_controllers
    return [(library.get_num_threads, library.set_num_threads) for library in libraries]
