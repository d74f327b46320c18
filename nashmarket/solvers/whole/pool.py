"""The valid assignments found so far, and the oracle that finds more."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from nashmarket.arrays import Floats, Ints, totals
from nashmarket.compiler.blocks import useful_pairs
from nashmarket.compiler.mixture import Mixture, labels_of, may_shuffle, prints_of, twins_of
from nashmarket.compiler.program import Duals, Program, Shares
from nashmarket.compiler.units import with_ties
from nashmarket.errors import OutOfTime
from nashmarket.oracles.highs import Highs
from nashmarket.oracles.integer import Found, IntegerOracle

_PAIRS_A_SECOND, _FEW = 300_000, 50_000


def most_pairs(deadline: float) -> float:
    """Setting up the oracle cannot be stopped halfway, so it starts only on as many pairs as there is time for."""
    return max((deadline - time.perf_counter()) * _PAIRS_A_SECOND, _FEW)


class Pool:
    """Each assignment is known by its *figures*, which a lottery averages.

    They are each party's surplus in her own unit, and then the room that it leaves in each row that binds only the
    mean: an `on_average` quota or a fractional limit. Twins take turns, so they get the mean of their figures.
    """

    def __init__(
        self, program: Program, pulse: Callable[[], None], deadline: float = math.inf, with_turns: bool = True
    ) -> None:
        """It raises `OutOfTime` if the oracle could not be set up before the `deadline`."""
        most = most_pairs(deadline)
        pairs = useful_pairs(program, most)
        if len(pairs) > most or len(pairs := with_ties(program, pairs)) > most:
            raise OutOfTime
        self.program, self.prints, self.mutual = program, prints_of(program), program.mutual
        room = program.room(*program.split(pairs))
        self.pairs, room = pairs[room > 0], room[room > 0]
        self.oracle = IntegerOracle(program, self.pairs, self.prints, pulse)

        self.limited = np.flatnonzero((room != np.floor(room)) & (room < program.ceiling(*program.split(self.pairs))))
        self.averages = np.flatnonzero(program.quotas.marked("on_average")[program.quotas.rows.total])
        self.shuffled = may_shuffle(program)
        uneven = self.mutual and not self.shuffled and len(self.limited)  # a rotation does not level their shares
        self.twins = twins_of(program, self.prints) if with_turns and not uneven else ((), ())
        (agent, option), count = program.split(self.pairs), len(self.pairs)
        of_agents = labels_of(self.twins[0], program.size)
        of_goods = of_agents if self.mutual else labels_of(self.twins[1], program.options)
        self._orbit = np.unique(of_agents[agent] * program.options + of_goods[option], return_inverse=True)[1]

        ones, ends = np.ones(len(program.weight)), [(agent, option), (option, agent)]
        blocks = [
            sparse.csr_array(
                (side.rates(own, other, ones[: side.shape[0]]), (own, np.arange(count))), (side.shape[0], count)
            )
            for side, (own, other) in zip(program.sides, ends, strict=False)
        ]
        self._effects = sparse.vstack(
            [
                sparse.diags_array(1 / program.unit) @ sparse.vstack(blocks),
                -program.quotas.row_matrix(self.pairs).tocsr()[self.averages],
                -sparse.eye_array(count, format="csr")[self.limited],
            ],
            format="csr",
        )
        points = -program.disagreement / program.unit
        self.base = np.concatenate([points, program.quotas.rows.end[self.averages], room[self.limited]])
        """The figures of the empty assignment."""
        self.outcomes: list[Shares] = []
        self.figures = np.zeros((len(self.base), 0))
        self._seen: set[bytes] = set()

    def _levelled(self, by_pair: Floats) -> Floats:
        sizes = np.bincount(self._orbit)
        return (totals(self._orbit, by_pair, len(sizes)) / sizes)[self._orbit]

    def add(self, units: Floats | None) -> bool:
        """Take an assignment in, and say whether it is new."""
        if units is None:
            return False
        figures = self.base + self._effects @ self._levelled(units)
        if (key := figures.round(12).tobytes()) in self._seen:
            return False
        self._seen.add(key)
        self.outcomes.append(Shares(self.pairs, units).where(units > 0))
        self.figures = np.column_stack([self.figures, figures])
        return True

    def search(self, worth: Floats, gap: float, deadline: float, enough: float = -math.inf) -> Iterator[Found]:
        """`IntegerOracle.search` for the assignment whose figures are worth most, less the worth of `base`."""
        known = self.outcomes[int((worth @ self.figures).argmax())].at(self.pairs) if self.outcomes else None
        return self.oracle.search(self._levelled(worth @ self._effects), gap, deadline, known, enough)

    def worth(self, duals: Duals, limits: Shares) -> Floats:
        """The inverse of `duals`."""
        rows = self.program.quotas.rows
        of_rows = (np.maximum(rows.sign * duals.quotas[rows.total], 0) * rows.unit)[self.averages]
        return np.concatenate(
            [duals.planes * self.program.unit, of_rows, np.maximum(limits.at(self.pairs)[self.limited], 0)]
        )

    def duals(self, worth: Floats) -> tuple[Duals, Shares]:
        """The worth of the figures in the user's units: the duals, and those of the limits."""
        program, of_rows = self.program, np.zeros(len(self.program.quotas.rows.end))
        of_parties, of_rows[self.averages], of_limits = np.split(
            worth, np.cumsum([len(program.weight), len(self.averages)])
        )
        limits = Shares(self.pairs[self.limited], of_limits).where(of_limits > 0)
        return Duals(np.zeros(len(program.supply)), of_parties / program.unit, program.quotas.duals(of_rows)), limits

    def mixture(self, chances: Floats) -> Mixture:
        """The lottery with these chances for the first assignments."""
        used = np.argsort(-chances, kind="stable")[: np.count_nonzero(chances > 0)]
        outcomes = tuple(self.outcomes[k] for k in used)
        shape = self.program.size, self.program.options
        return Mixture(shape, chances[used] / chances[used].sum(), outcomes, self.twins, self.mutual, self.shuffled)


class PoolLP(Highs):
    """A linear program over the chances of a pool's assignments, which sum to 1.

    Row `k` keeps the mean of figure `k` at or above the variables that the caller puts in it, or else 0.
    """

    def __init__(self, pool: Pool) -> None:
        super().__init__()
        self.pool, count = pool, len(pool.base)
        self.chances: Ints = np.zeros(0, np.int32)
        high, low = np.append(np.zeros(count), 1), np.append(np.full(count, -math.inf), 1)
        self.add_rows(sparse.csr_array((count + 1, 0)), high, low)

    def add_chances(self) -> None:
        """Add a variable for each assignment that has joined the pool since the last call."""
        new = self.pool.figures[:, len(self.chances) :]
        entries = sparse.csc_array(np.vstack([-new, np.ones(new.shape[1])]))
        self.chances = np.append(self.chances, self.add_variables(new.shape[1], 0, math.inf, 0, entries))

    def worth(self) -> Floats:
        """What each figure is worth at the last solution."""
        return np.maximum(self.row_duals[: len(self.pool.base)], 0)

    def mixture(self) -> Mixture:
        """The last solution's lottery."""
        return self.pool.mixture(self.values[self.chances])
