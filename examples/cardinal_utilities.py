"""Why scores beat rankings: the 1%, 97%, 2% example that Hosseini and Vazirani take from Garg et al.

All 100 agents rank the goods alike, so a mechanism that sees only rankings must treat them alike.
Yet one of them cares for little but the rare good, and the others hardly mind.
"""

import numpy as np

import nashmarket as nm

epsilon = 0.01
utility = np.array([[1, epsilon, 0]] + 99 * [[1, 1 - epsilon, 0]])
supply = np.array([1, 97, 2])

solution = nm.Market.from_arrays(utility, supply=supply, goods=["rare", "common", "poor"]).solve(tol=1e-9)
by_ranking = utility @ (supply / 100)

print(f"{'utility of':<16} {'by ranking':>10} {'by bargaining':>14}")
print(f"{'the keen agent':<16} {by_ranking[0]:10.3f} {solution.utilities[0]:14.3f}")
print(f"{'each of the rest':<16} {by_ranking[1]:10.3f} {solution.utilities[1]:14.3f}")
print(f"The keen agent gets {solution.allocation[0]['rare']:.0%} of the rare good.")
