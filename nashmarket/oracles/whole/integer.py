"""The valid whole assignments under any rules, as one integer program.

Besides its whole variables it has continuous ones: the utility of each party with several planes, which is at most each
of them, and the slacks of soft totals. Each use of it adds columns and rows of its own.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from nashmarket.arrays import Floats, Ints, place_in_run, spans
from nashmarket.compiler.program import Program
from nashmarket.compiler.units import Bands, in_whole_units
from nashmarket.compiler.variables import Variables
from nashmarket.oracles.whole.branching import ANY_NODES, whole_points
from nashmarket.oracles.whole.objective import Found, Objective
from nashmarket.oracles.whole.relaxation import WHOLE, Relaxation

_FAVOURITES, _OTHERS, _ALL = 12, 4, 3000  # the first working set: pairs for each agent, for each party, and in any case

# Many links slow every solve. They are worth that only where a dive without them loses this part of the bound.
_FEW_LINKS, _WEAK = 5000, 0.01


class IntegerProgram:
    """The valid assignments on some variables. `pulse` is called now and then, and may raise to stop a search."""

    def __init__(
        self, program: Program, variables: Variables, pulse: Callable[[], None], bands: Bands | None, parties: Ints
    ) -> None:
        """`parties` is the order in which the parties get their columns and rows."""
        self.program, self.variables, units = program, variables, in_whole_units(program, variables, bands)
        count, whole, depth = len(variables.high), len(units.high), np.diff(program.plane_starts)
        planes = (sparse.diags_array(1 / program.unit[program.owner]) @ variables.planes).tocsr()
        planes.resize(len(program.owner), whole)
        kinked = parties[depth[parties] > 1]
        of_kinked = sparse.eye_array(len(depth), format="csr")[:, kinked]
        of_plain = sparse.diags_array((depth == 1) * 1.0) @ planes[program.plane_starts[:-1]]
        self.utilities = sparse.hstack([of_plain, of_kinked], format="csr")
        """(parties, columns), in each party's unit."""
        below = spans(program.plane_starts[kinked], depth[kinked])
        intercepts = program.intercepts / program.unit[program.owner]
        most = np.minimum.reduceat(intercepts + planes @ units.high, program.plane_starts[:-1])[kinked]
        rows = sparse.block_array([[-planes[below], of_kinked[program.owner[below]]], [units.rows, None]], format="csc")
        ends = np.hstack([[np.full(len(below), -math.inf), intercepts[below]], units.ends])
        self.lp = Relaxation(ends, max(_OTHERS * sum(program.shape), _ALL), pulse)
        order = np.repeat([1, 2, 0], [count, whole - count, len(most)])
        self.spent, order[units.spent.indices] = units.spent, 0
        self._members = (variables.expand.T @ program.incidence(variables.pairs)[: program.size].T).tocsr()
        self._links = units.links
        floors = units.rows[units.ends[0] > 0].tocoo()
        self._for_floors = floors.col[place_in_run(floors.row) < _OTHERS]
        """A few pairs for each floor. Without a locked pair, say, no working set is feasible."""
        self.appeal: Floats | None = None
        """By column, what picks each agent's pairs for the first working set, unless that is the cost."""
        self.add_columns(np.append(units.low, 0 * most), np.append(units.high, most), order, rows)
        if self._links.shape[0] <= _FEW_LINKS:
            self.link()

    def add_columns(self, low: Floats, high: Floats, order: Ints | int, entries: sparse.sparray | None = None) -> Ints:
        """More variables, as in `Relaxation`, and their positions."""
        lp, first, empty = self.lp, len(self.lp.high), sparse.csc_array((self.lp.ends.shape[1], len(high)))
        lp.add_columns(empty if entries is None else entries, low, high, order)
        self._members.resize(len(lp.high), self.program.size)
        for matrix in (self.utilities, self.spent, self._links):
            matrix.resize(matrix.shape[0], len(lp.high))
        return np.arange(first, len(lp.high))

    def add_rows(self, entries: sparse.sparray, low: Floats) -> Ints:
        """More rows, with lower ends, and their positions."""
        first = self.lp.ends.shape[1]
        self.lp.add_rows(entries, np.full(len(low), math.inf), low)
        return first + np.arange(len(low))

    def picking(self, columns: Ints) -> sparse.csr_array:
        """A row for each of these columns, with a 1 in it."""
        return sparse.eye_array(len(self.lp.high), format="csr")[columns]

    def relax(self, cost: Floats, gap: float, deadline: float) -> bool:
        """Solve the relaxation, and say whether that succeeded."""
        likely = np.append(self._favourites(cost if self.appeal is None else self.appeal), self._for_floors)
        self._for_floors = self._for_floors[:0]
        while (solved := self.lp.solve(cost, likely, deadline, gap)) and self._cut_odd_sets():
            pass
        return solved

    def points(
        self,
        cost: Floats,
        gap: float,
        deadline: float = math.inf,
        known: float = -math.inf,
        enough: float = -math.inf,
        nodes: int = ANY_NODES,
    ) -> Iterator[Found]:
        """A bound, and then assignments that beat the value `known`, with better bounds. See `whole_points`."""
        lp = self.lp
        if not self.relax(cost, gap / 10, deadline):
            yield Found(bound=-math.inf if lp.infeasible else math.inf)
            return
        yield Found(bound=lp.bound()[0])
        for z, value, bound in whole_points(lp, self._members, known, gap, deadline, enough, nodes):
            weak = self._links.shape[0] and bound - value > max(_WEAK * abs(bound), gap)
            if weak:
                self.link()
            yield Found(bound=bound) if z is None else Found(self.variables.outcome(z), value, bound, point=z)
            if weak:
                yield from self.points(cost, gap, deadline, value, enough, nodes)
                return

    def link(self) -> None:
        """Tie each variable to the switch of its total, which makes the relaxation tighter and slower."""
        self.lp.add_rows(self._links, np.zeros(self._links.shape[0]))
        self._links = self._links[:0]

    def _favourites(self, cost: Floats) -> Ints:
        valued = np.flatnonzero(cost[: len(self.variables.high)] > 0)
        agent = self._members.indices[self._members.indptr[valued]]
        order = np.lexsort((-cost[valued], agent))
        return valued[order][place_in_run(agent[order]) < _FAVOURITES]

    def _cut_odd_sets(self) -> bool:
        """Among an odd number of roommates, one is left over (Edmonds, 1965). Say whether that cut anything off."""
        if not (self.program.mutual and self.program.demand.max() <= 1):
            return False
        z, members, count = self.lp.point, self._members, 0
        for chosen in (self.lp.split, z > WHOLE):
            label = csgraph.connected_components(members[chosen].T @ members[chosen], directed=False)[1]
            sizes = np.bincount(label)
            groups = sparse.csr_array((np.ones(len(label)), (label, np.arange(len(label)))))
            inside = ((groups @ members.T) == 2).astype(float)
            broken = np.flatnonzero((sizes % 2 == 1) & (inside @ z > sizes // 2 + 1e-4))
            self.lp.add_rows(inside[broken], (sizes[broken] // 2).astype(float))
            count += len(broken)
        return count > 0


class IntegerOracle(IntegerProgram):
    """It searches for an `Objective`, with a variable for each agent's shortfall from her floor."""

    def __init__(self, program: Program, variables: Variables, pulse: Callable[[], None], bands: Bands | None) -> None:
        super().__init__(program, variables, pulse, bands, np.arange(len(program.weight)))
        none = np.zeros(program.size)
        self._short = self.add_columns(none, none, 0)
        self._floors = self.add_rows(self.utilities[: program.size] + self.picking(self._short), none)

    def search(
        self, objective: Objective, gap: float, deadline: float, known: float, enough: float, nodes: int
    ) -> Iterator[Found]:
        """See `points`."""
        program, lp, unit = self.program, self.lp, self.program.unit
        cost = (objective.multipliers * unit) @ self.utilities - objective.quotas @ self.spent
        cost[: len(self.variables.high)] += objective.by_variable(program, self.variables)
        cost[self._short] = -objective.penalties * unit[: program.size]
        lp.ends[0, self._floors] = lp.high[self._short] = np.maximum(objective.floors / unit[: program.size], 0)
        return self.points(cost, gap, deadline, known, enough, nodes)
