"""What stands between an agent and the goods that she would rather have."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Literal, NamedTuple

import numpy as np

from nashmarket.analysis.explain.blocking import Blocking, Swaps
from nashmarket.analysis.margins import DUST
from nashmarket.arrays import Ints, goods_of
from nashmarket.compiler.program import Program
from nashmarket.prose import figure, quoted
from nashmarket.solvers.result import Result

Reason = Literal["forbidden", "no supply", "limit", "price", "rule"]

_OBSTACLES = 5
_MIXTURE_NOISE = 1e-3  # rates that rest on a mixture of planes are only as exact as the duals


class Obstacle(NamedTuple):
    """Why an agent has no more of a good that she would rather have."""

    good: Hashable
    reason: Reason
    """"rule" means that no valid allocation gives her more. "price" stands for whatever a trade might overcome."""
    instead_of: Hashable
    """What she would give up for it; `None` if she has demand to spare."""
    gain: float
    """What the change would add to her term of the objective, per unit."""
    cost: float
    """What it would take from everyone else's terms, per unit. Where the reason is "price", it is no less.

    It is `inf` if they cannot make room, and NaN in a lottery of whole assignments, which has no slivers.
    """


class Hindrance(NamedTuple):
    """An obstacle, the rules that have a part in it, and the answer to "why not?"."""

    obstacle: Obstacle
    rules: tuple[str, ...]
    answer: str


def combines(program: Program, agent: int) -> bool:
    """Whether she values goods in combination."""
    return bool(program.plane_starts[agent + 1] - program.plane_starts[agent] > 1)


def hindrances(result: Result, blocking: Blocking, agent: int, mine: Ints) -> list[Hindrance]:
    """For the goods that she prefers to the least valued of her shares `mine`, her favourite first."""
    if not result.program.demand[agent]:
        return []
    wishes = _Wishes(result, blocking, agent, mine)
    swaps = [(j, wishes.to_give_up(k)) for k, j in enumerate(wishes.wanted.tolist())]
    asked = [(j, None if g < 0 else int(wishes.options[g]), wishes.has[g]) for j, g in swaps]
    costs = blocking.margins.sensitivity.of_swaps(agent, asked)
    return [
        wishes.hindrance(k, given_up, cost) for k, ((_, given_up), cost) in enumerate(zip(swaps, costs, strict=True))
    ]


class _Wishes:
    """One more sliver of each good that an agent wants, against the last sliver of each that she has.

    Both are known by their positions in `options`, the wanted ones first. Position -1 is nothing.
    """

    def __init__(self, result: Result, blocking: Blocking, agent: int, mine: Ints) -> None:
        program, margins = result.program, blocking.margins
        self.result, self.margins, self.blocking, self.agent = result, margins, blocking, agent
        (self.amounts,), more, (self.room,) = margins.rows(np.array([agent]))
        own, mine = more.own[0], mine[np.argsort(margins.last.own[mine], kind="stable")]
        self.noise = (_MIXTURE_NOISE if combines(program, agent) else DUST) * own.max()
        if program.mutual:
            own[agent] = 0
        # The least prices do not depend on the method.
        rebate = margins.prices - margins.least_prices if program.kinds == 1 and result.ledger.has_margins else 0 * own
        has_room = margins.unfilled[agent] or not len(mine)
        least = 0.0 if has_room else margins.last.own[mine[0]]
        # A whole unit at a limit of 1 needs no excuse: she has the good.
        wanted = np.flatnonzero((own - least > self.noise) & (self.room | (np.abs(self.amounts - 1) > DUST)))
        self.wanted = wanted[np.argsort(-own[wanted], kind="stable")[:_OBSTACLES]]
        self.options = np.append(self.wanted, margins.option[mine])
        self.own = np.concatenate([own[self.wanted], margins.last.own[mine], [0]])
        self.others = np.append(more.others[0, self.wanted], margins.last.others[mine]) + rebate[self.options]
        self.others, self.has = np.append(self.others, 0), np.append(self.amounts[self.options], 1)
        self.may_go = [-1] * int(has_room) + list(range(len(self.wanted), len(self.options)))
        self.swaps = Swaps(blocking, agent, self.options, len(self.wanted))

    def to_give_up(self, wanted: int) -> int:
        """What she values least among the goods that her own rules let her swap for this one, if that is a gain."""
        gains = (g for g in self.may_go if self.own[wanted] - self.own[g] > self.noise)
        return next((g for g in gains if not self.swaps.broken(wanted, g)), self.may_go[0])

    def hindrance(self, wanted: int, given_up: int, exact: float | None) -> Hindrance:
        """`exact` is the cost to others, if a linear program has found it."""
        program, names, option = self.result.program, self.result.spec.options, int(self.options[wanted])
        gain = float(self.margins.multipliers[self.agent] * (self.own[wanted] - self.own[given_up]))
        cost = float(self.others[given_up] - self.others[wanted]) if exact is None else exact
        instead_of = None if given_up < 0 else names[self.options[given_up]]
        obstacle = Obstacle(
            names[option], "price", instead_of, gain, cost if self.result.ledger.has_margins else math.nan
        )
        if barrier := self._barrier(wanted):
            return Hindrance(obstacle._replace(reason=barrier[0]), *barrier[1:])
        if not self.result.ledger.has_margins:
            return Hindrance(obstacle, *self._in_draws(wanted))
        in_place = "" if instead_of is None else f" in place of {quoted(instead_of, 'good')}"
        if rules := self.swaps.broken(wanted, given_up):
            answer = f"Taking it{in_place or ' as well'} would {self.blocking.verb(rules)} {_all(rules)}."
            return Hindrance(obstacle._replace(cost=math.inf), rules, answer)
        rules = self.swaps.resisting(wanted, given_up)
        if not program.weight[self.agent]:
            answer = self._held()
        elif cost == math.inf:
            more = f"another {figure(program.ceiling(np.array([self.agent]), np.array([option]))[0] / 100)} of it"
            answer = f"With her other shares as they are, no valid allocation has room for {more}{in_place}."
        else:
            # The step is one that she can take, and small enough for the rates to hold.
            most = min(0.01, 0.1 / max(gain, cost, 1), self.has[given_up], self._headroom(option))
            step = 10 ** math.floor(math.log10(most * (1 + DUST)))
            gained, lost = (f"{100 * step * rate:.3g}%" for rate in (gain, cost))
            lost = "at least " * (exact is None) + lost
            answer = (
                f"Another {step:g} of it{in_place} would raise her gain by {gained} and lower others' by {lost} in all."
            )
        return Hindrance(obstacle, rules, answer + f" It comes up against {_all(rules)}." * bool(rules))

    def _headroom(self, option: int) -> float:
        capacity = self.result.program.capacity(np.array([self.agent]), np.array([option]))[0]
        return max(float(capacity - self.amounts[option]), DUST)

    def _barrier(self, wanted: int) -> tuple[Reason, tuple[str, ...], str] | None:
        """What keeps her from more in every valid allocation."""
        program, option = self.result.program, self.options[wanted : wanted + 1]
        has, supply = self.has[wanted], min(program.supply[good][0] for good in goods_of(option, program.shape))
        if supply and (rules := self.blocking.closing(self.agent, int(option[0]))):
            return "rule", rules, f"It would raise the breach of {_all(rules)}."
        if not self.room[option[0]] and not (self.result.spec.levels and not supply):
            return ("limit", (), "She is at her limit.") if has else ("forbidden", (), "She may not have it.")
        if has >= supply * (1 - DUST):
            return "no supply", (), "She has all that there is." if supply else "There is none."
        if rules := self.swaps.capping(wanted, has):
            return "rule", rules, f"{_all(rules)[0].upper()}{_all(rules)[1:]} would not allow it."
        return None

    def _held(self) -> str:
        spec = self.result.spec
        fault = f"break a rule{' or bend one further' * bool(spec.levels)}, or " * bool(spec.rules)
        return f"If she gained by it, that would {fault}leave someone else below their disagreement point."

    def _in_draws(self, wanted: int) -> tuple[tuple[str, ...], str]:
        """A lottery of whole assignments has no marginal rates, so the answer is what can be seen in its outcomes."""
        program, option = self.result.program, self.options[wanted : wanted + 1]
        goods = np.concatenate(goods_of(option, program.shape))
        rules, friends = self.swaps.broken_in_a_draw(wanted), tuple(self.blocking.friends.get(self.agent, ()))
        verb, single, gap = self.blocking.verb(rules), self.result.spec.single, self.result.ledger.gap
        always, taking = ("", "Taking") if single else (" in every draw", "In some draws, taking")
        facts = {
            self._held(): not (program.weight[self.agent] or single),
            f"All of it is given out{always}.": (self.margins.given[goods] > program.supply[goods] - 1e-9).all(),
            f"{taking} it would {verb} {_all(rules)}, whichever good she gave up for it.": rules,
            f"Under {_all(friends)}, others would have to get it too.": friends,
        }
        noun = "assignment" if single else "lottery"
        otherwise = (
            f"No valid {noun} that gives her more of it is better for all together, beyond the gap of {gap:.1e}."
        )
        return rules + friends, " ".join(fact for fact, holds in facts.items() if holds) or otherwise


def _all(rules: tuple[str, ...]) -> str:
    return " and ".join(rules[:5]) + f" and {len(rules) - 5:,} more" * (len(rules) > 5)
