"""The upper bound that any nonnegative prices and multipliers prove, by weak duality."""

import math

import numpy as np

from nashmarket.arrays import Floats, Ints, dot, row_blocks
from nashmarket.compiler.program import Duals, Program, Shares
from nashmarket.compiler.quotas import Charges
from nashmarket.oracles.pricing import Pricing

_ROUNDING = 16 * np.finfo(float).eps
_UNSEEN = 1e-8  # of the gap: so little rounding is let pass, which leaves the bounds in saved files as they were


def admissible(program: Program, duals: Duals) -> Duals:
    """The duals made nonnegative and finite, then improved wherever a formula does that."""
    prices, planes = (np.maximum(np.nan_to_num(part, nan=0, posinf=0, neginf=0), 0) for part in duals[:2])
    prices[program.supply > program.demand.sum()] = 0
    quotas = program.quotas.admissible(duals.quotas)
    if program.goods is None and not program.forcing:

        def terms(agent: Ints, option: Ints) -> tuple[Floats, Floats]:
            extra = Charges(program.quotas, quotas).at(agent, option) if quotas.any() else 0
            return program.cost(option, prices) + extra, program.room(agent, option)

        planes = program.agents.best_duals(planes, terms, np.maximum(program.demand, 1e-300))
    return Duals(prices, planes, quotas)


def support(program: Program, duals: Duals, pricing: Pricing) -> float:
    """A bound on `multipliers . surplus` over all allocations."""
    slack = program.intercepts - program.disagreement[program.owner]
    charged, profits = dot(program.supply, duals.prices), float(pricing.profits.sum())
    # Where floors leave no room, their duals can grow without end against the others. Rounding must not pass for proof.
    rounding = _ROUNDING * (charged + profits) if (duals.quotas < 0).any() else 0.0
    rounding += _rounding_of_held(program, duals)
    return charged + program.quotas.worth(duals.quotas) + dot(duals.planes, slack) + profits + rounding


def _rounding_of_held(program: Program, duals: Duals) -> float:
    """A held party's multiplier can be huge at no cost. Her profit then cancels her point, and swamps the rest."""
    points = dot(duals.planes, (np.abs(program.disagreement) * (program.weight == 0))[program.owner])
    return max(_ROUNDING * points - _UNSEEN * program.total_weight, 0)


def upper_bound(program: Program, duals: Duals, pricing: Pricing) -> float:
    """`w log s <= b s + w (log(w / b) - 1)` for every party, summed and then maximised over allocations."""
    return _logarithmic(program, duals, support(program, duals, pricing))


def whole_bound(program: Program, duals: Duals, limits: Shares, most: float) -> float:
    """The same over lotteries of whole assignments, none of which earns more than `most` at the duals' rates."""
    most += program.quotas.worth(duals.quotas) - dot(duals.planes, program.disagreement[program.owner])
    most += dot(limits.amounts, program.room(*program.split(limits.pairs)))
    return _logarithmic(program, duals, most + _rounding_of_held(program, duals))


def _logarithmic(program: Program, duals: Duals, linear: float) -> float:
    active = program.weight > 0
    weight, multipliers = program.weight[active], program.multipliers(duals.planes)[active]
    if not multipliers.all():
        return math.inf
    bound = linear + dot(weight, np.log(weight) - np.log(multipliers) - 1)
    return bound if math.isfinite(bound) else math.inf


def with_closed_goods_priced(program: Program, duals: Duals, levels: Floats) -> Duals:
    """Price goods without supply just high enough that nobody would buy them.

    Passes skip those goods. At these prices, a check that does not skip them finds the same bound.
    """
    closed = program.supply == 0
    if not closed.any():
        return duals
    prices = np.where(closed, 0, duals.prices)
    lifted, option = np.zeros(program.options), np.flatnonzero(program.cost(None, closed * 1.0))[None]
    for rows in row_blocks(program.size, option.size):
        agent = np.arange(program.size)[rows, None]
        gains = program.rates(agent, option, duals.planes) - program.cost(option, prices) - levels[agent]
        if duals.quotas.any():
            gains -= Charges(program.quotas, duals.quotas).at(agent, option)
        allowed = (program.limit.at(agent, option) > 0) & (program.demand[agent] > 0)
        lifted[option[0]] = np.maximum(lifted[option[0]], np.where(allowed, gains, 0).max(axis=0))
    by_option, axes = lifted.reshape(program.shape[1:]), set(range(program.kinds))
    by_good = np.concatenate([by_option.max(axis=tuple(axes - {kind})) for kind in sorted(axes)])
    return duals._replace(prices=np.where(closed, by_good, prices))
