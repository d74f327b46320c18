"""The outer loop: interior-point steps on a working set that pricing passes keep up to date."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nashmarket.arrays import Floats, Ints, distinct, locate
from nashmarket.certificate.ledger import Ledger
from nashmarket.compiler.description import describe
from nashmarket.oracles.pricing import Pricing
from nashmarket.solvers.newton.interior import Interior
from nashmarket.solvers.newton.schur import SchurSolver
from nashmarket.solvers.search import Method, Patience, Search
from nashmarket.solvers.working_set import CROWD, first_columns, for_suitors

_ALL_COLUMNS = 12_000  # a market with no more needs no working set
_TINY = 2_000  # with no more columns, a few steps beyond the tolerance cost nothing
_FIRST_PASS = 0.3  # the error at which pairs are first priced; a pass follows each halving after that
_IDLE = 1e-3  # a column whose share is below this part of its reduced cost is dropped


@dataclass(frozen=True, kw_only=True)
class Newton(Method):
    """A primal-dual interior-point method on a working set of pairs. It takes every market.

    >>> Newton(max_iterations=20)
    Newton(max_iterations=20)
    """

    name = "newton"

    def steps(self, search: Search) -> Iterator[None]:
        program, ledger, schur = search.program, search.ledger, SchurSolver(search.tick)
        known = first_columns(search, all_below=_ALL_COLUMNS)
        point = Interior(describe(program, known), schur)
        point.start()
        patience, due, polishes = Patience(40), _FIRST_PASS, 0
        for iteration in itertools.count():
            if not point.step():
                return
            error = point.error()
            if error < max(due, ledger.tol):
                # Mending a point that still misses a quota is dear, so it waits until the point is good enough.
                primal, (duals, levels) = ledger.offer(point.shares(), mend=False), point.duals()
                objective = program.objective(primal.utilities) if program.quotas else primal.objective
                pricing, bound = ledger.price(duals, 8, for_suitors(program, levels), seed=iteration)
                due = error / 2
                if ledger.solved or (error < ledger.tol and ledger.gap_above(objective) < ledger.tol):
                    polishes += 1
                    if not _purify(point, ledger, polishes > 2) and polishes < 6 and search.seconds_left > 0:
                        continue  # the next point shows more clearly which shares are dust
                elif revised := _revise(point, known, pricing, levels, (bound - objective) / program.total_weight):
                    known, mu = distinct(revised[0], search.core), revised[1]
                    old, point = point, Interior(describe(program, known), schur)
                    point.resume(old, mu)
                    due, search.columns = max(due, point.error() / 2), known
            yield
            if patience.exhausted(min(ledger.gap, 1) + error):
                ledger.offer(point.shares())
                ledger.price(point.duals()[0])
                return


def _revise(point: Interior, known: Ints, pricing: Pricing, levels: Floats, gap: float) -> tuple[Ints, float] | None:
    """New columns and the mu to resume at, if the working set holds the gap up or is mostly idle."""
    program, error = point.description.program, point.error()
    idle = point.description.keys[point.primal[point.z] < _IDLE * point.dual[point.z]]
    missing = pricing.shortfall(program, known, levels) / program.total_weight
    lacking = len(pricing.improving(program, known, levels)) and (gap > 0.8 * error or missing > 0.05 * error)
    if not lacking and len(idle) < max(0.3 * len(known), _ALL_COLUMNS):
        return None
    # Columns within the present error of improving are likely to do so soon.
    margin = error * program.mean_weight / np.maximum(program.demand, 1e-300)
    new = distinct(pricing.improving(program, known, levels - margin, CROWD), pricing.suitors)
    return distinct(known[~locate(idle, known)[1]], new), point.mu * max(1, min(missing, 2) / error)


def _purify(point: Interior, ledger: Ledger, mend: bool) -> bool:
    """Swap the ledger's allocation for one without dust, and say whether that kept the gap."""
    tiny = len(point.description.keys) <= _TINY
    for _ in range(8 * tiny):
        if point.error() < 1e-10 or not point.step():
            break
    if tiny:
        ledger.price(point.duals()[0])
    # In a tie a share and its reduced cost vanish together, and only the bolder threshold removes the share.
    for boldness in (100, 1) if tiny else (1,):
        if ledger.gap_of(ledger.offer(point.purified(boldness), prefer=True, mend=mend)) <= ledger.tol:
            return True
    return False
