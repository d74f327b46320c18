"""A rule compiles, checks and saves itself, and its own check has the last word."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import nashmarket as nm
from nashmarket.model.rules.rule import Breach, Compiled, Rule

pytestmark = pytest.mark.filterwarnings("ignore::nashmarket.NashMarketWarning")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Forgetful(nm.Whole):
    """The first agent must never get the first good, but the solvers are not told."""

    whole: bool = True
    in_draws_only: bool = False

    def _compile(self, sides, place):
        return Compiled(self, whole_because="asks for it" if self.whole else None)

    def _check(self, compiled, holdings):
        if holdings.slack is None or not self.in_draws_only:
            for amount in holdings.amount[(holdings.agent == 0) & (holdings.good == 0)]:
                yield Breach(amount, 0, 0, 0)


def test_a_rule_without_its_methods_cannot_be_made():
    class Empty(Rule):
        pass

    with pytest.raises(TypeError, match="_check"):
        Empty()


@pytest.mark.parametrize("whole", [True, False])
def test_an_answer_that_fails_a_rules_own_check_is_not_optimal(whole):
    rules = [Forgetful(whole=whole)]
    assert nm.Market.from_arrays([[1, 9], [9, 1]], rules=rules).solve().status == "optimal"
    solution = nm.Market.from_arrays([[9, 1], [1, 9]], rules=rules).solve()
    assert solution.status != "optimal" and solution.allocation[0][0] == 0


def test_the_turns_of_twins_are_checked_too():
    for scores in ([[9, 1]] * 2, [[9, 1]] * 3):
        assert nm.Market.from_arrays(scores, rules=[Forgetful()]).solve().status != "optimal"


def test_a_draw_that_fails_the_check_is_not_handed_over():
    solution = nm.Market.from_arrays([[9, 1]] * 2, rules=[Forgetful(whole=False, in_draws_only=True)]).solve()
    with pytest.raises(nm.NoLotteryError, match=r"not valid.*allows 0"):
        [solution.draw(seed) for seed in range(20)]
    with pytest.raises(nm.NoLotteryError):
        list(solution.lottery())


@pytest.mark.parametrize(
    ("rule", "x", "text"),
    [
        (nm.Together([0, 1]), [[1, 0], [0, 1]], "needs 1 for agent 1 and good 0, and the allocation has 0"),
        (nm.Quota(per="good", at_least=2, or_none=True), [[1, 0], [0, 1]], "needs 2 for good 0"),
        (
            nm.Quota(agents=[1], per="agent", sizes=[[0, 0], [5, 2]], at_most=4),
            [[0, 1], [1, 0]],
            "allows 4 for agent 1",
        ),
        (nm.Quota(sizes=[10**12 + 1, 10**12], at_most=2 * 10**12), [[1, 0], [0, 1]], "allows 2e+12"),
    ],
)
def test_each_rule_names_what_breaks_it(rule, x, text):
    market = nm.Market.from_arrays([[2, 1], [1, 2]], supply=2, rules=[replace(rule, name="mine")])
    assert f"rule 'mine' {text}" in str(market.verify(x))


@pytest.mark.parametrize("mask", [[True, False], np.array([False, True])])
def test_a_mask_is_not_a_list_of_names(mask):
    market = nm.Market.from_arrays([[2, 1], [1, 2]])
    for rule in (nm.Quota(agents=mask, at_most=1), nm.Quota(goods=mask, at_most=1), nm.Together(mask)):
        with pytest.raises(nm.ModelError, match="If this is a mask"):
            market.add(rules=[rule])
    with pytest.raises(nm.ModelError, match="If this is a mask"):
        market.without(agents=mask)
    assert nm.Market.from_arrays([[1], [1]], agents=[True, False]).without(agents=[True]).agents == (False,)
