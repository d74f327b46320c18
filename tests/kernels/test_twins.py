"""Both twins of every kernel, on the same inputs, against plain formulas."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linear_sum_assignment

from nashmarket.kernels import bidding, compiling, halpern, pricing, smoothing
from nashmarket.kernels.gains import READABLE, Gains


def random_gains(rng, factors):
    """A block with ties, and its values."""
    shape, kind = (rng.integers(1, 30), rng.choice([1, 3, 70, 200, 1111])), rng.choice(READABLE)
    table, other = (rng.random((2, *shape)) * rng.choice([2, 20])).round(rng.choice([0, 9])).astype(kind)
    by_row, by_column, cost = (rng.random(size).astype(factors) for size in (shape[0], shape[1], shape[1]))
    sides, cost = rng.integers(2), cost * int(rng.integers(2))
    table.flags.writeable = bool(rng.integers(2))
    mine, theirs = table * by_row[:, None].astype(float), other * by_column.astype(float) * sides
    return Gains(table, by_row, other[: sides * len(other)], by_column, cost), mine, theirs


def best_pairs(rng):
    gains, mine, theirs = random_gains(rng, "float64")
    values, count = mine + theirs - gains.cost, rng.choice([0, 1, 5, 16, 100])
    if rng.random() < 0.3:
        values[rng.random(values.shape) < rng.random()] = -np.inf
        gains = Gains.of(values.copy())
    levels, before = rng.random(len(values) * rng.integers(2)), rng.normal(size=values.shape[1])
    record = before.copy()
    places, found, winners = pricing.best_pairs(gains, count, levels, record, 0, int(rng.integers(1000)))
    assert np.sort(-found) == pytest.approx(np.sort(-values)[:, :count], rel=1e-11, abs=1e-13)
    for row, place, value in zip(values, places, found, strict=True):
        real = place[value > -np.inf]
        assert len(set(real)) == len(real) and row[real] == pytest.approx(value[value > -np.inf], abs=1e-13)
    above = values - (levels[:, None] if len(levels) else np.inf)
    assert record == pytest.approx(np.maximum(above.max(axis=0), before), abs=1e-10)
    assert np.where(winners < 0, before, above[winners, range(len(record))]) == pytest.approx(record, abs=1e-10)


def demand_sums(rng):
    gains, mine, theirs = random_gains(rng, "float32")
    weights, demand = np.exp(mine + theirs - gains.cost), rng.uniform(1, 3, len(mine)).astype("float32")
    shares = demand[:, None] * weights / np.maximum(weights.sum(axis=1, keepdims=True), 1)
    of_rows, of_columns = smoothing.demand_sums(gains, demand)
    assert of_rows == pytest.approx(np.array([(shares * mine**k).sum(axis=1) for k in (1, 2)]), rel=1e-3, abs=1e-4)
    assert of_columns == pytest.approx(np.array([(shares * theirs**k).sum(axis=0) for k in (0, 1, 2)]), 1e-3, 1e-3)


def steps(rng):
    width, height = rng.choice([5, 2500]), 12
    entries = np.sort(rng.choice([0, 2, 3, 3, 3, 3, 4, 7], width))
    dense = rng.normal(size=(height, width)) * (rng.random((height, width)).argsort(axis=0) < entries)
    dense /= 1.1 * np.linalg.norm(dense, 2) + 1e-9
    cost, low, high = rng.normal(size=width), -rng.random(width), rng.choice([0.5, np.inf], width)
    excess, damping, least = rng.normal(size=height), rng.uniform(0.5, 1, height), rng.choice([-1, -np.inf], height)
    columns, rows = (
        np.float32([cost, low, high, 0 * low, 0 * low]),
        np.float32([excess, damping, least] + [0 * excess] * 2),
    )
    x, y, matrix = np.zeros(width), np.zeros(height), sparse.csc_array(dense, dtype=np.float32)
    for k in range(9):
        next_x = np.clip(x - y @ dense - cost, low, high)
        next_y = np.maximum(damping * (y + dense @ (2 * next_x - x) + excess), least)
        x, y = (k + 1) / (k + 2) * (2 * next_x - x), (k + 1) / (k + 2) * (2 * next_y - y)
    for first, last in (0, 4), (4, 9):
        halpern.steps(matrix.data, matrix.indices, matrix.indptr, columns, rows, first, last)
    assert columns[3:] == pytest.approx(np.array([x, next_x]), abs=1e-3)
    assert rows[3:] == pytest.approx(np.array([y, next_y]), abs=1e-3)


def bid(rng):
    size, width, epsilon = rng.integers(100, 200), rng.integers(200, 300), 0.01
    table, levels, prices = rng.random((size, width)), np.zeros(size), np.zeros(width)
    match, holder, pairs = np.full(size, -1), np.full(width, -1), np.arange(size + 1) * width
    lots = np.tile(np.arange(width), size)
    free = bidding.bid(pairs, lots, table.ravel(), levels, match, prices, holder, np.arange(size), epsilon, 0)
    placed = np.flatnonzero(match >= 0)
    assert sorted([*free, *placed]) == list(range(size)) and len(free) <= 0.4 * size
    assert (holder[match[placed]] == placed).all() and not prices[holder < 0].any()
    assert table[placed, match[placed]] == pytest.approx(levels[placed] + prices[match[placed]])
    best = table[placed][linear_sum_assignment(table[placed], maximize=True)].sum()
    assert table[placed, match[placed]].sum() >= best - epsilon * len(placed)


CHECKS = {pricing: best_pairs, smoothing: demand_sums, halpern: steps, bidding: bid}


@pytest.mark.parametrize("twin", ["reference", "compiled"])
@pytest.mark.parametrize("kernel", compiling.KERNELS, ids=lambda kernel: kernel.loop.__module__)
@settings(max_examples=60, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6))
def test_each_twin_computes_the_formula(kernel, twin, seed):
    (check,) = (check for module, check in CHECKS.items() if module.__name__ == kernel.loop.__module__)
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv(compiling.SWITCH, raising=False)
        if twin == "compiled":
            pytest.importorskip("numba")
            assert compiling.ready()
            patch.setattr(kernel, "reference", None)
        with compiling.compiled(twin == "compiled"):
            check(np.random.default_rng(seed))


@pytest.mark.parametrize("fast", [False, True])
def test_blur_draws_in_proportion_and_ties_are_spread(fast):
    none, row = np.zeros(0), np.log([0.5, 0.3, 0.2])
    with compiling.compiled(fast and compiling.ready()):
        drawn = pricing.best_pairs(Gains.of(np.tile(2 * row, (20_000, 1))), 1, none, none, 2, 0)[0]
        tied = pricing.best_pairs(Gains.of(np.ones((500, 500))), 4, none, none, 0, 0)[0]
    assert np.bincount(drawn.ravel()) / len(drawn) == pytest.approx(np.exp(row), abs=0.02)
    assert len(np.unique(tied)) > 300
