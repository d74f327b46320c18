"""A specification ready to solve. It is where the solvers' findings get their names back."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

from nashmarket.compiler.lowering import as_compiled, lower
from nashmarket.compiler.program import Program, Shares
from nashmarket.compiler.specification import Specification
from nashmarket.errors import ModelError, UnsupportedError
from nashmarket.model.checks import HUGE, check_settings
from nashmarket.model.rules.constraint import NO_FUNCTION, Record
from nashmarket.solvers import driver
from nashmarket.solvers.auto import Auto
from nashmarket.solvers.conflicts import explained
from nashmarket.solvers.curved.method import ByTangents
from nashmarket.solvers.curved.tangents import with_first_tangents
from nashmarket.solvers.result import Result
from nashmarket.solvers.search import Conflict, Method, Search
from nashmarket.solvers.warm import carried
from nashmarket.solvers.whole.start import PIECEWISE_ONLY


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
        return with_first_tangents(self.spec, program) if self.spec.has_functions else program

    def solve(
        self,
        method: Method,
        tol: float | None = None,
        time_limit: float | None = None,
        callback: driver.Callback | None = None,
        progress: bool = False,
        start: Result | Shares | None = None,
        trace: bool = False,
    ) -> Result:
        """Run a method. Nothing warns."""
        started = time.perf_counter()
        tol = self.spec.regime.usual_tol if tol is None else tol
        check_settings(tol=tol, time_limit=time_limit, callback=callback)
        if not method.takes_whole:
            remedy = PIECEWISE_ONLY if self.program.functions else "Leave the method out."
            self.spec.regime.require_shares(f"The method {method.name!r} works on shares", remedy)
        self.require_functions()
        program = self.program
        if program.is_curved and method.ours:
            method = ByTangents(inner=method, spec=self.spec, max_iterations=method.max_iterations)
        elif program.is_curved:  # her allocation is held against the tangents of our own solve
            program = self.solve(Auto(), tol / 10, time_limit).program
        search = Search(program, tol, started + (math.inf if time_limit is None else time_limit))
        search.start = None if start is None else carried(start, self.spec, self.program)
        search.trace = [] if trace else None
        with self._naming_conflicts(search):
            outcome = driver.run(search, method, started=started, callback=callback, progress=progress)
        return Result(as_compiled(self.spec, search.program), *outcome, trace=tuple(search.trace or ()))

    @property
    def is_record(self) -> bool:
        """Whether it was loaded with the tangents of a rule in place of its function."""
        return any(isinstance(rule.function, Record) for rule in self.spec.compiled)

    def require_functions(self) -> None:
        """Refuse a record."""
        if self.is_record:
            raise UnsupportedError(NO_FUNCTION)

    def started(self, seconds: float = math.inf) -> Result:
        """The presolve alone: the held parties, and an allocation that keeps the rules and lets all others gain."""
        search = Search(self.program, 1e-6, time.perf_counter() + seconds)
        with self._naming_conflicts(search):
            driver.prepare(search)
        return Result(as_compiled(self.spec, search.program), search.ledger, "iteration_limit", "presolve", ())

    @cached_property
    def presolved(self) -> Program:
        """The program with its held parties found."""
        return self.started().program

    @contextmanager
    def _naming_conflicts(self, search: Search) -> Iterator[None]:
        try:
            yield
        except Conflict as conflict:
            raise explained(as_compiled(self.spec, search.program), conflict, search.deadline) from None
