"""A solution as the `solution` of a JSON document, and back. What a file claims is proved again."""

import math
from typing import cast, get_args

import numpy as np

from nashmarket.arrays import Floats, Mask
from nashmarket.certificate.bound import whole_bound
from nashmarket.certificate.ledger import Ledger, Primal, evaluate
from nashmarket.compiler.program import Duals, Program, Shares
from nashmarket.errors import ModelError
from nashmarket.frontend.allocations import to_shares
from nashmarket.frontend.by_name import Allocation
from nashmarket.io.saved.lotteries import read_lottery, write_lottery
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
from nashmarket.solvers.whole.pool import Pool

_REQUIRED = ("status", "method", "tol", "objective", "upper_bound", "allocation", "prices", "multipliers")
_OPTIONAL = ("held", "held_goods", "history", "quotas", "rounding", "limits", "lottery", "twins", "twin_goods")
_FEASIBLE = 1e-9  # the fraction of a share that a repair may take away
_AGREE = 1e-9  # how far a stated figure may be from ours, per unit of weight; another machine rounds differently
_ROUNDING = 1e-12  # within this, the stated figure is kept, so that saving again gives the same file


class FalseClaimError(ModelError):
    """A well-formed solution does not prove what it says."""


def write_solution(solution: Solution) -> dict[str, Json]:
    """The solution's part of a document."""
    result, ruled = result_of(solution), dict[str, Json]()
    planes, ledger = np.split(result.duals.planes, result.program.plane_starts[1:-1]), result.ledger
    if result.spec.quotas:
        ruled["quotas"] = [list(map(write_number, own)) for own in solution.certificate.quotas]
    if ledger.dual.limits is not None and len(ledger.dual.limits.pairs):
        ruled["limits"] = write_map(Allocation(result.spec, ledger.dual.limits), write_map)
    if ledger.mixture is not None:
        ruled |= write_lottery(ledger.mixture, result.spec)
    return {
        "status": solution.status,
        "method": solution.method,
        **{name: write_number(getattr(solution, name)) for name in ("tol", "objective", "upper_bound")},
        **{name: list(map(write_name, getattr(solution, name))) for name in ("held", "held_goods")},
        "allocation": write_map(solution.allocation, write_map),
        "prices": list(map(write_number, result.duals.prices)),
        "multipliers": [list(map(write_number, own)) if len(own) > 1 else write_number(own[0]) for own in planes],
        **ruled,
        "rounding": result.rounding,
        "history": [[step.iteration, step.method, *map(write_number, step[2:])] for step in solution.history],
    }


def read_allocation(value: Json, place: str) -> dict[Json, Json]:
    """Shares by agent and good."""
    return read_map(value, place, read_map)


def read_solution(entry: Json, market: Market, version: int) -> Solution:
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
    if type(rounding := entry.get("rounding", 1 if version == 1 else 2)) is not int or rounding not in (1, 2):
        raise wrong(rounding, "solution.rounding", "1 or 2")
    if rounding == 1 and market.rules:
        raise wrong(rounding, "solution.rounding", "2, since the first rounding keeps no rules")
    history = _history(entry.get("history", []))
    shares = to_shares(problem_of(market).spec, read_allocation(entry["allocation"], "solution.allocation"))
    duals = _duals(entry, problem_of(market).program)

    ledger = Ledger(problem_of(market).program.holding(_held(entry, market)), tol)
    with np.errstate(over="ignore", invalid="ignore"):  # absurd numbers prove no bound, which is caught below
        primal = _feasible(shares, ledger.program, market)
        if ledger.program.whole is None:
            ledger.price(duals)
        else:
            _prove_whole(entry, market, ledger, primal, duals, bound)
    scale = ledger.program.total_weight
    ledger.primal = primal._replace(objective=_confirmed("objective", objective, primal.objective, scale))
    # A higher bound than ours is still true, and a later release may get a lower one from the same dual values.
    bound = ledger.dual.bound if bound > ledger.dual.bound + _AGREE * scale else bound
    ledger.dual = ledger.dual._replace(bound=_confirmed("upper bound", bound, ledger.dual.bound, scale))
    ours, whole = ledger.dual.duals, ledger.program.multipliers(duals.planes)[ledger.program.owner]
    if np.array_equal(ours.prices, duals.prices) and (np.abs(ours.planes - duals.planes) <= _ROUNDING * whole).all():
        ledger.dual = ledger.dual._replace(duals=duals._replace(quotas=ours.quotas))
    if status == "repaired":
        ledger.repaired = ledger.primal
    if status == "optimal" and not ledger.solved:
        raise _false(f"it says that it is optimal, but its proven gap is {ledger.gap:.1e}, above {tol:.1e}")
    ended = cast(Status, "optimal" if ledger.solved else status)
    return Solution(market, Result(problem_of(market).spec, ledger, ended, method, history, rounding=rounding))


def _prove_whole(
    entry: dict[str, Json], market: Market, ledger: Ledger, primal: Primal, duals: Duals, bound: float
) -> None:
    """Check the lottery, and prove the stated bound again with one integer program."""
    spec, program = problem_of(market).spec, ledger.program
    if not program.is_linear:
        raise _false("a lottery of whole assignments takes Linear utilities only")
    if "lottery" in entry:
        ledger.offer_lottery(read_lottery(entry, spec, program))
    difference = primal.shares.plus(Shares(ledger.primal.shares.pairs, -ledger.primal.shares.amounts))
    if (ledger.mixture is None and "lottery" in entry) or np.abs(difference.amounts).max(initial=0) > _FEASIBLE:
        raise _false("an outcome of its lottery breaks a rule, or their mean is not its allocation")
    limits = to_shares(spec, read_allocation(entry.get("limits", {}), "solution.limits"))
    pool, duals = Pool(program, lambda: None), duals._replace(quotas=program.quotas.admissible(duals.quotas))
    worth = pool.worth(duals, limits)
    if math.isfinite(rest := whole_bound(program, *pool.duals(worth), 0.0)) and math.isfinite(bound):
        for outcome in ledger.mixture.outcomes if ledger.mixture else ():
            pool.add(pool.units(outcome))
        most = bound - rest + _AGREE * (program.total_weight + abs(bound)) / 2
        for found in pool.search(worth, 0.0, math.inf, most):
            if found.worth > most:
                raise _false(f"it gives the upper bound as {bound:.12g}, which its multipliers do not prove")
            if found.bound <= most:
                break
        ledger.prove(duals, limits, max(found.bound, bound - rest))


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
    if held.any() and (able := held & (problem_of(market).presolved.weight > 0)).any():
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
    sizes = np.diff(program.quotas.starts).tolist()
    quotas = [
        read_number(value, f"solution.quotas[{k}]")
        for k, own in enumerate(read_list(entry.get("quotas", []), "solution.quotas", len(sizes)))
        for value in read_list(own, f"solution.quotas[{k}]", sizes[k])
    ]
    return Duals(
        numbers(entry["prices"], "solution.prices", len(program.supply)), np.concatenate(planes), np.array(quotas)
    )


def _history(steps: Json) -> tuple[Iteration, ...]:
    history = []
    for k, step in enumerate(read_list(steps, "solution.history")):
        place = f"solution.history[{k}]"
        number, method, *figures = read_list(step, place, len(Iteration._fields))
        if type(number) is not int or not isinstance(method, str):
            raise wrong(step, place, f"[{', '.join(Iteration._fields)}]")
        history.append(Iteration(number, method, *(read_number(figure, place) for figure in figures)))
    return tuple(history)
