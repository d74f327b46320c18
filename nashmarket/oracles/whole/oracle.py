"""The search for the best valid assignment: by bundles where the rules allow it, and then by the integer program."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from nashmarket.arrays import Floats, Ints, Prints
from nashmarket.compiler.program import Program, Shares
from nashmarket.compiler.units import Bands
from nashmarket.compiler.variables import variables_on
from nashmarket.oracles.whole.branching import ANY_NODES, FEW_NODES
from nashmarket.oracles.whole.bundles import Bundles, has_bundles
from nashmarket.oracles.whole.decomposed import BundleOracle
from nashmarket.oracles.whole.integer import IntegerOracle
from nashmarket.oracles.whole.objective import Found, Objective

_PAIRS_A_SECOND, _FEW = 300_000, 50_000
_SMALL = 1000  # free variables on which even a quick search can afford both oracles
_QUICK = 4  # findings of each oracle in a quick search: a bound, a dive and two small integer programs


def most_pairs(deadline: float) -> float:
    """Setting up an oracle cannot be stopped halfway, so it starts only on as many pairs as there is time for."""
    return max((deadline - time.perf_counter()) * _PAIRS_A_SECOND, _FEW)


class WholeOracle:
    """Searches the valid assignments on sorted `pairs`. `pulse` is called now and then, and may raise to stop it."""

    def __init__(
        self,
        program: Program,
        pairs: Ints,
        prints: Sequence[Prints],
        pulse: Callable[[], None] = lambda: None,
        at_least: Floats | float = 0,
        bands: Bands | None = None,
    ) -> None:
        self.program, self._prints, self._pulse, self._bands = program, prints, pulse, bands
        self.variables = variables_on(program, pairs, prints, at_least)
        self.by_bundles = bands is None and has_bundles(program, self.variables)
        """Whether a search starts with each agent's bundles."""
        self._integer: IntegerOracle | None = None

    @cached_property
    def bundles(self) -> Bundles:
        """The groups and their rows."""
        rank = np.argsort(np.argsort(self._prints[0], kind="stable"))
        return Bundles(self.program, self.variables, rank, self._pulse)

    @cached_property
    def _decomposed(self) -> BundleOracle:
        return BundleOracle(self.bundles)

    def find(
        self,
        objective: Objective,
        gap: float,
        deadline: float,
        known: Shares | None = None,
        enough: float = -math.inf,
        quick: bool = False,
    ) -> Iterator[Found]:
        """Ever better findings, until value and bound are within `gap`, or the bound is down to `enough`.

        The caller stops when she has seen enough. `known` is a valid assignment to beat. A `quick` search ends sooner.
        """
        best = Found(known, -math.inf if known is None else objective.at(self.program, known))

        def improving(findings: Iterator[Found]) -> Iterator[Found]:
            nonlocal best
            for found in itertools.islice(findings, _QUICK if quick else None):
                if found.outcome is not None and (value := objective.at(self.program, found.outcome)) > best.value:
                    best = best._replace(outcome=found.outcome, value=value)
                if found.bound < best.bound:
                    best = best._replace(bound=found.bound, prices=found.prices)
                yield best
                if best.bound <= max(enough, best.value + gap):
                    return

        before = math.nan
        while self.by_bundles and best.value != before:  # each better assignment makes the next search more exact
            before = best.value
            yield from improving(self._decomposed.search(objective, gap, deadline, best.value, enough))
            large = np.count_nonzero(self.variables.high > self.variables.low) > _SMALL
            if best.bound <= max(enough, best.value + gap) or (quick and large):
                return
        if self._integer is None and len(self.variables.pairs) > most_pairs(deadline):
            return
        self._integer = self._integer or IntegerOracle(self.program, self.variables, self._pulse, self._bands)
        by_prices, nodes = best.bound, FEW_NODES if quick else ANY_NODES
        for found in improving(self._integer.search(objective, gap, deadline, best.value, enough, nodes)):
            if not quick and found.bound < by_prices - max(gap, 1e-7 * abs(by_prices)):
                self.by_bundles = False  # prices cannot finish the proof here, so they would only cost time
            yield found
