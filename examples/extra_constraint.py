"""A rule that the language lacks, added through cvxpy: a made-up school keeps half its seats for local students."""

import cvxpy as cp

import nashmarket as nm

market = nm.Market.from_arrays(
    [[5, 4], [6, 4], [9, 2], [8, 1]],
    supply=2,
    agents=["local 1", "local 2", "distant 1", "distant 2"],
    goods=["academy", "college"],
)
free = market.solve()

model = market.to_cvxpy()
local_seats = cp.sum(model.x[:2, 0])
model.subject_to(local_seats >= 1).solve(cp.CLARABEL)
print(f"Local students' academy seats: {free.x[:2, [0]].sum():.2f} without the quota, {local_seats.value:.2f} with it")

# Against the market without the quota, the gap is the quota's price.
checked = market.verify(model.x.value)
print(checked)
