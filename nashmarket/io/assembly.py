"""Putting a market together from its main file and the files or numbers that go with it."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from nashmarket.errors import ModelError
from nashmarket.io.files import PathLike, as_path, within
from nashmarket.io.labels import Lookup
from nashmarket.io.layouts import preflib
from nashmarket.io.layouts.ranks import scored
from nashmarket.io.layouts.table import Table, tabulate
from nashmarket.io.layouts.vectors import read_vector
from nashmarket.io.saved import envelope
from nashmarket.io.settings import FORBID, Settings
from nashmarket.io.sources import open_array, open_sheet, open_table, suffix_of
from nashmarket.market import Market, market_of, problem_of
from nashmarket.model import checks
from nashmarket.model.checks import TableLike
from nashmarket.model.names import Names
from nashmarket.model.tables import DenseTable, SparseTable
from nashmarket.model.utilities.linear import LinearFamily
from nashmarket.prose import counted, listing

_TABLE_SETTINGS = ("layout", "header", "names", "columns", "separator", "ranks", "words", "in_order", "missing")


def read_allocation(path: PathLike, market: Market, settings: Settings) -> TableLike:
    """Anyone's shares for this market, in a form that `Market.verify` takes."""
    if suffix_of(path) == ".npy":
        return open_array(path, settings)
    if suffix_of(path) == ".json":
        return envelope.read_shares(as_path(path), settings)
    table = _aligned(path, market, settings)
    return sparse.coo_array((np.where(table.value == FORBID, 0, table.value), (table.agent, table.good)), market.shape)


class Assembly:
    """The main file, and the pairs that the files read so far allow."""

    def __init__(self, path: PathLike, settings: Settings) -> None:
        self.path, self.settings = path, settings
        self.by_position = suffix_of(path) == ".npy"
        self.bans: list[tuple[Table, bool]] = []
        """Tables of scores, each with whether its missing pairs are forbidden."""

    def market(self, vectors: dict[str, Any], limit: Any, partner: Any, endowment: Any) -> Market:
        market, changes = self._main(vectors["supply"]), {}
        for option, value in vectors.items():
            if value is not None:
                changes[option] = self._vector(value, option, market) if _is_file(value) else _number(value, option)
        if partner is not None:
            changes["partner"] = self._partner(partner, market)
        if endowment is not None:
            changes["endowment"] = self._endowment(endowment, market)
        if limit is not None and suffix_of(self.path) == ".json" and problem_of(market).program.uniform_limit is None:
            self.settings.assume(f"{self.path}: --limit replaces all of its limits, forbidden pairs included.")
        if limit is not None and not _is_file(limit):
            changes["limit"] = _number(limit, "limit")
        elif limit is not None and suffix_of(limit) == ".npy":
            changes["limit"] = self._array(limit)
        elif limit is not None:
            market = self._limits(limit, market)
        market = market.replace(**changes) if changes else market
        for table, only_listed in self.bans:
            market = _banning(market, table, only_listed)
        return market

    def _main(self, supply: Any) -> Market:
        path, settings = self.path, self.settings
        if suffix_of(path) in (".json", ".npy"):
            settings.refuse(str(path), *_TABLE_SETTINGS)
            if not self.by_position:
                return envelope.read_market(as_path(path), settings)
            array = open_array(path, settings)
            with within(path):
                return Market.from_arrays(array)
        table = scored(open_table(path, settings), settings)
        if settings.unknown == "add" and _is_file(supply):
            table = self._with_unscored_goods(table, supply)
        return Market.from_arrays(self._scores(table), agents=table.agents.names, goods=table.goods.names)

    def _with_unscored_goods(self, table: Table, supply: PathLike) -> Table:
        goods, settings = table.goods, self.settings.for_other_file()
        lookup = Lookup(goods.names)
        listed = read_vector(open_sheet(supply, settings), "supply", Names("good", goods.names), settings)[0]
        if added := [name for name in listed.names if lookup.find(name) < 0]:
            settings.tell(f"{supply}: added {counted(len(added), 'good')} that nobody scored: {listing(added)}.")
        return replace(table, goods=goods._replace(names=[*goods.names, *added]))

    def _scores(self, table: Table) -> LinearFamily:
        """The utilities in a table, whose forbidden pairs are kept for later."""
        table.check(checks.UTILITY)
        only_listed = (self.settings.missing or table.omitted) == "forbid"
        if absent := table.shape[0] * table.shape[1] - len(table.value):
            meaning, other = ("forbidden", "zero") if only_listed else ("worth 0", "forbid")
            text = (
                f"{table.source}: no value for {counted(absent, 'pair')} (blank, N/A or not listed); each is {meaning}."
            )
            if self.settings.missing:
                self.settings.tell(text)
            else:
                self.settings.assume(f"{text} The other reading is --missing {other}.")
        if banned := int((table.value == FORBID).sum()):
            self.settings.tell(f"{table.source}: {counted(banned, 'pair')} marked as forbidden.")
        if banned or (absent and only_listed):
            self.bans.append((table, only_listed))
        return LinearFamily(tabulate(table.shape, table.agent, table.good, np.maximum(table.value, 0)))

    def _array(self, path: PathLike) -> np.ndarray:
        if not self.by_position:
            raise ModelError(f"{path} has no names to match with those of {self.path}. Give a table with names.")
        return open_array(path, self.settings)

    def _vector(self, path: PathLike, option: str, market: Market) -> np.ndarray:
        if suffix_of(path) == ".npy":
            return self._array(path)
        settings, names = (
            self.settings.for_other_file(),
            problem_of(market).spec.goods if option == "supply" else problem_of(market).spec.agents,
        )
        sheet = open_sheet(path, settings)
        labels, values = read_vector(sheet, option, names, settings)
        positions = labels.positions(names, settings, sheet.source)
        result = np.array(
            problem_of(market).spec.stated[: len(names)] if option == "disagreement" else getattr(market, option)
        )
        given = (positions >= 0) & ~np.isnan(values)
        result[positions[given]] = values[given]
        if len(left := np.delete(np.arange(len(names)), positions[given])):
            settings.assume(
                f"{sheet.source}: no {option} for {counted(len(left), names.role)} "
                f"({listing(names[k] for k in left)}), so it stays at {listing(dict.fromkeys(result[left]))}."
            )
        return result

    def _partner(self, path: PathLike, market: Market) -> TableLike:
        if suffix_of(path) == ".npy":
            return self._array(path)
        settings = self.settings.for_other_file(scores=True)
        # The goods do the ranking here, so ties and the length of a list run down their columns.
        return self._scores(
            scored(_aligned(path, market, settings, voters_are_goods=True).transposed(), settings).transposed()
        )

    def _endowment(self, path: PathLike, market: Market) -> TableLike:
        if suffix_of(path) == ".npy":
            return self._array(path)
        table = _aligned(path, market, self.settings.for_other_file())
        table.check(checks.ENDOWMENT)
        return sparse.coo_array((np.maximum(table.value, 0), (table.agent, table.good)), market.shape)

    def _limits(self, path: PathLike, market: Market) -> Market:
        table = _aligned(path, market, self.settings.for_other_file(), needs_values=True)
        table.check(checks.LIMIT)
        if absent := table.shape[0] * table.shape[1] - len(table.value):
            self.settings.tell(f"{table.source}: no limit for {counted(absent, 'pair')}, so each is 1.")
        limit = tabulate(table.shape, table.agent, table.good, np.maximum(table.value, 0), 1.0)
        return market_of(replace(problem_of(market).spec, limit=limit))


def _aligned(
    path: PathLike, market: Market, settings: Settings, needs_values: bool = False, voters_are_goods: bool = False
) -> Table:
    """A table by agent and good in the market's order, whichever way round the file has them."""
    agents, goods = problem_of(market).spec.agents, problem_of(market).spec.goods
    if len(market.shape) > 2:
        raise ModelError(f"{path} cannot name pairs of a market with several kinds of goods. Use JSON or .npy.")
    table = open_table(path, settings, Lookup([*agents, *goods]), needs_values)
    of_agents, of_goods, rows, columns = Lookup(agents), Lookup(goods), table.agents.names, table.goods.names
    flipped = of_goods.count(rows) + of_agents.count(columns) > of_agents.count(rows) + of_goods.count(columns)
    if flipped or (voters_are_goods and suffix_of(path) in preflib.SUFFIXES):
        settings.tell(f"{table.source}: the goods come first here, and the agents second.")
        table = table.transposed()
    row, column = (
        table.agents.positions(agents, settings, table.source),
        table.goods.positions(goods, settings, table.source),
    )
    kept = table.where((row[table.agent] >= 0) & (column[table.good] >= 0))
    return replace(
        kept,
        agents=table.agents._replace(names=agents.names),
        goods=table.goods._replace(names=goods.names),
        agent=row[kept.agent],
        good=column[kept.good],
        place=lambda i, j: table.place(int((row == i).argmax()), int((column == j).argmax())),
    )


def _banning(market: Market, table: Table, only_listed: bool) -> Market:
    """The market with a limit of 0 wherever the table forbids a pair."""
    old, shape = problem_of(market).spec.limit, table.shape
    if only_listed:
        allowed = table.where(table.value != FORBID)
        limit = tabulate(shape, allowed.agent, allowed.good, old.at(allowed.agent, allowed.good).astype(float))
    else:
        banned = table.where(table.value == FORBID)
        if isinstance(old, SparseTable):
            merged = old.updated(SparseTable(shape, banned.agent, banned.good, np.zeros(len(banned.agent))))
            limit = tabulate(shape, *merged.places(), merged.values, old.default)
        else:
            array = old.array.astype(float)
            array[banned.agent, banned.good] = 0
            limit = DenseTable(array)
    return market_of(replace(problem_of(market).spec, limit=limit))


def _is_file(value: Any) -> bool:
    """Text is a file's name unless it is a number."""
    if not isinstance(value, str):
        return hasattr(value, "__fspath__")
    try:
        float(value)
    except ValueError:
        return True
    return False


def _number(value: Any, option: str) -> float:
    return float(value) if isinstance(value, str) else checks.number(value, f"--{option}")
