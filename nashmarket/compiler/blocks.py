"""Passes over all pairs in blocks of agents that fit the cache, keeping only the best of each row or column."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np

from nashmarket import threads
from nashmarket.arrays import Floats, Ints, Mask
from nashmarket.compiler.program import Program
from nashmarket.model.tables import BLOCK, Index, row_blocks

T = TypeVar("T")

_TASK = 24  # blocks that a thread takes at once
_NOISE = 1 << 16
_TIE = 3e-14  # relative noise that breaks ties, so that rows do not all pick the same columns


class Block(NamedTuple):
    """Some agents (rows, 1) with all options, or with their own (rows, width) padded to one width."""

    agent: Ints
    option: Index = None
    padding: Mask | None = None

    def options_at(self, position: Ints) -> Ints:
        """The options at these positions (rows, count) along each row."""
        return position if self.option is None else np.take_along_axis(self.option, position, 1)

    def pairs(self, options: int) -> Ints:
        """All of its pairs, in a market with this many options."""
        return self.agent * options + (np.arange(options) if self.option is None else self.option)


def blocks(program: Program, agents: Ints | None = None) -> Iterator[Block]:
    """Blocks that cover every pair of these agents that could be worth anything."""
    agents = np.arange(program.size) if agents is None else agents
    if program.pattern is None:
        depth = max(side.depth for side in program.sides)
        yield from (Block(agents[rows, None]) for rows in row_blocks(len(agents), program.options * depth, 2 * BLOCK))
        return
    first, last = np.searchsorted(program.pattern, [agents * program.options, (agents + 1) * program.options])
    order = np.argsort(first - last, kind="stable")  # longest rows first, so that padding is slight
    order = order[(last > first)[order]]
    while len(order):
        width = int(last[order[0]] - first[order[0]])
        rows, order = np.split(order, [max(1, BLOCK // 2 // width)])
        position = first[rows, None] + np.arange(width)
        padding = position >= last[rows, None]
        option = program.pattern[np.where(padding, first[rows, None], position)] % program.options
        yield Block(agents[rows, None], option, padding)


def in_parallel(work: Callable[[Sequence[Block]], T], all_blocks: Sequence[Block]) -> list[T]:
    """`work` on runs of blocks. The runs do not depend on the number of threads, so neither do the results."""
    return threads.spread(work, [all_blocks[k : k + _TASK] for k in range(0, len(all_blocks), _TASK)])


def ban(program: Program, block: Block, scores: Floats) -> Floats:
    """Set `scores` to -inf, in place, for padding and for pairs that can take nothing."""
    if block.padding is not None:
        scores[block.padding] = -np.inf
    if program.uniform_limit is None:
        np.putmask(scores, program.limit.at(block.agent, block.option) == 0, -np.inf)
    elif not program.uniform_limit:
        scores[:] = -np.inf
    if not program.supply.all():
        closed = program.cost(block.option, (program.supply == 0).astype(float)) > 0
        np.copyto(scores, -np.inf, where=closed)
    if not (demand := program.demand[block.agent[:, 0]]).all():
        scores[demand == 0] = -np.inf
    return scores


def useful_pairs(program: Program, most: float = math.inf) -> Ints:
    """Every allowed pair that someone values, or that a quota might call for. It stops once it has over `most`."""
    ones, found = np.ones(len(program.owner)), list[Ints]([np.zeros(0, np.int64)])
    for block in blocks(program):
        rates = ban(program, block, program.rates(block.agent, block.option, ones))
        found.append(block.pairs(program.options)[rates > (-np.inf if program.forcing else 0)])
        if (most := most - len(found[-1])) < 0:
            break
    return np.sort(np.concatenate(found))


class Shortlist(NamedTuple):
    """Each agent's best options (agents, count) in no order, and their scores: -inf where there is none."""

    options: Ints
    scores: Floats
    suitors: Ints
    """For each option that has one, the pair with its best agent."""


def shortlist(
    program: Program,
    score: Callable[[Block], Floats],
    count: int,
    *,
    agents: Ints | None = None,
    levels: Floats | None = None,
    blur: float = 0.0,
    seed: int = 0,
) -> Shortlist:
    """One pass for the `count` best options of each of the (sorted) `agents`.

    With `levels`, also find each option's best agent by `score - levels[agent]`. With `blur`, the
    list is instead a sample, drawn in proportion to `exp(score / blur)`.
    """
    agents = np.arange(program.size) if agents is None else agents
    options, scores = np.zeros((len(agents), count), np.int64), np.full((len(agents), count), -np.inf)

    def work(run: Sequence[Block]) -> "_Suitors":
        suitors = _Suitors(0 if levels is None else program.options)
        for block in run:
            values, salt = ban(program, block, score(block)), seed * 7919 + int(block.agent[0, 0])
            if blur:
                values += blur * _noise(values.shape, salt)
            if count:
                position, rows = _top(values, count, salt), np.searchsorted(agents, block.agent[:, 0])
                options[rows, : position.shape[1]] = block.options_at(position)
                scores[rows, : position.shape[1]] = np.take_along_axis(values, position, 1)
            if levels is not None:
                values -= levels[block.agent]
                suitors.meet(block, values, salt)
        return suitors

    best = _Suitors(0 if levels is None else program.options)
    for suitors in in_parallel(work, list(blocks(program, agents))):
        best.keep(np.arange(len(best.score)), suitors.score, suitors.agent)
    wanted = np.flatnonzero(best.score > -np.inf)
    return Shortlist(options, scores, best.agent[wanted] * program.options + wanted)


class _Suitors:
    """The best agent so far for each option."""

    def __init__(self, options: int) -> None:
        self.score, self.agent = np.full(options, -np.inf), np.zeros(options, np.int64)

    def keep(self, option: Ints, score: Floats, agent: Ints) -> None:
        better = score > self.score[option]
        self.score[option[better]], self.agent[option[better]] = score[better], agent[better]

    def meet(self, block: Block, scores: Floats, salt: int) -> None:
        if block.option is None:
            best = _jittered(scores.max(axis=0), salt)
            option = np.flatnonzero(best > self.score)
            row = _jittered(scores.T[option], salt).argmax(axis=1)
            self.keep(option, best[option], block.agent[row, 0])
        else:
            scores, best = _jittered(scores, salt), self.score.copy()
            np.maximum.at(best, block.option.ravel(), scores.ravel())
            row, position = np.nonzero(scores == best[block.option])
            self.keep(block.option[row, position], scores[row, position], block.agent[row, 0])


def _top(scores: Floats, count: int, salt: int) -> Ints:
    """The positions of the `count` largest scores of each row.

    They lie in the `count` groups with the largest maxima. Maxima are far cheaper than a
    partition, so long rows are first cut down to those groups.
    """
    rows, width = scores.shape
    if width <= count:
        return np.broadcast_to(np.arange(width), scores.shape)
    size = math.isqrt(width // count)
    if size < 3:
        return _largest(scores, count, salt)
    groups = width // size
    best = _largest(scores[:, : size * groups].reshape(rows, size, groups).max(axis=1), count, salt)
    position = np.empty((rows, count * size + width % size), np.int64)
    position[:, : count * size] = (best[:, :, None] + groups * np.arange(size)).reshape(rows, -1)
    position[:, count * size :] = np.arange(size * groups, width)
    row = np.arange(rows)[:, None]
    return position[row, _largest(scores.ravel()[position + width * row], count, salt + 1)]


def _largest(scores: Floats, count: int, salt: int) -> Ints:
    return np.argpartition(_jittered(scores, salt), -count, axis=1)[:, -count:]


def _jittered(scores: Floats, salt: int) -> Floats:
    return scores * (1 + _TIE * _noise(scores.shape, salt))


def _noise(shape: tuple[int, ...], salt: int) -> Floats:
    size, start = math.prod(shape), salt * 40503 % _NOISE
    return _gumbel(max(size, 2 * BLOCK).bit_length())[start : start + size].reshape(shape)


@cache
def _gumbel(bits: int) -> Floats:
    return np.random.default_rng(0).gumbel(size=(1 << bits) + _NOISE)
