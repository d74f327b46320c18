"""A grid of values: a row for each agent and a column for each good, or the other way round."""

import re
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from nashmarket.arrays import Floats
from nashmarket.errors import ModelError
from nashmarket.io.formats.sheet import Sheet, filled
from nashmarket.io.labels import factorize, first_rows, key, label
from nashmarket.io.layouts import vocabulary as words
from nashmarket.io.layouts.agents import agents_in, free_columns, name_columns, tell_rows, without_nameless
from nashmarket.io.layouts.cells import CODED, NUMBER, numbers
from nashmarket.io.layouts.columns import Column, Layout, View, are_rankings, indices, repeats_in_rows, shared_words
from nashmarket.io.layouts.table import Table, distinct_names
from nashmarket.io.readings import DoubtError, Reading, decide
from nashmarket.io.settings import Settings
from nashmarket.prose import counted, listing, short

_GRID = re.compile(r"[^\[]+\[(.+)\]")  # how form builders head the rows of a grid question
_BROKEN = re.compile(r"\d*[.,]\d+|#[A-Z/0]+[!?]")
_TICKS = re.compile(r"[1-9]\d?(, ?[1-9]\d?)+")
_OUT = 7  # the weight of a fact that alone shows a column to be no good


def propose(view: View) -> Iterator[Layout]:
    """A grid of numbers and any grid of words, each either way round."""
    for names, lead, fact in _namings(view):
        rest = [c for c in view.columns if c not in names and not c.says(words.ASIDE, words.ID, words.NAME)]
        numeric = [c for c in rest if not c.is_text or _BROKEN.fullmatch(c.cells[0].strip())]
        texts = [c for c in rest if c.is_text and not c.is_date]
        grids = shared_words([c for c in texts if len(c.distinct) <= 12]) if not view.settings.words else []
        blocks = [numeric] * any(c.count for c in numeric) + grids
        for block in [view.picked] if view.picked else blocks or [rest]:
            reading = _reading(view, names, block)
            reading.weigh(lead, fact, fact)
            if view.settings.layout != "across":
                yield reading
            if names and view.sheet.headings and view.settings.layout != "wide":
                yield _across(view, reading)


def _namings(view: View) -> list[tuple[list[Column], float, str]]:
    """The choices for the column of names, each with a fact that bears on it."""
    if (names := name_columns(view, view.picked or [])) is not None:
        return [(names, 0, "")]
    first = free_columns(view, [])[0]
    after = view.columns[first.index + 1 :]
    if not after or not first.is_whole or (first.heading and first.stem == after[0].stem):
        return [([], 0, "")]
    digits = max((len(f"{c.numbers.max():.0f}") for c in after[:200] if len(c.numbers)), default=0)
    if len(first.distinct) <= 0.9 * len(first.cells) and min(map(len, first.distinct)) <= digits:
        return [([], 0, "")]
    fact = f"the numbers in {first.label}, {listing(map(label, first.cells), 3)}, may be names or scores"
    return [([first], 0.5, fact), ([], 0, "")]


def _reading(view: View, names: list[Column], block: list[Column]) -> Layout:
    worded = bool(block) and all(c.is_text or not c.count for c in block)
    who = f"names in {names[0].label} and " if names else ""
    reading = Layout(
        f"{who}a score for each good in {view.listed(block)}",
        {"layout": "wide", "names": view.flag(names), **({"columns": view.flag(block)} if worded else {})},
        layout="wide",
        names=names,
        columns=block,
        agents=names[0].distinct if names else set(),
        goods={key(name) for name in _inner([c.heading for c in block[:500]]) or (c.heading for c in block[:500])},
    )
    if worded:
        reading.weigh(3.5, repeats_in_rows(block[:200]) > 0.2, "a row has the same word under several headings")
        reading.weigh(1, len(block) > 1 and len(set().union(*(c.distinct for c in block))) <= len(block))
        reading.weigh(-3, 0 < len(block) <= sum(bool(len(c.numbers)) for c in view.columns if c not in names))
    else:
        # Two columns of a long table may be numbers too, so the count starts with the names.
        reading.weigh(min(len(block) + len(names), 6) - 2 * (len(block) == 1 and view.sheet.width > 2), True)
    return reading


def _across(view: View, down: Layout) -> Layout:
    corner, block = down.names[0], down.columns
    reading = replace(
        down,
        meaning=f"goods in {corner.label} and an agent in each other column",
        flags={**down.flags, "layout": "across"},
        score=down.score - 7,
        evidence=dict(down.evidence),
        layout="across",
        agents=down.goods,
        goods=down.agents,
    )
    named_as_goods = any(words.mentions(c.heading, words.GOOD) for c in block[:20])
    reading.weigh(7.5, corner.says(words.GOOD) and not named_as_goods, f"the names are headed {short(corner.heading)}")
    reading.weigh(7.5, block and all("@" in c.heading for c in block), "the headings are addresses")
    reading.weigh(4, any(c.says(words.SEATS) for c in view.columns[:200]), "a column holds supplies")
    if len(corner.cells) == len(view.sheet.rows) > 2 and len(block) > 2:
        values = np.array([c.values for c in block])
        reading.weigh(5, are_rankings(values).all() and not are_rankings(values.T).all(), "each column is a ranking")
    return reading


def goods_among(view: View, layout: Layout) -> list[Column]:
    """The columns of a grid that are goods. Numbers beside them may be an age, a total or a survey's own records."""
    block, settings = layout.columns, view.settings
    if view.picked or len(block) < 2:
        return block
    against = {c: facts for c, facts in _suspicions(view, block) if facts}
    out = {c for c, facts in against.items() if sum(facts.values()) >= _OUT}
    for c in sorted(out, key=lambda c: c.index)[:8] if len(out) < len(block) else ():
        settings.assume(f"{view.sheet.source}: {c.label} is no good: {max(against[c], key=against[c].__getitem__)}.")
    kept = [c for c in block if c not in out] or block
    doubtful = [c for c in kept if sum(against.get(c, {}).values()) > 1]
    questions = [
        [c for c in kept if c.stem == stem] for stem, n in Counter(c.stem for c in kept).most_common(3) if n > 1
    ]
    sets = [kept, [c for c in kept if c not in doubtful], *(questions if doubtful else [])]
    readings: dict[Reading, list[Column]] = {}
    for columns in map(list, dict.fromkeys(map(tuple, filter(None, sets)))):
        reading = Reading(f"goods in {view.listed(columns)}", {**layout.flags, "columns": view.flag(columns)})
        reading.weigh(4, columns == kept)
        if suspects := [c for c in doubtful if c in columns]:
            worst = max(suspects, key=lambda c: sum(against[c].values()))
            for fact, weight in against[worst].items():
                reading.weigh(-weight, True, f"{worst.label} may be no good, since {fact}")
        reading.weigh(0.5, len({c.stem for c in columns}) == 1)
        readings[reading] = columns
    # Columns are never dropped on a doubt alone.
    if len(readings) > 1:
        whole = next(iter(readings))
        for reading in list(readings)[1:]:
            reading.score = min(reading.score, whole.score + 1.5)
    return readings[decide(view.sheet.source, list(readings), settings)]


def _suspicions(view: View, block: list[Column]) -> Iterator[tuple[Column, dict[str, float]]]:
    """The facts against each column, with their weights."""
    values, rows = np.array([c.values for c in block]).T, len(block[0].cells)
    highs = np.fmax.reduce(np.where(np.isfinite(values), values, np.nan), axis=0, initial=0)
    usual, ordered = max(np.sort(highs)[(len(block) - 1) // 2], 1), np.sort(highs)
    stems, coded = Counter(c.stem for c in block), sum(c.is_worded for c in block)
    stem, size = stems.most_common(1)[0]
    siblings = [c.index for c in block if c.stem == stem]
    is_question = size > 1 and bool(re.search(r"\[|\d[_.]\d| - ", view.columns[siblings[0]].heading))
    grids = len({c.stem for c in block if _GRID.fullmatch(c.heading)})
    commas = sum("," in "".join(c.cells) for c in block)
    with np.errstate(all="ignore"):
        sums = np.nansum(values, axis=1)
    for k, c in enumerate(block):
        facts, own, is_end = {}, c.numbers, k < 3 or k >= len(block) - 2
        alone = stems[c.stem] == 1 or not c.heading
        if is_question and c.stem != stem:
            twin = not alone and key(_item(c.heading)) in {key(_item(view.columns[j].heading)) for j in siblings[:50]}
            apart = alone and (
                "[" in view.columns[siblings[0]].heading or not min(siblings) - 2 < c.index < max(siblings) + 2
            )
            facts["it is not part of the question that heads the others"] = (
                0 if twin and _are_twins(c, block) else 4 if grids > 1 and not alone else 4 if apart else 3
            )
        if not len(own):
            yield c, {}
            continue
        if (c.kind == NUMBER).sum() == c.count and coded > max(1, len(block) / 2) and c.count > 1:
            plain = sum(bool((other.kind == NUMBER).any()) for other in block[:200])
            facts["it has figures where the others have words"] = _OUT * (plain == len(block[:200]) - min(coded, 200))
        ticks = [list(map(int, cell.split(","))) for cell in c.cells if _TICKS.fullmatch(cell)]
        if len(ticks) > 1 and commas == 1 and all(row == sorted(set(row)) for row in ticks):
            facts["it has lists of ticks"] = _OUT if max(map(len, ticks)) > 2 else 4 * (view.sheet.separator == ",")
        if alone and rows > 1:
            others = ordered[-2] if highs[k] == ordered[-1] else ordered[-1]
            counts = rows > 10 and own[0] <= 1 and (np.diff(own[: rows // 2]) == 1).all() and c.is_unique
            if counts or (c.is_whole and c.is_unique and own.min() > 50 * usual):
                facts["its numbers look like identifiers"] = 5
            elif len(block) > 2 and own.min() > max(10, usual) and (usual <= 10 or own.min() > 3 * usual):
                facts["it is on another scale than the rest"] = 4 if is_end else 2
            elif len(block) > 2 and is_end and rows > 7 and highs[k] > 3 * max(others, 1):
                facts["it is on another scale than the rest"] = 2
            if len(block) > 2 and rows > 2 and is_end:
                rest = np.delete(values, k, axis=1)
                if np.allclose(sums / 2, values[:, k]) and (rest > 0).sum(axis=1).max() > 1:
                    facts["it is the sum of the others"] = _OUT
                elif len(block) > 3 and rows > 4 and are_rankings(rest).all() and not are_rankings(values).any():
                    facts["the others hold a ranking without it"] = 4
            facts["it is the same in every row"] = 2 * (rows > 2 and len(c.distinct) == 1 and is_question)
        yield c, {fact: weight for fact, weight in facts.items() if weight}


def _are_twins(column: Column, block: list[Column]) -> bool:
    """Whether whoever answered here left the same good blank elsewhere, as on a form that branches."""
    same = [c for c in block[:500] if c is not column and key(_item(c.heading)) == key(_item(column.heading))]
    return not any((~np.isnan(column.values) & ~np.isnan(c.values)).any() for c in same)


def _item(heading: str) -> str:
    return label(found[1]) if (found := _GRID.fullmatch(heading)) else heading


def _inner(headings: Sequence[str]) -> list[str] | None:
    """The names in the brackets, if every heading has them."""
    return list(map(_item, headings)) if all(map(_GRID.fullmatch, headings)) else None


def read(view: View, layout: Layout, places: Sheet | None) -> Table:
    """The values of a grid, with any row of supplies."""
    settings, block = view.settings, goods_among(view, layout)
    if not block:
        raise DoubtError(
            f"{view.sheet.source} has no column of scores beside the names. Pick them with --columns, or give "
            "--separator if the columns were not split.",
            [{"separator": " "}],
        )
    if not view.picked and settings.words:  # a column in which nobody used a word with a score
        pool = set().union(*(c.distinct for c in block if (c.kind == CODED).any()))
        more = [c for c in view.columns if c.is_text and c not in layout.names and c.distinct & pool]
        block = sorted({*block, *more}, key=lambda c: c.index)
    if not layout.names and settings.names is None:
        settings.assume(f"{view.sheet.source}: no column has names, so the agents are numbered from 1.")
    across = layout.layout == "across"
    table = read_grid(view.sheet, indices(layout.names), indices(block), settings, None if across else places, across)
    return table.transposed() if across else table


def read_grid(
    sheet: Sheet,
    names: list[int],
    columns: list[int],
    settings: Settings,
    places: Sheet | None = None,
    across: bool = False,
) -> Table:
    """A row of the table for each row of the sheet, and a column for each of `columns`."""
    sheet = without_nameless(sheet, names, settings)
    found = numbers(sheet.keep_columns(columns), settings)
    remedy = 'Give each word a score, as in --scores "{word}=1", or pick the score columns with --columns.'
    try:
        values, block = found.require(remedy, settings), found.sheet
    except DoubtError as doubt:
        if found.words[0].all() and not found.words[1:].all() and sheet.header_row:
            doubt.tries[:0] = [{"header": f"{sheet.header_row}-{sheet.rows[0]}"}, {"header": str(sheet.rows[0])}]
        raise
    agents, rows = agents_in(sheet, names, settings)
    headings, values, firsts = _without_twins(block, values, settings)
    goods, kept = distinct_names(headings, lambda j: block.place(None, firsts[j]), "good", block.source, settings)
    if values.shape != (len(rows), len(kept)):
        values = values[np.ix_(rows, kept)]
    present, at = ~np.isnan(values), firsts[kept]
    agent, good = np.nonzero(present)
    table = Table(sheet.source, agents, goods, agent, good, values[present], lambda i, j: block.place(rows[i], at[j]))
    table = replace(table, headings=block.headings, caption=sheet.caption, coded=found.coded)
    tell_rows(table, sheet, names, block, "agent" if across else "good", settings)
    if empty := [goods.names[j] for j in np.flatnonzero(~present.any(axis=0)).tolist()]:
        settings.assume(f"{sheet.source}: nothing is entered under {listing(empty)}. --columns leaves out non-goods.")
    if places is not None:
        supply = numbers(places.keep_columns(columns), Settings(decimal=settings.decimal))
        table = replace(table, supply=supply.require("Write the supply as a number.")[0, at])
        settings.assume(f"{sheet.source}: row {places.rows[0]} was read as the supply of each good.")
    return table


def _without_twins(block: Sheet, values: Floats, settings: Settings) -> tuple[Sequence[Hashable], Floats, np.ndarray]:
    """The goods' names, their values and their columns. Namesakes that no row fills twice become one."""
    every = np.arange(block.width)
    if not block.headings:
        return range(1, block.width + 1), values, every
    if "" in block.headings:
        column = block.headings.index("")
        row = int(filled(block.cells[:, column]).argmax())
        raise ModelError(
            f"{block.place(row, column)}: {short(block.cells[row, column])} has no heading above it. Name the good, "
            "or leave it out with --columns. If a name in this row holds the separator, put it in quotation marks."
        )
    inner = None if settings.known.has(block.headings[0]) else _inner(block.headings)
    for names in filter(None, (inner, block.headings)):
        distinct, codes = factorize(list(map(settings.known.key, names)))
        firsts, merged = first_rows(codes), values
        if len(distinct) < len(names):
            order = np.argsort(codes, kind="stable")
            starts = first_rows(codes[order])
            if settings.duplicates or np.add.reduceat(~np.isnan(values[:, order]), starts, axis=1, dtype=int).max() > 1:
                continue
            merged = np.fmax.reduceat(values[:, order], starts, axis=1)
            twins = counted(len(names) - len(distinct), "column")
            settings.assume(f"{block.source}: merged {twins} with others of the same name, since no row fills both.")
        if names is not block.headings:
            settings.tell(
                f"{block.source}: the goods are named by the brackets in their headings, as in {short(names[0])}."
            )
        return [names[j] for j in firsts], merged, firsts
    return block.headings, values, every
