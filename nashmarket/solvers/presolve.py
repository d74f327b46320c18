"""What every method starts from: the held parties, a point where all others gain, and a first working set."""

import math

import numpy as np
from scipy import sparse

from nashmarket.arrays import Ints, Mask, distinct, totals
from nashmarket.certificate.bound import admissible
from nashmarket.certificate.ledger import Ledger
from nashmarket.compiler.description import describe
from nashmarket.compiler.program import NO_GAIN, Duals, Shares
from nashmarket.errors import UnsupportedError
from nashmarket.oracles.lp import MarketLP
from nashmarket.oracles.pricing import price
from nashmarket.solvers.search import Search

CANDIDATES = 15  # first columns for each agent, beyond those of her best response
_CLEAR = 1e-3  # the gain that the linear programs ask of each party: plenty, yet rarely contested


class Conflict(Exception):
    """These parties' disagreement points cannot all be met."""

    def __init__(self, parties: Mask) -> None:
        self.parties = parties


def presolve(search: Search) -> None:
    """Prepare the search, or raise `Conflict`."""
    program = search.program
    hopeless = program.scale == 0
    if (short := hopeless & (program.disagreement > 0)).any():
        raise Conflict(short)
    _hold(search, hopeless & (program.disagreement == 0))
    program, ledger = search.program, search.ledger
    if not program.live.any():
        return

    surplus = np.maximum(program.scale - program.disagreement, program.unit / 4)
    free = Duals(np.zeros(len(program.supply)), program.shared_evenly(program.weight / surplus))
    pricing, _ = ledger.price(free, CANDIDATES)
    search.core = program.columns_of(program.anchors)
    search.columns = distinct(search.core, pricing.columns())
    description = describe(program, search.columns)
    start = ledger.offer(description.shares(description.spread()))
    search.witness, search.contested = (
        start.shares,
        ledger.gap > 0.4 and start.shares.amounts.sum() < 0.8 * program.flow,
    )
    if not (program.disagreement > 0).any():
        return  # everyone can have something, and so by convexity all can at once
    if (start.utilities - program.disagreement > NO_GAIN * program.unit)[program.live].all():
        search.core = search.columns
        return
    held, witness = _GainSearch(search).run()
    _hold(search, held)
    search.witness = search.ledger.offer(witness).shares
    search.ledger.price(Duals(free.prices, np.where(held[program.owner], 0, free.planes)))
    search.core = distinct(search.core, program.columns_of(witness.pairs))
    search.columns = distinct(search.columns, search.core)


def _hold(search: Search, held: Mask) -> None:
    search.ledger = Ledger(search.program.holding(held), search.ledger.tol)


class _GainSearch:
    """Linear programs over priced columns that decide who can gain.

    The first minimises the total shortfall, to find a feasible point or a conflict. The rest maximise
    the capped gains of the undecided parties. Whoever gains in any of them can gain, and by convexity
    all of those gain in the mean of the solutions. When no column helps the rest, they are held.
    """

    def __init__(self, search: Search) -> None:
        self.search, self.program = search, search.program
        self.lp = MarketLP(self.program, distinct(search.core, self.program.columns_of(self.program.owned)))
        self.lp.set_tolerance(1e-10)
        self.rounds = 0

    def run(self) -> tuple[Mask, Shares]:
        lp, description = self.lp, self.lp.description
        self._meet_disagreement_points()
        undecided, points = description.weight > 0, [lp.shares()]
        lp.bound(lp.surplus, 0, _CLEAR)
        while undecided.any():
            lp.reward(lp.surplus, undecided)
            self._solve()
            gains = undecided & (lp.description.surplus(lp.z) > NO_GAIN)
            if gains.any():
                undecided &= ~gains
                points.append(lp.shares())
                if undecided.any():
                    self._grow()
            elif not self._grow():
                break
        held = np.zeros(len(self.program.weight), bool)
        held[description.parties[undecided]] = True
        points = points[1:] or points
        pairs, amounts = map(np.concatenate, zip(*points, strict=True))
        return held, Shares.summed(pairs, amounts / len(points))

    def _meet_disagreement_points(self) -> None:
        lp, description = self.lp, self.lp.description
        owner, parties = description.owner, len(description.parties)
        rows = np.arange(len(owner)) + description.capacities.shape[0]
        shortfall = lp.add_variables(parties, 0, math.inf, -1, sparse.csc_array((-np.ones(len(owner)), (rows, owner))))
        while True:
            self._solve()
            if lp.values[shortfall].max() <= NO_GAIN:
                break
            if not self._grow():
                conflict = np.zeros(len(self.program.weight), bool)
                conflict[description.parties] = totals(owner, lp.plane_duals, parties) > 1e-12
                raise Conflict(conflict & (self.program.disagreement > 0))
        allowed = np.maximum(lp.values[shortfall], 0)
        lp.bound(shortfall, allowed, allowed)

    def _solve(self) -> None:
        if not self.lp.solve(self.search.seconds_left):
            self.search.tick()
            raise UnsupportedError(
                "Could not decide which parties can gain: the disagreement points are within rounding of "
                "infeasible. Lower them slightly."
            )

    def _grow(self) -> bool:
        """Add columns that would improve the last solution; say whether there were any."""
        duals, levels = self.lp.duals()
        self.rounds += 1
        pricing = price(self.program, admissible(self.program, duals), 3, seed=self.rounds)
        margin = 1e-11 * self.program.mean_weight / np.maximum(self.program.demand, 1e-300)
        new: Ints = pricing.improving(self.program, self.lp.known, levels + margin)
        if len(new):
            self.lp.grow(new)
        return bool(len(new))
