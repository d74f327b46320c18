"""The outer loop: restarts on a working set that pricing passes keep up to date."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

from nashmarket.arrays import Floats, Ints, distinct, locate, stacked
from nashmarket.certificate.fill import topped_up
from nashmarket.certificate.ledger import Dual
from nashmarket.certificate.repair import repair
from nashmarket.compiler.description import Description, describe
from nashmarket.compiler.program import Shares
from nashmarket.solvers.pdhg.saddle import Saddle
from nashmarket.solvers.search import Method, Patience, Search
from nashmarket.solvers.working_set import CROWD, candidates, first_columns, for_suitors

_PASS = 400_000  # a pass over this many pairs is worth one more step between passes
_RESTARTS = 12  # at most, between pricing passes
_COLD = 0.015  # the temperature at which smoothing ends, relative to the worth of a unit
_NEAR = 100  # polishing can close a gap of about this many tolerances
_MENDABLE = 3e-3  # the error from which it is worth trying to meet the quotas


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
        # In a crowd few agents change their minds, so few idle columns need to move, or to be known.
        spare, within = (0.15, 0.02) if program.crowded else (0.5, 1e3)
        for iteration in itertools.count():
            enough = point.steps + max(0.1 * point.steps, 400, program.entries / _PASS)
            for _ in range(_RESTARTS):
                # An error that grows means that columns left out of the run were called for.
                error = point.restart(3 if error > 1.5 * least else spare, search.tick)
                least = min(least, error)
                if error < due or point.steps > enough:
                    break
            shares = topped_up(program, repair(program, _allocation(search, point, error)))
            primal, (duals, levels) = ledger.offer(shares, mend=error < ledger.tol / 10), point.duals()
            pricing, bound = ledger.price(
                duals, 2 * candidates(program) // 3, for_suitors(program, levels), seed=iteration
            )
            missing = pricing.shortfall(program, known, levels) / program.total_weight
            yield
            # Solve the working set no better than its missing columns warrant, or than the tolerance needs.
            own = max((bound - primal.objective) / program.total_weight - missing, 1e-300)
            due = max(0.12 * missing, error / 30, error * min(0.7, 0.8 * ledger.tol / own))
            due = min(due, 1e-2 * 0.7**iteration)
            if missing > 0.01 * ledger.tol:
                keep = point.description.keys[point.moving(3 if program.crowded else 6)[point.z]]
                new = pricing.improving(program, known, levels - within * program.total_weight / program.flow, CROWD)
                topped = program.columns_of(ledger.latest.shares.pairs)
                known = search.columns = distinct(search.core, keep, new, pricing.suitors, topped)
                least = math.inf
                point.move_to(known)
            if patience.exhausted(min(ledger.gap, 1) + error):
                return


def _allocation(search: Search, point: Saddle, error: float) -> Shares:
    """The point's shares, polished if that may end the search or make them keep the quotas."""
    tol, ruled = search.ledger.tol, bool(search.program.quotas)
    if error > max(_NEAR * tol, _MENDABLE * ruled):
        return point.shares()
    return point.polished(0.3 * max(point.errors.duals, tol), 600 if ruled else 150, search.tick)


def _first_point(search: Search) -> tuple[Ints, Saddle]:
    program, start = search.program, search.start
    known = first_columns(search, all_below=12000, spare=2 if program.crowded else 0, passes=12, cold=_COLD)
    description, dual = describe(program, known), search.ledger.dual
    if start is None:
        shares = description.shares(description.spread(_favoured(description, dual) if program.crowded else None))
    else:
        shares = start.shares
    # With a full allocation among the columns, no price has to move far to clear its good.
    shares = topped_up(program, repair(program, shares))
    if not locate(known, columns := program.columns_of(shares.pairs))[1].all():
        description = describe(program, known := distinct(known, columns))
    point = Saddle(description, search.spread)
    point.start(shares, dual.duals, dual.levels)
    return known, point


def _favoured(description: Description, dual: Dual) -> Floats:
    """1 on the columns whose reduced costs are small, so that most agents in a crowd are settled from the start."""
    of_rows, of_planes = description.scaled(dual.duals, dual.levels)
    # `description.rows` is the same matrix, but would be kept for as long as the description.
    cost = of_rows @ stacked(description.row_groups) - of_planes @ description.planes
    return 1.0 * (cost < _COLD * description.load)
