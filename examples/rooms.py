"""Linear utilities (the paper's 1LF): three made-up flatmates all like the loft best, and share the odds of it."""

import nashmarket as nm

market = nm.Market(
    goods=["loft", "garden", "basement"],
    agents=[
        nm.Agent("painter", nm.Linear({"loft": 9, "garden": 3, "basement": 1})),
        nm.Agent("botanist", nm.Linear({"loft": 8, "garden": 7, "basement": 1})),
        nm.Agent("drummer", nm.Linear({"loft": 9, "garden": 4, "basement": 2})),
    ],
)
solution = market.solve()
print(solution.summary())

print("\nThe shares are the odds in this lottery over whole rooms:")
for probability, assignment in solution.lottery():
    print(f"{probability:6.1%}  " + ", ".join(f"{agent}: {room}" for agent, (room,) in assignment.items()))
