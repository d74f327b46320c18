"""Opening a file of any kind."""

import os
from pathlib import Path

import numpy as np

from nashmarket.errors import ModelError
from nashmarket.io import limits
from nashmarket.io.files import PathLike, as_path, read_bytes, unreadable
from nashmarket.io.formats.delimited import read_delimited
from nashmarket.io.formats.encodings import decode
from nashmarket.io.formats.sheet import Sheet
from nashmarket.io.formats.workbook import STARTS, WORKBOOKS, read_workbook
from nashmarket.io.notes import Log

_FOREIGN = {
    b"%PDF": "a PDF",
    b"\x1f\x8b": "compressed",
    b"PAR1": "a Parquet file",
    b"\x93NUMPY": "a NumPy array whose name does not end in .npy",
    b"<!DOCTYPE": "a web page",
    b"<html": "a web page",
    b"<?xml": "an XML document",
}


def locate(name: PathLike) -> tuple[Path, str]:
    """The file, and what `FILE#NAME` picks: a sheet of a workbook, or a column."""
    path = as_path(name)
    text = str(path)
    for start in () if os.path.exists(path) else (k for k, char in enumerate(text) if char == "#"):
        if text[:start].lower().endswith(WORKBOOKS) or os.path.isfile(text[:start]):
            return Path(text[:start]), text[start + 1 :]
    return path, ""


def suffix_of(name: PathLike) -> str:
    """The file's ending, in lower case."""
    return locate(name)[0].suffix.lower()


def open_array(path: Path, log: Log) -> np.ndarray:
    """A .npy array of real numbers, mapped and never unpickled."""
    log.opened.append(path)
    try:
        with np.errstate(all="raise"):
            array = np.lib.format.open_memmap(path, mode="r")
    except OSError as error:
        raise unreadable(path, error) from None
    except Exception as error:  # a damaged header fails in Python's own tokenizer and parser, in many ways
        raise ModelError(f"{path} is not a whole .npy array of numbers ({error!s:.100}). Save it again.") from None
    if array.dtype.kind not in "buif":
        raise ModelError(f"{path} holds values of type {array.dtype}. Save an array of real numbers.")
    limits.check_market(array.shape or (1,), str(path))
    log.tell(f"{path}: an array of shape {array.shape}, whose rows and columns are numbered from 0.")
    return array


def open_text(path: Path, encoding: str | None, log: Log) -> str:
    """The whole of a text file."""
    log.opened.append(path)
    return decode(read_bytes(path), str(path), encoding, log.assume)


def open_sheet(path: Path, title: str | None, encoding: str | None, separator: str | None, log: Log) -> Sheet:
    """The cells of a workbook or of delimited text, whatever the file's name ends in."""
    log.opened.append(path)
    data = read_bytes(path)
    for start, kind in _FOREIGN.items():
        if data.startswith(start):
            raise ModelError(f"{path} is {kind}. Save the table as CSV or xlsx.")
    if data.startswith(STARTS) or title is not None:
        return read_workbook(data, path, title, log)
    return read_delimited(decode(data, str(path), encoding, log.assume), str(path), separator, log)
