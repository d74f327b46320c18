"""Putting a market together from its main file and the files or numbers that go with it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from nashmarket.errors import ModelError
from nashmarket.io.files import Amount, PathLike, as_path, is_file, number_of, within
from nashmarket.io.layouts.ranks import scored, words_of
from nashmarket.io.layouts.table import Table, check_values, tabulate
from nashmarket.io.layouts.vectors import read_vector
from nashmarket.io.pairs import aligned, holdings
from nashmarket.io.readings import DoubtError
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

VECTORS = {"supply": "goods", "demand": "agents", "weight": "agents", "disagreement": "agents"}
"""The options that have a number for each name, and the side that they name."""
_TABLE_SETTINGS = (
    *("layout", "header", "names", "columns", "skip", "people", "supply_row"),
    *("separator", "values", "blank", "words", "in_order", "missing"),
)


def read_allocation(path: PathLike, market: Market, settings: Settings) -> TableLike:
    """Anyone's table or array of shares for this market, in a form that `Market.verify` takes."""
    if suffix_of(path) == ".npy":
        return open_array(path, settings)
    _, agent, option, amount, _ = holdings(path, market, settings)
    goods = np.unravel_index(option, market.shape[1:])
    return sparse.coo_array((np.where(amount == FORBID, 0, amount), (agent, *goods)), market.shape)


class Assembly:
    """The main file, and the pairs that the files read so far allow."""

    def __init__(self, path: PathLike, settings: Settings, others: Sequence[tuple[str, PathLike]]) -> None:
        """`others` has every option that names a file, with the file."""
        self.path, self.settings, self.others = path, settings, others
        self.by_position = suffix_of(path) == ".npy"
        self.bans: list[tuple[Table, bool]] = []
        """Tables of scores, each with whether its missing pairs are forbidden."""

    def market(
        self, vectors: Mapping[str, Amount], limit: Amount, partner: PathLike | None, endowment: PathLike | None
    ) -> Market:
        """The market without its rules."""
        files = {option: value for option, value in vectors.items() if is_file(value)}
        market, changes = self._main(files), dict[str, TableLike]()
        for option, value in vectors.items():
            if value is not None:
                changes[option] = self._vector(value, option, market) if is_file(value) else number_of(value, option)
        if partner is not None:
            changes["partner"] = self._partner(partner, market)
        if endowment is not None:
            changes["endowment"] = self._endowment(endowment, market)
        if limit is not None and suffix_of(self.path) == ".json" and problem_of(market).program.uniform_limit is None:
            self.settings.assume(f"{self.path}: --limit replaces all of its limits, forbidden pairs included.")
        if is_file(limit) and suffix_of(limit) != ".npy":
            market = self._limits(limit, market)
        elif limit is not None:
            changes["limit"] = self._array(limit) if is_file(limit) else number_of(limit, "limit")
        market = market.replace(**changes) if changes else market
        for table, only_listed in self.bans:
            market = banning(market, table, only_listed)
        return market

    def _main(self, files: Mapping[str, PathLike]) -> Market:
        path, settings = self.path, self.settings
        if suffix_of(path) in (".json", ".npy"):
            settings.refuse(str(path), *_TABLE_SETTINGS)
            if not self.by_position:
                return envelope.read_market(as_path(path), settings)
            array = open_array(path, settings)
            with within(path):
                return Market.from_arrays(array)
        files = {option: name for option, name in files.items() if suffix_of(name) != ".npy"}
        sides = {name: VECTORS[option] for option, name in files.items()}
        table = scored(written := open_table(path, settings, sides, self.others), settings)
        words = words_of(written, table, settings)
        for option, name in files.items() if settings.unknown == "add" else ():
            table = self._with_unscored(table, option, name)
        supply = np.ones(table.shape[1])
        if table.supply is not None:
            supply[: len(table.supply)] = np.nan_to_num(table.supply, nan=1, posinf=np.inf)
            check_values(supply, checks.SUPPLY, table.goods.place)
        market = Market.from_arrays(
            self._scores(table), agents=table.agents.names, goods=table.goods.names, supply=supply
        )
        return market_of(replace(problem_of(market).spec, words=words))

    def _with_unscored(self, table: Table, option: str, path: PathLike) -> Table:
        """The table with the names that only this other file has."""
        if VECTORS[option] == "agents":
            return self._with_columns(table.transposed(), "agent", option, path).transposed()
        return self._with_columns(table, "good", option, path)

    def _with_columns(self, table: Table, role: str, option: str, path: PathLike) -> Table:
        known, settings = table.goods, self.settings.for_other_file()
        lookup = settings.lookup(names := Names(role, known.names))
        listed = read_vector(open_sheet(path, settings), option, names, settings)[0]
        if added := [name for name in listed.names if lookup.find(name) < 0]:
            settings.tell(f"{path}: added {counted(len(added), role)} without any score: {listing(added)}.")
            settings.main.enrolled += added if role == "agent" else []
        return replace(table, goods=known._replace(names=[*known.names, *added]))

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
        positions = labels.positions(names, settings, sheet.source, addable=True)
        result = np.array(
            problem_of(market).spec.stated[: len(names)] if option == "disagreement" else getattr(market, option)
        )
        given = (positions >= 0) & ~np.isnan(values)
        result[positions[given]] = values[given]
        if len(left := np.delete(np.arange(len(names)), positions[given])):
            settings.assume(
                f"{sheet.source}: no {option} for {counted(len(left), names.role)} "
                f"({listing(names[k] for k in left)}), so it stays at {listing(dict.fromkeys(result[left]))}."
                + " To withdraw a good, give it 0."
                * (option == "supply")
            )
        return result

    def _partner(self, path: PathLike, market: Market) -> TableLike:
        if suffix_of(path) == ".npy":
            return self._array(path)
        settings = self.settings.for_other_file(scores=True)
        # The goods do the ranking here, so ties and the length of a list run down their columns.
        return self._scores(
            scored(aligned(path, market, settings, voters_are_goods=True).transposed(), settings).transposed()
        )

    def _endowment(self, path: PathLike, market: Market) -> TableLike:
        if suffix_of(path) == ".npy":
            return self._array(path)
        table = aligned(path, market, self.settings.for_other_file())
        table.check(checks.ENDOWMENT)
        return sparse.coo_array((np.maximum(table.value, 0), (table.agent, table.good)), market.shape)

    def _limits(self, path: PathLike, market: Market) -> Market:
        table = aligned(path, market, self.settings.for_other_file())
        if not table.valued:
            raise DoubtError(
                f"{table.source} has two columns. Add a third with each pair's limit, or give it as --forbid.",
                [{"limit": "1", "forbid": str(path)}],
            )
        table.check(checks.LIMIT)
        if absent := table.shape[0] * table.shape[1] - len(table.value):
            self.settings.tell(f"{table.source}: no limit for {counted(absent, 'pair')}, so each is 1.")
        limit = tabulate(table.shape, table.agent, table.good, np.maximum(table.value, 0), 1.0)
        return market_of(replace(problem_of(market).spec, limit=limit))


def banning(market: Market, table: Table, only_listed: bool) -> Market:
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
