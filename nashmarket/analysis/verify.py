"""Judging anyone's allocation: the constraints that it breaks, and how far from optimal it can be."""

import html
import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from nashmarket.arrays import Floats, Ints, frozen
from nashmarket.certificate.ledger import Ledger, Primal
from nashmarket.certificate.repair import SLACK, repair
from nashmarket.compiler.program import Program, Shares
from nashmarket.compiler.specification import Specification
from nashmarket.prose import counted, listing

_SHOWN = 10

Constraint = Literal["nonnegativity", "limit", "demand", "supply", "disagreement"]


@dataclass(frozen=True)
class Violation:
    """One broken constraint: `value` is on the wrong side of `bound`. A name that has no part in it is `None`."""

    constraint: Constraint
    agent: Hashable
    good: Hashable
    value: float
    bound: float

    def __str__(self) -> str:
        agent, good, value, bound = f"agent {self.agent!r}", f"good {self.good!r}", self.value, self.bound
        party = agent if self.good is None else good
        return {
            "nonnegativity": f"{agent} gets {value:.7g} of {good}, a negative share",
            "limit": f"{agent} gets {value:.7g} of {good}, over the limit of {bound:.7g}",
            "demand": f"{agent} gets {value:.7g} in all, over the demand of {bound:.7g}",
            "supply": f"{good} gives {value:.7g} in all, over the supply of {bound:.7g}",
            "disagreement": f"{party} has utility {value:.7g}, below the disagreement point of {bound:.7g}",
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


def verify(spec: Specification, ledger: Ledger, shares: Shares, slack: float = SLACK) -> Verification:
    """Hold an allocation against the constraints, and against the bound in the ledger of a finished solve."""
    program = ledger.program
    utilities = program.utilities(shares.where(shares.amounts > 0))
    violations = (*_excesses(spec, program, shares, slack), *_shortfalls(spec, program, utilities, slack))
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


def _shortfalls(spec: Specification, program: Program, utilities: Floats, slack: float) -> Iterator[Violation]:
    points = program.disagreement
    for k in np.flatnonzero(utilities < points - slack * np.abs(points)):
        agent, good = (spec.agents[k], None) if k < program.size else (None, spec.goods[k - program.size])
        yield Violation("disagreement", agent, good, float(utilities[k]), float(points[k]))
