"""How each rule stands in a solution: whether it holds, whether it binds, and what it costs."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nashmarket.analysis.sensitivity import Sensitivity
from nashmarket.arrays import Floats, Mask, totals
from nashmarket.certificate.repair import QUOTA_SLACK, unmatched
from nashmarket.compiler.quotas import Totals
from nashmarket.prose import counted
from nashmarket.solvers.result import Result

_AT_END = 1e-5
_EXACT = 12  # binding rules whose gain gets a linear program of its own


class Standing(NamedTuple):
    """One rule in one solution."""

    label: str
    holds: bool
    at_ends: int
    """How many of its totals are at an end: in the shares, or in some outcome of a lottery of whole assignments."""
    totals: int
    gain: float | None
    """A bound on what the objective gains if each of its ends gives way by 1. `None` where duals cannot tell."""
    rise: float | None
    """The same as a fraction of the geometric mean of all gains."""

    @property
    def verdict(self) -> str:
        """In words."""
        if not self.holds:
            return "is BROKEN"
        if not self.at_ends:
            return "holds" + " with room to spare" * bool(self.totals)
        where = f" in {self.at_ends:,} of {counted(self.totals, 'total')}" * (self.totals > 1)
        if self.gain is None or self.rise is None:
            return f"binds{where} in some draws"
        if not self.gain:
            return f"is met exactly{where}, but relaxing it alone would gain nothing"
        worth = (
            f"{100 * self.rise:.3g}% to the geometric mean of all gains"
            if self.rise < 1
            else f"{self.gain:.3g} to the objective"
        )
        return f"binds{where}: relaxing it by 1 would add up to {worth}"

    def __str__(self) -> str:
        return f"{self.label} {self.verdict}"


def standings(result: Result) -> tuple[Standing, ...]:
    """A standing for each rule, in order."""
    spec, program, quotas = result.spec, result.program, result.program.quotas
    mixture, rows, count = result.ledger.mixture, quotas.rows, len(quotas.each)
    excess, hard = quotas.excess(*result.shares), ~quotas.marked("on_average")
    broken, at_end = (np.bincount(rows.total, excess > edge, len(quotas)) > 0 for edge in (QUOTA_SLACK, -_AT_END))
    for outcome in () if mixture is None else mixture.outcomes:
        total = quotas.matrix(outcome.pairs) @ outcome.amounts
        broken |= quotas.broken_in_a_draw(*outcome)
        at_end |= hard & (np.isclose(total, quotas.most) | (np.isclose(total, quotas.least) & (quotas.least != 0)))

    def by_quota(values: Mask | Floats) -> Floats:
        return totals(quotas.quota, values * 1.0, count)

    faults, ends, gains = by_quota(broken), by_quota(at_end), by_quota(np.abs(result.duals.quotas))
    sensitivity, noise = Sensitivity(result), 1e-4 * program.mean_weight / quotas.share
    for k in np.argsort(-gains * (ends > 0), kind="stable")[:_EXACT].tolist():
        if ends[k] and gains[k] > noise and (exact := sensitivity.of_relaxing(k)) is not None:
            gains[k] = min(gains[k], max(exact, 0))
    parted, found = unmatched(program, result.shares, 1e-9) // program.options, []
    numbers = {position: k for k, position in enumerate(spec.quota_rules)}
    for position, rule in enumerate(spec.compiled):
        label = spec.rule_label(position)
        if not isinstance(rule, Totals):
            found.append(Standing(label, rule is None or not np.isin(rule, parted).any(), 0, 0, None, None))
            continue
        k = numbers[position]
        gain = None if program.whole is not None and not rule.on_average else float(gains[k] * (gains[k] > noise))
        rise = None if gain is None else math.expm1(min(gain / program.total_weight, 1))
        found.append(Standing(label, not faults[k], int(ends[k]), len(rule.least), gain, rise))
    return tuple(found)


def in_lines(found: tuple[Standing, ...], most: int = 8) -> list[str]:
    """The broken rules first, then the dearest."""
    ranked = sorted(found, key=lambda standing: (standing.holds, -(standing.gain or 0), not standing.at_ends))
    rest = ranked[most:]
    binding = sum(standing.at_ends > 0 for standing in rest)
    return [
        *map(str, ranked[:most]),
        *[f"and {counted(len(rest), 'more rule')}, {binding:,} of them at an end"] * bool(rest),
    ]
