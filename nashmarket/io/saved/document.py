"""Strict JSON text, in and out."""

import json
import re
from pathlib import Path

import numpy as np

from nashmarket.errors import ModelError
from nashmarket.io import limits
from nashmarket.io.formats.opening import open_text
from nashmarket.io.notes import Log
from nashmarket.model.forms import Json, without_repeats

_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)


def parse(path: Path, log: Log, encoding: str | None = None) -> Json:
    """The JSON in a file."""
    text = open_text(path, encoding, log)
    limits.NESTING.check(_depth(text), str(path))
    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        raise ModelError(
            f"{path}, line {error.lineno}, column {error.colno}: this is not JSON ({error.msg}). Look for a missing "
            "or extra comma, bracket or double quote; JSON has no comments."
        ) from None
    except ValueError as error:
        raise ModelError(f"{path}: {error!s:.200}") from None


def _depth(text: str) -> int:
    codes = np.frombuffer(_STRING.sub("", text).encode(errors="replace"), np.uint8) | 0x20  # [ and ] become { and }
    brackets = codes[(codes == ord("{")) | (codes == ord("}"))]
    return int(np.cumsum(np.where(brackets == ord("{"), 1, -1)).max(initial=0))


def dumps(value: Json, levels: int = 0, indent: str = "") -> str:
    """JSON with the outer `levels` spread over lines, so that each agent has a line of her own."""
    simple = isinstance(value, list) and not any(isinstance(item, dict | list) for item in value)
    if not levels or not value or simple or not isinstance(value, dict | list):
        return json.dumps(value, ensure_ascii=False, allow_nan=False)
    inner = indent + "  "
    if isinstance(value, list):
        return "[\n" + ",\n".join(inner + dumps(item) for item in value) + f"\n{indent}]"
    lines = (f"{inner}{dumps(name)}: {dumps(item, levels - 1, inner)}" for name, item in value.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def encoded(text: str) -> bytes:
    """UTF-8. Half of a surrogate pair comes out as the escape that JSON has for it."""
    return text.encode(errors="backslashreplace")
