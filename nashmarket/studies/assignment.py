"""`nm.auction`: the matching oracle of our Frank-Wolfe, for solvers of one's own."""

from typing import NamedTuple

import numpy as np

from nashmarket.arrays import Floats, Ints, distinct, dot
from nashmarket.compiler.program import Duals, Program
from nashmarket.errors import ModelError
from nashmarket.market import Market, problem_of
from nashmarket.model.checks import TableLike, check_settings
from nashmarket.oracles.auction import Auction
from nashmarket.oracles.pricing import price

_SAMPLE = 200  # rows whose mean gives the first prices


class Matching(NamedTuple):
    """A matching of rows to columns, and its proof."""

    goods: Ints
    """The column of each row. It is -1 only where there are too few columns."""
    prices: Floats
    """By column. No matching is worth more than `prices.sum() + np.maximum(table - prices, 0).max(axis=1).sum()`."""
    value: float


def auction(table: TableLike, tol: float = 1e-7) -> Matching:
    """The matching with the greatest sum in a table of numbers, 0 or more, proven to within the fraction `tol`.

    >>> auction([[9, 4], [2, 1]]).goods.tolist()
    [0, 1]
    """
    check_settings(tol=tol)
    program = problem_of(Market.from_arrays(table)).program
    if program.kinds > 1 or not program.is_linear:
        raise ModelError(f"auction() got a table of shape {program.shape}. Give one number for each row and column.")
    ones, prices, goods = np.ones(program.size), _first_prices(program), np.full(program.size, -1)
    pricing = price(program, Duals(prices, ones), 0)
    pricing = price(program, Duals(prices, ones), 8, levels=pricing.levels)
    pairs, bound, value = pricing.columns(), prices.sum() + pricing.profits.sum(), 0.0
    typical = bound / min(program.shape)
    epsilon, bidding, proof = 2e-4 * typical, None, prices.copy()
    for turn in range(1, 1000):
        if not len(pairs):
            break
        earlier, bidding = bidding, Auction(program, pairs, prices, lambda: None)
        gains = program.rates(bidding.agent, bidding.option, ones)
        if earlier is not None:
            bidding.resume(earlier, gains)
        amounts, prices, *_ = bidding(gains, epsilon)
        goods, value, levels = bidding.agents.match, dot(gains, amounts), bidding.agents.duals
        if bound <= value * (1 + max(tol, 1e-12)):  # the prices that gave the bound prove this matching too
            prices = proof
            break
        proof = prices.copy()
        pricing = price(program, Duals(prices, ones), 4, levels=levels, seed=turn)
        if (bound := prices.sum() + pricing.profits.sum()) <= value * (1 + max(tol, 1e-12)):
            break
        missing = pricing.shortfall(program, pairs, levels + epsilon) / min(program.shape)
        epsilon = max(min(epsilon, max(missing * 0.3, epsilon / 100)), 0.3 * tol * value / min(program.shape))
        pairs = distinct(pairs, pricing.columns())
    idle, spare = np.flatnonzero(goods < 0), np.setdiff1d(np.arange(program.options), goods)
    idle, spare = idle[: len(spare)], spare[: len(idle)]
    goods[idle] = spare
    return Matching(goods, prices, value + float(program.rates(idle, spare, ones).sum()))


def _first_prices(program: Program) -> Floats:
    """Where rows agree, what a column is worth to most of them is near its price."""
    rows = np.unique(np.linspace(0, program.size - 1, _SAMPLE).astype(np.int64))
    sample = program.rates(rows[:, None], None, np.ones(program.size))
    mean, noise = sample.mean(axis=0), sample.var(axis=0).mean() / len(rows)
    mean *= max(1 - 1.5 * noise / max(mean.var(), 1e-300), 0)  # differences that are only chance count for nothing
    return np.maximum(mean - np.sort(mean)[-min(program.shape)], 0)
