"""From a solved relaxation to whole points, and to a proof that none is much better, by HiGHS's integer solver.

A dive usually finds a good point. The relaxation is whole for most agents, so a small integer program on the rest may
find a better one, and the reduced costs say which variables a proof need not branch on.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nashmarket.arrays import Floats, Mask, dot
from nashmarket.oracles.highs import Highs
from nashmarket.oracles.whole.relaxation import Relaxation

ANY_NODES = 2**31 - 1
FEW_NODES = 20


class Point(NamedTuple):
    """A whole point if it is better than any before, the best value so far, and a bound."""

    z: Floats | None
    value: float
    bound: float


def whole_points(
    lp: Relaxation, members: sparse.csr_array, known: float, gap: float, deadline: float, enough: float, nodes: int
) -> Iterator[Point]:
    """Ever better findings, until value and bound are within `gap`, or the bound is down to `enough`.

    `members` is (variables, agents): whom each serves. `known` is a value to beat. No search has over `nodes` nodes.
    """
    cost, z, split, (relaxed, reduced) = lp.cost, lp.point, lp.split, lp.bound()
    found = Point(None, known, relaxed)

    def updated(point: Floats | None, bound: float) -> Point:
        better = point is not None and dot(cost, point) > found.value
        value = dot(cost, point) if point is not None and better else found.value
        return Point(point if better else None, value, max(min(found.bound, bound), value))

    def unfinished() -> bool:
        return found.bound > max(enough, found.value + gap) and time.perf_counter() < deadline

    if unfinished():
        yield (found := updated(lp.dive(gap, deadline), relaxed))
    if unfinished():
        free = split | (members @ (split @ members > 0) > 0)
        yield (found := updated(_branch(lp, free, np.rint(z), gap / 4, deadline, FEW_NODES)[0], relaxed))
    # A point that moves a variable off its favoured end loses at least that variable's reduced cost.
    loss, favoured = np.abs(reduced) * (lp.order > 0), np.where(reduced > 0, lp.high, lp.low)
    within = max(
        float(np.partition(np.append(0, loss), k := min(4 * split.sum() + 101, len(loss)))[k]), gap / 100, 1e-12
    )
    while unfinished():
        before = found.value
        allowed = gap if before == -math.inf else max(gap, enough - before)
        needed = relaxed - before - allowed
        within = min(within, max(needed, 1e-12) * (1 + 1e-9))
        last = within >= needed or bool((loss <= within).all())
        beyond = loss[loss > within].min(initial=math.inf)
        point, bound = _branch(lp, loss <= within, favoured, allowed * 0.99, deadline, nodes)
        yield (found := updated(point, max(bound, relaxed - beyond)))
        # HiGHS measures its gap from its own best point, so after a better one the bound may still exceed `enough`.
        if last and (found.value == before or allowed == gap):
            return
        within = within if last else max(4 * within, float(beyond))


def _branch(
    lp: Relaxation, free: Mask, held_at: Floats, gap: float, deadline: float, nodes: int
) -> tuple[Floats | None, float]:
    """The best point with only the `free` variables moved, and the integer solver's dual bound on such points."""
    free = free | ((lp.order == 0) & (lp.high > 0))
    point = np.where(free, 0, held_at)
    rows, ends, base = lp.rows[:, free].tocsr(), lp.ends - lp.rows @ point, dot(lp.cost, point)
    used = np.diff(rows.indptr) > 0
    if (ends[0, ~used] > 1e-9).any() or (ends[1, ~used] < -1e-9).any():
        return None, -math.inf
    if not free.any():
        return point, base
    mip = Highs()
    mip.set(mip_rel_gap=0.0, mip_abs_gap=gap * lp.scale, mip_feasibility_tolerance=1e-9, mip_max_nodes=nodes)
    variables = mip.add_variables(int(free.sum()), lp.low[free], lp.high[free], lp.cost[free] * lp.scale)
    mip.add_rows(rows[used], ends[1, used], ends[0, used])
    mip.highs.changeColsIntegrality(len(variables), variables, (lp.order[free] > 0).astype(np.uint8))
    for _ in mip.running(deadline - time.perf_counter()):
        lp.pulse()
    if mip.left_behind:
        return None, math.inf
    if mip.infeasible:
        return None, -math.inf
    solution, info = mip.highs.getSolution(), mip.highs.getInfo()
    bound = info.mip_dual_bound if lp.order[free].any() else info.objective_function_value if mip.solved else math.inf
    proven = math.isfinite(bound) and (info.mip_node_count >= 0 or not lp.order[free].any())
    bound = base + bound / lp.scale if proven else math.inf
    if not solution.value_valid:
        return None, bound
    point[free] = solution.col_value
    return lp.rounded(point), bound
