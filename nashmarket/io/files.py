"""Bytes in and out: a read that is bounded, and a write that is all or nothing."""

import io
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeGuard
from weakref import WeakKeyDictionary

from nashmarket.errors import ModelError
from nashmarket.io import limits
from nashmarket.market import Market
from nashmarket.model import checks

PathLike = str | os.PathLike[str]

INPUTS: WeakKeyDictionary[Market, list[Path]] = WeakKeyDictionary()
"""The files that each market was read from."""


def as_path(value: object) -> Path:
    """`value` as a path."""
    if not isinstance(value, str | os.PathLike) or "\0" in str(value):
        raise ModelError(f"Expected the path of a file, but found {value!r:.80}. Give a string or a Path.")
    return Path(os.path.expanduser(value))


def is_file(value: object) -> TypeGuard[PathLike]:
    """Text is a file's name unless it is a number."""
    if not isinstance(value, str):
        return hasattr(value, "__fspath__")
    try:
        float(value)
    except ValueError:
        return True
    return False


def number_of(value: object, option: str) -> float:
    """An amount that is no file."""
    return float(value) if isinstance(value, str) else checks.number(value, flag_of(option))


def flag_of(option: str) -> str:
    """`--min-demand` for `min_demand`."""
    return f"--{option.replace('_', '-')}"


def read_bytes(path: Path) -> bytes:
    """The whole of a file, or of a pipe."""
    try:
        with path.open("rb") as file:
            limits.BYTES.check(os.fstat(file.fileno()).st_size, str(path))
            data = io.BytesIO()
            # In pieces, since one read reserves all the memory that it is allowed.
            while data.tell() <= limits.BYTES.most and (piece := file.read(1 << 20)):
                data.write(piece)
    except OSError as error:
        raise unreadable(path, error) from None
    limits.BYTES.check(data.tell(), str(path))
    return data.getvalue()


def unreadable(path: Path, error: OSError) -> ModelError:
    """The complaint about a file that cannot be opened."""
    return ModelError(f"Cannot read {path}: {error.strerror or error}. Check the name and the folder.")


@contextmanager
def within(place: PathLike) -> Iterator[None]:
    """Say which file, or which part of one, an error is about."""
    try:
        yield
    except ModelError as error:
        raise type(error)(f"{place}: {error}") from None


def check_target(path: Path, inputs: Iterable[Path]) -> None:
    """Refuse a place to write that is an input, or where writing is sure to fail."""
    if os.path.exists(path):
        if not os.path.isfile(path):
            raise ModelError(f"Cannot write {path}: it is not an ordinary file. Give a file's name.")
        if any(os.path.exists(source) and os.path.samefile(path, source) for source in inputs):
            raise ModelError(f"Cannot write {path}: it is an input, and inputs are never replaced. Give another name.")
        if not os.access(path, os.W_OK):
            raise ModelError(f"Cannot write {path}: it is read-only. Give another name.")
    folder = os.path.dirname(os.path.realpath(path))
    if not os.path.isdir(folder) or not os.access(folder, os.W_OK):
        raise ModelError(f"Cannot write {path}: the folder {folder} is missing or read-only. Give another folder.")


def write_bytes(path: Path, data: bytes) -> None:
    """Write beside the target and then rename, so that a failure leaves any earlier file whole."""
    target = Path(os.path.realpath(path))  # a link stays a link
    draft = target.with_name(f".nashmarket-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise ModelError(
            f"Cannot write {path}: {error.strerror or error}. Close it if another program has it open, "
            "or write somewhere else."
        ) from None
    finally:
        with suppress(OSError):
            draft.unlink()
