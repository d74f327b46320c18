"""Equal shares for twins. Swapping them changes nothing, so the mean of their shares is as feasible and as good."""

from functools import cached_property

import numpy as np

from nashmarket.arrays import Ints
from nashmarket.compiler.likeness import averaged, fingerprints
from nashmarket.compiler.program import Program, Shares


class Twins:
    """The classes of twins among the agents, and among the goods if they bargain."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.prints = [fingerprints(program, side) for side in range(len(program.sides))]

    @cached_property
    def order(self) -> list[Ints]:
        """Along each axis of an allocation, an order in which to serve that does not depend on the rows."""
        sides: list[Ints] = [np.argsort(prints, kind="stable") for prints in self.prints]
        return sides + [np.arange(count) for count in self.program.shape[len(sides) :]]

    def levelled(self, shares: Shares, most: int) -> tuple[Shares, bool]:
        """Each class's mean for all its members, as far as `most` more entries allow; and whether they did."""
        complete = True
        for side, prints in enumerate(self.prints):
            shares, done = averaged(shares, self.program.options, prints, side, most)
            complete &= done
        return shares, complete
