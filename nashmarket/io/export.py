"""Results as a spreadsheet, in which every name stays text."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from nashmarket.errors import ModelError
from nashmarket.io.files import write_bytes
from nashmarket.io.formats.sheet import Sheet
from nashmarket.io.formats.workbook import LAST_ROW, cell_text, require_openpyxl
from nashmarket.io.labels import FORMULA, guarded

SUFFIXES = (".csv", ".tsv", ".xlsx")

_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")

Row = Sequence[str | float]


def write_rows(path: Path, rows: Sequence[Row]) -> None:
    """Write strings and numbers in the format that the name ends in."""
    suffix = path.suffix.lower()
    write_bytes(
        path, _workbook(rows, path) if suffix == ".xlsx" else _delimited(rows, "\t" if suffix == ".tsv" else ",")
    )


def as_read(name: str, sheet: Sheet) -> str:
    """The cell that a name becomes, once it is written to a file of this sheet's kind and read again."""
    text = _in_text(name) if sheet.separator else cell_text(_NOT_XML.sub("\ufffd", name))
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _in_text(name: str) -> str:
    return guarded(name).replace("\0", "\ufffd").encode(errors="backslashreplace").decode()


def _delimited(rows: Iterable[Row], separator: str) -> bytes:
    buffer = io.StringIO()
    # Where semicolons separate cells, a spreadsheet would start a new one inside a name that is not quoted.
    # Readers also drop the spaces before such a name.
    plain, quoted = (
        csv.writer(buffer, delimiter=separator, quoting=q) for q in (csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC)
    )
    for row in rows:
        splits = any(isinstance(cell, str) and (";" in cell or "\t" in cell or cell[:1] == " ") for cell in row)
        (quoted if splits else plain).writerow(_in_text(cell) if isinstance(cell, str) else cell for cell in row)
    text = buffer.getvalue()
    # Excel reads UTF-8 only after a byte-order mark, and other programs are happier without one.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _workbook(rows: Sequence[Row], path: Path) -> bytes:
    if len(rows) > LAST_ROW:
        raise ModelError(f"Cannot write {path}: a worksheet cannot hold {len(rows):,} rows. Write a .csv file.")
    book = require_openpyxl(path).Workbook()
    page = book.active
    page.title, page.freeze_panes = "nashmarket", "A2"
    for number, row in enumerate(rows, 1):
        for column, value in enumerate(row, 1):
            cell: Any = page.cell(number, column, _NOT_XML.sub("\ufffd", value) if isinstance(value, str) else value)
            if isinstance(value, str):
                cell.data_type = "s"
                if value.startswith(FORMULA):
                    cell.quotePrefix = True  # it stays text even after someone edits the cell
    for column, cells in enumerate(zip(*rows[:1000], strict=True), 1):
        width = min(max(len(str(cell)) for cell in cells) + 2, 60)
        page.column_dimensions[page.cell(1, column).column_letter].width = width
    buffer = io.BytesIO()
    try:
        book.save(buffer)
    except OSError as error:  # openpyxl passes each sheet through a temporary file
        raise ModelError(
            f"Cannot write {path}: {error}. Make room for temporary files, or write a .csv file."
        ) from None
    return buffer.getvalue()
