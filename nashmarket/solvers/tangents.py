"""A user's cvxpy constraints as quotas, so that the usual certificate serves.

An affine constraint is a quota as it stands. Any other convex one lies within its tangents, so a bound that holds
under some of them holds under it too; the allocation then comes from cvxpy, which knows the constraint itself.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from nashmarket.arrays import Floats
from nashmarket.compiler.program import Shares
from nashmarket.errors import ModelError, UnsupportedError
from nashmarket.frontend.rules import with_rules
from nashmarket.model.rules import Quota
from nashmarket.oracles.slopes import gradient
from nashmarket.solvers.auto import Auto
from nashmarket.solvers.conic import ATTEMPTS, solve_quietly
from nashmarket.solvers.problem import Problem
from nashmarket.solvers.result import Result

if TYPE_CHECKING:
    import cvxpy as cp

_ROUNDS = 60
_KEPT = 1e-7  # by how much a curved constraint may be missed


class Constrained:
    """A market's exported problem with further constraints. `surplus` is a variable only if utilities are concave."""

    def __init__(
        self, market: Problem, exported: cp.Problem, x: cp.Variable, surplus: cp.Variable | None, given: Iterable
    ) -> None:
        self.market, self.exported, self.x, self.surplus = market, exported, x, surplus
        self.constraints = [self._checked(item, k) for k, item in enumerate(_flattened(given))]

    def _checked(self, item: object, position: int) -> cp.Constraint:
        from cvxpy.constraints import Equality, Inequality

        if not isinstance(item, Equality | Inequality):
            raise ModelError(
                f"Constraint {position} is {item!r:.80}. Write it with <=, >= or == on model.x or a utility."
            )
        if not item.is_dcp():
            raise ModelError(f"Constraint {position}, {item!s:.80}, is not convex by cvxpy's rules. Rewrite it.")
        if any(variable is not self.x and variable is not self.surplus for variable in item.variables()):
            raise UnsupportedError(
                f"Constraint {position} has a variable that is not this model's, which the certificate cannot follow. "
                "Write it on model.x alone, or solve model.subject_to(...) in cvxpy."
            )
        return item

    def solve(self, tol: float) -> Result:
        """The market with the constraints as quotas, solved."""
        curved = [
            k
            for k, c in enumerate(self.constraints)
            if not c.expr.is_affine() or any(v is not self.x for v in c.variables())
        ]
        self._move_to(Shares(np.zeros(0, np.int64), np.zeros(0)))
        quotas = [
            q for k in sorted(set(range(len(self.constraints))) - set(curved)) for q in self._tangents(k, -math.inf)
        ]
        point = self._by_cvxpy() if curved else None
        if point is not None:
            quotas += [quota for k in curved for quota in self._tangents(k, -1e-4)]
        for _ in range(_ROUNDS):
            result = Problem(with_rules(self.market.spec, quotas)).solve(Auto(), tol / 4 if curved else tol)
            self._move_to(result.shares)
            cuts, ledger = [quota for k in curved for quota in self._tangents(k, _KEPT)], result.ledger
            ledger.tol = tol
            if not cuts:
                return replace(result, status="optimal" if ledger.solved else result.status)
            if point is not None:  # nothing is filled, since that could undo a constraint
                ledger.forget_allocation()
                ledger.offer(point)
                if ledger.solved:
                    break
            quotas += cuts
        if point is None:
            raise UnsupportedError(
                "Neither cvxpy nor tangents found shares that keep the constraints. Leave them more room."
            )
        return Result(result.spec, ledger, "optimal" if ledger.solved else "stalled", "cvxpy", ())

    def _by_cvxpy(self) -> Shares | None:
        import cvxpy as cp

        for options in ATTEMPTS:
            problem = cp.Problem(self.exported.objective, [*self.exported.constraints, *self.constraints])
            with suppress(cp.SolverError):
                solve_quietly(problem, "CLARABEL", options)
            if problem.status in cp.settings.SOLUTION_PRESENT:
                amounts = np.asarray(self.x.value).ravel()
                self._move_to(point := Shares(np.arange(len(amounts)), amounts).where(amounts > 1e-10))
                if all(np.max(constraint.violation()) <= _KEPT for constraint in self.constraints):
                    return point
        return None

    def _move_to(self, shares: Shares) -> None:
        program, self.shares = self.market.presolved, shares
        self.at = np.zeros(self.x.shape)
        self.at.flat[shares.pairs] = shares.amounts
        self.x.value = self.at
        if self.surplus is not None:
            self.surplus.value = (program.utilities(shares) - program.disagreement) / program.unit

    def _tangents(self, position: int, above: float) -> Iterator[Quota]:
        """A quota for each entry of a constraint whose value, at the present point, is above a level."""
        from cvxpy.constraints import Equality

        constraint, spec = self.constraints[position], self.market.spec
        values, equal = np.ravel(constraint.expr.value, order="F"), isinstance(constraint, Equality)
        if not len(chosen := np.flatnonzero((values > above) | equal)):
            return
        grads = constraint.expr.grad
        if not np.isfinite(values).all() or any(grad is None for grad in grads.values()):
            raise UnsupportedError(
                f"Constraint {position} has no tangent where a share is 0. Write it in another form."
            )
        slopes = {variable.id: _as_matrix(grad) for variable, grad in grads.items()}
        # Where the two sides cancel, rounding must not pass for a constraint.
        noise = 1e-13 * max((abs(grad).max() for grad in map(_as_matrix, constraint.args[0].grad.values())), default=0)
        for entry in chosen.tolist():
            sizes = np.zeros(self.x.shape)
            if self.x.id in slopes:
                sizes += slopes[self.x.id][:, [entry]].toarray().reshape(self.x.shape, order="F")
            if self.surplus is not None and self.surplus.id in slopes:
                sizes += self._through_utilities(slopes[self.surplus.id][:, [entry]].toarray()[:, 0], equal, position)
            sizes[np.abs(sizes) <= noise] = 0
            end = float((sizes * self.at).sum() - values[entry])
            end *= bool(abs(end) > noise)
            if sizes.any() or end < 0 or (equal and end):
                yield Quota(
                    agents=[spec.agents[i] for i in np.flatnonzero(sizes.any(axis=1))] or None,
                    sizes=sparse.coo_array(sizes.reshape(spec.shape)),
                    at_least=end if equal else -math.inf,
                    at_most=end,
                    on_average=True,
                    name=f"constraint {position}" + f", entry {entry}" * (len(values) > 1),
                )

    def _through_utilities(self, slopes: Floats, equal: bool, position: int) -> Floats:
        if equal or slopes.max() > 0:
            raise UnsupportedError(
                f"Constraint {position} holds a concave utility down, which is not convex. Bound it only from below."
            )
        program = self.market.presolved
        return -gradient(program, self.shares, -slopes / program.unit)


def _as_matrix(grad: object) -> sparse.csc_array:
    return sparse.csc_array(grad if sparse.issparse(grad) else np.atleast_2d(np.asarray(grad, float)))


def _flattened(items: Iterable) -> Iterator[object]:
    for item in items:
        yield from _flattened(item) if isinstance(item, list | tuple | Iterator) else [item]
