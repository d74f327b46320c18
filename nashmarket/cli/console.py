"""Results on stdout, notes on stderr, and the exit code."""

import io
import json
import os
import shutil
import sys
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import IntEnum
from typing import Any, TextIO

from nashmarket.errors import ModelError, NashMarketWarning
from nashmarket.prose import printable


class Exit(IntEnum):
    """Why the command ended."""

    OK = 0
    CHECK_FAILED = 1
    BAD_INPUT = 2
    INFEASIBLE = 3
    NOT_CONVERGED = 4
    UNSUPPORTED = 5
    INTERRUPTED = 130
    CLOSED_PIPE = 141


def prepare() -> None:
    """Make both streams take any text."""
    for name in ("stdout", "stderr"):
        if (stream := getattr(sys, name)) is None:  # closed by the caller, or there is no console
            setattr(sys, name, io.StringIO())
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a name must not crash a terminal that cannot show it


def show(text: str, end: str = "\n") -> None:
    """Print a result. A reader that has left raises `BrokenPipeError`, and any other failure a `ModelError`."""
    try:
        _write(sys.stdout, _harmless(text) + end)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise ModelError(f"Cannot write to stdout: {error.strerror or error}. Send it somewhere else.") from None


def show_json(content: dict[str, Any]) -> None:
    """Print one JSON object, in ASCII so that no terminal's encoding can spoil it."""
    show(json.dumps(content, allow_nan=False))


def note(text: str, kind: str = "note") -> None:
    """Print a note, a warning or an error. Only a terminal gets it wrapped, so that logs stay easy to search."""
    line, *tries = f"{kind}: {_harmless(text)}".split("\ntry: ")  # a command to copy stays on one line
    if sys.stderr.isatty():
        width = shutil.get_terminal_size().columns
        line = textwrap.fill(
            line, max(width, 40), subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
        )
    with suppress(OSError):  # the results matter more than the notes
        _write(sys.stderr, "\ntry: ".join([line, *tries]) + "\n")


@contextmanager
def warnings_as_notes() -> Iterator[None]:
    """Print each warning as a line of ours, without Python's file and line number."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", NashMarketWarning)
        warnings.showwarning = lambda message, *_, **__: note(str(message), "warning")
        yield


def flush() -> None:
    """Send what others have printed, while a failure can still be reported."""
    with suppress(OSError):
        _write(sys.stderr, "")
    show("", end="")


def _write(stream: TextIO, text: str) -> None:
    try:
        print(text, end="", file=stream, flush=True)
    except OSError:
        with suppress(OSError), open(os.devnull, "w") as nowhere:  # Python would flush again on exit, and complain
            os.dup2(nowhere.fileno(), stream.fileno())
        raise


def _harmless(text: str) -> str:
    """Control characters in a name would otherwise be commands to the terminal."""
    return "\n".join(map(printable, text.split("\n")))
