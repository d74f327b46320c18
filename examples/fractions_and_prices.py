"""For a class: the program, its solution in fractions, and the equilibrium that it replaces. The scores are made up."""

import nashmarket as nm

market = nm.Market.from_arrays([[9, 4], [2, 1]], agents=["Ana", "Ben"], goods=["loft", "garden"])
print(market.to_latex())
exact = market.solve().exact()
print(exact)
print(exact.lottery())
comparison = nm.compare(market)
print(comparison)
