"""The matching oracles and the envelopes, against scipy and brute force."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment, linprog, minimize

import nashmarket as nm
from nashmarket.compiler.blocks import useful_pairs
from nashmarket.compiler.program import Shares, goods_of
from nashmarket.market import problem_of
from nashmarket.model.utilities.envelopes import smooth_planes, smooth_segments
from nashmarket.oracles.auction import Auction
from nashmarket.oracles.exact import Hungarian, Simplex
from nashmarket.oracles.sinkhorn import Sinkhorn
from nashmarket.oracles.transport import Transport

seeds = given(st.integers(0, 2**32))
quick = settings(max_examples=40, deadline=None, derandomize=True)


def scores(rng, shape):
    table = rng.random(shape) * 0.3 + rng.random(shape[1:]) * rng.choice([0, 0.7])
    table = np.ceil(table * top) / top if (top := rng.choice([0, 1, 5])) else table
    table = table * (rng.random(shape) < rng.choice([0.1, 0.5, 1]))
    table.flat[0] = 1
    return table


def start(kind, table, **options):
    program = problem_of(nm.Market.from_arrays(table, **options)).program
    pairs = useful_pairs(program)
    return kind(program, pairs, np.zeros(len(program.supply)), lambda: None)


@pytest.mark.parametrize("kind", [Auction, Hungarian, Transport])
@quick
@seeds
def test_matchings_equal_scipys_and_their_prices_prove_it(kind, seed):
    rng = np.random.default_rng(seed)
    table = scores(rng, tuple(rng.integers(1, 25 if kind is Transport else 80, 2)))
    oracle, epsilon = start(kind, table), 1e-7
    for _ in range(3):  # later calls start from the earlier prices
        vertex = oracle(table.ravel()[oracle.pairs], epsilon)
        best, slack = table[linear_sum_assignment(table, maximize=True)].sum(), 3 * epsilon * sum(table.shape)
        assert set(vertex.amounts) <= {0, 1}
        assert max(np.bincount(side, vertex.amounts).max() for side in (oracle.agent, oracle.option)) == 1
        assert vertex.amounts @ table.ravel()[oracle.pairs] == pytest.approx(best, abs=slack)
        assert vertex.prices.sum() + (table - vertex.prices).clip(0).max(axis=1).sum() <= best + slack
        table = table * rng.uniform(0.7, 1.3, (len(table), 1))


def test_the_auction_matches_scipy_on_a_large_sparse_table():
    rng = np.random.default_rng(0)
    table = rng.random((1500, 1500)) * (rng.random((1500, 1500)) < 0.004)
    oracle = start(Auction, table)
    gains = table.ravel()[oracle.pairs]
    best = table[linear_sum_assignment(table, maximize=True)].sum()
    assert oracle(gains, 1e-9).amounts @ gains == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize(
    ("kind", "kinds", "epsilon", "slack"),
    [(Transport, 1, 1e-8, 1e-5), (Simplex, 2, 0, 1e-7), (Sinkhorn, 1, 1e-4, 2e-2), (Sinkhorn, 2, 1e-4, 2e-2)],
)
@settings(quick, max_examples=20)
@seeds
def test_capacitated_answers_are_feasible_and_equal_a_linear_program(kind, kinds, epsilon, slack, seed):
    rng = np.random.default_rng(seed)
    table = scores(rng, (rng.integers(1, 9), *[rng.integers(1, 7)] * kinds))
    limit = rng.choice([0, 0.3, 1, 2], table.shape)
    limit.flat[0] = 1
    oracle = start(kind, table, demand=rng.choice([0.4, 1, 3], len(table)), supply=rng.choice([0.7, 2]), limit=limit)
    program, gains = oracle.program, table.ravel()[oracle.pairs]
    room = np.append(program.demand, program.supply)
    members = [oracle.agent, *(program.size + good for good in goods_of(oracle.option, program.shape))]
    rows = sum(np.eye(len(room))[:, member] for member in members)
    best = -linprog(-gains, rows, room, bounds=[(0, most) for most in limit.ravel()[oracle.pairs]]).fun
    amounts = oracle(gains, epsilon).amounts
    assert (np.concatenate(program.usage(Shares(oracle.pairs, amounts))) <= room + 1e-9).all()
    assert ((amounts >= 0) & (amounts <= limit.ravel()[oracle.pairs] + 1e-9)).all()
    assert amounts @ gains == pytest.approx(best, rel=slack)


@quick
@seeds
def test_the_envelope_of_segments_is_the_maximum_that_defines_it(seed):
    rng = np.random.default_rng(seed)
    slopes, breaks = -np.sort(-rng.random((1, 4)) * 3), np.sort(rng.random((1, 3)))
    x, smoothing, y = rng.random(1), rng.uniform(0.01, 0.5), np.linspace(-1, 4, 500_001)
    intercepts = np.append(0, np.cumsum(-np.diff(slopes[0]) * breaks[0]))
    objective = (slopes * y[:, None] + intercepts).min(axis=1) - (x - y) ** 2 / (2 * smoothing)
    value, slope = smooth_segments(slopes, breaks, x, smoothing)
    assert value == pytest.approx(objective.max(), abs=1e-4)
    assert slope == pytest.approx((y[objective.argmax()] - x) / smoothing, abs=2e-3)


@quick
@seeds
def test_the_mixture_of_planes_solves_its_quadratic_program(seed):
    rng = np.random.default_rng(seed)
    slopes, values = rng.random((3, 5, rng.integers(1, 7))), rng.random((3, 5)) * 0.3
    gram = slopes @ slopes.swapaxes(1, 2) + 1e-6 * np.eye(5)
    for m, v, g in zip(smooth_planes(values, gram, np.full((3, 5), 0.2)), values, gram, strict=True):
        simplex = {"bounds": [(0, 1)] * 5, "constraints": {"type": "eq", "fun": lambda m: m.sum() - 1}}
        best = minimize(lambda m, v=v, g=g: m @ v + m @ g @ m / 2, np.full(5, 0.2), tol=1e-12, **simplex)
        assert m.min() >= 0 and m.sum() == pytest.approx(1)
        assert m @ v + m @ g @ m / 2 <= best.fun + 1e-8
