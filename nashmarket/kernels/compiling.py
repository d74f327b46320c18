"""Which twin of each kernel runs. numba is imported here and nowhere else, and only for a large market.

The choice rests on the market's size and not on what has run before, so a solve repeats itself exactly.
Only a short time limit can overrule it.
"""

import math
import os
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, Generic, ParamSpec, TypeVar

from nashmarket.errors import NashMarketWarning

P = ParamSpec("P")
T = TypeVar("T")

SWITCH = "NASHMARKET_FAST"
LARGE = 500_000  # pairs; a smaller market is solved in less time than numba takes to load
# The shortest time limits, in seconds, that can spare the time to load the cached code, and to compile it.
_TO_LOAD, _TO_COMPILE = 3.0, 60.0

KERNELS: list["Kernel"] = []
_compiled = ContextVar("compiled", default=False)
_lock = threading.Lock()


class Kernel(Generic[P, T]):
    """Two functions with one signature: the reference in numpy, and a `loop` for numba that calls `helpers`.

    `fastmath` lets the compiler reorder sums. No kernel that the bound rests on has it.
    """

    def __init__(
        self,
        reference: Callable[P, T],
        loop: Callable[P, T],
        signatures: Sequence[str],
        helpers: Sequence[Callable] = (),
        fastmath: bool = False,
    ) -> None:
        self.reference, self.loop, self.signatures, self.helpers = reference, loop, signatures, helpers
        self.options = {
            "error_model": "numpy",
            "fastmath": {"reassoc", "contract", "nsz", "nnan"} if fastmath else False,
        }
        self.compiled: Callable[P, T] | None = None
        KERNELS.append(self)

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> T:
        return ((_compiled.get() and self.compiled) or self.reference)(*args, **kwargs)


@contextmanager
def compiled_if(wanted: bool, seconds: float = math.inf) -> Iterator[None]:
    """Within this, and in the threads of its passes, kernels are compiled if they can be ready within `seconds`."""
    wanted = wanted and os.environ.get(SWITCH, "").strip().lower() not in ("0", "off", "no", "false")
    token = _compiled.set(wanted and _ready(seconds))
    try:
        yield
    finally:
        _compiled.reset(token)


def _ready(seconds: float) -> bool:
    """Load all the kernels at once, so that no later solve waits for one."""
    if all(kernel.compiled for kernel in KERNELS):
        return True
    if seconds < _TO_LOAD or _numba() is None or not _lock.acquire(timeout=-1 if seconds >= _TO_COMPILE else 1):
        return False
    try:
        for kernel in KERNELS:
            kernel.compiled = kernel.compiled or _load(kernel, seconds >= _TO_COMPILE)
    except _NotCached:
        return False
    except Exception as error:  # a numba that cannot compile our loops costs speed, and must not cost the answer
        warnings.warn(f"numba failed, so numpy is used: {error}. Set {SWITCH}=0 to skip it.", NashMarketWarning, 2)
        return False
    finally:
        _lock.release()
    return True


@cache
def _numba() -> Any:
    """The module, unless it is missing, does not fit this numpy, or is set to interpret its loops."""
    try:
        import numba
    except (ImportError, OSError):
        return None
    return None if numba.config.DISABLE_JIT else numba  # type: ignore[attr-defined]


class _NotCached(Exception):
    """The compiler would have to run."""


def _load(kernel: Kernel, may_compile: bool, cached: bool = True) -> Callable:
    from numba.core import event

    class Guard(event.Listener):
        def on_start(self, started: event.Event) -> None:
            if not may_compile and started.data["dispatcher"].py_func is kernel.loop:
                raise _NotCached

        def on_end(self, ended: event.Event) -> None:
            pass

    for helper in kernel.helpers:
        _register(helper)
    try:
        with event.install_listener("numba:compile", Guard()):
            signatures = [f"({signature})" for signature in kernel.signatures]
            return _numba().njit(signatures, nogil=True, cache=cached, **kernel.options)(kernel.loop)
    except Exception as error:  # numba has errors of many types for a cache that is unwritable, full or damaged
        if not cached or isinstance(error, _NotCached):
            raise
        return _load(kernel, may_compile, cached=False)


@cache
def _register(helper: Callable) -> None:
    from numba.extending import register_jitable

    # Helpers allocate nothing, and counting references to their arrays would take most of their time.
    register_jitable(forceinline=True, error_model="numpy", _nrt=False)(helper)
