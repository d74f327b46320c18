"""The outer loop: choose an oracle, step towards its answers, and price the pairs outside the working set."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from numbers import Real
from typing import Literal

import numpy as np

from nashmarket.arrays import Floats, Ints, distinct, dot
from nashmarket.certificate.ledger import Ledger
from nashmarket.compiler.program import Duals, Program, Shares
from nashmarket.errors import ModelError, UnsupportedError
from nashmarket.oracles.auction import Auction
from nashmarket.oracles.exact import Hungarian, Simplex
from nashmarket.oracles.matching import Oracle, is_assignment
from nashmarket.oracles.sinkhorn import Sinkhorn
from nashmarket.oracles.transport import Transport
from nashmarket.solvers.frank_wolfe.atoms import Atoms, line_search, P
from nashmarket.solvers.frank_wolfe.surrogate import Slope, Surrogate
from nashmarket.solvers.search import Method, Patience, Search, require_memory
from nashmarket.solvers.working_set import first_columns, for_suitors

_SMALL = 300 * 300  # up to here scipy's dense solver beats the auction
_PASS_COST = 25  # a pass reads about this many entries in the time that an iteration spends on one pair


@dataclass(frozen=True, kw_only=True)
class FrankWolfe(Method):
    """Frank-Wolfe on a matching oracle. It takes every market, and is fastest where tastes are independent.

    >>> FrankWolfe(step="line_search", oracle="scipy").step
    'line_search'
    """

    name = "fw"

    step: Literal["corrective", "pairwise", "line_search", "2/(t+2)"] = "corrective"
    """Reweigh all matchings so far, shift weight from the worst, or move towards the newest only."""
    oracle: Literal["auto", "auction", "scipy", "sinkhorn", "lp"] = "auto"
    """"auction" needs one kind of goods, "scipy" a plain assignment, and only "lp" keeps held parties."""
    smoothing: float = 0.2
    """The first width of the Moreau envelopes, relative to a pair's capacity."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._choose("step", "corrective", "pairwise", "line_search", "2/(t+2)")
        self._choose("oracle", "auto", "auction", "scipy", "sinkhorn", "lp")
        if not (isinstance(self.smoothing, Real) and 0 < self.smoothing < math.inf):
            raise ModelError(f"smoothing is {self.smoothing!r}. Use a number above 0, such as 0.2.")

    def check(self, program: Program) -> None:
        if self.oracle == "scipy":
            require_memory(16 * program.size * program.options, "FrankWolfe(oracle='scipy')", "oracle='auction'")

    def steps(self, search: Search) -> Iterator[None]:
        run, ledger, patience = _Run(self, search), search.ledger, Patience(300)
        run.start()
        yield
        for t in itertools.count(1):
            run.iterate(t)
            yield
            if patience.exhausted(ledger.gap):
                return

    def oracle_for(self, program: Program, pairs: Ints) -> type[Oracle]:
        """The oracle that was asked for, or the fastest that fits."""
        matchings, holds = is_assignment(program, pairs), bool((program.live & (program.weight == 0)).any())
        fits = {"lp": True, "sinkhorn": not holds, "auction": not holds and program.kinds == 1}
        fits["scipy"] = matchings and not holds
        choice = self.oracle
        if choice == "auto":
            small = program.size * program.options <= _SMALL
            choice = next(c for c in ("scipy", "auction", "sinkhorn", "lp")[not small :] if fits[c])  # type: ignore
        if not fits[choice]:
            why = "held parties" if holds else "several kinds of goods" if program.kinds > 1 else "capacities"
            raise UnsupportedError(f"The {choice!r} oracle cannot take a market with {why}. Use oracle='auto'.")
        auction = Auction if matchings else Transport
        return {"lp": Simplex, "sinkhorn": Sinkhorn, "scipy": Hungarian, "auction": auction}[choice]


class _Run:
    """The state of one solve."""

    def __init__(self, settings: FrankWolfe, search: Search) -> None:
        self.settings, self.search, self.program = settings, search, search.program
        program, witness = self.program, search.witness
        self.guard = search.least_surplus
        self.flow = min(program.demand.sum(), program.supply.sum() / program.kinds)
        self.smoothing, self.gap, self.unpriced = settings.smoothing, 1.0, math.inf
        self.average = Duals(np.zeros(len(program.supply)), np.zeros(len(program.owner)))
        columns = first_columns(search, 12, all_below=2000)
        self._work_on(distinct(columns // program.segments, witness.pairs), self.average.prices)
        x = np.zeros(len(self.pairs))
        x[np.searchsorted(self.pairs, witness.pairs)] = witness.amounts
        self.atoms = Atoms(x)

    def _work_on(self, pairs: Ints, prices: Floats) -> None:
        program = self.program
        self.pairs = pairs = pairs[program.capacity(*program.split(pairs)) > 0]
        self.oracle = self.settings.oracle_for(program, pairs)(program, pairs, prices, self.search.tick)
        self.surrogate = Surrogate(program, pairs, self.guard, self.smoothing)
        self.local = Ledger(replace(program, pattern=pairs), 0)
        """Bounds that hold on the working set. They choose the duals that are worth a full pass."""

    def _epsilon(self, gap: float) -> float:
        return P("EPS", 0.1) * max(min(gap, 0.3), self.search.ledger.tol) * self.program.total_weight / self.flow

    def _offer(self) -> float:
        x = self.atoms.x
        return self.search.ledger.offer(Shares(self.pairs, x).where(x > 0)).objective

    def start(self) -> None:
        """Move towards the paper's initial matching, which maximises the sum of log surpluses over matchings."""
        program, slopes = self.program, self.surrogate.first_slopes.tocoo()
        if self.surrogate.is_exact:
            party = program.owner[slopes.row]
            amount = np.append(program.demand, program.supply)[party]
            surplus = slopes.data * amount - (program.disagreement / program.unit)[party]
            worth = program.weight[party] / amount * np.log(np.maximum(surplus * 1e3, 1))
            vertex = self.oracle(np.bincount(slopes.col, worth, len(self.pairs)), self._epsilon(P("G0", 0.01))).amounts
            x = self.atoms.x
            self.atoms.move(vertex, line_search(self.surrogate, x, vertex - x))
            self.oracle = type(self.oracle)(program, self.pairs, self.average.prices, self.search.tick)
        self._offer()

    def iterate(self, t: int) -> None:
        """Ask the oracle, take a step, and keep the bounds and the working set up to date."""
        ledger, atoms, x = self.search.ledger, self.atoms, self.atoms.x
        slope = self.surrogate(x)
        vertex = self.oracle(slope.gains, self._epsilon(min(self.gap, ledger.gap)))
        rise = max(dot(slope.gains, vertex.amounts - x), 0)
        match self.settings.step:
            case "corrective":
                atoms.correct(self.surrogate, vertex.amounts, rise)
            case "pairwise":
                atoms.pairwise(self.surrogate, vertex.amounts, slope.gains)
            case "line_search":
                atoms.move(vertex.amounts, line_search(self.surrogate, x, vertex.amounts - x))
            case _:
                atoms.move(vertex.amounts, 2 / (t + 2))
        self._offer()
        self._bound(Duals(vertex.prices, slope.planes + vertex.planes), t)
        if P("V", 0) and t % int(P("V", 0)) == 0: print(t, f"fw {rise/self.program.total_weight:.1e} local {self.gap:.1e} gap {ledger.gap:.1e} atoms {len(atoms.weights)} pairs {len(self.pairs)} sm {self.smoothing:.1e} obj {ledger.primal.objective/self.program.total_weight:.6f} t {1e3-self.search.seconds_left:.2f}")
        if not self.surrogate.is_exact:
            self._sharpen(rise)

    def _bound(self, duals: Duals, t: int) -> None:
        """Frank-Wolfe's duals zigzag, so their running average often proves more than the latest."""
        ledger, program, part = self.search.ledger, self.program, max(2 / (t + 1), P("AVG", 0.15))
        self.average = Duals(*(old + part * (new - old) for old, new in zip(self.average, duals, strict=True)))
        for candidate in (duals, self.average)[: min(t, 2)]:
            self.local.price(candidate, 0)
        self.gap = max(self.local.dual.bound - ledger.primal.objective, 0) / program.total_weight
        self.unpriced += _PASS_COST * len(self.pairs)
        best = self.local.dual
        if (self.unpriced < program.entries and self.gap > 0.9 * ledger.tol) or ledger.solved:
            return
        self.unpriced = 0
        pricing, _ = ledger.price(best.duals, 4, for_suitors(program, best.levels), seed=t)
        wanted = pricing.improving(program, program.columns_of(self.pairs), best.levels)
        if len(wanted) and not ledger.solved:
            pairs, surrogate = self.pairs, self.surrogate
            self._work_on(distinct(pairs, distinct(wanted, pricing.suitors) // program.segments), duals.prices)
            self.surrogate.adopt(surrogate)
            self.atoms.widen(np.searchsorted(self.pairs, pairs), len(self.pairs))
            self.search.columns = program.columns_of(self.pairs)

    def _sharpen(self, rise: float) -> None:
        """Recentre and shrink the smoothing once its error outweighs what is left to climb."""
        program, x = self.program, self.atoms.x
        slope: Slope = self.surrogate(x)
        true = (program.utilities(Shares(self.pairs, x).where(x > 0)) - program.disagreement) / program.unit
        error = dot(program.multipliers(slope.planes) * program.unit, slope.surplus - true)
        if rise < P("SHARP", 3) * error:
            self.surrogate.recentre(P("SHRINK", 0.9))
            self.smoothing = self.surrogate.smoothing
