"""From the `method` argument to a method, the user's own included."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nashmarket.arrays import Floats
from nashmarket.certificate.repair import is_sound
from nashmarket.compiler.program import Duals, Program
from nashmarket.compiler.specification import Specification
from nashmarket.errors import ModelError, OutOfTime
from nashmarket.frontend.allocations import to_shares
from nashmarket.model.checks import TableLike, VectorLike, real_array
from nashmarket.model.names import Names
from nashmarket.solvers.auto import Auto
from nashmarket.solvers.conic import Cvxpy
from nashmarket.solvers.cutting_plane import CuttingPlane
from nashmarket.solvers.frank_wolfe import EntropicFrankWolfe, FrankWolfe
from nashmarket.solvers.newton import Newton
from nashmarket.solvers.pdhg import PDHG
from nashmarket.solvers.search import Method, Search
from nashmarket.solvers.whole.method import WholeLotteries

METHODS: dict[str, type[Method]] = {
    method.name: method
    for method in (Auto, Cvxpy, FrankWolfe, EntropicFrankWolfe, CuttingPlane, Newton, PDHG, WholeLotteries)
}


Solver = Any
"""What a user passes as a method: a name, a `Method`, a function of the market, or an object with a `solve`."""


class Proposal(NamedTuple):
    """What a solver of your own may return or yield: an allocation, with dual values if it has them."""

    x: TableLike
    prices: VectorLike = None
    multipliers: VectorLike = None
    """By agent, then by good if the market is two-sided. The default is `weight / surplus` at `x`."""
    mixtures: TableLike = None
    """For each party, a distribution over her hyperplanes. The default is uniform."""


def resolve(method: Solver, market: object = None, spec: Specification | None = None) -> Method:
    """The method that a name, a solver object or a plain function stands for. A function is called with `market`."""
    if isinstance(method, str):
        Names("method", METHODS).index(method, "solve()")
        return METHODS[method]()
    if isinstance(method, type) and issubclass(method, Method):
        return method()
    if isinstance(method, Method):
        return method
    if not callable(function_of(method)):
        raise ModelError(
            f"method is {method!r}. Use one of {', '.join(map(repr, METHODS))}, a solver object, or a function "
            "that takes the market and returns an allocation."
        )
    return _Theirs(solver=method, market=market, spec=spec)


def function_of(solver: Solver) -> Solver:
    """What to call with the market, for a user's function or solver object."""
    return getattr(solver, "solve", solver)


def name_of(method: Solver) -> str:
    """What to call a method in results."""
    return (
        method
        if isinstance(method, str)
        else str(getattr(method, "name", getattr(method, "__name__", type(method).__name__)))
    )


@dataclass(frozen=True, kw_only=True)
class _Theirs(Method):
    """A user's solver. The allocation is always hers; without her prices, we find a bound to hold it against."""

    ours = False
    own_start = True

    solver: Solver
    market: object
    spec: Specification | None

    @property
    def name(self) -> str:  # type: ignore[override]
        return name_of(self.solver)

    def steps(self, search: Search) -> Iterator[None]:
        assert self.spec is not None
        ledger, bounded = search.ledger, False
        yield
        result = function_of(self.solver)(self.market)
        for item in result if isinstance(result, Iterator) else [result]:
            proposal = item if isinstance(item, Proposal) else Proposal(item)
            shares = to_shares(self.spec, proposal.x)
            sound = is_sound(search.program, shares)
            primal = ledger.offer(shares, prefer=sound and ledger.primal is ledger.repaired)
            if not sound and primal is ledger.primal:
                ledger.repaired = primal
            if proposal.prices is not None:
                ledger.price(_duals(search.program, proposal, primal.utilities))
            elif not bounded:
                bounded = True
                _find_bound(search)
            yield


def _find_bound(search: Search) -> None:
    """Solve on the side, and keep only the duals."""
    side = search.fork(search.ledger.tol / 10)
    try:
        for _ in Auto().steps(side):
            side.tick()
            if side.ledger.solved:
                break
    except OutOfTime:
        pass
    search.ledger.dual = min(search.ledger.dual, side.ledger.dual, key=lambda dual: dual.bound)


def _duals(program: Program, proposal: Proposal, utilities: Floats) -> Duals:
    def sized(values: object, size: int, what: str) -> Floats:
        array = real_array(values, what).astype(float)
        if array.shape != (size,):
            raise ModelError(f"The solver's {what} have shape {array.shape}. Return {size} of them.")
        return array

    prices, surplus = sized(proposal.prices, len(program.supply), "prices"), utilities - program.disagreement
    if proposal.multipliers is None:
        multipliers = np.divide(program.weight, surplus, out=np.zeros(len(surplus)), where=surplus > 0)
    else:
        multipliers = sized(proposal.multipliers, len(surplus), "multipliers")
    if proposal.mixtures is None:
        return Duals(prices, program.shared_evenly(multipliers))
    mixtures = sized(np.concatenate(list(proposal.mixtures)), len(program.owner), "mixtures")
    return Duals(prices, multipliers[program.owner] * mixtures)
