"""Outer approximation (Kelley, 1960), for a market with curved functions.

Each round solves the piecewise market that the tangents so far describe. It allows all that the true market allows,
so its duals prove a bound. New tangents are taken between the best allocation and that market's answer, which either
cuts the answer off or finds a better allocation (the in-out rule of Ben-Ameur and Neto, 2007). A conic solver's answer
to the true market is the first allocation where one may be used, and then a round or two usually do.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from nashmarket.certificate.ledger import Ledger, evaluate
from nashmarket.certificate.twins import Twins
from nashmarket.compiler.program import Program, Shares
from nashmarket.compiler.specification import Specification
from nashmarket.errors import UnsupportedError
from nashmarket.solvers.auto import Auto
from nashmarket.solvers.conic import Cvxpy, solve_quietly
from nashmarket.solvers.curved.export import export
from nashmarket.solvers.curved.tangents import refined
from nashmarket.solvers.cutting_plane import CuttingPlane
from nashmarket.solvers.driver import solved_aside
from nashmarket.solvers.search import Conflict, Method, Patience, Search

_INSIDE = (1e-2, 1e-2, 1e-5, 1e-8)  # tangents keep this part of `tol` from a share of 0: steep, or else loose there
_PATIENCE = 30  # rounds without progress
_HALVINGS = 16  # in a search along a line


@dataclass(frozen=True, kw_only=True)
class ByTangents(Method):
    """`inner` solves each piecewise market. Unless it is cutting planes, cvxpy also solves the true one."""

    inner: Method
    spec: Specification

    @property
    def name(self) -> str:  # type: ignore[override]
        return "cp" if isinstance(self.inner, CuttingPlane) else "cvxpy"

    def check(self, program: Program) -> None:
        if not isinstance(self.inner, Auto | Cvxpy | CuttingPlane):
            raise UnsupportedError(
                f"The method {self.inner.name!r} takes piecewise-linear markets, and this one has a Concave utility or "
                "a curved Constraint. Use 'cvxpy' or 'cp', or leave the method out."
            )
        self.inner.check(program)

    def steps(self, search: Search) -> Iterator[None]:
        program, target, use = search.program, search.witness, None
        twins = Twins(program)  # parties with one function have the same first tangents
        patience, answers, before = Patience(_PATIENCE), self._conic_answers(search), 0.0
        insides, inside = itertools.cycle(_INSIDE), 0.0
        if self.spec.endowment is not None:
            agent, option, amount = map(np.concatenate, zip(*self.spec.endowment.entries(), strict=True))
            search.ledger.offer(Shares(agent * program.options + option, amount.astype(float)), mend=False)
        while True:
            ledger = search.ledger
            slow = ledger.gap >= before / 2
            answer = next(answers, None) if slow else None
            inside = next(insides) * min(ledger.tol, 1e-4) if slow else inside
            before, points = ledger.gap, [answer] if answer else _between(ledger, search.witness, target)
            program = refined(self.spec, program, points, inside, use)
            outer = self._solve_outer(search, program)
            program = program.holding(outer.program.weight == 0)
            target, use, best = outer.primal.shares, outer.dual.duals.planes, ledger.primal
            if more_held := not np.array_equal(program.weight, ledger.program.weight):
                answers, before = self._conic_answers(search), 0.0
            if more_held or outer.dual.bound < ledger.dual.bound:
                search.ledger = ledger = Ledger(program, ledger.tol, search.deadline)
                ledger.price(outer.dual.duals)
                ledger.offer(best.shares, mend=best.objective > -math.inf)
            # Giving out less is the likeliest way back inside a curved rule.
            for start in () if ledger.solved else (best.shares, Shares.nothing())[: 1 + bool(program.curved_rules)]:
                _search_along(ledger, start, target)
            if ledger.solved:
                _tidy(ledger, twins)
            yield
            if patience.exhausted(ledger.gap):
                return

    def _solve_outer(self, search: Search, program: Program) -> Ledger:
        tol, gap = search.ledger.tol, search.ledger.gap
        tol = max(tol / 10, min(gap / 30, 1e-3)) if self.name == "cp" else tol / 10
        try:
            return solved_aside(search, program.outer, replace(self.inner, max_iterations=None), tol)
        except Conflict:
            search.ledger = Ledger(program, tol)  # the message is about these tangents
            raise

    def _conic_answers(self, search: Search) -> Iterator[Shares]:
        """cvxpy's answer at each of its settings, once offered."""
        if self.name != "cvxpy":
            return
        import cvxpy as cp

        conic, model = self.inner if isinstance(self.inner, Cvxpy) else Cvxpy(), export(self.spec, search.program)
        for options in conic.attempts(search):
            search.tick()
            problem = model.subject_to()
            with suppress(cp.SolverError):
                solve_quietly(problem, conic.solver, options)
            if problem.status in cp.settings.SOLUTION_PRESENT:
                yield search.ledger.offer(Shares(np.arange(model.x.size), np.ravel(model.x.value))).shares


def _tidy(ledger: Ledger, twins: Twins) -> None:
    """Level the twins and drop an interior point's crumbs, as far as the tolerance allows."""
    ledger.offer(twins.levelled(ledger.primal.shares, 10**7)[0], prefer=True, mend=False)
    shares = ledger.primal.shares
    for dust in (1e-9, 1e-7):
        ledger.offer(shares.where(shares.amounts > dust * shares.amounts.max(initial=0)), prefer=True, mend=False)


def _between(ledger: Ledger, witness: Shares, target: Shares) -> list[Shares]:
    """Where to take tangents next. The optimum is about the square root of the gap from the best allocation."""
    if ledger.primal.objective == -math.inf:
        return [target, target.towards(witness, 0.5)]
    step = min(math.sqrt(ledger.gap), 0.5)
    return [ledger.primal.shares.towards(target, part) for part in (step / 10, step, 0.7)]


def _search_along(ledger: Ledger, start: Shares, end: Shares) -> None:
    """Offer the best point between two. The objective is concave on the line, and `-inf` outside one stretch of it."""

    def objective(part: float) -> float:
        return evaluate(ledger.program, start.towards(end, part)).objective

    if ledger.offer(end, mend=False).objective > -math.inf and not len(start.pairs):
        return
    low, high = 0.0, 1.0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        rising = objective(middle + (high - low) / 1000) > objective(middle)
        low, high = (middle, high) if rising else (low, middle)
    ledger.offer(start.towards(end, low), mend=False)
