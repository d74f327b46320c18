"""`market.to_cvxpy()`: the exact cvxpy problem, and the way back from it to a solution."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from nashmarket.compiler.description import describe
from nashmarket.errors import UnsupportedError
from nashmarket.model.names import Name
from nashmarket.model.parties import name_of
from nashmarket.oracles.lp import always_empty
from nashmarket.solvers import problem as ours
from nashmarket.solvers.conic import bounds_of, require_room, surplus_of
from nashmarket.solvers.result import Result
from nashmarket.solvers.tangents import Constrained

if TYPE_CHECKING:
    from cvxpy import Constraint, Expression, Problem, Variable


@dataclass(frozen=True)
class CvxpyModel:
    """A market as a cvxpy problem, in the user's units. It unpacks as `problem, x, utilities`."""

    problem: Problem
    """Its optimal value is the market's objective."""
    x: Variable
    """The allocation variable (agents, goods). With several kinds, the goods' axes are flattened in C order."""
    utilities: Expression
    """The agents' utilities. They are lower bounds that the objective pushes up to the true values."""
    good_utilities: Expression | None
    """The same for the goods of a two-sided market, and otherwise `None`."""
    _market: ours.Problem = field(repr=False)
    _surplus: Variable | None = field(repr=False)
    _finish: Callable[[Result], Any] = field(repr=False)

    def __iter__(self) -> Iterator[Any]:
        return iter((self.problem, self.x, self.utilities))

    def subject_to(self, *constraints: Constraint) -> Problem:
        """A new problem with these constraints added."""
        return type(self.problem)(self.problem.objective, [*self.problem.constraints, *constraints])

    def share(self, agent: Name, good: Name) -> Expression:
        """One agent's share of one good, or of a tuple with a good of each kind."""
        spec = self._market.spec
        good = tuple(map(name_of, good)) if isinstance(good, tuple) else name_of(good)
        return self.x[spec.agents.index(name_of(agent), "share()"), spec.options.index(good, "share()")]

    def utility(self, name: Name) -> Expression:
        """The utility of an agent, or of a good in a two-sided market."""
        party, size = self._market.spec.party(name, "utility()"), len(self._market.spec.agents)
        return (
            self.utilities[party] if party < size or self.good_utilities is None else self.good_utilities[party - size]
        )

    def solve(self, *constraints: Constraint | Iterable[Constraint], tol: float = 1e-6) -> Any:
        """A certified `Solution` under these convex constraints on `x` and the utilities. Lists are flattened.

        They bind the shares, not each draw. The solution's market has them as `on_average` quotas: an affine one as
        it is, and any other as its tangents.
        """
        return self._finish(Constrained(self._market, self.problem, self.x, self._surplus, constraints).solve(tol))


def export(market: ours.Problem, finish: Callable[[Result], Any]) -> CvxpyModel:
    """The problem over all pairs, since users' constraints may need pairs that nobody values."""
    import cvxpy as cp

    if market.spec.regime.whole:
        raise UnsupportedError(
            f"This market needs lotteries of whole assignments, because {market.spec.regime.reason}. A convex problem "
            "in the shares would promise more. Use market.solve(), with on_average quotas for further constraints."
        )
    require_room(market.program, market.program.size * market.program.options, "to_cvxpy()")
    program = market.presolved
    cells, parties = program.size * program.options, len(program.weight)
    everyone = replace(program, weight=np.ones(parties))  # so that held parties get a utility too
    description = describe(everyone, program.columns_of(np.arange(cells)), lean=False, bundle=False)
    if program.holds:  # they leave no interior, and conic solvers fail unless told which shares must be 0
        description = describe(everyone, description.keys[~always_empty(description)], lean=False, bundle=False)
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
        constraints += [description.rows @ z - description.ends <= 0, *bounds_of(description, z)]
        if program.is_linear:
            surplus = description.planes @ z - description.floors
        else:
            surplus, planes = surplus_of(description, z)
            constraints.append(planes)
    active, held = np.flatnonzero(program.weight), np.flatnonzero(program.weight == 0)
    weight = program.weight[active]
    # Exponential cones are most reliable when their arguments are alike, and not small.
    usual = 0.05 * np.clip(1 - (program.disagreement / np.maximum(program.scale, 1e-300))[active], 1e-3, 1)
    scaled = cp.multiply(1 / usual, surplus[active]) if len(active) else None
    total = 0 if scaled is None else weight @ cp.log(scaled) + weight @ np.log(usual * program.unit[active])
    problem = cp.Problem(cp.Maximize(total), constraints + ([surplus[held] == 0] if len(held) else []))
    utilities = cp.multiply(program.unit, surplus) + program.disagreement
    theirs, variable = None if program.goods is None else utilities[program.size :], isinstance(surplus, cp.Variable)
    return CvxpyModel(problem, x, utilities[: program.size], theirs, market, surplus if variable else None, finish)
