"""Putting a market together from its main file and the files or numbers that go with it."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from nashmarket.errors import ModelError
from nashmarket.io import preflib, saved
from nashmarket.io.files import PathLike, as_path, within
from nashmarket.io.labels import Lookup
from nashmarket.io.ranks import scored
from nashmarket.io.rules import FORBID, Rules
from nashmarket.io.sources import open_array, open_sheet, open_table, suffix_of
from nashmarket.io.table import Table, tabulate
from nashmarket.io.vectors import read_vector
from nashmarket.market import Market
from nashmarket.model import checks
from nashmarket.model.linear import LinearFamily
from nashmarket.model.names import Names, counted, listing
from nashmarket.model.tables import DenseTable, SparseTable

_TABLE_SETTINGS = ("layout", "header", "names", "columns", "separator", "ranks", "words", "in_order", "missing")


def read_allocation(path: PathLike, market: Market, rules: Rules) -> Any:
    """Anyone's shares for this market, in a form that `Market.verify` takes."""
    if suffix_of(path) == ".npy":
        return open_array(path, rules)
    if suffix_of(path) == ".json":
        return saved.read_shares(as_path(path), rules)
    table = _aligned(path, market, rules)
    return sparse.coo_array((np.where(table.value == FORBID, 0, table.value), (table.agent, table.good)), market.shape)


class Assembly:
    """The main file, and the pairs that the files read so far allow."""

    def __init__(self, path: PathLike, rules: Rules) -> None:
        self.path, self.rules = path, rules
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
        if limit is not None and suffix_of(self.path) == ".json" and market._program.uniform_limit is None:
            self.rules.assume(f"{self.path}: --limit replaces all of its limits, forbidden pairs included.")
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
        path, rules = self.path, self.rules
        if suffix_of(path) in (".json", ".npy"):
            rules.refuse(str(path), *_TABLE_SETTINGS)
            if not self.by_position:
                return saved.read_market(as_path(path), rules)
            array = open_array(path, rules)
            with within(path):
                return Market.from_arrays(array)
        table = scored(open_table(path, rules), rules)
        if rules.unknown == "add" and _is_file(supply):
            table = self._with_unscored_goods(table, supply)
        return Market.from_arrays(self._scores(table), agents=table.agents.names, goods=table.goods.names)

    def _with_unscored_goods(self, table: Table, supply: PathLike) -> Table:
        goods, rules = table.goods, self.rules.for_other_file()
        lookup = Lookup(goods.names)
        listed = read_vector(open_sheet(supply, rules), "supply", Names("good", goods.names), rules)[0]
        if added := [name for name in listed.names if lookup.find(name) < 0]:
            rules.tell(f"{supply}: added {counted(len(added), 'good')} that nobody scored: {listing(added)}.")
        return replace(table, goods=goods._replace(names=[*goods.names, *added]))

    def _scores(self, table: Table) -> LinearFamily:
        """The utilities in a table, whose forbidden pairs are kept for later."""
        table.check(checks.UTILITY)
        only_listed = (self.rules.missing or table.omitted) == "forbid"
        if absent := table.shape[0] * table.shape[1] - len(table.value):
            meaning, other = ("forbidden", "zero") if only_listed else ("worth 0", "forbid")
            text = (
                f"{table.source}: no value for {counted(absent, 'pair')} (blank, N/A or not listed); each is {meaning}."
            )
            if self.rules.missing:
                self.rules.tell(text)
            else:
                self.rules.assume(f"{text} The other reading is --missing {other}.")
        if banned := int((table.value == FORBID).sum()):
            self.rules.tell(f"{table.source}: {counted(banned, 'pair')} marked as forbidden.")
        if banned or (absent and only_listed):
            self.bans.append((table, only_listed))
        return LinearFamily(tabulate(table.shape, table.agent, table.good, np.maximum(table.value, 0)))

    def _array(self, path: PathLike) -> np.ndarray:
        if not self.by_position:
            raise ModelError(f"{path} has no names to match with those of {self.path}. Give a table with names.")
        return open_array(path, self.rules)

    def _vector(self, path: PathLike, option: str, market: Market) -> np.ndarray:
        if suffix_of(path) == ".npy":
            return self._array(path)
        rules, names = self.rules.for_other_file(), market._spec.goods if option == "supply" else market._spec.agents
        sheet = open_sheet(path, rules)
        labels, values = read_vector(sheet, option, names, rules)
        positions = labels.positions(names, rules, sheet.source)
        result = np.array(market._spec.stated[: len(names)] if option == "disagreement" else getattr(market, option))
        given = (positions >= 0) & ~np.isnan(values)
        result[positions[given]] = values[given]
        if len(left := np.delete(np.arange(len(names)), positions[given])):
            rules.assume(
                f"{sheet.source}: no {option} for {counted(len(left), names.role)} "
                f"({listing(names[k] for k in left)}), so it stays at {listing(dict.fromkeys(result[left]))}."
            )
        return result

    def _partner(self, path: PathLike, market: Market) -> Any:
        if suffix_of(path) == ".npy":
            return self._array(path)
        rules = self.rules.for_other_file(scores=True)
        # The goods do the ranking here, so ties and the length of a list run down their columns.
        return self._scores(
            scored(_aligned(path, market, rules, voters_are_goods=True).transposed(), rules).transposed()
        )

    def _endowment(self, path: PathLike, market: Market) -> Any:
        if suffix_of(path) == ".npy":
            return self._array(path)
        table = _aligned(path, market, self.rules.for_other_file())
        table.check(checks.ENDOWMENT)
        return sparse.coo_array((np.maximum(table.value, 0), (table.agent, table.good)), market.shape)

    def _limits(self, path: PathLike, market: Market) -> Market:
        table = _aligned(path, market, self.rules.for_other_file(), needs_values=True)
        table.check(checks.LIMIT)
        if absent := table.shape[0] * table.shape[1] - len(table.value):
            self.rules.tell(f"{table.source}: no limit for {counted(absent, 'pair')}, so each is 1.")
        limit = tabulate(table.shape, table.agent, table.good, np.maximum(table.value, 0), 1.0)
        return Market._of(replace(market._spec, limit=limit))


def _aligned(
    path: PathLike, market: Market, rules: Rules, needs_values: bool = False, voters_are_goods: bool = False
) -> Table:
    """A table by agent and good in the market's order, whichever way round the file has them."""
    agents, goods = market._spec.agents, market._spec.goods
    if len(market.shape) > 2:
        raise ModelError(f"{path} cannot name pairs of a market with several kinds of goods. Use JSON or .npy.")
    table = open_table(path, rules, Lookup([*agents, *goods]), needs_values)
    of_agents, of_goods, rows, columns = Lookup(agents), Lookup(goods), table.agents.names, table.goods.names
    flipped = of_goods.count(rows) + of_agents.count(columns) > of_agents.count(rows) + of_goods.count(columns)
    if flipped or (voters_are_goods and suffix_of(path) in preflib.SUFFIXES):
        rules.tell(f"{table.source}: the goods come first here, and the agents second.")
        table = table.transposed()
    row, column = table.agents.positions(agents, rules, table.source), table.goods.positions(goods, rules, table.source)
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
    old, shape = market._spec.limit, table.shape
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
    return Market._of(replace(market._spec, limit=limit))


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
