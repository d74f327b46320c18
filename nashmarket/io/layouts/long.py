"""Tables with a row for each pair: agent, good and value."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise, permutations

import numpy as np

from nashmarket.arrays import Floats, Ints, Mask, firsts
from nashmarket.errors import ModelError
from nashmarket.io.formats.sheet import Sheet, filled
from nashmarket.io.labels import factorize, first_rows, key, squeezed
from nashmarket.io.layouts import vocabulary as words
from nashmarket.io.layouts.cells import BLANK, NUMBER, kinds, numbers
from nashmarket.io.layouts.columns import Column, Layout, View, indices
from nashmarket.io.layouts.header import without_top
from nashmarket.io.layouts.table import Labels, Place, Table
from nashmarket.io.readings import DoubtError
from nashmarket.io.settings import FORBID, Settings
from nashmarket.prose import counted, listing, short

_WIDEST = 50  # columns in a table that may yet be long
_UNMARKED = {"0", "no", "n", "false", "none", "nein", "non"}


def propose(view: View) -> Iterator[Layout]:
    """The likeliest pairs of columns for the agent and the good, each with every column that may hold the value."""
    settings, stated = view.settings, view.settings.layout == "long"
    if view.picked:
        if stated or (
            len(view.picked) == 3 and settings.names is None and _is_pairs(view, view.picked[0], view.picked[1], 3)
        ):
            yield _reading(view, view.picked, 3)
        return
    if not stated and (settings.names is not None or view.sheet.width > _WIDEST):
        return
    core = [c for c in view.columns[:_WIDEST] if c.count and not c.is_date]
    if len(core) > 3 and not core[0].heading and view.sheet.headings:
        core = core[1:]  # the row numbers that data frames are saved with
    plain = [c for c in core if not c.says(words.ASIDE)]
    size = max(len(plain), min(len(core), 3))
    sides = [c for c in (plain if len(plain) > 1 else core) if (c.is_worded or c.is_whole) and _is_filled_in(c)]
    sides = _one_of_each([c for c in sides if not c.says(words.SCORE, words.CONFLICT)][:10], size)
    pairs = [pair for pair in permutations(sides, 2) if stated or _is_pairs(view, *pair, size)]
    found = [reading for pair in pairs for reading in _valued(view, *pair, core, size)]
    yield from sorted(found, key=lambda reading: -reading.score)[:12]
    if stated and not found:
        yield _reading(view, view.columns, size)


def _down(column: Column) -> list[str]:
    """The keys, with each blank standing for the name above it."""
    keys = list(column.keys)
    for row in range(1, len(keys)):
        keys[row] = keys[row] or ("" if column.cells[row].strip() else keys[row - 1])
    return keys


def _is_filled_in(column: Column) -> bool:
    """Whether every row has a name, or each name is written once, on the first of its rows."""
    return column.is_full or (len(column.distinct) == column.count and any(column.keys[:2]))


def _one_of_each(columns: list[Column], size: int) -> list[Column]:
    """A paper's number and its title say the same, so one of them is enough."""
    found: dict[object, Column] = {}
    for c in sorted(columns, key=lambda c: not (c.names_people or c.says(words.GOOD))):
        same = size > 3 and 1 < len(c.distinct) < c.count
        found.setdefault(factorize(c.keys)[1].tobytes() if same else c, c)
    return sorted(found.values(), key=lambda c: c.index)


def _is_pairs(view: View, agent: Column, good: Column, size: int) -> bool:
    """Whether the rows could be pairs of these two."""
    rows, who = len(agent.cells), _down(agent)
    distinct = len(set(zip(who, _down(good), strict=True)))
    repeats = min(len(set(who)), len(good.distinct)) <= 0.75 * rows and rows > 2
    if good.says(words.GOOD) and (agent.names_people or size == 3):
        return size == 3 or len(set(who)) < rows
    if size <= 3 and (good.is_text or any(c.says(words.VALUE) for c in view.columns)):
        return True
    if good.is_worded and agent.is_worded:
        return repeats and distinct >= 0.9 * rows and len(set(who)) < rows > len(good.distinct)
    runs = sum(a != b for a, b in pairwise(who)) + 1 == len(set(who))
    is_likely = size == 3 and not view.picked and agent.index < good.index
    return (
        distinct == rows > 2
        and len(set(who)) <= 0.75 * rows
        and (is_likely or (runs and (rows > 11 or bool(view.picked))))
    )


def _valued(view: View, agent: Column, good: Column, core: list[Column], size: int) -> Iterator[Layout]:
    rest = [c for c in core if c not in (agent, good)]
    marks = [c for c in rest if c.says(words.CONFLICT) or (not c.is_full and c.is_worded and len(c.distinct) == 1)]
    marks = [c for c in marks if len(rest) > 1 and (c.says(words.CONFLICT) or not c.says(words.ASIDE))]
    values = [c for c in rest if c not in marks and (not c.is_text or len(c.distinct) < 8 or size == 3)]
    for value in values[:8]:
        for mark in [*marks[:2], None]:
            reading = _reading(view, [agent, good, value, *([mark] if mark else [])], size)
            # An age belongs to the agent and a title to the good, not to the pair.
            fixed = any(len(set(zip(_down(c), value.keys, strict=True))) == len(set(_down(c))) for c in (agent, good))
            reading.weigh(-3, fixed and size > 3)
            reading.weigh(-3, value.says(words.ASIDE, words.ID) and size > 3 and not value.says(words.SCORE))
            reading.weigh(-4, value.is_text and any(c.says(words.SCORE) and not c.is_text for c in values))
            if mark is None:
                reading.weigh(-4, any(c.says(words.CONFLICT) for c in marks))
            elif not mark.says(words.CONFLICT):
                instead = not any(a and b for a, b in zip(mark.keys, value.keys, strict=True))
                reading.weigh(0.5 if instead else -2, True, f"{mark.label} marks a few pairs")
            yield reading
    if not rest or size == 2:
        yield _reading(view, [agent, good], size)


def _reading(view: View, columns: list[Column], size: int) -> Layout:
    if not 2 <= len(columns) <= 4:
        raise ModelError(
            f"{view.sheet.source}: a long table has an agent, a good and a value, but "
            f"{counted(len(columns), 'column')} could be meant. Pick three in that order, as in --columns 1,2,4."
        )
    agent, good, *rest = columns
    parts = [
        f"{role} in {c.label}" for role, c in zip(("agents", "goods", "values", "conflicts"), columns, strict=False)
    ]
    reading = Layout(
        f"a row for each pair, with {', '.join(parts)}",
        {"layout": "long", "columns": view.flag(columns)},
        layout="long",
        names=[],
        columns=columns,
        agents=agent.distinct,
        goods=good.distinct,
    )
    rows, who = len(agent.cells), _down(agent)
    distinct = (
        len(set(zip(who, _down(good), strict=True))) == rows > max(len(set(who)), len(good.distinct) * (size > 3))
    )
    both = distinct or len(set(zip(who, _down(good), strict=True))) == rows > len(good.distinct)
    reading.weigh(4 if good.is_worded and agent.is_worded else 0.5, both, "names come again, but no pair does")
    reading.weigh(3, agent.index < good.index)
    reading.weigh(-3, good.index < agent.index and good.is_text and good.is_unique and not agent.is_text)
    reading.weigh(2, size <= 3 and good.is_text and bool(rest) and not rest[0].is_text)
    reading.weigh(2, good.says(words.GOOD))
    reading.weigh(-5, agent.says(words.GOOD) and not good.says(words.GOOD), f"{agent.label} is headed as goods are")
    reading.weigh(-6, good.names_people and not agent.names_people, f"{good.label} names people")
    reading.weigh(-6, good.names_people and agent.names_people and not both)
    reading.weigh(-5, any(words.choice_number(c.heading) for c in columns) or good.says(words.RANK, words.COST))
    is_person = [c for c in view.columns if c.is_text and c.is_unique and not (c.is_prose or c.is_date or c in columns)]
    reading.weigh(-5, is_person and (view.picked or is_person[0].index < good.index or is_person[0].names_people))
    if rest:
        value = rest[0]
        reading.weigh(3, value.says(words.VALUE), f"{value.label} is headed as values are")
        reading.weigh(-6, value.names_people and value.is_text)
        reading.weigh(-3, value.is_text and not value.says(words.VALUE))
        reading.weigh(-6, value.distinct & good.distinct and good.is_worded, "two columns share their words")
        reading.weigh(-0.5, value.index < max(agent.index, good.index))
        reading.weigh(-3, size == 3 and value.index < good.index and not good.is_worded and not value.says(words.VALUE))
    return reading


def read(view: View, layout: Layout, places: Sheet | None) -> Table:
    """The pairs in the layout's columns."""
    return read_pairs(view.sheet, indices(layout.columns), view.settings)


def read_pairs(sheet: Sheet, columns: list[int], settings: Settings) -> Table:
    """Read the columns of the agent, the good, the value and the conflicts. Without a value, each pair has 1."""
    nameless = len(sheet.rows) > 1 and not any(cell.strip() for cell in sheet.cells[0, columns[:2]])
    if nameless and NUMBER not in kinds(sheet.cells[0], settings):  # a line of units under the header
        sheet = without_top(sheet, 1, settings)
    whole = sheet
    agents, agent = _side(whole, columns[0], "agent", settings)
    if (absent := no_good(sheet.cells[:, columns[1]], sheet.source, settings)).any():
        sheet, agent = sheet.keep_rows(~absent), agent[~absent]
    goods, good = _side(sheet, columns[1], "good", settings)
    value: Floats = np.ones(len(agent))
    coded: tuple[str, ...] = ()
    marks = columns[3:] or [j for j in columns[2:] if words.says(sheet.heading(j), words.CONFLICT)]
    if len(columns) > 2 and columns[2] not in marks and len(agent):
        remedy = 'Give every word a score, as in --scores "{word}=1". If this is not a long table, give --layout.'
        found = numbers(sheet.keep_columns(columns[2:3]), settings)
        value, coded = found.require(remedy, settings)[:, 0], found.coded
    if marks:
        texts, codes = factorize(sheet.cells[:, marks[0]])
        marked = (kinds(np.array(texts, object), settings) != BLANK) & [key(t) not in _UNMARKED for t in texts]
        value = np.where(marked[codes], FORBID, value if len(columns) > 3 else np.nan)

    def place(row: int) -> str:
        return sheet.place(row, columns[:3][-1])

    table = without_repeats(sheet.source, agents, goods, agent, good, value, place, settings)
    settings.tell(
        f"{sheet.source}: {counted(len(agent), 'row')} that pair {counted(table.shape[0], 'name')} in "
        f"{sheet.column_list(columns[:1])} with {table.shape[1]:,} in {sheet.column_list(columns[1:2])}."
    )
    if ignored := [j for j in range(sheet.width) if j not in columns]:
        values = f" The values are in {sheet.column_list(columns[2:3])}." * (len(columns) > 2)
        settings.assume(f"{sheet.source}: ignored {sheet.column_list(ignored)}.{values}")
    return replace(
        table,
        headings=tuple(filter(None, map(sheet.heading, columns[2:3]))),
        caption=sheet.caption,
        coded=coded,
        valued=len(columns) > 2,
    )


def _side(sheet: Sheet, column: int, role: str, settings: Settings) -> tuple[Labels, Ints]:
    """The names in a column. Where each is written just once, it stands for the blanks below it too."""
    cells = sheet.cells[:, column]
    if not all(map(str.strip, set(cells.tolist()))):
        texts, rows = cells, sheet.rows
        if skipped := sheet.skipped:  # a skipped row may have the name of the rows below it
            skipped = skipped.keep_rows(skipped.rows > sheet.header_row)
            texts = np.append(texts, skipped.cells[:, np.searchsorted(skipped.columns, sheet.columns[column])])
            rows = np.append(rows, skipped.rows)
        written = np.flatnonzero(filled(texts))
        written = written[np.argsort(rows[written])]
        above = np.searchsorted(rows[written], sheet.rows, "right") - 1
        if above[0] >= 0 and len(set(map(key, texts[written]))) == len(written):
            cells = texts[written[above]]
            settings.assume(f"{sheet.source}: a blank in {sheet.column_list([column])} stands for the name above it.")
    return labels_in(cells, lambda row: sheet.place(row, column), role, sheet.source, settings)


def no_good(cells: np.ndarray, source: str, settings: Settings) -> Mask:
    """Which cells say `NA` or `none` in place of a good."""
    unknown = (text for text in set(cells.tolist()) if not settings.known.has(text))
    texts = np.array([text for text in unknown if 0 < len(text.strip()) < 100], object)
    blank = kinds(texts, Settings(blank=settings.blank)) == BLANK
    found = set(texts[blank]) | {text for text in texts if settings.blank is None and words.says(text, words.NOTHING)}
    if not found:
        return np.zeros(len(cells), bool)
    settings.assume(f"{source}: took {listing(sorted(found))} for no answer, not for a good. --blank lists such words.")
    return np.fromiter(map(found.__contains__, cells), bool, len(cells))


def labels_in(cells: np.ndarray, place: Place, role: str, source: str, settings: Settings) -> tuple[Labels, Ints]:
    """The names in a list of cells, each in its first spelling, and the name of each cell."""
    texts, codes = factorize(cells)
    keys, merged = factorize([squeezed(text) if role == "good" else text for text in map(settings.known.key, texts)])
    spelled, leaders, rows = list(map(settings.known.label, texts)), first_rows(merged), first_rows(codes)
    if "" in keys:
        raise ModelError(f"{place(rows[leaders[keys.index('')]])}: the {role} is blank. Fill it in, or remove the row.")
    names = [spelled[k] for k in leaders.tolist()]
    if len(names) < len(texts):
        if others := [(text, names[k]) for text, k in zip(spelled, merged.tolist(), strict=True) if text != names[k]]:
            text, name = others[0]
            settings.assume(
                f"{source}: merged {counted(len(others), 'spelling')}, such as {short(text)} with {short(name)}."
            )
        codes = merged[codes]
    return Labels(names, lambda k: place(rows[leaders[k]])), codes


def without_repeats(
    source: str,
    agents: Labels,
    goods: Labels,
    agent: Ints,
    good: Ints,
    value: Floats,
    place: Place,
    settings: Settings,
    ranked: bool = False,
) -> Table:
    """The table of these entries, with one value for each pair as `--duplicates` says."""
    pairs, keep = agent * len(goods.names) + good, np.ones(len(agent), bool)
    if not firsts(np.sort(pairs)).all():
        order = np.argsort(pairs, kind="stable")
        # An agent who lists a good twice means the better rank, whichever of her rows was kept.
        policy = "first" if ranked else settings.duplicates
        order = order[::-1] if policy == "last" else order
        keep[order] = firsts(pairs[order])
        repeat = int(keep.argmin())
        pair = f"{short(agents.names[agent[repeat]])} and {short(goods.names[good[repeat]])}"
        if policy not in ("first", "last"):
            earlier = place(int((pairs == pairs[repeat]).argmax())).removeprefix(f"{source}, ")
            raise DoubtError(
                f"{place(repeat)}: {pair} already have a value, in {earlier}. Give --duplicates first or last.",
                [{"duplicates": "last"}, {"duplicates": "first"}],
            )
        settings.assume(
            f"{source}: kept the {policy} of {counted(int((~keep).sum()), 'repeated pair')}, such as {pair}."
        )

    def place_of_pair(i: int, j: int) -> str:
        return place(int((keep & (agent == i) & (good == j)).argmax()))

    table = Table(source, agents, goods, agent, good, value, place_of_pair, ranked)
    return table.where(keep & ~np.isnan(value))
