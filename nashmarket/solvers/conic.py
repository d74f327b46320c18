"""The market as an exact cvxpy problem, and `method="cvxpy"`."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from nashmarket.compiler.blocks import useful_pairs
from nashmarket.compiler.description import Description, describe
from nashmarket.compiler.program import Program
from nashmarket.errors import ModelError
from nashmarket.solvers.search import Method, Search, require_memory

if TYPE_CHECKING:
    from cvxpy import Constraint, Expression, Problem, Variable

_BYTES = 2000  # memory for each coefficient, in cvxpy and Clarabel together


def _tolerances(value: float) -> dict[str, float]:
    return {"tol_gap_abs": value, "tol_gap_rel": value, "tol_feas": value}


# Clarabel sometimes fails at one setting and succeeds at another, in no predictable order.
_ATTEMPTS: tuple[Mapping[str, object], ...] = (
    _tolerances(1e-10),
    {**_tolerances(1e-12), "max_step_fraction": 0.8, "static_regularization_constant": 1e-11},
    {"max_step_fraction": 0.9, "equilibrate_enable": False, **_tolerances(1e-11)},
    {"min_switch_step_length": 1e-3, "max_step_fraction": 0.6, **_tolerances(1e-10)},
)


@dataclass(frozen=True, kw_only=True)
class Cvxpy(Method):
    """Solve through cvxpy, with exact logarithms and piecewise constraints. For checking small markets."""

    name = "cvxpy"

    solver: str = "CLARABEL"
    """Any installed cvxpy solver that takes exponential cones."""
    options: Mapping[str, object] = field(default_factory=dict, hash=False)
    """Passed to that solver. Without any, Clarabel gets up to four tries with different settings."""

    def check(self, program: Program) -> None:
        import cvxpy as cp

        if self.solver.upper() not in cp.installed_solvers():
            raise ModelError(f"cvxpy has no solver {self.solver!r}. Use one of {cp.installed_solvers()}.")
        _require_memory(program, program.entries, "method='cvxpy'")

    def steps(self, search: Search) -> Iterator[None]:
        import cvxpy as cp

        program, ledger, clarabel = search.program, search.ledger, self.solver.upper() == "CLARABEL"
        description = describe(program, program.columns_of(useful_pairs(program)))
        if not len(description.keys):
            return
        for options in _ATTEMPTS if clarabel and not self.options else (self.options,):
            # Settings persist in a Problem, so each attempt builds its own.
            z = cp.Variable(len(description.keys), nonneg=True)
            surplus, planes = _surplus(description, z)
            capacities = description.rows @ z - description.ends <= 0
            constraints = [capacities, planes, *_bounds(description, z), *_holding(description, surplus)]
            active = np.flatnonzero(description.weight)
            problem = cp.Problem(cp.Maximize(description.weight[active] @ cp.log(surplus[active])), constraints)
            clock = {"time_limit": max(search.seconds_left, 1e-3)} if clarabel else {}
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")  # the certificate judges accuracy, not the solver
                    problem.solve(solver=self.solver, **{**clock, **options})
            except cp.SolverError:
                pass
            except (TypeError, AttributeError) as error:
                raise ModelError(f"{self.solver} refused the options {dict(options)}: {error}") from None
            if z.value is not None and planes.dual_value is not None:
                ledger.price(description.duals(capacities.dual_value, planes.dual_value))
                for dust in (0, 1e-9, 1e-7, 1e-5):
                    ledger.offer(description.shares(np.where(z.value > dust, z.value, 0)), prefer=True)
            yield


@dataclass(frozen=True)
class CvxpyModel:
    """A market as a cvxpy problem, in the user's units. It unpacks as `problem, x, utilities`."""

    problem: "Problem"
    """Its optimal value is the market's objective."""
    x: "Variable"
    """The allocation variable (agents, goods). With several kinds, the goods' axes are flattened in C order."""
    utilities: "Expression"
    """The agents' utilities. They are lower bounds that the objective pushes up to the true values."""
    good_utilities: "Expression | None"
    """The same for the goods of a two-sided market, and otherwise `None`."""

    def __iter__(self) -> Iterator[Any]:
        return iter((self.problem, self.x, self.utilities))

    def subject_to(self, *constraints: "Constraint") -> "Problem":
        """A new problem with these constraints added."""
        return type(self.problem)(self.problem.objective, [*self.problem.constraints, *constraints])


def check_export(program: Program) -> None:
    """Refuse a market whose full allocation variable would not fit in memory."""
    _require_memory(program, program.size * program.options, "to_cvxpy()")


def export(program: Program) -> CvxpyModel:
    """The problem over all pairs, since users' constraints may need pairs that nobody values."""
    import cvxpy as cp

    cells, parties = program.size * program.options, len(program.weight)
    everyone = replace(program, weight=np.ones(parties))  # so that held parties get a utility too
    description = describe(everyone, program.columns_of(np.arange(cells)), lean=False, bundle=False)
    x = cp.Variable((program.size, program.options), nonneg=True, name="x")
    flat, columns = cp.vec(x, order="C"), len(description.keys)
    place = sparse.eye_array(cells, format="csc")[:, description.pairs]
    if program.segments == 1 and columns:
        z = cp.multiply(1 / description.size, flat[description.pairs])
        banned = np.setdiff1d(np.arange(cells), description.pairs)
        constraints = [flat[banned] == 0] if len(banned) else []
    elif columns:
        z = cp.Variable(columns, nonneg=True, name="segments")
        constraints = [flat == (place @ description.expand) @ z]
    else:
        z, constraints = None, [flat == 0]
    if z is None:
        surplus = cp.Constant(description.surplus(np.zeros(0)))
    else:
        constraints += [description.rows @ z - description.ends <= 0, *_bounds(description, z)]
        if len(description.owner) == parties:
            surplus = description.planes @ z - description.floors
        else:
            surplus, planes = _surplus(description, z)
            constraints.append(planes)
    active, held = np.flatnonzero(program.weight), np.flatnonzero(program.weight == 0)
    weight = program.weight[active]
    total = weight @ cp.log(surplus[active]) + weight @ np.log(program.unit[active]) if len(active) else 0
    problem = cp.Problem(cp.Maximize(total), constraints + ([surplus[held] >= 0] if len(held) else []))
    utilities = cp.multiply(program.unit, surplus) + program.disagreement
    return CvxpyModel(
        problem, x, utilities[: program.size], None if program.goods is None else utilities[program.size :]
    )


def _surplus(description: Description, z: "Expression") -> "tuple[Variable, Constraint]":
    """The variable s, and the one matrix constraint that keeps it under every plane."""
    import cvxpy as cp

    surplus = cp.Variable(len(description.parties), name="surplus")
    return surplus, surplus[description.owner] + description.floors - description.planes @ z <= 0


def _bounds(description: Description, z: "Expression") -> "list[Constraint]":
    return [z[np.flatnonzero(description.bounded)] <= 1] if description.bounded.any() else []


def _holding(description: Description, surplus: "Expression") -> "list[Constraint]":
    held = np.flatnonzero(description.weight == 0)
    return [surplus[held] >= 0] if len(held) else []


def _require_memory(program: Program, pairs: int, what: str) -> None:
    planes = max(side.depth for side in program.sides)
    require_memory(_BYTES * pairs * (program.segments + planes / 4), what, "solve(method='auto')")
