"""Nash bargaining beside the mechanisms that it might replace."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from scipy import sparse

from nashmarket.analysis.envy import largest_envy
from nashmarket.analysis.welfare import CLOSE, utilitarian
from nashmarket.arrays import Floats, frozen
from nashmarket.certificate.outcomes import rule_faults
from nashmarket.certificate.repair import SLACK, repair
from nashmarket.compiler.program import Program, Shares
from nashmarket.compiler.specification import Specification
from nashmarket.errors import ModelError, UnsupportedError
from nashmarket.frontend.allocations import to_matrix
from nashmarket.market import Market, problem_of
from nashmarket.model.checks import check_settings
from nashmarket.model.rules import Rule
from nashmarket.prose import Printed, counted, figure, table
from nashmarket.solution import result_of
from nashmarket.solvers.result import Result
from nashmarket.studies.equilibrium import Economy, equilibrium
from nashmarket.studies.mechanisms import every_dictatorship, probabilistic_serial, serial_dictatorship

_WORK = 4e8  # the table entries that random serial dictatorship reads by default
_EQUILIBRIUM = 12, 40  # the most agents and goods for which one is sought
_RSD, _PS, _HZ = "random_serial_dictatorship", "probabilistic_serial", "hylland_zeckhauser"
_LATE = "it ran out of time. Raise time_limit"


@dataclass(frozen=True, eq=False, repr=False)
class Performance:
    """How one mechanism does. Parties who value nothing that they could get are left out of the figures."""

    x: sparse.csr_array
    """The expected shares, as a scipy sparse array."""
    utilities: Floats
    """By agent, then by good if the market is two-sided."""
    total: float
    worst: float
    geometric_mean: float
    envy: float
    """The largest envy ratio, as in `Solution.audit`."""
    below: int
    """The number of parties who end below their disagreement points."""
    broken: tuple[Rule, ...] = ()
    """The market's rules that the expected shares break. A single outcome may break others too."""
    prices: Floats | None = None
    """By good, for the Hylland-Zeckhauser equilibrium, in which each agent's budget is her weight."""

    def __repr__(self) -> str:
        return f"<Performance: total {self.total:.4g}, worst {self.worst:.4g}, envy {self.envy:.4g}>"


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Printed, Mapping[str, Performance]):
    """Maps each mechanism's name to its performance. Print it for the table and what to know about it."""

    _rows: Mapping[str, Performance]
    samples: int
    """The number of orders that random serial dictatorship is averaged over."""
    seed: int
    exact: bool
    """Whether those are all the orders, so that the seed has no part in any row."""
    missing: Mapping[str, str]
    """Why each mechanism that has no row has none."""
    _notes: tuple[str, ...]

    def __getitem__(self, mechanism: str) -> Performance:
        if mechanism in self.missing:
            raise KeyError(f"There is no row for {mechanism}: {self.missing[mechanism]}.")
        if mechanism not in self._rows:
            raise KeyError(f"No mechanism is called {mechanism!r}. Use one of {list(self._rows)}.")
        return self._rows[mechanism]

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __str__(self) -> str:
        header = ["", "total", "worst off", "geometric mean", "envy"]
        header += ["below disagreement"] if any(row.below for row in self.values()) else []
        rows = [(k, row.total, row.worst, row.geometric_mean, row.envy, row.below) for k, row in self.items()]
        missing = [f"No row for {name}: {reason}." for name, reason in self.missing.items()]
        return "\n".join([*table(header, [row[: len(header)] for row in rows]), *self._notes, *missing])


def compare(
    market: Market, *, seed: int = 0, samples: int | None = None, time_limit: float | None = None
) -> Comparison:
    """Nash bargaining beside the utilitarian optimum, two serial mechanisms and a Hylland-Zeckhauser equilibrium.

    The market must be linear, with one kind of goods. In a small one the dictatorship is averaged over
    every order. Otherwise `seed` fixes its `samples` orders: by default 2,000, falling to 20 for large
    markets. The mechanisms share `time_limit` seconds. `missing` says why one has no row.

    >>> from nashmarket import Market
    >>> comparison = compare(Market.from_arrays([[9, 0], [2, 0]]))
    >>> round(comparison["nash"].worst, 2), round(comparison["utilitarian"].worst, 2)
    (1.0, 0.0)
    """
    started, problem = time.perf_counter(), problem_of(market, "compare")
    program, spec = problem.program, problem.spec
    if not program.is_linear or program.kinds > 1 or spec.roommates:
        raise UnsupportedError(
            "compare() needs linear utilities and one kind of goods, since the serial mechanisms hand out single "
            f"goods. This market has {spec.headline}. Use solution.audit() to weigh it against the utilitarian optimum."
        )
    orders = int(np.clip(_WORK / (program.size * program.options), 20, 2000)) if samples is None else samples
    for name, value, least in (("seed", seed, 0), ("samples", orders, 1)):
        if not isinstance(value, Integral) or value < least:
            raise ModelError(f"{name} is {value!r}. Use a whole number, {least} or more.")
    check_settings(time_limit=time_limit)

    def deadline(part: float) -> float:
        """The moment when this part of the time that is left will be spent."""
        now = time.perf_counter()
        return math.inf if time_limit is None else now + part * max(started + time_limit - now, 0)

    result = result_of(market.solve(time_limit=None if time_limit is None else time_limit / 2))
    notes = [f"Nash bargaining stopped early, at a gap of {result.ledger.gap:.1e}."] * (result.status != "optimal")
    eaten = probabilistic_serial(program, market.weight, deadline(1 / 2))
    bought, prices = _equilibrium(program, market.weight, deadline(1 / 2))
    best = _utilitarian(result, deadline(1 / 2))
    every = math.factorial(min(program.size, 20))
    dictated = every_dictatorship(program, deadline(1 / 2)) if samples is None or samples >= every else None
    if exact := dictated is not None:
        orders = every
        notes.append(f"Random serial dictatorship is exact: the mean of all {counted(orders, 'order')}.")
    else:
        dictated, orders = serial_dictatorship(program, orders, np.random.default_rng(seed), deadline(1))
        notes += [f"Random serial dictatorship is the mean of {counted(orders, 'order')}, with seed {seed}."][:orders]
    found = {"nash": result.shares, "utilitarian": best, _RSD: dictated if orders else None, _PS: eaten, _HZ: bought}
    rows = {
        name: _performance(spec, program, shares, prices if name == _HZ else None)
        for name, shares in found.items()
        if isinstance(shares, Shares)
    }
    notes += [_on_rules(spec, name, rows[name]) for name in (_RSD, _PS, _HZ) if spec.rules and name in rows]
    missing = {name: why or _LATE for name, why in found.items() if not isinstance(why, Shares)}
    return Comparison(rows, orders, seed, exact, missing, tuple(notes))


def _utilitarian(result: Result, deadline: float) -> Shares | str:
    """The optimum, or why there is none. A search that is cut short may still be at the Nash shares."""
    if result.spec.regime.whole:
        return "its linear program works on shares, which cannot keep these rules in every draw"
    best = utilitarian(result, seconds=deadline - time.perf_counter())
    if best.bound - best.total <= 100 * CLOSE * best.bound:
        return best.shares
    why = _LATE if time.perf_counter() > deadline else "its linear program stalled"
    return f"{why}. The best total is between {figure(best.total)} and {figure(best.bound)}"


def _equilibrium(program: Program, budget: Floats, deadline: float) -> tuple[Shares | str, Floats | None]:
    """Checked shares and their prices, or why there are none."""
    agents, goods = np.flatnonzero(program.demand > 0), np.flatnonzero(program.supply > 0)
    if len(agents) > _EQUILIBRIUM[0] or len(goods) > _EQUILIBRIUM[1]:
        return "an equilibrium is sought only for up to {} agents and {} goods".format(*_EQUILIBRIUM), None
    agent, good = np.broadcast_arrays(agents[:, None], goods)
    x: Floats = np.zeros(agent.shape)
    prices = np.where(program.supply > 0, 0, math.inf)
    if x.size:
        utility, room = program.agents.rates(agent, good, np.ones(program.size)), program.room(agent, good)
        economy = Economy(utility, room, program.demand[agents], program.supply[goods], budget[agents])
        if (found := equilibrium(economy, deadline)) is None:
            return _LATE if time.perf_counter() > deadline else "no equilibrium was found", None
        x, prices[goods] = found
    return Shares((agent * program.options + good).ravel(), x.ravel()), frozen(prices)


def _performance(spec: Specification, program: Program, shares: Shares, prices: Floats | None) -> Performance:
    shares = repair(program, shares)  # not filled: filling a mean of outcomes would flatter its mechanism
    utilities, counts = program.utilities(shares), spec.bargains & (program.scale > 0)
    own, x = utilities[counts] if counts.any() else np.zeros(1), to_matrix(program.shape, shares)
    broken = {fault.rule for fault in rule_faults(program, [shares], SLACK) if fault.rule is not None}
    return Performance(
        x=x,
        utilities=frozen(utilities),
        total=float(own.sum()),
        worst=float(own.min()),
        geometric_mean=float(np.exp(np.log(own).mean())) if own.all() else 0.0,
        envy=largest_envy(program, spec.agents, shares).ratio,
        below=int(np.count_nonzero(utilities < program.disagreement - 1e-6 * program.unit)),
        broken=tuple(spec.rules[k] for k in sorted(broken)),
        prices=prices,
    )


def _on_rules(spec: Specification, name: str, row: Performance) -> str:
    """What to know of a mechanism that was run without the rules."""
    if not row.broken:
        return f"{name} ignores the rules. Its shares happen to keep them on average, but a single draw may not."
    first, more = spec.rule_label(spec.rules.index(row.broken[0])), len(row.broken) - 1
    return f"{name} cannot keep the rules: its shares break {first}{f' and {more:,} more' * bool(more)}."
