"""Saved markets and solutions come back exactly, and a solution's claims are proved again."""

import json
import math
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import nashmarket as nm

pytestmark = pytest.mark.filterwarnings("ignore::nashmarket.NashMarketWarning")

KEPT = Path(__file__).parent / "saved"
FROM = nm.Market.from_arrays


def mixed(rng=None):
    """The made-up market in tests/saved."""
    return nm.Market(
        goods=[nm.Good("loft", nm.Linear({"Ana": 1, 7: 2}), weight=2), "garden", nm.Good("annex", supply=math.inf)],
        agents=[
            nm.Agent("Ana", nm.Linear({"loft": 9, "garden": 4}), endowment={"garden": 0.25}),
            nm.Agent("Zoë", nm.SPLC({"loft": [(8, 0.25), (2, None)], "annex": 1}), limit={"garden": 0}),
            nm.Agent(7, nm.NonSeparablePLC([({"loft": 5, "annex": 1}, 0), ({"garden": 2}, 1)]), weight=2),
            nm.Agent(("Dev", 2), nm.Leontief({"garden": 1, "annex": 2}), disagreement=0.01, demand=2),
            nm.Agent("Eli", nm.Linear({}), limit=0.5),
        ],
    )


MARKETS = {
    "mixed": mixed,
    "float32": lambda rng: FROM(rng.random((9, 7), np.float32), weight=rng.random(9) + 0.1),
    "sparse": lambda rng: FROM(u := sparse.csr_array(np.eye(9) + np.eye(9, k=1)), limit=u / 2),
    "limits": lambda rng: FROM(
        rng.random((6, 5)), limit=rng.choice([0, 0.5, 1, np.inf], (6, 5)), supply=[0, 1, 2, 3, 4]
    ),
    "limits by agent": lambda rng: FROM(rng.random((3, 4)), limit=rng.random((3, 1)), demand=2),
    "two-sided": lambda rng: FROM(rng.random((5, 4)), partner=rng.random((5, 4)), partner_disagreement=0.01),
    "tenants": lambda rng: FROM(rng.random((6, 6)) + np.diag([2, 0, 0, 0, 0, 0]), endowment=np.eye(6)),
    "all held": lambda rng: FROM(np.eye(2), endowment=np.eye(2)),
    "fisher": lambda rng: FROM(rng.random((4, 3)), demand=np.inf, limit=np.inf),
    "kinds": lambda rng: FROM(rng.random((3, 3, 2)), limit=rng.choice([0.5, 1], (3, 3, 2))),
    "named kinds": lambda rng: FROM(rng.random((2, 2, 2)), goods={"room": ["a", "b"], "desk": ["a", "c"]}),
    "splc": lambda rng: FROM(nm.SPLC.from_arrays(-np.sort(-rng.random((4, 4, 3))), rng.choice([0, 0.3], (4, 4, 3)))),
    "plc": lambda rng: FROM(nm.NonSeparablePLC.from_arrays(rng.random((4, 3, 4)), rng.random((4, 3)) * [0, 1, 1])),
    "leontief": lambda rng: FROM(nm.Leontief.from_arrays(rng.integers(0, 3, (5, 5)) + np.eye(5))),
}


def declarations(market):
    return repr((market.agents, market.goods)), [*map(market.agent, market.agents), *map(market.good, market.goods)]


def edited(solution, path, change):
    nm.save(solution, path)
    document = json.loads(path.read_text(encoding="utf-8"))
    change(document)
    path.write_text(json.dumps(document))
    return path


@pytest.mark.parametrize("name", MARKETS)
def test_round_trip(name, tmp_path):
    solution = MARKETS[name](np.random.default_rng(1)).solve()
    nm.save(solution, tmp_path / "first.json")
    loaded = nm.load(tmp_path / "first.json")
    assert declarations(loaded.market) == declarations(solution.market)
    assert loaded.x.toarray().tobytes() == solution.x.toarray().tobytes()
    for field in ("status", "method", "tol", "objective", "upper_bound", "held", "held_goods", "unfilled", "history"):
        assert getattr(loaded, field) == getattr(solution, field)
    assert np.array_equal(loaded.certificate.multipliers, solution.certificate.multipliers)
    nm.save(loaded, tmp_path / "second.json")
    assert (tmp_path / "second.json").read_bytes() == (tmp_path / "first.json").read_bytes()


def test_a_published_seed_repeats_its_draw(tmp_path):
    solution = FROM(np.random.default_rng(2).random((30, 6)) + np.arange(6), supply=5).solve()
    nm.save(solution, tmp_path / "solution.json")
    loaded = nm.load(tmp_path / "solution.json")
    assert all(dict(loaded.draw(seed=seed)) == dict(solution.draw(seed=seed)) for seed in range(5))


@pytest.mark.parametrize("settings", [{"time_limit": 0}, {"callback": lambda step: True}])
@pytest.mark.parametrize("name", ["float32", "tenants"])
def test_an_unfinished_solution_stays_unfinished(name, settings, tmp_path):
    solution = MARKETS[name](np.random.default_rng(1)).solve(**settings)
    nm.save(solution, tmp_path / "solution.json")
    loaded = nm.load(tmp_path / "solution.json")
    assert loaded.status == solution.status != "optimal"
    assert loaded.gap == pytest.approx(solution.gap)


SIMPLE = st.text(st.characters(exclude_categories=["Cs"]), max_size=4) | st.integers() | st.just(0.5)
NAMES = st.lists(SIMPLE | st.tuples(SIMPLE, SIMPLE), min_size=2, max_size=2, unique=True)


@settings(derandomize=True, deadline=None, max_examples=100, database=None)
@given(NAMES, NAMES, st.lists(st.floats(0, 1e150), min_size=4, max_size=4))
def test_any_names_and_numbers(tmp_path_factory, agents, goods, numbers):
    market, path = (
        FROM(np.reshape(numbers, (2, 2)), agents=agents, goods=goods),
        tmp_path_factory.getbasetemp() / "m.json",
    )
    nm.save(market, path)
    assert declarations(nm.load(path)) == declarations(market)


def test_files_of_version_1_still_open():
    assert declarations(nm.load(KEPT / "market-1.json")) == declarations(mixed())
    solution = nm.load(KEPT / "solution-1.json")
    assert (solution.status, solution.held) == ("optimal", ("Eli",))
    assert solution.objective == pytest.approx(mixed().solve(method="cvxpy").objective, abs=1e-5)


LIES = {
    "worse shares": (lambda d: d["solution"].update(allocation={"a": {"y": 1}, "b": {"x": 1}}), "gives the objective"),
    "too much": (lambda d: d["solution"]["allocation"]["b"].update(x=1), "breaks a demand, supply or limit"),
    "negative": (lambda d: d["solution"]["allocation"]["a"].update(y=-0.1), "is negative"),
    "lower bound": (lambda d: d["solution"].update(upper_bound=0), "gives the upper bound"),
    "other prices": (lambda d: d["solution"].update(prices=[0, 0]), "gives the upper bound"),
    "other market": (lambda d: d["agents"][1]["linear"].update(x=50), "gives the objective"),
    "new ban": (lambda d: d["agents"][0].update(limits={"x": 0}), "breaks a demand, supply or limit"),
    # The figures are right for these shares and dual values; only the status is false.
    "status": (
        lambda d: d["solution"].update(
            allocation={"a": {"y": 1}, "b": {"x": 1}},
            objective=math.log(2),
            prices=[0, 0],
            multipliers=[1 / 9, 1 / 2],
            upper_bound=math.log(18),
        ),
        "says that it is optimal",
    ),
    # A true certificate for the market in which b does not count.
    "held": (
        lambda d: d["solution"].update(
            held=["b"],
            allocation={"a": {"x": 1}, "b": {"y": 1}},
            objective=math.log(9),
            prices=[0, 0],
            multipliers=[1 / 9, 0],
            upper_bound=math.log(9),
        ),
        "holds agent 'b', who can gain",
    ),
}


def test_a_weaker_bound_gives_way_to_the_proven_one(tmp_path):
    solution = mixed().solve()
    path = edited(solution, tmp_path / "s.json", lambda d: d["solution"].update(upper_bound=99))
    assert nm.load(path).upper_bound == pytest.approx(solution.upper_bound, abs=1e-9)


@pytest.mark.parametrize("lie", LIES)
def test_a_false_claim_does_not_load(lie, tmp_path):
    change, reason = LIES[lie]
    path = edited(FROM([[9, 1], [2, 1]], agents=["a", "b"], goods=["x", "y"]).solve(), tmp_path / "s.json", change)
    with pytest.raises(nm.ModelError, match=f"does not hold.*{reason}"):
        nm.load(path)
    assert nm.read_market(path).agents == ("a", "b")  # the market is not lost


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.update(version=4), "version is 4.*upgrade"),
        (lambda d: d.pop("format"), "not a saved market"),
        (lambda d: d["goods"][2].update(suply=2), r"Unknown key 'suply' in goods\[2\]. Did you mean 'supply'"),
        (lambda d: d["agents"][0].update(demand="2"), r'agents\[0\].demand is "2"'),
        (lambda d: d["agents"][0].update(demand=True), r"agents\[0\].demand is true"),
        (lambda d: d["agents"][0].update(demand=math.nan), r"agents\[0\].demand is NaN"),
        (lambda d: d["agents"][0].update(leontief={}), "Keep one utility"),
        (lambda d: d["agents"][0].pop("linear"), "has no utility"),
        (lambda d: d["agents"][0].update(limit=-1), "limit of agent 'Ana' is -1"),
        (lambda d: d["agents"][0].update(linear=[["loft", 1], ["loft", 2]]), "'loft' is given twice"),
        (lambda d: d["agents"][0].update(linear={"lift": 1}), "Did you mean 'loft'"),
    ],
)
def test_a_fault_is_named(change, message, tmp_path):
    with pytest.raises(nm.ModelError, match=f"m.json.*{message}"):
        nm.load(edited(mixed(), tmp_path / "m.json", change))


def test_an_input_is_never_replaced(tmp_path):
    nm.save(mixed(), path := tmp_path / "market.json")
    before = path.read_bytes()
    os.link(path, tmp_path / "alias.json")
    for target in (path, tmp_path / "alias.json"):
        with pytest.raises(nm.ModelError, match="it is an input"):
            nm.save(nm.load(path).solve(), target)
    assert path.read_bytes() == before


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "market.json").write_text("old")
    with pytest.raises(nm.ModelError, match="cannot be saved"):
        nm.save(FROM([[1]], agents=[frozenset()]), path)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(nm.ModelError, match="No space left"):
        nm.save(mixed(), path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("market.json", "old")]
