"""NonSeparablePLC utilities (1NAD): a made-up farmer who plans for the worst weather wants some of each field."""

import nashmarket as nm

yields = {"wet year": {"hill": 6, "valley": 1}, "dry year": {"hill": 2, "valley": 9}}
neighbour = nm.Agent("neighbour", nm.Linear({"hill": 5, "valley": 5}))

# The least of the hyperplanes (coefficients, intercept) is the harvest in the worse year.
cautious = nm.NonSeparablePLC([(scenario, 0) for scenario in yields.values()])
average = nm.Linear({field: sum(year[field] for year in yields.values()) / 2 for field in ("hill", "valley")})

worst = {}
for attitude, utility in {"average": average, "cautious": cautious}.items():
    solution = nm.Market(agents=[nm.Agent("farmer", utility), neighbour], goods=["hill", "valley"]).solve()
    land = solution.allocation["farmer"]
    worst[attitude] = min(sum(year[field] * land[field] for field in year) for year in yields.values())
    print(f"{attitude}: hill {land['hill']:.2f}, valley {land['valley']:.2f}, worst harvest {worst[attitude]:.2f}")
