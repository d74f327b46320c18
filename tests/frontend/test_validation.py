"""Each mistake is a `ModelError`, raised where it is made, that gives the place, the value and the remedy."""

from math import inf, nan

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import nashmarket as nm
from nashmarket import SPLC, Agent, Good, Leontief, Linear, Market, ModelError, NonSeparablePLC

FRAME = pd.DataFrame([[9, 4], [2, 1]], ["a", "b"], ["loft", "garden"])
LOFT = Linear({"loft": 1})
CUBE = np.ones((2, 2, 2))


def declared(utility=LOFT, goods=("loft", "garden"), **options):
    return Market(goods=goods, agents=[Agent("b", LOFT), Agent("a", utility, **options)])


def arrays(utility=FRAME, **options):
    return Market.from_arrays(utility, **options)


# The call, then the parts of its message between bars.
MISTAKES = [
    (lambda: declared(Linear({"loft": nan})), "agent 'a' for good 'loft' | nan | finite"),
    (lambda: declared(Linear({"loft": inf})), "agent 'a' for good 'loft' | inf | finite"),
    (lambda: declared(Linear({"loft": -1})), "agent 'a' for good 'loft' | -1.0 | set its limit to 0"),
    (lambda: declared(Linear({"loft": 1e200})), "agent 'a' | 1e+200 | Magnitudes"),
    (lambda: declared(Linear({"loft": 1e-320})).solve(), "agent 'a' | e-321 | Multiply"),
    (lambda: declared(Linear({"loft": "3"})), "agent 'a' | '3' | Write a number"),
    (lambda: declared(Linear({"lofts": 1})), "agent 'a' | Unknown good 'lofts' | Did you mean 'loft'?"),
    (lambda: declared(Linear({"shed": 1})), "agent 'a' | 'shed' | one of 'loft', 'garden'"),
    (lambda: declared(Linear([1, 2])), "agent 'a' | (1, 2) | dict"),
    (lambda: declared({"loft": 1}), "agent 'a' | {'loft': 1} | Linear("),
    (lambda: declared(SPLC({"loft": [(1, 0.5), (2, None)]})), "agent 'a' for good 'loft' | from 1 to 2 | steepest"),
    (lambda: declared(SPLC({"loft": [(2, None), (1, 1)]})), "agent 'a' | unbounded | (slope, None)"),
    (lambda: declared(SPLC({"loft": [(2, -1), (1, None)]})), "length of agent 'a' | -1.0 | 0 or more"),
    (lambda: declared(SPLC({"loft": (8, 0.25)})), "agent 'a' | (8, 0.25) | [(slope, length)"),
    (lambda: declared(NonSeparablePLC([({"loft": 1}, 2)])), "agent 'a' | worth 2 | Subtract"),
    (lambda: declared(NonSeparablePLC([({"loft": 1}, 0), ({}, -1)])), "intercept of agent 'a' | -1.0 | 0 or more"),
    (lambda: declared(NonSeparablePLC([])), "agent 'a' | list of pairs | intercept"),
    (lambda: declared(Leontief({"loft": 0})), "agent 'a' | needs nothing | at least one"),
    (lambda: declared(Leontief({"loft": 1e-320})), "need of agent 'a' | 1e-320 | Magnitudes"),
    (lambda: declared(endowment={"loft": 1.01}), "good 'loft' | 1.01 | Raise the supply"),
    (lambda: declared(endowment={"loft": -1}), "endowment of agent 'a' | -1.0 | 0 or more"),
    (lambda: declared(endowment={"loft": 1}, disagreement=0.5), "agent 'a' | 0.5 | only one"),
    (lambda: declared(disagreement=nan), "agent 'a' | nan | finite"),
    (lambda: declared(demand=-1), "demand of agent 'a' | -1.0 | 0 or more"),
    (lambda: declared(weight=0), "weight of agent 'a' | 0.0 | above 0"),
    (lambda: declared(limit={"loft": -1}), "limit of agent 'a' for good 'loft' | -1.0 | 0 to forbid"),
    (lambda: declared(goods=["loft", "loft"]), "Duplicate good name 'loft' | 0 and 1 | of its own"),
    (lambda: declared(goods=[Good("loft", supply=nan)]), "supply of good 'loft' | nan | 0 or more"),
    (lambda: declared(goods=[Good("loft", 2)]), "good 'loft' | is 2 | supply="),
    (lambda: declared(goods=[Good("loft", weight=2)]), "good 'loft' | (2) | Give it a utility"),
    (lambda: declared(goods=[Good("loft", Linear({"A": 1}))]), "good 'loft' | agent 'A' | Did you mean 'a'?"),
    (lambda: declared(goods=[Good("loft", kind=1), "garden"]), "good 'garden' | has none | every good a kind"),
    (lambda: declared(goods=[Good("loft", kind=1), Good("am", kind=2)]), "agent 'b' | 'loft' | ('loft', 'am')"),
    (lambda: declared(goods=["loft", Agent("c", LOFT)]), "goods | Agent('c' | Move it"),
    (lambda: declared(goods={"loft", "garden"}), "goods | set | sorted"),
    (lambda: declared(goods="loft"), "goods | 'loft' | list"),
    (lambda: declared(goods={"loft": 2}), "goods | {'loft': 2} | list"),
    (lambda: declared(goods=[]), "empty | 0 goods | at least one"),
    (lambda: Market(agents=[], goods=["loft"]), "empty | 0 agents | at least one"),
    (lambda: Market(agents=["a"], goods=["loft"]), "agents[0] | 'a' | Agent(name, utility)"),
    (lambda: Market(agents=[Agent("a", LOFT)] * 2, goods=["loft"]), "Duplicate agent name 'a' | 0 and 1"),
    (lambda: arrays(FRAME.where(FRAME > 1)), "agent 'b' for good 'garden' | nan | finite"),
    (lambda: arrays(FRAME.astype("Int64").where(FRAME > 1)), "row 'b', column 'garden' | <NA> | number"),
    (lambda: arrays(FRAME.assign(note="?")), "row 'a', column 'note' | '?' | number"),
    (lambda: arrays(sparse.csr_array([[0, -2]])), "agent 0 for good 1 | -2.0 | 0 or more"),
    (lambda: arrays(np.ma.masked_equal([[1, 2]], 2)), "(0, 1) | masked | .filled(0)"),
    (lambda: arrays([[1, None]]), "utility[0, 1] | None | number"),
    (lambda: arrays([[1j]]), "utility[0, 0] | 1j | number"),
    (lambda: arrays([[1, 2], [3]]), "utility | differ in length | same length"),
    (lambda: arrays([1, 2]), "utility | (2,) | a row for each agent"),
    (lambda: arrays("scores.csv"), "utility | 'scores.csv' | table"),
    (lambda: arrays(np.zeros((0, 3))), "empty | 0 agents"),
    (lambda: arrays({}), "empty | 0 agents"),
    (lambda: arrays([[1]], agents=["a", "b"]), "2 names | 1 agent | one name for each"),
    (lambda: arrays([[1]] * 2, agents={"a", "b"}), "agents | set | sorted"),
    (lambda: arrays([[1]], goods=[Good("loft", supply=2)]), "Good('loft', supply=2) | plain names"),
    *[(lambda name=name: arrays([[1]], agents=[name]), "name agent 0 | string") for name in (None, nan, pd.NA, [1])],
    (lambda: arrays(np.ones((2, 3)), partner=np.ones((3, 2))), "partner | (3, 2) | (2, 3) | transposed"),
    (lambda: arrays(partner=FRAME.T), "partner | transposed | .T"),
    (lambda: arrays(partner=FRAME[["loft"]]), "partner | good 'garden' | every good"),
    (lambda: arrays(partner=[[1, 1], [-3, 1]]), "good 'loft' for agent 'b' | -3 | 0 or more"),
    (lambda: arrays(partner_weight=2), "partner_weight | Give partner"),
    (lambda: arrays(supply=[1, 2, 3]), "supply | (3,) | 2 goods | one for each"),
    (lambda: arrays(supply={"Loft": 2}), "supply | 'Loft' | Did you mean 'loft'?"),
    (lambda: arrays(supply=pd.Series([1, 2], ["loft", "loft"])), "Duplicate name 'loft' in supply"),
    (lambda: arrays(demand=FRAME), "demand | DataFrame | one of its columns"),
    (lambda: arrays(demand=inf, supply=inf), "agent 'a' | good 'loft' | inf | finite"),
    (lambda: arrays(limit=-1), "limit of every pair | -1 | 0 to forbid"),
    (lambda: arrays(limit={"loft": 0}), "'loft' | by agent and then by good"),
    (lambda: arrays(endowment=np.full((2, 2), 0.6)), "good 'loft' | 1.2 | Raise the supply"),
    (lambda: arrays(endowment=np.eye(2), disagreement={"b": 1}), "agent 'b' | (1.0) | only one"),
    (lambda: arrays(CUBE, partner=CUBE), "2 kinds | two-sided | Remove"),
    (lambda: arrays(CUBE, goods=[["x", "y"]]), "2 kinds | 1 entries | for each kind"),
    (lambda: SPLC.from_arrays(np.ones((2, 2)), 1), "slopes | (2, 2) | (agents, goods, segments)"),
    (lambda: SPLC.from_arrays(CUBE, np.ones((3, 2, 2))), "lengths | (3, 2, 2) | (2, 2, 2)"),
    (lambda: arrays(SPLC.from_arrays([[[2, 1], [1, 3]]], 0.5)), "agent 0 for good 1 | from 1 to 3 | concave"),
    (lambda: NonSeparablePLC.from_arrays(CUBE, [0, 1]), "intercepts | (2,) | (2, 2)"),
    (lambda: arrays(NonSeparablePLC.from_arrays(CUBE, [[0, 1], [3, 4]])), "agent 1 | worth 3 | Subtract"),
    (lambda: arrays(Leontief.from_arrays([[1, 1], [0, 0]])), "agent 1 | needs nothing"),
    (lambda: arrays(partner=Leontief.from_arrays([[1]])), "partner | 1 agent and 1 good | market's shape"),
    (lambda: arrays().replace(suply=2), "'suply' | Did you mean 'supply'?"),
    (lambda: arrays().replace(weight={"b": -1}), "weight of agent 'b' | -1.0 | above 0"),
    (lambda: arrays().replace(utility={"a": {"loft": nan}}), "agent 'a' for good 'loft' | nan"),
    (lambda: arrays(endowment=np.eye(2)).replace(supply=0.5), "good 'loft' | 0.5 | Raise the supply"),
    (lambda: arrays(partner=Leontief.from_arrays(FRAME)).replace(partner={"a": {}}), "not Linear | new goods"),
    (
        lambda: declared(goods=[Good("loft", Linear({"a": 1})), "garden"]).replace(partner_weight={"garden": 2}),
        "partner_weight | good 'garden' | no utility",
    ),
    (lambda: arrays(endowment=np.eye(2)).replace(disagreement=0), "agent 'a' | endowment=None"),
    (lambda: arrays(endowment=np.eye(2)).replace(disagreement=None), "agent 'a' | endowment=None"),
    (lambda: arrays(endowment=np.eye(2)).replace(disagreement={"b": 0}), "agent 'b' | endowment=None"),
    (
        lambda: declared(goods=[Good("loft", Linear({"a": 1})), "garden"]).replace(partner_disagreement=[0, 2]),
        "partner_disagreement | good 'garden' | no utility",
    ),
    (lambda: arrays().verify(arrays(np.eye(2)).solve()), "Unknown good 0 | 'loft', 'garden'"),
    (lambda: arrays().agent("A"), "'A' | Did you mean 'a'?"),
    (lambda: arrays().solve("newtn"), "'newtn' | Did you mean 'newton'?"),
    (lambda: arrays().solve(tol=0), "tol is 0 | above 0"),
    (lambda: arrays().solve(time_limit=nan), "time_limit is nan | seconds"),
    (lambda: arrays().solve(callback=3), "callback is 3 | function"),
]


@pytest.mark.parametrize(("call", "parts"), MISTAKES, ids=[parts for _, parts in MISTAKES])
def test_a_mistake_is_explained(call, parts):
    with pytest.raises(ModelError) as caught:
        call()
    for part in parts.split(" | "):
        assert part in str(caught.value)


@pytest.mark.parametrize("order", "CF")
def test_a_bad_cell_deep_in_a_large_table_is_named(order):
    table = np.ones((1200, 1000), np.float32, order)
    table[1100, 17] = nan
    with pytest.raises(ModelError, match="agent 1100 for good 17 is nan"):
        arrays(table)


def test_float32_rounding_of_an_endowment_is_allowed():
    endowment = np.full((5, 5), 0.2, np.float32)
    assert endowment.astype(float).sum(axis=0).min() > 1
    assert arrays(np.ones((5, 5)), endowment=endowment).disagreement == pytest.approx(1, abs=1e-14)


def test_the_points_of_those_who_own_nothing_can_be_changed():
    market = arrays(endowment={"a": {"garden": 1}}, disagreement={"b": 1})
    for change, point in (({"b": 0}, 0), (None, 0), ([0, 0.5], 0.5)):
        assert market.replace(disagreement=change).disagreement.tolist() == [4, point]


def test_errors_share_a_root():
    errors = (ModelError, nm.InfeasibleMarketError, nm.UnsupportedError, nm.NoLotteryError)
    assert all(issubclass(error, nm.NashMarketError) for error in errors)
    assert issubclass(ModelError, ValueError)
