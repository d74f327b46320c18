"""The answer to a market, with its proof."""

from __future__ import annotations

import html
import warnings
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from nashmarket.analysis.assignment import Assignment
from nashmarket.analysis.audit import Audit, audit
from nashmarket.analysis.draw import draw
from nashmarket.analysis.explain import AgentExplanation, GoodExplanation, explain
from nashmarket.analysis.lottery import outcomes
from nashmarket.analysis.margins import Margins
from nashmarket.analysis.odds import Odds, odds_of
from nashmarket.arrays import Floats, frozen
from nashmarket.certificate.fill import LEFTOVER
from nashmarket.certificate.ledger import Primal
from nashmarket.compiler.exchange import to_matrix
from nashmarket.compiler.program import Duals, Program, Shares
from nashmarket.compiler.specification import Specification
from nashmarket.errors import ModelError, NashMarketWarning
from nashmarket.model.names import counted, listing
from nashmarket.solvers.driver import Iteration, Outcome, Status

if TYPE_CHECKING:
    from nashmarket.market import Market


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """Dual values that prove `Solution.upper_bound`. The manual's page on the certificate has the formula."""

    prices: Floats
    """By good, with the kinds end to end."""
    multipliers: Floats
    """By agent, then by good if the market is two-sided."""
    mixtures: Sequence[Floats]
    """For each party, a distribution over her hyperplanes (Leontief: over the goods that she needs)."""

    def __repr__(self) -> str:
        return f"<Certificate: {counted(len(self.prices), 'price')}, {counted(len(self.multipliers), 'multiplier')}>"


class Bundle(dict):
    """One agent's shares by good. A good of the market that she does not get reads as 0."""

    def __init__(self, shares: Mapping[Hashable, float], spec: Specification) -> None:
        super().__init__(shares)
        self._spec = spec

    def __missing__(self, good: Hashable) -> float:
        try:
            self._spec.options.index(good, "the allocation")
        except ModelError as error:
            raise KeyError(str(error)) from None
        return 0.0

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


class Allocation(Mapping[Hashable, Bundle]):
    """Shares by name: `allocation[agent][good]`."""

    def __init__(self, spec: Specification, shares: Shares) -> None:
        self._spec, self._shares = spec, shares

    def __getitem__(self, agent: Hashable) -> Bundle:
        agents, options, (pairs, amounts) = self._spec.agents, self._spec.options, self._shares
        if agent not in agents:
            raise KeyError(f"Unknown agent {agent!r}. {agents.hint(agent)}")
        base = agents.index(agent, "the allocation") * len(options)
        own = slice(*np.searchsorted(pairs, [base, base + len(options)]))
        goods = (options[j] for j in (pairs[own] - base).tolist())
        return Bundle(dict(zip(goods, amounts[own].tolist(), strict=True)), self._spec)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._spec.agents)

    def __len__(self) -> int:
        return len(self._spec.agents)

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each agent and a column for each good, or tuple of goods, in use."""
        try:
            import pandas as pd
        except ImportError:
            raise ImportError("to_frame() needs pandas. Install it with: pip install pandas") from None
        spec, (pairs, amounts) = self._spec, self._shares
        agent, option = np.divmod(pairs, len(spec.options))
        columns = np.arange(len(spec.options)) if len(spec.kinds) == 1 else np.unique(option)
        table = np.zeros((len(spec.agents), len(columns)))
        table[agent, np.searchsorted(columns, option)] = amounts
        return pd.DataFrame(table, pd.Index(list(spec.agents)), pd.Index([spec.options[j] for j in columns.tolist()]))

    def _lines(self, most: int) -> list[str]:
        """One line for each of the first `most` agents, with her largest shares first."""
        names = [self._spec.agents[i] for i in range(min(most, len(self)))]
        width, lines = max(len(str(name)) for name in names), []
        for name in names:
            shares = sorted(self[name].items(), key=lambda item: -round(item[1], 3))
            shown = [f"{good} {share:.3g}" for good, share in shares[:5]]
            shown += [f"and {len(shares) - 5} more"] if len(shares) > 5 else []
            lines.append(f"{name!s:<{width}}  {', '.join(shown) or 'nothing'}")
        return lines + ([f"... and {len(self) - most:,} more agents"] if len(self) > most else [])

    def __repr__(self) -> str:
        return "\n".join(self._lines(10))


class Solution:
    """An allocation, its utilities and prices, and a proof of how near optimal it is. It is immutable.

    Solutions come from `Market.solve` and `load`.
    """

    market: Market
    status: Status
    """"optimal" exactly when `gap <= tol`; otherwise why the search ended."""
    method: str
    """The name of the method that finished."""
    tol: float
    """The gap that was asked for."""
    objective: float
    upper_bound: float
    """No allocation has a higher objective."""
    gap: float
    """No allocation has a geometric-mean surplus over `exp(gap)` times this one's."""
    history: tuple[Iteration, ...]

    _spec: Specification
    _program: Program
    _primal: Primal
    _duals: Duals
    _levels: Floats

    def __init__(self, market: Market, outcome: Outcome) -> None:
        ledger = outcome.ledger
        vars(self).update(
            market=market,
            status=outcome.status,
            method=outcome.method,
            tol=ledger.tol,
            objective=ledger.primal.objective,
            upper_bound=ledger.dual.bound,
            gap=ledger.gap,
            history=outcome.history,
            _spec=market._spec,
            _program=ledger.program,
            _primal=ledger.primal,
            _duals=ledger.dual.duals,
            _levels=ledger.dual.levels,
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A Solution is immutable, so {name!r} cannot be set. Solve a changed market instead.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"A Solution is immutable, so {name!r} cannot be deleted.")

    @property
    def x(self) -> Any:
        """The shares as a new scipy sparse array: CSR, or N-dimensional COO for several kinds."""
        return to_matrix(self._program.shape, self._primal.shares)

    @property
    def allocation(self) -> Allocation:
        """The shares by name."""
        return Allocation(self._spec, self._primal.shares)

    @property
    def utilities(self) -> Floats:
        """By agent."""
        return frozen(self._primal.utilities[: self._program.size])

    @property
    def good_utilities(self) -> Floats | None:
        """By good in a two-sided market, and otherwise `None`."""
        return None if self._program.goods is None else frozen(self._primal.utilities[self._program.size :])

    @property
    def prices(self) -> Floats:
        """By good: the certificate's bound on what one more unit adds to the objective."""
        return frozen(self._duals.prices)

    @cached_property
    def certificate(self) -> Certificate:
        """The dual values behind `upper_bound`."""
        mixtures = np.split(frozen(self._mixtures), self._program.plane_starts[1:-1])
        return Certificate(self.prices, frozen(self._multipliers), tuple(mixtures))

    @cached_property
    def _multipliers(self) -> Floats:
        return self._program.multipliers(self._duals.planes)

    @cached_property
    def _mixtures(self) -> Floats:
        """Each plane's part of its party's multiplier."""
        multipliers = self._multipliers[self._program.owner]
        even = self._program.shared_evenly(np.ones(len(self._multipliers)))
        return np.divide(self._duals.planes, multipliers, out=even, where=multipliers > 0)

    @property
    def held(self) -> tuple[Hashable, ...]:
        """The agents who cannot gain, and are kept at their disagreement points."""
        return self._spec.party_names(self._spec.bargains & (self._program.weight == 0))[0]

    @property
    def held_goods(self) -> tuple[Hashable, ...]:
        """The same for the goods of a two-sided market."""
        return self._spec.party_names(self._spec.bargains & (self._program.weight == 0))[1]

    @property
    def unfilled(self) -> tuple[Hashable, ...]:
        """The agents who get less than a finite demand."""
        received, demand = self._program.usage(self._primal.shares)[0], self._spec.demand
        return self._spec.party_names(np.isfinite(demand) & (received < demand * (1 - 5 * LEFTOVER)))[0]

    def lottery(self) -> Iterator[tuple[float, Assignment]]:
        """`(probability, assignment)` for each outcome of a lottery whose mean is `x`, the likeliest first.

        Every outcome rounds each share, and each agent's and good's total, up or down. Outcomes are
        computed as they are asked for. Fractional demands or supplies, and a fractional allocation
        over several kinds, raise `NoLotteryError`.

        >>> from nashmarket import Market
        >>> solution = Market.from_arrays([[1], [1]], weight=[3, 1], agents=["a", "b"], goods=["loft"]).solve()
        >>> [(round(probability, 2), dict(assignment)) for probability, assignment in solution.lottery()]
        [(0.75, {'a': ('loft',), 'b': ()}), (0.25, {'a': (), 'b': ('loft',)})]
        """
        return outcomes(self._odds_with_warning())

    def draw(self, seed: int | str | None = None) -> Assignment:
        """One random assignment in which each agent gets each good with the probability in `x`.

        The same shares and seed give the same assignment on any machine. Without a seed, one is
        chosen and kept as the assignment's `seed`. The errors are those of `lottery`.

        >>> from nashmarket import Market
        >>> solution = Market.from_arrays([[2, 1], [2, 1]]).solve()
        >>> assignment = solution.draw()
        >>> assignment == solution.draw(seed=assignment.seed)
        True
        """
        return draw(self._odds_with_warning(), seed)

    @cached_property
    def _odds(self) -> Odds:
        return odds_of(self._spec, self._primal.shares)

    def _odds_with_warning(self) -> Odds:
        odds = self._odds
        if not self._program.is_linear:
            warnings.warn(
                "Utilities are concave, so one random assignment can be worth less on average than the shares. "
                "Read the lottery as a time-sharing schedule, with each probability as a fraction of the time.",
                NashMarketWarning,
                stacklevel=3,
            )
        return odds

    def audit(self, time_limit: float | None = 10) -> Audit:
        """Feasibility, gains, fairness bounds, envy, ranks and the welfare lost against the utilitarian optimum.

        That optimum is a linear program of its own, which gets `time_limit` seconds. If they run out, the
        audit gives a proven range for it.

        >>> from nashmarket import Market
        >>> audit = Market.from_arrays([[9, 1], [2, 1]]).solve().audit()
        >>> audit.feasible, round(audit.envy.ratio, 1), round(audit.welfare_lost, 2)
        (True, 1.8, 0.04)
        """
        return audit(self, time_limit)

    def explain(self, name: Hashable = None, *, good: Hashable = None) -> AgentExplanation | GoodExplanation:
        """In plain words, why an agent gets what she does, or how contested a good is.

        A `name` that an agent and a good share means the agent; ask for the good with `good=name`.

        >>> from nashmarket import Market
        >>> print(Market.from_arrays([[2, 1], [1, 2]], agents=["a", "b"], goods=["loft", "annex"]).solve().explain("a"))
        Agent 'a' gets 'loft' for certain.
        That is worth 2 to her.
        There is nothing that she would rather have.
        """
        return explain(self, name, good)

    @cached_property
    def _margins(self) -> Margins:
        return Margins(self._program, self._primal.shares, self.prices, self._multipliers, self._mixtures)

    def summary(self) -> str:
        """The status, the proof and the first agents' shares, in a few lines."""
        lines = [
            f"{self.market._headline()}",
            f"{self.status} by {self.method}: objective {self.objective:.6f}, proven gap {self.gap:.1e}",
        ]
        for label, names in (("held", self.held), ("held goods", self.held_goods), ("unfilled", self.unfilled)):
            lines += [f"{label}: {listing(names)}"] if names else []
        return "\n".join([*lines, *self.allocation._lines(10)])

    def __repr__(self) -> str:
        return f"<Solution: {self.status} by {self.method}, objective {self.objective:.6g}, gap {self.gap:.1e}>"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.summary())}</pre>"
