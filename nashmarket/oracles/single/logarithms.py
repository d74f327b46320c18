"""Broken lines that lie on or above each party's logarithm, and that can be drawn closer where it matters.

A party whose utilities are multiples of one `step` has lines through the logarithms of `s` and `s + step`. They are
exact at those two surpluses (Caragiannis and others, 2016). Any other party has tangents.
"""

from __future__ import annotations

import numpy as np

from nashmarket.arrays import Floats, Ints, firsts, spans, totals
from nashmarket.oracles.single.gains import Gains

_EVERY = 48  # a party with no more possible surpluses than this starts with a line for each
_FIRST, _RATIO = 10, 1.35  # any other starts with so many, each this much nearer to 0
_AROUND = np.array([0, -1, 1, -2, 2]) / 6  # where new lines go, in parts of the stretch that was too rough
_APART = 1e-5  # lines that are nearer than this fraction would meet in rounding error


class Logarithms:
    """The lines so far. Each keeps its position, and is the lowest of its party's on one *stretch* of surpluses."""

    def __init__(self, gains: Gains, parties: Ints) -> None:
        self.ranges = gains.least, gains.most, gains.step
        self.party: Ints = np.zeros(0, np.int64)
        self.point: Floats = np.zeros(0)
        least, most, step = (part[parties] for part in self.ranges)
        count = np.divide(most - least, step, out=np.full(len(step), np.inf), where=step > 0).round()
        every = count <= _EVERY
        counts = np.where(every, np.maximum(count, 1), _FIRST + 1).astype(np.int64)
        own, k = np.repeat(np.arange(len(parties)), counts), spans(0 * counts, counts)
        self._add(parties[own], np.where(every[own], least[own] + k * step[own], most[own] / _RATIO**k * (k < _FIRST)))

    def refine(self, parties: Ints, surplus: Floats, excess: Floats) -> bool:
        """Add lines near the surpluses at which these parties' lines have this `excess`. Say whether any is new."""
        width = np.minimum(np.sqrt(8 * excess), 3)  # tangents whose logarithms are w apart have an excess of w^2 / 8
        return self._add(
            np.repeat(parties, len(_AROUND)), (surplus[:, None] * np.exp(width[:, None] * _AROUND)).ravel()
        )

    def _add(self, party: Ints, point: Floats) -> bool:
        least, most, step = (part[party] for part in self.ranges)
        point = np.clip(point, least, np.maximum(most - step, least))
        steps = np.floor((point - least) / np.where(step > 0, step, 1) + 1e-9)
        party, point = (
            np.append(self.party, party),
            np.append(self.point, np.where(step > 0, least + steps * step, point)),
        )
        order = np.lexsort((point, party))
        runs = np.flatnonzero(firsts(party[order]) | (np.diff(np.log(point[order]), prepend=0) > _APART))
        new = np.minimum.reduceat(order, runs) if len(runs) else order
        kept, before = np.union1d(np.arange(len(self.point)), new), len(self.point)
        self.party, self.point = party[kept], point[kept]
        return len(kept) > before

    def pieces(self) -> tuple[Floats, Floats, Floats]:
        """By line, its slope and the length of its stretch. By party, the height at her least surplus."""
        order, (least, most, step) = np.lexsort((self.point, self.party)), self.ranges
        party, point, slope = self.party[order], self.point[order], self._slopes()[order]
        first, rise = firsts(party), np.diff(point, append=0)
        last = np.roll(first, -1)
        # Each line meets the next where  log(a) + m (s - a) = log(b) + n (s - b).
        above = np.log(np.roll(point, -1) / point) - np.roll(slope, -1) * rise
        meeting = point + np.clip(above / np.where(last, 1, slope - np.roll(slope, -1)), 0, np.abs(rise) + step[party])
        end = np.where(last, most[party], np.minimum(meeting, most[party]))
        lengths = np.maximum(end - np.where(first, least[party], np.roll(end, 1)), 0)
        heights = totals(party, first * (np.log(point) + slope * (least[party] - point)), len(least))
        back = np.argsort(order)
        return slope[back], lengths[back], heights

    def excess(self, surplus: Floats) -> Floats:
        """By party, how far her lowest line is above the logarithm of this surplus."""
        least, most, _ = self.ranges
        surplus, lowest = np.clip(surplus, least, most), np.full(len(least), np.inf)
        np.minimum.at(lowest, self.party, np.log(self.point) + self._slopes() * (surplus[self.party] - self.point))
        return np.where(np.isfinite(lowest), np.maximum(lowest - np.log(surplus), 0), 0)

    def _slopes(self) -> Floats:
        step = self.ranges[2][self.party]
        return np.divide(np.log1p(step / self.point), step, out=1 / self.point, where=step > 0)
