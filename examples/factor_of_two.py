"""What Nash bargaining does not give: freedom from envy, or a reason to tell the truth.

Tröbst and Vazirani ("Cardinal-Utility Matching Markets", 2024) show that each fails by a factor of at most 2. This
made-up market reaches that factor for envy, and comes as near as one likes for lying.
"""

import nashmarket as nm


def market(n):
    """There are flats for all but one. Only Ana can make do with the basement."""
    scores = {"Ana": {"flat": 2, "basement": 1}} | {f"other {k}": {"flat": 1} for k in range(1, n)}
    return nm.Market.from_arrays(scores, supply={"flat": n - 1})


envy, gain = {}, {}
for n in (2, 5, 50):
    envy[n] = market(n).solve(tol=1e-10).audit().envy.ratio
    lie = nm.misreport(market(n), "Ana", tries=20)
    gain[n] = lie.gain
    print(
        f"{n:2} agents: Ana envies by a factor of {envy[n]:.2f}, and gains {gain[n]:.2f} by lying, which is 2 - 1/{n}."
    )
print(lie)
