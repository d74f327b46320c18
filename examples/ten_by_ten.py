"""The 10 by 10 market in Hosseini and Vazirani's appendix: utilities of 0 or 1, and an optimum of 1s and 5/6s."""

from fractions import Fraction

import nashmarket as nm

liked = [[1, 4, 7, 8], [1, 2, 3, 4], [1, 3, 6], [1, 2], [1, 3, 8], [8], [1], [4, 9], [9, 10], [2, 4]]
likes = {agent: dict.fromkeys(goods, 1) for agent, goods in enumerate(liked, start=1)}
solution = nm.Market.from_arrays(likes, goods=range(1, 11)).solve(tol=1e-9)

fractions = [Fraction(value).limit_denominator(20) for value in solution.utilities]
print("utilities:", *fractions)
print("Six agents like only goods 1, 2, 3, 4 and 8, and share those five equally.")
print(f"objective {solution.objective:.7f}, which is 6 log(5/6)")
