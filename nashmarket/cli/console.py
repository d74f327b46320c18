"""Results on stdout, notes on stderr, and the exit code."""

import json
import re
import shutil
import sys
import textwrap
from enum import IntEnum
from typing import Any

_CONTROL = re.compile("[\0-\x09\x0b-\x1f\x7f-\x9f]")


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


def show(text: str) -> None:
    """Print a result."""
    print(_harmless(text))


def show_json(content: dict[str, Any]) -> None:
    """Print one JSON object, in ASCII so that no terminal's encoding can spoil it."""
    print(json.dumps(content, allow_nan=False))


def note(text: str, kind: str = "note") -> None:
    """Print a note, a warning or an error. Only a terminal gets it wrapped, so that logs stay easy to search."""
    line = f"{kind}: {_harmless(text)}"
    if sys.stderr.isatty():
        width = shutil.get_terminal_size().columns
        line = textwrap.fill(
            line, max(width, 40), subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
        )
    print(line, file=sys.stderr)


def _harmless(text: str) -> str:
    """Control characters in a name would otherwise be commands to the terminal."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)
