"""Whole units on some pairs, as integer variables in which every plane of every utility is linear.

Pairs that must be equal, as those of friends or roommates, share their variables. Where a slope changes, a pair has
one variable for each run of units with the same slope. Slopes fall, so a best solution fills those in order.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from nashmarket.arrays import Floats, Ints, Mask, Prints, distinct, firsts, locate, offsets, spans
from nashmarket.compiler.program import Program, Shares
from nashmarket.compiler.twins.likeness import scrambled
from nashmarket.model.utilities.family import Family


class Variables(NamedTuple):
    """Whole numbers `low <= z <= high`."""

    pairs: Ints
    expand: sparse.csc_array
    """Turns z into the units of each pair."""
    planes: sparse.csc_array
    """What z adds to each plane."""
    low: Floats
    high: Floats

    def outcome(self, z: Floats) -> Shares:
        """The assignment at a whole point. Further variables may follow these."""
        units = self.expand @ z[: len(self.high)]
        return Shares(self.pairs, units).where(units > 0)


def with_ties(program: Program, pairs: Ints) -> Ints:
    """These sorted pairs, and all that must equal one of them: a friend's, or a roommate's in return."""
    order, sizes = np.argsort(program.groups, kind="stable"), np.bincount(program.groups)
    while program.mutual or len(sizes) < program.size:
        agent, option = program.split(pairs)
        mirrored = option * program.options + agent if program.mutual else pairs[:0]
        group, option = program.split(distinct(program.groups[agent] * program.options + option))
        friends = order[spans(offsets(sizes)[group], sizes[group])] * program.options + np.repeat(option, sizes[group])
        if len(more := distinct(friends, mirrored)) == len(pairs):
            break
        pairs = more
    return pairs


def variables_on(program: Program, pairs: Ints, prints: Sequence[Prints], at_least: Floats | float = 0) -> Variables:
    """They are shuffled by fingerprint, so that the order of the agents breaks no tie."""
    (agent, option), (tie, complete) = program.split(pairs), _ties(program, pairs)
    most = np.minimum(np.ceil(program.room(agent, option)), np.floor(program.ceiling(agent, option))) * complete
    count = int(tie.max(initial=-1)) + 1
    key, high, low = np.zeros(count, np.uint64), np.full(count, math.inf), np.zeros(count)
    np.add.at(key, tie, scrambled(scrambled(prints[0])[agent] * np.uint64(3) + scrambled(prints[1])[option]))
    np.minimum.at(high, tie, most)
    np.maximum.at(low, tie, at_least)
    ends = [(agent, option), (option, agent)][: len(program.sides)]
    breaks = np.hstack([side.breaks(*own) for side, own in zip(program.sides, ends, strict=True)])
    of, start, end = _runs(np.argsort(key, kind="stable"), tie, breaks, high)
    expand = sparse.csc_array((np.ones(len(pairs)), (np.arange(len(pairs)), tie)), (len(pairs), count))[:, of]
    pair, variable = expand.indices, np.repeat(np.arange(len(of)), np.diff(expand.indptr))
    planes = [
        _slopes(side, party[pair], other[pair], variable, start, end)
        for side, (party, other) in zip(program.sides, ends, strict=True)
    ]
    return Variables(
        pairs, expand, sparse.vstack(planes, format="csc"), np.clip(low[of], start, end) - start, end - start
    )


def _ties(program: Program, pairs: Ints) -> tuple[Ints, Mask]:
    """A label that each pair shares with those that must equal it, and whether all of those are there."""
    (agent, option), group = program.split(pairs), program.groups
    _, first, which, sizes = np.unique(
        group[agent] * program.options + option, return_index=True, return_inverse=True, return_counts=True
    )
    complete = sizes[which] == np.bincount(group)[group[agent]]
    if not program.mutual:
        return which, complete
    mirror, found = locate(pairs, option * program.options + agent)
    own = np.arange(len(pairs))
    links = np.tile(own, 2).astype(np.int32), np.append(first[which], np.where(found, mirror, own)).astype(np.int32)
    graph = sparse.csr_array((np.ones(2 * len(pairs)), links), (len(pairs),) * 2)
    return csgraph.connected_components(graph, directed=False)[1], complete & found & (agent != option)


def _runs(order: Ints, tie: Ints, breaks: Floats, high: Floats) -> tuple[Ints, Floats, Floats]:
    """Cut each tie's units at the whole numbers next to its breaks. Give each run's tie, start and end."""
    edges = np.hstack([np.floor(breaks), np.ceil(breaks)])
    pair, which = np.nonzero((edges > 0) & (edges < high[tie, None]))
    if not len(pair):
        return order, np.zeros(len(order)), high[order]
    cuts = np.append(np.arange(len(order)), np.argsort(order)[tie[pair]]), np.append(0 * high, edges[pair, which])
    rank, start = np.unique(cuts, axis=1)
    of = order[rank.astype(np.int64)]
    return of, start, np.where(np.roll(firsts(of), -1), high[of], np.roll(start, -1))


def _slopes(family: Family, party: Ints, option: Ints, variable: Ints, start: Floats, end: Floats) -> sparse.csc_array:
    """(planes, variables): each plane's mean slope over the run of each of these pairs' variable."""
    first, last = start[variable], np.maximum(end, start + 1)[variable]
    plane, pair, gain = family.gains(party, option, first, last)
    plane, pair, gain = plane[gain != 0], pair[gain != 0], gain[gain != 0]
    entries = gain / (last - first)[pair], (plane, variable[pair])
    return sparse.csc_array(entries, shape=(family.plane_starts[-1], len(start)))
