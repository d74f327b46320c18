"""Handing out what one assignment leaves over: as much as the rules allow, and first to those who have least."""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable

import numpy as np
from scipy import sparse

from nashmarket.arrays import Ints, distinct, dot, spans
from nashmarket.certificate.fill import open_whole_pairs
from nashmarket.compiler.program import Program, Shares
from nashmarket.compiler.variables import variables_on, with_ties
from nashmarket.oracles.single.assignments import Assignments, luck
from nashmarket.oracles.whole.branching import FEW_NODES

_STEPS = 8  # what someone lacks is cut into at most so many parts, each worth less than the one before
_GAP = 0.01  # of a unit
_FINDINGS = 4  # a bound, a dive and two small integer programs


def filled(program: Program, outcome: Shares, pulse: Callable[[], None], deadline: float) -> Shares:
    """The assignment with the same valued units, and the others dealt anew. Nobody loses by that."""
    assert program.lots is not None
    core = outcome.where(program.rates(*program.split(outcome.pairs), np.ones(len(program.owner))) > 0)
    order: list[Ints] = [np.argsort(lots) for lots in program.lots[: 1 + (program.kinds == 1)]]
    order += [np.arange(count) for count in program.shape[len(order) :]]
    spare = open_whole_pairs(program, core, order, deadline)
    if not len(spare) or time.perf_counter() > deadline:
        return outcome
    pairs = with_ties(program, distinct(outcome.pairs, spare))
    own = Assignments(program, variables_on(program, pairs, program.lots, core.at(pairs)), pulse)

    has, most = program.usage(core)[0], np.floor(program.demand)
    agents = order[0][(most > has)[order[0]]]
    counts = np.minimum((most - has)[agents], _STEPS).astype(np.int64)
    row, k = np.repeat(np.arange(len(agents)), counts), spans(0 * counts, counts)
    agent = agents[row]
    start, end = (has[agent] + np.ceil((most - has)[agent] * (k + step) / counts[row]) for step in (0, 1))
    parts = own.add_columns(0 * start, end - start, 0)
    received = (program.incidence(pairs)[agents] @ own.variables.expand).tocsr()
    received.resize(len(agents), len(own.lp.high))
    own.add_rows(received - sparse.csr_array((np.ones(len(row)), (row, parts)), received.shape), has[agents])

    cost, worth = own.by_column(luck(program, pairs, 1, worthless=True)), 2 - start / most[agent]
    cost[parts], own.lp.unit = worth, 1
    known = dot(worth, np.clip(program.usage(outcome)[0][agent] - start, 0, end - start))
    for found in itertools.islice(own.points(cost, _GAP, deadline, known - _GAP * 2, nodes=FEW_NODES), _FINDINGS):
        outcome = found.outcome or outcome
    return outcome
