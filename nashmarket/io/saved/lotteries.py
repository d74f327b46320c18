"""A lottery of whole assignments in a saved solution."""

from __future__ import annotations

import numpy as np

from nashmarket.compiler.likeness import Prints
from nashmarket.compiler.mixture import Classes, Mixture, prints_of, twins_of
from nashmarket.compiler.program import Program
from nashmarket.compiler.specification import Specification
from nashmarket.frontend.allocations import to_shares
from nashmarket.frontend.by_name import Allocation
from nashmarket.model.forms import (
    Json,
    read_list,
    read_map,
    read_name,
    read_number,
    read_object,
    write_map,
    write_name,
    wrong,
)
from nashmarket.model.names import Names

_SIDES = ("twins", "twin_goods")


def write_lottery(mixture: Mixture, spec: Specification) -> dict[str, Json]:
    """The outcomes with their chances, and the twins who take turns in them."""
    entry: dict[str, Json] = {
        "lottery": [
            {
                "chance": chance,
                "units": write_map({a: own for a, own in Allocation(spec, units).items() if own}, write_map),
            }
            for chance, units in zip(mixture.chances.tolist(), mixture.outcomes, strict=True)
        ]
    }
    for key, names, classes in zip(_SIDES, (spec.agents, spec.goods), mixture.twins, strict=True):
        entry[key] = [[[write_name(names[k]) for k in twin] for twin in twins.tolist()] for twins in classes]
    return entry


def read_lottery(entry: dict[str, Json], spec: Specification, program: Program) -> Mixture:
    """The inverse. The outcomes are not checked here, but the twins are."""
    chances, outcomes = [], []
    for k, item in enumerate(read_list(entry["lottery"], "solution.lottery")):
        read_object(item, place := f"solution.lottery[{k}]", ["chance", "units"], [])
        chances.append(read_number(item["chance"], f"{place}.chance"))
        outcomes.append(to_shares(spec, read_map(item["units"], f"{place}.units", read_map)))
    if not (chances and all(chance > 0 for chance in chances) and abs(sum(chances) - 1) < 1e-9):
        raise wrong(chances, "the chances of solution.lottery", "numbers above 0 that add up to 1")
    prints = prints_of(program)
    agents, goods = (
        _classes(entry.get(key, []), f"solution.{key}", names, true, own)
        for key, names, true, own in zip(
            _SIDES, (spec.agents, spec.goods), twins_of(program, prints), prints, strict=True
        )
    )
    return Mixture((program.size, program.options), np.array(chances), tuple(outcomes), (agents, goods), spec.roommates)


def _classes(value: Json, place: str, names: Names, true: Classes, prints: Prints) -> Classes:
    """Any order of twins is sound, so long as each is a whole twin of one class and comes once."""
    unused = {frozenset(twin): k for k, twins in enumerate(true) for twin in twins.tolist()}
    found = []
    for item in read_list(value, place):
        twins = [
            [names.index(read_name(n, place), place) for n in read_list(twin, place)] for twin in read_list(item, place)
        ]
        kinds = {unused.pop(frozenset(twin), None) for twin in twins}
        if len(kinds) != 1 or None in kinds or any(len(twin) != len(set(twin)) for twin in twins):
            raise wrong(item, place, "parties with the same utilities, options and rules, each listed once")
        if (prints[np.array(twins)] != prints[twins[0]]).any():
            raise wrong(item, place, "groups whose members are listed in matching order")
        found.append(np.array(twins))
    return tuple(found)
