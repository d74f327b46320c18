"""The presolve of a market of whole assignments: the held parties, and a lottery in which all others gain."""

from __future__ import annotations

import math
import weakref
from dataclasses import replace

import numpy as np
from scipy import sparse

from nashmarket.arrays import Floats, Ints, Mask, dot
from nashmarket.certificate.repair import QUOTA_SLACK
from nashmarket.compiler.lowering import lower
from nashmarket.compiler.mixture import Mixture
from nashmarket.compiler.specification import Specification
from nashmarket.errors import UnsupportedError
from nashmarket.oracles.whole.objective import Found
from nashmarket.oracles.whole.oracle import most_pairs
from nashmarket.solvers.presolve import presolve
from nashmarket.solvers.search import Conflict, Search, require_memory
from nashmarket.solvers.single.start import start_single
from nashmarket.solvers.whole.pool import Pool, PoolLP

PIECEWISE_ONLY = (
    "Such lotteries take no Concave utility. Use SPLC or NonSeparablePLC, or mark the quotas on_average=True if they "
    "need not hold in every draw."
)
_BYTES = 500  # memory for each pair
_CLEAR = 1e-3  # the gain that is asked of each party
_NO_GAIN = 1e-9  # of her unit: the integer solver's tolerances allow no finer


def start_whole(search: Search) -> None:
    """Prepare the search and its pool, or raise `Conflict`."""
    gains = Gains(search)
    search.lotteries.offer_lottery(gains.pool.mixture(np.ones(1)))
    gains.meet()
    search.lotteries.offer_lottery(gains.lp.mixture())
    held, chances = gains.who_can_gain()
    if held.any():
        search.hold(held)
    search.lotteries.offer_lottery(gains.pool.mixture(chances))


def any_lottery(spec: Specification, deadline: float) -> Mixture:
    """A lottery of valid assignments that meets the disagreement points, or else a `Conflict`."""
    search = Search(lower(spec), 1e-6, deadline)
    if spec.single:
        start_single(search)
        assert search.ledger.mixture is not None
        return search.ledger.mixture
    gains = Gains(search)
    gains.meet()
    return gains.lp.mixture()


def _first_outcome(search: Search) -> tuple[Pool, Floats]:
    """A pool with one valid assignment, and the guess at the figures' worth that found it."""
    program = search.program
    if program.functions:
        raise UnsupportedError(f"These rules need lotteries of whole assignments. {PIECEWISE_ONLY}")
    if program.forcing:
        pairs = min(program.entries, most_pairs(search.deadline))
        require_memory(_BYTES * pairs, "An integer program on all pairs", "a limit of 0 for most pairs")
    owner = weakref.proxy(search)  # a cycle would keep the oracles in memory long after the search
    search.pool = pool = Pool(program, lambda: owner.pulse(), search.deadline)
    guess = np.zeros(len(pool.base))
    guess[: len(program.weight)] = program.weight / program.mean_weight * (program.scale > 0)
    if program.goods is None:
        guess[: program.size] /= np.clip(program.demand, 1, program.options)
    worth, found = guess * program.mean_weight, Found()
    for found in pool.search(worth, 1e-2 * worth.sum(), search.deadline):
        search.lotteries.prove(*pool.duals(worth), found)
        if pool.add(found.outcome):
            break
    if not pool.outcomes:
        if found.bound > -math.inf:
            raise _undecided(search)
        presolve(Search(replace(program, whole=None), 1e-6, search.deadline))  # its proof has numbers, if there is one
        raise Conflict
    return pool, guess


def _undecided(search: Search) -> UnsupportedError:
    search.tick()
    return UnsupportedError(
        "The integer solver could not decide whether the rules can hold. Give sizes and ends with fewer digits."
    )


class Gains:
    """Linear programs over the pool's chances, as in the presolve for shares: first no shortfall, then gains."""

    def __init__(self, search: Search) -> None:
        pool, self.guess = _first_outcome(search)
        self.search, self.pool, self.lp = search, pool, PoolLP(pool)
        self.lp.set_tolerance(1e-10)
        count = len(pool.base)
        each = sparse.eye_array(count + 1, count, format="csc")
        self.short = self.lp.add_variables(count, 0, math.inf, 0, -each)
        self.gains = self.lp.add_variables(len(pool.program.weight), 0, _CLEAR, 0, each[:, : len(pool.program.weight)])

    def meet(self, figures: Ints | None = None) -> None:
        """Keep all that binds only the mean, or these `figures` of it, and then the points. Or raise `Conflict`."""
        lp, program, parties = self.lp, self.pool.program, len(self.gains)
        if not self._make_up(self.short[parties:] if figures is None else self.short[figures]):
            raise Conflict
        if not self._make_up(self.short[:parties]):
            short = lp.values[self.short[:parties]] * program.unit
            raise Conflict((lp.row_duals[:parties] > 1e-12) & (program.disagreement > 0), short=short)

    def who_can_gain(self) -> tuple[Mask, Floats]:
        """The parties who must be held, and chances at which all others gain."""
        lp, program, parties = self.lp, self.pool.program, len(self.gains)
        undecided, points = (program.weight > 0) & (program.scale > 0), [lp.values[lp.chances]]
        while undecided.any():
            lp.reward(self.gains, undecided)
            self.solve()
            gains = undecided & (self.pool.figures[:parties] @ lp.values[lp.chances] > _NO_GAIN)
            if gains.any():
                undecided &= ~gains
                points.append(lp.values[lp.chances])
            elif not self.grow():
                break
        chances = sum(np.pad(np.maximum(point, 0), (0, len(lp.chances) - len(point))) for point in points)
        return undecided | (program.scale == 0), np.asarray(chances)

    def _make_up(self, shortfall: Ints) -> bool:
        self.lp.reward(shortfall, -1)
        self.solve()
        while self.lp.values[shortfall].max(initial=0) > QUOTA_SLACK / 2:
            if not self.grow():
                return False
            self.solve()
        allowed = np.maximum(self.lp.values[shortfall], 0)
        self.lp.bound(shortfall, allowed, allowed)
        self.lp.reward(shortfall, 0)
        return True

    def solve(self, seconds: float | None = None) -> None:
        """Reoptimise over the pool as it is now, by default within the search's time."""
        self.lp.add_chances()
        if not self.lp.solve(self.search.seconds_left if seconds is None else seconds):
            raise _undecided(self.search)

    def grow(self) -> bool:
        """Add an assignment that would improve the last solution; say whether there is one."""
        pool, worth = self.pool, self.lp.worth()
        level, count = float((worth @ pool.figures).max()), len(pool.outcomes)
        # An assignment that serves the others too is of more use later on, so that is tried first.
        blend = worth + 0.05 * self.guess * worth.max() / (self.guess.max() or 1)
        for found in pool.search(blend, 1e-2 * blend.sum(), self.search.deadline):
            if pool.add(found.outcome):
                break
        if (worth @ pool.figures[:, count:] > level + _NO_GAIN).any():
            return True
        level -= dot(worth, pool.base)
        for found in pool.search(worth, _NO_GAIN, self.search.deadline):
            if found.value > level + _NO_GAIN and pool.add(found.outcome):
                return True
        self.search.tick()
        return False
