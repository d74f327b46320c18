"""`method="cp"`: cutting planes on one live HiGHS model, over priced columns.

The linear program keeps the utilities exact and replaces the logarithms by tangents. Pairs that nobody
values are never in it. Its duals on the planes are mixtures of the tangents' slopes, so they are
multipliers for the certificate.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from nashmarket.arrays import Floats, Ints, Mask, distinct, dot
from nashmarket.compiler.program import Program, Shares
from nashmarket.oracles.auction import Auction
from nashmarket.oracles.initial import initial_matching
from nashmarket.oracles.lp import MarketLP
from nashmarket.oracles.matching import is_assignment
from nashmarket.solvers.search import Method, Patience, Search, require_memory
from nashmarket.solvers.working_set import CROWD, first_columns, for_suitors


@dataclass(frozen=True, kw_only=True)
class CuttingPlane(Method):
    """Cutting planes on HiGHS's simplex method. It takes every market, at any tolerance down to about 1e-8.

    >>> CuttingPlane(cuts="central", priced=False).cuts
    'central'
    """

    name = "cp"

    cuts: Literal["party", "central"] = "party"
    """A tangent for each party, or the paper's single cut through the centre of the largest ball."""
    intermediate: bool = True
    """Cut at the best point between the incumbent and the linear program's solution, as the paper does."""
    priced: bool = True
    """Start from a few pairs and add those that prices call for. Otherwise take every pair that has value."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._choose("cuts", "party", "central")
        self._choose("intermediate", True, False)
        self._choose("priced", True, False)

    def check(self, program: Program) -> None:
        if not self.priced:
            require_memory(600 * program.entries * program.segments, "CuttingPlane(priced=False)", "priced=True")

    def steps(self, search: Search) -> Iterator[None]:
        program, ledger = search.program, search.ledger
        columns = first_columns(search, all_below=1000 if self.priced else math.inf, candidates=8)
        best = search.witness
        if not program.has_side_rows and is_assignment(program, pairs := distinct(columns // program.segments)):
            best = _from_matching(search, pairs)
            yield
        lp = MarketLP(program, columns)
        lp.set_tolerance(min(1e-10 if program.quotas else 1e-7, 1e-3 * ledger.tol))
        active = np.flatnonzero(lp.description.weight)
        parties, weight = lp.description.parties[active], lp.description.weight[active]

        def surplus(utilities: Floats) -> Floats:
            return ((utilities - program.disagreement) / program.unit)[parties]

        incumbent = surplus(program.utilities(best))
        # These bounds keep every solution's logarithms finite, and the optimum is strictly above them.
        floor = 0.9 * surplus(program.disagreement + search.least_surplus)
        lp.bound(lp.surplus[active], floor, math.inf)
        cuts = (_PartyCuts if self.cuts == "party" else _CentralCuts)(lp, active, weight, incumbent)
        patience = Patience(20 if self.cuts == "party" else 300)
        for round_ in itertools.count(1):
            if not lp.solve(search.seconds_left):
                search.tick()
                return
            shares = lp.shares()
            ledger.offer(shares)
            point = np.maximum(lp.values[lp.surplus[active]], floor)
            part = _best_part(weight, incumbent, point)
            best = _mixed(best, shares, part)
            incumbent = incumbent + part * (point - incumbent)
            ledger.offer(best)

            duals, levels = lp.duals(cuts.dual_scale())
            pricing, _ = ledger.price(duals, 4, for_suitors(program, levels), seed=round_)
            yield
            if patience.exhausted(ledger.gap):
                return
            cuts.add(point, incumbent if self.intermediate else point, incumbent, 0.1 * ledger.tol)
            margin = 0.05 * ledger.tol * program.mean_weight / np.maximum(program.demand, 1e-300)
            if len(wanted := pricing.improving(program, lp.known, levels + margin, CROWD)):
                lp.grow(distinct(wanted, pricing.suitors))
                search.columns = lp.known


def _from_matching(search: Search, pairs: Ints) -> Shares:
    """The paper's initial matching, or if that fails someone, the best point on the way to it."""
    program, start = search.program, search.witness
    oracle = Auction(program, pairs[program.capacity(*program.split(pairs)) > 0], 0 * program.supply, search.tick)
    amounts = initial_matching(oracle, 0.1 * max(search.ledger.tol, 1e-4) * program.mean_weight).amounts
    matching, active = Shares(oracle.pairs, amounts).where(amounts > 0), program.weight > 0
    ends = [(program.utilities(shares) - program.disagreement)[active] for shares in (start, matching)]
    return search.ledger.offer(_mixed(start, matching, _best_part(program.weight[active], *ends))).shares


def _mixed(start: Shares, end: Shares, part: float) -> Shares:
    mixed = Shares(start.pairs, (1 - part) * start.amounts).plus(Shares(end.pairs, part * end.amounts))
    return mixed.where(mixed.amounts > 0)


def _best_part(weight: Floats, start: Floats, end: Floats) -> float:
    """How far from `start` to `end` the weighted sum of logarithms is greatest."""
    change, low, high = end - start, 0.0, 1.0
    if (end <= 0).any():
        high = float((start[end <= 0] / -change[end <= 0]).min()) * (1 - 1e-9)
    elif dot(weight, change / end) >= 0:
        return 1.0
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (middle, high) if dot(weight, change / (start + middle * change)) > 0 else (low, middle)
    return low


class _Cuts(ABC):
    """The rows and the objective that stand for `weight . log(s)`."""

    def __init__(self, lp: MarketLP, active: Ints, weight: Floats) -> None:
        self.lp, self.surplus, self.weight = lp, lp.surplus[active], weight

    @abstractmethod
    def add(self, point: Floats, between: Floats, incumbent: Floats, slight: float) -> None:
        """Cut off the last solution, whose surpluses are `point`, with tangents at `between` if they do that."""

    def dual_scale(self) -> float:
        """The factor that turns the last duals into those of the sum of logarithms."""
        return 1.0


class _PartyCuts(_Cuts):
    """Maximise `weight . eta` subject to `eta[k] <= log(t) - 1 + s[k] / t` for points t."""

    def __init__(self, lp: MarketLP, active: Ints, weight: Floats, incumbent: Floats) -> None:
        super().__init__(lp, active, weight)
        self.eta = lp.add_variables(len(active), -math.inf, math.inf, weight)
        most = np.maximum(1 - lp.description.floors[np.searchsorted(lp.description.owner, active)], incumbent)
        self._tangents(np.ones(len(active), bool), most)

    def add(self, point: Floats, between: Floats, incumbent: Floats, slight: float) -> None:
        eta = self.lp.values[self.eta]
        excess = eta - np.log(point)
        cuts_off = eta - (np.log(between) - 1 + point / between) > 0.5 * excess
        self._tangents(excess > max(slight, 0.1 * excess.mean()), np.where(cuts_off, between, point))

    def _tangents(self, chosen: Mask, points: Floats) -> None:
        points, count = points[chosen], int(chosen.sum())
        entries = np.column_stack([-1 / points, np.ones(count)]).ravel()
        columns = np.column_stack([self.surplus[chosen], self.eta[chosen]]).ravel()
        rows = sparse.csr_array((entries, columns, 2 * np.arange(count + 1)), shape=(count, int(self.eta[-1]) + 1))
        self.lp.add_rows(rows, np.log(points) - 1)


class _CentralCuts(_Cuts):
    """Maximise the radius r of a ball between the incumbent's value and the tangents of f = weight . log(s):

        theta * (gamma - r) >= f(incumbent),    theta * gamma + r * |(theta, g)| <= f(t) + g . (s - t)

    Here g is the gradient at t. Writing f's height as `theta * gamma` balances the coefficients.
    """

    def __init__(self, lp: MarketLP, active: Ints, weight: Floats, incumbent: Floats) -> None:
        super().__init__(lp, active, weight)
        self.theta = float((weight / incumbent).mean())
        self.rows: list[int] = []
        self.gamma, self.radius, self.value = lp.add_variables(3, -math.inf, math.inf, [0, 1, 0])
        self._row(np.array([self.gamma, self.radius, self.value]), np.array([-1, 1, 1 / self.theta]), 0)
        self._cut(incumbent, incumbent)

    def add(self, point: Floats, between: Floats, incumbent: Floats, slight: float) -> None:
        height = self.theta * self.lp.values[self.gamma]
        for _ in range(20):
            if dot(self.weight, np.log(between) - 1 + point / between) < height:
                break
            between = (between + point) / 2
        self._cut(between, incumbent)

    def _cut(self, at: Floats, incumbent: Floats) -> None:
        gradient, value = self.weight / at, dot(self.weight, np.log(incumbent))
        entries = np.append(-gradient, [self.theta, math.hypot(self.theta, math.sqrt(dot(gradient, gradient)))])
        self.rows.append(self.lp.highs.getNumRow())
        self._row(np.append(self.surplus, [self.gamma, self.radius]), entries, dot(self.weight, np.log(at) - 1))
        self.lp.bound(np.array([self.value]), value, value)

    def _row(self, columns: Ints, entries: Floats, high: float) -> None:
        row = sparse.csr_array((entries, columns, [0, len(columns)]), shape=(1, int(self.value) + 1))
        self.lp.add_rows(row, np.array([high], float))

    def dual_scale(self) -> float:
        return 1 / max(float(self.lp.row_duals[self.rows].sum()), 1e-300)
