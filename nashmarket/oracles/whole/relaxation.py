"""The linear relaxation of an integer program, solved on a working set of its columns, and rounded by diving.

    maximise  cost . z   with  ends[0] <= rows @ z <= ends[1],  low <= z <= high

Columns join by their reduced costs, and a row joins once the working set could break it.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable

import numpy as np
from scipy import sparse

from nashmarket.arrays import Floats, Ints, Mask, dot
from nashmarket.compiler.units import can_bind
from nashmarket.oracles.highs import Highs

WHOLE = 1e-6  # a value this near a whole number counts as whole
_TOLERANCE = 1e-9  # of the largest cost
_SHORT = 2  # rows with so few entries are many and seldom bind, so they join only when they are broken
_NONE = np.zeros(0, np.int64)
_BATCH = 6  # a dive rounds one in so many of the split variables at once: fewer is quicker, and loses more


class Relaxation:
    """One live linear program. Its arrays may be changed between solves. `pulse` may raise to stop one."""

    def __init__(self, ends: Floats, sample: int, pulse: Callable[[], None]) -> None:
        """The first `sample` columns are in the working set, and more of them if it proves infeasible."""
        self.ends, self.sample, self.pulse = ends, sample, pulse
        self.rows = sparse.csc_array((ends.shape[1], 0))
        nothing: Floats = np.zeros(0)
        self.low = self.high = self.cost = self.point = nothing
        self.order: Ints = np.zeros(0, np.int64)
        """0 for a continuous variable. The others must be whole, and a dive rounds the highest first."""
        self.duals, self.scale = np.zeros(ends.shape[1]), 1.0
        self.unit = 0.0
        """The cost that HiGHS counts as 1. By default it is the largest of a whole variable."""
        self._lp, self._columns, self._rows = Highs(), np.zeros(0, np.int64), np.zeros(0, np.int64)
        self._aside = _NONE
        self._lp.set_tolerance(_TOLERANCE)
        self._told_ends: Floats = np.zeros((2, 0))

    def add_columns(
        self, entries: sparse.sparray, low: Floats | float, high: Floats | float, order: Ints | int
    ) -> None:
        """More variables."""
        self.rows, count = sparse.hstack([self.rows, entries], format="csc"), entries.shape[1]
        self.low, self.high, self.order, self.point, self.cost = (
            np.append(old, np.broadcast_to(new, count))
            for old, new in ((self.low, low), (self.high, high), (self.order, order), (self.point, 0), (self.cost, 0))
        )

    def add_rows(self, entries: sparse.sparray, high: Floats, low: Floats | float = -math.inf) -> None:
        """More rows."""
        self.rows = sparse.vstack([self.rows, entries], format="csc")
        self.ends = np.hstack([self.ends, [np.broadcast_to(low, len(high)), high]])

    @property
    def value(self) -> float:
        """The objective at the last solution."""
        return dot(self.cost, self.point)

    @property
    def split(self) -> Mask:
        """The variables that should be whole and are not."""
        return (np.abs(self.point - np.rint(self.point)) > WHOLE) & (self.order > 0)

    @property
    def infeasible(self) -> bool:
        """Whether the last solve showed that the rows cannot hold."""
        return self._lp.infeasible

    def solve(self, cost: Floats, likely: Ints, deadline: float, gap: float = 0.0) -> bool:
        """Reoptimise to within `gap`, with the `likely` columns in the working set. Say whether that succeeded."""
        largest = self.unit or np.abs(cost[self.order > 0]).max(initial=0) or np.abs(cost).max(initial=0) or 1
        self.cost, self.scale, lp = cost, 1 / largest, self._lp
        lp.reward(np.arange(len(self._columns), dtype=np.int32), cost[self._columns] * self.scale)
        lp.bound(np.arange(len(self._columns), dtype=np.int32), self.low[self._columns], self.high[self._columns])
        moved = np.flatnonzero((self.ends[:, self._rows] != self._told_ends).any(axis=0))
        lp.bound_rows(moved, *self.ends[:, self._rows[moved]])
        first = np.arange(len(cost))
        self._enter(np.concatenate([first[: self.sample], likely, np.flatnonzero((self.low > 0) | (self.order != 1))]))
        self._aside = _NONE
        while not self._run(deadline, gap, may_fail=False):
            if not lp.infeasible or len(self._columns) == len(cost):
                return False
            self.sample *= 4
            self._enter(first[: self.sample])
        return True

    def bound(self) -> tuple[float, Floats]:
        """The bound that the last duals prove, whatever the tolerances and the working set, and the reduced costs."""
        end = np.where(self.duals > 0, self.ends[1], self.ends[0])
        duals, end = (np.where(np.isfinite(end), part, 0) for part in (self.duals, end))
        reduced = self.cost - duals @ self.rows
        return dot(duals, end) + dot(reduced, np.where(reduced > 0, self.high, self.low)), reduced

    def dive(self, gap: float, deadline: float) -> Floats | None:
        """Round up the split variables that are nearest to that, solve again, and repeat. It may find no point.

        A step that loses over a quarter of `gap` is tried with fewer variables, and at last by rounding down.
        """
        low, high, lost = self.low.copy(), self.high.copy(), 0.0
        self._set_aside(gap / 50)

        def confine(chosen: Ints, least: Floats, most: Floats) -> None:
            self._lp.bound(np.flatnonzero(np.isin(self._columns, chosen)).astype(np.int32), least, most)

        def loss(chosen: Ints, least: Floats, most: Floats) -> float:
            confine(chosen, least, most)
            return before - self.value if self._run(deadline, gap / 10, may_fail=True) else math.inf

        while (split := np.flatnonzero(self.split)).size:
            split, z, before = split[self.order[split] == self.order[split].max()], self.point, self.value
            split, allowed = split[np.argsort(-(z[split] % 1), kind="stable")], max(gap, lost) / 4
            count = -(-len(split) // _BATCH)
            while True:
                chosen = self._columns[np.isin(self._columns, split[:count])]
                if (up := loss(chosen, np.ceil(z[chosen]), high[chosen])) <= allowed or count == 1:
                    break
                confine(chosen, low[chosen], high[chosen])
                count = -(-count // 4)
            if up > allowed and (down := loss(chosen, low[chosen], np.floor(z[chosen]))) < up:
                high[chosen], lost = np.floor(z[chosen]), lost + down
            elif up == math.inf or (up > allowed and loss(chosen, np.ceil(z[chosen]), high[chosen]) == math.inf):
                return None
            else:
                low[chosen], lost = np.ceil(z[chosen]), lost + up
        return self.rounded(self.point)

    def rounded(self, point: Floats) -> Floats | None:
        """A nearly whole point made whole, unless that breaks a row, as HiGHS's tolerances can with long sizes."""
        point, continuous = np.where(self.order > 0, np.rint(point), point), self.order == 0
        total, size = self.rows @ point, abs(self.rows) @ np.column_stack([1e-14 * point, 1e-6 * continuous])
        return point if (np.abs(total - np.clip(total, *self.ends)) <= size.sum(axis=1)).all() else None

    def _run(self, deadline: float, gap: float, may_fail: bool) -> bool:
        """Solve, and let in the columns with the best reduced costs until the others could add no more than `gap`."""
        while time.perf_counter() < deadline:
            for _ in self._lp.solving(deadline - time.perf_counter(), may_fail):
                self.pulse()
            if self._lp.infeasible and len(self._aside):
                self._enter(self._aside)
                self._aside = _NONE
                continue
            if not self._lp.solved:
                break
            self.point, self.duals = np.zeros(len(self.cost)), np.zeros(self.ends.shape[1])
            self.point[self._columns], self.duals[self._rows] = self._lp.values, self._lp.row_duals / self.scale
            total = self.rows @ self.point
            broken = np.flatnonzero(np.abs(total - np.clip(total, *self.ends)) > _TOLERANCE)
            gains = (self.cost - self.duals @ self.rows) * self.high
            gains[self._columns] = 0
            wanted = np.flatnonzero(gains * self.scale > _TOLERANCE)
            wanted = wanted[np.argsort(-gains[wanted], kind="stable")[: self.sample * (gains[wanted].sum() > gap)]]
            if not (len(wanted) or len(np.setdiff1d(broken, self._rows))):
                return True
            self._enter(wanted, broken)
        return False

    def _set_aside(self, loss: float) -> None:
        """Take out the unused columns that would each lose more than this, since they slow every step of a dive."""
        dear = self.bound()[1] < -max(loss, 1e-6 / self.scale)
        poor = (dear & (self.point == 0) & (self.order == 1))[self._columns]
        self._lp.highs.deleteCols(int(poor.sum()), np.flatnonzero(poor).astype(np.int32))
        self._aside, self._columns = self._columns[poor], self._columns[~poor]

    def _enter(self, columns: Ints, broken: Ints = _NONE) -> None:
        inside = np.zeros(len(self.cost), bool)
        inside[columns] = True
        inside[self._columns] = False
        new, lp = np.flatnonzero(inside), self._lp
        entries = self.rows[:, new][self._rows].tocsc()
        lp.add_variables(len(new), self.low[new], self.high[new], self.cost[new] * self.scale, entries)
        self._columns = np.append(self._columns, new)
        rows = self.rows[:, self._columns].tocsr()
        needed = can_bind(rows, self.ends, self.high[self._columns])
        needed = needed[(np.diff(rows.indptr)[needed] > _SHORT) | (self.ends[0, needed] > 0)]
        needed = np.setdiff1d(np.append(needed, broken), self._rows)
        lp.add_rows(rows[needed], self.ends[1, needed], self.ends[0, needed])
        self._rows = np.append(self._rows, needed)
        self._told_ends = self.ends[:, self._rows]
