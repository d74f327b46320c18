"""A rule that the language lacks, added through cvxpy: nobody may envy another. The scores are made up."""

import numpy as np

import nashmarket as nm

scores = np.array([[9, 4, 1], [7, 2, 1], [5, 4, 1]])
market = nm.Market.from_arrays(scores, agents=["Ana", "Ben", "Cy"], goods=["loft", "garden", "annex"])
free = market.solve()

no_envy = nm.Constraint(lambda model: [model.x @ own <= model.utilities[i] for i, own in enumerate(scores)])
envy_free = market.add(rules=[no_envy]).solve()
print(f"The greatest envy falls from {free.audit().envy.ratio:.3f} to {envy_free.audit().envy.ratio:.3f}.")
print(envy_free.changes_from(free))
print(envy_free.draw(seed=7))
