"""The positive definite system `(outer - coupling' coupling) y = rhs` in the shared rows."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from nashmarket.arrays import Floats
from nashmarket.model.tables import row_blocks

Solve = Callable[[Floats], Floats]


class SchurSolver:
    def __init__(self, tick: Callable[[], None]) -> None:
        self._tick = tick

    def factor(self, outer: sparse.csr_array, coupling: sparse.csr_array) -> Solve:
        if not outer.shape[0]:
            return lambda rhs: rhs
        return _dense(outer, coupling)


def _dense(outer: sparse.csr_array, coupling: sparse.csr_array) -> Solve:
    size, diagonal = outer.shape[0], outer.diagonal()
    # The subtraction loses digits in proportion to the diagonal of `outer`, so the shift follows that.
    for shift in 10.0 ** np.arange(-15, 1, 2):
        matrix = _assembled(outer, coupling)
        matrix[np.diag_indices(size)] += shift * diagonal
        factor, failed = lapack.dpotrf(matrix, lower=True, overwrite_a=True, clean=False)
        if not failed:
            return lambda rhs: blas.dtrsv(factor, blas.dtrsv(factor, rhs, lower=True), lower=True, trans=1)
    raise np.linalg.LinAlgError("The system in the prices is not positive definite.")


def _assembled(outer: sparse.csr_array, coupling: sparse.csr_array) -> Floats:
    """The lower triangle, by sparse or dense products, whichever is less work."""
    rows, size = coupling.shape
    sparse_work = float(np.square(np.diff(coupling.indptr), dtype=float).sum())
    if 150 * sparse_work < rows * size * (size + 100):
        matrix = (coupling.T.tocsr() @ _negated(coupling)).toarray().T
        entries = outer.tocoo()
        matrix[entries.row, entries.col] += entries.data
        return matrix
    matrix = outer.toarray().T
    for part in row_blocks(rows, size, 1 << 22):
        matrix = blas.dsyrk(-1.0, coupling[part].toarray().T, 1.0, matrix, lower=True, overwrite_c=True)
    return matrix


def _negated(m):
    return -m
