"""A corrective step pair by pair, for linear markets.

One weight for each matching is too coarse in a large market, where each matching is right for some agents
and wrong for others. So this step moves freely on the face that the matchings span. It runs Chambolle and
Pock's primal-dual iteration, with Halpern's anchoring, on

    min over y >= 0, max over 0 <= z <= 1, of   y . (b - K z) - weight . log(y)

whose rows are the demands, the supplies and (alone with a weight) the surpluses.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from nashmarket.arrays import Floats, dot
from nashmarket.certificate.ledger import Dual
from nashmarket.certificate.repair import repair
from nashmarket.compiler.description import describe
from nashmarket.compiler.program import Program, Shares

_RESTARTS, _STEPS = 3, 100


class Face:
    """Keeps the rows' duals from one step to the next."""

    def __init__(self, program: Program, start: Dual, tick: Callable[[], None]) -> None:
        self._program, self._tick = program, tick
        parts = start.levels * program.demand, start.duals.prices * program.supply, start.duals.planes * program.unit
        self._duals = np.concatenate([*parts[:2], parts[2][program.live]]) / program.mean_weight

    def improve(self, shares: Shares) -> Shares:
        """A feasible allocation on the same pairs that is usually much better."""
        face = describe(self._program, shares.pairs)
        z, capacities = face.point(shares), np.ones(len(face.ends))
        # Counting each surplus as 1 makes the multipliers about as large as the weights.
        scale = np.append(capacities, 1 / np.maximum(face.surplus(z), 1e-3 * face.weight / face.weight.sum()))
        matrix = sparse.diags_array(scale) @ sparse.vstack([face.rows, -face.planes], format="csr")
        b, weight = scale * np.append(capacities, -face.floors), np.append(0 * capacities, face.weight)
        y: Floats = self._duals / scale
        balance = 4 * np.sqrt(dot(z, z) / dot(y, y))
        tau, sigma = balance / abs(matrix).sum(axis=0), 1 / balance / np.maximum(abs(matrix).sum(axis=1), 1e-3)
        down, up = sparse.diags_array(tau) @ matrix.T.tocsr(), sparse.diags_array(sigma) @ matrix
        b, weight = sigma * b, 4 * sigma * weight
        for _ in range(_RESTARTS):
            self._tick()
            z, y = _anchored(z, y, down, up, b, weight)
        self._duals = y * scale
        return repair(self._program, face.shares(z))


def _anchored(
    z: Floats, y: Floats, down: sparse.csr_array, up: sparse.csr_array, b: Floats, weight: Floats
) -> tuple[Floats, Floats]:
    first_z, first_y = z, y
    for step in range(_STEPS):
        new_z = np.clip(z - down @ y, 0, 1)
        ahead = 2 * new_z - z
        trial = y + up @ ahead - b
        new_y = (trial + np.sqrt(trial * trial + weight)) / 2
        pull = 1 / (step + 2)
        z, y = ahead + pull * (first_z - ahead), (1 - pull) * (2 * new_y - y) + pull * first_y
    return new_z, new_y
