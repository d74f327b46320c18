"""The best valid whole assignment under any rules, as one integer program.

Besides its whole variables it has three continuous kinds: the utility of each party with several planes, which is at
most each of them, each agent's shortfall from her floor, and the slacks of soft totals.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from nashmarket.arrays import Floats, Ints, place_in_run
from nashmarket.compiler.program import Program
from nashmarket.compiler.units import Bands, in_whole_units
from nashmarket.compiler.variables import Variables
from nashmarket.oracles.whole.branching import ANY_NODES, whole_points
from nashmarket.oracles.whole.objective import Found, Objective
from nashmarket.oracles.whole.relaxation import WHOLE, Relaxation

_FAVOURITES, _OTHERS, _ALL = 12, 4, 3000  # the first working set: pairs for each agent, for each party, and in any case

# Many links slow every solve. They are worth that only where a dive without them loses this part of the bound.
_FEW_LINKS, _WEAK = 5000, 0.01


class IntegerOracle:
    """Searches the valid assignments on some variables. `pulse` is called now and then, and may raise to stop it."""

    def __init__(self, program: Program, variables: Variables, pulse: Callable[[], None], bands: Bands | None) -> None:
        self.program, self.variables, units = program, variables, in_whole_units(program, variables, bands)
        count, whole, size = len(variables.high), len(units.high), program.size
        planes = (sparse.diags_array(1 / program.unit[program.owner]) @ variables.planes).tocsr()
        planes.resize(len(program.owner), whole)
        kinked = np.diff(program.plane_starts) > 1
        of_kinked = sparse.eye_array(len(kinked), format="csr")[:, kinked]
        of_plain = sparse.diags_array(~kinked * 1.0) @ planes[program.plane_starts[:-1]]
        self._utilities = sparse.hstack([of_plain, of_kinked], format="csr")
        """In each party's unit."""
        below = kinked[program.owner]
        intercepts = program.intercepts / program.unit[program.owner]
        most = np.minimum.reduceat(intercepts + planes @ units.high, program.plane_starts[:-1])[kinked]
        blocks = [
            [of_plain[:size], of_kinked[:size], sparse.eye_array(size)],
            [-planes[below], of_kinked[program.owner[below]], None],
            [units.rows, None, None],
        ]
        lower, upper = np.append(np.zeros(size), np.full(below.sum(), -math.inf)), np.full(size, math.inf)
        ends = np.hstack([[lower, np.append(upper, intercepts[below])], units.ends])
        self._lp = Relaxation(ends, max(_OTHERS * sum(program.shape), _ALL), pulse)
        low, high = np.append(units.low, np.zeros(len(most) + size)), np.concatenate([units.high, most, np.zeros(size)])
        order = np.repeat([1, 2, 0], [count, whole - count, len(most) + size])
        self._spent, order[units.spent.indices] = units.spent, 0
        self._lp.add_columns(sparse.block_array(blocks, format="csc"), low, high, order)
        self._members = (variables.expand.T @ program.incidence(variables.pairs)[:size].T).tocsr()
        self._members.resize(len(high), size)
        self._links = units.links
        self._links.resize(units.links.shape[0], len(high))
        if self._links.shape[0] <= _FEW_LINKS:
            self._link()

    def search(
        self,
        objective: Objective,
        gap: float,
        deadline: float = math.inf,
        known: float = -math.inf,
        enough: float = -math.inf,
        nodes: int = ANY_NODES,
    ) -> Iterator[Found]:
        """A bound, and then assignments that beat the value `known`, with better bounds. See `whole_points`."""
        program, lp, unit = self.program, self._lp, self.program.unit
        cost = np.append((objective.multipliers * unit) @ self._utilities, -objective.penalties * unit[: program.size])
        cost[: len(self.variables.high)] += objective.by_variable(program, self.variables)
        cost[: self._spent.shape[1]] -= objective.quotas @ self._spent
        lp.ends[0, : program.size] = lp.high[-program.size :] = np.maximum(objective.floors / unit[: program.size], 0)
        likely = self._favourites(cost)
        while (solved := lp.solve(cost, likely, deadline, gap / 10)) and self._cut_odd_sets():
            pass
        if not solved:
            yield Found(bound=-math.inf if lp.infeasible else math.inf)
            return
        yield Found(bound=lp.bound()[0])
        for z, value, bound in whole_points(lp, self._members, known, gap, deadline, enough, nodes):
            weak = self._links.shape[0] and bound - value > max(_WEAK * abs(bound), gap)
            if weak:
                self._link()
            yield Found(bound=bound) if z is None else Found(self.variables.outcome(z), value, bound)
            if weak:
                yield from self.search(objective, gap, deadline, value, enough, nodes)
                return

    def _link(self) -> None:
        self._lp.add_rows(self._links, np.zeros(self._links.shape[0]))
        self._links = self._links[:0]

    def _favourites(self, cost: Floats) -> Ints:
        valued = np.flatnonzero((cost > 0) & (self._lp.order == 1))
        agent = self._members.indices[self._members.indptr[valued]]
        order = np.lexsort((-cost[valued], agent))
        return valued[order][place_in_run(agent[order]) < _FAVOURITES]

    def _cut_odd_sets(self) -> bool:
        """Among an odd number of roommates, one is left over (Edmonds, 1965). Say whether that cut anything off."""
        if not (self.program.mutual and self.program.demand.max() <= 1):
            return False
        z, members, count = self._lp.point, self._members, 0
        for chosen in (self._lp.split, z > WHOLE):
            label = csgraph.connected_components(members[chosen].T @ members[chosen], directed=False)[1]
            sizes = np.bincount(label)
            groups = sparse.csr_array((np.ones(len(label)), (label, np.arange(len(label)))))
            inside = ((groups @ members.T) == 2).astype(float)
            broken = np.flatnonzero((sizes % 2 == 1) & (inside @ z > sizes // 2 + 1e-4))
            self._lp.add_rows(inside[broken], (sizes[broken] // 2).astype(float))
            count += len(broken)
        return count > 0
