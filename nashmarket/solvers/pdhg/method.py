"""The outer loop: restarts on a working set that pricing passes keep up to date."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

from nashmarket.arrays import Ints, distinct
from nashmarket.certificate.fill import topped_up
from nashmarket.certificate.repair import repair
from nashmarket.compiler.description import Description, describe
from nashmarket.compiler.program import Shares
from nashmarket.solvers.pdhg.saddle import Saddle
from nashmarket.solvers.search import Method, Patience, Search
from nashmarket.solvers.working_set import CROWD, candidates, first_columns, for_suitors

_PASS = 400_000  # a pass over this many pairs is worth one more step between passes
_RESTARTS = 12  # at most, between pricing passes


@dataclass(frozen=True, kw_only=True)
class PDHG(Method):
    """Restarted primal-dual hybrid gradient on a working set.

    It factors no matrix, so it suits markets with thousands of goods on which people agree.
    """

    name = "pdhg"

    def steps(self, search: Search) -> Iterator[None]:
        program, ledger = search.program, search.ledger
        known, point = _first_point(search)
        due, patience = 0.02, Patience(40)
        error = least = math.inf
        for iteration in itertools.count():
            enough = point.steps + max(0.1 * point.steps, 400, program.entries / _PASS)
            for _ in range(_RESTARTS):
                # An error that grows means that columns left out of the run were called for.
                error = point.restart(3 if error > 1.5 * least else 1, search.tick)
                least = min(least, error)
                if error < due or point.steps > enough:
                    break
            primal = ledger.offer(topped_up(program, repair(program, point.shares())), mend=error < ledger.tol)
            duals, levels = point.duals()
            pricing, bound = ledger.price(
                duals, 2 * candidates(program) // 3, for_suitors(program, levels), seed=iteration
            )
            missing = pricing.shortfall(program, known, levels) / program.total_weight
            yield
            # Solve the working set no better than its missing columns warrant, or than the tolerance needs.
            own = max((bound - primal.objective) / program.total_weight - missing, 1e-300)
            due = max(0.05 * missing, error / 30, error * min(0.7, 0.8 * ledger.tol / own))
            due = min(due, 1e-2 * 0.7**iteration)
            if missing > 0.01 * ledger.tol:
                keep = point.description.keys[point.moving(3)[point.z]]
                new = pricing.improving(program, known, levels - 1e3 * program.total_weight / program.flow, CROWD)
                topped = program.columns_of(ledger.latest.shares.pairs)
                known = search.columns = distinct(search.core, keep, new, pricing.suitors, topped)
                least = math.inf
                point.move_to(known)
            if patience.exhausted(min(ledger.gap, 1) + error):
                return


def _first_point(search: Search) -> tuple[Ints, Saddle]:
    program, start = search.program, search.start
    known = first_columns(search, all_below=12000, passes=8, cold=0.02)
    shares = _spread(describe(program, known)) if start is None else start.shares
    # With a full allocation among the columns, no price has to move far to clear its good.
    shares = topped_up(program, repair(program, shares))
    known = distinct(known, program.columns_of(shares.pairs))
    point = Saddle(describe(program, known), search.spread)
    point.start(shares, search.ledger.dual.duals, search.ledger.dual.levels)
    return known, point


def _spread(description: Description) -> Shares:
    return description.shares(description.spread())
