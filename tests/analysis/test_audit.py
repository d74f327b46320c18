"""Audits, against brute force and linear programs written here."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse

import nashmarket as nm
from nashmarket.analysis import envy

pytestmark = pytest.mark.filterwarnings("ignore::nashmarket.NashMarketWarning")
seeds = st.integers(0, 2**32)
quick = settings(max_examples=8, derandomize=True, deadline=None)


def linear(rng, n, m):
    utility = rng.integers(0, 5, (n, m))
    return utility, lambda i, y: utility[i] @ y


def splc(rng, n, m):
    slopes = -np.sort(-(rng.random((n, m, 2)) ** 2))
    steep, flat = slopes[..., 0] - slopes[..., 1], slopes[..., 1]
    return nm.SPLC.from_arrays(slopes, 0.2), lambda i, y: flat[i] @ y + steep[i] @ (y + 0.2 - absolute(y - 0.2)) / 2


def plc(rng, n, m):
    a, b = rng.random((n, 2, m)), rng.random((n, 2)) * [0, 0.3]
    return nm.NonSeparablePLC.from_arrays(a, b), lambda i, y: least(a[i] @ y + b[i])


def absolute(y):
    return cp.abs(y) if isinstance(y, cp.Expression) else np.abs(y)


def least(y):
    return cp.min(y) if isinstance(y, cp.Expression) else y.min()


@pytest.mark.parametrize("family", [linear, splc, plc])
@quick
@given(seeds)
def test_envy_and_welfare_match_their_definitions(family, seed):
    rng, n, m = np.random.default_rng(seed), 7, 9
    utility, worth = family(rng, n, m)
    demand, supply, limit = rng.integers(1, 4, n), rng.integers(0, 3, m), rng.choice([0, 0.4, 1, 1], (n, m))
    market = nm.Market.from_arrays(utility, demand=demand, supply=supply, limit=limit, weight=rng.integers(1, 4, n))
    solution = market.solve()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(envy, "BLOCK", 3)  # several blocks, as in a large market
        audit, x = solution.audit(), solution.x.toarray()

    def ratio(i, k):
        return worth(i, np.minimum(x[k] * min(1, demand[i] / max(x[k].sum(), 1e-9)), limit[i])) / worth(i, x[i])

    worst = max([1, *(ratio(i, k) for i, k in itertools.product(range(n), repeat=2) if i not in solution.held)])
    assert audit.envy.ratio == pytest.approx(worst, rel=1e-5)
    assert worst < 1 + 1e-5 or ratio(audit.envy.agent, audit.envy.envied) == pytest.approx(worst, rel=1e-5)

    y = cp.Variable((n, m), nonneg=True)
    total = cp.Maximize(sum(worth(i, y[i]) for i in range(n)))
    optimum = cp.Problem(total, [y <= limit, y.sum(1) <= demand, y.sum(0) <= supply]).solve(cp.CLARABEL)
    assert audit.optimum == pytest.approx((optimum, optimum), rel=1e-6)
    assert audit.welfare_lost == pytest.approx(1 - solution.utilities.sum() / optimum, abs=1e-6)
    assert audit.feasible and (audit.ranks is None) == (family is plc)


@quick
@given(seeds)
def test_envy_is_at_most_two_in_the_basic_model(seed):
    utility = np.random.default_rng(seed).lognormal(0, 2, (8, 8))
    audit = nm.Market.from_arrays(utility).solve().audit()
    assert 1 <= audit.envy.ratio <= 2.001
    assert audit.envy.ratio == 1 or "never over 2" in str(audit)


def test_a_large_two_sided_optimum_is_the_best_assignment():
    rng = np.random.default_rng(0)
    utility, partner = rng.random(60) + rng.random((60, 60)), 5 * rng.random((60, 60))
    solution = nm.Market.from_arrays(utility, partner=partner).solve()
    optimum = (utility + partner)[optimize.linear_sum_assignment(utility + partner, maximize=True)].sum()
    audit, hurried = solution.audit(), solution.audit(time_limit=0)
    assert audit.optimum == pytest.approx((optimum, optimum))
    assert audit.good_gains == pytest.approx(solution.good_utilities)
    assert "and 110 others" in str(audit)
    assert hurried.optimum[0] < optimum < hurried.optimum[1] and "not known more exactly" in str(hurried)


def test_ranks_of_a_sparse_market():
    utility = sparse.random_array((40, 90), density=0.04, rng=1).toarray().round(1)
    solution = nm.Market.from_arrays(sparse.csr_array(utility), supply=np.arange(90) < 30).solve()
    x, ranks = solution.x.toarray() / 40, solution.audit().ranks
    rank = np.array([[len({v for v in row if v >= score}) for score in row] for row in utility])
    expected = {r: x[(rank == r) & (utility > 0)].sum() for r in np.unique(rank[(x > 0) & (utility > 0)])}
    assert ranks == pytest.approx(expected | {"unvalued": x[utility == 0].sum(), "unfilled": 0.25})


def test_gains_and_text_with_endowments():
    utility = [[9, 1, 1], [9, 1, 3], [9, 4, 2]]
    audit = nm.Market.from_arrays(utility, endowment=np.eye(3), agents=["<a>", "b", "c"]).solve().audit()
    assert audit.gains == pytest.approx([0, 2, 2], abs=1e-5)
    assert audit.envy == (pytest.approx(3), "b", "<a>")
    text = str(audit)
    assert "2 of 3 above their disagreement points, 1 at them" in text
    assert "no bound applies" in text and "never over 2" not in text
    assert "&lt;a&gt;" in audit._repr_html_()


def test_a_market_where_nobody_values_anything():
    audit = nm.Market.from_arrays(np.zeros((2, 2))).solve().audit()
    assert (audit.welfare_lost, audit.envy.agent, audit.ranks["unvalued"]) == (0, None, 1)
    assert "nobody prefers" in str(audit)


def test_a_bad_time_limit_is_refused():
    with pytest.raises(nm.ModelError, match="time_limit is -1"):
        nm.Market.from_arrays([[1]]).solve().audit(time_limit=-1)
