"""Markets whose structure once slowed or stalled a method. All are made up."""

import numpy as np
import pytest

import nashmarket as nm
from nashmarket.certificate.ledger import Ledger
from nashmarket.compiler.program import Duals
from nashmarket.market import problem_of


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


@pytest.mark.parametrize("tiny", [1e-9, 1e-16, 1e-40, 1e-320])
@pytest.mark.parametrize("setting", ["limit", "supply"])
def test_a_favourite_with_next_to_no_room_is_as_good_as_none(setting, tiny):
    def solve(room):
        options = {"limit": [[room, 1, 1], [1, 1, 1], [1, 1, 1]], "supply": [room, 1, 1]}
        return nm.Market.from_arrays([[8, 3, 1], [7, 6, 1], [9, 2, 3]], **{setting: options[setting]}).solve()

    assert solve(tiny).status == "optimal" and solve(tiny).objective == pytest.approx(solve(0).objective, abs=1e-5)


def hard_for_first_order_steps():
    rng, table = np.random.default_rng(1), agreeing(150, 150)
    return {
        "near ties": {"utility": rng.random(150) + 1e-4 * rng.random((150, 150))},
        "ten kinds of people": {"utility": table[rng.integers(10, size=150)]},
        "opposed camps": {"utility": np.where(rng.random((150, 1)) < 0.5, table, 1 - table)},
        "one line": {"utility": 1 - abs(rng.random((150, 1)) - rng.beta(2, 5, 150))},
        "thin surpluses": {"utility": table, "endowment": np.full((150, 150), 1 / 150)},
        "outside offers": {"utility": table, "disagreement": 0.5 * rng.random(150)},
        "many to a good": {"utility": agreeing(4000, 10), "supply": 400},
    }


HARD = hard_for_first_order_steps()


@pytest.mark.parametrize("name", HARD)
def test_pdhg_agrees_with_newton(name):
    market = nm.Market.from_arrays(**HARD[name])
    first_order, second_order = market.solve("pdhg"), market.solve("newton", tol=1e-9)
    assert (first_order.status, first_order.method) == ("optimal", "pdhg")
    assert first_order.objective == pytest.approx(second_order.objective, abs=1e-6 * market.shape[0])
    assert first_order.upper_bound >= second_order.objective


def test_a_large_equal_split_needs_no_linear_program(monkeypatch):
    monkeypatch.delattr("nashmarket.solvers.presolve.Shortfalls")
    table = agreeing(400, 400)
    solution = nm.Market.from_arrays(table, disagreement=table.mean(axis=1)).solve()
    assert solution.status == "optimal" and (solution.utilities > table.mean(axis=1)).all()


@pytest.mark.parametrize("multiplier", [1e15, 1e17, 3e18, 1e22])
def test_a_held_partys_huge_multiplier_proves_nothing_by_rounding(multiplier):
    # The owner keeps the first good, so the other agent's utility is 3.
    program = problem_of(nm.Market.from_arrays([[7, 0], [1, 3]], disagreement=[7, 0])).presolved
    _, bound = Ledger(program, 1e-6).price(Duals(np.array([5.0, 0]), np.array([multiplier, 1 / 3])))
    assert bound >= np.log(3) - 1e-12


@pytest.mark.parametrize("alone", range(4))
def test_a_seat_too_small_for_a_group_goes_to_the_one_who_is_alone(alone):
    rows, demand = [[0, 3], [1, 5], [2, 2]], [2, 2, 1]
    rows.insert(alone, [0, 3])
    demand.insert(alone, 2)
    group = nm.Together([i for i in range(4) if i != alone])
    solution = nm.Market.from_arrays(rows, demand=demand, supply=[1, 3], rules=[group]).solve(tol=1e-6)
    assert solution.x.toarray()[alone] == pytest.approx([1, 0.25], abs=1e-3)
