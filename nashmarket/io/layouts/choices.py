"""A row for each agent, whose cells name her goods: one to a column from best to worst, or a list in one cell."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from nashmarket.arrays import Ints, Mask
from nashmarket.errors import ModelError
from nashmarket.io.formats.sheet import Sheet
from nashmarket.io.labels import factorize, key
from nashmarket.io.layouts import vocabulary as words
from nashmarket.io.layouts.agents import agents_in, name_columns, tell_rows, without_nameless
from nashmarket.io.layouts.cells import BLANK, kinds, ordinal
from nashmarket.io.layouts.columns import Column, Layout, View, indices, repeats_in_rows, shared_words
from nashmarket.io.layouts.long import labels_in, no_good, without_repeats
from nashmarket.io.layouts.table import Table
from nashmarket.io.readings import Reading, decide
from nashmarket.io.settings import Settings
from nashmarket.prose import short

_WIDEST = 500  # columns that are searched for choices
_MARKS = (";", "|", "\n", ">", ",")


def propose(view: View) -> Iterator[Layout]:
    """Columns that are headed as choices or that draw on the same names."""
    stated, texts = view.settings.layout == "choices", _candidates(view)
    numbered: dict[Column, int] = {}
    for column in view.columns[:_WIDEST]:
        if (number := words.choice_number(column.heading)) is not None and not _is_reason(column, numbered, number):
            numbered[column] = number
    headed = sorted(numbered, key=numbered.__getitem__)
    groups = [headed] if len(headed) > 1 or (headed and headed[0].is_text) else []
    if len(headed) < 2:
        groups += [_siblings(group, view) for group in shared_words(texts)]
    if stated and not view.picked and len(headed) < 2:
        names = name_columns(view, []) or view.columns[:1]
        rest = [c for c in view.columns if c not in names and not c.says(words.ASIDE, words.ID, words.NAME)]
        groups = [max(groups, key=len)] if groups and view.sheet.headings and rest[0].is_text else [rest]
    if view.settings.words and not stated:
        return
    for group in [view.picked] if view.picked else groups:
        if not group:
            raise ModelError(f"{view.sheet.source} has no column of choices. Pick them with --columns.")
        in_order = all(c in numbered for c in group)
        if not stated and not in_order and not all(c in texts or not c.count for c in group):
            continue
        reading = _reading(view, "choices", group, f"choices from best to worst in {view.listed(group)}")
        reading.goods = pool = set().union(*(c.distinct for c in group))
        repeats = repeats_in_rows(group[:_WIDEST]) > 0.2
        if all(c.is_worded or not c.count for c in group) and not all(map(ordinal, list(pool)[:20])):
            reading.weigh(6 if len(group) > 1 else 3, in_order, "the headings number them")
            reading.weigh(3, not repeats and len(group) > 1, "they draw on the same names, and no row repeats one")
            reading.weigh(1, len(pool) > len(group) > 1)
            reading.weigh(1.5, len(group) > 1 and (len({c.stem for c in group}) == 1 or _share_a_word(group)))
            answers = sum(words.says(text, *words.ANSWERS.values()) for text in sorted(pool)[:8])
            reading.weigh(-8 if 2 * answers > len(pool) else -3, answers, "the cells have words such as yes and no")
        else:
            fact = f"the numbers under {short(group[0].heading)} may name goods, or may be scores"
            reading.weigh(
                min(len(group) + 1, 6) + (-1 if repeats else 0.5),
                all(c.is_whole or c.is_text or not c.count for c in group),
                fact,
            )
        yield reading


def propose_lists(view: View) -> Iterator[Layout]:
    """Columns whose cells list several names, as a ranking or as ticks."""
    stated = view.settings.layout
    for column in view.picked or _candidates(view):
        mark = _mark(column.cells.tolist())
        lists = [[key(item) for item in _split(cell, mark)] for cell in column.cells]
        counts, lists = Counter(item for items in lists for item in set(items)), [items for items in lists if items]
        shared = sum(count for count in counts.values() if count > 1) >= 0.5 * counts.total()
        if not (stated and view.picked) and not (shared and max(map(len, lists), default=0) > 1):
            continue
        pairs = {pair for items in lists for pair in combinations(items[:20], 2)}
        varies = any((second, first) in pairs for first, second in pairs)
        ranking = _reading(view, "ranking", [column], f"a ranking in each cell of {column.label}")
        ticks = _reading(view, "ticks", [column], f"equally good ticks in each cell of {column.label}")
        ranking.weigh(3, all(len(items) == len(counts) for items in lists), "every cell lists all the goods")
        ranking.weigh(3, words.mentions(column.heading, words.RANK), f"the heading is {short(column.heading)}")
        ranking.weigh(0.5, varies, "their order varies")
        ticks.weigh(3, not varies and len(set(map(tuple, lists))) > 1, "their order is always the same")
        for reading in (ranking, ticks):
            reading.goods = set(counts)
            reading.weigh(
                3 - 3.5 * (sum(bool(len(c.numbers)) and c not in reading.names for c in view.columns) > 2), True
            )
            reading.weigh(
                -2.5, sum(bool(len(c.numbers)) and not c.says(words.ASIDE, words.ID) for c in view.columns) > 1
            )
            if stated in (None, reading.layout):
                yield reading


def _candidates(view: View) -> list[Column]:
    names = [] if view.picked else name_columns(view, []) or []
    columns = [c for c in view.picked or view.columns[:_WIDEST] if c.is_worded and c not in names]
    return [c for c in columns if view.picked or not (c.is_date or c.says(words.ASIDE, words.NAME))]


def _is_reason(column: Column, earlier: dict[Column, int], number: int) -> bool:
    """Whether a heading only refers to a choice, as `Why is this your first choice?` does."""
    twins = [c for c, k in earlier.items() if k == number]
    return words.mentions(column.heading, words.WHY) or any(
        a and b for c in twins for a, b in zip(c.keys, column.keys, strict=True)
    )


def _siblings(group: list[Column], view: View) -> list[Column]:
    """Those of a group that are headed alike, with any other such column, if that is most of it."""
    stem, count = Counter(c.stem for c in group).most_common(1)[0]
    if count < max(2, len(group) - 1) or not (view.sheet.headings or group):
        return group
    return [c for c in view.columns[group[0].index :] if c.stem == stem and (c.is_worded or not c.count)]


def _share_a_word(group: list[Column]) -> bool:
    """Whether the headings end or start alike, as `first wish` and `second wish` do in any language."""
    texts = [key(c.heading) for c in group]
    return min(map(len, texts)) > 3 and 1 in (len({t[-4:] for t in texts}), len({t[:4] for t in texts}))


def _reading(view: View, layout: str, group: list[Column], meaning: str) -> Layout:
    names = name_columns(view, group) or []
    flags = {"layout": layout, "columns": view.flag(group)}
    agents = names[0].distinct if names else set()
    return Layout(meaning, flags, layout=layout, names=names, columns=group, agents=agents, goods=set())


def _mark(cells: list[str]) -> str:
    """What parts the items of the lists. A comma comes last, since names hold commas too."""
    return next((mark for mark in _MARKS if 5 * sum(mark in cell for cell in cells) >= sum(map(bool, cells))), ",")


def _split(cell: str, mark: str) -> list[str]:
    return [item for item in re.split(r",(?![^()]{0,80}\))" if mark == "," else re.escape(mark), cell) if item.strip()]


def read(view: View, layout: Layout, places: Sheet | None) -> Table:
    """The goods that each agent names, as ranks, or each worth 1 if they are ticks."""
    settings, names, columns = view.settings, indices(layout.names), indices(layout.columns)
    sheet = without_nameless(view.sheet, names, settings, columns)
    agents, rows = agents_in(sheet, names, settings)
    block = sheet.keep_rows(rows).keep_columns(columns)
    if layout.layout == "choices":
        agent, column = np.nonzero(kinds(block.cells, Settings()) != BLANK)
        cells, rank = block.cells[agent, column], column
    else:
        mark = _mark(layout.columns[0].cells.tolist())
        lists = [_split(cell, mark) for cell in block.cells[:, 0]]
        cells = np.array([item for items in lists for item in items], object)
        agent = np.repeat(np.arange(len(lists)), list(map(len, lists)))
        rank, column = np.arange(len(agent)) - np.searchsorted(agent, agent), np.zeros(len(agent), int)
    kept = ~no_good(cells, sheet.source, settings)
    if settings.blank is None and layout.layout == "choices":
        kept[kept] = ~_fillers(cells[kept], agent[kept], sheet.source, settings)
    agent, column, cells, rank = agent[kept], column[kept], cells[kept], rank[kept]

    def place(entry: int) -> str:
        return block.place(agent[entry], column[entry])

    goods, good = labels_in(cells, place, "good", sheet.source, settings)
    table = without_repeats(sheet.source, agents, goods, agent, good, rank + 1.0, place, settings, ranked=True)
    if layout.layout == "ticks":
        table = replace(table, value=np.ones(len(table.value)), ranked=False)
        settings.tell(f"{sheet.source}: each tick scores 1.")
    tell_rows(table, sheet, names, block, "good", settings)
    return table


def _fillers(cells: np.ndarray, agent: Ints, source: str, settings: Settings) -> Mask:
    """Which cells only fill up a row. The word for that, in any language, is never followed by a real choice."""
    texts, codes = factorize(cells)
    keys, merged = factorize(list(map(key, texts)))
    codes, same_row = merged[codes], np.diff(agent) == 0
    uses = np.bincount(codes, minlength=len(keys))
    real = np.isin(np.arange(len(keys)), codes[:-1][same_row & (np.diff(codes) != 0)])
    twice = np.isin(np.arange(len(keys)), codes[:-1][same_row & (np.diff(codes) == 0)])
    led = np.isin(np.arange(len(keys)), codes[np.append(True, ~same_row)[: len(codes)]])
    longest = max((keys[k].count(" ") for k in np.flatnonzero(uses > 1)), default=np.inf)
    wordy = (uses == 1) & (np.array([text.count(" ") for text in keys]) > 2 * longest + 1)
    doubtful = twice & ~real & ~led
    if (suspect := doubtful | wordy).any():
        found = [keys[k] for k in np.flatnonzero(suspect)[:5] if "," not in keys[k]]
        good, filler = Reading("a good", {"blank": "-"}, 4), Reading("no answer", {"blank": ",".join(found)})
        filler.weigh(4.5, doubtful.any(), "it fills the ends of rows, and is nobody's first choice")
        filler.weigh(
            2 + 2 * (not (wordy & led).any()),
            wordy.any() and not doubtful.any(),
            "only one person names it, in a sentence",
        )
        if found and decide(f"{source}: {short(found[0])}", [good, filler], settings) is filler:
            return suspect[codes]
    return np.zeros(len(cells), bool)
