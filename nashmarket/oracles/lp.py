"""One live HiGHS model over a growing set of columns, for the presolve and for cutting planes."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from nashmarket.arrays import Floats, Ints, distinct, locate
from nashmarket.compiler.description import describe
from nashmarket.compiler.program import Duals, Program, Shares


class MarketLP:
    """The rows of a `Description`, with s as its first variables. Callers add an objective to maximise."""

    def __init__(self, program: Program, keys: Ints) -> None:
        import highspy  # loaded on first use, to keep `import nashmarket` quick

        self.highs = highspy.Highs()
        self._status = highspy.HighsModelStatus
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("small_matrix_value", 1e-12)
        self.highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)  # Devex, which is cheap to restart
        self.highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        self.program, self.known = program, keys
        self.description = description = describe(program, keys)
        self._capacities = program.size + len(program.supply)
        rows = self._capacities + len(description.owner)
        self.add_rows(sparse.csr_array((rows, 0)), np.append(np.ones(self._capacities), -description.floors))
        planes = np.arange(self._capacities, rows)
        ownership = sparse.csc_array((np.ones(len(planes)), (planes, description.owner)))
        self.surplus = self.add_variables(len(description.parties), 0, math.inf, entries=ownership)
        self._keys: Ints = np.zeros(0, np.int64)
        self.columns: Ints = np.zeros(0, np.int32)
        """The variable of each of the description's keys."""
        self._add_columns(np.arange(len(description.keys)))
        self.values = self.row_duals = np.zeros(0)

    def set_tolerance(self, tolerance: float) -> None:
        """Set the primal and dual feasibility tolerances, within what HiGHS accepts."""
        for side in ("primal", "dual"):
            self.highs.setOptionValue(f"{side}_feasibility_tolerance", max(tolerance, 1e-10))

    def add_variables(
        self,
        count: int,
        low: ArrayLike,
        high: ArrayLike,
        cost: ArrayLike = 0.0,
        entries: sparse.csc_array | None = None,
    ) -> Ints:
        """Add variables, with their `entries` in existing rows, and return their indices."""
        first = self.highs.getNumCol()
        entries = sparse.csc_array((1, count)) if entries is None else entries
        cost, low, high = (np.broadcast_to(part, count).astype(float) for part in (cost, low, high))
        self.highs.addCols(count, cost, low, high, *_packed(entries))
        return np.arange(first, first + count, dtype=np.int32)

    def add_rows(self, entries: sparse.csr_array, high: Floats) -> None:
        """Add the rows `entries @ variables <= high`."""
        self.highs.addRows(len(high), np.full(len(high), -math.inf), high, *_packed(entries))

    def bound(self, variables: Ints, low: ArrayLike, high: ArrayLike) -> None:
        """Change the bounds of some variables."""
        low, high = (np.broadcast_to(part, len(variables)).astype(float) for part in (low, high))
        self.highs.changeColsBounds(len(variables), variables, low, high)

    def reward(self, variables: Ints, cost: ArrayLike) -> None:
        """Change the objective coefficients of some variables."""
        self.highs.changeColsCost(len(variables), variables, np.broadcast_to(cost, len(variables)).astype(float))

    def grow(self, keys: Ints) -> None:
        """Add the columns among `keys` that are new."""
        self.known = distinct(self.known, keys)
        self.description = describe(self.program, self.known)
        self._add_columns(np.flatnonzero(~locate(self._keys, self.description.keys)[1]))

    def _add_columns(self, new: Ints) -> None:
        description = self.description
        entries = sparse.vstack([description.capacities[:, new], -description.planes[:, new]], format="csc")
        index = self.add_variables(len(new), 0, np.where(description.bounded[new], 1, math.inf), entries=entries)
        order = np.argsort(np.append(self._keys, description.keys[new]))
        self._keys, self.columns = description.keys, np.append(self.columns, index)[order]

    def solve(self, seconds: float) -> bool:
        """Reoptimise from the last basis, and say whether an optimum was reached."""
        # HiGHS counts its time limit over all runs of a model.
        self.highs.setOptionValue("time_limit", self.highs.getRunTime() + max(seconds, 0.0))
        # Without a basis, an interior-point start is several times faster on all but small programs.
        cold = not len(self.values) and self.highs.getNumRow() > 1000
        self.highs.setOptionValue("solver", "ipm" if cold else "simplex")
        self.highs.run()
        if not (self.solved or self.timed_out):
            self.highs.setOptionValue("solver", "simplex")
            self.highs.clearSolver()  # a basis can go bad numerically; a fresh start usually cures it
            self.highs.run()
        if not self.solved:
            return False
        solution = self.highs.getSolution()
        self.values, self.row_duals = np.array(solution.col_value), np.maximum(solution.row_dual, 0)
        return True

    @property
    def solved(self) -> bool:
        """Whether the last run reached an optimum."""
        return bool(self.highs.getModelStatus() == self._status.kOptimal)

    @property
    def timed_out(self) -> bool:
        """Whether the last run used up its time."""
        return bool(self.highs.getModelStatus() == self._status.kTimeLimit)

    @property
    def z(self) -> Floats:
        """The last solution, in the order of `description.keys`."""
        return np.maximum(self.values[self.columns], 0)

    def shares(self) -> Shares:
        """The last solution as an allocation."""
        return self.description.shares(self.z)

    @property
    def plane_duals(self) -> Floats:
        """The last duals of the scaled planes."""
        return self.row_duals[self._capacities : self._capacities + len(self.description.owner)]

    def duals(self, factor: float = 1.0) -> tuple[Duals, Floats]:
        """The last duals times `factor` in the user's units, and the agents' levels that go with them."""
        of_agents, of_goods = np.split(factor * self.row_duals[: self._capacities], [self.program.size])
        return self.description.duals(of_goods, factor * self.plane_duals), self.description.levels(of_agents)


def _packed(matrix: sparse.sparray) -> tuple[int, Ints, Ints, Floats]:
    return matrix.nnz, matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32), matrix.data
