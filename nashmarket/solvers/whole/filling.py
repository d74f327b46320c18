"""Sharing out what the outcomes of a lottery leave over, as evenly as the rules allow.

Each outcome keeps its *core*, the pairs that someone values. What is added to it is a lottery of its own. With `lack`
the part of each agent's demand that the cores leave, and `added` her mean addition,

    minimise  sum over agents of  (lack - added)^2 / lack.

That has one answer whatever the order of the rows, and gives all the same fraction of what they lack wherever that is
possible. It is solved like the market itself: least squares over the fillings at hand, and an integer program for more.
"""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nashmarket.arrays import Floats, Ints, Mask, distinct, dot, pooled, totals
from nashmarket.certificate.fill import open_whole_pairs
from nashmarket.compiler.mixture import Mixture, labels_of
from nashmarket.compiler.program import Shares
from nashmarket.compiler.variables import with_ties
from nashmarket.oracles.whole.objective import Objective
from nashmarket.oracles.whole.oracle import WholeOracle
from nashmarket.solvers.search import Search
from nashmarket.solvers.whole.pool import Pool

_MORE = 0.01  # of her lack is added to what each agent wants, so that a full mean leaves no seat empty in an outcome
_EVEN, _EVEN_EACH = 1e-3, 1e-5  # the least improvement that earns another round: in all, and for each unit lacking
_ROUNDS, _SEARCHES = 2, 60  # the search ends once it has had both so many rounds and so many fillings
_PAIRS = 3000  # a filling on more pairs counts as several


def fill_outcomes(search: Search, deadline: float) -> None:
    """Replace the ledger's lottery by a filled one, in which nobody loses."""
    pool, ledger = search.assignments, search.lotteries
    if ledger.mixture is None:
        return
    fillings = _Fillings(pool, ledger.mixture, deadline, search.pulse)
    try:
        ledger.filled = fillings.improve()
    finally:  # Ctrl-C keeps what has been filled
        ledger.offer_lottery(fillings.mixture(), prefer=True)


class _Fillings:
    """Some fillings of each outcome, and the best chances for them."""

    def __init__(self, pool: Pool, lottery: Mixture, deadline: float, pulse: Callable[[], None]) -> None:
        self.pool, self.program, self.lottery = pool, pool.program, lottery
        self.deadline, self.pulse = deadline, pulse
        self.twins = labels_of(lottery.twins[0], self.program.size)
        self.cores = [outcome.where(~self._is_spare(outcome.pairs, unvalued=True)) for outcome in lottery.outcomes]
        self.lack = self.program.demand - lottery.chances @ np.array([self._received(core) for core in self.cores])
        self.enough = _EVEN + _EVEN_EACH * min(float(self.lack.sum()), pool.program.flow)
        self.spare: dict[int, Ints] = {}
        self.oracles: dict[int, WholeOracle] = {}
        self.found = [(k, outcome, self._received(outcome)) for k, outcome in enumerate(lottery.outcomes)]
        """Each filling's outcome by number, its units, and what each agent has in it."""
        self.chances = lottery.chances

    def improve(self) -> bool:
        """Go round the outcomes, filling each for those who have had least. Say whether the time sufficed."""
        searches = 0.0
        for done in itertools.count():
            gain = 0.0
            for k in range(len(self.cores)):
                if k not in self.spare:
                    self.spare[k] = self._open(k)
                if self._has_room(k):
                    gain += self._refill(k, first=not done)
                    searches += max(len(self.oracles[k].variables.pairs) / _PAIRS, 1)
                if time.perf_counter() > self.deadline:
                    return False
            if gain <= self.enough or (done + 1 >= _ROUNDS and searches >= _SEARCHES):
                break
        return True

    def mixture(self) -> Mixture:
        """The lottery over the fillings."""
        used = np.argsort(-self.chances, kind="stable")[: np.count_nonzero(self.chances)]
        return replace(self.lottery, chances=self.chances[used], outcomes=tuple(self.found[k][1] for k in used))

    def _is_spare(self, pairs: Ints, unvalued: bool = False) -> Mask:
        """The pairs that filling may change. What binds only the mean was settled with the chances, and stays."""
        program = self.program
        (agent, option), averages = program.split(pairs), program.quotas.row_matrix(pairs).tocsr()[self.pool.averages]
        room = program.room(agent, option)
        spare = (abs(averages).sum(axis=0) == 0) & (room == np.floor(room))
        for total, soft in program.quotas.budgets.items():
            spare &= (abs(soft.matrix(pairs)).sum(axis=0) == 0) | ~program.quotas.marked("on_average")[total]
        return spare & (program.rates(agent, option, np.ones(len(program.owner))) == 0) if unvalued else spare

    def _open(self, k: int) -> Ints:
        program, outcome = self.program, self.lottery.outcomes[k]
        order: list[Ints] = [np.argsort(prints, kind="stable") for prints in self.pool.prints[: len(program.sides)]]
        order += [np.arange(count) for count in program.shape[len(order) :]]
        pairs = open_whole_pairs(program, self.cores[k], order, self.deadline)
        pairs = with_ties(program, distinct(pairs, np.setdiff1d(outcome.pairs, self.cores[k].pairs)))
        return pairs[self._is_spare(pairs)]

    def _received(self, outcome: Shares) -> Floats:
        """By agent, with twins taking turns."""
        return pooled(self.twins, self.program.usage(outcome)[0])

    def _has_room(self, k: int) -> bool:
        """Whether someone who could get more in this outcome is not yet full in it."""
        agents = self.spare[k] // self.program.options
        used = (has for (own, _, has), chance in zip(self.found, self.chances, strict=True) if own == k and chance)
        return any((has[agents] < np.floor(self.program.demand[agents])).any() for has in used)

    def _refill(self, k: int, first: bool) -> float:
        """Add the filling of one outcome that is wanted most, and return its worth over what the outcome had."""
        program, core, spare = self.program, self.cores[k], self.spare[k]
        received = np.column_stack([has for _, _, has in self.found])
        wanted = _MORE + (program.demand - received @ self.chances) / np.maximum(self.lack, 1e-9)
        mine = np.flatnonzero([own == k for own, _, _ in self.found])
        known = self.found[mine[(wanted @ received[:, mine]).argmax()]][1]
        pairs = distinct(core.pairs, spare)
        rates = np.full(len(pairs), -_MORE)  # the rest of the core must not grow
        rates[np.searchsorted(pairs, spare)] = wanted[spare // program.options]
        if k not in self.oracles:
            self.oracles[k] = WholeOracle(program, pairs, self.pool.prints, self.pulse, at_least=core.at(pairs))
        objective = Objective.at_rates(program, Shares(pairs, rates))
        filled, level = known, objective.at(program, known)
        for found in self.oracles[k].find(
            objective, self.enough / 2, self.deadline, known, level + self.enough, quick=True
        ):
            filled = found.outcome or filled
            if found.value - level > max((found.bound - level) / 10, self.enough):  # a fair part of what can be had
                break
        has = self._received(filled)
        gain = dot(wanted, has * self.lottery.chances[k] - received[:, mine] @ self.chances[mine])
        if gain > 1e-9 and first:
            self.found[k] = k, filled, has
        elif gain > 1e-9:
            self.found.append((k, filled, has))
            self.chances = self._best_chances(np.column_stack([received, has]))
        return gain

    def _best_chances(self, received: Floats) -> Floats:
        """Least squares, in which heavy rows keep each outcome's chance as it was."""
        from scipy import optimize  # loaded on first use, to keep `import nashmarket` quick

        short, outcome = (self.lack > 1e-9) & (np.ptp(received, axis=1) > 0), np.array([k for k, _, _ in self.found])
        missing = (self.program.demand + _MORE * self.lack)[short, None] - received[short]
        rows = np.asarray(np.linalg.qr(missing / np.sqrt(self.lack[short, None]), "r"))
        heavy, total = 1e4 * np.abs(rows).max(), self.lottery.chances
        rows, ends = np.vstack([rows, heavy * (outcome == np.arange(len(total))[:, None])]), np.zeros(len(rows))
        try:
            chances = optimize.nnls(rows, np.append(ends, heavy * total), maxiter=100 * len(outcome))[0]
        except RuntimeError:  # it went round in circles, so the new filling goes unused
            return np.append(self.chances, 0)
        chances[chances < 1e-6 * total[outcome]] = 0
        too_rare = totals(outcome, chances, len(total)) == 0
        chances[: len(total)] += too_rare  # such an outcome keeps its first filling
        return chances * (total / totals(outcome, chances, len(total)))[outcome]
