"""Rules, as users declare them. Each is checked against the names when it joins a market."""

import copy
import math
import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import ClassVar, Literal

import numpy as np
from scipy import sparse

from nashmarket.errors import ModelError
from nashmarket.model.checks import TableLike, VectorLike
from nashmarket.model.forms import (
    Json,
    read_list,
    read_map,
    read_name,
    read_number,
    read_object,
    write_map,
    write_name,
    write_number,
    wrong,
)
from nashmarket.model.names import Name, in_order
from nashmarket.model.parties import name_of
from nashmarket.prose import plain, short


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Rule:
    """What all rules have: a name for messages, equality by value, and a saved form."""

    _key: ClassVar[str]

    name: str | None = None
    """For messages, audits and reports."""

    def __post_init__(self) -> None:
        if self.name is not None and not isinstance(self.name, str):
            raise ModelError(f"The name of a {type(self).__name__} is {self.name!r}. Use a string, or leave it out.")
        for side in ("agents", "goods"):
            if (names := getattr(self, side, None)) is not None:
                listed = in_order(names, f"{side} in a {type(self).__name__}", "a name for each")
                object.__setattr__(self, side, tuple(plain(name_of(name)) for name in listed))

    def _given(self) -> dict[str, TableLike]:
        """The arguments that are not at their defaults."""
        ordered = sorted(fields(self), key=lambda field: field.name == "name")
        return {f.name: getattr(self, f.name) for f in ordered if not _same(getattr(self, f.name), f.default)}

    def __repr__(self) -> str:
        shown = (f"{k}={repr(v) if k == 'name' else reprlib.repr(v)}" for k, v in self._given().items())
        return f"{type(self).__name__}({', '.join(shown)})"

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(_same(value, vars(other)[k]) for k, value in vars(self).items())

    def __hash__(self) -> int:
        return hash((type(self), self.name))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Quota(Rule):
    """Bounds on the total of `sizes * x` over a block of agents and goods.

    >>> Quota(goods=["kites", "boats"], at_most=3, name="one supervisor")
    Quota(goods=('kites', 'boats'), at_most=3, name='one supervisor')
    """

    _key = "quota"

    agents: Iterable[Name] | None = None
    """The block's agents, by name. All of them by default."""
    goods: Iterable[Name] | None = None
    """The block's goods, likewise."""
    per: Literal["agent", "good"] | None = None
    """One total for each agent, or for each good, in place of one for the whole block."""
    at_least: VectorLike = 0
    """A number. With `per`, also an array in the block's order, or a mapping by name."""
    at_most: VectorLike = math.inf
    """Likewise."""
    sizes: TableLike = 1
    """What a unit counts for: a number, an array or mapping by good, or a table. Arrays span the whole market."""
    or_none: bool = False
    """A total of 0 is allowed too."""
    on_average: bool = False
    """It binds the shares only. Otherwise it holds in every draw."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for option in ("at_least", "at_most", "sizes"):
            if isinstance(value := plain(getattr(self, option)), list | dict | np.ndarray):
                value = copy.deepcopy(value)  # later edits must not reach the rule
            object.__setattr__(self, option, value)
        if not isinstance(self.per, str | None) or self.per not in (None, "agent", "good"):
            raise ModelError(
                f'per is {short(self.per)} in a Quota. Use "agent" or "good", or leave it out for one total.'
            )
        for option in ("or_none", "on_average"):
            if not isinstance(getattr(self, option), bool | np.bool_):
                raise ModelError(f"{option} is {getattr(self, option)!r} in a Quota. Use True or False.")
        if self.or_none and self.on_average:
            raise ModelError(f"{self!r} has or_none, which is about each draw, and also on_average. Keep one of them.")
        if isinstance(self.at_least, Real) and isinstance(self.at_most, Real) and self.at_most < self.at_least:
            raise floor_above_cap(repr(self), float(self.at_least), float(self.at_most))


@dataclass(frozen=True, eq=False, repr=False)
class Together(Rule):
    """These agents get the same goods in every draw. To keep people apart, use a `Quota`.

    >>> Together(["Ana", "Ben"])
    Together(agents=('Ana', 'Ben'))
    """

    _key = "together"

    agents: Iterable[Name]

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.agents is None or len(tuple(self.agents)) < 2:
            raise ModelError(f"Together has the agents {self.agents!r}. Give a list of two or more.")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Whole(Rule):
    """Solve over lotteries of whole assignments. A market with several kinds of goods needs this to have a draw."""

    _key = "whole"


def floor_above_cap(place: str, least: float, most: float) -> ModelError:
    """The complaint about ends in the wrong order."""
    return ModelError(f"at_least is {least:g} and at_most is {most:g} in {place}. Lower the first or raise the second.")


def write_rule(rule: Rule) -> Json:
    """The saved form of a rule whose numbers are scalars or mappings by name."""

    def numbers(value: TableLike) -> Json:
        return write_map(value, numbers) if isinstance(value, Mapping) else write_number(value)

    entry: dict[str, Json] = {"rule": rule._key}
    for option, value in rule._given().items():
        if option in ("agents", "goods"):
            entry[option] = [write_name(name) for name in value]
        elif isinstance(value, Mapping) and any(isinstance(row, Mapping) for row in value.values()):
            entry["sizes_by_agent"] = numbers(value)
        else:
            entry[option] = numbers(value) if option in ("at_least", "at_most", "sizes") else plain(value)
    return entry


def read_rule(entry: Json, place: str) -> Rule:
    """The inverse of `write_rule`."""
    kinds = {kind._key: kind for kind in (Quota, Together, Whole)}
    if not isinstance(entry, dict) or not isinstance(entry.get("rule"), str) or entry["rule"] not in kinds:
        raise wrong(entry, place, f'an object whose "rule" is one of {", ".join(kinds)}')
    kind = kinds[entry["rule"]]
    optional = [field.name for field in fields(kind)] + ["sizes_by_agent"] * (kind is Quota and "sizes" not in entry)
    read_object(entry, place, ["rule"] + ["agents"] * (kind is Together), optional)
    given: dict[str, Json] = {}
    for option, value in entry.items():
        at = f"{place}.{option}"
        if option in ("agents", "goods"):
            given[option] = [read_name(name, at) for name in read_list(value, at)]
        elif option == "sizes_by_agent":
            given["sizes"] = read_map(value, at, read_map)
        elif option in ("at_least", "at_most", "sizes"):
            given[option] = read_map(value, at) if isinstance(value, dict | list) else read_number(value, at)
        elif option != "rule":
            given[option] = value
    return kind(**given)


def _same(one: TableLike, other: TableLike) -> bool:
    if one is other:
        return True
    if sparse.issparse(one) and sparse.issparse(other):
        return one.shape == other.shape and not (one != other).nnz
    if isinstance(one, np.ndarray) and isinstance(other, np.ndarray):
        return np.array_equal(one, other)
    simple = Real | str | tuple | list | dict
    return isinstance(one, simple) and isinstance(other, simple) and one == other
