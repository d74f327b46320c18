"""The rule that is written in cvxpy."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any, NoReturn, Self

from nashmarket.errors import ModelError, UnsupportedError
from nashmarket.model.forms import Json, read_object
from nashmarket.model.names import Name
from nashmarket.model.rules.holdings import Holdings
from nashmarket.model.rules.rule import Breach, Compiled, Rule, Sides


def unsaved(model: object) -> NoReturn:
    """What a loaded `Constraint` has for a function."""
    raise UnsupportedError(
        "This market had a Constraint, and a saved file holds no code. Its solution can be verified and drawn from. "
        "To solve again, drop the rule by its name with market.without(rules=[name]), and add the Constraint anew."
    )


@dataclass(frozen=True, eq=False, repr=False)
class Constraint(Rule):
    """Convex constraints on the shares. `function` gets the model of `to_cvxpy()`, and returns one or a list.

    It is called anew for each market that has the rule. It binds the shares, and not each draw.

    >>> Constraint(lambda model: model.share("Ana", "loft") <= 0.5, name="half")
    Constraint(<lambda>, name='half')
    """

    _key = "constraint"

    function: Callable[[Any], object]

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.function):
            raise ModelError(
                f"Constraint() got {self.function!s:.80}. Give a function, as in Constraint(lambda model: "
                "cp.sum_squares(model.x) <= 1)."
            )

    def __repr__(self) -> str:
        name = "" if self.name is None else f", name={self.name!r}"
        return f"Constraint({getattr(self.function, '__name__', '...')}{name})"

    def _compile(self, sides: Sides, place: str) -> Compiled:
        return Compiled(self, function=self.function)

    def _check(self, compiled: Compiled, holdings: Holdings) -> Iterator[Breach]:
        if compiled.test is not None and holdings.slack is not None:
            yield from compiled.test(holdings)

    def _by_name(self, compiled: Compiled, sides: Sides, agents: Collection[Name], goods: Collection[Name]) -> Self:
        return self

    def _write(self) -> dict[str, Json]:
        return {}

    @classmethod
    def _read(cls, entry: dict[str, Json], place: str) -> Self:
        return cls(unsaved, **read_object(entry, place, [], ["name"]))
