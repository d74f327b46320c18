"""The corrective step for kinked utilities: climb their envelopes on the face that the oracle's answers span.

A kink ties a party's shares together, and no weights on whole matchings can put every party on hers. So this step
moves each segment of each pair by itself, with Nesterov's accelerated gradient steps. The demands and supplies are
smoothed like the kinks. Between runs of steps every envelope is recentred, which is the method of multipliers.
"""

import os
from collections.abc import Callable

import numpy as np
from scipy import sparse

from nashmarket.arrays import Floats, Ints, distinct, dot, firsts, locate, totals
from nashmarket.compiler.description import Description, describe
from nashmarket.compiler.program import Duals, Program, Shares

E = lambda k, v: float(os.environ.get(k, v))
_STEPS = int(E("ST", 20))


class KinkedFace:
    """The point on the face, and the envelopes' centres: `duals` and `levels`."""

    def __init__(self, program: Program, start: Shares, duals: Duals, levels: Floats, tick: Callable[[], None]) -> None:
        self._program, self._tick = program, tick
        self.shares, self.duals, self.levels = start, duals, levels
        self.runs, self.sharp = int(E("RU", 6)), E("SH", 1)
        self._recent = []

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
        program = self._program
        self._recent = [*self._recent, newest][-int(E("KEEP", 1)):]
        face = describe(program, program.columns_of(distinct(self.shares.pairs, *self._recent)), bundle=False)
        z, count = face.point(self.shares), len(face.ends)
        y = np.concatenate([self.levels * program.demand, self.duals.prices * program.supply, (self.duals.planes * program.unit[program.owner])[face.plane_ids]]) / program.mean_weight
        # Counting each surplus as 1 makes the multipliers about as large as the weights.
        multipliers = totals(face.owner, y[count:], len(face.weight))
        scale = np.append(np.ones(count), (multipliers / face.weight)[face.owner])
        matrix = sparse.diags_array(scale) @ sparse.vstack([face.rows, -face.planes], format="csr")
        ends, y = scale * np.append(face.ends, -face.floors), y / scale
        sizes = abs(matrix)
        sharp = self.sharp * np.sqrt(dot(y, y) / dot(z, z))
        width = np.maximum(sizes.sum(axis=1), 1e-3)
        of_party = np.maximum.reduceat(width[count:], np.flatnonzero(firsts(face.owner)))
        width[count:] = of_party[face.owner]
        rho = sharp / width
        step = E("LS", 1) / (sizes.T @ (rho * width))
        down, up = sparse.diags_array(step) @ matrix.T.tocsr(), sparse.diags_array(rho) @ matrix
        ends = rho * ends
        weight = 4 * face.weight * sharp / of_party
        counts = np.bincount(face.owner)
        groups = []
        for size in np.unique(counts).tolist():
            party = np.flatnonzero(counts == size)
            rank = np.arange(size)[:, None]
            groups.append((count + np.searchsorted(face.owner, party) + rank, weight[party] * (rank + 1), 0.5 / (rank + 1)))

        def slopes(at):
            trial = up @ at
            trial += centre
            for rows, w, half in groups:
                own = trial[rows]
                sums = np.cumsum(np.sort(-own, axis=0), axis=0)
                trial[rows] = own + ((sums + np.sqrt(sums * sums + w)) * half).min(axis=0)
            return np.maximum(trial, 0, out=trial)

        ahead, k = z, 0
        for _ in range(self.runs):
            self._tick()
            centre = y - ends
            if not E("MOM", 0):
                ahead, k = z, 0
            for _ in range(_STEPS):
                new = ahead - down @ slopes(ahead)
                np.minimum(np.maximum(new, 0, out=new), 1, out=new)
                k += 1
                ahead, z = new + min((k-1) / (k + 2), E("MOM", 0) or 1) * (new - z), new
            y = y + E("REL",1)*(slopes(z)-y)
        y = np.maximum(y,0)*scale
        self.shares, self.duals, self.levels = face.shares(z), face.duals(y[:count], y[count:]), face.levels(y[:count])
