"""Markets whose structure once slowed or stalled a method. All are made up."""

import numpy as np
import pytest

import nashmarket as nm


def agreeing(agents, goods, seed=0):
    rng = np.random.default_rng(seed)
    return 0.7 * rng.random(goods) + 0.3 * rng.random((agents, goods))


@pytest.mark.parametrize("rule", [nm.Quota(per="agent", at_least=1), nm.Quota(per="good", at_least=20)])
def test_floors_that_leave_no_room_keep_their_duals_small(rule):
    table = agreeing(600, 30)
    ruled = nm.Market.from_arrays(table, supply=20, rules=[rule]).solve("newton", tol=1e-8)
    # With as many seats as agents and positive utilities, the floor holds at the plain optimum anyway.
    plain = nm.Market.from_arrays(table, supply=20).solve("newton", tol=1e-8)
    assert ruled.status == "optimal" and ruled.objective == pytest.approx(plain.objective, abs=2e-5)
    assert np.abs(ruled.certificate.quotas[0]).max() < 1e3


@pytest.mark.parametrize("tiny", [1e-9, 1e-16, 1e-40])
@pytest.mark.parametrize("setting", ["limit", "supply"])
def test_a_favourite_with_next_to_no_room_is_as_good_as_none(setting, tiny):
    def solve(room):
        options = {"limit": [[room, 1, 1], [1, 1, 1], [1, 1, 1]], "supply": [room, 1, 1]}
        return nm.Market.from_arrays([[8, 3, 1], [7, 6, 1], [9, 2, 3]], **{setting: options[setting]}).solve()

    assert solve(tiny).status == "optimal" and solve(tiny).objective == pytest.approx(solve(0).objective, abs=1e-5)
