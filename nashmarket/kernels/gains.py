"""A block of gains in factors, so that a loop can read the user's table once and write no copy of it."""

from typing import NamedTuple

import numpy as np

from nashmarket.arrays import Floats, Ints

READABLE = ("float64", "float32", "uint8")  # the types of table that the loops are compiled for


class Gains(NamedTuple):
    """`table * by_row[:, None] + other * by_column - cost`. Both tables have one type; `other` may have no rows."""

    table: np.ndarray
    by_row: Floats
    other: np.ndarray
    by_column: Floats
    cost: Floats

    @classmethod
    def of(cls, values: Floats) -> "Gains":
        """Gains that are worked out already. Whoever reads them may write over them."""
        values, none = np.ascontiguousarray(values), np.zeros(0, values.dtype)
        return cls(values, none, values[:0], none, none)

    @property
    def readable(self) -> bool:
        """Whether the loops can take the tables as they are."""
        kind, tables = self.table.dtype, (self.table, self.other)
        return kind in READABLE and all(t.dtype == kind and t.flags.c_contiguous and t.flags.aligned for t in tables)

    def part(self, rows: slice | Ints) -> "Gains":
        """Some of the rows."""
        by_row, other = (factor[rows] if len(factor) else factor for factor in (self.by_row, self.other))
        return Gains(self.table[rows], by_row, other, self.by_column, self.cost)

    def values(self) -> Floats:
        """The gains themselves, in the type of the factors."""
        if not len(self.by_row):
            return self.table
        # Casting first and scaling in place is faster than one mixed-type multiplication.
        values = self.table.astype(self.by_row.dtype, order="C")
        values *= self.by_row[:, None]
        if len(self.other):
            theirs = self.other.astype(values.dtype, order="C")
            theirs *= self.by_column
            values += theirs
        if self.cost.any():
            values -= self.cost
        return values


def signature(table: str, factors: str) -> str:
    """The fields of `Gains`, as numba writes types."""
    block, vector = f"Array({table}, 2, 'C', readonly=True)", f"{factors}[::1]"
    return ", ".join([block, vector, block, vector, vector])


def read_row(
    table: np.ndarray, by_row: Floats, other: np.ndarray, by_column: Floats, cost: Floats, row: int, out: Floats
) -> None:
    """One row of `Gains.values`, for the loops."""
    if not len(by_row):
        for j in range(len(out)):
            out[j] = table[row, j]
    elif not len(other):
        factor = by_row[row]
        for j in range(len(out)):
            out[j] = table[row, j] * factor - cost[j]
    else:
        factor = by_row[row]
        for j in range(len(out)):
            out[j] = table[row, j] * factor + other[row, j] * by_column[j] - cost[j]
