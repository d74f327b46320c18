"""`method="whole"`: mix the assignments at hand as well as can be, then ask the oracle for a better one."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

from nashmarket.arrays import dot
from nashmarket.certificate.ledger import Primal
from nashmarket.compiler.program import Program, Shares
from nashmarket.errors import OutOfTime, UnsupportedError
from nashmarket.oracles.whole.bundles import is_lumpy
from nashmarket.solvers.pdhg import PDHG
from nashmarket.solvers.presolve import presolve
from nashmarket.solvers.search import Conflict, Method, Patience, Search
from nashmarket.solvers.whole.balance import Balancing
from nashmarket.solvers.whole.master import best_mixture

_MANY_AGENTS = 100  # with fewer, mixing finds the multipliers sooner than the optimum over shares does
_MOST_PDHG = 30
_MARGIN = 0.15


@dataclass(frozen=True, kw_only=True)
class WholeLotteries(Method):
    """Fully corrective Frank-Wolfe. The bound is proved by prices, agent by agent, or else by the integer solver."""

    name = "whole"
    takes_whole = True

    def check(self, program: Program) -> None:
        if program.whole is None:
            raise UnsupportedError("This market is solved over shares. Leave the method out, or add the rule Whole().")

    def steps(self, search: Search) -> Iterator[None]:
        ledger, oracle = search.lotteries, search.assignments.oracle
        for step in itertools.count():
            # Bundles often settle a market in a few steps. If mixing is slow, the optimum over shares is a short cut.
            if step == 4 * oracle.by_bundles and ledger.gap > 8 * ledger.tol and (centre := _over_shares(search)):
                Balancing(search, centre).by_rounding()
                if ledger.solved:
                    yield
            grown = _step(search, ledger.tol)
            yield
            if not grown:
                return


def balance(search: Search) -> None:
    """Replace a lottery that is within the tolerance by a balanced one that is, as far as one is found in time."""
    ledger, oracle = search.lotteries, search.assignments.oracle
    try:
        # A smaller gap leaves more of the tolerance to pay for balance, and floors with no margin cost least.
        for aim, margin in ((ledger.tol, _MARGIN), (ledger.tol / 4, 0)):
            if not (ledger.solved and ledger.at_risk.any()):
                return
            patience = Patience(3)
            while ledger.gap > aim and _step(search, aim, quick=True) and not patience.exhausted(ledger.gap):
                search.tick()
            balancing = Balancing(search, ledger.primal, margin)
            if (not oracle.by_bundles and balancing.by_rounding()) or balancing.run(oracle):
                return
    except OutOfTime:
        return


def _step(search: Search, tol: float, quick: bool = False) -> bool:
    """Offer the best lottery at hand, and unless that is within `tol`, say whether a new assignment was found."""
    pool, ledger = search.assignments, search.lotteries
    chances, worth = best_mixture(pool.figures, search.program)
    ledger.offer_lottery(pool.mixture(chances), prefer=True)
    level, allowed, grown = dot(worth, pool.figures @ chances - pool.base), tol * search.program.total_weight, False
    duals = pool.duals(worth)
    for found in () if ledger.gap <= tol else pool.search(worth, allowed / 2, search.deadline, quick=quick):
        ledger.prove(*duals, found)
        grown |= pool.add(found.outcome)
        # Until the end, a fair part of the possible improvement is worth more than a proof.
        if ledger.gap <= tol or found.value - level > max((found.bound - level) / 3, allowed / 4):
            break
    return grown


def _over_shares(search: Search) -> Primal | None:
    """The optimum over shares, whose multipliers are tried for a bound. In a large market it is often nearly right."""
    pool, program, tol = search.assignments, search.program, search.ledger.tol
    if program.size < _MANY_AGENTS or program.mutual or is_lumpy(program):
        return None
    side = Search(replace(program, whole=None), tol / 20, search.deadline)
    side.pulse = side.redraw = search.redraw
    try:
        presolve(side)
    except Conflict:
        return None
    for _ in itertools.islice(PDHG().steps(side), _MOST_PDHG):
        side.tick()
        if side.ledger.solved:
            break
    worth = pool.worth(side.ledger.dual.duals, Shares.nothing())
    for found in itertools.islice(pool.search(worth, tol * program.total_weight / 2, search.deadline), 1):
        search.lotteries.prove(*pool.duals(worth), found)
    promising = abs(search.ledger.dual.bound - side.ledger.primal.objective) < tol * program.total_weight
    return side.ledger.primal if promising else None
