"""The market that users declare and solve."""

from __future__ import annotations

import html
import math
import time
import warnings
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from numbers import Real
from typing import Any

from nashmarket.arrays import Floats
from nashmarket.compiler import declarations, tabular
from nashmarket.compiler.lowering import lower
from nashmarket.compiler.program import Program
from nashmarket.compiler.specification import Specification
from nashmarket.errors import InfeasibleMarketError, ModelError, NashMarketWarning
from nashmarket.model.names import counted, listing
from nashmarket.model.parties import Agent, Good
from nashmarket.solution import Solution
from nashmarket.solvers import conic, driver
from nashmarket.solvers.choice import resolve
from nashmarket.solvers.presolve import Conflict, presolve
from nashmarket.solvers.search import Search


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

    _spec: Specification

    def __init__(self, *, agents: Iterable[Agent], goods: Iterable[Good | Hashable]) -> None:
        """A plain name stands for a `Good` with one unit."""
        vars(self)["_spec"] = declarations.specify(agents, goods)

    @classmethod
    def from_arrays(
        cls,
        utility: Any,
        *,
        partner: Any = None,
        disagreement: Any = None,
        endowment: Any = None,
        demand: Any = 1,
        supply: Any = 1,
        limit: Any = 1,
        weight: Any = 1,
        agents: Iterable[Hashable] | None = None,
        goods: Iterable[Any] | None = None,
        partner_disagreement: Any = None,
        partner_weight: Any = None,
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
        return cls._of(tabular.specify(utility, agents, goods, settings))

    @classmethod
    def _of(cls, spec: Specification) -> Market:
        market = cls.__new__(cls)
        vars(market)["_spec"] = spec
        return market

    def replace(self, **changes: Any) -> Market:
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

    def __reduce__(self) -> tuple[Any, ...]:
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

    @cached_property
    def _program(self) -> Program:
        return lower(self._spec)

    def solve(
        self,
        method: Any = "auto",
        tol: float = 1e-6,
        time_limit: float | None = None,
        callback: driver.Callback | None = None,
        progress: bool = False,
    ) -> Solution:
        """Find the Nash bargaining solution, with a proof that its gap is at most `tol`.

        `method` is "auto", "cvxpy", "fw", "cp", "newton", a solver object such as `FrankWolfe(...)`, or
        a solver of your own. `time_limit` is in seconds. `callback` gets an `Iteration` after each
        one, and stops the search by returning `True`. A search that ends early, Ctrl-C included,
        warns and returns the best allocation so far with its true gap.
        """
        solution = self._solve(method, tol, time_limit, callback, progress)
        for message in _qualifications(solution):
            warnings.warn(message, NashMarketWarning, stacklevel=2)
        return solution

    def _solve(
        self,
        method: Any = "auto",
        tol: float = 1e-6,
        time_limit: float | None = None,
        callback: driver.Callback | None = None,
        progress: bool = False,
    ) -> Solution:
        """`solve` without the warnings."""
        started = time.perf_counter()
        _check_settings(tol, time_limit, callback)
        solver = resolve(method, self)
        with self._naming_conflicts():
            outcome = driver.run(
                self._program, solver, tol, started=started, time_limit=time_limit, callback=callback, progress=progress
            )
        return Solution(self, outcome)

    def _presolved(self) -> Program:
        """The program with its held parties found."""
        search = Search(self._program, 1e-6, math.inf)
        with self._naming_conflicts():
            presolve(search)
        return search.program

    @contextmanager
    def _naming_conflicts(self) -> Iterator[None]:
        try:
            yield
        except Conflict as conflict:
            agents, goods = self._spec.party_names(conflict.parties)
            points = listing(float(f"{c:.9g}") for c in self._spec.disagreement[conflict.parties])
            raise InfeasibleMarketError(
                f"No allocation meets the disagreement points of {_parties(agents, goods)} ({points}). "
                "Lower them, or raise the supplies, demands or limits that they depend on.",
                agents,
                goods,
            ) from None

    def to_cvxpy(self) -> conic.CvxpyModel:
        """The exact cvxpy problem, with its allocation variable and utilities, to add constraints to."""
        conic.check_export(self._program)
        return conic.export(self._presolved())

    def _headline(self) -> str:
        spec = self._spec
        parts = [counted(len(spec.agents), "agent"), counted(len(spec.goods), "good")]
        parts[1] += f" of {len(spec.kinds)} kinds" if len(spec.kinds) > 1 else ""
        families = dict.fromkeys(spec.utility.names + (spec.partner.names if spec.partner else ()))
        return ", ".join([*parts, *(["two-sided"] if spec.partner else []), f"{' + '.join(families)} utilities"])

    def __repr__(self) -> str:
        return f"<Market: {self._headline()}>"

    def _repr_html_(self) -> str:
        lines = [self._headline(), f"agents: {listing(self.agents)}", f"goods: {listing(self.goods)}"]
        return "<pre>" + html.escape("\n".join(lines)) + "</pre>"


def _check_settings(tol: Any, time_limit: Any, callback: Any) -> None:
    if not isinstance(tol, Real) or not 0 < float(tol) < math.inf:
        raise ModelError(f"tol is {tol!r}. Use a number above 0, such as 1e-6.")
    if time_limit is not None and not (isinstance(time_limit, Real) and float(time_limit) >= 0):
        raise ModelError(f"time_limit is {time_limit!r}. Use a number of seconds, 0 or more, or None.")
    if callback is not None and not callable(callback):
        raise ModelError(f"callback is {callback!r}. Use a function of one argument, or None.")


def _parties(agents: tuple[Hashable, ...], goods: tuple[Hashable, ...]) -> str:
    sides = (("agent", agents), ("good", goods))
    return " and ".join(f"{role}{'s' * (len(names) > 1)} {listing(names)}" for role, names in sides if names)


def _qualifications(solution: Solution) -> list[str]:
    """What a user must be warned of."""
    messages = []
    if solution.held or solution.held_goods:
        messages.append(
            f"No allocation lets {_parties(solution.held, solution.held_goods)} gain. They are held at their "
            "disagreement points and left out of the objective."
        )
    if solution.status != "optimal":
        messages.append(
            f"The search ended with status {solution.status!r}. This is the best allocation so far; its proven "
            f"gap is {solution.gap:.1e}, above the tolerance of {solution.tol:.1e}."
        )
    return messages
