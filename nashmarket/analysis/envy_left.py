"""The envy that is left in one assignment after a good is taken away. With none it is called EF1 (Budish, 2011)."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from nashmarket.analysis.tastes import can_rank
from nashmarket.arrays import Floats, Ints, place_in_run, totals
from nashmarket.compiler.balance import best_goods
from nashmarket.compiler.program import Program, Shares
from nashmarket.model.names import Names

_NOISE = 1 + 1e-9


class EnvyLeft(NamedTuple):
    """In so many `pairs`, an agent prefers another's goods to her own, whichever one unit is taken from them."""

    pairs: int
    agents: tuple[Hashable, ...]
    """Those who envy so."""


def envy_left(program: Program, names: Names, outcome: Shares) -> EnvyLeft:
    """She counts what is within her demand and her limits. Rules and weights have no part in it."""
    program, (holder, option) = program.as_declared, program.split(outcome.pairs)
    own, best = program.agents.values(holder, option, outcome.amounts) * _NOISE, best_goods(program)
    holders, counts = defaultdict(list), np.zeros(program.size, np.int64)
    starts = np.searchsorted(holder, np.arange(program.size + 1))
    for agent in np.flatnonzero(program.usage(outcome)[0] > 1).tolist():
        mine = slice(*starts[agent : agent + 2])
        holders[(*option[mine].tolist(),), (*outcome.amounts[mine].tolist(),)].append(agent)
    for (options, units), owners in holders.items():
        agents = np.flatnonzero(best * np.minimum(np.floor(program.demand), sum(units) - 1) > own)
        worth = (_separately if can_rank(program) else _together)(program, agents, np.array(options), np.array(units))
        counts[agents[worth > own[agents]]] += len(owners)
    return EnvyLeft(int(counts.sum()), tuple(names[i] for i in np.flatnonzero(counts)))


def _separately(program: Program, agents: Ints, options: Ints, units: Floats) -> Floats:
    """What a bundle is worth without the unit whose loss costs most. Each unit has a worth of its own."""
    option = np.repeat(options, np.minimum(units, np.floor(program.demand.max()) + 1).astype(np.int64))
    agent, option, before = (
        part.ravel() for part in np.broadcast_arrays(agents[:, None], option, place_in_run(option))
    )
    _, pair, gain = program.agents.gains(agent, option, before * 1.0, before + 1.0)
    worth = totals(pair, gain, len(agent)) * (before < program.room(agent, option))
    if not len(agents):
        return worth
    worth, option = worth.reshape(len(agents), -1), option[: len(option) // len(agents)]
    # Taking a unit of a good takes its last one.
    kept = [np.delete(worth, last, axis=1) for last in np.searchsorted(option, options, "right") - 1]
    within = np.arange(len(option) - 1) < np.floor(program.demand[agents])[:, None]
    return np.min([(-np.sort(-rest) * within).sum(axis=1) for rest in kept], axis=0)


def _together(program: Program, agents: Ints, options: Ints, units: Floats) -> Floats:
    """The same for complements. A bundle beyond her demand is scaled down to it."""
    agent, option, fit = np.repeat(agents, len(options)), np.tile(options, len(agents)), program.demand[agents]
    fit = np.minimum(fit / (units.sum() - 1), 1)[:, None]
    rests = (np.minimum((fit * rest).ravel(), program.room(agent, option)) for rest in units - np.eye(len(units)))
    return np.min([program.agents.values(agent, option, rest)[agents] for rest in rests], axis=0)
