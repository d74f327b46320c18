"""How many cores a solve may use."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

S = TypeVar("S")
T = TypeVar("T")

_MOST = 4  # block passes are bound by memory and by the interpreter lock beyond this
_alone = ContextVar("alone", default=False)
_lock = threading.Lock()
_users = 0
_limits = ExitStack()


def count() -> int:
    """The threads for a block pass. `OMP_NUM_THREADS` caps it, as cluster schedulers expect."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return 1 if _alone.get() else max(1, min(cores, _MOST, int(asked) if asked.isdigit() else cores))


def spread(work: Callable[[S], T], tasks: Sequence[S]) -> list[T]:
    """`work` on each task, in order, on several threads when there is enough to share.

    The threads are plain ones, since an executor refuses work once the main thread has ended.
    """
    if len(tasks) < 2 or count() == 1:
        return [work(task) for task in tasks]
    waiting, done = deque(enumerate(tasks)), {}
    errors: list[BaseException] = []

    def serve() -> None:
        try:
            while not errors:
                try:
                    position, task = waiting.popleft()
                except IndexError:
                    return
                done[position] = work(task)
        except BaseException as error:  # Ctrl-C too, which stops the other threads after their present task
            errors.append(error)

    others = [threading.Thread(target=copy_context().run, args=[serve]) for _ in range(min(count(), len(tasks)) - 1)]
    for thread in others:
        thread.start()
    serve()
    for thread in others:
        thread.join()
    if errors:
        raise errors[0]
    return [done[position] for position in range(len(tasks))]


@contextmanager
def one_core() -> Iterator[None]:
    """Keep block passes and BLAS on one thread, for a solve that shares the machine with others."""
    global _users
    with _lock:
        if not _users:
            _limits.enter_context(_process_wide_limit())
        _users += 1
    token = _alone.set(True)
    try:
        with _blas().limit(limits=1):  # under OpenMP each thread has a limit of its own
            yield
    finally:
        _alone.reset(token)
        with _lock:
            _users -= 1
            if not _users:
                _limits.close()


@contextmanager
def _process_wide_limit() -> Iterator[None]:
    """Only the thread that limited OpenBLAS may lift the limit, and solves end in any order. So one keeps it."""
    blas, limited, over = _blas(), threading.Event(), threading.Event()

    def keep() -> None:
        try:
            with blas.limit(limits=1):
                limited.set()
                over.wait()
        finally:
            limited.set()

    keeper = threading.Thread(target=keep, daemon=True)
    keeper.start()
    try:
        limited.wait()
        yield
    finally:
        over.set()
        keeper.join()


@cache
def _blas() -> "ThreadpoolController":
    """The BLAS libraries of numpy and scipy. Finding them takes milliseconds, so it is done once."""
    import scipy.linalg  # noqa: F401 (only a library that is loaded can be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
