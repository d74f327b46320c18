"""`method="whole"`: mix the assignments at hand as well as can be, then ask the integer solver for a better one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nashmarket.arrays import dot
from nashmarket.compiler.program import Program
from nashmarket.errors import UnsupportedError
from nashmarket.solvers.search import Method, Search
from nashmarket.solvers.whole.master import best_mixture


@dataclass(frozen=True, kw_only=True)
class WholeLotteries(Method):
    """Fully corrective Frank-Wolfe. The bound is always the integer solver's dual bound, or its relaxation's."""

    name = "whole"
    takes_whole = True

    def check(self, program: Program) -> None:
        if program.whole is None:
            instead = ", or add the rule Whole()" * program.is_linear
            raise UnsupportedError(f"This market is solved over shares. Leave the method out{instead}.")

    def steps(self, search: Search) -> Iterator[None]:
        pool, ledger, program = search.pool, search.ledger, search.program
        assert pool is not None
        weight, unit = np.zeros(len(pool.base)), program.mean_weight
        weight[: len(program.weight)] = program.weight / unit
        while True:
            chances, worth = best_mixture(pool.figures, weight)
            ledger.offer_lottery(pool.mixture(chances), prefer=True)
            level, grown = dot(worth, pool.figures @ chances - pool.base), False
            duals, allowed = pool.duals(worth * unit), ledger.tol * weight.sum()
            for found in () if ledger.solved else pool.search(worth, allowed / 2, search.deadline):
                ledger.prove(*duals, found.bound * unit)
                grown |= pool.add(found.units)
                # Until the end, a fair part of the possible improvement is worth more than a proof.
                if ledger.solved or found.worth - level > max((found.bound - level) / 3, allowed / 4):
                    break
            yield
            if not grown:
                return
