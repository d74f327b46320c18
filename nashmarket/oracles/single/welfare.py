"""The Nash welfare of one assignment, as an integer program.

Each party who might gain has a switch `g`. Her surplus `s` is cut into the stretches of her `Logarithms`:

    maximise  sum of weight * (height * g + slopes . stretches)
    with      least * g + sum of stretches <= s,   stretches <= their lengths, or 0 unless g,   g <= her valued units

A party who can hold only one valued unit needs no stretches: the logarithm is a cost on each of her pairs.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from nashmarket.arrays import Floats, Ints
from nashmarket.compiler.program import Program
from nashmarket.compiler.variables import Variables
from nashmarket.oracles.single.assignments import Assignments, luck
from nashmarket.oracles.single.gains import Gains
from nashmarket.oracles.single.logarithms import Logarithms
from nashmarket.oracles.sinkhorn import Sinkhorn

_MANY = 10_000  # with fewer variables, the linear program needs no guess at the prices
_SMOOTHING = 1e-3  # of the range of the costs: less gives a closer guess, and takes longer
_UNLIKELY = 0.003  # a pair with a smaller smoothed share stays out of the first working set
_OTHERS = 2000  # and so many random ones join it


class Welfare(Assignments):
    """It starts by asking that every hopeful party gains."""

    def __init__(self, program: Program, variables: Variables, pulse: Callable[[], None], gains: Gains) -> None:
        super().__init__(program, variables, pulse)
        self.gains, self.lp.unit, self._simple = gains, program.mean_weight, gains.simple.copy()
        self._hopeful = hopeful = self.parties[gains.hopeful[self.parties]]
        self._switches = self.add_columns(np.ones(len(hopeful)), np.ones(len(hopeful)), 2)
        switches, point, free = self.picking(self._switches), gains.point[hopeful], np.full(len(hopeful), -math.inf)

        each = sparse.eye_array(len(program.weight), format="csr")[program.owner]
        units = ((each.T @ variables.planes)[hopeful] > 0) * 1.0
        units.resize(switches.shape)
        self._units = self.add_rows(units - switches, np.where(point < 0, free, 0))
        alone = gains.simple[hopeful] & (point == 0)
        self.lp.ends[1, self._units[alone]] = 0
        # That row bounds her pairs. Were they bounded too, it might get no dual, and all her other pairs look cheap.
        self.lp.high[units[alone].tocoo().col] *= 2
        self._rows = np.zeros((2, len(program.weight)), np.int64)
        """By party: the row that bounds her stretches by her surplus, and the one that bounds them by her switch."""
        surplus = self.utilities[hopeful] - sparse.diags_array(gains.least[hopeful]) @ switches
        self._rows[0, hopeful] = self.add_rows(surplus, np.where(gains.simple[hopeful] & (point <= 0), free, point))
        self._rows[1, hopeful] = self.add_rows(sparse.diags_array((gains.most - gains.least)[hopeful]) @ switches, free)
        self._count = self.add_rows(sparse.csr_array(switches.sum(axis=0)[None]), np.array([-math.inf]))

        self._lines = Logarithms(gains, hopeful[~gains.simple[hopeful]])
        self._stretches: Ints = np.zeros(0, np.int64)

    def guess(self, tick: Callable[[], None]) -> None:
        """Set `appeal`. Where each takes one unit, smoothed prices show nearly all the pairs that will be used."""
        program, expand, count = self.program, self.variables.expand, len(self.variables.high)
        self.appeal = (program.weight / self.gains.most) @ self.utilities
        if count > _MANY and len(self._hopeful) and self._simple[self._hopeful].all():
            valued, own = self.appeal[:count] > 0, self.cost(0)[:count] / expand.sum(axis=0)
            spread = float(np.ptp(own[valued])) + program.mean_weight
            sinkhorn = Sinkhorn(program, self.variables.pairs, np.zeros(len(program.supply)), tick)
            amounts = sinkhorn(expand @ ((own - own[valued].min() + spread) * valued), _SMOOTHING * spread).amounts
            self.appeal, self.lp.sample = (amounts @ expand).round(6) - _UNLIKELY, _OTHERS

    def counting(self) -> Floats:
        """Let any party go without a gain. Return the cost that counts those who have one."""
        self.lp.low[self._switches] = self.gains.point[self._hopeful] < 0
        self.lp.ends[0, self._rows[1, self._hopeful[~self._simple[self._hopeful]]]] = 0
        self.lp.high[self._stretches], self.lp.unit = 0, 1
        return self.picking(self._switches).sum(axis=0)

    def require(self, count: int, spare: float, duals: Floats) -> None:
        """Ask that `count` gain. With these `duals`, the relaxation of `counting` had `spare` more than that.

        A row whose dual is larger has no slack in any such assignment, so its party holds one valued unit at most.
        """
        tight = (-duals[self._units] > spare + 1e-6) & (np.diff(self.program.plane_starts) == 1)[self._hopeful]
        self._simple[self._hopeful[tight]], self.lp.ends[1, self._units[tight]] = True, 0
        self.lp.ends[0, self._count], self.lp.unit = count, self.program.mean_weight

    def cost(self, gap: float) -> Floats:
        """The objective by column, with `luck`. It is never below the true one."""
        program, lp, lines, weight = self.program, self.lp, self._lines, self.program.weight
        if count := len(lines.point) - len(self._stretches):
            # A stretch is counted in multiples of its line's surplus, so that its cost is about her weight.
            places = self._rows[:, lines.party[-count:]].ravel(), np.tile(np.arange(count), 2)
            entries = sparse.csc_array((-np.tile(lines.point[-count:], 2), places), (lp.ends.shape[1], count))
            self._stretches = np.append(self._stretches, self.add_columns(np.zeros(count), np.zeros(count), 0, entries))
        (slopes, lengths, heights), shift = lines.pieces(), np.log(program.unit)
        lp.high[self._stretches] = lengths / lines.point * ~self._simple[lines.party]
        with_nothing = self.gains.logs(np.arange(len(weight)), 0 * weight, shift)
        cost = self.gains.costs(self.utilities, weight * self._simple, shift)
        cost[self._switches] = (weight * np.where(self._simple, with_nothing, heights + shift))[self._hopeful]
        cost[self._stretches] = weight[lines.party] * slopes * lines.point
        return cost + self.by_column(luck(program, self.variables.pairs, gap))

    def refine(self, utilities: Floats, allowed: float) -> bool:
        """Add lines if, at these utilities in each party's unit, they overstate the objective by over `allowed`."""
        surplus, weight = np.maximum(utilities - self.gains.point, self.gains.least), self.program.weight
        excess = self._lines.excess(surplus) * ~self._simple
        rough = self.parties[(excess * weight > allowed / (2 * len(weight)))[self.parties]]
        return bool(excess @ weight > allowed) and self._lines.refine(rough, surplus[rough], excess[rough])
