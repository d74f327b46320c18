"""A market's rows in one live linear program, over a growing set of columns."""

import math

import numpy as np
from scipy import sparse

from nashmarket.arrays import Floats, Ints, Mask, distinct, locate
from nashmarket.compiler.description import Description, describe
from nashmarket.compiler.program import Duals, Program, Shares
from nashmarket.oracles.highs import Highs


class MarketLP(Highs):
    """The rows of a `Description`, with s as its first variables. Callers add an objective to maximise."""

    def __init__(self, program: Program, keys: Ints) -> None:
        super().__init__()
        self.program, self.known = program, keys
        self.description = description = describe(program, keys)
        self.rows = self.add_rows(sparse.csr_array((len(description.ends), 0)), description.ends)
        self.planes = self.add_rows(sparse.csr_array((len(description.owner), 0)), -description.floors)
        self.surplus = self.add_variables(len(description.parties), 0, math.inf, entries=self.on_planes(1))
        self._keys: Ints = np.zeros(0, np.int64)
        self.columns: Ints = np.zeros(0, np.int32)
        """The variable of each of the description's keys."""
        self._add_columns(np.arange(len(description.keys)))

    def on_planes(self, entry: float) -> sparse.csc_array:
        """The entries of a variable for each party that has `entry` in the rows of her planes."""
        ownership = self.description.ownership
        return sparse.vstack([sparse.csc_array((len(self.rows), ownership.shape[1])), entry * ownership], format="csc")

    def grow(self, keys: Ints) -> None:
        """Add the columns among `keys` that are new."""
        self.known = distinct(self.known, keys)
        self.description = describe(self.program, self.known)
        self._add_columns(np.flatnonzero(~locate(self._keys, self.description.keys)[1]))

    def _add_columns(self, new: Ints) -> None:
        description = self.description
        entries = sparse.vstack([description.rows[:, new], -description.planes[:, new]], format="csc")
        index = self.add_variables(len(new), 0, np.where(description.bounded[new], 1, math.inf), entries=entries)
        order = np.argsort(np.append(self._keys, description.keys[new]))
        self._keys, self.columns = description.keys, np.append(self.columns, index)[order]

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
        return np.maximum(self.row_duals[self.planes], 0)

    def duals(self, factor: float = 1.0) -> tuple[Duals, Floats]:
        """The last duals times `factor` in the user's units, and the agents' levels that go with them."""
        of_rows = factor * np.maximum(self.row_duals[self.rows], 0)
        return self.description.duals(of_rows, factor * self.plane_duals), self.description.levels(of_rows)


def always_empty(description: Description) -> Mask:
    """The columns that no feasible allocation uses.

    One program finds them all: with the ends scaled up at will, any column that can be used can carry 1.
    """
    lp, columns = Highs(), len(description.keys)
    bounds = sparse.eye_array(columns, format="csr")[description.bounded]
    rows = sparse.vstack([description.rows, -description.planes, bounds], format="csc")
    ends = np.concatenate([description.ends, -description.floors, np.ones(bounds.shape[0])])
    lp.add_rows(sparse.csr_array((len(ends), 0)), np.zeros(len(ends)))
    first = lp.add_variables(columns, 0, 1, 1, rows)
    lp.add_variables(columns, 0, math.inf, 0, rows)
    lp.add_variables(1, 1, 1e7, 0, sparse.csc_array(-ends[:, None]))
    return lp.values[first] < 1e-3 if lp.solve() else np.zeros(columns, bool)
