"""Agents and goods, as users declare them."""

import reprlib
from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY, MISSING, dataclass, fields

from nashmarket.model.checks import mapping
from nashmarket.model.names import Name
from nashmarket.model.utilities.family import Utility


def _describe(party: "Agent | Good") -> str:
    """The constructor call, without the arguments that keep their defaults."""
    parts = []
    for field in fields(party):
        value = getattr(party, field.name)
        shown = repr(value) if isinstance(value, Utility) else reprlib.repr(value)
        if field.default is MISSING:
            parts.append(shown)
        elif not (isinstance(value, int | float | None) and value == field.default):
            parts.append(f"{field.name}={shown}")
    return f"{type(party).__name__}({', '.join(parts)})"


@dataclass(frozen=True, repr=False)
class Agent:
    """Someone who receives shares of goods.

    >>> from nashmarket import Linear
    >>> Agent("a", Linear({"loft": 9}), endowment={"garden": 1})
    Agent('a', Linear({'loft': 9}), endowment={'garden': 1})
    """

    name: Hashable
    utility: Utility
    _: KW_ONLY
    disagreement: float | None = None
    """The utility that she has without a deal; 0 unless she has an endowment."""
    endowment: Mapping[Name, float] | None = None
    """What she owns, by good. Its utility is her disagreement point."""
    demand: float = 1
    """The most units that she takes in all."""
    weight: float = 1
    """Her bargaining power; in an Eisenberg-Gale market, her budget."""
    limit: Mapping[Name, float] | float = 1
    """The most that she takes of any one good, or a mapping by good with 1 for the rest. 0 forbids."""

    def __post_init__(self) -> None:
        for option in ("endowment", "limit"):
            if hasattr(value := getattr(self, option), "items"):
                object.__setattr__(self, option, dict(mapping(value, f"the {option} of agent {self.name!r}")))

    def __hash__(self) -> int:
        return hash(self.name)

    __repr__ = _describe


@dataclass(frozen=True, repr=False)
class Good:
    """Something to share out. With a `utility` over agents it bargains too, and the market is two-sided.

    >>> Good("annex", supply=2)
    Good('annex', supply=2)
    """

    name: Hashable
    utility: Utility | None = None
    _: KW_ONLY
    supply: float = 1
    """The units that there are."""
    disagreement: float | None = None
    """The utility that it has without a deal; 0 by default."""
    weight: float = 1
    """Its bargaining power."""
    kind: Hashable = None
    """Where goods come in kinds, an agent takes one of each kind."""

    __repr__ = _describe


def name_of(item: Name) -> Name:
    """A name as it is, or a declaration's name: either serves wherever a name is asked for."""
    return item.name if isinstance(item, Agent | Good) else item
