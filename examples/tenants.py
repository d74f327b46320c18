"""Endowments (1LAD): made-up tenants trade flats, and none ends worse off than by staying put."""

import nashmarket as nm

market = nm.Market(
    goods=["top", "middle", "ground"],
    agents=[
        nm.Agent("retiree", nm.Linear({"top": 1, "middle": 4, "ground": 9}), endowment={"top": 1}),
        nm.Agent("student", nm.Linear({"top": 7, "middle": 5, "ground": 6}), endowment={"middle": 1}),
        nm.Agent("painter", nm.Linear({"top": 9, "middle": 4, "ground": 5}), endowment={"ground": 1}),
    ],
)
solution = market.solve()
print(solution.allocation, end="\n\n")

# Without the endowments the student would get no more than she has now, and have no reason to join in.
ignoring = market.replace(endowment=None).solve()
print(f"{'utility':<8} {'staying':>8} {'trading':>8} {'endowments ignored':>19}")
for row in zip(market.agents, market.disagreement, solution.utilities, ignoring.utilities, strict=True):
    print("{:<8} {:8.2f} {:8.2f} {:19.2f}".format(*row))
