"""The outer loop: interior-point steps on a working set that pricing passes keep up to date."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nashmarket.arrays import Ints, distinct, locate
from nashmarket.compiler.blocks import useful_pairs
from nashmarket.compiler.description import describe
from nashmarket.oracles.pricing import price
from nashmarket.oracles.smoothing import rough_duals
from nashmarket.solvers.newton.interior import Interior, P
from nashmarket.solvers.newton.schur import SchurSolver
from nashmarket.solvers.search import Method, Patience, Search

_ALL_COLUMNS = 12_000  # a market with no more than this needs no working set


@dataclass(frozen=True, kw_only=True)
class Newton(Method):
    """A primal-dual interior-point method on a working set of pairs. It takes every market."""

    name = "newton"

    candidates: int = 12

    def steps(self, search: Search) -> Iterator[None]:
        program, ledger, schur = search.program, search.ledger, SchurSolver(search.tick)
        t0 = time.time()
        known = first_columns(search, int(P("CAND", self.candidates)))
        point = Interior(describe(program, known), schur)
        point.start()
        if P("V", 0):
            print("first", len(known), time.time() - t0)
        patience, check, polish = Patience(25), P("CHECK0", 0.05), 0
        for it in range(10**6):
            point.step()
            error = point.error()
            if P("V", 0):
                print(
                    f"{it} err {error:.1e} mu {point.mu:.1e} len {point.last[0]:.2f} {point.last[1]:.2f} cols {len(point.description.keys)} t {time.time() - t0:.2f}"
                )
            if error < check or error < ledger.tol:
                primal = ledger.offer(point.shares())
                duals, levels = point.duals()
                wide = program.kinds == 1 and 4 * program.options > program.size
                pricing, bound = ledger.price(duals, int(P("SPARE", 4)), levels if wide else None, seed=it)
                gap = (bound - primal.objective) / program.total_weight
                if ledger.solved:
                    if ledger.gap_of(ledger.offer(point.purified(), prefer=True)) > ledger.tol and polish < 5:
                        polish += 1
                        continue
                    yield
                    continue
                margin = P("MARGIN", 1) * error * program.mean_weight / np.maximum(program.demand, 1e-300)
                violated = pricing.improving(program, known, levels)
                missing = np.maximum(pricing.levels - levels, 0) @ program.demand / program.total_weight
                if P("V", 0):
                    print(f"     gap {gap:.1e} best {ledger.gap:.1e} violated {len(violated)} missing {missing:.1e}")
                check = error * P("EVERY", 0.5)
                if (len(violated) and gap > max(P("GROW", 0.8) * error, 0)) or (
                    missing > P("MISS", 0.05) * error and len(violated)
                ):
                    new = distinct(pricing.improving(program, known, levels - margin), pricing.suitors)
                    z, r = point.primal[point.z], point.dual[point.z]
                    idle = point.description.keys[z < P("DROP", 1e-3) * r]
                    known = distinct(known[~locate(idle, known)[1]], new, search.core)
                    old, point = point, Interior(describe(program, known), schur)
                    mu = old.mu * max(1, P("BOOST", 1) * min(missing, 1) / error)
                    point.resume(old, mu)
                    check = max(check, point.error() * P("EVERY", 0.5))
            yield
            if patience.exhausted(min(ledger.gap, 1) + error):
                return


def first_columns(search: Search, candidates: int) -> Ints:
    program = search.program
    if program.entries * program.segments <= _ALL_COLUMNS:
        return program.columns_of(useful_pairs(program))
    if not search.contested:
        return search.columns
    duals, temperature = rough_duals(program, int(P("PASSES", 30)), search.tick)
    pricing, bound = search.ledger.price(duals)
    if P("V", 0):
        print("rough bound", bound / program.total_weight)
    levels = pricing.levels if program.kinds == 1 and 4 * program.options > program.size else None
    return distinct(
        search.core, price(program, duals, candidates, levels=levels, blur=P("BLUR", 3) * temperature).columns()
    )
