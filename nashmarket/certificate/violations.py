"""A broken constraint, in the user's names."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal

from nashmarket.certificate.outcomes import Fault
from nashmarket.compiler.specification import Specification

Constraint = Literal["nonnegativity", "limit", "demand", "supply", "disagreement", "rule", "breach", "lottery"]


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
    in_a_draw: bool = False
    """Whether `value` is that of some draw, and not of the shares."""

    def __str__(self) -> str:
        agent, good, value, bound = f"agent {self.agent!r}", f"good {self.good!r}", self.value, self.bound
        party = agent if self.good is None else good
        whose = " and ".join(text for text, name in ((agent, self.agent), (good, self.good)) if name is not None)
        text = {
            "nonnegativity": f"{agent} gets {value:.7g} of {good}, a negative share",
            "limit": f"{agent} gets {value:.7g} of {good}, over the limit of {bound:.7g}",
            "demand": f"{agent} gets {value:.7g} in all, over the demand of {bound:.7g}",
            "supply": f"{good} gives {value:.7g} in all, over the supply of {bound:.7g}",
            "disagreement": f"{party} has utility {value:.7g}, below the disagreement point of {bound:.7g}",
            "rule": f"{self.rule} {'needs' if value < bound else 'allows'} {bound:.12g}"
            + f" for {whose}" * bool(whose)
            + f", and the {'draw' if self.in_a_draw else 'allocation'} has {value:.12g}",
            "breach": f"a lottery with this would make {self.rule} bend more than it must"
            if math.isnan(value)
            else f"the breach of {self.rule} is {value:.12g}, and {bound:.12g} is possible",
            "lottery": "no lottery over valid whole assignments has these shares as its mean",
        }[self.constraint]
        return "in a draw, " * self.in_a_draw + text


def named(spec: Specification, fault: Fault, in_a_draw: bool) -> Violation:
    """A fault with its names back."""
    value, bound, agent, good, option, _ = fault.breach
    who = None if agent is None else spec.agents[agent]
    what = spec.goods[good] if good is not None else None if option is None else spec.options[option]
    if fault.constraint in ("limit", "demand", "supply"):
        return Violation(fault.constraint, who, what, value, bound, None, in_a_draw)
    if fault.constraint == "breach" and fault.rule is not None:
        rules = spec.rule_labels(spec.soft_rules[spec.compiled[fault.rule].soft])
        return Violation("breach", who, what, value, bound, rules, in_a_draw)
    unwritten = "dealing in whole units" if fault.constraint == "units" else "the pairing of roommates"
    return Violation(
        "rule", who, what, value, bound, unwritten if fault.rule is None else spec.rule_label(fault.rule), in_a_draw
    )
