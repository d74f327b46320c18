"""Hylland-Zeckhauser equilibria, against cases worked by hand and the properties that all of them have."""

import numpy as np
import pytest
from scipy import optimize

import nashmarket as nm
from nashmarket.studies.mechanisms import equilibrium
from nashmarket.studies.mechanisms.equilibrium import Economy, is_equilibrium

pytestmark = pytest.mark.filterwarnings("ignore::nashmarket.NashMarketWarning")
RIVALS = [[3, 1, 0], [3, 2, 0], [3, 2, 0]]


def found(utility, **settings):
    return nm.compare(nm.Market.from_arrays(utility, **settings), samples=1)["hylland_zeckhauser"]


def test_a_case_worked_by_hand():
    # Agent 0 spends all on the first good. The others buy both, so those cost 3 to 2, and all 3 budgets are spent.
    row = found(RIVALS)
    assert row.prices == pytest.approx([1.8, 1.2, 0], abs=1e-6)
    assert row.utilities == pytest.approx([5 / 3] * 3)
    assert row.x[0, 0] == pytest.approx(5 / 9)


def test_budgets_are_weights_and_closed_goods_are_left_out():
    row = found([[1, 5], [1, 5], [1, 5]], weight=[3, 1, 1], demand=[1, 1, 0], supply=[1, 0])
    assert row.utilities == pytest.approx([0.75, 0.25, 0]) and row.prices == pytest.approx([4, np.inf])


@pytest.mark.parametrize("levels", [2, 4, 1000])
@pytest.mark.parametrize("size", [3, 6, 10])
def test_equilibria_are_efficient_and_free_of_envy(size, levels):
    rng = np.random.default_rng([size, levels])
    utility = np.floor(levels * (rng.random(size) + rng.random((size, size))) / 2)
    x = found(utility).x.toarray()
    own = (utility * x).sum(1)
    assert (utility @ x.T <= own[:, None] + 1e-5 * levels).all()
    rows, columns = np.kron(np.eye(size), np.ones(size)), np.tile(np.eye(size), size)
    left, right = np.vstack([rows, columns, -rows * utility.ravel()]), np.append(np.ones(2 * size), 1e-9 - own)
    assert -optimize.linprog(-utility.ravel(), left, right).fun == pytest.approx(own.sum(), rel=1e-4)


@pytest.mark.parametrize(
    ("utility", "x", "prices", "holds"),
    [
        ([[2, 1], [2, 1]], [[0.5, 0.5], [0.5, 0.5]], [2, 0], True),
        ([[2, 1], [2, 1]], [[0.5, 0.5], [0.5, 0.5]], [1.9, 0], False),  # both can afford better
        ([[2, 1], [2, 1]], [[0.5, 0.5], [0.5, 0.5]], [2.1, 0], False),  # over budget
        ([[2, 1], [2, 1]], [[1, 0], [1, 0]], [1, 0], False),  # oversold
        ([[2, 1], [2, 1]], [[0.25, 0.75], [0.25, 0.25]], [4, 0], False),  # dear, and left over
        ([[1, 1], [1, 1]], [[1, 0], [0, 1]], [1, 0], False),  # as good a bundle is cheaper
    ],
)
def test_each_condition_is_checked(utility, x, prices, holds):
    economy = Economy(np.array(utility, float), np.ones((2, 2)), *np.ones((3, 2)))
    assert is_equilibrium(economy, np.array(x, float), np.array(prices, float)) == holds


def test_an_answer_that_fails_the_check_is_not_returned(monkeypatch):
    monkeypatch.setattr(equilibrium, "is_equilibrium", lambda *_: False)
    comparison = nm.compare(nm.Market.from_arrays(RIVALS))
    assert "hylland_zeckhauser" not in comparison
    assert "No row for hylland_zeckhauser: no equilibrium was found." in str(comparison)
