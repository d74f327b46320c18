"""A declared market as plain dense matrices, to check answers with none of the package's mathematics."""

import itertools
import math
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linprog

import nashmarket as nm

Plane = tuple[float, dict[Hashable, list[tuple[float, float]]]]


class Declared(NamedTuple):
    """Declarations whose limits are all stated, whose SPLC goods all list segments, and with no endowments."""

    agents: list[nm.Agent]
    goods: list[nm.Good]

    def market(self) -> nm.Market:
        return nm.Market(agents=self.agents, goods=self.goods)


def planes_of(utility: Any) -> list[Plane]:
    """Each plane's intercept, and its (slope, length) segments by name. The utility is the least plane."""
    data = utility.data
    if isinstance(utility, nm.SPLC):
        return [(0, {key: [(a, math.inf if n is None else n) for a, n in parts] for key, parts in data.items()})]
    if isinstance(utility, nm.Leontief):
        return [(0, {key: [(1 / data[key], math.inf)]}) for key in sorted(data)]
    rows = [(data, 0)] if isinstance(utility, nm.Linear) else data
    return [(intercept, {key: [(a, math.inf)] for key, a in row.items()}) for row, intercept in rows]


def _along(segments: list[tuple[float, float]], amount: float) -> float:
    total = 0.0
    for slope, length in segments:
        total, amount = total + slope * min(amount, length), max(amount - length, 0)
    return total


def value(utility: Any, bundle: Mapping[Any, float]) -> float:
    """A utility, straight from its definition."""
    return min(b + sum(_along(row.get(key, []), x) for key, x in bundle.items()) for b, row in planes_of(utility))


class Plain:
    """One variable for each stretch of a pair on which every plane is linear. Utilities are in each party's `unit`."""

    def __init__(self, declared: Declared) -> None:
        agents, goods = self.agents, self.goods = declared
        self.parties: list[Any] = [*agents, *(good for good in goods if good.utility is not None)]
        planes = [(k, *plane) for k, party in enumerate(self.parties) for plane in planes_of(party.utility)]
        self.owner, total = np.array([k for k, _, _ in planes]), sum(good.supply for good in goods)
        self.room = np.array([min(agent.demand, 2 * total) for agent in agents] + [good.supply for good in goods])
        self.pieces, usage, slopes = [], [], []
        for agent, option in itertools.product(agents, agents[0].limit):
            parts = option if isinstance(option, tuple) else (option,)
            keys = [
                option if party is agent else agent.name if party.name == option else None for party in self.parties
            ]
            curves = [row.get(keys[k], []) for k, _, row in planes]
            ends = {0, math.inf, *(end for curve in curves for end in np.cumsum([n for _, n in curve]))}
            for start, end in itertools.pairwise(sorted({min(end, agent.limit[option], total + 1) for end in ends})):
                self.pieces.append((agent.name, option, end - start))
                usage.append([other is agent for other in agents] + [good.name in parts for good in goods])
                slopes.append([(_along(curve, end) - _along(curve, start)) / (end - start) for curve in curves])
        self.usage, self.width = np.reshape(usage, (-1, len(self.room))).T * 1.0, np.array([p[2] for p in self.pieces])
        matrix, self.unit = np.reshape(slopes, (-1, len(planes))).T, np.zeros(len(self.parties))
        self.points = np.array([party.disagreement or 0 for party in self.parties], float)
        np.maximum.at(self.unit, self.owner, np.maximum(matrix.max(axis=1, initial=0), self.points[self.owner]))
        self.unit[self.unit == 0] = 1
        self.slopes = matrix / self.unit[self.owner, None]
        self.slack = (np.array([b for _, b, _ in planes]) - self.points[self.owner]) / self.unit[self.owner]

    def most_gain(self, parties: np.ndarray) -> float:
        """The greatest total gain of some parties while nobody loses: `-inf` if that cannot be."""
        own = np.eye(len(self.parties))[self.owner]
        rows = np.block([[self.usage, np.zeros((len(self.room), own.shape[1]))], [-self.slopes, own]])
        result = linprog(
            np.append(0 * self.width, -1.0 * parties),
            rows,
            np.append(self.room, self.slack),
            bounds=[(0, width) for width in self.width] + [(0, None)] * len(parties),
            options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
        )
        return -result.fun if result.status == 0 else -math.inf

    def optimum(self, weight: np.ndarray) -> float:
        """The objective by cvxpy."""
        import cvxpy as cp

        x, surplus, active = cp.Variable(len(self.width)), cp.Variable(len(weight)), np.flatnonzero(weight)
        constraints = [x >= 0, x <= self.width, self.usage @ x <= self.room, surplus >= 0]
        constraints.append(surplus[self.owner] <= self.slopes @ x + self.slack)
        best = cp.Problem(cp.Maximize(weight[active] @ cp.log(surplus[active])), constraints).solve(solver="CLARABEL")
        return float(best + weight @ np.log(self.unit))

    def weights(self, solution: nm.Solution) -> np.ndarray:
        """The parties' weights, with 0 for those whom the solution holds."""
        return np.array([p.weight * (p.name not in solution.held + solution.held_goods) for p in self.parties], float)

    def faults(self, solution: nm.Solution) -> list[str]:
        """Everything that is wrong with a solution's allocation, objective, bound and status."""
        bundles, weight, found = (
            {name: dict(solution.allocation[name]) for name in solution.allocation},
            self.weights(solution),
            [],
        )
        for good in self.goods:
            bundles[good.name] = {
                agent.name: sum(
                    x for j, x in bundles[agent.name].items() if good.name in (j if isinstance(j, tuple) else (j,))
                )
                for agent in self.agents
            }
        used = np.array([sum(bundles[party.name].values()) for party in (*self.agents, *self.goods)])
        within = all(0 < x <= a.limit[j] + 1e-9 for a in self.agents for j, x in bundles[a.name].items())
        if not (within and (used <= self.room + 1e-9).all()):
            found.append("the allocation is infeasible")
        surplus = np.array([value(party.utility, bundles[party.name]) for party in self.parties]) - self.points
        active, total = weight > 0, weight.sum() or 1
        if solution.objective > -math.inf and not ((surplus > -1e-7 * self.unit).all() and (surplus[active] > 0).all()):
            return [*found, "a party is below her disagreement point"]
        if math.isnan(solution.gap) or (solution.status == "optimal") != (solution.gap <= solution.tol):
            found.append(f"status {solution.status} with gap {solution.gap}")
        if solution.gap < math.inf:
            objective, bound = weight[active] @ np.log(surplus[active]), self._bound(solution, weight)
            if abs(objective - solution.objective) > 1e-8 * total:
                found.append(f"the objective is {objective}, not {solution.objective}")
            # Rounding at a held party's expense may lift the objective over the bound, by a tenth of the tolerance.
            if not -max(1e-7, solution.tol / 10) <= (bound - objective) / total <= solution.gap + 2e-8:
                found.append(f"the certificate proves a gap of {(bound - objective) / total}, not {solution.gap}")
        return found

    def _bound(self, solution: nm.Solution, weight: np.ndarray) -> float:
        certificate, count = solution.certificate, len(self.agents)
        places = [*range(count), *(count + j for j, good in enumerate(self.goods) if good.utility is not None)]
        beta, active = certificate.multipliers[places], weight > 0
        duals = np.concatenate([certificate.mixtures[k] for k in places]) * (beta * self.unit)[self.owner]
        gains = duals @ self.slopes - certificate.prices @ self.usage[count:]
        bound = certificate.prices @ self.room[count:] + duals @ self.slack
        for mine, demand in zip(self.usage[:count], self.room[:count], strict=True):
            order = [piece for piece in np.argsort(-gains) if mine[piece] and gains[piece] > 0]
            bound += _along([(gains[piece], self.width[piece]) for piece in order], demand)
        return float(bound + weight[active] @ (np.log(weight[active] / beta[active]) - 1))
