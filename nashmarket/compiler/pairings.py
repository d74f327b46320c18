"""A short list of orders for twin roommates that has the same mean as a shuffle.

Seat a class of `m` twins round a table, with each couple side by side, in the order of Walecki's zigzag

    the last twin, then  r, r + 1, r - 1, r + 2, r - 2, ...  modulo m - 1.

Over the `m - 1` values of `r`, any two are neighbours equally often. Turning the table by `0 ... m - 1` seats then
brings every two neighbours to every couple's seats. Classes that room with each other turn their tables independently.
"""

import itertools
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from nashmarket.arrays import Ints


class Pairings:
    """The orders for one outcome, in which each `agent` rooms with the `other` in the same place."""

    def __init__(self, classes: Sequence[Ints], agent: Ints, other: Ints, count: int) -> None:
        self._count, partner, table = count, np.full(count, -1), np.zeros(count + 1, np.int64)
        partner[agent] = other
        self._tables: list[tuple[Ints, int, bool]] = []
        self.sizes: list[set[int]] = [set()]
        """Into how many steps each number of `moves` is cut. The first picks `r`, and the others turn the tables."""
        for twins in (twins[:, 0] for twins in classes):
            inside = np.isin(partner[twins], twins)
            seats = twins[np.lexsort((np.minimum(twins, partner[twins]), ~inside))]
            taken = set(table[partner[twins]].tolist())
            table[twins] = axis = next(k for k in itertools.count(1) if k not in taken)
            self.sizes += [set()] * (axis == len(self.sizes))
            self.sizes[axis].add(len(twins))
            self.sizes[0].add(len(twins) - 1 if inside.any() else 1)
            self._tables.append((seats, axis, bool(inside.any())))

    def moves(self, turns: Sequence[Fraction]) -> list[Ints]:
        """Who takes each one's place, for numbers from 0 to 1."""
        move = np.arange(self._count)
        for seats, axis, has_couples in self._tables:
            size, step = len(seats), np.arange(len(seats) - 1)
            zigzag = int(turns[0] * (size - 1)) * has_couples + np.where(step % 2, (step + 1) // 2, -step // 2)
            move[seats] = seats[np.roll(np.append(size - 1, zigzag % (size - 1)), int(turns[axis] * size))]
        return [move]
