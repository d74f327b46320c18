"""A small market's solution in fractions, proven optimal in exact arithmetic.

The program is `maximise weight . log(s)` over `v = (s, z) >= 0` with `rows @ v <= ends`. The solution's tight rows
give a face. Newton's method, with exact residuals, finds the best `s` on it to fifty digits, from which continued
fractions recover it if it is rational. Only the last check, of the optimality conditions in fractions, proves anything.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nashmarket.arrays import Floats, Ints
from nashmarket.compiler.program import Program, Segments
from nashmarket.errors import UnsupportedError
from nashmarket.frontend.by_name import Bundle
from nashmarket.oracles.highs import Highs
from nashmarket.prose import Printed
from nashmarket.solvers.newton import Newton
from nashmarket.solvers.problem import Problem
from nashmarket.solvers.result import Result

_MOST_COLUMNS = 1000
Exact = np.ndarray  # of Fractions


@dataclass(frozen=True, repr=False)
class ExactSolution(Printed):
    """What `Solution.exact` found. Everything is a `Fraction`."""

    allocation: Mapping[Hashable, Mapping[Hashable, Fraction]]
    utilities: tuple[Fraction, ...]
    """By agent."""
    good_utilities: tuple[Fraction, ...] | None
    """By good in a two-sided market."""
    prices: tuple[Fraction, ...]
    """By good. Where several sets of prices prove the optimum, these have the least sum."""
    _goods: tuple[Hashable, ...]

    def __str__(self) -> str:
        lines = [
            f"{agent}: {', '.join(f'{share} of {good}' for good, share in shares.items()) or 'nothing'}; "
            f"utility {utility}"
            for (agent, shares), utility in zip(self.allocation.items(), self.utilities, strict=True)
        ]
        return "\n".join(
            [*lines, "prices: " + ", ".join(f"{g} {p}" for g, p in zip(self._goods, self.prices, strict=True))]
        )


class _System(NamedTuple):
    rows: Exact
    ends: Exact
    weight: Exact
    pairs: Ints
    cut: Segments
    goods: int


def exact(result: Result) -> ExactSolution:
    """See `Solution.exact`."""
    spec, program = result.spec, result.program
    if result.status != "optimal":
        raise UnsupportedError(f"This solution's status is {result.status!r}. Solve to optimality before exact().")
    if program.is_curved:
        raise UnsupportedError("exact() takes no Concave utility or curved Constraint. Use the proven gap instead.")
    if program.whole is not None or program.size * program.options * program.segments > _MOST_COLUMNS:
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
                shares: list[dict] = [{} for _ in spec.agents]
                for pair, share in zip(system.pairs.tolist(), point[parties:], strict=True):
                    if share:
                        own, good = shares[pair // program.options], spec.options[pair % program.options]
                        own[good] = own.get(good, 0) + share
                utilities = tuple(point[:parties] + _fractions(program.disagreement))
                return ExactSolution(
                    {name: Bundle(own, spec) for name, own in zip(spec.agents, shares, strict=True)},
                    utilities[: program.size],
                    None if program.goods is None else utilities[program.size :],
                    tuple(duals[: len(program.supply)]),
                    tuple(spec.goods),
                )
    raise UnsupportedError(
        "No fractions could be proven optimal. Even with whole-number data the optimum can be irrational, or have "
        "very long fractions. Use solve(tol=1e-12) for about six digits."
    )


def _fractions(values: Floats) -> Exact:
    """Each float as the fraction that the user meant: 0.1 is 1/10, and 0.3333333333333333 is 1/3."""
    unique, position = np.unique(values, return_inverse=True)
    simple = [Fraction(value).limit_denominator(10**6) for value in unique.tolist()]
    meant = [
        f if abs(f - v) <= 1e-15 * abs(v) else Fraction(repr(v)) for f, v in zip(simple, unique.tolist(), strict=True)
    ]
    return np.array(meant, object)[position].reshape(np.shape(values))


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
    ends = _fractions(
        np.concatenate([program.supply, program.demand, of_quotas, cut.width[bounded], program.intercepts])
    )
    ends[-len(planes) :] -= _fractions(program.disagreement)[program.owner]
    return _System(
        _fractions(np.hstack([on_s, on_z])), ends, _fractions(program.weight), pairs, cut, len(program.supply)
    )


def _solutions(rows: Exact, ends: Exact, guess: Floats) -> tuple[Exact, Exact] | None:
    """A solution of `rows @ v == ends` whose free variables are simple fractions near a guess, and the null space."""
    table: Exact = np.column_stack([rows, ends])
    pivots: list[int] = []
    for column in range(len(guess)):
        if len(below := np.flatnonzero(table[len(pivots) :, column])):
            row, other = len(pivots), len(pivots) + below[0]
            table[[row, other]] = table[[other, row]]
            table[row] = table[row] / table[row, column]
            rest, used = np.setdiff1d(np.flatnonzero(table[:, column]), [row]), np.flatnonzero(table[row])
            table[np.ix_(rest, used)] -= np.outer(table[rest, column], table[row, used])
            pivots.append(column)
    if table[len(pivots) :, -1].any():
        return None
    free = np.setdiff1d(np.arange(len(guess)), pivots)
    null, point = np.full((len(guess), len(free)), Fraction(0)), np.full(len(guess), Fraction(0))
    null[free, np.arange(len(free))], null[pivots] = Fraction(1), -table[: len(pivots), free]
    point[pivots] = table[: len(pivots), -1]
    return point + _times(null, np.array([_simple(value) for value in guess[free].tolist()], object)), null


def _simple(value: float) -> Fraction:
    tries = (Fraction(value).limit_denominator(10**digits) for digits in range(17))
    return next((near for near in tries if abs(near - value) <= 1e-6 * abs(value)), Fraction(value))


def _times(matrix: Exact, vector: Exact) -> Exact:
    product = np.full(len(matrix), Fraction(0))
    row, column = np.nonzero(matrix)
    np.add.at(product, row, matrix[row, column] * vector[column])
    return product


def _optimum(system: _System, guess: Floats, noise: float) -> Exact | None:
    """The best point on the face that the guess is on, if it is rational."""
    rough, active = system.rows.astype(float), np.flatnonzero(system.weight)
    tight = system.ends.astype(float) - rough @ guess <= noise * np.maximum(np.abs(rough) @ guess, noise)
    used = np.union1d(np.flatnonzero(guess > noise), active)
    rows, ends, logged = system.rows[np.ix_(tight, used)], system.ends[tight], np.searchsorted(used, active)
    if (face := _solutions(rows, ends, guess[used])) is None:
        return None
    surplus, moves, weight = face[0][logged], face[1][logged], system.weight[active]
    for _ in range(12):
        if (surplus <= 0).any():
            return None
        scaled = moves.astype(float) * (np.sqrt(weight.astype(float)) / surplus.astype(float))[:, None]
        step = np.linalg.lstsq(scaled.T @ scaled, _times(moves.T, weight / surplus).astype(float), rcond=1e-13)[0]
        surplus = surplus + _times(
            moves, np.array([Fraction(round(Fraction(t) * 2**200), 2**200) for t in step.tolist()], object)
        )
    surplus = np.array([value.limit_denominator(10**20) for value in surplus], object)
    pinned = _fractions(np.eye(len(used))[logged])
    if (face := _solutions(np.vstack([rows, pinned]), np.append(ends, surplus), guess[used])) is None:
        return None
    point = np.full(len(guess), Fraction(0))
    point[used] = face[0]
    return point if (point >= 0).all() and (_times(system.rows, point) <= system.ends).all() and surplus.all() else None


def _proof(system: _System, point: Exact) -> Exact | None:
    """Duals of the rows that meet the optimality conditions at a feasible point exactly, if there are any."""
    active, tight = np.flatnonzero(system.weight), np.flatnonzero(_times(system.rows, point) == system.ends)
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
    if (found := _solutions(columns[np.ix_(equal, used)], slope[equal], lp.values[used])) is None:
        return None
    duals = np.full(len(system.ends), Fraction(0))
    duals[tight[used]] = found[0]
    spare = _times(system.rows.T, duals) - slope
    return duals if (duals >= 0).all() and (spare >= 0).all() and not (spare * point).any() else None
