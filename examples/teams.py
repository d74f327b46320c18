"""A team needs four to run, and two friends stay together. The people and their scores are made up."""

import nashmarket as nm

market = nm.Market.from_arrays(
    [[9, 1, 4], [2, 8, 3], [7, 2, 6], [1, 9, 2], [3, 3, 8], [8, 2, 1], [2, 7, 5], [4, 1, 9], [6, 6, 1]],
    agents=["Ana", "Ben", "Cleo", "Dev", "Eli", "Fay", "Gus", "Hal", "Ida"],
    goods=["rowing", "chess", "choir"],
    supply=5,
    rules=[nm.Quota(per="good", at_least=4, or_none=True, name="four to run"), nm.Together(["Ana", "Ben"])],
)
solution = market.solve()
for chance, assignment in solution.lottery():
    print(f"{chance:.2f}", dict(assignment))
