"""Reviewer assignment on made-up bids: conflicts are forbidden, and no bid makes a paper more than 50% sure."""

import numpy as np

import nashmarket as nm

rng = np.random.default_rng(1)
reviewers, papers = [f"R{k}" for k in range(1, 13)], [f"P{k}" for k in range(1, 13)]
bids = rng.choice([1, 2, 4], (12, 12), p=[0.5, 0.3, 0.2])  # willing, keen, eager
conflict = rng.random((12, 12)) < 0.1

# Each reviewer reads three papers and each paper has three readers. A bid of 0 would not be a ban; a limit of 0 is.
market = nm.Market.from_arrays(
    bids, demand=3, supply=3, limit=np.where(conflict, 0, 0.5), agents=reviewers, goods=papers
)
solution = market.solve()
uncapped = market.replace(limit=~conflict).solve()
print(f"The highest chance of any one paper is {solution.x.max():.0%}; without the cap it is {uncapped.x.max():.0%}.")
print(f"The cap costs {1 - solution.utilities.sum() / uncapped.utilities.sum():.0%} of the total utility.\n")

assignment = solution.draw(seed=2024)
for reviewer, reading in assignment.items():
    print(f"{reviewer:<4}", *reading)
