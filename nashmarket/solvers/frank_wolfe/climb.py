"""One Frank-Wolfe solve: step towards the oracle's answers, and price the pairs outside the working set."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nashmarket.arrays import Floats, Ints, distinct, dot, totals
from nashmarket.certificate.ledger import Ledger
from nashmarket.compiler.program import Duals, Program, Shares
from nashmarket.oracles.matching import Oracle
from nashmarket.solvers.frank_wolfe import steps
from nashmarket.solvers.frank_wolfe.atoms import Atoms
from nashmarket.solvers.frank_wolfe.face import Face
from nashmarket.solvers.frank_wolfe.surrogate import Surrogate
from nashmarket.solvers.search import Search
from nashmarket.solvers.working_set import first_columns, for_suitors

_PASS_COST = 150  # the entries that a pass reads in the time that an iteration spends on one pair
_MEMORY = 0.15  # the latest duals' part in the running average


class Climb:
    """The state of the solve."""

    def __init__(self, search: Search, oracle_for: Callable[[Program, Ints], type[Oracle]], smoothing: float) -> None:
        self.search, self.program, self._oracle_for = search, search.program, oracle_for
        program, witness = self.program, search.witness
        self._gap, self._unpriced = 1.0, math.inf
        self._average = Duals(*(np.zeros(len(part)) for part in (program.supply, program.owner, program.quotas)))
        pairs = distinct(first_columns(search, all_below=2000) // program.segments, witness.pairs)
        self._work_on(pairs, self._average.prices, smoothing)
        x = self._on_pairs(witness)
        self._face: Face | None = None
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
        return 0.1 * max(min(gap, 0.3), self.search.ledger.tol) * program.total_weight / program.demand.sum()

    def _on_pairs(self, shares: Shares) -> Floats:
        x = np.zeros(len(self.pairs))
        x[np.searchsorted(self.pairs, shares.pairs)] = shares.amounts
        return x

    def _shares(self) -> Shares:
        x = self.atoms.x
        return Shares(self.pairs, x).where(x > 0)

    def start(self) -> None:
        """Move towards the paper's initial matching, which has the greatest sum of log surpluses of any."""
        program, atoms, slopes = self.program, self.atoms, self.surrogate.first_slopes.tocoo()
        if self.surrogate.is_exact:
            party = program.owner[slopes.row]
            amount = np.append(program.demand, program.supply)[party]
            surplus = slopes.data * amount - (program.disagreement / program.unit)[party]
            # Leaving a party out counts as giving her a thousandth of her favourite.
            worth = program.weight[party] / amount * np.log(np.maximum(surplus * 1e3, 1))
            matching = self.oracle(totals(slopes.col, worth, len(self.pairs)), self._epsilon(0.01)).amounts
            atoms.add(matching, self.surrogate.values(matching))
            atoms.reweigh(steps.search_along(atoms, self.surrogate, steps.towards_newest(atoms)))
            self.oracle = type(self.oracle)(program, self.pairs, self._average.prices, self.search.tick)
        self.search.ledger.offer(self._shares())

    def iterate(self, step: str, t: int) -> None:
        """Ask the oracle, take a step, and keep the bounds and the working set up to date."""
        if step == "corrective" and not self.surrogate.is_exact and not self.program.has_side_rows:
            return self._kinked(t)
        ledger, atoms, surrogate, x = self.search.ledger, self.atoms, self.surrogate, self.atoms.x
        slope = surrogate(x)
        vertex = self.oracle(slope.gains, self._epsilon(min(self._gap, ledger.gap)))
        rise = max(dot(slope.gains, vertex.amounts - x), 0)
        atoms.add(vertex.amounts, surrogate.values(vertex.amounts))
        if step == "corrective":
            steps.correct(atoms, surrogate, rise)
            if self.program.is_linear and not self.program.has_side_rows and t > 1:
                self._correct_on_face(rise)
        elif step == "pairwise":
            atoms.reweigh(steps.search_along(atoms, surrogate, steps.from_worst(atoms, slope.gains)))
        else:
            change = steps.towards_newest(atoms)
            fixed = atoms.weights + 2 / (t + 2) * change
            atoms.reweigh(steps.search_along(atoms, surrogate, change) if step == "line_search" else fixed)
            atoms.merge(len(atoms.weights))
        ledger.offer(self._shares())
        duals = Duals(vertex.prices, slope.planes + vertex.planes, np.zeros(len(self.program.quotas)) + vertex.quotas)
        if self._is_worth_a_pass(duals, t):
            self._price(duals.prices, t)
        if not surrogate.is_exact:
            self._sharpen(rise)

    def _kinked(self, t):
        from nashmarket.solvers.frank_wolfe.kinked import KinkedFace, E
        ledger = self.search.ledger
        epsilon = self._epsilon(min(self._gap, ledger.gap)) * E("EPS", 1)
        if t == 1:
            slope = self.surrogate(self.atoms.x)
            vertex = self.oracle(slope.gains, epsilon)
            self._local.price(Duals(vertex.prices, slope.planes), 0)
            self._k = KinkedFace(self.program, self._shares(), *self._local.dual[:2], self.search.tick)
        else:
            vertex = self.oracle(self._k.gradient(self.pairs), epsilon)
        b0 = self._local.price(Duals(vertex.prices, self._k.duals.planes), 0)[1]
        self._k.improve(self.pairs[vertex.amounts > 0])
        o = ledger.offer(self._k.shares).objective
        if E("DBG", 0):
            n = self.program.size
            print("   ", len(self._k.shares.pairs) / n, len(self.pairs) / n, "raw", self.program.objective(self.program.utilities(self._k.shares)) / n, o / n, "vertex", b0 / n, "face", self._local.price(self._k.duals, 0)[1] / n)
        if self._is_worth_a_pass(self._k.duals, t):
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
