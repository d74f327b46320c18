"""CES utilities: the less that goods stand in for each other, the more evenly each is shared. Scores are made up."""

import cvxpy as cp

import nashmarket as nm

goods, scores = ["loft", "garden"], {"Ana": [3, 1], "Ben": [1, 3]}


def ces(weights, power):
    """(sum of weight * share ** power) ** (1 / power)."""
    return nm.Concave(goods, lambda x: cp.pnorm(cp.multiply([w ** (1 / power) for w in weights], x), power))


loft = {}
for power in (0.75, 0.5, -1, -4):
    market = nm.Market(goods=goods, agents=[nm.Agent(name, ces(own, power)) for name, own in scores.items()])
    solution = market.solve()
    loft[power] = solution.allocation["Ana"]["loft"]
    print(f"With power {power:5}, Ana gets {loft[power]:.0%} of the loft. The proven gap is {solution.gap:.0e}.")
