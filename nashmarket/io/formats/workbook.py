"""One sheet of an xlsx workbook."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from nashmarket.errors import ModelError, NashMarketError, UnsupportedError
from nashmarket.io import limits
from nashmarket.io.formats.appearance import as_shown
from nashmarket.io.formats.sheet import Exact, Sheet, filled
from nashmarket.io.labels import Lookup
from nashmarket.io.settings import Settings
from nashmarket.prose import listing

LAST_ROW = 1 << 20  # of a worksheet
OWN_SHEET = "nashmarket"  # the first in a workbook of results, which the others only restate
_ESCAPE = re.compile("_x(00[01][0-9A-F])_")  # a control character, which openpyxl leaves escaped


class NoSheetError(ModelError):
    """A workbook has no sheet of this name."""


def require_openpyxl(path: Path) -> Any:
    """The optional library for workbooks."""
    try:
        import openpyxl
    except ImportError:
        raise UnsupportedError(
            f"{path} is a workbook, which needs openpyxl. Install it with: pip install openpyxl. Or use CSV."
        ) from None
    return openpyxl


def read_workbook(data: bytes, path: Path, title: str | None, settings: Settings) -> Sheet:
    """The sheet with this title, or else the first that holds a table."""
    openpyxl = require_openpyxl(path)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            limits.BYTES.check(sum(part.file_size for part in archive.infolist()), f"{path}, unpacked,")
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which hold no values
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            with closing(book):
                page, sheet = _choose(book, path, title, settings)
            return as_shown(sheet, archive, page, settings)
    except NashMarketError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise ModelError(f"{path} is not a readable xlsx workbook ({error!s:.100}). Save it as xlsx or CSV.") from None


def _choose(book: Any, path: Path, title: str | None, settings: Settings) -> tuple[str, Sheet]:
    titles = [page.title for page in book.worksheets]
    if title is not None:
        if (position := Lookup(titles).find(title)) < 0:
            raise NoSheetError(f"{path} has no sheet {title!r}. Use one of {listing(titles)}.")
        return titles[position], _sheet(book.worksheets[position], path)
    chosen = None
    for page in sorted(book.worksheets, key=lambda page: page.sheet_state != "visible"):
        sheet = _sheet(page, path)
        is_table = (filled(sheet.cells[:100]).sum(axis=1) > 1).sum() > 1
        chosen = (page.title, sheet) if is_table or chosen is None else chosen
        if is_table:
            break
    if chosen is None:
        raise ModelError(f"{path} has no worksheet. Check that this is the right file.")
    if chosen[0] != OWN_SHEET and (others := [name for name in titles if name != chosen[0]]):
        settings.assume(f"{path}: read the sheet {chosen[0]!r}, not {listing(others)}. For another, write {path}#NAME.")
    return chosen


def _rows(page: Any, place: str) -> Iterator[tuple[Any, ...]]:
    page.reset_dimensions()  # the size that a file declares is often wrong
    cells = 0
    for number, row in enumerate(page.iter_rows(values_only=True)):
        cells += len(row)
        limits.CELLS.check(cells, place)
        if number == LAST_ROW:
            raise ModelError(f"{place} goes on past row {LAST_ROW:,}, where a worksheet ends. Save it again.")
        yield row


def _sheet(page: Any, path: Path) -> Sheet:
    source, flat, lengths = f"{path}#{page.title}", [], []
    for row in _rows(page, source):
        cells = list(map(cell_text, row))
        while cells and not cells[-1]:
            cells.pop()
        flat += cells
        lengths.append(len(cells))
    return Sheet.of(source, flat, lengths)


def cell_text(value: object) -> str:
    """A cell as a spreadsheet shows it."""
    if isinstance(value, str):
        return _ESCAPE.sub(lambda found: chr(int(found[1], 16)), value).replace("\0", "")
    if isinstance(value, float) and value % 1:
        return Exact(value)
    if isinstance(value, datetime.datetime | datetime.time):
        return str(value).removesuffix(" 00:00:00").removesuffix(":00")
    return "" if value is None else str(value)
