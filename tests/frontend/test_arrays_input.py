"""Every form that `Market.from_arrays` takes means the same market as the declarations do."""

import pickle
import tracemalloc
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import sparse

from nashmarket import SPLC, Agent, Good, Leontief, Linear, Market, NonSeparablePLC

AGENTS, GOODS = ["a", "b"], ["x", "y", "z"]
NAMES = {"agents": AGENTS, "goods": GOODS}
TABLE = np.array([[9, 4, 0], [2, 0, 1]])
NESTED = {"a": {"x": 9, "y": 4}, "b": {"x": 2, "z": 1}}
FRAME = pd.DataFrame(TABLE, AGENTS, GOODS)
FORMS = {
    "list": TABLE.tolist(),
    "fortran": np.asfortranarray(TABLE),
    "strided": np.repeat(TABLE, 2, axis=1)[:, ::2],
    "fractions": [[Fraction(int(value)) for value in row] for row in TABLE],
    "masked": np.ma.array(TABLE),
    "repeated coo": sparse.coo_array(([4, 5, 4, 2, 1], ([0, 0, 0, 1, 1], [0, 0, 1, 0, 2])), shape=(2, 3)),
    "csr matrix": sparse.csr_matrix(TABLE),
    "frame": FRAME,
    "shuffled frame": FRAME.iloc[::-1, [2, 0, 1]],
    "nullable frame": FRAME.astype("Int64"),
    "nested dict": NESTED,
    "dict of series": dict(FRAME.iterrows()),
    **{dtype: TABLE.astype(dtype) for dtype in ("uint8", "int64", "float16", "float32", ">f8", "longdouble", "object")},
    **{form: sparse.coo_array(TABLE).asformat(form) for form in ("csr", "csc", "dok", "lil", "dia", "bsr")},
}
every_form = pytest.mark.parametrize("table", FORMS.values(), ids=FORMS)


def assert_same(market, agents, goods):
    """The market reads back as these declarations, and solves as they do."""
    declared = Market(agents=agents, goods=goods)
    assert [market.agent(name) for name in market.agents] == [declared.agent(name) for name in declared.agents]
    assert [market.good(name) for name in market.goods] == [declared.good(name) for name in declared.goods]
    one, other = market.solve(tol=1e-8), declared.solve(tol=1e-8)
    assert one.objective == approx(other.objective, abs=1e-6)
    assert one.utilities == approx(other.utilities, rel=1e-3)


@every_form
def test_forms_of_utility(table):
    market = Market.from_arrays(table, **NAMES)
    assert_same(market, [Agent(name, Linear(row)) for name, row in NESTED.items()], GOODS)
    # The product (4 + 5 t)(2 - t) is greatest at t = 0.6.
    assert market.solve(tol=1e-9).utilities == approx([7, 1.4], rel=1e-4)


@every_form
def test_forms_of_partner(table):
    goods = [Good("x", Linear({"a": 9, "b": 2})), Good("y", Linear({"a": 4})), Good("z", Linear({"b": 1}))]
    market = Market.from_arrays(FRAME, partner=table)
    assert_same(market, [Agent(name, Linear(row)) for name, row in NESTED.items()], goods)


@every_form
def test_forms_of_endowment_and_limit(table):
    market = Market.from_arrays(np.ones((2, 3)), endowment=table, limit=table, supply=20, **NAMES)
    assert market.disagreement.tolist() == [13, 3]
    # A pair that a mapping leaves out keeps the default; in any other form the table says 0.
    assert market.agent("a").limit == ({"x": 9, "y": 4} if table is NESTED else {"x": 9, "y": 4, "z": 0})


@pytest.mark.parametrize("option", ["demand", "weight", "disagreement"])
@pytest.mark.parametrize("value", [[2, 3], (2, 3), np.uint8([2, 3]), {"b": 3, "a": 2}, pd.Series([3, 2], ["b", "a"])])
def test_options_are_aligned_by_name(option, value):
    assert getattr(Market.from_arrays(FRAME, **{option: value}), option).tolist() == [2, 3]


def test_scalars_apply_to_all_and_mappings_keep_the_defaults():
    market = Market.from_arrays(FRAME, demand=2, supply={"y": 5}, disagreement={"b": 0.5}, limit={"b": 0.25})
    assert [market.demand.tolist(), market.supply.tolist()] == [[2, 2], [1, 5, 1]]
    assert market.disagreement.tolist() == [0, 0.5]
    assert [market.agent(name).limit for name in AGENTS] == [1, 0.25]


def test_limits_broadcast_by_good_or_by_agent():
    assert Market.from_arrays(FRAME, limit=[0.5, 1, 0]).agent("b").limit == {"x": 0.5, "z": 0}
    assert Market.from_arrays(FRAME, limit=[[0.5], [2]]).agent("b").limit == 2
    assert Market.from_arrays(FRAME, limit=FRAME > 1).agent("b").limit == {"y": 0, "z": 0}


def test_names_come_from_labels_or_positions():
    assert (Market.from_arrays(TABLE).agents, Market.from_arrays(TABLE).goods) == ((0, 1), (0, 1, 2))
    for labelled in (FRAME, NESTED, Leontief.from_arrays(FRAME)):
        assert Market.from_arrays(labelled).goods == ("x", "y", "z")
    assert repr(Market.from_arrays(TABLE, agents=np.array(AGENTS)).agents) == "('a', 'b')"
    assert Market.from_arrays(NESTED, goods=["w", *GOODS]).shape == (2, 4)
    slots = [("mon", 9), ("tue", 9)]
    assert Market.from_arrays({"a": {("tue", 9): 1}}, goods=slots).goods == tuple(slots)


def test_all_options_at_once():
    market = Market.from_arrays(
        FRAME,
        partner=np.ones((2, 3)),
        endowment={"a": {"y": 0.5}},
        disagreement=[0, 0.3],
        demand=[2, 1],
        supply=[1, 2, 0.5],
        weight=[1, 3],
        limit={"a": {"x": 0.4}},
        partner_weight={"x": 2},
        partner_disagreement={"z": 0.1},
    )
    agents = [
        Agent("a", Linear(NESTED["a"]), endowment={"y": 0.5}, demand=2, limit={"x": 0.4}),
        Agent("b", Linear(NESTED["b"]), disagreement=0.3, weight=3),
    ]
    both = Linear({"a": 1, "b": 1})
    goods = [Good("x", both, weight=2), Good("y", both, supply=2), Good("z", both, supply=0.5, disagreement=0.1)]
    assert_same(market, agents, goods)


SLOPES = np.stack([TABLE + 3, TABLE], axis=2)
PLANES = np.stack([TABLE + 1, 10 - TABLE], axis=1)


def splc(slopes, names):
    return SPLC({name: [(steep, 0.25), (flat, None)] for name, (steep, flat) in zip(names, slopes, strict=True)})


def plc(planes, names):
    return NonSeparablePLC([(dict(zip(names, row, strict=True)), k) for k, row in enumerate(planes)])


@pytest.mark.parametrize("lengths", [0.25, [0.25], [0.25, None], [0.25, np.inf], np.full((2, 3, 2), 0.25)])
def test_splc_arrays(lengths):
    market = Market.from_arrays(SPLC.from_arrays(SLOPES, lengths), **NAMES)
    assert_same(market, [Agent(name, splc(SLOPES[i], GOODS)) for i, name in enumerate(AGENTS)], GOODS)


def test_hyperplane_arrays():
    market = Market.from_arrays(NonSeparablePLC.from_arrays(PLANES, [[0, 1]] * 2), **NAMES)
    assert_same(market, [Agent(name, plc(PLANES[i], GOODS)) for i, name in enumerate(AGENTS)], GOODS)


@pytest.mark.parametrize("form", ["list", "csr", "dok", "shuffled frame", "nested dict"])
def test_leontief_arrays(form):
    market = Market.from_arrays(Leontief.from_arrays(FORMS[form]), **NAMES)
    assert_same(market, [Agent(name, Leontief(row)) for name, row in NESTED.items()], GOODS)


@pytest.mark.parametrize(
    ("partner", "utility_of"),
    [
        (SPLC.from_arrays(SLOPES, 0.25), lambda j: splc(SLOPES[:, j], AGENTS)),
        (NonSeparablePLC.from_arrays(PLANES, [[0, 1]] * 3), lambda j: plc(PLANES[..., j].T, AGENTS)),
        (Leontief.from_arrays(TABLE), lambda j: Leontief(FRAME[GOODS[j]])),
    ],
    ids=["splc", "plc", "leontief"],
)
@pytest.mark.parametrize(
    ("utility", "own"),
    [
        (TABLE, lambda i: Linear(NESTED[AGENTS[i]])),
        (SPLC.from_arrays(SLOPES, 0.25), lambda i: splc(SLOPES[i], GOODS)),
        (NonSeparablePLC.from_arrays(PLANES, [[0, 1]] * 2), lambda i: plc(PLANES[i], GOODS)),
        (Leontief.from_arrays(TABLE), lambda i: Leontief(NESTED[AGENTS[i]])),
    ],
    ids=["linear", "splc", "plc", "leontief"],
)
def test_any_family_on_either_side(utility, own, partner, utility_of):
    goods = [Good(name, utility_of(j)) for j, name in enumerate(GOODS)]
    agents = [Agent(name, own(i)) for i, name in enumerate(AGENTS)]
    assert_same(Market.from_arrays(utility, partner=partner, **NAMES), agents, goods)


CUBE = np.random.default_rng(0).integers(1, 9, (2, 2, 3))
KINDS = {"slot": ["am", "pm"], "room": GOODS}
BY_TUPLE = {
    name: {(slot, room): CUBE[i, j, k] for j, slot in enumerate(KINDS["slot"]) for k, room in enumerate(GOODS)}
    for i, name in enumerate(AGENTS)
}


@pytest.mark.parametrize("utility", [CUBE, sparse.coo_array(CUBE), BY_TUPLE, pd.DataFrame(BY_TUPLE).T])
@pytest.mark.parametrize("supply", [[1, [1, 1, 0.5]], [1, 1, 1, 1, 0.5], {"z": 0.5}])
def test_several_kinds(utility, supply):
    market = Market.from_arrays(utility, agents=AGENTS, goods=KINDS, supply=supply)
    goods = [Good(name, kind=kind, supply=0.5 if name == "z" else 1) for kind in KINDS for name in KINDS[kind]]
    assert_same(market, [Agent(name, Linear(row)) for name, row in BY_TUPLE.items()], goods)
    assert market.solve().x.shape == (2, 2, 3)


def test_default_names_of_several_kinds_survive_replace():
    market = Market.from_arrays(CUBE)
    assert market.replace(agents=[market.agent(1)]).solve().utilities == approx([CUBE[1].max()], rel=1e-5)


@pytest.mark.parametrize("table", [TABLE, sparse.csr_array(TABLE)])
def test_replacing_one_row_of_a_table(table):
    market = Market.from_arrays(table, partner=table, **NAMES)
    changed = market.replace(utility={"b": {"y": 0.5}}, partner={"a": {"z": 3}})
    assert [changed.agent(name).utility for name in AGENTS] == [Linear(NESTED["a"]), Linear({"y": 0.5})]
    assert [changed.good(name).utility.data for name in GOODS] == [{"b": 2}, {}, {"a": 3, "b": 1}]
    assert market.agent("b").utility == Linear(NESTED["b"])


def test_small_inputs_are_copied():
    table, supply = TABLE.copy(), np.ones(3)
    market = Market.from_arrays(table, supply=supply)
    table[:] = supply[:] = 0
    assert market.solve().utilities == approx([7, 1.4], rel=1e-2)


def peak_bytes(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_large_read_only_memmap_is_not_copied(tmp_path):
    table = np.random.default_rng(0).random((1500, 1500), np.float32)
    np.fill_diagonal(table, 2)
    np.save(tmp_path / "utility.npy", table)
    market, peak = peak_bytes(lambda: Market.from_arrays(np.load(tmp_path / "utility.npy", mmap_mode="r")))
    assert peak < table.nbytes / 4
    assert market.solve().utilities == approx(2, rel=1e-3)


def test_a_large_sparse_table_is_not_densified():
    size = 10_000
    identity = sparse.eye_array(size)
    found, peak = peak_bytes(lambda: Market.from_arrays(3 * identity).verify(identity, time_limit=0))
    assert peak < size * size  # a byte for each pair
    assert found.utilities == approx(3)


def test_a_broadcast_table_stays_small_when_pickled():
    market = Market.from_arrays(np.broadcast_to(np.arange(2000.0), (2000, 2000)))
    assert len(pickle.dumps(market)) < 200_000
    assert pickle.loads(pickle.dumps(market)).agent(7) == market.agent(7)
