"""Putting a market together from its main file and the files or numbers that go with it."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from nashmarket.errors import ModelError
from nashmarket.io import limits
from nashmarket.io.files import number_of, within
from nashmarket.io.formats.opening import open_array
from nashmarket.io.notes import DoubtError
from nashmarket.io.plans.groups import Roster
from nashmarket.io.plans.layouts import read_table
from nashmarket.io.plans.pairs import aligned
from nashmarket.io.plans.plan import AMOUNTS, CELL_KEYS, FORBID, NUMBERS, PREFLIB, SAVED, Plan, Source
from nashmarket.io.plans.scores import scored, words_of
from nashmarket.io.plans.selection import Context, Selection, select
from nashmarket.io.plans.sides import Side, read_numbers
from nashmarket.io.plans.slots import Slots
from nashmarket.io.plans.table import Table, check_values
from nashmarket.io.saved import envelope
from nashmarket.market import Market, market_of, problem_of
from nashmarket.model import checks
from nashmarket.model.checks import TableLike
from nashmarket.model.names import Names
from nashmarket.model.tables import DenseTable, SparseTable, tabulate
from nashmarket.model.utilities.linear import LinearFamily
from nashmarket.prose import counted, listing


class Assembly:
    """A plan's main file, and the two sides that the other files are matched with."""

    def __init__(self, plan: Plan, context: Context) -> None:
        self.plan, self.context, self.main = plan, context, plan["wishes"]
        self.changes: Mapping[str, Any] = plan.get("changes", {})
        self.slots: Slots | None = None
        self.enrolled: list[Hashable] = []
        """The agents that only another file has."""
        self._bans: list[tuple[Table, bool]] = []
        """Tables of scores, each with whether its missing pairs are forbidden."""
        if self.main.suffix in SAVED:
            self.main.refuse(self.main.file, "separator", *CELL_KEYS, "values", "scores", "blank", "missing")
            if "slots" in plan:
                raise ModelError(f"--slots does not apply to {self.main.file}. Give the wishes as a table.")
            spec = problem_of(self.base).spec
            self.sides = {"agents": Side(spec.agents), "goods": Side(spec.goods)}
            if self.changes.get("added"):
                raise ModelError(f"[changes] added does not apply to {self.main.file}. Give the wishes as a table.")
        else:
            self._read_wishes()
        if self.changes.get("slots") and not self.slots:
            raise ModelError(
                "[changes] slots gives some goods their own, but there are none. List them all in --slots."
            )

    def _read_wishes(self) -> None:
        written = read_table(self.main, self.context)
        limits.check_market(written.shape, written.source)
        # A command's side files are described in stages, each from an assembly of its own.
        self._table = table = self.context.once(repr(self.main), lambda own: scored(written, self.main, own))
        self._words, self.sides = words_of(written, table, self.main), dict[str, Side]()
        for side, labels in (("agents", table.agents), ("goods", table.goods)):
            self.sides[side] = Side(Names(side[:-1], labels.names), dict.fromkeys(labels.gone, ()))
        self._add("goods", self.changes.get("added", ()), Source(file="[changes]", unknown="add"))
        if "slots" in self.plan:
            self.slots = Slots(self.plan["slots"], self.sides["goods"], self.context)
            if self.slots.source and self.slots.source.unknown != "ignore":
                self._add("goods", self.slots.goods.names, self.slots.source)
        for option, side in AMOUNTS.items():
            # A capacity file often has goods that nobody chose. Other names are added only on request.
            if (source := self._sheet_of(option)) and (
                source.unknown == "add" or (option == "supply" and not source.unknown)
            ):
                page = select(source, self.context.quiet(), self.sides[side].known)
                names = read_numbers(page, option, side[:-1])[0].names
                self._add(side, [name for name in names if not (self.slots and self.slots.is_session(name))], source)
        if self.slots:
            self._table, self.sides["goods"] = self.slots.expanded(
                self._table, self.sides["goods"], self.changes.get("slots", {})
            )
            limits.check_market(self._table.shape, written.source)

    def _sheet_of(self, option: str) -> Source | None:
        return source if isinstance(source := self.plan.get(option), Source) and source.suffix != ".npy" else None

    def _add(self, side: str, names: Sequence[Hashable], source: Source) -> None:
        old, labels = self.sides[side], getattr(self._table, side)
        if added := old.new(list(dict.fromkeys(names)), carefully=not source.unknown):
            say = self.context.tell if source.unknown else self.context.assume
            say(f"{source.file}: added {counted(len(added), old.role)} without any score: {listing(added)}.")
            self.enrolled += added if side == "agents" else []
            self.sides[side] = Side(Names(old.role, [*old.names, *added]), old.others)
            self._table = replace(self._table, **{side: labels._replace(names=[*labels.names, *added])})

    def roster(self, side: str) -> Roster:
        """A side, with the files that have a row for each of its names."""

        def pages() -> Iterator[Selection]:
            has_rows = self.main.layout == "long" or (self.main.layout == "across") == (side == "goods")
            if has_rows and self.main.suffix not in (*SAVED, *PREFLIB):
                yield select(self.main, self.context.quiet())
            for option in (option for option, own in (NUMBERS | {"slots": "goods"}).items() if own == side):
                if (source := self._sheet_of(option)) and source.layout != "across":
                    yield select(source, self.context.quiet(), self.sides[side].known)

        return Roster(self.sides[side], list(pages()))

    @cached_property
    def base(self) -> Market:
        """The market of the main file alone."""
        main, context = self.main, self.context
        if main.suffix == ".json":
            return context.once((main.path,), lambda own: envelope.read_market(main.path, own, main.encoding))
        if main.suffix == ".npy":
            array = open_array(main.path, context)
            with within(main.path):
                return context.once((main.path,), lambda _: Market.from_arrays(array))
        table, supply = self._table, np.ones(self._table.shape[1])
        if table.supply is not None:
            supply[: len(table.supply)] = np.nan_to_num(table.supply, nan=1, posinf=np.inf)
            check_values(supply, checks.SUPPLY, table.goods.place)
        demand = self.slots.count if self.slots else 1
        market = Market.from_arrays(
            self._scores(table, main), agents=table.agents.names, goods=table.goods.names, supply=supply, demand=demand
        )
        return market_of(replace(problem_of(market).spec, words=self._words))

    def market(self) -> Market:
        """The market without its rules."""
        if self.slots:
            self.slots.describe()
        market, changes = self.base, dict[str, TableLike]()
        if "limit" in self.plan and self.main.suffix == ".json" and problem_of(market).program.uniform_limit is None:
            self.context.assume(f"{self.main.file}: --limit replaces all of its limits, forbidden pairs included.")
        for option in (option for option in (*AMOUNTS, "partner", "endowment", "limit") if option in self.plan):
            if not isinstance(source := self.plan[option], Source):
                changes[option] = number_of(source, option)
            elif source.suffix == ".npy":
                changes[option] = self._array(source)
            elif option in AMOUNTS:
                changes[option] = self._amounts(source, option)
            elif option == "limit":
                market = market_of(replace(problem_of(market).spec, limit=self._limits(source)))
            else:
                changes[option] = (self._partner if option == "partner" else self._endowment)(source)
        market = market.replace(**changes) if changes else market
        if self.changes.get("supply") or self.changes.get("withdrawn"):
            market = market.replace(supply=self.sides["goods"].changed(market.supply, self.changes, "supply"))
        for table, only_listed in self._bans:
            market = banning(market, table, only_listed)
        return market

    def table(self, source: Source) -> Table:
        """A side file's pairs."""
        return aligned(source, self.base, self.sides, self.context)

    def _scores(self, table: Table, source: Source) -> LinearFamily:
        """The utilities in a table, whose forbidden pairs are kept for later."""
        table.check(checks.UTILITY)
        only_listed = source.missing == "forbid" or (source.suffix == ".cat" and not source.missing)
        if absent := table.shape[0] * table.shape[1] - len(table.value):
            meaning, other = ("forbidden", "zero") if only_listed else ("worth 0", "forbid")
            text = (
                f"{table.source}: no value for {counted(absent, 'pair')} (blank, N/A or not listed); each is {meaning}."
            )
            if source.missing:
                self.context.tell(text)
            else:
                self.context.assume(f"{text} The other reading is --missing {other}.")
        if banned := int((table.value == FORBID).sum()):
            self.context.tell(f"{table.source}: {counted(banned, 'pair')} marked as forbidden.")
        if banned or (absent and only_listed):
            self._bans.append((table, only_listed))
        return LinearFamily(tabulate(table.shape, table.agent, table.good, np.maximum(table.value, 0)))

    def _array(self, source: Source) -> np.ndarray:
        if self.main.suffix != ".npy":
            raise ModelError(
                f"{source.file} has no names to match with those of {self.main.file}. Give a table with names."
            )
        return open_array(source.path, self.context)

    def _amounts(self, source: Source, option: str) -> np.ndarray:
        side, spec = self.sides[AMOUNTS[option]], problem_of(self.base).spec
        given, name = side.amounts(source, option, self.context, addable=True)
        usual = spec.stated[: len(given)] if option == "disagreement" else getattr(self.base, option)
        if len(left := np.flatnonzero(np.isnan(given))):
            self.context.assume(
                f"{name}: no {option} for {counted(len(left), side.role)} ({listing(side.names[k] for k in left)}), so "
                f"the {option} stays at {listing(dict.fromkeys(usual[left]))}."
                + " To withdraw a good, give it 0."
                * (option == "supply")
            )
        return np.where(np.isnan(given), usual, given)

    def _partner(self, source: Source) -> TableLike:
        # The goods do the ranking here, so ties and the length of a list run down their columns.
        return self._scores(scored(self.table(source).transposed(), source, self.context).transposed(), source)

    def _endowment(self, source: Source) -> TableLike:
        (table := self.table(source)).check(checks.ENDOWMENT)
        return sparse.coo_array((np.maximum(table.value, 0), (table.agent, table.good)), table.shape)

    def _limits(self, source: Source) -> DenseTable | SparseTable:
        if not (table := self.table(source)).valued:
            raise DoubtError(
                f"{table.source} has two columns. Add a third with each pair's limit, or give it as --forbid.",
                [{"limit": "1", "forbid": source.file}],
            )
        table.check(checks.LIMIT)
        if absent := table.shape[0] * table.shape[1] - len(table.value):
            self.context.tell(f"{table.source}: no limit for {counted(absent, 'pair')}, so each is 1.")
        return tabulate(table.shape, table.agent, table.good, np.maximum(table.value, 0), 1.0)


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
