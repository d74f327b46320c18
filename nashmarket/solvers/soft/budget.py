"""The least breach of one level over lotteries of whole assignments, where shares would do better than any lottery.

Then no face holds it. A *budget* does: one total that adds up the level's breaches in an assignment, with a slack
for each soft total in the integer program. It binds each draw, unless the least breach is only reached on average.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from nashmarket.arrays import Floats, dot
from nashmarket.certificate.breaches import rounded
from nashmarket.compiler.levels import Entries, Level
from nashmarket.compiler.lowering import lower
from nashmarket.compiler.mixture import Mixture
from nashmarket.compiler.program import Duals
from nashmarket.errors import OutOfTime
from nashmarket.model.rules.totals import Totals
from nashmarket.oracles.single.assignments import Assignments, all_variables
from nashmarket.oracles.whole.objective import Found
from nashmarket.solvers.search import Conflict, Search
from nashmarket.solvers.single.start import start_single
from nashmarket.solvers.soft.face import level_of, linear_breach, pieces
from nashmarket.solvers.soft.relaxation import Relaxation
from nashmarket.solvers.whole.start import Gains, any_lottery

_EXACT = 1e-7  # of a unit of breach: the gap that is proven where breaches are not whole numbers


def budget(relaxation: Relaxation, entries: Mapping[str, Entries], least: float, in_draws: bool, proven: bool) -> Level:
    """The level that holds the breach to `least`, on average or `in_draws`.

    The breach of a total `on_average` is not a mean over draws. Its dual in `entries` keeps it where it is linear.
    """
    program = relaxation.program
    averages = relaxation.is_soft & program.quotas.marked("on_average")
    y = relaxation.duals(entries).quotas * averages
    counted = tuple(quota for quota in program.quotas.each if quota.soft and not quota.on_average)
    total = replace(linear_breach(program, y, least), breach_of=counted, on_average=not in_draws)
    level = level_of(relaxation, least, [*pieces(program, y, averages), (total, None)], 0 * y)
    return replace(level, every_draw=in_draws and not averages.any(), proven=proven, duals=entries)


def least_budget(relaxation: Relaxation, deadline: float) -> tuple[Level, Mixture]:
    """The level, and a lottery on it. If the time runs out once there is a lottery, the level is not `proven`.

    The lottery is asked to keep the level's averages and a budget of 0, and its shortfall from those is made least.
    """
    spec, quotas, noise = relaxation.spec, relaxation.program.quotas, _EXACT * relaxation.unit
    averages, y = relaxation.is_soft & quotas.marked("on_average"), np.zeros(len(quotas))
    none = budget(relaxation, _entries(relaxation, y), 0, False, False).quotas[-1]
    asked = [*(replace(quota, soft=0) for quota in quotas.each if quota.soft and quota.on_average), none]
    level = level_of(relaxation, math.inf, [(quota, None) for quota in asked], y)
    gains = Gains(Search(lower(spec.with_level(level)), 1e-6, deadline))
    pool, lp, parties = gains.pool, gains.lp, len(spec.weight)
    rows = pool.program.quotas.rows
    own = np.flatnonzero(rows.total[pool.averages] >= len(spec.quotas))
    short, unit = gains.short[parties + own], rows.unit[pool.averages[own]]
    gains.meet(np.setdiff1d(np.arange(parties, len(pool.base)), parties + own))

    worth, found, whole = np.zeros(len(pool.base)), Found(), all(map(_is_whole, none.breach_of))
    worth[parties + np.flatnonzero(rows.total[pool.averages] == len(pool.program.quotas) - 1)] = 1
    for found in pool.search(worth, 0.99 if whole else noise, deadline):
        pool.add(found.outcome)
    floor = np.ceil(-found.bound - 1e-6) if whole else -found.bound  # no draw has a smaller breach

    lp.reward(short, -unit / unit.min())
    gains.solve(math.inf)
    proven, least, mixture = False, dot(lp.values[short], unit), lp.mixture()
    with suppress(OutOfTime):
        while least > floor + noise and gains.grow():
            gains.solve(math.inf)
            least, mixture = dot(lp.values[short], unit), lp.mixture()
        proven = True
    if averages.any() and not proven:
        raise OutOfTime
    if least > floor + noise:
        y[averages] = pool.duals(lp.worth() * unit.min())[0].quotas[len(spec.quotas) : -1]
    worst = max(float(pool.program.quotas.spent(*outcome)[-1]) for outcome in mixture.outcomes)
    in_draws = bool(least <= floor + noise or (not proven and worst <= least + noise))
    least = rounded(least) if least > noise else 0.0
    return budget(relaxation, _entries(relaxation, y), least, in_draws, proven), mixture


def least_single_budget(relaxation: Relaxation, deadline: float) -> tuple[Level, Mixture]:
    """The same for one assignment, which takes one integer program."""
    spec, none = relaxation.spec, _entries(relaxation, np.zeros(len(relaxation.program.quotas)))
    total = replace(budget(relaxation, none, 0, True, False).quotas[-1], most=np.array([math.inf]))
    free = spec.with_level(Level(relaxation.soft, math.inf, quotas=(total,), owners=((0,),)))
    search = Search(lower(free), 1e-6, deadline)
    start_single(search)
    outcome, program = search.ledger.primal.shares, search.single.market
    gap = 0.99 if all(map(_is_whole, total.breach_of)) else _EXACT * relaxation.unit
    assignments = Assignments(program, all_variables(program, deadline), search.pulse)
    assignments.lp.unit, known = relaxation.unit, float(program.quotas.spent(*outcome)[-1])
    found = assignments.best(-assignments.spent[[-1]].toarray()[0], gap, deadline, -known)
    least = rounded(float(program.quotas.spent(*(outcome := found.outcome or outcome))[-1]))
    assert search.ledger.mixture is not None
    level = budget(relaxation, none, least, True, found.bound + least <= gap * 1.01)
    return level, replace(search.ledger.mixture, outcomes=(outcome,))


def can_be_less(relaxation: Relaxation, level: Level, deadline: float) -> bool:
    """Whether some lottery stays under the level's budget."""
    total = level.quotas[-1]
    whole = not total.on_average and all(map(_is_whole, total.breach_of))
    step = 0.5 if whole else 100 * _EXACT * max(relaxation.unit, level.least)
    less = replace(level, quotas=(replace(total, most=total.most - step),), owners=level.owners[-1:], every_draw=False)
    with suppress(Conflict):
        return bool(any_lottery(relaxation.spec.with_level(less), deadline))
    return False


def _entries(relaxation: Relaxation, y: Floats) -> dict[str, Entries]:
    """Duals for the totals alone."""
    program = relaxation.program
    return relaxation.entries(Duals(np.zeros(len(program.supply)), np.zeros(len(program.owner)), y))


def _is_whole(quota: Totals) -> bool:
    """Whether every breach of it is a whole number."""
    sizes: list[Floats] = [] if quota.by_good is None else [quota.by_good]
    sizes += [] if quota.by_pair is None else [values for values, _, _ in quota.by_pair.stored()]
    return all((part == np.floor(part * 1.0)).all() for part in (quota.least, quota.most, *sizes))
