"""The search for a balanced lottery within the tolerance.

A nearly optimal *centre* gives each agent a floor, her utility in it less her best good. Outcomes must keep the floors,
and their mean must stay within one best good of each agent's worst outcome. That is a convex problem again.
"""

from __future__ import annotations

import math

import numpy as np

from nashmarket.arrays import Floats, Mask
from nashmarket.certificate.ledger import Primal
from nashmarket.certificate.repair import repair
from nashmarket.compiler.balance import ROUNDING, at_risk, bands_around
from nashmarket.compiler.mixture import Mixture
from nashmarket.compiler.program import Shares
from nashmarket.compiler.variables import with_ties
from nashmarket.oracles.whole.objective import Found, Objective
from nashmarket.oracles.whole.oracle import WholeOracle
from nashmarket.solvers.search import Patience, Search
from nashmarket.solvers.whole.master import best_mixture

_PENALTY = 10  # a shortfall of one best good costs so many times her weight
_EXCUSE = 0.25  # of her best good; a smaller shortfall is made up for by lowering her mean
_STAND_IN = 0.8  # of the centre's surpluses
_STAYING = 0.1  # the whole curvature would be 0.5, but a swap of two goods changes a utility by less than either
_PATIENCE = 5


class Balancing:
    """A search among the outcomes that keep the floors of one centre."""

    def __init__(self, search: Search, centre: Primal, margin: float = 0) -> None:
        """The floors are `margin` best goods higher than they need be, which leaves the means room to move."""
        self.search, self.centre, self.pool, self.program = search, centre, search.assignments, search.program
        self.best = search.lotteries.best_goods
        needed = centre.utilities[: self.program.size] - self.best
        self.floors = np.where(needed > 0, needed + margin * self.best, 0)
        self.kept = np.flatnonzero((needed - ROUNDING * self.best <= self.pool.least.T).all(axis=1)).tolist()
        self.excused: Mask = np.zeros(self.program.size, bool)
        """Those whose floors were found to cost too much."""

    def by_rounding(self) -> bool:
        """As `run`, over the roundings of the centre's shares. That takes only a small integer program."""
        program, shares = self.program, self.centre.shares
        pairs = with_ties(program, shares.pairs)
        bands = bands_around(program, Shares(pairs, shares.at(pairs)))
        return self.run(WholeOracle(program, pairs, self.pool.prints, self.search.pulse, bands=bands))

    def run(self, oracle: WholeOracle) -> bool:
        """Offer the ledger a lottery that is balanced for all but the excused. Say whether one was within `tol`."""
        pool, ledger, patience = self.pool, self.search.lotteries, Patience(_PATIENCE)
        worth = pool.worth(ledger.dual.duals, ledger.dual.limits or Shares.nothing())
        near, step = self.centre.shares, 1.0
        while True:
            if self.kept:
                chances, worth, gap = self._mixed()
                if chances.any():
                    mixture = pool.mixture(chances)
                    near, step = repair(self.program, mixture.mean()), 1 / (np.count_nonzero(chances) + 1)
                    if gap <= ledger.tol and self._settles(mixture):
                        return True
                if patience.exhausted(gap):
                    return False
            self.search.tick()
            outcome = self._next(oracle, worth, near, step)
            if outcome is None or (k := pool.position(outcome)) in self.kept:
                return False
            self.kept.append(k)
            self.excused |= pool.least[:, k] < self.floors - _EXCUSE * self.best

    def _settles(self, mixture: Mixture) -> bool:
        """Whether the ledger ends within `tol`, with this lottery or with one that puts no more agents at risk."""
        ledger, risks = self.search.lotteries, at_risk(self.program, mixture, self.best)
        if (risks & ~self.excused).any():
            return False
        if not ledger.solved or risks.sum() < ledger.at_risk.sum():
            ledger.offer_lottery(mixture, prefer=True)
        return ledger.solved and ledger.at_risk.sum() <= risks.sum()

    def _mixed(self) -> tuple[Floats, Floats, float]:
        """The chances, the figures' worth and the gap. A poorer copy of the centre stands in until the rows hold."""
        program, pool, size = self.program, self.pool, self.program.size
        stand_in = pool.figures_of(self.centre.utilities, self.centre.shares)
        stand_in[: len(program.weight)] *= _STAND_IN
        figures = np.column_stack([pool.figures[:, self.kept], stand_in])
        caps = pool.least[:, self.kept].min(axis=1) + self.best
        room = ((caps - program.disagreement[:size]) / program.unit[:size])[:, None] - figures[:size]
        room[:, -1] = np.maximum(room[:, -1], 1 - _STAND_IN)
        found, worth = best_mixture(np.vstack([figures, room * ~self.excused[:, None]]), program)
        worth[:size] = np.maximum(worth[:size] - worth[-size:], 0)
        chances = np.zeros(len(pool.outcomes))
        chances[self.kept] = found[:-1]
        utilities = program.disagreement + program.unit * (figures @ found)[: len(program.weight)]
        return chances, worth[:-size], self.search.ledger.gap_above(program.objective(utilities))

    def _next(self, oracle: WholeOracle, worth: Floats, near: Shares, step: float) -> Shares | None:
        """An outcome that keeps the floors, and strays from `near` only where that pays at the chance `step`."""
        program, size, allowed = self.program, self.program.size, self.search.ledger.tol * self.program.total_weight
        objective = Objective.of(program, *self.pool.duals(worth))
        # The logarithm's curvature, as `-sum of scale * (x - near)^2`, which is linear in an x of 0 or 1.
        weight = np.where(program.weight > 0, program.weight, program.mean_weight)[:size]
        scale = _STAYING * step * (objective.multipliers[:size] * self.best) ** 2 / weight
        staying = Shares(near.pairs, scale[near.pairs // program.options] * (2 * np.minimum(near.amounts, 1) - 1))
        penalties = _PENALTY * weight / np.where(self.excused | (self.best == 0), math.inf, self.best)
        objective = objective._replace(
            rates=objective.rates.plus(staying), floors=self.floors * ~self.excused, penalties=penalties
        )
        found = Found()
        for found in oracle.find(objective, allowed / 2, self.search.deadline, quick=True):
            if found.bound - found.value <= 2 * allowed:
                break
        return found.outcome
