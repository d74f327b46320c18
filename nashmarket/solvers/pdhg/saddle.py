"""One `Description` as a saddle problem, with the current point.

    min over 0 <= x <= high of max over y of   y . (matrix @ x - b) + weight . log(y)

x stacks z, the slacks of the parties' own capacities, and the surpluses of parties with several planes. Rows are
the description's rows, then the planes, then one for each of those surpluses. The logarithm is on a party's only
plane or on her surplus, so the dual there is her multiplier. Only rows with a slack have duals of either sign.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nashmarket.arrays import Floats, Ints, Mask, dot, locate, stacked
from nashmarket.certificate.repair import QUOTA_SLACK
from nashmarket.compiler.description import Description, describe
from nashmarket.compiler.program import Duals, Shares
from nashmarket.solvers.pdhg import halpern
from nashmarket.solvers.pdhg.polish import polished

_EXACT = QUOTA_SLACK / 4


class Errors(NamedTuple):
    """What the duals and the shares add to the gap on one working set, roughly."""

    duals: float
    shares: float


class Saddle:
    """Each restart picks the columns worth moving, scales them afresh and takes steps on those alone."""

    def __init__(self, description: Description, spread: float) -> None:
        self.spread = spread
        self.balance = 0.1 * spread
        """The length of dual steps over that of primal ones, square-rooted."""
        self.steps = 0
        self._last: tuple[Ints, Mask]
        """The columns and rows of the last run."""
        self._build(description)

    def _build(self, description: Description) -> None:
        self.description, program = description, description.program
        columns, rows, owner = len(description.keys), len(description.ends), description.owner
        kinked = np.bincount(owner, minlength=len(description.parties)) > 1
        self.own = description.parties[owner]  # each plane's party is also the row of her demand or supply
        self.slacks = program.size + (0 if program.goods is None else len(program.supply))
        surpluses, height = int(kinked.sum()), rows + len(owner) + int(kinked.sum())
        # Stacking compressed parts takes a third of the memory of `block_array`.
        parts = (
            [*description.row_groups, -description.planes, sparse.csc_array((surpluses, columns))],
            [sparse.eye_array(height, self.slacks, format="csc")],
            [
                sparse.csc_array((rows, surpluses)),
                description.ownership[:, kinked],
                -sparse.eye_array(surpluses, format="csc"),
            ],
        )
        self.matrix = sparse.hstack([stacked(part) for part in parts], format="csc")
        self.z, self.s = slice(0, columns), slice(columns + self.slacks, None)
        self.planes, self.kinked = slice(rows, rows + len(owner)), kinked
        self.b = np.concatenate([description.ends, -description.floors, np.zeros(kinked.sum())])
        self.weight = np.concatenate(
            [np.zeros(rows), (description.weight * ~kinked)[owner], description.weight[kinked]]
        )
        self.logs = np.flatnonzero(self.weight)
        # Of z and the agents' slacks: whose each column is.
        self.agent = np.append(description.agent, np.arange(program.size))
        self.loads = np.zeros((len(program.sides), self.matrix.shape[1]))
        """Each column's entry in its agent's own row, and in its good's if goods bargain."""
        self.load = self.loads[0]
        self.load[self.z], self.load[columns : columns + program.size] = description.load, 1
        if program.goods is not None:
            self.loads[1, self.z], self.loads[1, columns + program.size : self.s.start] = description.usage.data, 1
        logs = self.logs[self.logs < self.planes.stop]
        self.plane_of = np.full(len(program.weight), -1)
        """The row of a party's only plane, if she bargains."""
        self.plane_of[self.own[logs - rows]] = logs
        self.high = np.full(self.matrix.shape[1], np.inf)
        self.high[self.z][description.bounded] = 1
        self.x, self.y = np.zeros(len(self.high)), np.zeros(len(self.b))
        self.called = np.zeros(len(self.high), bool)
        """Columns whose absence once spoilt a run. They take part in all later ones."""

    def start(self, shares: Shares, duals: Duals, levels: Floats) -> None:
        """Move to an allocation and duals in the user's units."""
        description = self.description
        z, (of_rows, of_planes) = description.point(shares), description.scaled(duals, levels)
        slack = np.maximum(1 - (self.matrix @ np.pad(z, (0, len(self.x) - len(z))))[: self.slacks], 0)
        self.x = np.concatenate([z, slack, np.maximum(description.surplus(z), 0)[self.kinked]])
        self.y = np.concatenate([of_rows, of_planes, (description.ownership.T @ of_planes)[self.kinked]])
        self.y[self.logs] = np.where(self.y[self.logs] > 0, self.y[self.logs], self.weight[self.logs])
        self._measure()

    def move_to(self, columns: Ints) -> None:
        """Carry the point to another working set."""
        program, keys, x, y = self.description.program, self.description.keys, self.x, self.y
        shares, duals = self.shares(), self.duals()
        del self.description, self.matrix  # the old and the new need not be in memory at once
        self._build(describe(program, columns))
        if len(y) != len(self.y):  # a recipe's goods have come together, and its planes are now one
            self.start(shares, *duals)
        else:
            position, kept = locate(keys, self.description.keys)
            self.x, self.y = np.append(np.where(kept, x[position], 0), x[len(keys) :]), y
            self._measure()

    def shares(self) -> Shares:
        """The current allocation."""
        return self.description.shares(self.x[self.z])

    def polished(self, error: float, most: int, tick: Callable[[], None]) -> Shares:
        """The allocation moved onto the rows, on the last run's columns: to within `error`, and exactly for quotas."""
        (active, rows), x = self._last, self.x.copy()
        linear = self.weight[rows] == 0
        matrix, excess, y = self._part(active, rows)[linear], self.excess[rows][linear], self.y[rows][linear]
        slacked, exact = np.flatnonzero(rows)[linear] < self.slacks, bool(self.description.program.quotas)

        def enough(miss: Floats) -> bool:
            return miss.max() < _EXACT if exact else dot(miss, np.abs(y)) < error * self.weight.sum()

        # Room that is left in a row with a price is a loss. If those rows cannot all be full, quotas still must hold.
        for equal in [slacked | (y > np.abs(excess)), slacked][: 1 + exact]:
            x[active], excess = polished(matrix, x[active], self.high[active], excess, equal, enough, most, tick)
        return self.description.shares(x[self.z])

    def duals(self) -> tuple[Duals, Floats]:
        """The current duals, and the agents' levels."""
        of_rows = self.y[: self.planes.start]
        return self.description.duals(of_rows, self.y[self.planes]), self.description.levels(of_rows)

    def _shift(self) -> None:
        """Where demand equals supply, adding to all prices what is taken from all levels changes nothing.

        Keep both clear of 0. A price that is stuck there makes all the others drift, which takes thousands of steps.
        """
        program = self.description.program
        demand, supply = program.demand, program.supply
        if program.kinds == 1 and math.isclose(demand.sum(), supply.sum()) and demand.any():
            levels, prices = self.y[: len(demand)], self.y[len(demand) : len(demand) + len(supply)]
            level, price = ((y[size > 0] / size[size > 0]).min() for y, size in ((levels, demand), (prices, supply)))
            shift = max((level - price) / 2, min(-price, 0))
            levels -= shift * demand
            prices += shift * supply

    def _measure(self) -> None:
        self._shift()
        self.cost, self.excess = self.matrix.T @ self.y, self.matrix @ self.x - self.b
        self.excess[self.logs] += self.weight[self.logs] / self.y[self.logs]
        gains = np.flatnonzero(self.cost < 0)
        gain = -self.cost[gains] * np.where(self.high[gains] > 1, 1, 1 - self.x[gains])
        # An agent can move to one column only, so her best counts. The other columns are dealt out among the agents.
        best = np.zeros(self.description.program.size)
        whose = np.where(gains < self.z.stop, self.agent.take(gains, mode="clip"), (gains - self.z.stop) % len(best))
        np.maximum.at(best, whose, gain)
        dual = dot(self.x, np.maximum(self.cost, 0)) + best.sum()
        linear = self.weight == 0
        primal = dot(np.abs(self.excess), np.abs(self.y) * linear)
        primal += np.maximum(self.excess, 0)[self.slacks :] @ (linear & (self.y == 0))[self.slacks :]
        primal += dot((self.excess * self.y)[self.logs] ** 2, 0.5 / self.weight[self.logs])
        self.errors = Errors(dual / self.weight.sum(), primal / self.weight.sum())

    def moving(self, spare: float) -> Mask:
        """The columns in use or called for, and the nearest to being so: `spare` for each good and undecided agent."""
        margin = np.where(self.x > 0, np.where((self.x < self.high), -np.inf, -self.cost), self.cost)
        program, count = self.description.program, np.count_nonzero(margin <= 0)
        undecided = np.clip(2 * (count - program.size), min(program.size, 10_000), program.size)
        count += int(spare * (undecided + len(program.supply)))
        return margin <= (np.partition(margin, count)[count] if count < len(margin) else np.inf)

    def restart(self, spare: float, tick: Callable[[], None]) -> float:
        """Take one run of steps on the columns that are `moving(spare)`. Return the error that is left."""
        moving = self.moving(spare) | self.called
        before = self.x.copy(), self.y.copy(), self.cost, self.excess, self.errors
        was, (clear, rows) = self.errors, self._set_aside(moving)
        active = np.flatnonzero(moving & (np.bincount(clear, minlength=len(moving)) == 0))
        primal, dual = self._run(active, rows, tick)
        self._last = active, rows
        if len(clear):  # the level of an agent who was set aside follows the price of her one column
            self.y[self.agent[clear]] -= (self.matrix[:, clear].T @ self.y) / self.load[clear]
        self._measure()
        errors, late = self.errors, -self.cost[~moving & (self.cost < 0)].sum() / self.weight.sum()
        if 3 * (was.duals + self.spread * was.shares) < errors.duals < 2 * late:
            # The moving columns could not meet the rows, so the duals ran away. Undo that.
            self.called, self.balance = self.called | (~moving & (self.cost < 0)), 0.7 * self.balance
            self.x, self.y, self.cost, self.excess, self.errors = before
            return sum(was)
        # Longer steps go to the side that has moved further, and to the side that is nearer its goal.
        change = np.clip((dual + 1e-300) / (primal + 1e-300), 0.02, 1e3) ** 0.15
        change *= np.clip((errors.shares + 1e-300) / (errors.duals + 1e-300), 1e-2, 1e2) ** 0.15
        # Thin surpluses have huge duals, which need longer steps.
        thin = np.maximum(np.mean((self.y[self.logs] / self.weight[self.logs] / 4) ** 2), 1)
        self.balance = float(np.clip(self.balance * change, 1e-3 * self.spread, 3 * thin * self.spread))
        return sum(errors)

    def _set_aside(self, moving: Mask) -> tuple[Ints, Mask]:
        """Settle each agent with one moving column, since her rows then fix its share and her multiplier.

        Return those columns, and the rows that are left. With many agents to a good, that is a small part.
        """
        size, rows = self.description.program.size, np.ones(len(self.y), bool)
        column = np.flatnonzero(moving[: len(self.agent)])
        agent = self.agent[column]
        column = column[(np.bincount(agent, minlength=size) == 1)[agent] & (self.plane_of[agent] >= 0)]
        if 3 * len(column) < size:
            return column[:0], rows
        agent = self.agent[column]
        move, plane = -self.excess[agent] / self.load[column], self.plane_of[agent]
        part, x = self.matrix[:, column], self.x[column] + move
        surplus = self.weight[plane] / self.y[plane] - (self.excess + part @ move)[plane]
        fits = (x > 0) & (x <= self.high[column]) & (surplus * self.y[plane] > 0.5 * self.weight[plane])
        self.excess = self.excess + part @ (move * fits)
        column, agent, plane = column[fits], agent[fits], plane[fits]
        self.x[column], self.y[plane] = x[fits], self.weight[plane] / surplus[fits]
        rows[agent] = rows[plane] = False
        return column, rows

    def _run(self, active: Ints, rows: Mask, tick: Callable[[], None]) -> tuple[float, float]:
        """Scale these columns and rows, and step on them. Return how far the shares and the duals moved, squared."""
        x, high, y, weight = self.x[active], self.high[active], self.y[rows], self.weight[rows]
        part, used = self._part(active, rows), x + np.where(active < self.z.stop, 0.15, 1e-9)
        centring = self._centring(part, active, rows, used)
        part = centring @ part
        size, square, count = (
            sparse.csc_array((data, part.indices, part.indptr), shape=part.shape)
            for data in (np.abs(part.data), part.data**2, np.ones(part.nnz))
        )
        # Diagonal step lengths after Pock and Chambolle, with each row measured by the columns in use.
        reach = np.where(x > 0, 1, 0.3)
        typical = np.sqrt((square @ used + 1e-300) / (count @ used + 1e-300))
        scale, last = 1 / typical, slice(np.count_nonzero(rows[: self.planes.start]), None)
        scale[last] = 0.7 / np.maximum(typical[last], max(0.02, 0.3 * (1 - self.spread)) / np.maximum(y[last], 1))
        total = size.T @ scale
        reach = reach * np.minimum(1, 4 / (total + 1e-300))
        tau = reach / (total + 1e-300) / self.balance * 0.99
        load = size @ reach
        sigma = scale / np.where(load > 0, load, typical) * self.balance * 0.99
        # The logarithm is modelled by a parabola, which holds only nearby.
        bend, least = weight / np.where(weight > 0, y, 1) ** 2, np.where(weight > 0, -0.7 * y, -y)
        least[: np.count_nonzero(rows[: self.slacks])] = -np.inf
        model = halpern.Model(part, self.cost[active], centring @ self.excess[rows], bend, -x, high - x, least)
        dx, dy, steps = halpern.run(model, tau, sigma, int(min(max(40, 0.2 * self.steps), 600)), tick)
        self.steps += steps
        self.x[active] = np.where(dx >= model.high, high, np.maximum(x + dx, 0))
        self.y[rows] += centring.T @ dy
        self.y[self.slacks :] = np.maximum(self.y[self.slacks :], 0)
        return dot(dx / tau, dx), dot(dy / sigma, dy)

    def _part(self, active: Ints, rows: Mask) -> sparse.csc_array:
        """These columns of the matrix, which have entries only in these rows."""
        part = self.matrix[:, active]
        if rows.all():
            return part
        place = np.cumsum(rows, dtype=np.int32) - 1
        return sparse.csc_array((part.data, place[part.indices], part.indptr), shape=(place[-1] + 1, len(active)))

    def _centring(self, part: sparse.csc_array, active: Ints, rows: Mask, use: Floats) -> sparse.csc_array:
        """Adds to each plane the multiple of its party's own row that leaves the two orthogonal under `use`."""
        place, kept = np.cumsum(rows, dtype=np.int32) - 1, rows[self.planes]
        planes, own, size = place[self.planes][kept], place[self.own[kept]], part.shape[0]
        sums = np.stack([part @ (loads[active] * use) for loads in self.loads])
        side = (self.own[kept] >= self.description.program.size) * 1
        mean = -sums[side, planes] / (sums[side, own] + 1e-300)
        return sparse.eye_array(size, format="csc") + sparse.csc_array((mean, (planes, own)), shape=(size, size))
