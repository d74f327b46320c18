"""Feasibility polishing, after Applegate and others (2025), "PDLP: a practical first-order method for large-scale LP".

An iterate misses its rows by a little. Scaling it down loses that much of the objective, and cannot meet a floor.
The same steps with no objective meet the rows far sooner, on columns whose reduced costs are next to nothing.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from nashmarket.arrays import Floats, Mask
from nashmarket.solvers.pdhg import halpern

_RUN = 100  # steps between restarts, at most
_STALLED = 0.9  # a run that leaves this part of the miss shows that these columns cannot meet the rows


def polished(
    matrix: sparse.csc_array,
    x: Floats,
    high: Floats,
    excess: Floats,
    equal: Mask,
    enough: Callable[[Floats], bool],
    most: int,
    tick: Callable[[], None],
) -> tuple[Floats, Floats]:
    """Move `0 <= x <= high` until the rows' `excess` is 0 where they are `equal`, and at most 0 elsewhere.

    It ends sooner if the rows' misses are small `enough`, or after `most` steps. Return x and the excess.
    """
    size, reach = abs(matrix), np.where(x > 0, 1, 0.5)
    load = size @ reach
    tau, sigma = 0.99 * reach / np.maximum(size.sum(axis=0), 1e-9), 0.99 / np.where(load > 0, load, 1)
    least, before = np.where(equal, -np.inf, 0), np.inf
    while most > 0 and not enough(miss := np.abs(np.maximum(excess, least))) and miss.sum() < _STALLED * before:
        model = halpern.Model(matrix, 0 * x, excess, 0 * excess, -x, high - x, least)
        move, _, steps = halpern.run(model, tau, sigma, min(most, _RUN), tick)
        x, excess, most, before = np.clip(x + move, 0, high), excess + matrix @ move, most - steps, miss.sum()
    return x, excess
