"""Reflected Halpern steps of the primal-dual hybrid gradient, with steps of length 1 and the origin as anchor.

    next_x = clip(x - matrix.T @ y - cost, low, high)
    next_y = max(damping * (y + matrix @ (2 next_x - x) + excess), least)
    (x, y) = (k + 1) / (k + 2) * (2 (next_x, next_y) - (x, y))          in step k

See Lu and Yang (2024), "Restarted Halpern PDHG for linear programming".
"""

import numpy as np
from scipy import sparse

from nashmarket.arrays import Floats, Ints
from nashmarket.kernels.compiling import Kernel


def _in_numpy(data: Floats, indices: Ints, indptr: Ints, columns: Floats, rows: Floats, first: int, last: int) -> None:
    """Take steps `first` to `last - 1` in place. The matrix is in compressed columns.

    `columns` stacks cost, low, high, x and next_x. `rows` stacks excess, damping, least, y and next_y.
    """
    (cost, low, high, x, next_x), (excess, damping, least, y, next_y) = columns, rows
    matrix = sparse.csc_array((data, indices, indptr), shape=(len(y), len(x)))
    transposed, capped = matrix.T, np.isfinite(high).any()
    for step in range(first, last):
        np.subtract(x, transposed @ y, out=next_x)
        next_x -= cost
        np.maximum(next_x, low, out=next_x)
        if capped:
            np.minimum(next_x, high, out=next_x)
        np.subtract(next_x, x, out=x)
        x += next_x
        np.add(matrix @ x, y, out=next_y)
        next_y += excess
        next_y *= damping
        np.maximum(next_y, least, out=next_y)
        np.subtract(next_y, y, out=y)
        y += next_y
        x *= (step + 1) / (step + 2)
        y *= (step + 1) / (step + 2)


def _as_loop(data: Floats, indices: Ints, indptr: Ints, columns: Floats, rows: Floats, first: int, last: int) -> None:
    cost, low, high, x, next_x = columns[0], columns[1], columns[2], columns[3], columns[4]
    excess, damping, least, y, next_y = rows[0], rows[1], rows[2], rows[3], rows[4]
    unsigned, sums, work = indices.view(np.uint32), np.zeros(len(y), np.float32), np.empty(_RUN, np.float32)
    # Runs of columns with equally many entries need no look at `indptr`.
    starts, runs = np.zeros(len(x) + 1, np.int64), 0
    for j in range(1, len(x) + 1):
        if j == len(x) or j - starts[runs] == _RUN or indptr[j + 1] - indptr[j] != indptr[j] - indptr[j - 1]:
            runs += 1
            starts[runs] = j
    for step in range(first, last):
        pull = np.float32((step + 1) / (step + 2))
        for run in range(runs):
            start, count = np.uint64(starts[run]), np.uint64(starts[run + 1] - starts[run])
            entry, width = np.uint64(indptr[start]), np.uint64(indptr[starts[run] + 1] - indptr[start])
            # A constant lets the compiler unroll the commonest widths.
            if width == 3:
                _gather(data, unsigned, entry, np.uint64(3), count, y, work)
            elif width == 4:
                _gather(data, unsigned, entry, np.uint64(4), count, y, work)
            else:
                _gather(data, unsigned, entry, width, count, y, work)
            for k in range(count):
                i = start + k
                next_x[i] = min(max(x[i] - work[k] - cost[i], low[i]), high[i])
                work[k] = next_x[i] + next_x[i] - x[i]
                x[i] = pull * work[k]
            if width == 3:
                _scatter(data, unsigned, entry, np.uint64(3), count, work, sums)
            elif width == 4:
                _scatter(data, unsigned, entry, np.uint64(4), count, work, sums)
            else:
                _scatter(data, unsigned, entry, width, count, work, sums)
        for r in range(len(y)):
            next_y[r] = max(damping[r] * (y[r] + sums[r] + excess[r]), least[r])
            y[r], sums[r] = pull * (next_y[r] + next_y[r] - y[r]), 0


def _gather(
    data: Floats, row: Ints, entry: np.uint64, width: np.uint64, count: np.uint64, y: Floats, out: Floats
) -> None:
    for k in range(count):
        total = np.float32(0)
        for e in range(width):
            total += data[entry + k * width + e] * y[row[entry + k * width + e]]
        out[k] = total


def _scatter(
    data: Floats, row: Ints, entry: np.uint64, width: np.uint64, count: np.uint64, x: Floats, out: Floats
) -> None:
    for k in range(count):
        amount = x[k]
        for e in range(width):
            out[row[entry + k * width + e]] += data[entry + k * width + e] * amount


_RUN = 1024  # columns that stay in the fastest cache from the gather to the scatter
_SIGNATURE = "f4[::1], i4[::1], i4[::1], f4[:, ::1], f4[:, ::1], i8, i8"
steps = Kernel(_in_numpy, _as_loop, [_SIGNATURE], [_gather, _scatter], fastmath=True)
