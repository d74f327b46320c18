"""What is measured: markets, sizes, solvers and targets."""

from collections.abc import Iterator
from typing import Any, NamedTuple


class Job(NamedTuple):
    """One measurement. `task` names a function in `tasks`, and `family` one in `nashmarket.generators`."""

    table: str
    task: str
    family: str
    n: int
    options: dict[str, Any]
    method: str = "auto"
    tol: float = 1e-6
    target: float | None = None

    @property
    def market(self) -> str:
        options = (f"{k}={v:.2g}" if isinstance(v, float) else f"{k}={v}" for k, v in self.options.items())
        return f"{self.family}({', '.join([str(self.n), *options])})"

    @property
    def key(self) -> str:
        return f"{self.table} {self.task} {self.market} {self.method}"


CORRELATED = ("common_value", "popularity", "latent_factors", "ranked_lists")
VARIANTS = (
    "FrankWolfe()",
    "FrankWolfe(oracle='auction')",
    "FrankWolfe(step='pairwise')",
    "FrankWolfe(step='line_search')",
    "FrankWolfe(step='2/(t+2)')",
    "CuttingPlane()",
    "CuttingPlane(intermediate=False)",
    "CuttingPlane(priced=False)",
    "CuttingPlane(cuts='central')",
    "Newton()",
    "Cvxpy()",
)


def jobs(full: bool) -> list[Job]:
    """The quick mode keeps the small sizes only."""
    every = [*_paper(), *_correlated(), *_others()]
    return [job for job in every if full or job.n <= (100 if job.table != "linear" else 1000)]


def _paper() -> Iterator[Job]:
    for family, target in (("paper_1lf", 8), ("paper_1lad", 8), ("paper_2lf", 20)):
        yield from (Job("linear", "solve", family, n, {}, "fw", 1e-4) for n in (100, 300, 1000, 5000))
        for options in ({"density": d, "binary": b} for d in (1 / 20, 1 / 3, 2 / 3) for b in (False, True)):
            options = {} if options == {"density": 1 / 3, "binary": False} else options
            yield Job("linear", "solve", family, 20_000, options, "fw", 1e-4, target)
    yield from (Job("linear", "one_pass", "paper_1lf", n, {}) for n in (100, 300, 1000, 5000, 20_000))
    for family in ("paper_1lf", "paper_2lf"):
        yield from (Job("linear", "plain_cvxpy", family, n, {}, tol=1e-4) for n in (100, 300))
        yield from (Job("linear", "textbook", family, n, {}, tol=1e-4) for n in (100, 300, 1000, 5000))
    for family, sizes in (
        ("paper_1sad", [(100, 5, None), (500, 50, 30), (2000, 10, 45), (5000, 5, 180)]),
        ("paper_1nad", [(100, 5, None), (300, 50, 30), (1000, 10, 45), (3000, 5, 180)]),
    ):
        yield from (Job("concave", "solve", family, n, {"pieces": k}, "auto", 1e-4, target) for n, k, target in sizes)
    for family, n, target in (("leontief", 5000, 30), ("paper_1lf2g", 1000, 120)):
        yield from (
            Job("concave", "solve", family, size, {}, "auto", 1e-4, t) for size, t in ((100, None), (n, target))
        )


def _correlated() -> Iterator[Job]:
    for family in CORRELATED:
        for n, target in ((100, None), (300, 0.5), (1000, 3), (2000, 12), (5000, 75)):
            yield Job("correlated", "solve", family, n, {}, target=target)
        for task in ("plain_cvxpy", "textbook"):
            yield from (Job("correlated", task, family, n, {}) for n in (100, 300))
    yield Job("correlated", "plain_cvxpy", "common_value", 1000, {})
    for family, n, options, target in (
        ("two_sided", 1000, {}, 10),
        ("owners", 1000, {}, 15),
        ("several_units", 5000, {"m": 300}, 15),
        ("two_kinds", 150, {}, 15),
        ("school_choice", 10_000, {"schools": 500}, None),
        ("school_choice", 100_000, {"schools": 500}, 45),
        ("ranked_lists", 20_000, {}, None),
    ):
        yield Job("shapes", "solve", family, n, options, target=target)


def _others() -> Iterator[Job]:
    yield from (Job("variants", "solve", "common_value", 100, {}, method, 1e-4) for method in VARIANTS)
    for family, sizes in (("paper_1lf", (100, 1000, 10_000)), ("common_value", (100, 1000, 3000))):
        for n in sizes:
            yield from (Job("assignment", task, family, n, {}) for task in ("auction", "scipy_assignment", "lapjv"))
    yield Job("people", "draw", "common_value", 100, {})
    yield Job("people", "draw", "common_value", 5000, {}, "fw", 1e-3, 1)
    yield Job("people", "draw", "school_choice", 100_000, {"schools": 500}, "auto", 1e-6, 10)
    yield from (Job("people", task, "common_value", 5000, {"m": 1000}, target=5) for task in ("read_wide", "read_long"))
