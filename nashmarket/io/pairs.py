"""Tables by agent and good that go with the main file. The market's names show how each is laid out."""

from dataclasses import replace

import numpy as np

from nashmarket.errors import ModelError
from nashmarket.io import limits
from nashmarket.io.files import PathLike
from nashmarket.io.formats.sheet import Sheet, filled
from nashmarket.io.labels import Lookup
from nashmarket.io.layouts import header, preflib, wide
from nashmarket.io.layouts import vocabulary as words
from nashmarket.io.layouts.columns import Column, View, indices
from nashmarket.io.layouts.long import read_pairs
from nashmarket.io.layouts.table import Table
from nashmarket.io.layouts.vectors import split_at_spaces
from nashmarket.io.readings import DoubtError
from nashmarket.io.settings import Settings
from nashmarket.io.sources import open_preflib, open_sheet, suffix_of
from nashmarket.market import Market, problem_of


def aligned(
    path: PathLike, market: Market, settings: Settings, voters_are_goods: bool = False, valued: bool = True
) -> Table:
    """A table in the market's order, whichever way round the file has it. A list need not be `valued`."""
    agents, goods = problem_of(market).spec.agents, problem_of(market).spec.goods
    if len(market.shape) > 2:
        raise ModelError(f"{path} cannot name pairs of a market with several kinds of goods. Use JSON or .npy.")
    of_agents, of_goods, is_preflib = Lookup(agents), Lookup(goods), suffix_of(path) in preflib.SUFFIXES
    if is_preflib:
        table = open_preflib(path, settings)
    else:
        table = _table(open_sheet(path, settings), Lookup([*agents, *goods]), of_agents, of_goods, valued, settings)
        limits.NAMES.check(max(table.shape), table.source)
    rows, columns = table.agents.names, table.goods.names
    flipped = of_goods.count(rows) + of_agents.count(columns) > of_agents.count(rows) + of_goods.count(columns)
    if flipped or (voters_are_goods and is_preflib):
        settings.tell(f"{table.source}: the goods come first here, and the agents second.")
        table = table.transposed()
    row = table.agents.positions(agents, settings, table.source)
    column = table.goods.positions(goods, settings, table.source)
    kept = table.where((row[table.agent] >= 0) & (column[table.good] >= 0))
    return replace(
        kept,
        agents=table.agents._replace(names=agents.names),
        goods=table.goods._replace(names=goods.names),
        agent=row[kept.agent],
        good=column[kept.good],
        place=lambda i, j: table.place(int((row == i).argmax()), int((column == j).argmax())),
        as_written=not is_preflib,
    )


def _table(sheet: Sheet, known: Lookup, agents: Lookup, goods: Lookup, valued: bool, settings: Settings) -> Table:
    """A grid has the names in its header, and a list of pairs has them in two columns."""
    sheet = split_at_spaces(sheet, known)
    top = sheet.cells[header.first_row(sheet, settings)]
    is_data = len(top) in (2, 3) and min(known.find(top[0]), known.find(top[1])) >= 0
    view = View.of(header.body(sheet, settings, has_header=not is_data), settings)
    sheet = view.sheet
    if known.count(sheet.headings[1:]):
        names = max(view.columns[:3], key=lambda c: known.count(c.cells) * (known.find(c.heading) < 0))
        columns = [c for c in view.columns if c is not names and (known.find(c.heading) >= 0 or _has_values(c))]
        return wide.read_grid(sheet, [names.index], indices(columns), settings)
    if sheet.width < 2:
        raise ModelError(f"{sheet.source} has one column. Give a row for each pair, with an agent and a good.")
    pair = _named(view.columns[:50], agents, goods)
    # The columns that a drawn assignment has for its readers say nothing of the amounts.
    rest = [c for c in view.columns if c not in pair and not c.heading.startswith(("own ", "partner "))]
    if sheet.focus:
        rest = [view.columns[sheet.pick(sheet.focus, f"The #{sheet.focus} after the file's name")[0]]]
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
