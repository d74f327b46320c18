"""Equal shares for twins. Swapping them changes nothing, so the mean of their shares is as feasible and as good."""

from functools import cached_property

import numpy as np

from nashmarket.arrays import Ints, offsets, spans
from nashmarket.compiler.likeness import Prints, fingerprints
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


def averaged(
    shares: Shares, options: int, prints: Prints | Ints, side: int = 0, most: float = np.inf
) -> tuple[Shares, bool]:
    """`Twins.levelled` on one side. The classes that would grow most are the ones left as they are."""
    _, kind, sizes = np.unique(prints, return_inverse=True, return_counts=True)
    party, other = np.divmod(shares.pairs, options)[:: -1 if side else 1]
    if not (alike := sizes[kind[party]] > 1).any():
        return shares, True
    width = int(other.max()) + 1
    pooled = Shares.summed(kind[party[alike]] * width + other[alike], shares.amounts[alike])
    growth = np.bincount(pooled.pairs // width, minlength=len(sizes)) * sizes
    growth -= np.bincount(kind[party[alike]], minlength=len(sizes))
    ascending = np.sort(growth)
    fits = growth < ascending[np.cumsum(ascending) > most].min(initial=ascending[-1] + 1)
    pooled, kept = pooled.where(fits[pooled.pairs // width]), shares.where(~(alike & fits[kind[party]]))
    owner, other = np.divmod(pooled.pairs, width)
    party = np.argsort(kind, kind="stable")[spans(offsets(sizes)[owner], sizes[owner])]
    agent, option = (party, np.repeat(other, sizes[owner]))[:: -1 if side else 1]
    pairs = np.append(kept.pairs, agent * options + option)
    amounts, order = np.append(kept.amounts, np.repeat(pooled.amounts / sizes[owner], sizes[owner])), np.argsort(pairs)
    return Shares(pairs[order], amounts[order]), bool(fits.all())
