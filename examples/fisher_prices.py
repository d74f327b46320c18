"""Eisenberg-Gale: with no demands or limits, weights are budgets and the prices clear a made-up Fisher market."""

import numpy as np

import nashmarket as nm

utility = np.array([[6, 2, 1], [4, 4, 1], [1, 3, 3]])
budgets = np.array([20, 70, 10])
market = nm.Market.from_arrays(
    utility, weight=budgets, demand=np.inf, limit=np.inf, agents=["A", "B", "C"], goods=["wheat", "rice", "oats"]
)
solution = market.solve(tol=1e-9)
prices = solution.prices
spending = solution.x.toarray() * prices

print("prices:", ", ".join(f"{good} {price:.2f}" for good, price in zip(market.goods, prices, strict=True)))
print("\nEach buyer spends her whole budget, and only on the goods with the most utility per coin.")
for buyer, budget, spent, value in zip(market.agents, budgets, spending, utility / prices, strict=True):
    print(f"{buyer}: budget {budget}, spends {spent.round(1)}, utility per coin {value.round(3)}")
