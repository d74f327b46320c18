"""What Nash bargaining does not give: freedom from envy. The market is made up."""

import numpy as np

import nashmarket as nm

utility = np.array([[9, 1], [2, 1]])
solution = nm.Market.from_arrays(utility, agents=["keen", "mild"], goods=["loft", "basement"]).solve(tol=1e-9)
print(solution.allocation)

# The loft does much more for the keen agent, so she nearly always gets it. The other would still rather swap.
theirs, own = solution.x @ utility[1]
print(f"\nThe mild agent values her own share at {own:.2f}, and the keen agent's at {theirs:.2f}.")
