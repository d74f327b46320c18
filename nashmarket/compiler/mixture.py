"""A lottery over whole assignments, in which twins take turns.

Swapping twins turns a valid assignment into another. So an outcome stands for all its rotations: a *turn* `t`, drawn
evenly from 0 to 1, moves each class of `m` twins `floor(t * m)` places round. Agents and goods turn independently,
except that roommates are both. Published draws depend on `Mixture.picked`.
"""

from __future__ import annotations

import hashlib
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from nashmarket.arrays import Floats, Ints, firsts
from nashmarket.compiler.likeness import Prints, averaged, fingerprints, roommate_prints
from nashmarket.compiler.program import Program, Shares

Classes = tuple[Ints, ...]
"""Each is (twins, members). A twin is one party, or a group of agents who stay together."""


@dataclass(frozen=True, eq=False)
class Mixture:
    """Outcomes with their chances, and the twins among the agents and among the goods."""

    shape: tuple[int, int]
    """Agents by options."""
    chances: Floats
    outcomes: tuple[Shares, ...]
    twins: tuple[Classes, Classes]
    mutual: bool

    def mean(self) -> Shares:
        """The expected shares."""
        listed = self.spelt_out() if self.mutual else zip(self.chances, self.outcomes, strict=True)
        pairs, amounts = zip(*((outcome.pairs, chance * outcome.amounts) for chance, outcome in listed), strict=True)
        shares = Shares.summed(np.concatenate(pairs), np.concatenate(amounts))
        for side in () if self.mutual else (0, 1):
            shares = averaged(shares, self.shape[1], labels_of(self.twins[side], self.shape[side]), side)[0]
        return shares

    def spelt_out(self) -> Iterator[tuple[float, Shares]]:
        """Every distinct rotation of every outcome, the likeliest first."""
        spans = itertools.product(*(itertools.pairwise(_cuts(classes)) for classes in self.twins))
        turns = [([start for start, _ in both], float(math.prod(b - a for a, b in both))) for both in spans]
        found: dict[bytes, tuple[float, int, list[Fraction]]] = {}
        for k, (at, part) in itertools.product(range(len(self.outcomes)), turns):
            key = hashlib.sha256(b"".join(half.tobytes() for half in self._turned(self.outcomes[k], at))).digest()
            found[key] = (float(self.chances[k]) * part + found.get(key, (0.0,))[0], k, at)
        for chance, k, at in sorted(found.values(), key=lambda entry: -entry[0]):
            yield chance, self._turned(self.outcomes[k], at)

    def picked(self, luck: Sequence[int]) -> Shares:
        """The outcome and the two turns that three 64-bit numbers pick, in exact arithmetic."""
        first, *turns = (Fraction(number, 1 << 64) for number in luck)
        ends = list(itertools.accumulate(map(Fraction, self.chances.tolist())))
        return self._turned(self.outcomes[sum(end <= first * ends[-1] for end in ends)], turns)

    def _turned(self, outcome: Shares, turns: Sequence[Fraction]) -> Shares:
        moves = [np.arange(count) for count in self.shape]
        for move, classes, turn in zip(moves, self.twins, turns, strict=True):
            for twins in classes:
                move[twins] = np.roll(twins, -int(turn * len(twins)), axis=0)
        agent, option = np.divmod(outcome.pairs, self.shape[1])
        return Shares.summed(moves[0][agent] * self.shape[1] + moves[not self.mutual][option], outcome.amounts)


def _cuts(classes: Classes) -> list[Fraction]:
    return sorted({Fraction(k, size) for size in {1, *map(len, classes)} for k in range(size + 1)})


def labels_of(classes: Classes, count: int) -> Ints:
    """For each party, the first of her twins."""
    labels = np.arange(count)
    for twins in classes:
        labels[twins] = twins[0]
    return labels


def groups_of(program: Program) -> Ints:
    """A label for each agent, which she shares with those who must get the same as she."""
    groups = [np.zeros(1, np.int64), *(program.whole.together if program.whole else ())]
    links = np.concatenate([np.stack([np.full(len(group), group[0]), group]) for group in groups], axis=1)
    graph = sparse.csr_array((np.ones(links.shape[1]), tuple(links.astype(np.int32))), (program.size,) * 2)
    return csgraph.connected_components(graph, directed=False)[1].astype(np.int64)


def prints_of(program: Program) -> list[Prints]:
    """The fingerprints of the agents and of the options. An option that does not bargain is known by its place."""
    if program.whole is not None and program.whole.mutual:
        return [roommate_prints(program)] * 2
    places = np.arange(program.options, dtype=np.uint64)
    return [fingerprints(program), places if program.goods is None else fingerprints(program, 1)]


def twins_of(program: Program, prints: Sequence[Prints]) -> tuple[Classes, Classes]:
    """The classes of twins among the agents, and among the goods if they bargain in their own right."""
    mutual = program.whole is not None and program.whole.mutual
    return _classes(prints[0], groups_of(program)), () if mutual else _classes(prints[1], np.arange(program.options))


def _classes(prints: Prints, groups: Ints) -> Classes:
    order, alike = np.lexsort((prints, groups)), defaultdict(list)
    for members in np.split(order, np.flatnonzero(firsts(groups[order]))[1:]):
        alike[prints[members].tobytes()].append(members)
    return tuple(np.stack(twins) for twins in alike.values() if len(twins) > 1)
