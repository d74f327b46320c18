"""Telling the rows of people from those of totals, of capacities, and of headers pasted in again."""

from dataclasses import replace

import numpy as np

from nashmarket.arrays import Floats, Mask
from nashmarket.errors import ModelError
from nashmarket.io.formats.sheet import Sheet, filled
from nashmarket.io.labels import key, label
from nashmarket.io.layouts import vocabulary as words
from nashmarket.io.layouts.cells import BLANK, NUMBER, WORD, glance, kinds, scored_cells
from nashmarket.io.layouts.columns import Layout, View, are_rankings, indices, sample
from nashmarket.io.layouts.table import Table
from nashmarket.io.readings import Reading, decide
from nashmarket.io.settings import Settings
from nashmarket.prose import listing, short

_FIRST, _LAST = 2, 4  # rows at each end that may be something else
_TALLIED = 12  # columns in which a total is checked


def people(sheet: Sheet, settings: Settings) -> tuple[Sheet, Sheet | None]:
    """The rows that stand for people or pairs, and the row of the goods' supplies if there is one."""
    stated = sheet.pick_rows(settings.supply_row, "--supply-row")
    places = sheet.keep_rows(stated) if stated.any() else None
    sheet = _without_pasted_headers(sheet.keep_rows(~stated) if stated.any() else sheet, settings)
    if not len(sheet.rows):
        raise ModelError(f"{sheet.source} has no rows but headers and supplies. Check that the export is complete.")
    count, kept = len(sheet.rows), np.ones(len(sheet.rows), bool)
    sure = sheet.pick_rows(settings.people, "--people")
    ends = [*range(max(count - _LAST, 1), count), *range(min(_FIRST, count - 1))]
    odd = [row for row in ends if words.says(_title(sheet, row), words.SEATS, words.FOOTER)]
    for row in dict.fromkeys(odd + ends):
        others = kept & (np.arange(count) != row)
        if sure[row] or not others.any():
            continue
        place = f"{sheet.source}, row {sheet.rows[row]} ({short(_title(sheet, row))})"
        reading = decide(place, _readings(sheet, row, others, settings), settings)
        kept[row] = "people" in reading.flags
        if "supply_row" in reading.flags and places is None:
            places = sheet.keep_rows([row])
        elif not kept[row]:
            settings.assume(f"{place} was left out: {next(iter(reading.evidence), 'it holds supplies')}.")
    return (sheet if kept.all() else sheet.keep_rows(kept)), places


def after_skipping(table: Table, view: View, layout: Layout) -> Table:
    """Record whom `--skip` took out of the market. Agents without names keep the numbers that they had with them."""
    sheet, settings = view.sheet, view.settings
    if sheet.skipped is None:
        return table
    skipped = sheet.skipped.keep_rows(sheet.skipped.rows > sheet.header_row)
    cells = skipped.cells[:, np.searchsorted(skipped.columns, sheet.columns)]
    if names := indices(layout.columns[:1] if layout.layout == "long" else layout.names):
        role, side = ("good", table.goods) if layout.layout == "across" else ("agent", table.agents)
        # A repeated name, or one with other rows in a long table, is still there.
        staying = set(map(key, side.names))
        written = {key(name): name for name in map(label, map(" ".join, cells[:, names]))}
        settings.main.skipped[role] = [name for text, name in written.items() if text and text not in staying]
        return table
    usual = set(filter(str.strip, sample(sheet).flat))
    answered = scored_cells(kinds(cells, settings)).any(axis=1) | np.array(
        [bool(usual & {*row}) for row in cells], bool
    )
    everyone = np.union1d(sheet.rows, skipped.rows[answered])
    settings.main.skipped["agent"] = (np.searchsorted(everyone, skipped.rows[answered]) + 1).tolist()
    return replace(table, agents=table.agents._replace(names=(np.searchsorted(everyone, sheet.rows) + 1).tolist()))


def _title(sheet: Sheet, row: int) -> str:
    return next((label(cell) for cell in sheet.cells[row, :100] if cell.strip()[:1].isalpha()), "")


def _readings(sheet: Sheet, row: int, others: Mask, settings: Settings) -> list[Reading]:
    number, title, count = str(sheet.rows[row]), _title(sheet, row), int(others.sum())
    person = Reading("a person", {"people": number}, 4)
    skip = Reading("a row to leave out", {"skip": number})
    supply = Reading("the supply of each good", {"supply_row": number})
    rest = Sheet(sheet.source, sheet.cells[:, :200], sheet.rows, sheet.columns[:200]).keep_rows(_few(others))
    cells, (kind, values) = sheet.cells[row, :200], glance(sample(rest), settings)
    own_kind, own = glance(cells, settings)
    # Only what follows the row's title can be a score.
    after = np.arange(len(cells)) > next((j for j, cell in enumerate(cells) if label(cell) == title != ""), -1)
    used = after & (own_kind != BLANK) & (kind != BLANK).any(axis=0)
    plain = used & (own_kind == NUMBER)
    is_last, is_first = others[row:].sum() <= 1, not others[:row].any()
    skip.weigh(8, is_last and words.says(title, words.FOOTER), "its name says that it is no person")
    supply.weigh(12, plain.any() and words.says(title, words.SEATS), "its name says that it holds supplies")
    if count > 1 and used.sum() > 1:
        digits = np.array([not any(map(str.isalpha, cell)) and any(map(str.isdecimal, cell)) for cell in cells])
        lettered = np.vectorize(lambda cell: any(map(str.isalpha, cell)), otypes=[bool])(sample(rest)[:, used])
        unlike = digits[used].all() and (lettered | (kind[:, used] == BLANK)).all()
        for reading in (skip, supply) if (own_kind[used] != WORD).all() else (skip,):
            reading.weigh(4, unlike, "it has figures where the other rows have words")
        skip.weigh(3, unlike and not (plain == used).all())
        if not is_first and (unlike or _may_be_total(own[plain], values[:, plain])):
            above = sheet.keep_rows(others & (np.arange(len(others)) < row)).cells[:, np.flatnonzero(plain)[:_TALLIED]]
            tallies = plain.sum() > 1 and _tallies(own[plain][:_TALLIED], above, settings)
            skip.weigh(8 if len(above) > 2 else 2, tallies, "it sums up the rows above")
    numeric = plain & (kind == NUMBER).any(axis=0)
    if count > 2 and numeric.sum() > 1 and (is_first or not others[row:].any()):
        mine, theirs = own[numeric], values[:, numeric]
        most = np.fmax.reduce(theirs, axis=None)
        unranked = are_rankings(theirs).all() and mine.max() > len(mine) and (plain == used).all()
        beyond = mine.min() > most and np.median(mine) / 2 >= most
        for reading in (supply, skip) if (mine == np.floor(mine)).all() else (skip,):
            reading.weigh(4, unranked, "the other rows are rankings, and it is none")
            weight = 4 if is_first or count > 7 else 2
            reading.weigh(weight, beyond and not unranked, "its numbers are on another scale than the rest")
    return [person, supply, skip] if is_first else [person, skip, supply]


def _few(rows: Mask) -> np.ndarray:
    """Some of these rows, from all over."""
    found = np.flatnonzero(rows)
    return found[:: 1 + len(found) // 200]


def _may_be_total(own: Floats, others: Floats) -> bool:
    """A sum stands above its terms, and a mean of whole numbers has fractions."""
    most = np.fmax.reduce(others, axis=None, initial=0)
    whole = np.array_equal(others, np.floor(others), equal_nan=True)
    return bool((own > most).any() or (whole and (own != np.floor(own)).any()))


def _tallies(own: Floats, above: np.ndarray, settings: Settings) -> bool:
    """Whether the numbers are the sums, the means or the counts of their columns."""
    kind, values = glance(above, settings)
    counts = (kind != BLANK).sum(axis=0)
    with np.errstate(all="ignore"):
        sums = np.nansum(values, axis=0)
        figures = [(sums, 1e-6), (counts, 0), (sums / counts, 0.051)]
        figures += [((above == word).sum(axis=0), 0) for word in set(above[kind != BLANK][:20])]
        return any((np.abs(own - figure) <= slack).all() for figure, slack in figures)


def _without_pasted_headers(sheet: Sheet, settings: Settings) -> Sheet:
    """Tables that were pasted together repeat the header, each under a title and after the last one's total."""
    named = [j for j, heading in enumerate(sheet.headings) if heading]
    if len(named) < 2:
        return sheet
    column, headings = sheet.cells[:, named[-1]].tolist(), [key(sheet.heading(j)) for j in named]
    if not (
        spellings := {
            text for text in set(column) if text[-1:].isalpha() or len(column) < 10**5 if key(text) == headings[-1]
        }
    ):
        return sheet
    dropped = np.zeros(len(column), bool)
    for row in (row for row, text in enumerate(column) if text in spellings):
        if list(map(key, sheet.cells[row, named])) == headings:
            dropped[row] = True
            if row and sheet.caption and filled(sheet.cells[row - 1]).sum() == 1:
                dropped[row := row - 1] = True
            if row and words.says(_title(sheet, row - 1), words.FOOTER):
                dropped[row - 1] = True
    if dropped.any():
        settings.assume(f"{sheet.source}: left out row {listing(sheet.rows[dropped])}, where the header starts again.")
    return sheet.keep_rows(~dropped)
