"""Opening a file of any kind, and choosing the reading of it."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from nashmarket.errors import ModelError
from nashmarket.io import limits
from nashmarket.io.files import PathLike, as_path, read_bytes, unreadable
from nashmarket.io.formats.appearance import check_shown
from nashmarket.io.formats.delimited import read_delimited
from nashmarket.io.formats.encodings import decode
from nashmarket.io.formats.sheet import Sheet
from nashmarket.io.formats.workbook import NoSheetError, read_workbook
from nashmarket.io.labels import key
from nashmarket.io.layouts import choices, header, long, preflib, rows, wide
from nashmarket.io.layouts.cells import kinds, scored_cells
from nashmarket.io.layouts.columns import Layout, View, sample
from nashmarket.io.layouts.table import Table
from nashmarket.io.layouts.vectors import headed_as
from nashmarket.io.layouts.vocabulary import OPTION
from nashmarket.io.readings import DoubtError, decide
from nashmarket.io.settings import Settings

_LAYOUTS = (
    (("wide", "across"), wide.propose, wide.read),
    (("long",), long.propose, long.read),
    (("choices",), choices.propose, choices.read),
    (("ranking", "ticks"), choices.propose_lists, choices.read),
)
_BY_PAIR = ("limit", "partner", "endowment", "forbid", "keep")
_WORKBOOKS = (".xlsx", ".xlsm")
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
    """The file, and what `FILE#NAME` picks: a sheet of a workbook, or a column."""
    path = as_path(name)
    text = str(path)
    for start in () if os.path.exists(path) else (k for k, char in enumerate(text) if char == "#"):
        if text[:start].lower().endswith(_WORKBOOKS) or os.path.isfile(text[:start]):
            return Path(text[:start]), text[start + 1 :]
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
    sheet = _picked(name, settings)
    if own := _of_main(sheet, name, settings):
        return replace(own, focus=sheet.focus)
    sheet = header.without_skipped(sheet, settings) if sheet.cells.size else sheet
    check_shown(sheet, settings)
    if not sheet.cells.size:
        raise ModelError(f"{sheet.source} is empty. Check that this is the right file.")
    return sheet


def _picked(name: PathLike, settings: Settings) -> Sheet:
    """After a workbook's name come the sheet and the column. A column of the first sheet may stand alone."""
    path, pick = locate(name)
    settings.opened.append(path)
    if os.path.realpath(path) == settings.main.path:
        settings = replace(settings, separator=settings.main.separator)
    is_book = path.suffix.lower() in _WORKBOOKS
    title, _, focus = (pick or "").partition("#") if is_book else ("", "", pick or "")
    try:
        return replace(_cached(path, title, settings), focus=focus or None)
    except NoSheetError:
        if (
            settings.is_main
            or focus
            or (sheet := replace(_cached(path, "", settings), focus=title)).focus_row() is None
        ):
            raise
        return sheet


def _cached(path: Path, title: str, settings: Settings) -> Sheet:
    entry = path, title, settings.encoding, settings.separator
    if entry not in settings.sheets:
        own = replace(settings, notes=[])
        settings.sheets[entry] = _cells(path, title or None, own), own.notes
    sheet, notes = settings.sheets[entry]
    settings.notes.extend(notes)
    return sheet


def _of_main(sheet: Sheet, name: PathLike, settings: Settings) -> Sheet | None:
    """The main file's sheet as it was read, if this is the same one."""
    main = settings.main
    if main.sheet is None or os.path.realpath(locate(name)[0]) != main.path:
        return None
    titles = {each.source.rpartition("#")[2] for each in (sheet, main.sheet)}
    return main.sheet if sheet.separator or len(titles) == 1 else None


def _cells(path: Path, title: str | None, settings: Settings) -> Sheet:
    data = read_bytes(path)
    for start, kind in _FOREIGN.items():
        if data.startswith(start):
            raise ModelError(f"{path} is {kind}. Save the table as CSV or xlsx.")
    if data.startswith(b"PK\x03\x04") or title is not None:
        return read_workbook(data, path, title, settings)
    return read_delimited(decode(data, str(path), settings.encoding, settings.assume), str(path), settings)


def open_preflib(name: PathLike, settings: Settings) -> Table:
    """The ballots in a PrefLib file."""
    path = as_path(name)
    settings.opened.append(path)
    text = decode(read_bytes(path), str(path), settings.encoding, settings.assume)
    return preflib.read_preflib(text, str(path), suffix_of(name) == ".cat", settings)


def open_table(
    name: PathLike, settings: Settings, sides: Mapping[PathLike, str], others: Sequence[tuple[str, PathLike]]
) -> Table:
    """The main file's values by agent and good.

    `sides` has the files that list `agents` or `goods`, and `others` every option that names a file.
    """
    if suffix_of(name) in preflib.SUFFIXES:
        return open_preflib(name, settings)
    sheet = open_sheet(name, settings)
    if sheet.focus:
        raise ModelError(f"{name} picks a column of the main file. Pick its columns with --columns.")
    if (
        sheet.width == 1
        and sheet.separator
        and not settings.separator
        and all(" " in c.strip() for c in sheet.cells[:5, 0])
    ):
        raise DoubtError(f"{sheet.source} has one column. Its cells may be parted by spaces.", [{"separator": " "}])
    whole, main = sheet, settings.main
    sheet, places = rows.people(header.body(whole, settings), settings)
    is_top = (whole.rows < sheet.rows[0]) & ~np.isin(whole.rows, places.rows if places else ())
    main.path, main.separator = os.path.realpath(locate(name)[0]), settings.separator
    is_read = is_top | np.isin(whole.rows, sheet.rows)
    main.sheet = whole if is_read.all() else whole.keep_rows(is_read)
    if settings.columns is None and (lent := set(_lent(sheet, others, settings))):
        sheet, places = _without_columns(sheet, places, lent, settings)
    view = View.of(sheet, settings)
    readers = {
        reading: read
        for names, propose, read in _LAYOUTS
        if settings.layout in (None, *names)
        for reading in propose(view)
    }
    if not readers:
        raise ModelError(
            f"{sheet.source} has no columns that fit --layout {settings.layout}. Give --names and --columns."
        )
    for side, role in sides.items() if len(readers) > 1 else ():
        _weigh_names(list(readers), side, role, settings)
    layout = decide(sheet.source, list(readers), settings)
    table = rows.after_skipping(readers[layout](view, layout, places), view, layout)
    if places is not None and table.supply is None:
        settings.assume(f"{sheet.source}: ignored row {places.rows[0]}, since its cells stand under no goods.")
    settings.understood["layout"] = layout.layout
    limits.check_market(table.shape, table.source)
    return replace(table, as_written=not table.ranked and layout.layout != "ticks")


def _lent(body: Sheet, others: Sequence[tuple[str, PathLike]], settings: Settings) -> Iterator[int]:
    """The numbers of the main file's columns that other options read, as in `--demand FILE#Wanted`."""
    quiet = replace(settings.for_other_file(), notes=[])
    for option, name in others:
        if os.path.realpath(locate(name)[0]) != settings.main.path:
            continue
        with suppress(ModelError):  # it is reported when the file's turn comes
            sheet = _picked(name, quiet)
            if not _of_main(sheet, name, quiet):
                continue
            if sheet.focus:
                row = sheet.focus_row()
                number = int(sheet.columns[(sheet if row is None else sheet.under(row)).focused()])
                # A table of pairs may lend its only values, which then serve twice.
                valued = body.columns[2:][scored_cells(kinds(sample(body)[:, 2:], settings)).any(axis=0)]
                if option not in _BY_PAIR or set(valued.tolist()) - {number}:
                    yield number
            elif option in OPTION and len(found := headed_as(option, body, range(body.width))) == 1:
                yield int(body.columns[found[0]])


def _without_columns(
    sheet: Sheet, places: Sheet | None, numbers: set[int], settings: Settings
) -> tuple[Sheet, Sheet | None]:
    names = (
        [] if settings.names is None or key(str(settings.names)) == "none" else sheet.pick(settings.names, "--names")
    )
    out = [j for j, number in enumerate(sheet.columns) if number in numbers and j not in names]
    if not 0 < len(out) < sheet.width:
        return sheet, places
    settings.tell(f"{sheet.source}: set aside {sheet.column_list(out)}, for the flags that name this file.")
    kept = np.delete(np.arange(sheet.width), out)
    return sheet.keep_columns(kept), places and places.keep_columns(kept)


def _weigh_names(readings: list[Layout], side: PathLike, role: str, settings: Settings) -> None:
    """A file of capacities shows which names are goods, and one of demands which are agents."""
    with suppress(ModelError):  # it is reported when the file's turn comes
        cells = open_sheet(side, replace(settings.for_other_file(), notes=[])).cells
        lists = [set(map(key, column)) for column in cells[:20_000, :5].T]
        # Beside the first column, numbers are amounts.
        lists[1:] = [
            {text for text in texts if not text.isdecimal()} for texts in (*lists[1:], set(map(key, cells[0])))
        ]

        def fit(names: set[str]) -> float:
            return max(len(names & texts) / max(min(len(names), len(texts)), 2) for texts in lists)

        fits = [(fit(r.agents), fit(r.goods))[:: 1 if role == "agents" else -1] for r in readings]
        for reading, (own, other) in zip(readings, fits, strict=True):
            reading.weigh(3, own >= 0.5, f"{side} lists the {role}")
            reading.weigh(-8, own < 0.2 and other >= 0.5, f"the names in {side} fit the other side")
