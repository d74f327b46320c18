"""A solution as the `solution` of a JSON document, and back. What a file claims is proved again."""

import math
from typing import get_args

import numpy as np

from nashmarket.arrays import Floats, Mask
from nashmarket.certificate.ledger import Ledger, Primal, evaluate
from nashmarket.compiler.program import Duals, Program, Shares
from nashmarket.errors import ModelError
from nashmarket.frontend.allocations import to_shares
from nashmarket.market import Market, problem_of
from nashmarket.model.forms import (
    Json,
    read_list,
    read_map,
    read_name,
    read_number,
    read_object,
    write_map,
    write_name,
    write_number,
    wrong,
)
from nashmarket.solution import Solution, result_of
from nashmarket.solvers.driver import Iteration, Status
from nashmarket.solvers.result import Result

_REQUIRED = ("status", "method", "tol", "objective", "upper_bound", "allocation", "prices", "multipliers")
_OPTIONAL = ("held", "held_goods", "history")
_FEASIBLE = 1e-9  # the fraction of a share that a repair may take away
_AGREE = 1e-9  # how far a stated figure may be from ours, per unit of weight; another machine rounds differently
_ROUNDING = 1e-12  # within this, the stated figure is kept, so that saving again gives the same file


class FalseClaimError(ModelError):
    """A well-formed solution does not prove what it says."""


def write_solution(solution: Solution) -> dict[str, Json]:
    """The solution's part of a document."""
    planes = np.split(result_of(solution).duals.planes, result_of(solution).program.plane_starts[1:-1])
    return {
        "status": solution.status,
        "method": solution.method,
        **{name: write_number(getattr(solution, name)) for name in ("tol", "objective", "upper_bound")},
        **{name: list(map(write_name, getattr(solution, name))) for name in ("held", "held_goods")},
        "allocation": write_map(solution.allocation, write_map),
        "prices": list(map(write_number, solution.prices)),
        "multipliers": [list(map(write_number, own)) if len(own) > 1 else write_number(own[0]) for own in planes],
        "history": [[step.iteration, step.method, *map(write_number, step[2:])] for step in solution.history],
    }


def read_allocation(value: Json, place: str) -> dict[Json, Json]:
    """Shares by agent and good."""
    return read_map(value, place, read_map)


def read_solution(entry: Json, market: Market) -> Solution:
    """The solution, if its shares are feasible and its dual values prove its figures."""
    read_object(entry, "solution", _REQUIRED, _OPTIONAL)
    status, method = entry["status"], entry["method"]
    tol, objective, bound = (read_number(entry[name], f"solution.{name}") for name in _REQUIRED[2:5])
    if status not in get_args(Status):
        raise wrong(status, "solution.status", f"one of {', '.join(get_args(Status))}")
    if not isinstance(method, str):
        raise wrong(method, "solution.method", "a string")
    if not 0 < tol < math.inf:
        raise wrong(entry["tol"], "solution.tol", "a number above 0")
    history = _history(entry.get("history", []))
    shares = to_shares(problem_of(market).spec, read_allocation(entry["allocation"], "solution.allocation"))
    duals = _duals(entry, problem_of(market).program)

    ledger = Ledger(problem_of(market).program.holding(_held(entry, market)), tol)
    with np.errstate(over="ignore", invalid="ignore"):  # absurd numbers prove no bound, which is caught below
        primal = _feasible(shares, ledger.program, market)
        ledger.price(duals)
    scale = ledger.program.total_weight
    ledger.primal = primal._replace(objective=_confirmed("objective", objective, primal.objective, scale))
    # A higher bound than ours is still true, and a later release may get a lower one from the same dual values.
    bound = ledger.dual.bound if bound > ledger.dual.bound + _AGREE * scale else bound
    ledger.dual = ledger.dual._replace(bound=_confirmed("upper bound", bound, ledger.dual.bound, scale))
    ours, whole = ledger.dual.duals, ledger.program.multipliers(duals.planes)[ledger.program.owner]
    if np.array_equal(ours.prices, duals.prices) and (np.abs(ours.planes - duals.planes) <= _ROUNDING * whole).all():
        ledger.dual = ledger.dual._replace(duals=duals)
    if status == "optimal" and not ledger.solved:
        raise _false(f"it says that it is optimal, but its proven gap is {ledger.gap:.1e}, above {tol:.1e}")
    return Solution(
        market, Result(problem_of(market).spec, ledger, "optimal" if ledger.solved else status, method, history)
    )


def _false(reason: str) -> FalseClaimError:
    return FalseClaimError(
        f"The solution does not hold: {reason}. If the file was edited, solve its market again with "
        "nashmarket solve or read_market."
    )


def _held(entry: dict[str, Json], market: Market) -> Mask:
    """Leaving a party out of the objective changes the problem, so each must really be unable to gain."""
    spec = problem_of(market).spec
    held = np.zeros(len(spec.weight), bool)
    for name, names, first in (("held", spec.agents, 0), ("held_goods", spec.goods, len(spec.agents))):
        place = f"solution.{name}"
        for item in read_list(entry.get(name, []), place):
            if first == len(held):
                raise wrong(entry[name], place, "[], since the goods have no utilities")
            held[first + names.index(read_name(item, place), place)] = True
    if held.any() and (able := held & (problem_of(market).presolved().weight > 0)).any():
        raise _false(f"it holds {spec.party_label(int(able.argmax()))}, who can gain")
    return held


def _feasible(shares: Shares, program: Program, market: Market) -> Primal:
    """The shares exactly as saved, since a draw depends on their last bits, if a repair would only round them."""
    primal = evaluate(program, shares)
    repaired = np.zeros(len(shares.pairs))
    repaired[np.searchsorted(shares.pairs, primal.shares.pairs)] = primal.shares.amounts
    if (cut := np.abs(repaired - shares.amounts) > _FEASIBLE * np.abs(shares.amounts)).any():
        first = int(cut.argmax())
        pair = problem_of(market).spec.pair_label(*divmod(int(shares.pairs[first]), program.options))
        raise _false(
            f"the share of {pair}, {shares.amounts[first]:.9g}, is negative or breaks a demand, supply or limit"
        )
    return primal._replace(shares=shares)


def _confirmed(what: str, stated: float, found: float, scale: float) -> float:
    error = 0.0 if stated == found else abs(stated - found) / (scale + abs(found))
    if not error <= _AGREE:
        raise _false(f"it gives the {what} as {stated:.12g}, but its own numbers make it {found:.12g}")
    return stated if error <= _ROUNDING else found


def _duals(entry: dict[str, Json], program: Program) -> Duals:
    def numbers(values: Json, place: str, count: int) -> Floats:
        found = np.array([read_number(value, place) for value in read_list(values, place, count)])
        if not ((found >= 0) & np.isfinite(found)).all():
            raise wrong(values, place, "finite numbers, 0 or more")
        return found

    counts = np.diff(program.plane_starts).tolist()
    planes = [
        numbers(own if isinstance(own, list) else [own], f"solution.multipliers[{party}]", counts[party])
        for party, own in enumerate(read_list(entry["multipliers"], "solution.multipliers", len(counts)))
    ]
    return Duals(numbers(entry["prices"], "solution.prices", len(program.supply)), np.concatenate(planes))


def _history(steps: Json) -> tuple[Iteration, ...]:
    history = []
    for k, step in enumerate(read_list(steps, "solution.history")):
        place = f"solution.history[{k}]"
        number, method, *figures = read_list(step, place, len(Iteration._fields))
        if type(number) is not int or not isinstance(method, str):
            raise wrong(step, place, f"[{', '.join(Iteration._fields)}]")
        history.append(Iteration(number, method, *(read_number(figure, place) for figure in figures)))
    return tuple(history)
