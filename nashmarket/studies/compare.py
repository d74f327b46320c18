"""Nash bargaining beside the mechanisms that it might replace."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from scipy import sparse

from nashmarket.analysis.envy import largest_envy
from nashmarket.analysis.welfare import utilitarian
from nashmarket.arrays import Floats, frozen
from nashmarket.certificate.repair import repair
from nashmarket.compiler.program import Shares
from nashmarket.errors import ModelError, UnsupportedError
from nashmarket.frontend.allocations import to_matrix
from nashmarket.market import Market, problem_of
from nashmarket.prose import Printed, counted, table
from nashmarket.solution import result_of
from nashmarket.studies.mechanisms import probabilistic_serial, serial_dictatorship

_WORK = 4e8  # the table entries that random serial dictatorship reads by default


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

    def __repr__(self) -> str:
        return f"<Performance: total {self.total:.4g}, worst {self.worst:.4g}, envy {self.envy:.4g}>"


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Printed, Mapping[str, Performance]):
    """Maps "nash", "utilitarian", "random_serial_dictatorship" and "probabilistic_serial" to their performance."""

    _rows: Mapping[str, Performance]
    samples: int
    """The number of orders that random serial dictatorship is averaged over."""
    seed: int

    def __getitem__(self, mechanism: str) -> Performance:
        return self._rows[mechanism]

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __str__(self) -> str:
        header = ["", "total", "worst off", "geometric mean", "envy"]
        header += ["below disagreement"] if any(row.below for row in self.values()) else []
        rows = [(k, row.total, row.worst, row.geometric_mean, row.envy, row.below) for k, row in self.items()]
        note = f"Random serial dictatorship is the mean of {counted(self.samples, 'order')}, with seed {self.seed}."
        return "\n".join([*table(header, [row[: len(header)] for row in rows]), note])


def compare(market: Market, *, seed: int = 0, samples: int | None = None) -> Comparison:
    """Nash bargaining beside the utilitarian optimum, random serial dictatorship and probabilistic serial.

    The market must be linear, with one kind of goods. `seed` fixes the tie-breaking and the `samples`
    orders of the dictatorship: by default 2,000, falling to 20 for large markets.

    >>> from nashmarket import Market
    >>> comparison = compare(Market.from_arrays([[9, 0], [2, 0]]))
    >>> round(comparison["nash"].worst, 2), round(comparison["utilitarian"].worst, 2)
    (1.0, 0.0)
    """
    problem = problem_of(market, "compare")
    program, spec = problem.program, problem.spec
    if not program.is_linear or program.kinds > 1:
        raise UnsupportedError(
            f"compare() needs linear utilities and one kind of goods, since the serial mechanisms rank single goods. "
            f"This market has {spec.headline}. Use solution.audit() to weigh it against the utilitarian optimum."
        )
    if samples is None:
        samples = int(np.clip(_WORK / (program.size * program.options), 20, 2000))
    for name, value, least in (("seed", seed, 0), ("samples", samples, 1)):
        if not isinstance(value, Integral) or value < least:
            raise ModelError(f"{name} is {value!r}. Use a whole number, {least} or more.")
    result, (orders, ties) = result_of(market.solve()), np.random.default_rng(seed).spawn(2)
    counts = spec.bargains & (program.scale > 0)

    def performance(shares: Shares) -> Performance:
        shares = repair(program, shares)  # not filled: filling a mean of outcomes would flatter its mechanism
        utilities = program.utilities(shares)
        own = utilities[counts] if counts.any() else np.zeros(1)
        return Performance(
            x=to_matrix(program.shape, shares),
            utilities=frozen(utilities),
            total=float(own.sum()),
            worst=float(own.min()),
            geometric_mean=float(np.exp(np.log(own).mean())) if own.all() else 0.0,
            envy=largest_envy(program, spec.agents, shares).ratio,
            below=int(np.count_nonzero(utilities < program.disagreement - 1e-6 * program.unit)),
        )

    allocations = {
        "nash": result.shares,
        "utilitarian": utilitarian(result).shares,
        "random_serial_dictatorship": serial_dictatorship(program, samples, orders),
        "probabilistic_serial": probabilistic_serial(program, market.weight, ties),
    }
    return Comparison({name: performance(shares) for name, shares in allocations.items()}, samples, seed)
