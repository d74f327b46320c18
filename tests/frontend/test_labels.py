"""Whatever has labels is matched by them. Every table here is in another order than its market."""

import itertools
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from pytest import approx

from nashmarket import SPLC, Leontief, Market, ModelError, NashMarketWarning, NonSeparablePLC

AGENTS, GOODS = ["a", "b", "c"], ["x", "y", "z"]
NAMES = {"agents": AGENTS, "goods": GOODS}
TABLE = np.array([[9, 4, 0], [2, 0, 1], [3, 5, 7]])
FRAME = pd.DataFrame(TABLE, AGENTS, GOODS).iloc[[1, 2, 0], [2, 0, 1]]
COLUMNS = {"who": list(FRAME.index), **FRAME.to_dict("list")}
UNNAMED = FRAME.loc[AGENTS].to_dict("list")
ARRAY = xr.DataArray(FRAME, dims=["who", "room"])
LONG = FRAME.stack().rename_axis(["who", "room"]).reset_index(name="score")
NAMED = {
    "polars": pl.DataFrame(COLUMNS),
    "polars, names last": pl.DataFrame(COLUMNS).select(*FRAME, pl.col("who").cast(pl.Categorical)),
    "lazy": pl.LazyFrame(COLUMNS),
    "arrow": pa.table(COLUMNS),
    "arrow batch": pa.record_batch(COLUMNS),
    "arrow from pandas": pa.Table.from_pandas(FRAME),
    "xarray": ARRAY,
    "xarray, transposed": ARRAY.T,
    "xarray with misleading attributes": ARRAY.rename(who="x", room="items").T,
    "pandas with a column of names": pd.DataFrame(COLUMNS),
    "nullable": FRAME.astype({"x": "Int64", "y": "Float32", "z": "int64[pyarrow]"}),
    "pivot": LONG.pivot(index="who", columns="room").iloc[::-1, ::-1],
    "pivot table": LONG.pivot_table(index="who", columns="room", aggfunc=["sum"]),
    "records": FRAME.to_records(),
    "dict of arrays": {name: ARRAY.sel(who=name) for name in AGENTS[::-1]},
}
TABLES = NAMED | {
    "polars without names": pl.DataFrame(UNNAMED),
    "polars without headings": pl.DataFrame(TABLE, orient="row"),
    "structured": pd.DataFrame(UNNAMED).to_records(index=False),
    "list of series": [FRAME.loc[name].iloc[np.roll([0, 1, 2], k)] for k, name in enumerate(AGENTS)],
    "xarray without labels": xr.DataArray(TABLE.T, dims=["good", "agent"]),
}


def declarations(market):
    return {name: market.agent(name) for name in market.agents}, {name: market.good(name) for name in market.goods}


USES = {
    "utility": lambda table: declarations(Market.from_arrays(table, **NAMES)),
    "needs": lambda table: declarations(Market.from_arrays(Leontief.from_arrays(table), **NAMES)),
    "partner": lambda table: declarations(Market.from_arrays(TABLE, partner=table, **NAMES)),
    "limit": lambda table: declarations(Market.from_arrays(TABLE, limit=table, **NAMES)),
    "endowment": lambda table: declarations(Market.from_arrays(TABLE, endowment=table, supply=20, **NAMES)),
    "replace": lambda table: declarations(Market.from_arrays(TABLE.T, **NAMES).replace(utility=table)),
    "verify": lambda table: Market.from_arrays(TABLE, **NAMES).verify(table, time_limit=0).violations,
}


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_a_table_means_the_same_wherever_it_is_used(table):
    for use, read in USES.items():
        assert read(table) == read(TABLE), use


@pytest.mark.parametrize("form", [form for form in NAMED if "transposed" not in form and "misleading" not in form])
def test_labels_name_the_market(form):
    assert declarations(Market.from_arrays(NAMED[form])) == declarations(Market.from_arrays(TABLE, **NAMES))


def test_identifiers_and_names_from_other_libraries():
    market = Market.from_arrays(pl.DataFrame({"Student ID": [7, 3], "x": [1, 2]}), demand={3: 5})
    assert (market.agents, market.goods, market.demand.tolist()) == ((7, 3), ("x",), [1, 5])
    for names in (pl.Series(AGENTS), pa.array(AGENTS), pa.chunked_array([AGENTS]), xr.DataArray(AGENTS, dims="who")):
        assert Market.from_arrays(TABLE, agents=names, goods=names).goods == tuple(AGENTS)


def test_axes_with_the_same_labels_are_told_apart_by_their_names():
    array = xr.DataArray(TABLE, coords={"worker": [0, 1, 2], "firm": [0, 1, 2]})
    market = pickle.loads(pickle.dumps(Market.from_arrays(array, partner=array.T))).replace(limit=array.T)
    assert declarations(market) == declarations(Market.from_arrays(TABLE, partner=TABLE, limit=TABLE))


@pytest.mark.parametrize(
    "vector",
    [
        xr.DataArray([3, 1, 2], coords={"name": ["c", "a", "b"]}),
        xr.DataArray([1, 2, 3]),
        pl.DataFrame({"who": ["c", "b"], "number": [3, 2]}),
        pl.LazyFrame({"c": [3], "b": [2]}),
        pl.Series([1, 2, 3]),
        pa.table({"number": [3, 2], "who": ["c", "b"]}),
        pa.array([1, 2, 3]),
        pd.Series([3, 2], ["c", "b"], dtype="Int64"),
        pd.DataFrame({"number": [3, 2]}, ["c", "b"]),
        np.array([("c", 3), ("b", 2)], [("who", "S1"), ("number", int)]),
    ],
)
def test_vectors(vector):
    def market(numbers):
        options = ["demand", "supply", "weight", "partner_weight"]
        return Market.from_arrays(TABLE, partner=TABLE, agents=AGENTS, goods=AGENTS, **dict.fromkeys(options, numbers))

    assert declarations(market(vector)) == declarations(market([1, 2, 3]))


def test_a_limit_along_one_axis():
    market = Market.from_arrays(TABLE, **NAMES)
    assert declarations(market.replace(limit=ARRAY.sel(room="x"))) == declarations(market.replace(limit=TABLE[:, :1]))
    assert declarations(market.replace(limit=ARRAY.sel(who="a"))) == declarations(market.replace(limit=TABLE[0]))


def scrambled(values, **coords):
    """The array with its labels reversed, in every order of its axes."""
    array = xr.DataArray(values, coords=coords).isel({dim: slice(None, None, -1) for dim in coords if dim != "piece"})
    return [array.transpose(*order) for order in itertools.permutations(coords)]


CUBE = np.random.default_rng(0).integers(1, 9, (3, 3, 3))


def test_several_kinds():
    kinds = {"slot": ["am", "pm", "eve"], "room": GOODS}
    expected = declarations(Market.from_arrays(CUBE, limit=CUBE[:, :1], agents=AGENTS, goods=kinds))
    for array in scrambled(CUBE, agent=AGENTS, **kinds):
        limit = array.sel(slot="am")
        assert declarations(Market.from_arrays(array, limit=limit, agents=AGENTS, goods=kinds)) == expected
        if array.dims.index("slot") < array.dims.index("room"):
            assert declarations(Market.from_arrays(array, limit=limit)) == expected


def test_segments():
    slopes, lengths = -np.sort(-CUBE), CUBE[:, :, :2] / 10
    expected = declarations(Market.from_arrays(SPLC.from_arrays(slopes, lengths), **NAMES))
    both = (
        scrambled(slopes, who=AGENTS, room=GOODS, piece=[1, 2, 3]),
        scrambled(lengths, who=AGENTS, room=GOODS, piece=[1, 2]),
    )
    for one, other in zip(both[0], both[1][::-1], strict=True):
        assert declarations(Market.from_arrays(SPLC.from_arrays(one, other), **NAMES)) == expected
    expected = declarations(Market.from_arrays(SPLC.from_arrays(slopes, [[1], [2], [3]]), **NAMES))
    by_good = pd.Series([3, 1, 2], ["z", "x", "y"])
    assert declarations(Market.from_arrays(SPLC.from_arrays(both[0][0], by_good))) == expected
    assert declarations(Market.from_arrays(SPLC.from_arrays(slopes, by_good), **NAMES)) == expected


def test_hyperplanes_on_either_side():
    weather, plain = ["wet", "dry", "hot"], NonSeparablePLC.from_arrays(CUBE, TABLE * (1 - np.eye(3)))
    agents, goods = declarations(Market.from_arrays(plain, partner=plain, **NAMES))
    intercepts = [pd.DataFrame(TABLE * (1 - np.eye(3)), side, weather).iloc[::-1, ::-1] for side in (AGENTS, GOODS)]
    for array in scrambled(CUBE, who=AGENTS, piece=weather, room=GOODS):
        utility, partner = (NonSeparablePLC.from_arrays(array, side) for side in intercepts)
        assert declarations(Market.from_arrays(utility, partner=partner, **NAMES)) == (agents, goods)


def test_a_pivot_of_several_values_is_not_read_in_silence():
    with pytest.warns(NashMarketWarning, match="'score', 'cost'.*kind of goods"):
        Market.from_arrays(LONG.assign(cost=1).pivot(index="who", columns="room"))


def test_results_are_matched_by_name():
    market = Market.from_arrays(TABLE, **NAMES)
    for other in (market, Market.from_arrays(FRAME), Market.from_arrays(FRAME.loc[AGENTS])):
        solution = other.solve(tol=1e-8)
        assert market.verify(solution).gap < 1e-6
        drawn = solution.draw(seed=0)
        assert market.verify(drawn).utilities == approx([FRAME.loc[name, drawn[name][0]] for name in AGENTS])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"utility": [np.ma.masked_equal(row, 5) for row in TABLE]}, r"Entry \(2, 1\) of utility is masked"),
        ({"limit": [[1, 1, 1], [1, np.ma.masked, 1], [1, 1, 1]]}, r"Entry \(1, 1\) of limit is masked"),
        ({"utility": np.ma.array([(1, 2, 3)] * 3, [(g, int) for g in GOODS], mask=[(0, 1, 0)] * 3)}, "'y'.* None"),
        ({"utility": pl.DataFrame(UNNAMED | {"x": [1, None, 3]})}, "agent 'b' for good 'x' is nan"),
        ({"utility": pl.DataFrame(UNNAMED | {"x": ["1", "n/a", "3"]})}, "column 'x', but found '1'"),
        ({"utility": pl.DataFrame(LONG.to_dict("list"))}, "'who', 'room' of utility .* pivot"),
        ({"utility": ARRAY.to_dataset("room")}, "Dataset"),
        ({"utility": ARRAY[0]}, "a row for each agent"),
        ({"utility": [FRAME.loc["a"], [1, 2, 3], [1, 2, 3]]}, "Only some rows"),
        ({"limit": pl.DataFrame(COLUMNS).drop("y")}, "leaves out good 'y'"),
        ({"limit": ARRAY.assign_coords(room=["z", "x", "yy"]).T}, "Did you mean 'y'"),
        ({"partner": pl.DataFrame(UNNAMED)[:2]}, r"shape \(2, 3\)"),
        ({"supply": ARRAY.sel(room="x")}, "Unknown good 'b' in supply"),
        ({"demand": pl.DataFrame({"who": ["a", "a"], "n": [1, 2]})}, "Duplicate agent name 'a'"),
    ],
)
def test_what_cannot_be_matched_is_refused(options, message):
    with pytest.raises(ModelError, match=message):
        Market.from_arrays(**{"utility": TABLE, **NAMES, **options})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("heading", "names"), [("student_id", [101, 102, 103]), ("who", AGENTS)])
@pytest.mark.parametrize("rows", [[2, 0, 1], [0, 2], slice(1, None), slice(None, None, -1)], ids=str)
def test_a_sorted_or_filtered_frame_keeps_its_column_of_names(heading, names, rows):
    market = Market.from_arrays(pd.DataFrame(TABLE, columns=GOODS).assign(**{heading: names}).iloc[rows])
    assert (market.agents, market.goods) == (tuple(np.array(names)[rows].tolist()), tuple(GOODS))
    assert market.to_arrays()["utility"].tolist() == TABLE[rows].tolist()


def test_an_index_of_integers_may_name_the_agents():
    frame = pd.DataFrame(TABLE, [7, 3, 5], GOODS)
    assert Market.from_arrays(frame).agents == (7, 3, 5)
    for other in (frame.rename_axis("pupil").assign(desk_id=[1, 2, 3]), frame.assign(desk_id=[1, 1, 2])):
        with pytest.warns(NashMarketWarning, match="'desk_id' is read as numbers"):
            assert Market.from_arrays(other).agents == (7, 3, 5)
