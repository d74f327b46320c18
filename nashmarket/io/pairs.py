"""Tables by agent and good that go with the main file. The market's names show how each is laid out."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nashmarket.arrays import Floats, Ints
from nashmarket.errors import ModelError
from nashmarket.io import export, limits
from nashmarket.io.files import PathLike
from nashmarket.io.formats.sheet import Sheet, filled
from nashmarket.io.labels import Lookup, factorize, label
from nashmarket.io.layouts import header, preflib, wide
from nashmarket.io.layouts import vocabulary as words
from nashmarket.io.layouts.columns import Column, View, indices
from nashmarket.io.layouts.long import read_pairs
from nashmarket.io.layouts.table import Labels, Table
from nashmarket.io.layouts.vectors import split_at_spaces
from nashmarket.io.readings import DoubtError
from nashmarket.io.settings import Settings, show_score
from nashmarket.io.sources import open_preflib, open_sheet, suffix_of
from nashmarket.market import Market, problem_of
from nashmarket.model.names import Names
from nashmarket.prose import counted, listing, short


class Holdings(NamedTuple):
    """Who has how much of what, by position in the market."""

    source: str
    agent: Ints
    option: Ints
    amount: Floats
    left_out: tuple[tuple[Hashable, Hashable, float], ...]
    """The agent, good and amount of each row with a name that the market lacks."""


def holdings(path: PathLike, market: Market, settings: Settings, valued: bool = True) -> Holdings:
    """An allocation or an assignment. What `--out` wrote is read as it stands, and any other table as pairs are."""
    if suffix_of(path) not in preflib.SUFFIXES and (own := _own(open_sheet(path, settings), market, valued, settings)):
        return own
    table = aligned(path, market, settings, valued=valued)
    if (endless := np.isinf(table.value) & ((table.value > 0) | (not valued))).any():
        value = show_score(table.value[endless][0])
        raise ModelError(f"{table.entry(int(endless.argmax()))}: {value} is no amount. Write a finite number.")
    return Holdings(table.source, table.agent, table.good, table.value, table.left_out)


def _own(sheet: Sheet, market: Market, valued: bool, settings: Settings) -> Holdings | None:
    """`None` unless the header and every row are as `--out` writes them."""
    spec, top = problem_of(market).spec, sheet.cells[0].tolist()
    kinds = [kind if isinstance(kind, str) else f"kind {kind}" for kind in spec.kinds]
    names = [export.as_read(name, sheet) for name in ["agent", *(kinds if len(kinds) > 1 else ["good"])]]
    count, rest = len(names), top[len(names) :]
    if top[:count] != names or rest[:1] not in (["share"], ["units"]) or sheet.focus not in (None, rest[0]):
        return None
    if sheet.separator == ";" or not all(heading.startswith(("own ", "partner ")) for heading in rest[1:]):
        return None
    sheet = sheet.under(0)
    everyone = set(sheet.cells[:, 0])
    sheet = sheet.keep_rows(filled(sheet.cells[:, 1 : count + 1]).any(axis=1))  # not those who get nothing
    try:
        amount = np.array(list(map(float, sheet.cells[:, count])))
    except ValueError:
        return None
    sides = [spec.agents, *spec.options.kinds]
    found = np.array([_exact(sheet, j, names) for j, names in enumerate(sides)])
    # Names that are not exact may mean that it was typed. Only `--keep` expects some to have gone.
    is_typed = (found < 0).any() and ((valued and count == 2) or not filled(sheet.cells[:, :count].T[found < 0]).all())
    if is_typed or not np.isfinite(amount).all():
        return None
    for j, side in enumerate(sides):
        # Someone who has left is not the lookalike who has a row of her own.
        found[j, found[j] < 0] = _loose(sheet.keep_rows(found[j] < 0), j, side, set() if j else everyone, settings)
    kept = (found >= 0).all(axis=0)
    agent, option = found[0, kept], np.ravel_multi_index(tuple(found[1:, kept]), spec.options.shape)
    if len(np.unique(agent * len(spec.options) + option)) < len(agent):
        return None
    settings.tell(f"{sheet.source}: {counted(len(agent), 'pair')}, as --out writes them.")
    left_out = []
    for row in np.flatnonzero(~kept).tolist():
        name, *parts = (
            side[k] if k >= 0 else sheet.cells[row, j]
            for j, (side, k) in enumerate(zip(sides, found[:, row], strict=True))
        )
        left_out.append((name, parts[0] if count == 2 else tuple(parts), float(amount[row])))
    return Holdings(sheet.source, agent, option, amount[kept], tuple(left_out))


def _exact(sheet: Sheet, column: int, names: Names) -> Ints:
    """The position of the name that each cell was written for, or -1."""
    texts = [export.as_read(str(name), sheet) for name in names]
    positions, counts, cells = dict(zip(texts, range(len(texts)), strict=True)), Counter(texts), sheet.cells[:, column]
    for row, cell in enumerate(cells if len(positions) < len(texts) else ()):
        if counts[cell] > 1:
            raise ModelError(
                f"{sheet.place(row, column)}: {counts[cell]} of the market's {names.role}s are written {short(cell)}. "
                "Give them names that differ as text."
            )
    return np.array([positions.get(cell, -1) for cell in cells], np.int64)


def _loose(sheet: Sheet, column: int, names: Names, taken: set[str], settings: Settings) -> Ints:
    """The positions of cells that are no name as they stand. None may stand for a name that is `taken`."""
    texts, codes = factorize(sheet.cells[:, column])
    labels = Labels(texts, lambda k: sheet.place(int((codes == k).argmax()), column))
    positions = labels.positions(names, settings, sheet.source)
    if gone := [k for k, at in enumerate(positions) if at >= 0 and export.as_read(str(names[at]), sheet) in taken]:
        positions[gone] = -1
        unknown = counted(len(gone), f"unknown {names.role}")
        settings.assume(f"{sheet.source}: ignored {unknown}: {listing(texts[k] for k in gone)}.")
    return positions[codes]


def aligned(
    path: PathLike, market: Market, settings: Settings, voters_are_goods: bool = False, valued: bool = True
) -> Table:
    """A table in the market's order, whichever way round the file has it. A list need not be `valued`."""
    agents, goods = problem_of(market).spec.agents, problem_of(market).spec.goods
    if len(market.shape) > 2:
        raise ModelError(f"{path} cannot name pairs of a market with several kinds of goods. Use JSON or .npy.")
    settings, is_preflib = settings.about(agents, goods), suffix_of(path) in preflib.SUFFIXES
    of_agents, of_goods = settings.lookup(agents), settings.lookup(goods)
    if is_preflib:
        table = open_preflib(path, settings)
    else:
        either = Lookup([*settings.with_skipped(agents), *settings.with_skipped(goods)])
        table = _table(open_sheet(path, settings), either, of_agents, of_goods, valued, settings)
        limits.NAMES.check(max(table.shape), table.source)
    rows, columns = table.agents.names, table.goods.names
    flipped = of_goods.count(rows) + of_agents.count(columns) > of_agents.count(rows) + of_goods.count(columns)
    if flipped or (voters_are_goods and is_preflib):
        settings.tell(f"{table.source}: the goods come first here, and the agents second.")
        table = table.transposed()
    row = table.agents.positions(agents, settings, table.source)
    column = table.goods.positions(goods, settings, table.source)
    known = (row[table.agent] >= 0) & (column[table.good] >= 0)
    kept, lost = table.where(known), table.where(~known & (not valued))
    left_out = tuple(
        (
            agents[row[i]] if row[i] >= 0 else table.agents.names[i],
            goods[column[j]] if column[j] >= 0 else table.goods.names[j],
            value,
        )
        for i, j, value in zip(lost.agent.tolist(), lost.good.tolist(), lost.value.tolist(), strict=True)
    )
    return replace(
        kept,
        agents=table.agents._replace(names=agents.names),
        goods=table.goods._replace(names=goods.names),
        agent=row[kept.agent],
        good=column[kept.good],
        place=lambda i, j: table.place(int((row == i).argmax()), int((column == j).argmax())),
        as_written=not is_preflib,
        left_out=left_out,
    )


def _table(sheet: Sheet, known: Lookup, agents: Lookup, goods: Lookup, valued: bool, settings: Settings) -> Table:
    """A grid has the names in its header, and a list of pairs has them in two columns."""
    sheet = split_at_spaces(sheet, known)
    is_data = sheet.width in (2, 3) and _starts_with_pair(sheet.cells[header.first_row(sheet, settings) :], known)
    body = header.body(sheet, settings, has_header=not is_data)
    if body.headings:  # which are as written where they are names
        written = sheet.cells[np.searchsorted(sheet.rows, body.header_row), np.isin(sheet.columns, body.columns)]
        both = zip(written, body.headings, strict=True)
        headings = (settings.known.label(cell) if label(cell) == heading else heading for cell, heading in both)
        body = replace(body, headings=tuple(headings))
    sheet, view = body, View.of(body, settings)
    if known.count(sheet.headings[1:]):
        if sheet.focus:
            settings.assume(sheet.needless_focus("a grid of agents and goods"))
        names = max(view.columns[:3], key=lambda c: known.count(c.cells) * (known.find(c.heading) < 0))
        columns = [c for c in view.columns if c is not names and (known.find(c.heading) >= 0 or _has_values(c))]
        return wide.read_grid(sheet, [names.index], indices(columns), settings)
    if sheet.width < 2:
        raise ModelError(f"{sheet.source} has one column. Give a row for each pair, with an agent and a good.")
    picked = [view.columns[sheet.focused()]] if sheet.focus and sheet.width > 2 else []
    if sheet.focus and not picked:
        settings.assume(sheet.needless_focus("a list of pairs without values"))
    pair = _named([c for c in view.columns[:50] if c not in picked], agents, goods)
    # The columns that a drawn assignment has for its readers say nothing of the amounts.
    rest = [c for c in view.columns if c not in pair and not c.heading.startswith(("own ", "partner "))]
    if picked:
        rest = picked
    elif not valued:
        rest = [c for c in rest if c.heading in ("units", "share")]
    elif sheet.width > 3 or (
        rest and rest[0].is_text and not rest[0].says(words.VALUE, words.CONFLICT) and not settings.words
    ):
        rest = [c for c in rest if c.says(words.VALUE, words.CONFLICT)] or list(filter(_has_values, rest))
    if len(rest) > 1:
        raise DoubtError(f"{sheet.source}: the values may be in any of {view.listed(rest)}. Pick one as FILE#NAME.")
    used = indices([*pair, *rest])
    if (paired := filled(sheet.cells[:, used[1:]]).any(axis=1)).any():
        sheet = sheet.keep_rows(paired)  # an agent who has nothing may be listed all the same
    return read_pairs(sheet, used, settings)


def _starts_with_pair(cells: np.ndarray, known: Lookup) -> bool:
    """Whether the first row is a pair. It may name someone who has left, if the rows below are plainly pairs."""
    first, *below = ([cell for cell in row if known.find(cell) >= 0] for row in cells[:20, :2])
    plain = any(len(names) == 2 and any(map(str.isalpha, names[1])) for names in below)
    return len(first) == 2 or (len(first) == 1 and plain)


def _has_values(column: Column) -> bool:
    return (
        not column.is_text
        and bool(column.heading or column.count)
        and not column.says(words.ASIDE, words.ID, words.NAME)
    )


def _named(columns: list[Column], agents: Lookup, goods: Lookup) -> list[Column]:
    """The agents' column and the goods'. Where numbers fit several ways, headings decide, and then the order."""

    def fits(lookup: Lookup) -> np.ndarray:
        shares = np.array([lookup.count(c.cells) / max(len(c.distinct), 1) for c in columns])
        return np.ceil(2 * shares) - 2 * np.array(
            [c.says(words.VALUE, words.CONFLICT) or c.heading.startswith("own ") for c in columns]
        )

    as_agents = fits(agents) + [0.3 * c.names_people + 0.2 * c.is_text for c in columns]
    as_goods = fits(goods) + [0.3 * c.says(words.GOOD) + 0.2 * c.is_text for c in columns]
    merit = as_agents[:, None] + as_goods
    np.fill_diagonal(merit, -np.inf)
    return [columns[j] for j in divmod(int(merit.argmax()), len(columns))]
