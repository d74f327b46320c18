"""A small market's solution in fractions, proven optimal in exact arithmetic.

The program is `maximise weight . log(s)` over `v = (s, z) >= 0` with `rows @ v <= ends`. The solution's tight rows
give a face. Newton's method, with exact residuals, finds the best `s` on it to fifty digits, from which continued
fractions recover it if it is rational. Only the check of the optimality conditions in fractions proves anything. Every
feasible point with that `s` is optimal, and the vertices of that set have the simplest fractions.
"""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nashmarket.analysis.exact.algebra import Exact, fractions, solutions, times
from nashmarket.arrays import Floats, Ints
from nashmarket.certificate.twins import Twins
from nashmarket.compiler.program import Program, Segments
from nashmarket.errors import UnsupportedError
from nashmarket.oracles.highs import Highs
from nashmarket.solvers.newton import Newton
from nashmarket.solvers.problem import Problem
from nashmarket.solvers.result import Result

_MOST_COLUMNS = 1000
_VERTICES = 12  # that are tried for the simplest


class _System(NamedTuple):
    rows: Exact
    ends: Exact
    weight: Exact
    pairs: Ints
    cut: Segments
    goods: int


class Optimum(NamedTuple):
    """By position, in fractions."""

    shares: dict[int, Fraction]
    """By pair."""
    utilities: Exact
    prices: Exact


def optimum(result: Result) -> Optimum:
    """See `Solution.exact`."""
    spec, program = result.spec, result.program
    if result.status != "optimal":
        raise UnsupportedError(f"This solution's status is {result.status!r}. Solve to optimality before exact().")
    if program.is_curved:
        raise UnsupportedError("exact() takes no Concave utility or curved Constraint. Use the proven gap instead.")
    if not result.ledger.has_margins or program.size * program.options * program.segments > _MOST_COLUMNS:
        raise UnsupportedError(
            f"exact() takes markets that are solved over shares and have up to {_MOST_COLUMNS:,} pairs or segments. "
            "Use the solution's proven gap instead."
        )
    system, parties = _system(program), len(program.weight)
    for attempt in range(2):
        near = Problem(spec).solve(Newton(), 1e-12) if attempt else result
        amounts = np.zeros(program.size * program.options)
        amounts[near.shares.pairs] = near.shares.amounts
        z = np.clip(amounts[system.pairs] - system.cut.start, 0, system.cut.width)
        guess = np.append(np.maximum(near.utilities - program.disagreement, 0), z)
        for noise in (1e-7, 1e-5, 1e-3):
            if (point := _optimum(system, guess, noise)) is not None and (duals := _proof(system, point)) is not None:
                shares: dict[int, Fraction] = {}
                for pair, share in zip(system.pairs.tolist(), _simplest(program, system, point)[parties:], strict=True):
                    shares |= {pair: shares.get(pair, 0) + share} if share else {}
                return Optimum(shares, point[:parties] + fractions(program.disagreement), duals[: len(program.supply)])
    raise UnsupportedError(
        "No fractions could be proven optimal. Even with whole-number data the optimum can be irrational, or have "
        "very long fractions. Use solve(tol=1e-12) for about six digits."
    )


def _system(program: Program) -> _System:
    """The rows are the supplies, the demands, the quotas, the segments' widths and the planes."""
    every = np.arange(program.size * program.options)
    cut, parties = program.cut(*program.split(every)), len(program.weight)
    pairs, segment = np.nonzero(cut.width > 0)
    cut, (agent, option) = Segments._make(part[pairs, segment] for part in cut), program.split(pairs)
    planes = np.zeros((len(program.owner), len(pairs)))
    sides = zip(
        program.sides, ((agent, option, cut.of_agent), (option, agent, cut.of_good)), (0, program.size), strict=False
    )
    for side, places, first in sides:
        plane, column, slope = side.coefficients(*places)
        planes[plane + program.plane_starts[first], column] = slope
    quotas, bounded = program.quotas, np.flatnonzero(cut.width < program.ceiling(agent, option))
    total, sign = quotas.rows.total, quotas.rows.sign
    on_z = np.vstack(
        [
            np.roll(program.incidence(pairs).toarray(), -program.size, axis=0),
            sign[:, None] * quotas.matrix(pairs)[total].toarray(),
            np.eye(len(pairs))[bounded],
            -planes,
        ]
    )
    on_s = np.vstack([np.zeros((len(on_z) - len(planes), parties)), np.eye(parties)[program.owner]])
    of_quotas = np.where(sign > 0, quotas.most[total], -quotas.least[total])
    ends = fractions(
        np.concatenate([program.supply, program.demand, of_quotas, cut.width[bounded], program.intercepts])
    )
    ends[-len(planes) :] -= fractions(program.disagreement)[program.owner]
    return _System(fractions(np.hstack([on_s, on_z])), ends, fractions(program.weight), pairs, cut, len(program.supply))


def _optimum(system: _System, guess: Floats, noise: float) -> Exact | None:
    """The best point on the face that the guess is on, if it is rational."""
    rough, active = system.rows.astype(float), np.flatnonzero(system.weight)
    tight = system.ends.astype(float) - rough @ guess <= noise * np.maximum(np.abs(rough) @ guess, noise)
    used = np.union1d(np.flatnonzero(guess > noise), active)
    rows, ends, logged = system.rows[np.ix_(tight, used)], system.ends[tight], np.searchsorted(used, active)
    if (face := solutions(rows, ends, guess[used])) is None:
        return None
    surplus, moves, weight = face[0][logged], face[1][logged], system.weight[active]
    for _ in range(12):
        if (surplus <= 0).any():
            return None
        scaled = moves.astype(float) * (np.sqrt(weight.astype(float)) / surplus.astype(float))[:, None]
        step = np.linalg.lstsq(scaled.T @ scaled, times(moves.T, weight / surplus).astype(float), rcond=1e-13)[0]
        surplus = surplus + times(
            moves, np.array([Fraction(round(Fraction(t) * 2**200), 2**200) for t in step.tolist()], object)
        )
    surplus = np.array([value.limit_denominator(10**20) for value in surplus], object)
    pinned = fractions(np.eye(len(used))[logged])
    if (face := solutions(np.vstack([rows, pinned]), np.append(ends, surplus), guess[used])) is None:
        return None
    point = np.full(len(guess), Fraction(0))
    point[used] = face[0]
    return point if (point >= 0).all() and (times(system.rows, point) <= system.ends).all() and surplus.all() else None


def _simplest(program: Program, system: _System, point: Exact) -> Exact:
    """Among some vertices of the optimal set, the one with the least denominators.

    Each has the surpluses of `point` and gives out as much. Twins keep equal shares.
    """
    parties, size = len(program.weight), len(point)
    agent, option = program.split(system.pairs)
    classes = [prints[own] for prints, own in zip(Twins(program).prints, (agent, option), strict=False)]
    keys = zip(*classes, *[option] * (len(classes) == 1), system.cut.start, strict=True)
    leaders: dict[tuple, int] = {}
    leader = np.array([*range(parties), *(leaders.setdefault(key, parties + k) for k, key in enumerate(keys))])
    merge = np.unique(leader, return_inverse=True)[1]
    rows = np.vstack([system.rows, fractions(np.eye(parties, size)), fractions(-1.0 * (np.arange(size) >= parties))])
    ends, merged = (
        np.append(system.ends, times(rows[len(system.ends) :], point)),
        np.full((len(rows), merge.max() + 1), Fraction(0)),
    )
    row, column = np.nonzero(rows)
    np.add.at(merged, (row, merge[column]), rows[row, column])

    rough, lp, found = merged.astype(float), Highs(), list[Exact]()
    lp.set_tolerance(1e-10)
    low = np.append(point[:parties].astype(float), np.zeros(rough.shape[1] - parties))
    variables = lp.add_variables(len(low), low, np.inf)
    lp.add_rows(sparse.csr_array(rough), ends.astype(float))
    for cost in np.random.default_rng(0).random((_VERTICES, len(low))):
        lp.reward(variables, cost)
        if not lp.solve():
            break
        tight = ends.astype(float) - rough @ lp.values <= 1e-9 * (np.abs(rough) @ lp.values)
        used, vertex = lp.values > 1e-11 * lp.values.max(), np.full(len(low), Fraction(0))
        if (face := solutions(merged[np.ix_(tight, used)], ends[tight], lp.values[used])) is not None:
            vertex[used] = face[0]
            if (
                (vertex >= 0).all()
                and (times(merged, vertex) <= ends).all()
                and (vertex[:parties] == point[:parties]).all()
            ):
                found.append(vertex[merge])
    return min(found or [point], key=_complexity)


def _complexity(point: Exact) -> tuple[int, int]:
    return max(value.denominator for value in point), int(np.count_nonzero(point))


def _proof(system: _System, point: Exact) -> Exact | None:
    """Duals of the rows that meet the optimality conditions at a feasible point exactly, if there are any."""
    active, tight = np.flatnonzero(system.weight), np.flatnonzero(times(system.rows, point) == system.ends)
    slope = np.full(len(point), Fraction(0))
    slope[active] = system.weight[active] / point[active]
    columns, rough = system.rows[tight].T, slope.astype(float)
    lp = Highs()
    lp.set_tolerance(1e-10)
    lp.add_variables(len(tight), 0, np.inf, -1.0 * (tight < system.goods))
    lp.add_rows(sparse.csr_array(columns.astype(float)), np.where(point > 0, rough, np.inf), rough)
    if not lp.solve():
        return None
    used = lp.values > 1e-12
    equal = (point > 0) | (columns.astype(float) @ lp.values - rough < 1e-10)
    if (found := solutions(columns[np.ix_(equal, used)], slope[equal], lp.values[used])) is None:
        return None
    duals = np.full(len(system.ends), Fraction(0))
    duals[tight[used]] = found[0]
    spare = times(system.rows.T, duals) - slope
    return duals if (duals >= 0).all() and (spare >= 0).all() and not (spare * point).any() else None
