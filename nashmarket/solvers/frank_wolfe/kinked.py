"""The corrective step for kinked utilities: climb their envelopes on the face that the oracle's answers span.

A kink ties a party's shares together, and no weights on whole matchings can put every party on hers. So this step
moves each segment of each pair by itself, with Nesterov's accelerated gradient steps. The demands and supplies are
smoothed like the kinks. Between runs of steps every envelope is recentred, which is the method of multipliers.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from nashmarket.arrays import Floats, Ints, distinct, dot, firsts, totals
from nashmarket.certificate.ledger import Dual
from nashmarket.compiler.description import Description, describe
from nashmarket.compiler.program import Program, Shares

_RUNS, _STEPS = 6, 20


class KinkedFace:
    """The point on the face, and the envelopes' centres: `duals` and `levels`."""

    def __init__(self, program: Program, start: Shares, centre: Dual, tick: Callable[[], None]) -> None:
        self._program, self._tick = program, tick
        self.shares, self.duals, self.levels = start, centre.duals, centre.levels

    def gradient(self, pairs: Ints) -> Floats:
        """The gain on each pair. At a kink it is the slope nearest to what the pair costs."""
        program, duals = self._program, self.duals
        gains = program.rates(*program.split(pairs), duals.planes)
        if program.segments > 1:
            (agent, option), x = program.split(self.shares.pairs), self.shares.amounts[:, None]
            cut = program.cut(agent, option)
            rates = program.rates(agent[:, None], option[:, None], duals.planes, cut)
            right = np.where(cut.start + cut.width > x * (1 + 1e-9), rates, 0).max(axis=1)
            left = np.where(cut.start < x * (1 - 1e-9), rates, np.inf).min(axis=1)
            cost = self.levels[agent] + program.cost(option, duals.prices)
            gains[np.searchsorted(pairs, self.shares.pairs)] = np.clip(cost, right, left)
        return gains

    def improve(self, newest: Ints) -> None:
        """Climb on the present pairs and the `newest`."""
        face = describe(self._program, self._program.columns_of(distinct(self.shares.pairs, newest)), bundle=False)
        z, count = face.point(self.shares), len(face.ends)
        y = np.concatenate(face.scaled(self.duals, self.levels))
        # Counting each surplus as 1 makes the multipliers about as large as the weights.
        multipliers = np.maximum(totals(face.owner, y[count:], len(face.weight)) / face.weight, 1e-3)
        scale = np.append(np.ones(count), multipliers[face.owner])
        matrix = sparse.diags_array(scale) @ sparse.vstack([face.rows, -face.planes], format="csr")
        sizes, y = abs(matrix), y / scale
        sharpness, width = np.sqrt(dot(y, y) / max(dot(z, z), 1e-9)), np.maximum(sizes.sum(axis=1), 1e-3)
        of_party = np.maximum.reduceat(width[count:], np.flatnonzero(firsts(face.owner)))
        width[count:] = of_party[face.owner]
        step = 1 / (sharpness * sizes.sum(axis=0))
        down, up = sparse.diags_array(step) @ matrix.T.tocsr(), sparse.diags_array(sharpness / width) @ matrix
        ends = sharpness / width * scale * np.append(face.ends, -face.floors)
        slopes = _envelopes(face, 4 * face.weight * sharpness / of_party)
        for _ in range(_RUNS):
            self._tick()
            ahead, centre = z, y - ends
            for k in range(_STEPS):
                new = np.clip(ahead - down @ slopes(up @ ahead + centre), 0, 1)
                ahead, z = new + k / (k + 3) * (new - z), new
            y = slopes(up @ z + centre)
        y *= scale
        self.shares, self.duals, self.levels = face.shares(z), face.duals(y[:count], y[count:]), face.levels(y[:count])


def _envelopes(face: Description, weight: Floats) -> Callable[[Floats], Floats]:
    """The proximal step of the rows' duals. A party's planes share one logarithm, so theirs rise by one amount."""
    counts, groups = np.bincount(face.owner), []
    for size in np.unique(counts).tolist():
        party, rank = np.flatnonzero(counts == size), np.arange(1, size + 1)[:, None]
        groups.append(
            (len(face.ends) + np.searchsorted(face.owner, party) + rank - 1, weight[party] * rank, 0.5 / rank)
        )

    def slopes(trial: Floats) -> Floats:
        for rows, weights, half in groups:
            own = trial[rows]
            sums = np.cumsum(np.sort(-own, axis=0), axis=0)
            trial[rows] = own + ((sums + np.sqrt(sums * sums + weights)) * half).min(axis=0)
        return np.maximum(trial, 0, out=trial)

    return slopes
