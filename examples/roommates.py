"""Three people all prefer company, so each takes a turn at being single. They are made up."""

import nashmarket as nm

solution = nm.Market.roommates([[0, 2, 1], [1, 0, 2], [2, 1, 0]], agents=["Ana", "Ben", "Cleo"]).solve()
for chance, assignment in solution.lottery():
    print(f"{chance:.2f}", dict(assignment))
