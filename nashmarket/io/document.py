"""Strict JSON in and out, and typed access to a document that names the place of each fault."""

import json
import math
import re
from collections.abc import Callable, Hashable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nashmarket.errors import ModelError
from nashmarket.io import limits
from nashmarket.io.files import read_bytes
from nashmarket.io.rules import Rules
from nashmarket.io.text import decode
from nashmarket.model.names import Names, plain

_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_INFINITE = {"inf": math.inf, "-inf": -math.inf}


def parse(path: Path, rules: Rules) -> Any:
    """The JSON in a file."""
    rules.opened.append(path)
    text = decode(read_bytes(path), str(path), rules.encoding, rules.assume)
    limits.NESTING.check(_depth(text), str(path))
    try:
        return json.loads(text, object_pairs_hook=_object)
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


def _object(pairs: Iterable[tuple[Hashable, Any]]) -> dict[Any, Any]:
    result: dict[Any, Any] = {}
    for name, value in pairs:
        if name in result:
            raise ModelError(f"{name!r} is given twice in one place. Keep one of them.")
        result[name] = value
    return result


def dumps(value: Any, levels: int = 0, indent: str = "") -> str:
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


def write_number(value: float) -> float | int | str:
    """A float that reads back bit for bit: whole numbers lose their `.0`, and infinities are text."""
    value = float(value)
    return str(value) if math.isinf(value) else int(value) if value.is_integer() and abs(value) < 1e15 else value


def write_name(name: Hashable) -> Any:
    """A name as JSON, with a list for a tuple."""
    if isinstance(name, tuple):
        return [write_name(part) for part in name]
    name = plain(name)
    if isinstance(name, str | int | None) or (isinstance(name, float) and math.isfinite(name)):
        return name
    raise ModelError(f"The name {name!r} cannot be saved. Use strings, numbers, or tuples of them.")


def write_map(items: Mapping[Any, Any], write: Callable[[Any], Any] = write_number) -> Any:
    """An object if all names are strings, and otherwise a list of `[name, value]`."""
    if all(isinstance(name, str) for name in items):
        return {name: write(value) for name, value in items.items()}
    return [[write_name(name), write(value)] for name, value in items.items()]


def wrong(value: Any, place: str, expected: str) -> ModelError:
    """The complaint about a value of the wrong type."""
    return ModelError(f"{place} is {json.dumps(value, ensure_ascii=False):.60}. Write {expected}.")


def read_object(value: Any, place: str, required: Iterable[str], optional: Iterable[str] = ()) -> dict[str, Any]:
    """An object with no key unknown and none missing. A misspelt key would otherwise pass for a default."""
    if not isinstance(value, dict):
        raise wrong(value, place, "an object in braces")
    keys = (*required, *optional)
    for name in value:
        if name not in keys:
            raise ModelError(f"Unknown key {name!r} in {place}. {Names('key', keys).hint(name)}")
    for name in required:
        if name not in value:
            raise ModelError(f'{place} has no "{name}". Add it.')
    return value


def read_list(value: Any, place: str, length: int | None = None) -> list[Any]:
    """A list, perhaps of a known length."""
    if not isinstance(value, list) or length not in (None, len(value)):
        raise wrong(value, place, "a list in square brackets" + ("" if length is None else f", of length {length}"))
    return value


def read_number(value: Any, place: str) -> float:
    """A number, `"inf"` or `"-inf"`."""
    if type(value) is float and value == value:
        return value
    if type(value) is int and abs(value) < 1e308:
        return float(value)
    if isinstance(value, str) and value in _INFINITE:
        return _INFINITE[value]
    raise wrong(value, place, 'a number without quotes, or "inf"')


def read_name(value: Any, place: str) -> Hashable:
    """A name, with a tuple for a list."""
    if isinstance(value, dict):
        raise wrong(value, place, "a name: a string, a number or a list of them")
    return tuple(read_name(part, place) for part in value) if isinstance(value, list) else value


def read_map(value: Any, place: str, read: Callable[[Any, str], Any] = read_number) -> dict[Any, Any]:
    """The inverse of `write_map`."""
    if isinstance(value, list) and all(isinstance(pair, list) and len(pair) == 2 for pair in value):
        value = _object((read_name(name, place), item) for name, item in value)
    if not isinstance(value, dict):
        raise wrong(value, place, '{"name": value, ...} or [[name, value], ...]')
    return {name: read(item, f"{place}[{name!r}]") for name, item in value.items()}
