"""Linear algebra on arrays of fractions."""

from fractions import Fraction

import numpy as np

from nashmarket.arrays import Floats

Exact = np.ndarray  # of Fractions


def fractions(values: Floats) -> Exact:
    """Each float as the fraction that the user meant: 0.1 is 1/10, and 0.3333333333333333 is 1/3."""
    unique, position = np.unique(values, return_inverse=True)
    simple = [Fraction(value).limit_denominator(10**6) for value in unique.tolist()]
    meant = [
        f if abs(f - v) <= 1e-15 * abs(v) else Fraction(repr(v)) for f, v in zip(simple, unique.tolist(), strict=True)
    ]
    return np.array(meant, object)[position].reshape(np.shape(values))


def solutions(rows: Exact, ends: Exact, guess: Floats) -> tuple[Exact, Exact] | None:
    """A solution of `rows @ v == ends` whose free variables are simple fractions near a guess, and the null space."""
    table: Exact = np.column_stack([rows, ends])
    pivots: list[int] = []
    for column in range(len(guess)):
        if len(below := np.flatnonzero(table[len(pivots) :, column])):
            row, other = len(pivots), len(pivots) + below[0]
            table[[row, other]] = table[[other, row]]
            table[row] = table[row] / table[row, column]
            rest, used = np.setdiff1d(np.flatnonzero(table[:, column]), [row]), np.flatnonzero(table[row])
            table[np.ix_(rest, used)] -= np.outer(table[rest, column], table[row, used])
            pivots.append(column)
    if table[len(pivots) :, -1].any():
        return None
    free = np.setdiff1d(np.arange(len(guess)), pivots)
    null, point = np.full((len(guess), len(free)), Fraction(0)), np.full(len(guess), Fraction(0))
    null[free, np.arange(len(free))], null[pivots] = Fraction(1), -table[: len(pivots), free]
    point[pivots] = table[: len(pivots), -1]
    return point + times(null, np.array([_simple(value) for value in guess[free].tolist()], object)), null


def _simple(value: float) -> Fraction:
    tries = (Fraction(value).limit_denominator(10**digits) for digits in range(17))
    return next((near for near in tries if abs(near - value) <= 1e-6 * abs(value)), Fraction(value))


def times(matrix: Exact, vector: Exact) -> Exact:
    product = np.full(len(matrix), Fraction(0))
    row, column = np.nonzero(matrix)
    np.add.at(product, row, matrix[row, column] * vector[column])
    return product
