"""A Frank-Wolfe of your own, from the market's gradient and the public auction. The market is random."""

import numpy as np

import nashmarket as nm


def frank_wolfe(market):
    n = market.shape[0]
    x = np.full((n, n), 1 / n)
    for t in range(1, 1000):
        matching = np.eye(n)[nm.auction(market.gradient(x)).goods]
        x = x + 2 / (t + 2) * (matching - x)
        yield x


solution = nm.generators.common_value(8).solve(frank_wolfe, tol=1e-4)
print(solution, "after", solution.history[-1].iteration, "steps")
