"""Two kinds of goods (1LF2G): made-up students take a science and a language, and value the pair, not its parts."""

import nashmarket as nm

sciences = [nm.Good(name, kind="science") for name in ("physics", "biology")]
languages = [nm.Good(name, kind="language") for name in ("german", "latin")]
market = nm.Market(
    goods=sciences + languages,
    agents=[
        nm.Agent("engineer", nm.Linear({("physics", "german"): 9, ("physics", "latin"): 2, ("biology", "latin"): 3})),
        nm.Agent("medic", nm.Linear({("biology", "latin"): 8, ("biology", "german"): 2, ("physics", "latin"): 7})),
    ],
)
solution = market.solve()
print(solution.allocation)

without_german = market.replace(supply={"german": 0, "latin": 2}).solve()
print(f"\nIf German gives way to a second Latin class, the students swap sciences too:\n{without_german.allocation}")
