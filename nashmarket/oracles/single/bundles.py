"""Bundles at their logarithms, which bound the best assignment agent by agent.

Where each has a few goods, a fraction of a bundle is worth much more to her than the same chance of it. The plain
relaxation then promises too much, and a linear program over whole bundles does not. In the search for her best bundle,
tangents near her last one bound each node, and the logarithm itself values it.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from nashmarket.arrays import Floats, Ints, totals
from nashmarket.compiler.program import Program
from nashmarket.compiler.variables import Variables
from nashmarket.oracles.single.gains import Gains
from nashmarket.oracles.whole.bundles import Bundles, Priced
from nashmarket.oracles.whole.knapsack import Correction
from nashmarket.oracles.whole.objective import Objective

_TANGENTS = np.array([1, 0.7, 1.45])  # in multiples of the surplus of her last best bundle


class LogBundles(Bundles):
    """An agent's *utility* here is `log(surplus) + shift` if she gains, and otherwise 0. She has one plane."""

    def __init__(
        self, program: Program, variables: Variables, pulse: Callable[[], None], gains: Gains, shift: Floats
    ) -> None:
        assert program.lots is not None
        super().__init__(program, variables, np.argsort(np.argsort(program.lots[0], kind="stable")), pulse)
        self.gains, self.shift, self.centre = gains, shift, np.maximum(gains.least, 0.8 * gains.most)
        self._curved = program.weight * gains.hopeful * ~gains.simple
        self._worth = (sparse.diags_array(1 / program.unit) @ variables.planes).tocsc()
        self._costs = gains.costs(self._worth, program.weight * gains.simple, shift)

    def utilities(self, contents: sparse.csc_array, group: Ints) -> sparse.csc_array:
        own = (self._worth @ contents).tocsc()
        own.data = self.gains.logs(own.indices, own.data, self.shift)
        return own

    def best(
        self, objective: Objective, linear: Floats, known: Floats, widths: tuple[int, ...], deadline: float
    ) -> Priced:
        priced = super().best(objective, linear, known, widths, deadline)
        surplus = np.maximum(self._worth @ priced.contents.sum(axis=1) - self.gains.point, self.gains.least)
        self.centre = np.where((priced.values > known)[self.group], surplus, self.centre)
        return priced

    def _tangents(self) -> tuple[Floats, Floats]:
        """(agents, tangents): weighted slopes and intercepts."""
        gains, touching = self.gains, self.centre[:, None] * _TANGENTS
        intercepts = np.log(touching) + self.shift[:, None] - 1 - gains.point[:, None] / touching
        return self._curved[:, None] / touching, self._curved[:, None] * intercepts

    def _top(self, objective: Objective) -> Floats:
        return self._tangents()[0].max(axis=1) @ self._worth + self._costs

    def _planes(self, objective: Objective, linear: Floats, groups: Ints, items: Ints) -> tuple[Floats, Floats]:
        slopes, intercepts = self._tangents()
        start = np.column_stack([totals(self.group, own, self.count) for own in intercepts.T])
        return self._worth[:, items].T @ slopes + (self._costs + linear)[items, None], start[groups]

    def _correction(self, agents: Ints) -> Correction | None:
        (slopes, intercepts), unit = self._tangents(), self.program.unit

        def correction(problem: Ints, sums: Floats) -> Floats:
            node, row = np.nonzero(agents[problem] >= 0)
            agent = agents[problem[node], row]
            utility = sums[node, row] / unit[agent]
            exact = self._curved[agent] * self.gains.logs(agent, utility, self.shift)
            return totals(node, exact - slopes[agent, 0] * utility - intercepts[agent, 0], len(problem))

        return correction
