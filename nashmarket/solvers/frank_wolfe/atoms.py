"""The current point as a mixture of the oracle's answers, and the ways to step towards a new one."""

import numpy as np
from scipy import sparse

from nashmarket.arrays import Floats, Ints, dot
from nashmarket.solvers.frank_wolfe.surrogate import Surrogate

import os
P = lambda k, d: float(os.environ.get(k, d))
_MOST_ENTRIES = 4_000_000  # beyond this the lightest atoms are merged


class Atoms:
    """Feasible points (atoms, pairs) with weights that sum to 1."""

    def __init__(self, x: Floats) -> None:
        self.points, self.weights = sparse.csr_array(x[None]), np.ones(1)

    @property
    def x(self) -> Floats:
        """The mixture."""
        return self.weights @ self.points

    def widen(self, position: Ints, pairs: int) -> None:
        """Move to a larger set of pairs, in which the old ones are at `position`."""
        points = self.points
        self.points = sparse.csr_array((points.data, position[points.indices], points.indptr), (len(self.weights), pairs))

    def move(self, vertex: Floats, length: float) -> None:
        """The plain step, which needs no memory of the atoms."""
        self.points, self.weights = sparse.csr_array(((1 - length) * self.x + length * vertex)[None]), np.ones(1)

    def pairwise(self, surrogate: Surrogate, vertex: Floats, gains: Floats) -> None:
        """Move weight from the worst atom to the vertex."""
        worst = int((self.points @ gains).argmin())
        most = self.weights[worst]
        moved = most * line_search(surrogate, self.x, most * (vertex - self.points[[worst]].toarray()[0]))
        self.weights[worst] -= moved
        self._add(vertex, moved)

    def correct(self, surrogate: Surrogate, vertex: Floats, gap: float) -> None:
        """Step towards the vertex, then improve the weights of all atoms by a few quasi-Newton steps."""
        from scipy.optimize import Bounds, minimize  # slow to import

        x = self.x
        length = line_search(surrogate, x, vertex - x)
        self.weights *= 1 - length
        self._add(vertex, length)
        if len(self.weights) < 3 or gap <= 0:
            return
        points, transposed, start = self.points, self.points.T, surrogate(self.x).value
        # The first trial step has length 1, so the variables are scaled to make that a modest one.
        unit = max(length, 1e-4)

        def loss(scaled: Floats) -> tuple[float, Floats]:
            total = max(scaled.sum(), 1e-300)  # normalising leaves only bounds for the solver to keep
            slope = surrogate(transposed @ (scaled / total))
            worth = points @ slope.gains
            return (start - slope.value) / (gap * unit), (dot(worth, scaled) / total - worth) / (total * gap * unit)

        options = {"maxiter": int(P("MAXIT", 15)), "maxfun": 40, "maxcor": 15, "gtol": P("GTOL", 0.05), "ftol": 0}
        best = minimize(loss, self.weights / unit, jac=True, method="L-BFGS-B", bounds=Bounds(0), options=options)
        if best.fun < 0:
            self.weights = best.x / best.x.sum()
            self._prune()

    def _add(self, vertex: Floats, weight: float) -> None:
        self.points = sparse.vstack([self.points, sparse.csr_array(vertex[None])], format="csr")
        self.weights = np.append(self.weights, weight)
        self._prune()

    def _prune(self) -> None:
        keep = np.flatnonzero(self.weights > 0)
        if self.points.nnz > _MOST_ENTRIES and len(keep) > 8:
            light, keep = np.array_split(keep[np.argsort(self.weights[keep])], 2)
            total = self.weights[light].sum()
            merged = sparse.csr_array((self.weights[light] @ self.points[light] / total)[None])
            self.points = sparse.vstack([self.points[keep], merged], format="csr")
            self.weights = np.append(self.weights[keep], total)
        elif len(keep) < len(self.weights):
            self.points, self.weights = self.points[keep], self.weights[keep]


def line_search(surrogate: Surrogate, x: Floats, direction: Floats) -> float:
    """The best length in [0, 1], by safeguarded secant steps on the derivative."""

    def derivative(length: float) -> float:
        return dot(surrogate(x + length * direction).gains, direction)

    low, high, rising, falling = 0.0, 1.0, derivative(0.0), derivative(1.0)
    if rising <= 0 or falling >= 0:
        return float(rising > 0)
    wanted = 1e-2 * rising
    for _ in range(40):
        length = low + (high - low) * min(max(rising / (rising - falling), 0.1), 0.9)
        slope = derivative(length)
        if abs(slope) <= wanted:
            return length
        if slope > 0:
            low, rising = length, slope
        else:
            high, falling = length, slope
    return low
