"""What a worksheet shows beyond its values: formulas, hidden rows and merged cells.

openpyxl's streaming reader passes over these, and its other one takes many times the memory.
"""

import posixpath
import re
from xml.etree import ElementTree
from zipfile import ZipFile

import numpy as np

from nashmarket.errors import ModelError
from nashmarket.io.formats.sheet import Sheet
from nashmarket.io.settings import Settings
from nashmarket.prose import counted, listing

_TAG = rb"<(?:\w{1,20}:)?"
_FORMULA = re.compile(rb"%bc ([^<>]*)>\s*%bf\b[^<]*(?:</[\w:]*f>\s*)?(?:%bv>([^<]*))?" % (_TAG, _TAG, _TAG))
_HIDDEN = re.compile(_TAG + rb'(row|col) ([^<>]*\bhidden="(?:1|true)"[^<>]*)>')
_MERGED = re.compile(_TAG + rb'mergeCell ref="([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})"')
_NUMBER = re.compile(r"-?\d+(\.\d+)?")


def as_shown(sheet: Sheet, archive: ZipFile, title: str, settings: Settings) -> Sheet:
    """The sheet with merged numbers in all their cells. It warns of hidden cells, and refuses uncalculated ones."""
    book, page = _parts(archive, title)
    _check_formulas(page, b"fullCalcOnLoad" in book, sheet)
    hidden: dict[bytes, list[int]] = {b"row": [], b"col": []}
    for kind, text in _HIDDEN.findall(page) if b"hidden=" in page else ():
        ends = [int(number) for number in re.findall(rb'\b(?:r|min|max)="(\d{1,7})"', text)] or [0]
        used = sheet.rows if kind == b"row" else sheet.columns
        hidden[kind] += used[slice(*np.searchsorted(used, [min(ends), max(ends) + 1]))].tolist()
    if rows := hidden[b"row"]:
        skip = [{"skip": ",".join(map(str, rows))}] * (len(rows) < 200)
        settings.assume(f"{sheet.source}: {counted(len(rows), 'hidden row')} read too: {listing(rows)}.", *skip)
    if columns := hidden[b"col"]:
        settings.assume(f"{sheet.source}: {counted(len(columns), 'hidden column')} read too: {listing(columns)}.")
    if spread := [name for name in map(bytes.decode, _MERGED.findall(page)) if _spread(sheet, name)]:
        settings.assume(f"{sheet.source}: the number in merged cells counts for each of them: {listing(spread)}.")
    return sheet


def _parts(archive: ZipFile, title: str) -> tuple[bytes, bytes]:
    """The XML of the workbook, and of its sheet with this title."""

    def targets(part: str) -> list[tuple[dict[str, str], str]]:
        folder, name = posixpath.split(part)
        links = ElementTree.fromstring(archive.read(posixpath.join(folder, "_rels", f"{name}.rels")))
        return [(k.attrib, posixpath.normpath(posixpath.join(folder, k.attrib["Target"])).lstrip("/")) for k in links]

    main = next(part for link, part in targets("") if link["Type"].endswith("/officeDocument"))
    book = archive.read(main)
    entry = next(tag for tag in ElementTree.fromstring(book).iterfind("{*}sheets/*") if tag.get("name") == title)
    wanted = next(value for name, value in entry.items() if name.endswith("}id"))
    return book, archive.read(next(part for link, part in targets(main) if link["Id"] == wanted))


def _check_formulas(page: bytes, deferred: bool, sheet: Sheet) -> None:
    """A program that writes formulas stores nothing for them, or 0 with a request to calculate on opening."""
    found = _FORMULA.findall(page) if b"f>" in page else []
    deferred &= all(value in (b"", b"0") for _, value in found)
    for cell, value in found:
        if (deferred and value) or not (value or b't="str"' in cell):
            name = re.search(rb'\br="([A-Z]{1,3}\d+)"', cell)
            column, row, *_ = _ends(name[1].decode()) if name else ("?", "?")
            raise ModelError(
                f"{sheet.source}, row {row}, column {column}: the formula has never been calculated. Open the "
                "workbook in a spreadsheet program and save it."
            )


def _ends(cells: str) -> tuple[int, int, int, int]:
    from openpyxl.utils import range_boundaries

    return range_boundaries(cells)


def _spread(sheet: Sheet, name: str) -> bool:
    """Copy a number over its merged cells. Merged text is a title or a heading, which the layouts understand."""
    left, top, right, bottom = _ends(name)
    block = sheet.cells[
        slice(*np.searchsorted(sheet.rows, [top, bottom + 1])),
        slice(*np.searchsorted(sheet.columns, [left, right + 1])),
    ]
    if block.size < 2 or top <= sheet.rows[0] or not _NUMBER.fullmatch(block[0, 0]):
        return False
    block.fill(block[0, 0])
    return True
