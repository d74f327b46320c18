"""The best valid whole assignment at given rates, with a bound on any other, from HiGHS.

One live relaxation serves all calls. Its solution is whole for most agents, so a small integer program on the rest
usually finds a good assignment, and its reduced costs say which variables a proof need not branch on.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from nashmarket.arrays import Floats, Ints, Mask, dot
from nashmarket.compiler.likeness import Prints
from nashmarket.compiler.program import Program
from nashmarket.compiler.units import in_whole_units
from nashmarket.oracles.highs import Highs

_WHOLE = 1e-6
_ANY_NODES = 2**31 - 1


class Found(NamedTuple):
    """The units of each pair in the best assignment so far, if there is one; its worth; and a bound on any other's."""

    units: Floats | None
    worth: float
    bound: float


class IntegerOracle:
    """Searches the valid assignments on sorted `pairs`. `pulse` is called now and then, and may raise to stop it."""

    def __init__(
        self,
        program: Program,
        pairs: Ints,
        prints: Sequence[Prints],
        pulse: Callable[[], None] = lambda: None,
        at_least: Floats | None = None,
    ) -> None:
        self.pulse, model = pulse, in_whole_units(program, pairs, prints, at_least)
        self.model, self.rows, self.ends = model, model.rows, model.ends
        self.lp = Highs()
        self.lp.set_tolerance(1e-9)
        self.variables = self.lp.add_variables(len(model.high), model.low, model.high)
        self.lp.add_rows(self.rows, self.ends[1], self.ends[0])
        self._cuts_odd_sets = program.mutual and program.demand.max() <= 1

    def search(
        self,
        rates: Floats,
        gap: float,
        deadline: float = math.inf,
        known: Floats | None = None,
        enough: float = -math.inf,
        nodes: int = _ANY_NODES,
    ) -> Iterator[Found]:
        """Ever better findings, until worth and bound are within `gap`. A bound of `-inf` says that there is none.

        The caller stops when she has seen enough. `known` is a valid assignment to beat, and a bound of
        `enough` need not be bettered. No integer program branches to over `nodes` nodes.
        """
        model = self.model
        cost = rates @ model.expand
        scale = 1 / (np.abs(cost).max(initial=0) or 1)
        found = Found(known, -math.inf if known is None else dot(rates, known), math.inf)
        if not len(cost):
            empty = (self.ends[0] <= 0).all() and (self.ends[1] >= 0).all()
            yield Found(np.zeros(len(rates)), 0.0, 0.0) if empty else Found(None, -math.inf, -math.inf)
            return
        if time.perf_counter() >= deadline:
            yield found
            return
        if not self._relax(cost * scale, deadline):
            yield found._replace(bound=-math.inf if self.lp.infeasible else math.inf)
            return
        z, (relaxed, reduced) = self.lp.values, self._dual_bound(cost, self.lp.row_duals / scale)
        found, split = found._replace(bound=relaxed), np.abs(z - np.rint(z)) > _WHOLE
        if relaxed <= enough:
            yield found
            return

        def improve(free: Mask, held_at: Floats, proves_within: float, gap: float, **options: object) -> Found:
            point, bound = self._branch(cost * scale, free, held_at, gap * scale, deadline, options)
            bound = min(found.bound, max(bound / scale, relaxed - proves_within, found.worth))
            if point is None or dot(cost, point) <= found.worth:
                return found._replace(bound=bound)
            return Found(model.expand @ point, dot(cost, point), max(bound, dot(cost, point)))

        unsettled = model.members @ (split @ model.members > 0) > 0
        found = improve(split | unsettled, np.rint(z), 0, max(gap / 4, 0), mip_max_nodes=20)
        yield found
        # An assignment that moves a variable off its favoured end loses at least that variable's reduced cost.
        loss, favoured = np.abs(reduced), np.where(reduced > 0, model.high, model.low)
        within = max(float(np.partition(loss, k := min(4 * split.sum() + 100, len(loss) - 1))[k]), gap / 100, 1e-12)
        while found.bound > max(enough, found.worth + gap) and time.perf_counter() < deadline:
            before = found.worth
            allowed = gap if found.units is None else max(gap, enough - before)
            needed = relaxed - before - allowed
            within = min(within, max(needed, 1e-12) * (1 + 1e-9))
            last = within >= needed or bool((loss <= within).all())
            beyond = loss[loss > within].min(initial=math.inf)
            found = improve(loss <= within, favoured, beyond, allowed * 0.99, mip_max_nodes=nodes)
            yield found
            # HiGHS measures its gap from its own best point, so after a better one the bound may still exceed `enough`.
            if last and (found.worth == before or allowed == gap):
                return
            within = within if last else max(4 * within, float(beyond))

    def _relax(self, cost: Floats, deadline: float) -> bool:
        self.lp.reward(self.variables, cost)
        while True:
            for _ in self.lp.solving(deadline - time.perf_counter()):
                self.pulse()
            if not (self.lp.solved and self._cuts_odd_sets and self._cut_odd_sets()):
                return self.lp.solved

    def _cut_odd_sets(self) -> bool:
        """Among an odd number of roommates, one is left over (Edmonds, 1965). Say whether that cut anything off."""
        z, members = self.lp.values, self.model.members
        cuts, ends = [], []
        for chosen in (np.abs(z - np.rint(z)) > _WHOLE, z > _WHOLE):
            label = csgraph.connected_components(members[chosen].T @ members[chosen], directed=False)[1]
            sizes = np.bincount(label)
            groups = sparse.csr_array((np.ones(len(label)), (label, np.arange(len(label)))))
            inside = ((groups @ members.T) == 2).astype(float)
            broken = np.flatnonzero((sizes % 2 == 1) & (inside @ z > sizes // 2 + 1e-4))
            cuts.append(inside[broken])
            ends.append(sizes[broken] // 2)
        rows, high = sparse.vstack(cuts, format="csr"), np.concatenate(ends).astype(float)
        self.lp.add_rows(rows, high)
        self.rows = sparse.vstack([self.rows, rows], format="csr")
        self.ends = np.hstack([self.ends, [np.full(len(high), -math.inf), high]])
        return bool(len(high))

    def _dual_bound(self, cost: Floats, duals: Floats) -> tuple[float, Floats]:
        """The bound that the relaxation's duals prove, whatever its tolerances, and their reduced costs."""
        end = np.where(duals > 0, self.ends[1], self.ends[0])
        duals, end = (np.where(np.isfinite(end), part, 0) for part in (duals, end))
        reduced = cost - duals @ self.rows
        return dot(duals, end) + dot(reduced, np.where(reduced > 0, self.model.high, self.model.low)), reduced

    def _branch(
        self, cost: Floats, free: Mask, held_at: Floats, gap: float, deadline: float, options: dict
    ) -> tuple[Floats | None, float]:
        """The best point with only the `free` variables moved, and the integer solver's dual bound on such points."""
        point, model = np.where(free, 0, held_at), self.model
        rows, ends, base = self.rows[:, free], self.ends - self.rows @ point, dot(cost, point)
        used = np.diff(rows.indptr) > 0
        if (ends[0, ~used] > 1e-9).any() or (ends[1, ~used] < -1e-9).any():
            return None, -math.inf
        if not free.any():
            return point, base
        mip = Highs()
        mip.set(mip_rel_gap=0.0, mip_abs_gap=gap, mip_feasibility_tolerance=1e-9, **options)
        variables = mip.add_variables(int(free.sum()), model.low[free], model.high[free], cost[free])
        mip.add_rows(rows[used], ends[1, used], ends[0, used])
        mip.highs.changeColsIntegrality(len(variables), variables, np.ones(len(variables), np.uint8))
        for _ in mip.running(deadline - time.perf_counter()):
            self.pulse()
        if mip.left_behind:
            return None, math.inf
        if mip.infeasible:
            return None, -math.inf
        solution, bound = mip.highs.getSolution(), base + mip.highs.getInfo().mip_dual_bound
        bound = bound if math.isfinite(bound) and mip.highs.getInfo().mip_node_count >= 0 else math.inf
        if not solution.value_valid:
            return None, bound
        point[free] = np.rint(solution.col_value)
        total, rounding = self.rows @ point, 1e-14 * (abs(self.rows) @ point)
        kept = (total >= self.ends[0] - rounding) & (total <= self.ends[1] + rounding)
        return point if kept.all() else None, bound  # with long sizes, HiGHS's tolerances can hide a whole unit
