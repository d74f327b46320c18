"""One `Description` as a saddle problem, with the current point.

    min over 0 <= x <= high of max over y of   y . (matrix @ x - b) + weight . log(y)

x stacks z, the slacks of the parties' own capacities, and the surpluses of parties with several planes. Rows are
the description's rows, then the planes, then one for each of those surpluses. The logarithm is on a party's only
plane or on her surplus, so the dual there is her multiplier. Only rows with a slack have duals of either sign.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from nashmarket.arrays import Floats, Mask, dot, locate
from nashmarket.compiler.description import Description
from nashmarket.compiler.program import Duals, Shares
from nashmarket.solvers.pdhg import halpern


class Saddle:
    """Each restart picks the columns worth moving, scales them afresh and takes steps on those alone."""

    def __init__(self, description: Description, spread: float) -> None:
        self.spread = spread
        self.description, program = description, description.program
        columns, rows, owner = len(description.keys), len(description.ends), description.owner
        kinked = np.bincount(owner, minlength=len(description.parties)) > 1
        self.own = description.parties[owner]  # each plane's party is also the row of her demand or supply
        self.slacks = program.size + (0 if program.goods is None else len(program.supply))
        self.matrix = sparse.block_array(
            [
                [description.rows, sparse.eye_array(rows, self.slacks, format="csc"), None],
                [-description.planes, None, description.ownership[:, kinked]],
                [None, None, -sparse.eye_array(int(kinked.sum()), format="csc")],
            ],
            format="csc",
        )
        self.matrix.indices, self.matrix.indptr = (
            p.astype(np.int32) for p in (self.matrix.indices, self.matrix.indptr)
        )
        self.z, self.s = slice(0, columns), slice(columns + self.slacks, None)
        self.planes, self.kinked = slice(rows, rows + len(owner)), kinked
        self.b = np.concatenate([description.ends, -description.floors, np.zeros(kinked.sum())])
        self.weight = np.concatenate(
            [np.zeros(rows), (description.weight * ~kinked)[owner], description.weight[kinked]]
        )
        self.logs = np.flatnonzero(self.weight)
        self.high = np.full(self.matrix.shape[1], np.inf)
        self.high[self.z][description.bounded] = 1
        self.x, self.y = np.zeros(len(self.high)), np.zeros(len(self.b))
        self.called = np.zeros(len(self.high), bool)
        """Columns whose absence once spoilt a run. They take part in all later ones."""
        self.balance = 0.1 * spread
        """The length of dual steps over that of primal ones, square-rooted."""
        self.steps = 0

    def start(self, shares: Shares, duals: Duals, levels: Floats) -> None:
        """Move to an allocation and duals in the user's units."""
        description = self.description
        z, (of_rows, of_planes) = description.point(shares), description.scaled(duals, levels)
        slack = np.maximum(1 - (description.rows @ z)[: self.slacks], 0)
        self.x = np.concatenate([z, slack, np.maximum(description.surplus(z), 0)[self.kinked]])
        self.y = np.concatenate([of_rows, of_planes, (description.ownership.T @ of_planes)[self.kinked]])
        self.y[self.logs] = np.where(self.y[self.logs] > 0, self.y[self.logs], self.weight[self.logs])
        self._measure()

    def resume(self, old: "Saddle") -> None:
        """Take over the point of another working set."""
        if len(old.y) != len(self.y):  # a recipe's goods have come together, and its planes are now one
            self.start(old.shares(), *old.duals())
        else:
            position, kept = locate(old.description.keys, self.description.keys)
            self.x, self.y = np.append(np.where(kept, old.x[position], 0), old.x[old.z.stop :]), old.y
            self._measure()
        self.balance, self.steps = old.balance, old.steps

    def shares(self) -> Shares:
        """The current allocation."""
        return self.description.shares(self.x[self.z])

    def duals(self) -> tuple[Duals, Floats]:
        """The current duals, and the agents' levels."""
        of_rows = self.y[: self.planes.start]
        return self.description.duals(of_rows, self.y[self.planes]), self.description.levels(of_rows)

    def _measure(self) -> None:
        self.cost, self.excess = self.matrix.T @ self.y, self.matrix @ self.x - self.b
        self.excess[self.logs] += self.weight[self.logs] / self.y[self.logs]

    def errors(self) -> tuple[float, float]:
        """What the duals and the allocation add to the gap on this working set, roughly."""
        gains = np.flatnonzero(self.cost < 0)
        gain = -self.cost[gains] * np.where(self.high[gains] > 1, 1, 1 - self.x[gains])
        agent = np.append(self.description.agent, np.arange(len(self.x) - self.z.stop) % self.description.program.size)
        best = np.zeros(self.description.program.size)
        np.maximum.at(best, agent[gains], gain)
        dual = dot(self.x, np.maximum(self.cost, 0)) + best.sum()
        linear = self.weight == 0
        primal = (
            dot(np.abs(self.excess), np.abs(self.y) * linear)
            + np.maximum(self.excess, 0)[self.slacks :] @ (linear & (self.y == 0))[self.slacks :]
        )
        primal += dot((self.excess * self.y)[self.logs] ** 2, 0.5 / self.weight[self.logs])
        return dual / self.weight.sum(), primal / self.weight.sum()

    def moving(self, spare: float) -> Mask:
        """The columns in use or called for, and `spare` more for each party and good: the nearest to being so."""
        margin = np.where(self.x > 0, np.where((self.x < self.high), -np.inf, -self.cost), self.cost)
        count = np.count_nonzero(margin <= 0) + int(
            spare * (self.description.program.size + len(self.description.program.supply))
        )
        return margin <= (np.partition(margin, count)[count] if count < len(margin) else np.inf)

    def restart(self, spare: float, tick: Callable[[], None]) -> float:
        """Take one run of steps on the columns that are `moving(spare)`. Return the error that is left."""
        moving, before = self.moving(spare) | self.called, (self.x.copy(), self.y, self.cost, self.excess)
        active, (was_of_duals, was_of_shares) = np.flatnonzero(moving), self.errors()
        x, part = self.x[active], self.matrix[:, active]
        centring = self._centring(part, np.where(active < self.s.start, x + 0.05 * (active < self.z.stop), 0))
        part = centring @ part
        size = abs(part)
        # Diagonal step lengths after Pock and Chambolle, with each row measured by the columns in use.
        reach = np.where(x > 0, 1, 0.5)
        used = np.where(active < self.z.stop, x + 0.05, x + 1e-9)
        typical = np.sqrt((size.power(2) @ used + 1e-300) / (size.sign() @ used + 1e-300))
        scale = 1 / typical
        planes = slice(self.planes.start, None)
        scale[planes] = 0.7 / np.maximum(
            typical[planes], max(0.02, 0.3 * (1 - self.spread)) / np.maximum(self.y[planes], 1)
        )
        total = size.T @ scale
        reach = reach * np.minimum(1, 4 / (total + 1e-300))
        tau = reach / (total + 1e-300) / self.balance * 0.99
        load = size @ reach
        sigma = scale / np.where(load > 0, load, typical) * self.balance * 0.99
        bend, least = np.zeros(len(self.y)), -self.y
        bend[self.logs] = self.weight[self.logs] / self.y[self.logs] ** 2
        least[self.logs] *= 0.7  # the logarithm is modelled by a parabola, which holds only nearby
        least[: self.slacks] = -np.inf
        model = halpern.Model(part, self.cost[active], centring @ self.excess, bend, -x, self.high[active] - x, least)
        most = int(min(max(40, 0.2 * self.steps), 1000))
        dx, dy, steps = halpern.run(model, tau, sigma, most, tick)
        self.steps += steps
        primal, dual = dot(dx / tau, dx), dot(dy / sigma, dy)
        moved = x + dx
        self.x[active] = np.where(
            dx <= model.low.astype(np.float32),
            0,
            np.where(dx >= model.high.astype(np.float32), self.high[active], moved),
        )
        self.y = self.y + centring.T @ dy
        self.y[self.slacks :] = np.maximum(self.y[self.slacks :], 0)
        self._measure()
        of_duals, of_shares = self.errors()
        late = ~moving & (self.cost < 0)
        # Where the moving columns cannot meet the rows, duals run away. Such a run is undone.
        if (
            3 * (was_of_duals + 0.3 * self.spread * was_of_shares)
            < of_duals
            < -2 * self.cost[late].sum() / self.weight.sum()
        ):
            self.x, self.y, self.cost, self.excess = before
            self.called, self.balance = self.called | late, 0.7 * self.balance
            return was_of_duals + 0.3 * was_of_shares
        # Longer steps go to the side that has moved further, and to the side that is nearer its goal.
        change = np.clip((dual + 1e-300) / (primal + 1e-300), 1e-3, 1e3) ** 0.1
        change *= np.clip(0.3 * (of_shares + 1e-300) / (of_duals + 1e-300), 1e-2, 1e2) ** 0.15
        self.balance = float(np.clip(self.balance * change, 1e-3 * self.spread, 3 * self.spread))
        return of_duals + 0.3 * of_shares

    def _centring(self, part: sparse.csc_array, use: Floats) -> sparse.csc_array:
        """Adds to each plane the multiple of its party's own row that leaves the two orthogonal under `use`."""
        rows = part.tocsr()
        own = rows[self.own]
        mean = -(rows[self.planes] * own @ use) / (own.power(2) @ use + 1e-300)
        size = len(self.y)
        shift = sparse.csc_array(
            (mean, (np.arange(size, dtype=np.int32)[self.planes], self.own.astype(np.int32))), shape=(size, size)
        )
        return sparse.eye_array(size, format="csc") + shift
