"""One Frank-Wolfe solve: step towards the oracle's answers, and price the pairs outside the working set."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nashmarket.arrays import Floats, Ints, distinct, dot
from nashmarket.certificate.ledger import Ledger, evaluate
from nashmarket.compiler.program import Duals, Program, Shares
from nashmarket.oracles.initial import initial_matching
from nashmarket.oracles.matching import Oracle
from nashmarket.solvers.frank_wolfe import steps
from nashmarket.solvers.frank_wolfe.atoms import Atoms
from nashmarket.solvers.frank_wolfe.face import Face
from nashmarket.solvers.frank_wolfe.kinked import KinkedFace
from nashmarket.solvers.frank_wolfe.surrogate import Surrogate
from nashmarket.solvers.search import Search
from nashmarket.solvers.working_set import AS_PRINTED, first_columns, for_suitors

PRINTED = ("line_search", "2/(t+2)")
"""The steps of the paper's Algorithm 1."""
_PASS_COST = 150  # the entries that a pass reads in the time that an iteration spends on one pair
_MEMORY = 0.15  # the latest duals' part in the running average


class Climb:
    """The state of the solve."""

    def __init__(
        self, search: Search, oracle_for: Callable[[Program, Ints], type[Oracle]], step: str, smoothing: float
    ) -> None:
        self.step = step
        self.search, self.program, self._oracle_for = search, search.program, oracle_for
        program, witness = self.program, search.witness
        self._gap, self._unpriced = 1.0, math.inf
        self._average = Duals(*(np.zeros(len(part)) for part in (program.supply, program.owner, program.quotas)))
        pairs = distinct(
            first_columns(search, all_below=AS_PRINTED if step in PRINTED else 2000) // program.segments, witness.pairs
        )
        self._work_on(pairs, self._average.prices, smoothing)
        x = self._on_pairs(witness)
        self._face: Face | None = None
        self._kinked: KinkedFace | None = None
        self.atoms = Atoms(x, self.surrogate.values(x))

    def _work_on(self, pairs: Ints, prices: Floats, smoothing: float) -> None:
        program, search = self.program, self.search
        self.pairs = pairs = pairs[program.capacity(*program.split(pairs)) > 0]
        self.oracle = self._oracle_for(program, pairs)(program, pairs, prices, search.tick)
        self.surrogate = Surrogate(program, pairs, search.least_surplus, smoothing)
        # Bounds on the working set alone are cheap, and choose the duals that are worth a full pass.
        self._local = Ledger(replace(program, pattern=pairs), 0)

    def _epsilon(self, gap: float) -> float:
        """The accuracy to ask of the oracle: a small part of the gap, for each unit demanded."""
        program = self.program
        gap = 1e-8 if self.step in PRINTED else max(min(gap, 0.3), self.search.ledger.tol)
        return 0.1 * gap * program.total_weight / program.demand.sum()

    def _on_pairs(self, shares: Shares) -> Floats:
        x = np.zeros(len(self.pairs))
        x[np.searchsorted(self.pairs, shares.pairs)] = shares.amounts
        return x

    def _shares(self) -> Shares:
        x = self.atoms.x
        return Shares(self.pairs, x).where(x > 0)

    def start(self) -> None:
        """Move to the initial matching if the step is the paper's and all gain there, and otherwise towards it.

        The paper's steps stay at a start that the user has given.
        """
        program, atoms, search, printed = self.program, self.atoms, self.search, self.step in PRINTED
        if not search.warm if printed else self.surrogate.is_exact:
            matching = initial_matching(self.oracle, self._epsilon(0.01), 1e-15 if printed else 1e-3).amounts
            atoms.add(matching, self.surrogate.values(matching))
            if printed and evaluate(program, Shares(self.pairs, matching)).objective > -math.inf:
                atoms.reweigh(np.array([0.0, 1.0]))
            else:
                atoms.reweigh(steps.search_along(atoms, self.surrogate, steps.towards_newest(atoms)))
            self.oracle = type(self.oracle)(program, self.pairs, self._average.prices, search.tick)
        search.ledger.offer(self._shares())

    def iterate(self, t: int) -> None:
        """Ask the oracle, take a step, and keep the bounds and the working set up to date. `t` counts from 1."""
        ledger, atoms, surrogate, x = self.search.ledger, self.atoms, self.surrogate, self.atoms.x
        epsilon = self._epsilon(min(self._gap, ledger.gap))
        if self.step == "corrective" and not (surrogate.is_exact or self.program.has_side_rows):
            self._iterate_on_kinks(epsilon, t)
            return
        slope = surrogate(x)
        vertex = self.oracle(slope.gains, epsilon)
        rise = max(dot(slope.gains, vertex.amounts - x), 0)
        atoms.add(vertex.amounts, surrogate.values(vertex.amounts))
        if self.step == "corrective":
            steps.correct(atoms, surrogate, rise)
            if self.program.is_linear and not self.program.has_side_rows and t > 1:
                self._correct_on_face(rise)
        elif self.step == "pairwise":
            atoms.reweigh(steps.search_along(atoms, surrogate, steps.from_worst(atoms, slope.gains)))
        else:
            change = steps.towards_newest(atoms)
            fixed = atoms.weights + 2 / (t + 1) * change
            atoms.reweigh(steps.search_along(atoms, surrogate, change, 1e-18) if self.step == "line_search" else fixed)
            atoms.merge(len(atoms.weights))
        ledger.offer(self._shares())
        duals = Duals(vertex.prices, slope.planes + vertex.planes, np.zeros(len(self.program.quotas)) + vertex.quotas)
        if self._is_worth_a_pass(duals, t):
            self._price(duals.prices, t)
        if not surrogate.is_exact:
            self._sharpen(rise)

    def _iterate_on_kinks(self, epsilon: float, t: int) -> None:
        if (face := self._kinked) is None:
            slope = self.surrogate(self.atoms.x)
            vertex = self.oracle(slope.gains, epsilon)
            self._local.price(Duals(vertex.prices, slope.planes), 0)
            face = self._kinked = KinkedFace(self.program, self._shares(), self._local.dual, self.search.tick)
        else:
            vertex = self.oracle(face.gradient(self.pairs), epsilon)
            self._local.price(Duals(vertex.prices, face.duals.planes), 0)
        face.improve(self.pairs[vertex.amounts > 0])
        self.search.ledger.offer(face.shares)
        if self._is_worth_a_pass(face.duals, t):
            self._price(vertex.prices, t)

    def _correct_on_face(self, rise: float) -> None:
        self._face = self._face or Face(self.program, self._local.dual, self.search.tick)
        x = self._on_pairs(self._face.improve(self._shares()))
        self.atoms.add(x, self.surrogate.values(x))
        steps.correct(self.atoms, self.surrogate, 0.01 * rise)

    def _is_worth_a_pass(self, duals: Duals, t: int) -> bool:
        """Update the bound on the working set. The duals zigzag, so their average often proves the most."""
        search, program, part = self.search, self.program, max(2 / (t + 1), _MEMORY)
        self._average = Duals(*(old + part * (new - old) for old, new in zip(self._average, duals, strict=True)))
        self._local.price(duals, 0)
        if t > 1 and self._face is None:
            self._local.price(self._average, 0)
        self._gap = max(self._local.dual.bound - search.ledger.primal.objective, 0) / program.total_weight
        search.promise = self._gap
        self._unpriced += _PASS_COST * len(self.pairs)
        due = self._unpriced >= program.entries or self._gap <= 0.95 * search.ledger.tol
        return due and not search.ledger.solved and self._local.dual.bound < math.inf

    def _price(self, prices: Floats, seed: int) -> None:
        """Prove a bound on all pairs, and take in those that would improve on the working set."""
        ledger, program, best = self.search.ledger, self.program, self._local.dual
        self._unpriced = 0
        pricing, _ = ledger.price(best.duals, 6, for_suitors(program, best.levels), seed=seed)
        wanted = pricing.improving(program, program.columns_of(self.pairs), best.levels)
        if len(wanted) and not ledger.solved:
            pairs, surrogate = self.pairs, self.surrogate
            wider = distinct(pairs, pricing.columns() // program.segments)
            self._work_on(wider, prices, surrogate.smoothing)
            self._local.price(best.duals, 0)
            self.surrogate.adopt(surrogate)
            self.atoms.widen(np.searchsorted(self.pairs, pairs), len(self.pairs))
            self.search.columns = program.columns_of(self.pairs)

    def _sharpen(self, rise: float) -> None:
        """Recentre and shrink the smoothing once its error is a good part of what is left to climb."""
        program, slope = self.program, self.surrogate(self.atoms.x)
        true = program.utilities(self._shares()) - program.disagreement
        if rise < 3 * dot(program.multipliers(slope.planes), slope.surplus * program.unit - true):
            self.surrogate.recentre(0.9)
