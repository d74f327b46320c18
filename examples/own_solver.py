"""Checking a solver of your own: the cross-check passes a right one, and catches a plausible shortcut."""

import cvxpy as cp
import numpy as np

import nashmarket as nm

rng = np.random.default_rng(0)
utility = rng.lognormal(0, 1, 8) * rng.lognormal(0, 0.5, (8, 8))
market = nm.Market.from_arrays(utility)


def maximise(welfare):
    x = cp.Variable(market.shape, nonneg=True)
    utilities = cp.multiply(utility, x).sum(axis=1)
    cp.Problem(cp.Maximize(welfare(utilities)), [x.sum(axis=0) <= 1, x.sum(axis=1) <= 1]).solve(cp.CLARABEL)
    return x.value


def sum_of_logs(market):
    return maximise(lambda utilities: cp.sum(cp.log(utilities)))


def guarded_logs(market):
    """Keeping the logarithm away from 0 looks harmless, but it moves the optimum."""
    return maximise(lambda utilities: cp.sum(cp.log(utilities + 0.2)))


report = nm.crosscheck(market, [sum_of_logs, guarded_logs])
print(report)
