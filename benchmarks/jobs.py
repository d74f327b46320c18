"""What is measured. Each job fills one cell, or a few, of a table on the page."""

from collections.abc import Iterator
from typing import Any, NamedTuple


class Job(NamedTuple):
    """One measurement. `task` names a function in `tasks`, and `family` one in `markets` or `nashmarket.generators`."""

    table: str
    task: str
    family: str
    n: int
    options: dict[str, Any]
    tol: float = 1e-6

    @property
    def market(self) -> str:
        return f"{self.family}({', '.join([str(self.n), *(f'{k}={v}' for k, v in self.options.items())])})"

    @property
    def twice(self) -> bool:
        """Whether it is large enough for the compiled kernels, and so is measured with and without them."""
        solves = self.task in ("solve", "without_rules", "solve_again", "solve_again_from_start")
        return self.task == "auction" or (solves and self.n >= 1000 and self.table != "whole")

    @property
    def key(self) -> str:
        return f"{self.table} {self.task} {self.market}"


AGREEING = ("common_value", "popularity", "latent_factors", "two_sided")


def jobs(full: bool) -> list[Job]:
    """The quick mode keeps the small sizes only."""
    return [job for job in (*_paper(), *_agreeing(), *_ruled(), *_others()) if full or job.n <= 300]


def _paper() -> Iterator[Job]:
    for family in ("paper_1lf", "paper_1lad", "paper_2lf"):
        yield from (Job("paper", "solve", family, n, {}, 1e-4) for n in (100, 300, 1000, 5000, 20_000))
    yield from (Job("paper", "plain_cvxpy", "paper_1lf", n, {}, 1e-4) for n in (100, 300))
    for family in ("paper_1sad", "paper_1nad", "paper_1lf2g"):
        yield from (Job("paper", "solve", family, n, {}, 1e-4) for n in (100, 300, 1000))
    yield from (Job("paper", "solve", family, 5000, {}, 1e-4) for family in ("paper_1sad", "paper_1nad"))


def _agreeing() -> Iterator[Job]:
    for family in AGREEING:
        yield from (Job("agreeing", "solve", family, n, {}) for n in (100, 300, 1000, 5000, 20_000))
    yield from (Job("agreeing", "plain_cvxpy", "common_value", n, {}) for n in (100, 300))
    for family, n, options in (
        ("owners", 1000, {}),
        ("several_units", 50_000, {"m": 300}),
        ("leontief", 5000, {}),
        ("one_line", 4000, {}),
        ("few_kinds", 4000, {"kinds": 7}),
        ("ranked_lists", 20_000, {}),
        ("school_choice", 100_000, {"schools": 500}),
        ("school_choice", 1_000_000, {"schools": 500}),
    ):
        yield Job("shapes", "solve", family, n, options)


def _ruled() -> Iterator[Job]:
    for family, n, options in (
        ("supervisors", 200, {}),
        ("reviews", 500, {"papers": 600}),
        ("capped", 3000, {}),
        ("reserved_seats", 20_000, {"schools": 200}),
        ("reserved_seats", 200_000, {"schools": 500}),
        ("placing", 20_000, {"schools": 200}),
    ):
        yield from (Job("rules", task, family, n, options) for task in ("solve", "without_rules"))
    for family, n, options in (
        ("teams", 60, {}),
        ("timetable", 5000, {"courses": 200}),
        ("semester", 1000, {"courses": 60}),
        ("semester", 5000, {"courses": 200}),
        ("semester", 20_000, {"courses": 600}),
        ("semester", 500, {"courses": 40, "spread": 1}),
        ("semester", 500, {"courses": 40, "spread": 0.5}),
        ("project_week", 300, {"workshops": 25}),
        ("committee", 667, {}),
    ):
        tol = 3e-3 if family == "project_week" else 1e-3
        yield from (Job("whole", task, family, n, options, tol) for task in ("solve", "greatest_sum"))


def _others() -> Iterator[Job]:
    for family, sizes in (("paper_1lf", (300, 1000, 10_000)), ("common_value", (300, 1000, 3000))):
        yield from (Job("auction", task, family, n, {}) for n in sizes for task in ("auction", "lapjv"))
    for task in ("first_run_ever", "first_run_in_a_process", "later_run"):
        yield Job("first", task, "common_value", 1000, {})
    yield Job("kernels", "twins", "common_value", 3000, {})
    yield from (Job("other", "draw", "school_choice", n, {"schools": 500}) for n in (100_000, 1_000_000))
    yield from (Job("other", task, "common_value", 5000, {}) for task in ("solve_again", "solve_again_from_start"))
    yield from (Job("other", task, "common_value", 5000, {"m": 1000}) for task in ("read_wide", "read_long"))
