"""Reflected Halpern steps of the primal-dual hybrid gradient, from one restart to the next.

The variables are the moves since the restart, and the gradients there are given in float64. So float32 only has
to hold a few digits of a correction, and is safe at any tolerance.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nashmarket.arrays import Floats, dot
from nashmarket.kernels import halpern

_CHECK = 12  # steps between looks at the residual, at least


class Model(NamedTuple):
    """min over `low <= x <= high` of max over `y >= least` of `cost . x + y . (matrix @ x + excess - bend * y / 2)`."""

    matrix: sparse.csc_array
    cost: Floats
    excess: Floats
    bend: Floats
    low: Floats
    high: Floats
    least: Floats


def run(model: Model, tau: Floats, sigma: Floats, most: int, tick: Callable[[], None]) -> tuple[Floats, Floats, int]:
    """Step with these lengths until a restart is due. Return the last x and y, and the number of steps."""
    # In these units every step has length 1.
    matrix, of_x, of_y = model.matrix, np.sqrt(tau), np.sqrt(sigma)
    data = (matrix.data * np.repeat(of_x, np.diff(matrix.indptr)) * of_y[matrix.indices]).astype(np.float32)
    structure = matrix.indices.astype(np.int32, copy=False), matrix.indptr.astype(np.int32, copy=False)
    matrix = sparse.csc_array((data, *structure), shape=matrix.shape)
    columns, rows = np.zeros((5, len(tau)), np.float32), np.zeros((5, len(sigma)), np.float32)
    columns[0], columns[1], columns[2] = model.cost * of_x, model.low / of_x, model.high / of_x
    rows[0], rows[1], rows[2] = model.excess * of_y, 1 / (1 + sigma * model.bend), model.least / of_y
    (_, low, high, x, next_x), (least, y, next_y) = columns, rows[2:]
    done, first, last = 0, math.inf, math.inf
    while done <= most:
        tick()
        start, done = done, min(done + max(_CHECK, done // 8), most + 1) if done else 1
        halpern.steps(data, *structure, columns, rows, start, done)
        # The distance that the last step moved, in the norm in which steps contract.
        dx, dy = x * np.float32((done + 1) / done) - next_x, y * np.float32((done + 1) / done) - next_y
        residual = dot(dx, dx) + dot(dy, dy) - 2 * dot(dy, matrix @ dx)
        first = first if start else residual
        if start and (residual <= 0.2**2 * first or last < residual <= 0.8**2 * first):
            break
        last = residual
    # What has reached a bound must be at it exactly.
    moved = np.where(next_x <= low, model.low, np.where(next_x >= high, model.high, next_x * of_x))
    return moved, np.where(next_y <= least, model.least, next_y * of_y), done
