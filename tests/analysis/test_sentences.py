"""Every kind of sentence, against a list of all valid assignments. The markets are made up."""

from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nashmarket as nm
from benchmarks.sentences import false_sentences

pytestmark = pytest.mark.filterwarnings("ignore::nashmarket.NashMarketWarning")
market = nm.Market.from_arrays
KINDS = {
    *("holds", "room to spare", "relaxing gains nothing", "relaxing adds up to", "at an end", "welfare"),
    *("chance", "worth", "held", "content", "unfilled", "no more in any lottery", "the swap breaks", "no room"),
    *("her gain", "their loss", "full", "breaks in a draw", "friends", "no better lottery", "given out"),
    *("first choice", "a unit adds nothing", "a unit adds up to", "no use to those who gain", "at an end for it"),
}


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_no_sentence_is_false(seed):
    assert false_sentences(seed)[0] == []


def test_every_kind_of_sentence_is_checked():
    seen = Counter()
    for seed in range(1000):
        false, kinds = false_sentences(seed)
        seen += kinds
        assert false == []
        if seen.keys() >= KINDS:
            break
    assert KINDS - seen.keys() == set()


def verdict(market):
    return market.solve().audit().rules[0].verdict


def test_a_rule_that_costs_without_reaching_its_end_only_holds():
    assert verdict(market([[5, 5]], demand=2, rules=[nm.Quota(per="agent", sizes=4, at_most=7)])) == "holds"
    assert verdict(market([[5, 5]], demand=2, rules=[nm.Quota(at_most=3)])) == "holds with room to spare"


def test_a_rule_that_holds_someone_back_is_not_said_to_cost_nothing():
    ban = nm.Quota(agents=[0], goods=[1], at_most=0)
    assert "gain nothing" not in verdict(market([[0, 3], [1, 3]], supply=2, rules=[ban]))
    assert "gain nothing" in verdict(market([[3, 0], [1, 3]], supply=2, rules=[ban]))


def test_an_unfinished_search_calls_no_rule_free():
    slack = nm.generators.common_value(30).add(rules=[nm.Quota(at_most=40)])
    assert slack.solve(nm.Newton(max_iterations=1)).audit().rules[0].verdict == "holds"


@pytest.mark.parametrize("whole", [[], [nm.Whole()]])
def test_a_rule_is_not_blamed_for_a_good_that_another_swap_would_give(whole):
    days = [nm.Quota(goods=day, per="agent", at_most=1, name=name) for name, day in (("Mon", [0, 1]), ("Tue", [2]))]
    solution = market([[5, 4, 1], [9, 0, 0]], demand=[2, 1], rules=days + whole).solve()
    (obstacle,) = solution.explain(0).obstacles
    assert (obstacle.good, obstacle.reason) == (0, "price") and "Mon" not in str(solution.explain(0))
    assert whole or obstacle.instead_of == 1


def test_a_mean_of_units_is_no_chance():
    rules = [nm.Quota(per="agent", at_least=2, or_none=True)]
    text = str(market([[1], [1]], demand=2, supply=2, limit=2, rules=rules).solve().explain(0))
    assert "gets 1 of good 0." in text


def test_the_utilitarian_optimum_counts_twins_in_their_own_units():
    assert market([[1], [10]], rules=[nm.Whole()]).solve().audit().optimum == pytest.approx((10, 10))


def test_no_hint_names_a_method_that_cannot_take_the_market():
    needs = nm.Market(goods=["g"], agents=[nm.Agent("a", nm.Concave(["g"], lambda x: x[0] ** 0.5))])
    for method, rules in (("whole", []), ("newton", [nm.Whole()]), ("entropic", [nm.Whole()])):
        with pytest.raises(nm.UnsupportedError) as caught:
            needs.add(rules=rules).solve(method)
        assert ("leave the method out" in str(caught.value).lower()) == (not rules) and "add the rule" not in str(
            caught.value
        )
