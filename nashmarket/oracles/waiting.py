"""Waiting for compiled solvers in such a way that Ctrl-C and the clock still count."""

import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from nashmarket.errors import UnsupportedError

T = TypeVar("T")
PULSE = 0.2  # seconds between signs of life
_CHILD = """
import pathlib, pickle, sys
file = pathlib.Path(sys.argv[1])
file.write_bytes(pickle.dumps(pickle.loads(file.read_bytes())()))
"""


class Background:
    """A call into compiled code on a thread of its own, since Python sees Ctrl-C only between its own steps."""

    def __init__(self, work: Callable[[], object], daemon: bool) -> None:
        self._done, self._errors = threading.Event(), list[BaseException]()

        def serve() -> None:
            try:
                work()
            except BaseException as error:
                self._errors.append(error)
            finally:
                self._done.set()

        threading.Thread(target=serve, daemon=daemon).start()

    def ends_within(self, seconds: float) -> bool:
        """Wait for so long at most. If the call has raised, so does this."""
        if (done := self._done.wait(seconds)) and self._errors:
            raise self._errors.pop()
        return done


def in_a_process(work: Callable[[], T], pulse: Callable[[], None]) -> T:
    """The result of `work`, which must be picklable. If `pulse` raises, its process is killed.

    multiprocessing would run the user's script again, or fork a process that has threads.
    """
    with tempfile.TemporaryDirectory() as folder, open(Path(folder, "errors"), "w+b") as errors:
        (file := Path(folder, "work")).write_bytes(pickle.dumps(work))
        command = [sys.executable, "-P", "-c", _CHILD, str(file)]
        paths = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        with subprocess.Popen(command, stderr=errors, env=os.environ | paths) as child:
            try:
                while child.returncode is None:
                    with suppress(subprocess.TimeoutExpired):
                        child.wait(PULSE)
                    pulse()
            finally:
                child.kill()
        if child.returncode:
            reason = Path(errors.name).read_text(errors="replace").strip().rpartition("\n")[2] or "it may lack memory"
            raise UnsupportedError(f"The solver's own process failed: {reason:.200}. Leave the method out.")
        return pickle.loads(file.read_bytes())
