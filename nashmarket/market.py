"""The market that users declare and solve."""

from __future__ import annotations

import html
import warnings
from collections.abc import Hashable, Iterable
from functools import cached_property

from nashmarket.analysis.caveats import caveats
from nashmarket.analysis.verify import Verification, verify
from nashmarket.arrays import Floats
from nashmarket.certificate.repair import SLACK
from nashmarket.compiler.specification import Specification
from nashmarket.errors import ModelError, NashMarketWarning
from nashmarket.frontend import declarations, tabular
from nashmarket.frontend.allocations import to_shares
from nashmarket.frontend.rules import with_rules
from nashmarket.model.checks import TableLike, VectorLike, check_settings
from nashmarket.model.names import Name
from nashmarket.model.parties import Agent, Good
from nashmarket.model.rules import Rule
from nashmarket.prose import listing
from nashmarket.solution import Solution, result_of
from nashmarket.solvers import conic, driver
from nashmarket.solvers.auto import Auto
from nashmarket.solvers.choice import Solver, resolve
from nashmarket.solvers.problem import Problem


class Market:
    """Agents, goods and their utilities. Markets are immutable and picklable.

    >>> from nashmarket import Agent, Linear
    >>> market = Market(
    ...     goods=["loft", "garden"],
    ...     agents=[Agent("a", Linear({"loft": 9, "garden": 1})), Agent("b", Linear({"loft": 2, "garden": 1}))],
    ... )
    >>> market
    <Market: 2 agents, 2 goods, Linear utilities>
    >>> round(market.solve().allocation["a"]["loft"], 2)
    0.94
    """

    _problem: Problem

    def __init__(
        self, *, agents: Iterable[Agent], goods: Iterable[Good | Hashable], rules: Iterable[Rule] | None = None
    ) -> None:
        """A plain name stands for a `Good` with one unit."""
        vars(self)["_problem"] = Problem(with_rules(declarations.specify(agents, goods), rules))

    @classmethod
    def from_arrays(
        cls,
        utility: TableLike,
        *,
        partner: TableLike | None = None,
        disagreement: VectorLike | None = None,
        endowment: TableLike | None = None,
        demand: VectorLike = 1,
        supply: VectorLike = 1,
        limit: TableLike = 1,
        weight: VectorLike = 1,
        agents: Iterable[Hashable] | None = None,
        goods: Iterable[Name] | None = None,
        partner_disagreement: VectorLike | None = None,
        partner_weight: VectorLike | None = None,
        rules: Iterable[Rule] | None = None,
    ) -> Market:
        """A market from tables, with no Python object for each agent.

        `utility` is agents by goods: an array, a memmap, a scipy sparse array, a DataFrame, a nested
        dict, or the result of a family's `from_arrays`. More axes mean several kinds of goods.
        `partner[i, j]` is good j's utility for agent i. Options are scalars, arrays, or mappings and
        Series by name. Names default to 0, 1, 2, ...

        Tables of over a million entries are not copied, so do not change them afterwards.

        >>> Market.from_arrays([[9, 4], [2, 1]], supply=[1, 2], agents=["a", "b"])
        <Market: 2 agents, 2 goods, Linear utilities>
        """
        settings = {
            "partner": partner,
            "disagreement": disagreement,
            "endowment": endowment,
            "demand": demand,
            "supply": supply,
            "limit": limit,
            "weight": weight,
            "partner_disagreement": partner_disagreement,
            "partner_weight": partner_weight,
        }
        return cls._of(with_rules(tabular.specify(utility, agents, goods, settings), rules))

    @classmethod
    def _of(cls, spec: Specification) -> Market:
        market = cls.__new__(cls)
        vars(market)["_problem"] = Problem(spec)
        return market

    @property
    def _spec(self) -> Specification:
        return self._problem.spec

    def replace(self, **changes: TableLike) -> Market:
        """A changed copy, for what-if questions.

        It takes the options of `from_arrays`, where a mapping changes only the names in it, and new
        lists of declarations as `agents` or `goods`.

        >>> Market.from_arrays([[9, 4], [2, 1]], goods=["loft", "garden"]).replace(supply={"loft": 2}).supply
        array([2., 1.])
        """
        spec = self._spec
        if "agents" in changes or "goods" in changes:
            agents = changes.pop("agents") if "agents" in changes else map(self.agent, self.agents)
            goods = changes.pop("goods") if "goods" in changes else map(self.good, self.goods)
            spec = declarations.specify(agents, goods)
        return self._of(tabular.revise(spec, changes) if changes else spec)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A Market is immutable, so {name!r} cannot be set. Use market.replace({name}=...).")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"A Market is immutable, so {name!r} cannot be deleted.")

    def __reduce__(self) -> tuple[object, ...]:
        return self._of, (self._spec,)

    @cached_property
    def agents(self) -> tuple[Hashable, ...]:
        """The agents' names."""
        return tuple(self._spec.agents)

    @cached_property
    def goods(self) -> tuple[Hashable, ...]:
        """The goods' names, kind by kind. Where kinds share names, each is `(kind, name)`."""
        return tuple(self._spec.goods)

    @property
    def rules(self) -> tuple[Rule, ...]:
        """The rules, in the order given."""
        return self._spec.rules

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of an allocation: the agents, then the goods of each kind."""
        return self._spec.shape

    @property
    def demand(self) -> Floats:
        """By agent."""
        return self._spec.demand

    @property
    def supply(self) -> Floats:
        """By good."""
        return self._spec.supply

    @property
    def weight(self) -> Floats:
        """By agent."""
        return self._spec.weight[: self.shape[0]]

    @property
    def disagreement(self) -> Floats:
        """By agent, whether stated or derived from an endowment."""
        return self._spec.disagreement[: self.shape[0]]

    def agent(self, name: Hashable) -> Agent:
        """One agent's declaration, even if the market came from arrays."""
        return declarations.declared_agent(self._spec, self._spec.agents.index(name, "market.agent()"))

    def good(self, name: Hashable) -> Good:
        """One good's declaration, even if the market came from arrays."""
        return declarations.declared_good(self._spec, self._spec.goods.index(name, "market.good()"))

    def solve(
        self,
        method: Solver = "auto",
        tol: float | None = None,
        time_limit: float | None = None,
        callback: driver.Callback | None = None,
        progress: bool = False,
        *,
        start: Solution | None = None,
        trace: bool = False,
    ) -> Solution:
        """Find the Nash bargaining solution, with a proof that its gap is at most `tol`.

        `method` is "auto", "cvxpy", "fw", "cp", "newton", "pdhg", a solver object such as `FrankWolfe(...)`, or
        a solver of your own. `tol` is 1e-6 by default, or 1e-3 over whole assignments. `time_limit` is in seconds.
        `callback` gets an `Iteration` after each one, and stops the search by returning `True`. A search that ends
        early, Ctrl-C included, warns and returns the best allocation so far with its true gap.

        `start` is the solution of a similar market, matched by name. `trace` keeps every iterate in `solution.trace`.
        """
        solver = resolve(method, self, self._spec)
        before = None if start is None else result_of(start, "solve(start=)")
        solution = Solution(self, self._problem.solve(solver, tol, time_limit, callback, progress, before, trace))
        for message in caveats(result_of(solution)):
            warnings.warn(message, NashMarketWarning, stacklevel=2)
        return solution

    def verify(
        self, x: TableLike, *, slack: float = SLACK, tol: float = 1e-7, time_limit: float | None = None
    ) -> Verification:
        """Check anyone's allocation: the constraints that it breaks, and a proven bound on its distance from optimal.

        `x` is an array, a sparse array, a DataFrame, `{agent: {good: share}}` or a `Solution`. A constraint
        may be missed by the fraction `slack`. The bound comes from solving the market with `tol` and
        `time_limit`, so the gap overstates the true distance by at most the gap of that solve.

        >>> market = Market.from_arrays([[2, 1], [1, 2]], agents=["a", "b"], goods=["loft", "garden"])
        >>> round(market.verify([[0.5, 0.5], [0.5, 0.5]]).gap, 3)
        0.288
        >>> market.verify({"a": {"loft": 1}, "b": {"loft": 0.5}})
        infeasible: 1 violation
          good 'loft' gives 1.5 in all, over the supply of 1
        """
        check_settings(slack=slack)
        shares = to_shares(self._spec, x)
        return verify(self._spec, self._problem.solve(Auto(), tol, time_limit).ledger, shares, slack)

    def to_cvxpy(self) -> conic.CvxpyModel:
        """The exact cvxpy problem, with its allocation variable and utilities, to add constraints to."""
        conic.check_export(self._problem.program)
        return conic.export(self._problem.presolved())

    def __repr__(self) -> str:
        return f"<Market: {self._spec.headline}>"

    def _repr_html_(self) -> str:
        lines = [self._spec.headline, f"agents: {listing(self.agents)}", f"goods: {listing(self.goods)}"]
        return "<pre>" + html.escape("\n".join(lines)) + "</pre>"


def market_of(spec: Specification) -> Market:
    """The market with this checked specification."""
    return Market._of(spec)


def problem_of(market: object, caller: str = "This") -> Problem:
    """What the rest of the package works on, given what a user passed as a market."""
    if not isinstance(market, Market):
        raise ModelError(f"{caller}() got {type(market).__name__!r}. Pass a Market, such as solution.market.")
    return market._problem


def solve_quietly(
    market: Market,
    method: Solver = "auto",
    tol: float | None = None,
    time_limit: float | None = None,
    start: Solution | None = None,
) -> Solution:
    """`market.solve` without the warnings."""
    solver, before = resolve(method, market, market._spec), None if start is None else result_of(start)
    return Solution(market, market._problem.solve(solver, tol, time_limit, start=before))
