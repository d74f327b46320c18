"""What Nash bargaining does not give: a reason to tell the truth. The market is made up."""

import nashmarket as nm

truth = {"loft": 2, "basement": 1}
honest = nm.Market.from_arrays({"rival": {"loft": 9, "basement": 4}, "liar": truth})
dishonest = honest.replace(utility={"liar": {"loft": 2, "basement": 0}})

true_utility = {}
for report, market in {"the truth": honest, "that the basement is worthless": dishonest}.items():
    shares = market.solve(tol=1e-9).allocation["liar"]
    true_utility[report] = sum(value * shares[room] for room, value in truth.items())
    print(f"Reporting {report} wins {shares['loft']:.0%} of the loft, truly worth {true_utility[report]:.2f} in all.")
