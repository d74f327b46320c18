"""Judging anyone's allocation: the constraints that it breaks, and how far from optimal it can be."""

import html
import math
import time
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from nashmarket.arrays import Floats, Ints, frozen
from nashmarket.certificate.ledger import Ledger, Primal
from nashmarket.certificate.repair import SLACK, is_valid, repair
from nashmarket.compiler.lowering import lower
from nashmarket.compiler.program import Program, Shares
from nashmarket.compiler.specification import Specification
from nashmarket.errors import UnsupportedError
from nashmarket.frontend.rules import with_rules
from nashmarket.model.rules import Quota
from nashmarket.model.tables import SparseTable
from nashmarket.model.utilities.linear import LinearFamily
from nashmarket.prose import counted, listing
from nashmarket.solvers.driver import prepare
from nashmarket.solvers.search import Conflict, OutOfTime, Search

_SHOWN = 10

Constraint = Literal["nonnegativity", "limit", "demand", "supply", "disagreement", "rule", "lottery"]


@dataclass(frozen=True)
class Violation:
    """One broken constraint: `value` is on the wrong side of `bound`. A name that has no part in it is `None`."""

    constraint: Constraint
    agent: Hashable
    good: Hashable
    value: float
    bound: float
    rule: str | None = None
    """The rule that is broken, in words."""

    def __str__(self) -> str:
        agent, good, value, bound = f"agent {self.agent!r}", f"good {self.good!r}", self.value, self.bound
        party = agent if self.good is None else good
        whose = " and ".join(text for text, name in ((agent, self.agent), (good, self.good)) if name is not None)
        return {
            "nonnegativity": f"{agent} gets {value:.7g} of {good}, a negative share",
            "limit": f"{agent} gets {value:.7g} of {good}, over the limit of {bound:.7g}",
            "demand": f"{agent} gets {value:.7g} in all, over the demand of {bound:.7g}",
            "supply": f"{good} gives {value:.7g} in all, over the supply of {bound:.7g}",
            "disagreement": f"{party} has utility {value:.7g}, below the disagreement point of {bound:.7g}",
            "rule": f"{self.rule} {'needs' if value < bound else 'allows'} {bound:.7g}"
            + f" for {whose}" * bool(whose)
            + f", and the allocation has {value:.7g}",
            "lottery": "no lottery over valid whole assignments has these shares as its mean",
        }[self.constraint]


@dataclass(frozen=True, eq=False, repr=False)
class Verification:
    """What `Market.verify` found. Print it for a report."""

    violations: tuple[Violation, ...]
    objective: float
    """`-inf` if the allocation is infeasible, or if someone who could gain does not."""
    upper_bound: float
    """No allocation has a higher objective."""
    gap: float
    """No allocation has a geometric-mean surplus over `exp(gap)` times this one's. `inf` if it is infeasible."""
    utilities: Floats
    """By agent."""
    good_utilities: Floats | None
    """By good in a two-sided market, and otherwise `None`."""
    without_gain: tuple[Hashable, ...]
    """The agents, then the goods, who could gain and do not."""

    @property
    def feasible(self) -> bool:
        """Whether every constraint holds, disagreement points included."""
        return not self.violations

    def __bool__(self) -> bool:
        """Whether it is feasible, so that `assert market.verify(x)` can fail."""
        return self.feasible

    def __repr__(self) -> str:
        if self.feasible:
            proof = f"objective {self.objective:.6f}, upper bound {self.upper_bound:.6f}, proven gap {self.gap:.1e}"
            return f"feasible: {proof}" + (f"\nno gain for {listing(self.without_gain)}" if self.without_gain else "")
        lines, more = [str(violation) for violation in self.violations[:_SHOWN]], len(self.violations) - _SHOWN
        lines += [f"... and {more:,} more"] if more > 0 else []
        return "\n  ".join([f"infeasible: {counted(len(self.violations), 'violation')}", *lines])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def verify(
    spec: Specification,
    ledger: Ledger,
    shares: Shares,
    slack: float = SLACK,
    outcomes: Iterable[Shares] = (),
    seconds: float | None = None,
) -> Verification:
    """Hold an allocation against the constraints, and against the bound in the ledger of a finished solve.

    In a market of whole assignments, `outcomes` of a lottery with this mean save a search of up to `seconds` for one.
    """
    program = ledger.program
    utilities = program.utilities(shares.where(shares.amounts > 0))
    violations = (*_excesses(spec, program, shares, slack), *_shortfalls(spec, program, utilities, slack))
    violations += tuple(_breaches(spec, program, shares, slack))
    if (
        program.whole is not None
        and not violations
        and not _is_lottery(spec, program, shares, slack, outcomes, seconds)
    ):
        violations = (Violation("lottery", None, None, math.nan, math.nan),)
    objective, gap = -math.inf, math.inf
    if not violations:
        # Whatever the slack forgave is taken away again, so that it cannot raise the objective.
        shares = repair(program, shares)
        utilities = program.utilities(shares)
        objective = program.objective(utilities)
        gap = ledger.gap_of(Primal(shares, utilities, objective))
    agents, goods = spec.party_names((program.weight > 0) & (utilities <= program.disagreement))
    return Verification(
        violations=violations,
        objective=objective,
        upper_bound=ledger.dual.bound,
        gap=gap,
        utilities=frozen(utilities[: program.size]),
        good_utilities=None if program.goods is None else frozen(utilities[program.size :]),
        without_gain=agents + goods,
    )


def _excesses(spec: Specification, program: Program, shares: Shares, slack: float) -> Iterator[Violation]:
    largest_share = min(program.demand.max(), program.supply.max())

    def over(values: Floats, bounds: Floats) -> Ints:
        """The slack is a fraction of the bound, or of the largest possible share if the bound is 0."""
        scale = np.where(np.isfinite(bounds) & (bounds > 0), bounds, largest_share)
        return np.flatnonzero(values > bounds + slack * scale)

    (agent, option), amounts = program.split(shares.pairs), shares.amounts
    for k in over(-amounts, np.zeros(len(amounts))):
        yield Violation("nonnegativity", spec.agents[agent[k]], spec.options[option[k]], float(amounts[k]), 0.0)
    limit = spec.limit.at(agent, option).astype(float)
    for k in over(amounts, limit):
        yield Violation("limit", spec.agents[agent[k]], spec.options[option[k]], float(amounts[k]), float(limit[k]))
    received, given = program.usage(shares)
    for i in over(received, spec.demand):
        yield Violation("demand", spec.agents[i], None, float(received[i]), float(spec.demand[i]))
    for j in over(given, spec.supply):
        yield Violation("supply", None, spec.goods[j], float(given[j]), float(spec.supply[j]))


def _breaches(spec: Specification, program: Program, shares: Shares, slack: float) -> Iterator[Violation]:
    quotas = program.quotas
    rows, value = quotas.rows, quotas.matrix(shares.pairs) @ shares.amounts
    broken = np.flatnonzero(quotas.excess(*shares) > slack)
    found = dict(zip(rows.total[broken].tolist(), (rows.sign * rows.end * rows.unit)[broken].tolist(), strict=True))
    if (np.abs(shares.amounts - np.rint(shares.amounts)) <= slack).all():  # one assignment, so or_none applies
        for total in np.flatnonzero(quotas.broken_in_a_draw(shares.pairs, np.rint(shares.amounts))).tolist():
            found.setdefault(total, float(np.clip(value[total], quotas.least[total], quotas.most[total])))
    for total, end in sorted(found.items()):
        agent, good = (names[0] if names else None for names in spec.total_names(np.array([total])))
        label = spec.rule_label(spec.quota_rules[quotas.quota[total]])
        yield Violation("rule", agent, good, float(value[total]), end + 0.0, label)


def _is_lottery(
    spec: Specification,
    program: Program,
    shares: Shares,
    slack: float,
    outcomes: Iterable[Shares],
    seconds: float | None,
) -> bool:
    """Whether some lottery of valid assignments stays within these shares and gives out as much."""
    whole = Shares(shares.pairs, np.rint(shares.amounts))
    if (np.abs(shares.amounts - whole.amounts) <= slack).all():
        return is_valid(program, whole)
    if (checked := [is_valid(program, outcome) for outcome in outcomes]) and all(checked):
        return True
    shares, size = repair(program, shares), program.size
    hard = spec.with_rules_at(k for k, rule in enumerate(spec.rules) if not getattr(rule, "on_average", False))
    floor = Quota(at_least=float(shares.amounts.sum()) * (1 - slack - 1e-9), on_average=True)
    within = replace(
        with_rules(hard, [floor]),
        utility=LinearFamily(SparseTable.constant(spec.limit.shape, 0.0)),
        limit=SparseTable(spec.limit.shape, *program.split(shares.pairs), shares.amounts),
        partner=None,
        weight=np.ones(size),
        stated=np.zeros(size),
        endowment=None,
    )
    try:
        prepare(Search(lower(within), 1e-6, time.perf_counter() + (60 if seconds is None else seconds)))
    except Conflict:
        return False
    except OutOfTime:
        raise UnsupportedError(
            "Time ran out before a lottery of valid assignments with these shares was found or ruled out. Give a "
            "longer time_limit, or verify a Solution or each outcome instead."
        ) from None
    return True


def _shortfalls(spec: Specification, program: Program, utilities: Floats, slack: float) -> Iterator[Violation]:
    points = program.disagreement
    for k in np.flatnonzero(utilities < points - slack * np.abs(points)):
        agent, good = (spec.agents[k], None) if k < program.size else (None, spec.goods[k - program.size])
        yield Violation("disagreement", agent, good, float(utilities[k]), float(points[k]))
