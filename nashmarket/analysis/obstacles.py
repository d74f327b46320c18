"""What stands between an agent and the goods that she would rather have."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Literal, NamedTuple

import numpy as np

from nashmarket.analysis.margins import DUST, Margins
from nashmarket.arrays import Ints, goods_of
from nashmarket.compiler.mixture import groups_of
from nashmarket.compiler.program import Program
from nashmarket.solvers.result import Result

Reason = Literal["forbidden", "no supply", "limit", "price", "rule"]

_OBSTACLES = 5
_MIXTURE_NOISE = 1e-3  # rates that rest on a mixture of planes are only as exact as the duals


class Obstacle(NamedTuple):
    """Why an agent has no more of a good that she would rather have."""

    good: Hashable
    reason: Reason
    instead_of: Hashable
    """What she would give up for it; `None` if she has demand to spare."""
    gain: float
    """What the change would add to her term of the objective, per unit."""
    cost: float
    """What it would take from everyone else's terms, per unit. Where the reason is "price", it is no less.

    It is `inf` if they cannot make room, and NaN in a lottery of whole assignments, which has no prices.
    """


class Hindrance(NamedTuple):
    """An obstacle, the rules that have a part in it, and whether its cost is exact or only a lower bound."""

    obstacle: Obstacle
    rules: tuple[str, ...]
    exact: bool


def combines(program: Program, agent: int) -> bool:
    """Whether she values goods in combination."""
    return bool(program.plane_starts[agent + 1] - program.plane_starts[agent] > 1)


def hindrances(result: Result, margins: Margins, agent: int, mine: Ints) -> list[Hindrance]:
    """Compare one more sliver of each good with the last sliver of the one among `mine` that she values least."""
    program, options = result.program, result.spec.options
    if not program.demand[agent]:
        return []
    amounts, more, room = margins.rows(np.array([agent]))
    own, others, given_up, most = more.own[0], more.others[0], None, 1.0
    noise = (_MIXTURE_NOISE if combines(program, agent) else DUST) * own.max()
    if program.whole is not None and program.whole.mutual:
        own[agent] = 0
    if program.kinds == 1 and program.whole is None:  # the least prices do not depend on the method
        others = others + (rebate := margins.prices - margins.least_prices)
    else:
        rebate = np.zeros(program.options)
    if len(mine) and not margins.unfilled[agent]:
        worst = mine[margins.last.own[mine].argmin()]
        given_up, most = int(margins.option[worst]), float(margins.shares.amounts[worst])
        own, others = own - margins.last.own[worst], others - margins.last.others[worst] - rebate[given_up]
    # A whole unit at a limit of 1 needs no excuse: she has the good.
    wanted = np.flatnonzero((own > noise) & (room[0] | (np.abs(amounts[0] - 1) > DUST)))
    wanted = wanted[np.argsort(-own[wanted], kind="stable")[:_OBSTACLES]]
    found = []
    for j, exact in zip(wanted.tolist(), margins.sensitivity.of_swaps(agent, wanted, given_up, most), strict=True):
        rules, barred = _rules_in_the_way(result, margins, agent, j, given_up)
        cost = math.nan if program.whole is not None else float(-others[j]) if exact is None else exact
        reason: Reason = "rule" if barred or (rules and cost == math.inf) else "price"
        if not room[0, j]:
            reason, rules = "limit" if amounts[0, j] else "forbidden", ()
        elif not all(program.supply[good].all() for good in goods_of(np.array([j]), program.shape)):
            reason, rules = "no supply", ()
        instead_of, gain = None if given_up is None else options[given_up], float(margins.multipliers[agent] * own[j])
        found.append(Hindrance(Obstacle(options[j], reason, instead_of, gain, cost), rules, exact is not None))
    return found


def _rules_in_the_way(
    result: Result, margins: Margins, agent: int, option: int, given_up: int | None
) -> tuple[tuple[str, ...], bool]:
    """The rules at an end that the swap would push against, and whether one is hers alone, so that none gives way."""
    spec, program, quotas = result.spec, result.program, result.program.quotas
    positions: list[int] = []
    barred = False
    if quotas:
        swap = np.array([option] if given_up is None else [option, given_up])
        pushed = quotas.row_matrix(agent * program.options + swap) @ np.array([1.0, -1.0])[: len(swap)] > 0
        total, tight, mixture = quotas.rows.total, margins.tight, result.ledger.mixture
        hers = pushed & (quotas.owner[total] == agent)
        takers = margins.shares.pairs[margins.real & (margins.option == option) & (margins.holder != agent)]
        # A floor that others meet with this good counts too, unless they could meet it with any good.
        narrow = np.array([q.per == "good" or len(q.goods) < program.shape[1] for q in quotas.each])[
            quotas.quota[total]
        ]
        against = tight & (pushed | (narrow & (quotas.row_matrix(takers).minimum(0).sum(axis=1) < 0)))
        if mixture is not None:  # in some outcome, the swap would break what must hold in every draw
            for outcome in mixture.outcomes:
                pairs, change = np.append(outcome.pairs, agent * program.options + swap), [1.0, -1.0][: len(swap)]
                if given_up is None or pairs[-1] in outcome.pairs:
                    against |= quotas.broken_in_a_draw(pairs, np.append(outcome.amounts, change))[total]
        barred = bool((hers & tight).any())
        positions = [spec.quota_rules[k] for k in np.unique(quotas.quota[total[hers & tight if barred else against]])]
    if np.count_nonzero((group := groups_of(program)) == group[agent]) > 1 and not barred:
        positions += [k for k, rule in enumerate(spec.compiled) if isinstance(rule, np.ndarray) and agent in rule]
    return tuple(dict.fromkeys(map(spec.rule_label, positions))), barred
