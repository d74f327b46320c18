"""Finding the header of a sheet, and leaving out the titles above it and the totals below."""

import re
from dataclasses import replace

import numpy as np

from nashmarket.errors import ModelError
from nashmarket.io.formats.appearance import unmerged
from nashmarket.io.formats.sheet import Sheet, filled
from nashmarket.io.labels import key, label
from nashmarket.io.layouts import vocabulary
from nashmarket.io.layouts.cells import BLANK, CODED, NUMBER, WORD, kinds, scored_cells
from nashmarket.io.layouts.columns import sample_size
from nashmarket.io.readings import Reading, decide
from nashmarket.io.settings import Settings
from nashmarket.prose import short

_CODE = re.compile(r"[^\W\d]{1,3}\d[\d_.#]*(_TEXT)?")  # how survey tools number their questions
_SPAN = re.compile(r"([0-9]{1,9})(?:-([0-9]{1,9}))?")
_MOST_ROWS = 3  # in a header


def body(sheet: Sheet, settings: Settings, has_header: bool | None = None) -> Sheet:
    """The rows of data, with their headings if they have any."""
    if settings.header is not None:
        sheet = _stated(sheet, settings)
    else:
        first = first_row(sheet, settings)
        if _is_header(sheet.keep_rows(slice(first, None)), settings) if has_header is None else has_header:
            sheet = _headed(sheet, first, settings)
        else:
            sheet = without_top(sheet, first, settings)
            settings.assume(f"{sheet.source}: row {sheet.rows[0]} was read as data. If it is a header, give --header.")
    sheet = unmerged(without_footer(sheet, settings), settings)
    if not len(sheet.rows):
        raise ModelError(f"{sheet.source} has no rows under its header. Check that the export is complete.")
    unused = [j for j, heading in enumerate(sheet.headings) if not heading and not filled(sheet.cells[:, j]).any()]
    return sheet.keep_columns(np.delete(np.arange(sheet.width), unused)) if unused else sheet


def without_skipped(sheet: Sheet, settings: Settings) -> Sheet:
    """The sheet without the rows of `--skip`. Those that a flag names as the header or the supplies stay to be that."""
    if settings.skip is None:
        return sheet
    # A row whose formulas have no values looks empty, or is not there at all.
    numbers = np.union1d(sheet.rows, np.array([row for row, _ in sheet.uncalculated], int))
    numbers = numbers[replace(sheet, rows=numbers).pick_rows(settings.skip, "--skip", or_empty=True)]
    out = np.isin(sheet.rows, numbers) & ~sheet.pick_rows(settings.supply_row, "--supply-row")
    if span := _SPAN.fullmatch(str(settings.header).strip()):
        out &= (sheet.rows < int(span[1])) | (sheet.rows > int(span[2] or span[1]))
    if (both := out & sheet.pick_rows(settings.people, "--people")).any():
        raise ModelError(f"--skip and --people both have row {sheet.rows[both][0]}. Take it out of one.")
    if out.all():
        raise ModelError(f"--skip leaves out every row of {sheet.source}. Give fewer rows.")
    if out.any():
        shown = [_described(sheet, row, row + 1) for row in np.flatnonzero(out)[:6]]
        more = f" and {out.sum() - len(shown):,} more" * bool(out.sum() > len(shown))
        settings.tell(f"{sheet.source}: --skip left out {', '.join(shown)}{more}.")
    else:
        settings.assume(f"{sheet.source}: --skip left out nothing, since its rows hold no data. Count rows from 1.")
    formulas = tuple(cell for cell in sheet.uncalculated if cell[0] in sheet.rows or cell[0] not in numbers)
    return replace(sheet.keep_rows(~out), skipped=sheet.keep_rows(out), uncalculated=formulas)


def _top(sheet: Sheet) -> np.ndarray:
    return sheet.cells[: sample_size(sheet)]


def _headed(sheet: Sheet, first: int, settings: Settings) -> Sheet:
    """The sheet under the header that has this row, and any rows beside it that complete or explain it."""
    last, count = first, len(sheet.rows)
    while last - first < _MOST_ROWS - 1 and not _tells_apart(sheet.cells[first : last + 1]):
        corner = int(filled(sheet.cells[last + 1 : last + 20]).any(axis=0).argmax())
        below = key(sheet.cells[last + 1, corner]) if last + 2 < count else None
        if below in ("", key(sheet.cells[last, corner])) or (below and vocabulary.says(below, vocabulary.NAME)):
            last += 1
        elif first and filled(sheet.cells[first - 1, corner + 1 :]).any():
            first -= 1
        else:
            break
    if last > first and not _tells_apart(sheet.cells[first : last + 1]):
        first = last = first_row(sheet, settings)
    headings, start = _joined(sheet.cells[first : last + 1]), last
    while last - first < _MOST_ROWS - 1 and _explains(sheet.keep_rows(slice(last + 1, None)), settings):
        last += 1
    if last > start and sum(bool(_CODE.fullmatch(heading)) for heading in headings) > 1:
        headings = _bracketed(list(map(label, sheet.cells[start + 1])), headings)
    result = replace(without_top(sheet, first, settings).under(last - first), headings=headings)
    if last > first:
        example = short(max(headings[-2:], key=len))
        rows = f"rows {sheet.rows[first]} to {sheet.rows[last]}"
        settings.assume(f"{sheet.source}: {rows} were read as the header, with headings such as {example}.")
    return replace(result, header_row=int(sheet.rows[first]))


def _joined(rows: np.ndarray) -> tuple[str, ...]:
    """A heading from each column's cells. A blank above the last row continues the cell to its left."""
    parts = [list(map(label, row)) for row in rows]
    for row in parts[:-1]:
        for j in range(1, len(row)):
            row[j] = row[j] or row[j - 1]
    own = filled(rows).sum(axis=0)
    return tuple(
        " ".join(filter(None, dict.fromkeys(texts))) * bool(own[j]) for j, texts in enumerate(zip(*parts, strict=True))
    )


def _tells_apart(rows: np.ndarray) -> bool:
    """Whether these rows give each column a heading of its own."""
    named = "\0".join(_joined(rows)).strip("\0").split("\0")
    return len(set(named) - {""}) == len(named)


def _explains(sheet: Sheet, settings: Settings) -> bool:
    """Whether the first row has a different text above each column of numbers, as a survey's questions do."""
    if len(top := _top(sheet)) < 2:
        return False
    kind = kinds(top, settings)
    start = 2 if len(top) > 2 and top[1, -1].startswith("{") else 1
    numeric = scored_cells(kind[start:]).any(axis=0) & (kind[start:] != WORD).all(axis=0)
    texts = set(map(key, top[0, numeric]))
    return len(texts) == numeric.sum() > 1 and (kind[0, numeric] == WORD).all() and min(map(len, texts)) > 3


def _bracketed(questions: list[str], codes: tuple[str, ...]) -> tuple[str, ...]:
    """The questions as headings, with `Rate - Loft` written as other forms write it: `Rate [Loft]`."""
    parts = [question.rpartition(" - ") for question in questions]
    return tuple(
        f"{stem} [{item}]" if stem else item or code for (stem, _, item), code in zip(parts, codes, strict=True)
    )


def first_row(sheet: Sheet, settings: Settings) -> int:
    """The first row that spans the table. Titles are narrower."""
    top = _top(sheet)
    used = filled(top)
    counts, kind = used.sum(axis=1), kinds(top, settings)
    full = int(counts.argmax())
    first = int((counts > counts[full] / 2).argmax())
    # A row with one cell to spare is a header with an empty corner. Others give way to a full row of words.
    if counts[first] == counts[full] - 1 and not used[first, used[full].argmax()]:
        return first
    headed = (kind[full][used[full]] != NUMBER).all() or (used[full, 0] and vocabulary.heads_names(top[full, 0]))
    # Rows of choices may be ragged, but they share their words.
    recurs = set(map(key, top[first, 1:][used[first, 1:]])) & set(map(key, top[first + 1 :, 1:].flat))
    titled = scored_cells(kind[full + 1 :]).any() or (not recurs and vocabulary.heads_names(top[full, 0]))
    return full if headed and titled else first


def without_top(sheet: Sheet, count: int, settings: Settings) -> Sheet:
    """The sheet without its first rows."""
    if count:
        settings.assume(f"{sheet.source}: ignored {_described(sheet, 0, count)} above the table.")
        sheet = replace(sheet, caption=" ".join(sheet.cells[:count].flat[:200]).strip())
    return sheet.keep_rows(slice(count, None))


def without_footer(sheet: Sheet, settings: Settings) -> Sheet:
    """The sheet without last rows of totals, or remarks that stand apart from the table."""
    end = size = len(sheet.rows)
    steps = sheet.steps()  # all 2 in a file that has an empty line after every row
    for row in range(size - 1, max(size - 12, 0), -1):
        texts = [cell for cell in sheet.cells[row] if cell.strip()]
        title = next((text for text in texts if text.strip()[0].isalpha()), "")
        remark = len(texts) == 1 < sheet.width
        if sheet.pick_rows(settings.people, "--people")[row] or settings.known.has(title):
            break
        if vocabulary.says(title, vocabulary.FOOTER) and row == end - 1:
            end = row
        elif not remark:
            break
        elif texts[0].startswith(("#", "```")) or steps[row - 1] > 1 == steps[:49].min():
            end = row
    if end < size:
        settings.assume(f"{sheet.source}: ignored {_described(sheet, end, size)} below the table.")
    return sheet.keep_rows(slice(end))


def _described(sheet: Sheet, start: int, end: int) -> str:
    first, last = sheet.rows[start], sheet.rows[end - 1]
    text = short(next(label(cell) for cell in sheet.cells[start] if cell.strip()))
    return f"row {first} ({text})" if first == last else f"rows {first} to {last} ({text}, ...)"


def _stated(sheet: Sheet, settings: Settings) -> Sheet:
    if key(settings.header) == "none":
        return sheet
    span = _SPAN.fullmatch(str(settings.header).strip())
    if not span or int(span[1]) not in sheet.rows:
        raise ModelError(
            f"--header is {settings.header!r}, which is no filled row of {sheet.source}. Give the header's row, "
            "counting from 1, a range such as 1-3 whose first row has the names, or none."
        )
    sheet = without_top(sheet, int(np.searchsorted(sheet.rows, int(span[1]))), settings)
    count = max(int(np.searchsorted(sheet.rows, int(span[2] or 0), "right")), 1)
    joins = not _tells_apart(sheet.cells[:1]) and _tells_apart(sheet.cells[:count])
    headings = _joined(sheet.cells[: count if joins else 1])
    return replace(sheet.under(count - 1), headings=headings, header_row=int(sheet.rows[0]))


def _is_header(sheet: Sheet, settings: Settings) -> bool:
    """Weigh the first row as a header and as data."""
    top, row = _top(sheet), str(sheet.rows[0])
    kind, first = kinds(top, settings), [key(cell) for cell in top[0]]
    header, data = Reading("a header", {"header": row}), Reading("the first agent's row", {"header": "none"})
    numeric, has_numbers = scored_cells(kind[1:]).any(axis=0), (kind[0] == NUMBER).any()
    worded = (kind[0] == WORD) | ((kind[0] == CODED) & ~(kind[1:] == CODED).any(axis=0))
    below = [texts for texts in (list(map(key, cells)) for cells in top[1:]) if texts[1:] != first[1:]]
    recurs = any(texts[j] == first[j] for j in np.flatnonzero(kind[0] == WORD) for texts in below)
    pool = {text for texts in below for text in texts[1:]}
    listed = [first[j] in pool for j in np.flatnonzero(kind[0] == WORD) if j]
    corner = kind[0, 0] != NUMBER and vocabulary.heads_names(top[0, 0]) and (first[0] or (kind[1:, 0] != BLANK).all())
    header.weigh(12, (numeric & (kind[0] == WORD)).any() and not recurs)
    header.weigh(4, (numeric & worded).any())
    header.weigh(12, corner)
    header.weigh(3, not has_numbers)
    data.weigh(7, (recurs and has_numbers) or 2 * sum(listed) > len(listed), "its words come again further down")
    data.weigh(7, (kind[0, 1:] == CODED).any() and not worded[1:].any() and any(text in pool for text in first[1:]))
    if has_numbers:
        written = [first[j] for j in np.flatnonzero(kind[0] == NUMBER)]
        named = {first[j] for j in np.flatnonzero(kind[0] != BLANK)}
        whole = len(named) == len(first) and all(text.isdecimal() and len(text) < 19 for text in written)
        data.weigh(3, not whole)
        header.weigh(0, whole, f"{', '.join(map(short, top[0, :4]))} could be names or scores")
        if whole and len(written) > 2:
            scores = [float(t) for t in map(key, top[1:][kind[1:] == NUMBER]) if re.fullmatch(r"\d+\.?\d*", t)]
            header.weigh(3, np.median(list(map(int, written))) > 2 * max(scores, default=np.inf))
            in_turn = (np.diff(list(map(int, written))) == 1).all() and (kind[1:, kind[0] == NUMBER] != NUMBER).all()
            header.weigh(3, in_turn and len(top) > 1)
    return decide(f"{sheet.source}, row {row}", [header, data], settings) is header
