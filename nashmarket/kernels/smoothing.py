"""Smoothed demand on one block: each row spreads its demand in proportion to `exp(gain)`, in float32.

Taking nothing is an option with gain 0, which gets what the others leave.
"""

import math

import numpy as np

from nashmarket.arrays import BLOCK, Floats, row_blocks
from nashmarket.kernels.compiling import Kernel
from nashmarket.kernels.gains import READABLE, Gains, read_row, signature

FLOOR = -40.0  # lower exponents give denormal numbers, which are slow


def softmax(gains: Floats, demand: Floats) -> Floats:
    """The shares, in place of `gains`. `demand` is (rows, 1)."""
    top = np.maximum(gains.max(axis=1, keepdims=True), 0)
    gains -= top
    shares = np.exp(np.maximum(gains, FLOOR, out=gains), out=gains)
    shares *= demand / np.maximum(shares.sum(axis=1, keepdims=True), np.exp(-np.minimum(top, 80)))
    return shares


def demand_sums(gains: Gains, demand: Floats) -> tuple[Floats, Floats]:
    """Sums of `share * rate ** k`: of the rows' rates for k = 1, 2, and of the columns' rates for k = 0, 1, 2."""
    return (_demand_sums if gains.readable else _in_numpy)(*gains, demand)


def _in_numpy(
    table: np.ndarray, by_row: Floats, other: np.ndarray, by_column: Floats, cost: Floats, demand: Floats
) -> tuple[Floats, Floats]:
    of_rows, of_columns = np.zeros((2, len(table)), np.float32), np.zeros((3, len(cost)), np.float32)
    for rows in row_blocks(len(table), len(cost), 2 * BLOCK):
        mine = table[rows].astype(np.float32, order="C")
        mine *= by_row[rows, None]
        gains = mine - cost
        if len(other):
            theirs = other[rows].astype(np.float32, order="C")
            theirs *= by_column
            gains += theirs
        shares = softmax(gains, demand[rows, None])
        of_columns[0] += shares.sum(axis=0)
        if len(other):
            of_columns[1:] += np.einsum("ij,ij->j", shares, theirs), np.einsum("ij,ij,ij->j", shares, theirs, theirs)
        shares *= mine
        of_rows[:, rows] = shares.sum(axis=1), np.einsum("ij,ij->i", shares, mine)
    return of_rows, of_columns


def _as_loop(
    table: np.ndarray, by_row: Floats, other: np.ndarray, by_column: Floats, cost: Floats, demand: Floats
) -> tuple[Floats, Floats]:
    f, width = np.float32, len(cost)
    of_rows, of_columns, shares = np.zeros((2, len(table)), f), np.zeros((3, width), f), np.empty(width, f)
    for row in range(len(table)):
        read_row(table, by_row, other, by_column, cost, row, shares)
        # Above 0, floats are in the order of their bits, and the compiler vectorises only a maximum of integers.
        bits, highest = shares.view(np.int32), np.int32(0)
        for j in range(width):
            highest = max(highest, bits[j])
        top, factor = np.int32(highest).view(f), by_row[row]
        total = earned = squared = f(0)
        for j in range(width):
            share, mine = _exp(max(shares[j] - top, f(FLOOR))), f(table[row, j]) * factor
            shares[j] = share
            total, earned, squared = total + share, earned + share * mine, squared + share * mine * mine
        scale = f(demand[row] / max(total, math.exp(-min(float(top), 80))))
        of_rows[0, row], of_rows[1, row] = scale * earned, scale * squared
        for j in range(width):
            of_columns[0, j] += scale * shares[j]
        for j in range(width if len(other) else 0):
            theirs = f(other[row, j]) * by_column[j]
            of_columns[1, j] += scale * shares[j] * theirs
            of_columns[2, j] += scale * shares[j] * theirs * theirs
    return of_rows, of_columns


def _exp(x: np.float32) -> np.float32:
    """`exp(x / 64) ** 64` by a short series, since a call of `exp` is not vectorised. From -40 to 0 it errs by 1e-5."""
    f, t = np.float32, x * np.float32(1 / 64)
    power = f(1) + t * (f(1) + t * (f(1 / 2) + t * (f(1 / 6) + t * f(1 / 24))))
    for _ in range(6):
        power *= power
    return power


_demand_sums = Kernel(
    _in_numpy, _as_loop, [f"{signature(t, 'f4')}, f4[::1]" for t in READABLE], [read_row, _exp], fastmath=True
)
