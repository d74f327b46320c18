"""20,000 agents and 20,000 goods, as in the paper's largest experiments. The utilities take 400 MB.

Give another size as an argument: python examples/large_market.py 2000
"""

import sys
import time

import nashmarket as nm

size = int(sys.argv[1]) if len(sys.argv) > 1 else 20_000
market = nm.generators.paper_1lf(size, density=1 / 3, seed=0)

started = time.perf_counter()
solution = market.solve(tol=1e-4, progress=True)  # the paper's tolerance
print(market)
print(f"{solution} in {time.perf_counter() - started:.1f} s")
print(f"{solution.x.nnz:,} of the {size * size:,} pairs have a share.")
