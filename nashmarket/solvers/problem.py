"""A specification ready to solve. It is where the solvers' findings get their names back."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

from nashmarket.compiler.lowering import lower
from nashmarket.compiler.program import Program
from nashmarket.compiler.specification import Specification
from nashmarket.errors import InfeasibleMarketError, ModelError
from nashmarket.model.checks import HUGE, check_settings
from nashmarket.prose import both_sides, listing
from nashmarket.solvers import driver
from nashmarket.solvers.presolve import Conflict, presolve
from nashmarket.solvers.result import Result
from nashmarket.solvers.search import Method, Search


class Problem:
    """What a `Market` holds. It is compiled once, when first needed."""

    def __init__(self, spec: Specification) -> None:
        self.spec = spec

    @cached_property
    def program(self) -> Program:
        """The compiled market."""
        program = lower(self.spec)
        if (tiny := (program.scale > 0) & (program.scale < 1 / HUGE)).any():
            party = int(tiny.argmax())
            raise ModelError(
                f"The best goods of {self.spec.party_label(party)} are worth {program.scale[party]:g}, and "
                f"magnitudes start at {1 / HUGE:g}. Multiply these utilities by a constant: units do not matter."
            )
        return program

    def solve(
        self,
        method: Method,
        tol: float = 1e-6,
        time_limit: float | None = None,
        callback: driver.Callback | None = None,
        progress: bool = False,
    ) -> Result:
        """Run a method. Nothing warns."""
        started = time.perf_counter()
        check_settings(tol=tol, time_limit=time_limit, callback=callback)
        with self._naming_conflicts():
            outcome = driver.run(
                self.program, method, tol, started=started, time_limit=time_limit, callback=callback, progress=progress
            )
        return Result(self.spec, *outcome)

    def presolved(self) -> Program:
        """The program with its held parties found."""
        search = Search(self.program, 1e-6, math.inf)
        with self._naming_conflicts():
            presolve(search)
        return search.program

    @contextmanager
    def _naming_conflicts(self) -> Iterator[None]:
        try:
            yield
        except Conflict as conflict:
            agents, goods = self.spec.party_names(conflict.parties)
            points = listing(float(f"{c:.9g}") for c in self.spec.disagreement[conflict.parties])
            raise InfeasibleMarketError(
                f"No allocation meets the disagreement points of {both_sides(agents, goods)} ({points}). "
                "Lower them, or raise the supplies, demands or limits that they depend on.",
                agents,
                goods,
            ) from None
