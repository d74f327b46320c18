"""`method="whole"`: mix the assignments at hand as well as can be, then ask the integer solver for a better one."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from nashmarket.arrays import Ints, distinct, dot
from nashmarket.certificate.fill import open_pairs
from nashmarket.compiler.program import Program, Shares
from nashmarket.errors import UnsupportedError
from nashmarket.oracles.integer import IntegerOracle
from nashmarket.solvers.search import Method, Search
from nashmarket.solvers.whole.master import best_mixture
from nashmarket.solvers.whole.pool import Pool

_FEW = 200  # open pairs among which the fullest filling is soon found; with more, the first one will do


@dataclass(frozen=True, kw_only=True)
class WholeLotteries(Method):
    """Fully corrective Frank-Wolfe. The bound is always the integer solver's dual bound, or its relaxation's."""

    name = "whole"
    takes_whole = True

    def check(self, program: Program) -> None:
        if program.whole is None:
            raise UnsupportedError("This market is solved over shares. Leave the method out, or add the rule Whole().")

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


def fill_outcomes(search: Search) -> None:
    """Give out what each outcome leaves over, as far as the rules allow. Nobody loses by it."""
    pool, ledger = search.pool, search.ledger
    if pool is None or ledger.mixture is None:
        return
    deadline = max(search.deadline, time.perf_counter() + 1)
    outcomes = tuple(_filled(pool, outcome, seed, deadline) for seed, outcome in enumerate(ledger.mixture.outcomes))
    ledger.offer_lottery(replace(ledger.mixture, outcomes=outcomes), prefer=True)


def _filled(pool: Pool, outcome: Shares, seed: int, deadline: float) -> Shares:
    program = pool.program
    order: list[Ints] = [np.argsort(prints, kind="stable") for prints in pool.prints[: len(program.sides)]]
    spare = open_pairs(program, outcome, order + [np.arange(count) for count in program.shape[len(order) :]])
    room = program.room(*program.split(spare))
    averaged = abs(program.quotas.row_matrix(spare).tocsr()[pool.averages]).sum(axis=0) > 0
    spare = spare[(room == np.floor(room)) & ~averaged]
    if not len(spare) or time.perf_counter() > deadline:
        return outcome
    pairs = distinct(outcome.pairs, spare)
    given, luck = np.zeros(len(pairs)), np.zeros(len(pairs))
    given[np.searchsorted(pairs, outcome.pairs)] = outcome.amounts
    luck[np.searchsorted(pairs, spare)] = 1 + 0.1 * np.random.default_rng(seed).random(len(spare))
    findings = IntegerOracle(program, pairs, pool.prints, at_least=given).search(luck, 0.5, deadline, given)
    found = list(findings)[-1] if len(spare) <= _FEW else next(findings)
    return outcome if found.units is None else Shares(pairs, found.units).where(found.units > 0)
