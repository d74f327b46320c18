"""The valid assignments that leave nobody below her disagreement point."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from nashmarket.arrays import Floats, Ints
from nashmarket.compiler.blocks import useful_pairs
from nashmarket.compiler.program import Program
from nashmarket.compiler.twins.likeness import scrambled
from nashmarket.compiler.variables import Variables, variables_on, with_ties
from nashmarket.errors import OutOfTime
from nashmarket.oracles.whole.integer import IntegerProgram
from nashmarket.oracles.whole.objective import Found
from nashmarket.oracles.whole.oracle import most_pairs

_LUCK = 1e-3  # of the allowed gap goes to breaking ties
_MOST_LUCKY = 10_000  # pairs. On more, telling near ties apart doubles the time.


def all_variables(program: Program, deadline: float) -> Variables:
    """On every useful pair. It raises `OutOfTime` if they are too many for the `deadline`."""
    assert program.lots is not None
    pairs = useful_pairs(program, most := most_pairs(deadline))
    if len(pairs) > most or len(pairs := with_ties(program, pairs)) > most:
        raise OutOfTime
    return variables_on(program, pairs, program.lots)


def luck(program: Program, pairs: Ints, gap: float, worthless: bool = False) -> Floats:
    """A tiny bonus for each valued pair, or `worthless` one too, by the seed and the two names.

    In all it adds a small part of `gap`, and settles ties however the soft rules came to be held. A large market leaves
    them to the order of the lots.
    """
    assert program.lots is not None
    if len(pairs) > _MOST_LUCKY:
        return np.zeros(len(pairs))
    agent, option = program.split(pairs)
    drawn = scrambled(program.lots[0][agent] * np.uint64(3) + program.lots[1][option]) / 2.0**64
    drawn *= (program.rates(agent, option, np.ones(len(program.owner))) > 0) | worthless
    return drawn * _LUCK * gap / max(program.flow, 1)


class Assignments(IntegerProgram):
    """Its columns and rows are in the order of the program's lots, so the order of the agents decides nothing."""

    def __init__(self, program: Program, variables: Variables, pulse: Callable[[], None]) -> None:
        assert program.lots is not None
        self.parties = np.argsort(np.concatenate(program.lots)[: len(program.weight)], kind="stable")
        super().__init__(program, variables, pulse, None, self.parties)
        owed = self.parties[program.disagreement[self.parties] > 0]
        self.add_rows(self.utilities[owed], (program.disagreement / program.unit)[owed])

    def by_column(self, by_pair: Floats) -> Floats:
        """The cost of each column, from that of a unit of each pair."""
        return np.pad(by_pair @ self.variables.expand, (0, len(self.lp.high) - len(self.variables.high)))

    def best(self, cost: Floats, gap: float, deadline: float, known: float = -math.inf) -> Found:
        """The best assignment that beats `known`, as far as the time allows, and a bound on any other."""
        best = Found()
        for found in self.points(cost, gap, deadline, known):
            best = (found if found.outcome else best)._replace(bound=min(found.bound, best.bound))
        return best
