"""Many small knapsack problems with side rows, solved side by side by branch and bound.

    maximise  min over planes of (start + gains . x)
    with      least <= held + sizes . x <= most,  x in {0, 1},  sum x <= slots

Step `t` takes or skips item `t` in every open node of every problem. A node's bound is what it has, and the most that
the later items could add under the count and one row of sizes, which dynamic programming tabulates. Only `width`
nodes of a problem stay open at once, and those that are dropped count towards its bound.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nashmarket.arrays import Floats, Ints, Mask, place_in_run

MOST_CELLS = 32  # the table's steps along the row of sizes; larger sizes are rounded down to fit
MOST_COUNTED = 12  # a larger count is left out of the table
_ROUNDING = 1e-13  # of a total of fractional sizes, and of a value


Correction = Callable[[Ints, Floats], Floats]


class Knapsacks(NamedTuple):
    """Arrays by problem, then by item, and then by plane or row. Items are in falling order of their best gain."""

    gains: Floats
    """`-inf` for padding."""
    start: Floats
    held: Floats
    """The totals before any item."""
    sizes: Floats
    least: Floats
    most: Floats
    or_none: Mask
    """Whether a total of 0 will do too."""
    falls: Mask
    """Whether some item, listed or not, may lower the total."""
    slots: Ints
    """The most items."""
    repeats: Mask
    """Whether an item is a copy of the one before it."""
    complete: Mask
    """Whether all items are listed. Otherwise those without a gain are left out."""
    correction: Correction | None = None
    """If the planes only bound the value: from nodes' problems and totals, the value less the first plane's."""

    def value(self, problem: Ints, planes: Floats, totals: Floats) -> Floats:
        """Of nodes with these values on the planes."""
        return planes.min(axis=1) if self.correction is None else planes[:, 0] + self.correction(problem, totals)


class Packed(NamedTuple):
    """By problem."""

    taken: Mask
    value: Floats
    """Of the items taken, or the value to beat if nothing did."""
    bound: Floats
    needs_more: Mask
    """Whether the bound rests on items that were not listed."""


class _Nodes(NamedTuple):
    problem: Ints
    values: Floats
    left: Ints
    cells: Ints
    totals: Floats
    path: Ints
    """Her last item, as a position in the record of all that were taken; -1 for none."""

    def where(self, keep: Mask | Ints) -> _Nodes:
        return _Nodes._make(part[keep] for part in self)


def pack(problems: Knapsacks, known: Floats, width: int) -> Packed:
    """The best items for each problem, if they beat `known`."""
    (number, items, _), top = problems.gains.shape, problems.gains.max(axis=2)
    weights, cells = _tabled_row(problems, top > 0)
    counted = int(problems.slots.max() <= MOST_COUNTED)
    table = _table(problems, weights, int(cells.max()), counted)
    # A node has had its own value counted. To do better it must take another item, and pay for it if none has a gain.
    toll = np.minimum(np.column_stack([top, np.full(number, -math.inf)]), 0)
    toll[(toll == -math.inf) & ~problems.complete[:, None]] = 0
    rows = _Rows(problems)
    every = np.arange(number)
    valid = rows.hold(every, problems.held) & rows.may_hold(every, problems.held)
    nodes = _Nodes(every, problems.start, problems.slots, cells, problems.held, np.full(number, -1))
    best = np.where(valid, np.maximum(known, problems.value(every, problems.start, problems.held)), known)
    best_path = np.full(number, -1)
    noise, dropped = _ROUNDING * np.maximum(top, 0).sum(axis=1), np.full(number, -math.inf)
    parents: list[Ints] = []
    steps = [0]  # where each item's entries start in the record

    def bounds(step: int, problem: Ints, values: Floats, left: Ints, cells: Ints) -> Floats:
        return (values + table[min(step, len(table) - 1), left * counted, problem, cells]).min(axis=1)

    for step in range(items + 1):
        of = nodes.problem
        bound = bounds(step, *nodes[:4]) + toll[of, step]
        keep = np.flatnonzero((bound > (best + noise)[of]) & (nodes.left > 0))
        keep = keep[rows.in_reach(step, nodes, keep)]
        if step < items and np.bincount(of[keep]).max(initial=0) > width:
            keep = keep[np.lexsort((-bound[keep], of[keep]))]
            beyond = place_in_run(of[keep]) >= width
            np.maximum.at(dropped, of[keep[beyond]], bound[keep[beyond]])
            keep = keep[~beyond]
        nodes, bound = nodes.where(keep), bound[keep]
        if step == items or not len(keep):
            break
        of = nodes.problem
        values, room = nodes.values + problems.gains[of, step], nodes.cells - weights[of, step]
        may = (room >= 0) & (~problems.repeats[of, step] | (nodes.path >= steps[max(step - 1, 0)]))
        may = np.flatnonzero(may & (bounds(step + 1, of, values, nodes.left - 1, np.maximum(room, 0)) > best[of]))
        totals = nodes.totals[may] + problems.sizes[of[may], step]
        fits = rows.may_hold(of[may], totals)
        may, totals = may[fits], totals[fits]
        path, of = steps[-1] + np.arange(len(may)), of[may]
        new = _Nodes(of, values[may], nodes.left[may] - 1, room[may], totals, path)
        parents.append(nodes.path[may])
        steps.append(steps[-1] + len(may))
        value = np.where(rows.hold(of, totals), problems.value(of, new.values, totals), -math.inf)
        better = np.flatnonzero(value > best[of])
        np.maximum.at(best, of[better], value[better])
        better = better[value[better] == best[of[better]]]
        best_path[of[better]] = path[better]
        nodes = _Nodes._make(map(np.concatenate, zip(new, nodes, strict=True)))
    unlisted = np.full(number, -math.inf)
    np.maximum.at(unlisted, nodes.problem, bound)
    bound = np.maximum(np.maximum(dropped, unlisted), best + noise)
    return Packed(_traced(best_path, parents, steps, items), best, bound, unlisted > best + noise)


def _traced(path: Ints, parents: list[Ints], steps: list[int], items: int) -> Mask:
    taken, parent = np.zeros((len(path), items), bool), np.concatenate([*parents, [-1]])
    while (live := np.flatnonzero(path >= 0)).size:
        taken[live, np.searchsorted(steps, path[live], side="right") - 1] = True
        path = parent[path]
    return taken


class _Rows:
    """The tests of a node's totals."""

    def __init__(self, problems: Knapsacks) -> None:
        sizes = problems.sizes
        fractional = sizes != np.floor(sizes)
        rounding = _ROUNDING * (np.abs(sizes) * fractional).sum(axis=1) if fractional.any() else 0
        self.least, self.most = problems.least - rounding, problems.most + rounding
        self.or_none = problems.or_none if problems.or_none.any() else None
        self.cap = np.where(problems.falls, math.inf, np.where(problems.or_none, np.maximum(self.most, 0), self.most))
        self.open = np.flatnonzero(((self.least > 0) | (self.most < 0) | problems.falls).any(axis=0))
        """The rows that `may_hold` does not settle."""
        needed = np.where(problems.or_none | ~problems.complete[:, None], -math.inf, self.least)
        self.floored = np.flatnonzero((needed > 0).any(axis=0))
        self.needed, sizes = needed[:, self.floored], np.maximum(problems.sizes[..., self.floored], 0)
        self.largest = np.maximum.accumulate(np.pad(sizes, ((0, 0), (0, 1), (0, 0)))[:, ::-1], axis=1)[:, ::-1]

    def may_hold(self, problem: Ints, totals: Floats) -> Mask:
        """Whether no cap is broken for good."""
        return np.asarray((totals <= self.cap[problem]).all(axis=1))

    def hold(self, problem: Ints, totals: Floats) -> Mask:
        """Whether totals that `may_hold` do."""
        place, totals = np.ix_(problem, self.open), totals[:, self.open]
        kept = (totals >= self.least[place]) & (totals <= self.most[place])
        return (kept if self.or_none is None else kept | (self.or_none[place] & (np.abs(totals) < 1e-12))).all(axis=1)

    def in_reach(self, step: int, nodes: _Nodes, chosen: Ints) -> Mask:
        """Whether the later items are large enough for every floor."""
        of, totals = nodes.problem[chosen], nodes.totals[np.ix_(chosen, self.floored)]
        return (totals + nodes.left[chosen, None] * self.largest[of, step] >= self.needed[of]).all(axis=1)


def _tabled_row(problems: Knapsacks, gainful: Mask) -> tuple[Ints, Ints]:
    """The cap that the gainful items overfill most, in whole cells: each item's, and the cap's."""
    room = np.where(problems.falls, math.inf, problems.most - problems.held)
    filled = np.einsum("pi,pir->pr", gainful * 1.0, problems.sizes) / np.where(room > 0, room, math.inf)
    every, row = np.arange(len(filled)), filled.argmax(axis=1)
    binds = filled[every, row] > 1
    sizes, cap = problems.sizes[every, :, row] * binds[:, None], np.where(binds, room[every, row], 0)
    cell = np.where((cap <= MOST_CELLS) & (sizes % 1 == 0).all(axis=1), 1, cap / MOST_CELLS)
    weights = np.minimum(sizes / cell[:, None], MOST_CELLS + 1)
    return weights.astype(np.int64), (cap / cell + 1e-9).astype(np.int64)


def _table(problems: Knapsacks, weights: Ints, cells: int, counted: int) -> Floats:
    """`table[t, k, problem, c, plane]`: the most that `k` items from `t` on can add within `c` cells."""
    (number, _, planes), counts = problems.gains.shape, int(problems.slots.max()) * counted + 1
    gainful = int((problems.gains > 0).any(axis=(0, 2)).sum())
    table = np.zeros((gainful + 1, counts, number, cells + 1, planes))
    first = np.arange(number)[:, None] * (cells + 1)
    for step in range(gainful - 1, -1, -1):
        after, rest = table[step + 1], np.arange(cells + 1) - weights[:, step, None]
        with_it = after.reshape(counts, -1, planes)[: counts - counted].take(first + np.maximum(rest, 0), axis=1)
        with_it += np.where(rest[..., None] >= 0, problems.gains[:, step, None], -math.inf)
        np.maximum(after[counted:], with_it, out=table[step, counted:])
    return table
