"""Declared markets, held against closed forms and against a cvxpy model written straight from the definitions."""

import copy
import math
import pickle

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import nashmarket as nm
from nashmarket import SPLC, Agent, Good, Leontief, Linear, Market, NonSeparablePLC

TIGHT = 1e-9  # utilities are accurate to about the square root of the gap


def rooms():
    return Market(
        goods=["loft", "garden", Good("annex", supply=2)],
        agents=[
            Agent("a", Linear({"loft": 9, "garden": 4}), endowment={"garden": 1}),
            Agent("b", SPLC({"loft": [(8, 0.25), (2, None)], "annex": 3}), limit={"annex": 0.5}),
            Agent("c", NonSeparablePLC([({"loft": 5}, 0), ({"annex": 2}, 1)]), weight=2),
            Agent("d", Leontief({"loft": 1, "annex": 2}), disagreement=0.01, demand=2),
        ],
    )


def hiring():
    return Market(
        agents=[Agent("a", Linear({"x": 2, "y": 1})), Agent("b", Linear({"x": 3, "y": 1}))],
        goods=[Good("x", Linear({"a": 1, "b": 2}), disagreement=0.2, weight=2), Good("y")],
    )


def timetable():
    return Market(
        goods=[Good("art", kind="class"), Good("am", kind="slot"), Good("law", kind="class"), Good("pm", kind="slot")],
        agents=[
            Agent("a", Linear({("art", "am"): 5, ("art", "pm"): 4})),
            Agent("b", Linear({("law", "am"): 7, ("law", "pm"): 1})),
        ],
    )


def expression(utility, x):
    """A declared utility as a cvxpy expression of the shares `x` by name."""

    def linear(values):
        return sum(value * x[name] for name, value in values.items())

    def separable(share, segments):
        lines, start, value = [], 0, 0
        for slope, length in segments:
            lines.append(value + slope * (share - start))
            start, value = start + (length or 0), value + slope * (length or 0)
        return least(lines if segments[-1][1] is None else [*lines, value])

    def least(terms):
        return cp.min(cp.hstack(terms))

    if isinstance(utility, Linear):
        return linear(utility.data)
    if isinstance(utility, SPLC):
        return sum(separable(x[name], segments) for name, segments in utility.data.items())
    if isinstance(utility, Leontief):
        return least([x[name] / need for name, need in utility.data.items()])
    return least([linear(values) + intercept for values, intercept in utility.data])


def plain_optimum(agents, goods):
    """The objective and the parties' utilities."""
    x = cp.Variable((len(agents), len(goods)), nonneg=True)
    parties = [(a, {g.name: x[i, j] for j, g in enumerate(goods)}) for i, a in enumerate(agents)]
    parties += [(g, {a.name: x[i, j] for i, a in enumerate(agents)}) for j, g in enumerate(goods) if g.utility]
    utilities = [expression(party.utility, shares) for party, shares in parties]
    terms = [p.weight * cp.log(u - (p.disagreement or 0)) for (p, _), u in zip(parties, utilities, strict=True)]
    constraints = [
        x.sum(axis=1) <= np.array([a.demand for a in agents]),
        x.sum(axis=0) <= np.array([g.supply for g in goods]),
        x <= np.array([[a.limit.get(g.name, 1) for g in goods] for a in agents]),
    ]
    return cp.Problem(cp.Maximize(sum(terms)), constraints).solve(cp.CLARABEL), [float(u.value) for u in utilities]


def random_utility(rng, names):
    def values():
        return {name: int(rng.integers(1, 9)) for name in names}

    match rng.integers(4):
        case 0:
            return Linear(values())
        case 1:
            return SPLC(
                {name: [(v + 3, rng.uniform(0.1, 0.5)), (v, rng.choice([None, 0.2]))] for name, v in values().items()}
            )
        case 2:
            return NonSeparablePLC([(values(), k / 2) for k in range(rng.integers(1, 4))])
    return Leontief(values())


@pytest.mark.parametrize("seed", range(24))
def test_mixed_markets_match_a_plain_cvxpy_model(seed):
    rng = np.random.default_rng(seed)
    people, things = list("abcd")[: rng.integers(2, 5)], list("wxyz")[: rng.integers(2, 5)]

    def terms():
        return {"weight": rng.uniform(0.5, 2), "disagreement": rng.choice([0, 0.005, -0.5])}

    agents = [
        Agent(name, random_utility(rng, things), demand=rng.choice([0.5, 1, 2]), limit={"w": 0.3}, **terms())
        for name in people
    ]
    goods = [
        Good(name, random_utility(rng, people), **terms()) if seed % 2 and name != "x" else Good(name, supply=1.5)
        for name in things
    ]
    objective, utilities = plain_optimum(agents, goods)
    solution = Market(agents=agents, goods=goods).solve(tol=1e-7)
    theirs = [solution.good_utilities[j] for j, good in enumerate(goods) if good.utility]
    assert solution.objective == approx(objective, abs=1e-5)
    assert [*solution.utilities, *theirs] == approx(utilities, rel=3e-3, abs=1e-3)


@pytest.mark.parametrize(
    ("first", "second", "share"),
    [
        ({}, {}, 1 / 2),
        ({"weight": 3}, {}, 3 / 4),
        ({"disagreement": 0.8}, {"disagreement": 0.4}, 0.6),
        ({"endowment": {"loft": 0.5}}, {}, 3 / 4),
        ({"limit": 0.2}, {}, 0.2),
        ({"limit": {"loft": 0.1}}, {}, 0.1),
        ({}, {"demand": 0.3}, 0.7),
    ],
)
def test_options_split_one_good_as_the_formula_says(first, second, share):
    utility = Linear({"loft": 2})
    market = Market(goods=["loft"], agents=[Agent("a", utility, **first), Agent("b", utility, **second)])
    assert market.solve(tol=TIGHT).allocation["a"]["loft"] == approx(share, abs=1e-4)


@pytest.mark.parametrize(
    ("utility", "value"),
    [
        (SPLC({"x": [(10, 0.1), (1, None)], "y": [(10, 0.1), (1, None)]}), 2.8),
        (SPLC({"x": [(4, 0.25)]}), 1),
        (SPLC({"x": [(9, 0), (2, None)], "y": 1}), 1.5),
        (NonSeparablePLC(({"x": slope, "y": slope}, intercept) for slope, intercept in [(10, 0), (1, 1)]), 2),
        (Leontief({"x": 1, "y": 4}), 1 / 8),
    ],
)
def test_twins_get_the_utility_of_an_equal_split(utility, value):
    market = Market(goods=["x", "y"], agents=[Agent("a", utility), Agent("b", utility)])
    assert market.solve(tol=TIGHT).utilities == approx([value, value], rel=1e-4)


def test_eisenberg_gale_prices_are_the_fisher_equilibrium():
    free = {"demand": math.inf, "limit": math.inf}
    agents = [Agent("a", Linear({"x": 2, "y": 1}), weight=5, **free), Agent("b", Linear({"y": 1}), weight=1, **free)]
    solution = Market(agents=agents, goods=["x", "y"]).solve(tol=TIGHT)
    assert solution.prices == approx([4, 2], rel=1e-3)  # a is indifferent, and all 6 is spent
    assert solution.allocation["a"] == approx({"x": 1, "y": 0.5}, abs=1e-3)
    assert solution.unfilled == ()


def test_an_agent_takes_one_good_of_each_kind():
    market = timetable()
    assert (market.shape, market.goods) == ((2, 2, 2), ("art", "law", "am", "pm"))
    assert market.solve().allocation["a"]["art", "pm"] == approx(1, abs=1e-4)


def test_kinds_may_share_names():
    goods = [Good(name, kind=kind) for kind in ("am", "pm", "eve") for name in ("art", "law")]
    market = Market(goods=goods, agents=[Agent("a", Linear({("art", "law", "art"): 3}))])
    assert market.goods[:3] == (("am", "art"), ("am", "law"), ("pm", "art"))
    assert market.solve().utilities == approx([3])
    assert market.replace(supply={("pm", "law"): 0.5}).solve().utilities == approx([1.5])


@pytest.mark.parametrize("factor", [1e-9, 1e9])
@pytest.mark.parametrize("party", range(4))
def test_one_partys_units_change_nothing_else(party, factor):
    def market(k):
        agents = [
            Agent("a", Linear({"x": 9 * k[0], "y": 4 * k[0]}), disagreement=k[0]),
            Agent("b", SPLC({"x": [(8 * k[1], 0.25), (2 * k[1], None)], "y": k[1]})),
            Agent("c", NonSeparablePLC([({"x": 5 * k[2]}, 0), ({"y": 2 * k[2]}, k[2] / 4)])),
            Agent("d", Leontief({"x": 1 / k[3], "y": 2 / k[3]})),
        ]
        return Market(agents=agents, goods=["x", "y"]).solve(tol=1e-8)

    scale = np.where(np.arange(4) == party, factor, 1)
    plain, scaled = market(np.ones(4)), market(scale)
    assert scaled.utilities / scale == approx(plain.utilities, rel=1e-3)
    assert scaled.prices == approx(plain.prices, rel=1e-2)
    assert scaled.objective - math.log(factor) == approx(plain.objective, abs=1e-6)


@pytest.mark.parametrize("make", [rooms, hiring, timetable])
@pytest.mark.parametrize(
    "rebuild",
    [
        lambda market: pickle.loads(pickle.dumps(market)),
        copy.deepcopy,
        lambda market: market.replace(),
        lambda market: Market(agents=map(market.agent, market.agents), goods=map(market.good, market.goods)),
    ],
    ids=["pickle", "deepcopy", "replace", "declarations"],
)
def test_a_rebuilt_market_is_the_same_market(make, rebuild):
    market = make()
    other = rebuild(market)
    assert (other.agents, other.goods, repr(other)) == (market.agents, market.goods, repr(market))
    assert other.solve().objective == approx(market.solve().objective, abs=1e-5)
    assert not other.supply.flags.writeable


def test_a_solution_survives_pickling():
    solution = rooms().solve()
    other = pickle.loads(pickle.dumps(solution))
    assert (other.objective, other.gap, other.allocation) == (solution.objective, solution.gap, solution.allocation)


def test_the_same_input_gives_the_same_output():
    assert np.array_equal(rooms().solve().x.toarray(), rooms().solve().x.toarray())


def test_markets_solutions_and_parties_are_immutable():
    market = rooms()
    solution = market.solve()
    for thing, attribute in [(market, "supply"), (solution, "gap"), (market.agent("a"), "demand"), (Good("x"), "kind")]:
        with pytest.raises(AttributeError):
            setattr(thing, attribute, 2)
        with pytest.raises(AttributeError):
            delattr(thing, attribute)
    for array in (
        market.supply,
        market.demand,
        market.weight,
        market.disagreement,
        solution.utilities,
        solution.prices,
    ):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 5
    solution.x.data[:] = 0
    assert solution.x.sum() > 1


def test_later_edits_do_not_reach_a_declaration():
    values, limit = {"x": 2}, {"x": 0.5}
    agent = Agent("a", Linear(values), limit=limit)
    values["x"] = limit["x"] = agent.utility.data["x"] = 0.1
    assert Market(agents=[agent], goods=["x"]).solve().utilities == approx([1])


def test_replace_changes_only_what_is_named():
    market = rooms()
    changed = market.replace(
        supply={"loft": 3}, weight={"a": 4}, limit={"b": {"loft": 0}}, endowment={"c": {"loft": 0.1}}
    )
    assert (changed.supply.tolist(), changed.weight.tolist()) == ([3, 1, 2], [4, 1, 2, 1])
    assert changed.agent("b").limit == {"loft": 0, "annex": 0.5}
    assert changed.disagreement == approx([4, 0, 0.5, 0.01])
    assert (market.supply.tolist(), market.agent("b").limit) == ([1, 1, 2], {"annex": 0.5})


def test_replacing_a_utility_revalues_the_endowment():
    changed = rooms().replace(utility={"a": SPLC({"garden": [(6, 0.5), (1, None)]}), "d": {"loft": 1}})
    assert changed.disagreement[0] == approx(3.5)
    assert changed.agent("d").utility == Linear({"loft": 1})
    assert changed.agent("c") == rooms().agent("c")


def test_replace_removes_options_and_takes_new_parties():
    market = rooms()
    assert not market.replace(endowment=None, disagreement=None).disagreement.any()
    assert hiring().replace(partner=None).solve().good_utilities is None
    alone = market.replace(agents=[market.agent("a")], endowment=None)
    assert alone.solve().utilities == approx([9], rel=1e-5)
    assert market.replace(goods=["loft", "garden", "annex", "shed"]).shape == (4, 4)


def test_replacing_one_row_of_partner_keeps_the_others():
    changed = hiring().replace(partner={"a": {"x": 5}})
    assert changed.good("x") == Good("x", Linear({"a": 5, "b": 2}), disagreement=0.2, weight=2)
    assert changed.good("y") == Good("y")
    assert hiring().replace(partner={"b": {"y": 3}}).good("y") == Good("y", Linear({"b": 3}))


def test_reprs_say_what_a_market_is():
    assert repr(rooms()) == "<Market: 4 agents, 3 goods, Linear + SPLC + NonSeparablePLC + Leontief utilities>"
    assert repr(hiring()) == "<Market: 2 agents, 2 goods, two-sided, Linear utilities>"
    assert repr(timetable()) == "<Market: 2 agents, 4 goods of 2 kinds, Linear utilities>"
    assert repr(Leontief.from_arrays([[1, 2]])) == "<Leontief utilities: 1 row, 2 columns>"
    for party in (*map(rooms().agent, "abcd"), hiring().good("x"), timetable().good("am")):
        assert eval(repr(party)) == party


def test_reprs_stay_short_and_escape_html():
    market = nm.generators.paper_1lf(200)
    solution = market.solve()
    shown = [market._repr_html_(), solution._repr_html_(), *map(repr, [market.agent(0), solution, solution.allocation])]
    assert max(map(len, shown)) < 1000
    marked_up = Market.from_arrays([[1]], agents=["<b>"])
    assert "&lt;b&gt;" in marked_up._repr_html_()
    assert "<b>" not in marked_up.solve()._repr_html_()


def test_the_allocation_reads_by_name():
    allocation = rooms().solve().allocation
    assert list(allocation) == ["a", "b", "c", "d"]
    assert allocation["a"]["annex"] == approx(0, abs=1e-4)
    with pytest.raises(KeyError, match="Did you mean 'loft'"):
        allocation["a"]["lofts"]
    with pytest.raises(KeyError, match="Unknown agent 'e'"):
        allocation["e"]
