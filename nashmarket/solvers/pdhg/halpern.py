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

_CHECK = 12  # steps between looks at the residual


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
    matrix, damping = model.matrix, 1 / (1 + sigma * model.bend)

    def scaled(factors: Floats) -> sparse.csc_array:
        data = (matrix.data * factors).astype(np.float32)
        return sparse.csc_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)

    down, up = scaled(-np.repeat(tau, np.diff(matrix.indptr))).T, scaled((sigma * damping)[matrix.indices])
    parts = tau * model.cost, sigma * damping * model.excess, damping, model.low, model.high, model.least
    cost, excess, kept, low, high, least = (part.astype(np.float32) for part in parts)
    x, y, capped = np.zeros(len(cost), np.float32), np.zeros(len(excess), np.float32), np.isfinite(high).any()
    first = last = math.inf
    for step in range(most + 1):
        next_x = down @ y
        next_x += x
        next_x -= cost
        np.maximum(next_x, low, out=next_x)
        if capped:
            np.minimum(next_x, high, out=next_x)
        np.subtract(next_x, x, out=x)
        mirrored = x + next_x
        next_y = up @ mirrored
        next_y += excess
        next_y += kept * y
        np.maximum(next_y, least, out=next_y)
        np.subtract(next_y, y, out=y)
        if step % _CHECK == 0:
            tick()
            # The distance that one step moves, in the norm in which steps contract.
            residual = dot(x / tau, x) + dot(y / sigma, y) + 2 * dot(x / tau, down @ y)
            first = first if step else residual
            if step and (residual <= 0.2**2 * first or last < residual <= 0.8**2 * first):
                break
            last = residual
        y += next_y
        x, pull = mirrored, (step + 1) / (step + 2)
        x *= pull
        y *= pull
    return next_x.astype(float), next_y.astype(float), step + 1
