"""`Market.assign`: find how many can gain, and then the greatest Nash product of so many."""

from __future__ import annotations

import itertools
import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nashmarket.arrays import dot
from nashmarket.compiler.program import Shares
from nashmarket.oracles.single.assignments import all_variables, luck
from nashmarket.oracles.single.bundles import LogBundles
from nashmarket.oracles.single.gains import gains_of
from nashmarket.oracles.single.welfare import Welfare
from nashmarket.oracles.whole.bundles import has_bundles
from nashmarket.oracles.whole.decomposed import BundleOracle
from nashmarket.oracles.whole.objective import Found, Objective
from nashmarket.solvers.search import Method, Search
from nashmarket.solvers.single.start import require_room, start_single

_OF_RELAXATION, _OF_POINT = 0.1, 0.2  # the parts of the gap that the lines' excess may take at a solution of each kind
_OF_SEARCH = 0.75  # and the part that is left to the integer solver
_HASTY = 3  # findings before it is doubted that all can gain: a bound, a dive and a small integer program
_FEW_AGENTS = 20  # with no more, the integer solver can branch on all of them
_BONUS = 4  # for a gain, in multiples of the widest range of a weighted logarithm


@dataclass(frozen=True, kw_only=True)
class BestAssignment(Method):
    """Bundles bound most large markets closely enough. Branch and bound does the rest."""

    name = "assign"
    takes_whole = True
    presolved = False

    def steps(self, search: Search) -> Iterator[None]:
        ledger = search.single
        require_room(ledger.market, search.deadline)
        state = _State(search)
        branching = state.by_branching()
        if state.all_may_gain:
            yield from state.by_bundles() if state.has_few_goods else ()
            if ledger.count < state.most:
                yield from itertools.islice(branching, _HASTY)
        if ledger.count < state.most:
            if ledger.mixture is None:
                start_single(search)
            yield from state.counting()
            yield from itertools.islice(branching := state.by_branching(), _HASTY)
            yield from state.by_bundles()
        elif not state.has_few_goods:
            yield from state.by_bundles()
        yield from branching
        search.tick()


class _State:
    """Each search offers the ledger ever better assignments and bounds."""

    def __init__(self, search: Search) -> None:
        self.search, self.ledger, self.program = search, search.single, search.single.market
        self.variables = all_variables(self.program, search.deadline)
        self.gains = gains_of(self.program, self.variables)
        self.most = int(self.gains.hopeful.sum())
        """A bound on how many can gain."""

    @cached_property
    def welfare(self) -> Welfare:
        return Welfare(self.program, self.variables, self.search.pulse, self.gains)

    @property
    def all_may_gain(self) -> bool:
        needy = np.split(self.gains.hopeful & (self.gains.point >= 0), [self.program.size])
        return max(side.sum() for side in needy) <= self.program.flow

    @property
    def has_few_goods(self) -> bool:
        """Whether few enough prices are to be found that bundles are the quicker way."""
        return len(self.program.supply) <= self.program.size / 2

    @property
    def gap(self) -> float:
        """What the bound may exceed the objective by, whichever parties gain."""
        return self.ledger.tol * (float(np.sort(self.program.weight[self.gains.hopeful])[: self.most].sum()) or 1)

    @property
    def known(self) -> float:
        return self.ledger.primal.objective if self.ledger.count == self.most else -math.inf

    def _offer(self, found: Found, bound: float) -> None:
        if found.outcome is not None:
            self.ledger.offer_assignment(found.outcome)
        self.ledger.bound_at(self.most, bound)

    def counting(self) -> Generator[None]:
        """Lower `most` until the ledger reaches it."""
        welfare, deadline = self.welfare, self.search.deadline
        if not welfare.relax(cost := welfare.counting(), 1e-3, deadline):
            return
        relaxed, duals = welfare.lp.bound()[0], welfare.lp.duals
        for found in welfare.points(cost, 0.99, deadline, self.ledger.count):
            self.most = math.floor(min(self.most, found.bound + 1e-6))
            self._offer(found, math.inf)
            yield
        welfare.require(self.most, relaxed - self.most, duals)

    def by_bundles(self) -> Iterator[None]:
        """Either all who are hopeful must gain, or else a bonus for each gain makes as many do so as can."""
        program, gains, weight = self.program, self.gains, self.program.weight * self.gains.hopeful
        plain = len(program.owner) == program.size and (gains.hopeful & ~gains.simple).any()
        if program.size <= _FEW_AGENTS or not (plain and self.most and has_bundles(program, self.variables, True)):
            return
        everyone, sure, units = self.most == gains.hopeful.sum(), gains.point < 0, np.log(program.unit)
        bonus = _BONUS * float((weight * (np.abs(units + np.log([gains.least, gains.most])).sum(axis=0) + 1)).max())
        shift = np.where(everyone | sure, -np.log(gains.least), units + bonus / program.weight)
        added = dot(weight * (everyone | sure), shift - units) + bonus * (self.most - sure.sum()) * (not everyone)
        floors = (
            gains.point + gains.least * everyone * gains.hopeful * (1 - 1e-9)
        ) * program.unit - 1e-12 * program.unit
        pairs, none = self.variables.pairs, np.zeros(program.size)
        gap = self.gap * _OF_SEARCH
        objective = Objective(
            weight, np.zeros(len(program.quotas)), Shares(pairs, luck(program, pairs, self.gap)), floors, none
        )
        oracle, before = BundleOracle(LogBundles(program, self.variables, self.search.pulse, gains, shift)), None
        while before != (before := self.known):  # each better assignment makes the next search more exact
            for found in oracle.search(objective, gap, self.search.deadline):
                self._offer(found, found.bound - added)
                yield

    def by_branching(self) -> Iterator[None]:
        """The lines for the logarithms are drawn closer wherever a solution lands."""
        welfare, program, deadline, gap, again = self.welfare, self.program, self.search.deadline, self.gap, True
        welfare.guess(self.search.tick)
        while again:
            while True:
                if not welfare.relax(cost := welfare.cost(gap), 0, deadline):
                    return
                if not welfare.refine(welfare.utilities @ welfare.lp.point, _OF_RELAXATION * gap):
                    break
            bound, again = math.inf, False
            for found in welfare.points(cost, _OF_SEARCH * gap, deadline, self.known):
                self._offer(found, bound := min(bound, found.bound))
                yield
                if found.outcome and welfare.refine(program.utilities(found.outcome) / program.unit, _OF_POINT * gap):
                    again = True
                    break
