"""The plain check of whole assignments: the market's capacities, and then each rule's own check."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from nashmarket.compiler.levels import Level
from nashmarket.compiler.mixture import Mixture
from nashmarket.compiler.program import Program, Shares
from nashmarket.model.rules.holdings import Holdings
from nashmarket.model.rules.quota import breaches_of
from nashmarket.model.rules.rule import Breach

_BATCH = 1 << 20  # entries and totals that are checked at once
_FEWEST_TURNS, _TURN_ENTRIES = 4, 100_000  # an outcome's turns are checked up to this many entries in all
_ROUNDING = 1e-9  # of a least breach


class Fault(NamedTuple):
    """A breach, and what it is a breach of."""

    constraint: Literal["units", "limit", "demand", "supply", "mutual", "rule", "breach"]
    breach: Breach
    rule: int | None = None
    """Its position among the market's rules. For a "breach" above the least, that of the first rule of the level."""


def faults(program: Program, outcomes: Iterable[Shares]) -> Iterator[Fault]:
    """Whatever keeps these from being valid whole assignments."""
    batch, size = [], 0
    for outcome in outcomes:
        yield from _beyond_capacity(program, outcome)
        batch.append(outcome)
        if (size := size + len(outcome.pairs) + len(program.quotas)) > _BATCH:
            yield from rule_faults(program, batch)
            batch, size = [], 0
    yield from rule_faults(program, batch)


def faults_in_turns(program: Program, mixture: Mixture, outcomes: Iterable[Shares] | None = None) -> Iterator[Fault]:
    """The same for a lottery's outcomes, or some of them, with their twins' turns."""
    return faults(program, turns_to_check(mixture, outcomes))


def turns_to_check(mixture: Mixture, outcomes: Iterable[Shares] | None = None) -> Iterator[Shares]:
    """Each outcome and all its turns. Thousands of twins have too many, and then an even sample stands for them."""
    for outcome in mixture.outcomes if outcomes is None else outcomes:
        yield outcome
        if any(mixture.twins):
            yield from mixture.turns(outcome, max(_TURN_ENTRIES // (len(outcome.pairs) + 200), _FEWEST_TURNS))


def rule_faults(program: Program, outcomes: Sequence[Shares], slack: float | None = None) -> Iterator[Fault]:
    """What the rules alone find. With a `slack`, these are shares, which need keep the rules only on average."""
    if outcomes and program.rules:
        holdings = Holdings(program.shape, outcomes, slack, program.quotas.share)
        for position, rule in enumerate(program.rules):
            yield from () if rule.soft else (Fault("rule", breach, position) for breach in rule.breaches(holdings))
        for level in program.levels:
            yield from _beyond_least(program, level, holdings)


def overspent(program: Program, lottery: Iterable[tuple[float, Shares]]) -> Iterator[Fault]:
    """The levels whose budgets a lottery exceeds on average. The shares alone do not show that."""
    quotas, end = program.quotas, len(program.quotas)
    if quotas.budgets:
        mean = sum(chance * (quotas.matrix(own.pairs) @ own.amounts + quotas.spent(*own)) for chance, own in lottery)
        for level in program.levels[::-1]:
            excess = float((mean - quotas.most)[end - 1]) if end - 1 in quotas.budgets and level.quotas else 0
            if excess > _ROUNDING * max(level.least, 1):
                first = next(k for k, rule in enumerate(program.rules) if rule.soft == level.soft)
                yield Fault("breach", Breach(level.least + excess, level.least), first)
            end -= sum(len(totals.least) for totals in level.quotas)


def _beyond_least(program: Program, level: Level, holdings: Holdings) -> Iterator[Fault]:
    """Where a level's breach is not the least. Outcomes that may differ in it must still keep what holds their mean."""
    rules, sums = {k: rule for k, rule in enumerate(program.rules) if rule.soft == level.soft}, np.zeros(holdings.count)
    if holdings.slack is None and not level.every_draw:
        for breach in (breach for own in level.quotas if not own.breach_of for breach in breaches_of(own, holdings)):
            yield Fault("breach", breach._replace(value=math.nan), min(rules))
        return
    for breach in (breach for rule in rules.values() for breach in rule.breaches(holdings)):
        sums[breach.outcome] += abs(breach.value - breach.bound)
    size = max(abs(end) for rule in rules.values() if rule.totals for end in rule.totals.size_range)
    allowed = _ROUNDING * (level.least + size) if holdings.slack is None else 3 * holdings.slack * size * program.flow
    for value in sums[sums > level.least + allowed].tolist():
        yield Fault("breach", Breach(value, level.least), min(rules))


def _beyond_capacity(program: Program, outcome: Shares) -> Iterator[Fault]:
    (agent, option), units, limits = program.split(outcome.pairs), outcome.amounts, (program.declared or program).limit
    (received, given), limit = program.usage(outcome), np.ceil(limits.at(agent, option).astype(float))

    def of_pair(k: int, bound: float) -> Breach:
        return Breach(float(units[k]), float(bound), int(agent[k]), option=int(option[k]))

    for k in np.flatnonzero((units != np.floor(units)) | (units < 0)).tolist():
        yield Fault("units", of_pair(k, max(np.floor(units[k]), 0)))
    for k in np.flatnonzero(units > limit).tolist():
        yield Fault("limit", of_pair(k, limit[k]))
    for i in np.flatnonzero(received > program.demand).tolist():
        yield Fault("demand", Breach(float(received[i]), float(program.demand[i]), agent=i))
    for j in np.flatnonzero(given > program.supply).tolist():
        yield Fault("supply", Breach(float(given[j]), float(program.supply[j]), good=j))
    if program.mutual:
        held = dict(zip(outcome.pairs.tolist(), units.tolist(), strict=True))
        for k, mirror in enumerate((option * program.options + agent).tolist()):
            if (back := held.get(mirror, 0.0) * (agent[k] != option[k])) != units[k]:
                yield Fault("mutual", of_pair(k, back))
