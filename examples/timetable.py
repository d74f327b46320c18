"""Clashes and credits hold in every draw. The students and their scores are made up."""

import numpy as np

import nashmarket as nm

credits = {"algebra": 6, "botany": 4, "chinese": 4, "drama": 3, "ethics": 3}
clashes = [["algebra", "botany"], ["botany", "chinese"], ["algebra", "chinese"], ["drama", "ethics"]]
market = nm.Market.from_arrays(
    np.random.default_rng(0).integers(1, 10, (8, 5)),
    goods=list(credits),
    demand=3,
    supply=4,
    rules=[
        nm.Quota(per="agent", sizes=credits, at_least=7, at_most=10, name="credits"),
        *(nm.Quota(goods=pair, per="agent", at_most=1, name=" or ".join(pair)) for pair in clashes),
    ],
)
solution = market.solve()
print(solution.summary())
print(solution.draw(seed=7))
