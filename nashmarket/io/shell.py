"""Commands that can be pasted into the user's shell."""

import os
import re
import shlex
import sys
from collections.abc import Iterable

_BARE = re.compile(r"[\w./\\:=-]+")  # what neither cmd.exe nor PowerShell takes apart
_EXPANDED = re.compile("[$`\u201c-\u201e]")  # what PowerShell acts on even within double quotes


def command_line(words: Iterable[str]) -> str:
    """The words, each quoted if it must be."""
    if sys.platform != "win32" or "MSYSTEM" in os.environ:  # which Git Bash sets
        return shlex.join(words)
    return " ".join(map(_for_windows, words))


def _for_windows(word: str) -> str:
    """Double quotes serve both shells, but for a few characters. For those, PROMPT shows that it is cmd.exe."""
    if _BARE.fullmatch(word):
        return word
    is_cmd = "PROMPT" in os.environ
    if not is_cmd and _EXPANDED.search(word):
        return "'" + re.sub("['\u2018-\u201b]", r"\g<0>\g<0>", word) + "'"
    # cmd.exe expands %NAME% within quotes too. Backslashes before a quote would escape it.
    parts = word.split("%") if is_cmd else [word]
    return "^%".join('"' + re.sub(r'(\\+)(?="|\Z)', r"\1\1", part).replace('"', '""') + '"' for part in parts)
