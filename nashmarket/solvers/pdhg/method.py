"""The outer loop: restarts on a working set that pricing passes keep up to date."""

import itertools
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from knob import K

from nashmarket.arrays import distinct
from nashmarket.certificate.fill import topped_up
from nashmarket.certificate.repair import repair
from nashmarket.compiler.description import describe
from nashmarket.solvers.pdhg.saddle import Saddle
from nashmarket.solvers.search import Method, Patience, Search
from nashmarket.solvers.working_set import first_columns, for_suitors


@dataclass(frozen=True, kw_only=True)
class PDHG(Method):
    name = "pdhg"

    def steps(self, search: Search) -> Iterator[None]:
        program, ledger = search.program, search.ledger
        t0 = time.process_time()
        known = first_columns(search, all_below=12000, passes=int(K("RP", 8)), cold=K("COLD", 0.02))
        point = Saddle(describe(program, known))
        d = point.description
        point.start(d.shares(d.spread()), ledger.dual.duals, ledger.dual.levels)
        due, patience = K("DUE", 0.02), Patience(40)
        ti = 0
        work = 0
        for iteration in itertools.count():
            t1 = time.process_time()
            for _ in range(12):
                point.restart(search.tick)
                e = point.errors()
                error = e[0] + 0.3 * e[1]
                if error < due:
                    break
            ti += time.process_time() - t1
            shares = repair(program, point.shares())
            shares = topped_up(program, shares)
            primal = ledger.offer(shares, mend=error < ledger.tol)
            duals, levels = point.duals()
            pricing, bound = ledger.price(duals, int(K("SPARE", 10)), for_suitors(program, levels), seed=iteration)
            missing = pricing.shortfall(program, known, levels) / program.total_weight
            work += point.work
            point.work = 0
            if K("D", 0):
                print(
                    f"    steps {point.steps} work {work / 1e6:.0f} pool {len(known)} bal {point.balance:.1e} err {e[0]:.1e} {e[1]:.1e} missing {missing:.1e} gap {(bound - primal.objective) / program.total_weight:.1e} inner {ti:.2f} cpu {time.process_time() - t0:.2f}"
                )
            yield
            gap = (bound - primal.objective) / program.total_weight
            due = max(
                min(error / 2, max(missing * K("MF", 0.1), error / K("EF", 30))),
                min(error * 0.7, 0.8 * error * ledger.tol / max(gap - missing, 1e-300)),
            )
            if missing > 0.01 * ledger.tol:
                keep = point.description.keys[point.moving(K("KEEP", 3))[point.z]]
                new = pricing.improving(program, known, np.full(program.size, -np.inf), K("CROWD", 15))
                known = search.columns = distinct(search.core, keep, new, pricing.suitors)
                old, point = point, Saddle(describe(program, known))
                point.resume(old)
            if patience.exhausted(min(ledger.gap, 1) + error):
                return
