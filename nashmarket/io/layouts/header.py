"""Finding the header of a sheet, and leaving out the titles above it and the totals below."""

import re

import numpy as np

from nashmarket.errors import ModelError
from nashmarket.io.formats.sheet import Sheet, filled, short
from nashmarket.io.labels import key, label
from nashmarket.io.layouts import vocabulary
from nashmarket.io.layouts.cells import BLANK, NUMBER, WORD, kinds
from nashmarket.io.settings import Settings


def sample(sheet: Sheet) -> np.ndarray:
    """Enough of the first rows to tell what each column is."""
    return sheet.cells[: max(3, min(200, 20_000 // max(sheet.width, 1)))]


def body(sheet: Sheet, settings: Settings, has_header: bool | None = None) -> Sheet:
    """The rows of data, with their headings if they have any."""
    if settings.header is not None:
        sheet = _stated(sheet, settings)
    else:
        sheet = without_top(sheet, first_row(sheet, settings), settings)
        if _is_header(sheet, settings) if has_header is None else has_header:
            sheet = sheet.under(0)
        else:
            settings.assume(f"{sheet.source}: row {sheet.rows[0]} was read as data. If it is a header, give --header.")
    sheet = without_footer(sheet, settings)
    if not len(sheet.rows):
        raise ModelError(f"{sheet.source} has no rows under its header. Check that the export is complete.")
    unused = [j for j, heading in enumerate(sheet.headings) if not heading and not filled(sheet.cells[:, j]).any()]
    return sheet.keep_columns(np.delete(np.arange(sheet.width), unused)) if unused else sheet


def first_row(sheet: Sheet, settings: Settings) -> int:
    """The first row that spans the table. Titles are narrower."""
    top = sample(sheet)
    used = filled(top)
    counts, kind = used.sum(axis=1), kinds(top, settings)
    full = int(counts.argmax())
    first = int((counts > counts[full] / 2).argmax())
    # A row with one cell to spare is a header with an empty corner. Others give way to a full row of words.
    if counts[first] == counts[full] - 1 and not used[first, used[full].argmax()]:
        return first
    headed = (kind[full][used[full]] == WORD).all() or (used[full, 0] and vocabulary.heads_names(top[full, 0]))
    return full if headed and (kind[full + 1 :] == NUMBER).any() else first


def without_top(sheet: Sheet, count: int, settings: Settings) -> Sheet:
    """The sheet without its first rows."""
    if count:
        settings.assume(f"{sheet.source}: ignored {_described(sheet, 0, count)} above the table.")
    return sheet.keep_rows(slice(count, None))


def without_footer(sheet: Sheet, settings: Settings) -> Sheet:
    """The sheet without last rows of totals, or remarks that stand apart from the table."""
    end = size = len(sheet.rows)
    for row in range(size - 1, max(size - 12, 0), -1):
        texts = [cell for cell in sheet.cells[row] if cell.strip()]
        title = next((text for text in texts if text.strip()[0].isalpha()), "")
        remark = len(texts) == 1 < sheet.width
        if vocabulary.says(title, vocabulary.FOOTER) and row == end - 1:
            end = row
        elif not remark:
            break
        elif texts[0].startswith(("#", "```")) or sheet.rows[row] - sheet.rows[row - 1] > 1 == _usual_step(sheet):
            end = row
    if end < size:
        settings.assume(f"{sheet.source}: ignored {_described(sheet, end, size)} below the table.")
    return sheet.keep_rows(slice(end))


def _usual_step(sheet: Sheet) -> int:
    """2 in a file that has an empty line after every row."""
    return int(np.diff(sheet.rows[:50]).min())


def _described(sheet: Sheet, start: int, end: int) -> str:
    first, last = sheet.rows[start], sheet.rows[end - 1]
    text = short(next(label(cell) for cell in sheet.cells[start] if cell.strip()))
    return f"row {first} ({text})" if first == last else f"rows {first} to {last} ({text}, ...)"


def _stated(sheet: Sheet, settings: Settings) -> Sheet:
    if key(settings.header) == "none":
        return sheet
    span = re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", str(settings.header).strip())
    if not span or int(span[1]) not in sheet.rows:
        raise ModelError(
            f"--header is {settings.header!r}, which is no filled row of {sheet.source}. Give the header's row, "
            "counting from 1, a range such as 1-3 whose first row has the names, or none."
        )
    sheet = without_top(sheet, int(np.searchsorted(sheet.rows, int(span[1]))), settings).under(0)
    return sheet.keep_rows(slice(int(np.searchsorted(sheet.rows, int(span[2] or 0), "right")), None))


def _is_header(sheet: Sheet, settings: Settings) -> bool:
    """Whether the first row has words where the others have numbers, or numbers that can only be names."""
    top = sample(sheet)
    kind, first = kinds(top, settings), [key(cell) for cell in top[0]]
    numeric = (kind[1:] == NUMBER).any(axis=0)
    if (kind[0] == WORD)[numeric].any() or not (kind[0] == NUMBER).any():
        return True
    names = [first[j] for j in np.flatnonzero(kind[0] != BLANK)]
    if kind[0, 0] != NUMBER and vocabulary.heads_names(top[0, 0]) and (first[0] or (kind[1:, 0] != BLANK).all()):
        return True
    written = [first[j] for j in np.flatnonzero(kind[0] == NUMBER)]
    recurs = any(first[j] in map(key, top[1:, j]) for j in np.flatnonzero(kind[0] == WORD))
    if recurs or len(set(names)) < len(first) or not all(text.isdecimal() and len(text) < 19 for text in written):
        return False
    below = [float(text) for text in map(key, top[1:][kind[1:] == NUMBER]) if re.fullmatch(r"\d+\.?\d*", text)]
    if len(written) > 2 and np.median(list(map(int, written))) > 2 * max(below, default=np.inf):
        return True
    raise ModelError(
        f"{sheet.source}, row {sheet.rows[0]}: {', '.join(map(short, top[0, :4]))} may be the names of goods, or "
        f"the first agent's scores. Give --header {sheet.rows[0]} or --header none."
    )
