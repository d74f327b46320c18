"""Leontief utilities (1NAD): made-up jobs use processors and memory only in fixed proportions."""

import nashmarket as nm

market = nm.Market(
    goods=["processors", "memory"],
    agents=[
        # What one run needs, as a fraction of the machine. A job may take some of both goods, so its demand is 2.
        nm.Agent("render", nm.Leontief({"processors": 0.2, "memory": 0.1}), demand=2),
        nm.Agent("index", nm.Leontief({"processors": 0.1, "memory": 0.2}), demand=2),
    ],
)
solution = market.solve()
print(solution.allocation)
for job, runs in zip(market.agents, solution.utilities, strict=True):
    print(f"{job} gets {runs:.2f} runs; half of everything would give it {0.5 / 0.2:.2f}")
