"""Opening a file of any kind, and choosing the reader for it."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from nashmarket.errors import ModelError
from nashmarket.io import limits
from nashmarket.io.files import PathLike, as_path, read_bytes, unreadable
from nashmarket.io.formats.delimited import read_delimited
from nashmarket.io.formats.encodings import decode
from nashmarket.io.formats.sheet import Sheet, filled
from nashmarket.io.formats.workbook import read_workbook
from nashmarket.io.labels import Lookup
from nashmarket.io.layouts import header, preflib
from nashmarket.io.layouts.cells import NUMBER, kinds
from nashmarket.io.layouts.long import long_columns, read_long
from nashmarket.io.layouts.table import Table
from nashmarket.io.layouts.wide import choice_columns, read_choices, read_wide
from nashmarket.io.settings import Settings

_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"%PDF": "a PDF",
    b"\x1f\x8b": "compressed",
    b"PAR1": "a Parquet file",
    b"\x93NUMPY": "a NumPy array whose name does not end in .npy",
    b"<!DOCTYPE": "a web page",
    b"<html": "a web page",
    b"<?xml": "an XML document",
}


def locate(name: PathLike) -> tuple[Path, str | None]:
    """The file, and the sheet in `book.xlsx#Sheet`."""
    path = as_path(name)
    text = str(path)
    for suffix in (".xlsx#", ".xlsm#"):
        if (start := text.lower().find(suffix)) >= 0 and not os.path.exists(path):
            return Path(text[: start + len(suffix) - 1]), text[start + len(suffix) :]
    return path, None


def suffix_of(name: PathLike) -> str:
    """The file's ending, in lower case."""
    return locate(name)[0].suffix.lower()


def open_array(name: PathLike, settings: Settings) -> np.ndarray:
    """A .npy array of real numbers, mapped and never unpickled."""
    path = as_path(name)
    settings.opened.append(path)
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
    settings.tell(f"{path}: an array of shape {array.shape}, whose rows and columns are numbered from 0.")
    return array


def open_sheet(name: PathLike, settings: Settings) -> Sheet:
    """The cells of a workbook or of delimited text, whatever the file's name ends in."""
    path, title = locate(name)
    settings.opened.append(path)
    data = read_bytes(path)
    for start, kind in _FOREIGN.items():
        if data.startswith(start):
            raise ModelError(f"{path} is {kind}. Save the table as CSV or xlsx.")
    if data.startswith(b"PK\x03\x04") or title is not None:
        sheet = read_workbook(data, path, title, settings)
    else:
        sheet = read_delimited(decode(data, str(path), settings.encoding, settings.assume), str(path), settings)
    if not sheet.cells.size:
        raise ModelError(f"{sheet.source} is empty. Check that this is the right file.")
    return sheet


def open_table(name: PathLike, settings: Settings, known: Lookup | None = None, needs_values: bool = False) -> Table:
    """Values by agent and good. `known` has the market's names, for a file that goes with the main one."""
    path = locate(name)[0]
    if suffix_of(name) in preflib.SUFFIXES:
        settings.opened.append(path)
        text = decode(read_bytes(path), str(path), settings.encoding, settings.assume)
        return preflib.read_preflib(text, str(path), suffix_of(name) == ".cat", settings)
    settings = replace(settings, ranks=settings.ranks or bool(settings.in_order))
    sheet = open_sheet(name, settings)
    table = _main_table(sheet, settings) if known is None else _other_table(sheet, settings, known, needs_values)
    limits.check_market(table.shape, table.source)
    return replace(table, as_written=not table.ranked)


def _main_table(sheet: Sheet, settings: Settings) -> Table:
    sheet, layout = header.body(sheet, settings), settings.layout
    if (
        layout is None
        and settings.columns is None
        and not settings.words
        and len(chosen := choice_columns(sheet, settings)) > 1
    ):
        if (kinds(header.sample(sheet)[:, chosen], settings) == NUMBER).any():
            raise ModelError(
                f"{sheet.place(None, chosen[0])}: the numbers below may name goods, or may be scores. "
                "Give --layout choices if they name goods, or --layout wide."
            )
        layout = "choices"
    if layout == "choices":
        return read_choices(sheet, replace(settings, layout=layout))
    if layout == "long" or (layout is None and settings.names is None):
        columns = long_columns(sheet, settings, certain=layout == "long")
        if columns:
            return read_long(sheet, columns, settings)
    return read_wide(sheet, settings)


def _other_table(sheet: Sheet, settings: Settings, known: Lookup, needs_values: bool) -> Table:
    """The names settle the layout: a wide table has them in its header, and a long one has none there."""
    top = sheet.cells[header.first_row(sheet, settings)]
    is_data = len(top) in (2, 3) and min(known.find(top[0]), known.find(top[1])) >= 0
    sheet = header.body(sheet, settings, has_header=not is_data)
    if known.count(sheet.headings[1:]):
        return read_wide(sheet, settings, named=True)
    columns = long_columns(sheet, settings, certain=True) or []
    if len(columns) in (2, 3) and (paired := filled(sheet.cells[:, columns[1:]]).any(axis=1)).any():
        sheet = sheet.keep_rows(paired)  # an agent who has nothing may be listed all the same
    if needs_values and len(columns) == 2:
        raise ModelError(f"{sheet.source} has two columns. Add a third with each pair's value, where 0 forbids.")
    return read_long(sheet, columns, settings) if len(columns) in (2, 3) else read_wide(sheet, settings, named=True)
