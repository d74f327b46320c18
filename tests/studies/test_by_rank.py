"""Picking in turns and the least sum of ranks, against a list of all assignments. The markets are made up."""

import itertools
import math

import numpy as np
import pytest

import nashmarket as nm
from benchmarks.bending import Bent
from benchmarks.single import Truth
from nashmarket.market import problem_of
from nashmarket.studies.mechanisms import by_rank

SEEDS = [seed for seed in range(60) if (bent := Bent(seed)).limit.max() == 1 and len(Truth(bent).xs)]


def as_array(shares, shape):
    x = np.zeros(shape)
    x.flat[shares.pairs] = shares.amounts
    return x


def ranks_of(scores):
    return np.array([[len({v for v in row if v >= score}) * (score > 0) for score in row] for row in scores])


def every_game(xs, scores):
    """What is picked, for every order and every way to break ties. `xs` are the valid assignments."""

    def play(xs, queue, taken):
        if not queue:
            yield taken.tobytes()
            return
        agent, *rest = queue
        worth = scores[agent] * (xs[:, agent] > taken[agent]).any(axis=0)
        if not worth.any():
            yield from play(xs, rest, taken)
        for good in np.flatnonzero((worth == worth.max()) & (worth > 0)):
            after = taken.copy()
            after[agent, good] = 1
            yield from play(xs[xs[:, agent, good] > 0], [*rest, agent], after)

    return {game for order in itertools.permutations(range(len(scores))) for game in play(xs, order, 0.0 * scores)}


@pytest.mark.parametrize("seed", SEEDS)
def test_both_keep_the_rules_and_do_what_they_say(seed):
    bent = Bent(seed)
    xs, scores, problem = Truth(bent).xs, bent.ruled.utility, by_rank.for_one(problem_of(bent.market()), math.inf)
    ranks, (shares, proven) = ranks_of(scores), by_rank.least_sum_of_ranks(problem, math.inf)

    def key(x):
        return -(x * (ranks > 0)).sum(), (x * ranks).sum()

    assert proven and key(as_array(shares, scores.shape)) == min(map(key, xs))
    picked = [as_array(own, scores.shape) for own in itertools.islice(by_rank.picking_in_turns(problem, math.inf), 4)]
    assert all((xs == x).all(axis=(1, 2)).any() for x in [as_array(shares, scores.shape), *picked])
    if not any(isinstance(rule, nm.Together) for rule in bent.rules):  # a friend's pick costs the other no turn
        assert {(x * (scores > 0)).tobytes() for x in picked} <= every_game(xs, scores)


@pytest.mark.parametrize("last_picks", [0, 40])
def test_a_picker_leaves_what_another_needs(last_picks, monkeypatch):
    """Whoever is first, only the last of the three may have the third good, so the others share the first two."""
    monkeypatch.setattr(by_rank, "_LAST_PICKS", last_picks)
    scores = np.array([[2, 1, 3], [2, 1, 3], [0, 0, 1]])
    market = nm.Market.from_arrays(scores, limit=scores > 0, rules=[nm.Quota(per="agent", at_least=1)])
    games = by_rank.picking_in_turns(by_rank.for_one(problem_of(market), math.inf), math.inf)
    mean = np.mean([as_array(own, (3, 3)) for own in itertools.islice(games, 100)], axis=0)
    assert mean == pytest.approx(np.array([[0.5, 0.5, 0], [0.5, 0.5, 0], [0, 0, 1]]), abs=0.12)
    assert mean[2, 2] == 1
