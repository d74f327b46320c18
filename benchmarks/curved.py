"""How large a market with functions can be: `python -m benchmarks.curved` prints the manual's table."""

import time
import warnings

import cvxpy as cp
import numpy as np

import nashmarket as nm

SIZES, LIMIT = (10, 30, 100, 200), 120
UTILITIES = {
    "Cobb-Douglas in her three best goods": lambda scores, x: cp.geo_mean(x[np.argsort(-scores)[:3]]),
    "`log1p` of every good": lambda scores, x: scores @ cp.log1p(3 * x),
    "CES of every good, with power 1/2": lambda scores, x: cp.pnorm(cp.multiply(scores, x), 0.5),
}
RULES = {
    "Linear, under a cap on `sum_squares(x)`": lambda scores, model: cp.sum_squares(model.x) <= len(scores) / 4,
    "Linear, with no envy: a row for every two agents": lambda scores, model: (
        scores @ model.x.T <= model.utilities[:, None]
    ),
}


def market(kind: str, n: int) -> nm.Market:
    """`n` agents and goods, with the made-up scores of `common_value`."""
    scores = nm.generators.common_value(n).to_arrays()["utility"]
    if kind in RULES:
        return nm.Market.from_arrays(scores, rules=[nm.Constraint(lambda model: RULES[kind](scores, model))])
    utilities = [nm.Concave(range(n), lambda x, row=row: UTILITIES[kind](row, x)) for row in scores]
    return nm.Market(goods=range(n), agents=map(nm.Agent, range(n), utilities))


def cell(kind: str, n: int, method: str, tol: float) -> str:
    """The seconds from the scores to the proof, or the gap at the time limit."""
    started = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=nm.NashMarketWarning):
        solution = market(kind, n).solve(method, tol, time_limit=LIMIT)
    return f"{time.perf_counter() - started:.1f} s" if solution.status == "optimal" else f"gap {solution.gap:.0e}"


if __name__ == "__main__":
    print("| Market |", *(f"{n} |" for n in SIZES), '10, `"cp"` to 1e-3 |')
    print("| --- " * (len(SIZES) + 2) + "|")
    for kind in UTILITIES | RULES:
        cells = ["" if "envy" in kind and n > 30 else cell(kind, n, "auto", 1e-6) for n in SIZES]
        print("|", " | ".join([kind, *cells, cell(kind, 10, "cp", 1e-3)]), "|", flush=True)
