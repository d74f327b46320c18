"""Every method on every family, against closed forms and a plain cvxpy model that shares no code with them."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import sparse

import nashmarket as nm
from benchmarks.awkward import awkward_market
from benchmarks.plain import Plain
from nashmarket import generators
from nashmarket.solvers.newton import schur

pytestmark = pytest.mark.filterwarnings("ignore::nashmarket.NashMarketWarning", "ignore:Solution may be inaccurate")

TOLERANCES = {"auto": 1e-6, "cvxpy": 1e-6, "newton": 1e-8, "cp": 1e-6, "fw": 1e-3}
STEEP = nm.SPLC.from_arrays(np.full((2, 2, 2), [10.0, 1]), [0.1])
KNOWN = {
    "one prize": ([[4, 0]] * 3, {}, [4 / 3] * 3),
    "weights": ([[1, 0]] * 2, {"weight": [1, 4]}, [0.2, 0.8]),
    "split the surplus": ([[1, 0]] * 2, {"disagreement": [0.1, 0.5]}, [0.3, 0.7]),
    "a cap": ([[1, 0]] * 2, {"limit": [[0.25, 1], [1, 1]]}, [0.25, 0.75]),
    "a held owner": ([[5, 1, 1], [5, 1, 2], [5, 3, 1]], {"endowment": np.eye(3)}, [5, 2, 3]),
    "two sides": ([[1], [1]], {"partner": [[1], [1]]}, [0.5, 0.5]),
    "a Fisher market": ([[2, 1], [2, 1]], {"demand": np.inf, "limit": np.inf, "weight": [2, 1]}, [2, 1]),
    "steep segments": (STEEP, {}, [2.8, 2.8]),
    "complements": (nm.Leontief.from_arrays([[2, 2], [1, 1]]), {}, [0.25, 0.5]),
}


@pytest.mark.parametrize("method", TOLERANCES)
@pytest.mark.parametrize("name", KNOWN)
def test_closed_forms(name, method):
    utility, options, expected = KNOWN[name]
    solution = nm.Market.from_arrays(utility, **options).solve(method, tol=1e-6)
    assert solution.status == "optimal" and method in ("auto", solution.method)
    assert solution.utilities == pytest.approx(expected, rel=5e-3)


@settings(max_examples=80, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_all_methods_agree_with_plain_cvxpy(seed):
    import cvxpy as cp

    declared = awkward_market(seed, extreme=False)
    plain, market = Plain(declared), declared.market()
    if plain.most_gain(0 * plain.unit) < 0:
        with pytest.raises(nm.InfeasibleMarketError):
            market.solve()
        return
    solutions = {method: market.solve(method, tol) for method, tol in TOLERANCES.items()}
    weight = plain.weights(solutions["auto"])
    assume(weight.any())
    for method, solution in solutions.items():
        assert plain.faults(solution) == []
        assert solution.status == "optimal" or (method == "cvxpy" and solution.gap < 1e-4)
    try:
        optimum = plain.optimum(weight)
    except cp.SolverError:
        assume(False)
    for solution in solutions.values():
        assert solution.objective == pytest.approx(optimum, abs=(solution.gap + 1e-5) * weight.sum())


@pytest.mark.parametrize(
    "method",
    [
        *(nm.FrankWolfe(step=step) for step in ("corrective", "pairwise", "line_search", "2/(t+2)")),
        *(nm.FrankWolfe(oracle=oracle) for oracle in ("auction", "scipy", "sinkhorn", "lp")),
        *(nm.CuttingPlane(cuts=c, intermediate=i) for c in ("party", "central") for i in (True, False)),
        nm.CuttingPlane(priced=False),
    ],
    ids=repr,
)
@pytest.mark.parametrize("family", [generators.common_value, generators.paper_1sad, generators.paper_2lf])
def test_textbook_settings_bracket_the_optimum(family, method):
    market = family(7, seed=1)
    solution, optimum = market.solve(method, tol=2e-3), market.solve("cvxpy").objective
    assert (solution.status, solution.method) == ("optimal", method.name)
    assert solution.objective - 1e-4 <= optimum <= solution.upper_bound + 1e-4


@pytest.mark.parametrize(
    ("seed", "method"),
    [
        pytest.param(337, "newton", id="duals of 1e5 need a tighter proximal term"),
        pytest.param(979, "newton", id="a recipe that stops at a supply, not at its limit"),
        pytest.param(24, "fw", id="a pair that takes a whole supply"),
        pytest.param(375, "fw", id="demands far above the supply"),
        pytest.param(291, "fw", id="a kink close to the start of a line search"),
    ],
)
def test_hard_cases_from_the_stress_run(seed, method):
    declared = awkward_market(seed)
    solution = declared.market().solve(method, tol=1e-3 if method == "fw" else 1e-6)
    assert solution.status == "optimal" and Plain(declared).faults(solution) == []


def test_rounding_at_a_held_partys_expense_does_not_pass_for_optimal():
    declared = awkward_market(3165)
    solution = declared.market().solve("cvxpy")
    assert solution.held and solution.status == "optimal" and Plain(declared).faults(solution) == []
    assert solution.gap == pytest.approx((solution.upper_bound - solution.objective) / 6, abs=1e-7)


def test_the_fixed_step_is_slower_than_the_corrective_one():
    market = generators.common_value(20)
    steps = {s: len(market.solve(nm.FrankWolfe(step=s), tol=1e-3).history) for s in ("corrective", "2/(t+2)")}
    assert 2 * steps["corrective"] < steps["2/(t+2)"]


@pytest.mark.parametrize(
    ("options", "oracle", "why"),
    [({"supply": 2}, "scipy", "capacities"), ({"endowment": np.eye(3)}, "auction", "held parties")],
)
def test_an_oracle_that_does_not_fit_is_refused(options, oracle, why):
    market = nm.Market.from_arrays(KNOWN["a held owner"][0], **options)
    with pytest.raises(nm.UnsupportedError, match=why):
        market.solve(nm.FrankWolfe(oracle=oracle))


@pytest.mark.parametrize(
    ("build", "settings"),
    [(nm.FrankWolfe, {"step": "away"}), (nm.FrankWolfe, {"smoothing": 0}), (nm.CuttingPlane, {"cuts": "all"})],
)
def test_unknown_settings_are_refused(build, settings):
    with pytest.raises(nm.ModelError, match=next(iter(settings))):
        build(**settings)


@pytest.mark.parametrize(
    "market",
    [
        generators.popularity(140),
        generators.two_sided(120),
        generators.owners(120),
        generators.several_units(400, 40),
        generators.two_kinds(25),
        generators.paper_1sad(60),
        generators.paper_1nad(120, pieces=3),
    ],
    ids=repr,
)
def test_working_sets_reach_the_optimum_of_all_pairs(market):
    newton, cutting = market.solve("newton", tol=1e-8), market.solve("cp", tol=1e-5)
    assert newton.status == cutting.status == "optimal"
    assert cutting.objective - 1e-5 <= newton.objective <= cutting.upper_bound + 1e-5
    assert newton.x.data.min() > 1e-9


@pytest.mark.parametrize(
    ("family", "n"), [("ranked_lists", 300), ("leontief", 300), ("two_sided", 40), ("two_kinds", 12)]
)
def test_conjugate_gradients_give_the_dense_answer(family, n, monkeypatch):
    market = getattr(generators, family)(n)
    dense = market.solve("newton")
    monkeypatch.setattr(schur, "_DENSE", 0)
    monkeypatch.setattr(schur, "_LARGEST_DENSE", 0)
    monkeypatch.setattr(schur, "_dense", None)
    iterative = market.solve("newton")
    assert iterative.status == "optimal"
    assert iterative.utilities == pytest.approx(dense.utilities, rel=1e-2)


def test_bundles_do_not_fill_the_preconditioner(monkeypatch):
    from scipy.sparse import linalg

    sizes, splu = [], linalg.splu
    monkeypatch.setattr(linalg, "splu", lambda matrix, *a, **k: sizes.append(matrix.nnz) or splu(matrix, *a, **k))
    assert generators.leontief(2000).solve("newton").status == "optimal"
    assert 0 < max(sizes) <= 2000


def test_a_tie_leaves_no_dust():
    assert nm.Market.from_arrays([[1, 0], [2, 1]]).solve().x.toarray() == pytest.approx(np.eye(2), abs=1e-9)


def test_a_sparse_market_too_large_to_densify_is_solved():
    size = 60_000
    solution = nm.Market.from_arrays(sparse.eye_array(size) * 2 + sparse.eye_array(size, k=1)).solve()
    assert solution.objective == pytest.approx(size * np.log(2))


@pytest.mark.parametrize("method", ["cvxpy", nm.CuttingPlane(priced=False), nm.FrankWolfe(oracle="scipy")], ids=str)
def test_a_market_too_large_for_a_method_is_refused(method, monkeypatch):
    monkeypatch.setattr("os.sysconf", lambda name: 1024)  # a machine with one megabyte
    with pytest.raises(nm.UnsupportedError, match=r"would need about .* Use"):
        generators.paper_1lf(300).solve(method)


def test_auto_settles_independent_tastes_with_the_auction(pytestconfig):
    solutions = [generators.paper_1lf(600, seed=seed).solve() for seed in range(5)]
    assert {solution.status for solution in solutions} == {"optimal"}
    assert sum(solution.method == "fw" for solution in solutions) >= 4  # unlucky ties can leave a little to PDHG
    if not pytestconfig.getoption("--compiled"):  # the loops break ties differently
        assert solutions[0].method == "fw"


def test_auto_hands_over_when_frank_wolfe_is_slow():
    solution = generators.paper_2lf(420, density=0.9).solve()
    assert list(dict.fromkeys(step.method for step in solution.history)) == ["presolve", "fw", "pdhg"]
    assert (solution.status, solution.method) == ("optimal", "pdhg")


def test_auto_goes_on_when_a_method_stalls(monkeypatch):
    monkeypatch.setattr(nm.Newton, "steps", lambda self, search: iter([None]))
    market = generators.common_value(10)
    assert market.solve("newton").status == "stalled"
    solution = market.solve()
    assert list(dict.fromkeys(step.method for step in solution.history)) == ["presolve", "newton", "cp"]
    assert solution.status == "optimal"


@pytest.mark.parametrize("method", TOLERANCES)
def test_the_same_input_gives_the_same_output(method):
    first, second = (generators.latent_factors(25).solve(method, tol=1e-4).x for _ in range(2))
    assert (first != second).nnz == 0


def test_the_exported_problem_takes_more_constraints():
    model = nm.Market.from_arrays([[1, 0], [1, 0]]).to_cvxpy()
    assert model.problem.solve() == pytest.approx(2 * np.log(0.5), abs=1e-6)
    assert model.subject_to(model.x[0, 0] >= 0.8).solve() == pytest.approx(np.log(0.8 * 0.2), abs=1e-6)
