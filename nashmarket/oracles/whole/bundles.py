"""Each agent's best bundle at given prices, and the bound that follows (Dantzig and Wolfe, 1960).

A *bundle* is what one agent, or one group that stays together, may hold under her own rules. The supplies and the
quotas that span agents are *shared* rows. For any duals `y` of those,

    the best valid assignment  <=  y . their ends  +  sum over groups of the best of (objective - y . rows)(bundle)
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nashmarket.arrays import Floats, Ints, Mask, dot, firsts, offsets, spans, totals
from nashmarket.compiler.program import Program
from nashmarket.compiler.variables import Variables
from nashmarket.oracles.whole.knapsack import MOST_CELLS, MOST_COUNTED, Correction, Knapsacks, pack
from nashmarket.oracles.whole.objective import Objective, Prices

WIDTHS = (1, 32, 512, 8192)  # open nodes for each group, in successive searches of those that are not yet settled
_MOST_UNITS = 32  # of one good in a bundle, since each is an item of its own
_CHUNK = 1 << 22  # numbers in the largest array of one search


def has_bundles(program: Program, variables: Variables, lumpy: bool = False) -> bool:
    """Whether the objective is a sum over groups, and a search by their bundles is likely to pay.

    `lumpy` says that the objective alone makes the plain relaxation weak, as a logarithm does.
    """
    quotas, shared = program.quotas, shared_totals(program)
    kinked, sizes = np.diff(program.plane_starts) > 1, np.bincount(program.groups)[program.groups]
    if program.mutual or quotas.budgets or kinked[program.size :].any() or (kinked[: program.size] & (sizes > 1)).any():
        return False
    # The plain relaxation is the better one for minimum sizes, unless it is weak anyway.
    linked = (shared & quotas.marked("or_none")).any() or shared.sum() > 4 * sum(program.shape)
    return 0 < (variables.high - variables.low).max(initial=0) <= _MOST_UNITS and (
        lumpy or is_lumpy(program) or not linked
    )


def is_lumpy(program: Program) -> bool:
    """Whether sizes or kinks let shares promise each agent clearly more than her bundles can give."""
    sized = any(quota.size_range != (1, 1) and not quota.on_average for quota in program.quotas.each)
    return sized or len(program.owner) > len(program.weight)


def shared_totals(program: Program) -> Mask:
    """The totals that span agents and hold in every draw."""
    return (program.quotas.owner < 0) & ~program.quotas.marked("on_average")


class Priced(NamedTuple):
    """By group."""

    contents: sparse.csc_array
    """(variables, groups): her best bundle, if it beats the value that was known."""
    values: Floats
    bounds: Floats


class Bundles:
    """The groups of a market with their own rows, and the rows that they share."""

    def __init__(self, program: Program, variables: Variables, rank: Ints, pulse: Callable[[], None]) -> None:
        """`rank` orders the agents whatever their rows."""
        self.program, self.variables, self.pulse, quotas = program, variables, pulse, program.quotas
        first = np.full(program.groups.max() + 1, program.size)
        np.minimum.at(first, program.groups, rank)
        self.group, self.count = np.argsort(np.argsort(first))[program.groups], len(first)
        """By agent."""
        self.leader = np.argsort(rank)[np.sort(first)]
        self.of_variable = self.group[
            variables.pairs[variables.expand.indices[variables.expand.indptr[:-1]]] // program.options
        ]
        self._most = np.full(self.count, math.inf)
        np.minimum.at(self._most, self.group, np.floor(program.demand))
        low, high = (totals(self.of_variable, end, self.count) for end in (variables.low, variables.high))
        self._most = (np.minimum(self._most, high) - low).astype(np.int64)
        self.choosing = np.count_nonzero(self._most > 0)
        """How many groups have a choice."""
        fixed = np.flatnonzero(variables.low)
        self._fixed = sparse.csc_array(
            (variables.low[fixed], (fixed, self.of_variable[fixed])), (len(variables.low), self.count)
        )
        """What every bundle has. It adds nothing to a utility."""
        self._free = (variables.high - variables.low).astype(np.int64)

        self.shared = shared_totals(program)
        spanning = quotas.only(np.unique(quotas.quota[self.shared]).tolist())
        blocks = [program.incidence(variables.pairs)[program.size :], spanning.matrix(variables.pairs)]
        self.rows = sparse.vstack(blocks, format="csc") @ variables.expand
        """(shared rows, variables)."""
        self.or_none = np.append(np.zeros(len(program.supply), bool), spanning.marked("or_none"))
        least = np.where((spanning.least > 0) | spanning.falls, spanning.least, -math.inf)
        self.ends = np.hstack(
            [[np.full(len(program.supply), -math.inf), np.floor(program.supply)], [least, spanning.most]]
        )
        self.mean_ends = np.hstack(
            [self.ends[:, : len(program.supply)], np.tile([[-math.inf], [math.inf]], len(spanning))]
        )
        """The ends that the mean of a lottery keeps."""
        rows = spanning.rows
        self.mean_ends[(rows.sign > 0) * 1, len(program.supply) + rows.total] = rows.sign * rows.end * rows.unit

        # Her own rows are the totals that are hers alone, and then each member's planes, for her floor.
        own = (quotas.owner >= 0) & ~quotas.marked("on_average")
        self._own = quotas.only(np.unique(quotas.quota[own]).tolist())
        least_units = variables.outcome(variables.low)
        self._held = self._own.matrix(least_units.pairs) @ least_units.amounts
        self._plane_count = int(program.plane_starts[program.size])
        self._owner = self.group[np.append(self._own.owner, program.owner[: self._plane_count])]
        self._by_group, self._row_counts = np.argsort(self._owner, kind="stable"), np.bincount(self._owner)
        self._slot = np.argsort(self._by_group) - offsets(self._row_counts)[self._owner]
        self._depth = np.diff(program.plane_starts)[self.leader]
        last, planes = np.diff(program.plane_starts) - 1, variables.planes.tocsr()
        slots = [program.plane_starts[:-1] + np.minimum(slot, last) for slot in range(int(last.max()) + 1)]
        self._by_slot = [planes[slot].tocsc() for slot in slots]
        """Each is (parties, variables). A party with fewer planes repeats her last."""
        self._intercepts = program.intercepts[np.column_stack(slots)]
        self._steepest = self._by_slot[0]
        for other in self._by_slot[1:]:
            self._steepest = self._steepest.maximum(other)
        self._steepest = self._steepest.tocsc()

    def admissible(self, duals: Floats) -> Floats:
        """The duals of the shared rows, with 0 wherever a sign points to an end that cannot bind."""
        return np.where(np.isfinite(np.where(duals > 0, *self.mean_ends[::-1])), duals, 0)

    def bound(self, duals: Floats, by_group: Floats) -> float:
        """The module's inequality, given what each group's best bundle earns."""
        ends = np.where(duals > 0, *self.mean_ends[::-1])
        return dot(duals, np.where(duals == 0, 0, ends)) + float(by_group.sum())

    def prices(self, duals: Floats) -> Prices:
        """The duals of the shared rows, by good and by total."""
        quotas, goods = np.zeros(len(self.shared)), len(self.program.supply)
        quotas[self.shared] = duals[goods:]
        return Prices(duals[:goods], quotas)

    def recheck(self, objective: Objective, prices: Prices, deadline: float) -> tuple[float, float]:
        """Numbers below and above the bound at these prices. They meet unless some group's search is cut short."""
        duals = self.admissible(np.append(prices.goods, prices.quotas[self.shared]))
        linear = objective.by_variable(self.program, self.variables) - duals @ self.rows
        priced = self.best(objective, linear, np.full(self.count, -math.inf), (*WIDTHS, 8 * WIDTHS[-1]), deadline)
        return self.bound(duals, priced.values), self.bound(duals, priced.bounds)

    def utilities(self, contents: sparse.csc_array, group: Ints) -> sparse.csc_array:
        """(parties, bundles) for bundles that belong to these groups."""
        if len(self._by_slot) == 1:
            return (self._steepest @ contents).tocsc()
        leader, others = self.leader[group], self._steepest @ contents
        mine = sparse.csc_array((np.ones(len(group)), (leader, np.arange(len(group)))), others.shape)
        planes = [(slot @ contents).multiply(mine).sum(axis=0) for slot in self._by_slot]
        least = (np.column_stack(planes) + self._intercepts[leader]).min(axis=1)
        return (others - others.multiply(mine) + mine.multiply(least)).tocsc()

    def best(
        self, objective: Objective, linear: Floats, known: Floats, widths: tuple[int, ...], deadline: float
    ) -> Priced:
        """Each group's best bundle for the objective's utilities and floors, with `linear` for each variable."""
        top = self._top(objective) + linear
        base = linear @ self._fixed
        values, bounds, todo = known - base, np.full(self.count, math.inf), np.ones(self.count, bool)
        slack, found = np.zeros(self.count), np.zeros((2, 0), np.int64)
        """Items that lose less than this are listed too."""
        for width in widths:
            listed = np.flatnonzero(top > np.where(todo, -slack, math.inf)[self.of_variable])
            listed = np.repeat(listed, np.minimum(self._free[listed], self._most[self.of_variable[listed]]))
            listed = listed[np.lexsort((-top[listed], self.of_variable[listed]))]
            counts, deep = np.bincount(self.of_variable[listed], minlength=self.count), slack > 0
            gainful = totals(self.of_variable[listed], np.maximum(top[listed], 0), self.count)
            for groups in self._chunks(np.flatnonzero(todo), counts, width):
                items = listed[spans(offsets(counts)[groups], counts[groups])]
                row, place = np.repeat(np.arange(len(groups)), counts[groups]), spans(0 * groups, counts[groups])
                problems = self._knapsacks(objective, linear, groups, items, (row, place), deep[groups])
                packed = pack(problems, values[groups], width)
                better, taken = groups[packed.value > values[groups]], packed.taken[row, place]
                found = np.hstack([found[:, ~np.isin(found[1], better)], [items[taken], groups[row[taken]]]])
                values[groups], bounds[groups] = packed.value, np.minimum(bounds[groups], packed.bound)
                more = packed.needs_more
                ceiling = gainful[groups[more]] + problems.start[more].min(axis=1)
                slack[groups[more]] = np.maximum(ceiling - packed.value[more], 1e-300)
                self.pulse()
                if time.perf_counter() > deadline:
                    break
            todo = bounds > values + 1e-12 * gainful
            if not todo.any() or time.perf_counter() > deadline:
                break
        contents = sparse.csc_array((np.ones(found.shape[1]), tuple(found)), (len(top), self.count))
        better = values > known - base
        return Priced(contents + self._fixed, np.where(better, values + base, known), bounds + base)

    def _chunks(self, groups: Ints, counts: Ints, width: int) -> Iterator[Ints]:
        """Runs of groups that need about as much padding as each other."""
        table = (MOST_CELLS // 2 + 1) * (np.minimum(self._most[groups], MOST_COUNTED) + 1) * self._depth[groups]
        rows = self._row_counts[groups]
        size = np.maximum(
            (counts[groups] + 1) * np.maximum(table, rows),
            np.minimum(width, 2.0 ** np.minimum(counts[groups], 30)) * rows,
        )
        order = np.argsort(-size, kind="stable")
        while len(order):
            alike = max(np.count_nonzero(size[order] * 2 > size[order[0]]), _CHUNK // 8 // size[order[0]])
            chunk, order = np.split(order, [int(max(min(alike, _CHUNK // size[order[0]]), 1))])
            yield groups[chunk]

    def _top(self, objective: Objective) -> Floats:
        """By variable, the most that a unit adds to any plane."""
        return objective.multipliers @ self._steepest

    def _planes(self, objective: Objective, linear: Floats, groups: Ints, items: Ints) -> tuple[Floats, Floats]:
        """What each item adds to each plane of its group's value, and where each group's planes start."""
        depth, multipliers = int(self._depth[groups].max()), objective.multipliers
        gains = np.column_stack([multipliers @ s[:, items] + linear[items] for s in self._by_slot[:depth]])
        start = multipliers[self.leader[groups], None] * self._intercepts[self.leader[groups], :depth]
        if depth > 1:  # the mean of her planes is no lower than their least, and often gives a better bound
            gains, start = (np.column_stack([part, part.mean(axis=1)]) for part in (gains, start))
        return gains, start

    def _correction(self, agents: Ints) -> Correction | None:
        """See `Knapsacks`. `agents` has, by group and row, the agent whose plane it is, or -1."""
        return None

    def _knapsacks(
        self, objective: Objective, linear: Floats, groups: Ints, items: Ints, places: tuple[Ints, Ints], complete: Mask
    ) -> Knapsacks:
        program, (row, place), (added, start) = self.program, places, self._planes(objective, linear, groups, items)
        shape = len(groups), int(place.max(initial=0)) + 1
        gains, repeats = np.full((*shape, start.shape[1]), -math.inf), np.zeros(shape, bool)
        gains[places], repeats[places] = added, ~firsts(items)

        own, width = self._own, int(self._row_counts[groups].max())
        sizes, pairs = np.zeros((*shape, width)), self.variables.expand[:, items].tocoo()
        total, entry, size = own.entries(self.variables.pairs[pairs.row])
        np.add.at(sizes, (row[pairs.col[entry]], place[pairs.col[entry]], self._slot[total]), size)
        slopes = self.variables.planes[:, items].tocoo()
        plane, item, slope = (part[slopes.row < self._plane_count] for part in (slopes.row, slopes.col, slopes.data))
        sizes[row[item], place[item], self._slot[len(own) + plane]] = slope

        floors = objective.floors[program.owner[: self._plane_count]] - program.intercepts[: self._plane_count]
        mine = self._by_group[spans(offsets(self._row_counts)[groups], self._row_counts[groups])]
        index = np.full((len(groups), width), -1)
        index[np.repeat(np.arange(len(groups)), self._row_counts[groups]), self._slot[mine]] = mine

        def by_row(of_totals: np.ndarray, of_planes: np.ndarray | float, padding: float) -> np.ndarray:
            return np.concatenate([of_totals, np.broadcast_to(of_planes, self._plane_count), [padding]])[index]

        ends = by_row(own.least, floors, 0), by_row(own.most, math.inf, math.inf)
        flags = by_row(own.marked("or_none"), False, False), by_row(own.falls, False, False)
        agents = by_row(np.full(len(own), -1), program.owner[: self._plane_count], -1)
        held, most = by_row(self._held, 0, 0), self._most[groups]
        return Knapsacks(gains, start, held, sizes, *ends, *flags, most, repeats, complete, self._correction(agents))
