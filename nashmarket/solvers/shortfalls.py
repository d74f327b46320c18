"""A linear program over priced columns, in which rows may fall short at a cost."""

import math

import numpy as np
from scipy import sparse

from nashmarket.arrays import Floats, Ints, Mask, dot
from nashmarket.certificate.bound import admissible
from nashmarket.certificate.repair import QUOTA_SLACK
from nashmarket.compiler.program import NO_GAIN, Program
from nashmarket.errors import UnsupportedError
from nashmarket.oracles.lp import MarketLP
from nashmarket.oracles.pricing import price
from nashmarket.solvers.search import Conflict, Search

NUDGE = 1e-4  # moving an end by this part of a unit picks among optimal duals, and leaves them optimal


class Shortfalls:
    """The market's rows on a growing set of columns. `search` gives the clock."""

    def __init__(self, search: Search, program: Program, columns: Ints) -> None:
        self.search, self.program, self._rounds = search, program, 0
        self.lp = MarketLP(program, columns)
        self.lp.set_tolerance(1e-10)
        self.quota_rows = self.lp.rows[program.size + len(program.supply) :]

    def slacks(self, rows: Mask) -> Ints:
        """A new variable for each of these rows of the quotas, which is how far it is beyond its end."""
        own, lp = self.quota_rows[rows], self.lp
        entries = sparse.csc_array((-np.ones(len(own)), own, np.arange(len(own) + 1)), (len(lp.rows), len(own)))
        return lp.add_variables(len(own), 0, math.inf, 0, entries)

    def meet(self, hard: Mask | bool = True) -> None:
        """Meet the `hard` floors and then the disagreement points, for good, or raise `Conflict`."""
        lp, program, rows = self.lp, self.program, self.program.quotas.rows
        floors, parties = (rows.end < 0) & hard, lp.description.parties
        below_floors = self.slacks(floors)
        below_points = lp.add_variables(len(parties), 0, math.inf, 0, lp.on_planes(-1))
        # Counted in the user's units, the least shortfall has a proof that adds up plain counts.
        cost = np.maximum(rows.unit[floors] / rows.unit[floors].max(initial=0), 1e-4)
        if not self._make_up(below_floors, QUOTA_SLACK / 2, cost):
            self._ease(self.quota_rows[floors], rows.end[floors], below_floors, cost)
            raise Conflict(None, *lp.duals())
        if not self._make_up(below_points, NO_GAIN, cost := np.ones(len(parties))):
            short = np.zeros(len(program.weight))
            short[parties] = lp.values[below_points] * program.unit[parties]
            self._ease(lp.planes, -lp.description.floors, below_points, cost)
            duals, levels = lp.duals()
            weighed = program.multipliers(duals.planes) * program.unit > 1e-12 * program.mean_weight
            raise Conflict(weighed & ((program.disagreement > 0) | program.curved), duals, levels, short)

    def minimise(self, slacks: Ints, cost: Floats, enough: float = -math.inf) -> bool:
        """Make their cost least, and say whether that brought each down to `enough`."""
        self.lp.reward(slacks, -cost)
        self.solve()
        while self.lp.values[slacks].max(initial=0) > enough:
            if not self.grow():
                return False
            self.solve()
        return True

    def _make_up(self, slacks: Ints, enough: float, cost: Floats) -> bool:
        """Drive these variables to 0 and keep them there, if that can be done."""
        if len(slacks):
            if not self.minimise(slacks, cost, enough):
                return False
            allowed = np.maximum(self.lp.values[slacks], 0)
            self.lp.bound(slacks, allowed, allowed)
            self.lp.reward(slacks, 0)
        return True

    def _ease(self, rows: Ints, ends: Floats, slacks: Ints, cost: Floats) -> None:
        """Ease each row a little. One that was only just met then has no dual, so the proof names no bystander."""
        part = dot(self.lp.values[slacks], cost) / cost.sum() / 10
        self.lp.bound_rows(rows, -math.inf, ends + min(part, NUDGE))
        self.minimise(slacks, cost)

    def solve(self) -> None:
        """Reoptimise."""
        if not self.lp.solve(self.search.seconds_left):
            self.search.tick()
            raise UnsupportedError(
                "Could not decide which parties can gain: the disagreement points are within rounding of "
                "infeasible. Lower them slightly."
            )

    def grow(self) -> bool:
        """Add columns that would improve the last solution; say whether there were any."""
        duals, levels = self.lp.duals()
        self._rounds += 1
        pricing = price(self.program, admissible(self.program, duals), 3, seed=self._rounds)
        margin = 1e-11 * self.program.mean_weight / np.maximum(self.program.demand, 1e-300)
        new: Ints = pricing.improving(self.program, self.lp.known, levels + margin)
        if len(new):
            self.lp.grow(new)
        return bool(len(new))
