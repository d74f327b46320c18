"""Late changes: the soft rules that the earlier pairs stay."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

import numpy as np
from scipy import sparse

from nashmarket.arrays import goods_of, place_in_run
from nashmarket.compiler.program import Shares
from nashmarket.compiler.specification import Specification
from nashmarket.errors import ModelError
from nashmarket.model.checks import TableLike
from nashmarket.model.rules import Quota
from nashmarket.model.rules.rule import parts_of

NAME, LEVEL = "earlier places are kept", 0.5


def keeping_rules(spec: Specification, assignment: TableLike) -> list[Quota]:
    """See `Market.keeping`. Each rule has one pair of each agent, so that more of one good makes up for no other."""
    earlier, rules = _earlier(spec, assignment), []
    agent, option = np.divmod(earlier.pairs, len(spec.options))
    supply = np.min([spec.supply[good] for good in goods_of(option, spec.shape)], axis=0)
    roomy = np.minimum(np.minimum(spec.limit.at(agent, option), spec.demand[agent]), supply) > earlier.amounts
    rank = place_in_run(agent)
    for own in (rank == k for k in range(rank.max(initial=-1) + 1)):
        places = np.unravel_index(earlier.pairs[own], spec.shape)
        rules.append(
            Quota(
                agents=[spec.agents[i] for i in agent[own]],
                per="agent",
                sizes=sparse.coo_array((np.ones(own.sum()), places), shape=spec.shape),
                at_least=earlier.amounts[own],
                # A draw rounds each share, so it keeps what the mean keeps, and the market can stay one of shares.
                on_average=bool(not spec.regime.whole and (roomy[own].any() or not spec.counts_units)),
                soft=LEVEL,
                name=NAME,
            )
        )
    return rules


def _earlier(spec: Specification, assignment: TableLike) -> Shares:
    if not isinstance(assignment, Mapping):
        raise ModelError(f"keeping() got {assignment!r:.60}. Pass an Assignment from draw(), or {{agent: [goods]}}.")
    found: dict[int, float] = {}
    for name, goods in assignment.items():
        if name not in spec.agents or goods is None:
            continue
        units = Counter(goods if isinstance(goods, list | tuple | set | Mapping) else [goods])
        for good, count in units.items():
            if count != round(count) or count < 0:
                raise ModelError(f"Agent {name!r} has {count:g} of {good!r} in keeping(). Pass a draw, not shares.")
            if count and all(part in spec.goods for part in parts_of(good, spec)):
                row = spec.agents.index(name, "keeping()")
                found[row * len(spec.options) + spec.options.index(good, "keeping()")] = count
    if not found and any(assignment.values()):
        raise ModelError("No pair in keeping() has an agent and a good of this market. Check how the names are spelt.")
    return Shares.summed(np.array(list(found), np.int64), np.array(list(found.values()), float))
