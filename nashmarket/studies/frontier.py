"""The utilities that two agents can reach together."""

from __future__ import annotations

import numpy as np

from nashmarket.analysis.welfare import utilitarian
from nashmarket.arrays import Floats
from nashmarket.solvers.result import Result

_FLAT = 1e-5  # a corner that stands out by less than this fraction of the set cannot be seen


def frontier(result: Result) -> Floats:
    """Points (count, 2) on the set's outer edge, with all its corners, from the second agent's axis to the first's.

    Between two known points, the allocation that goes furthest along their normal is either a new
    point or proof that they share an edge.
    """

    def furthest(direction: Floats) -> Floats:
        return result.program.utilities(utilitarian(result, direction).shares)

    most = np.array([furthest(axis) @ axis for axis in np.eye(2)])
    corners, ahead = [most * [0, 1]], [most * [1, 0]]
    while ahead:
        (left, high), (right, low) = corners[-1], ahead[-1]
        normal = np.maximum([high - low, right - left], 0)
        point = furthest(normal) if normal.all() else corners[-1]
        if normal @ (point - corners[-1]) > _FLAT * (normal @ most):
            ahead.append(point)
        else:
            corners.append(ahead.pop())
    return np.array(corners)
