"""Small random markets that are as awkward as real ones can be. All are made up from a seed."""

import itertools
import math
from collections.abc import Hashable
from typing import Any

import numpy as np

import nashmarket as nm
from benchmarks.plain import Declared, value

FAMILIES = ("Linear", "SPLC", "NonSeparablePLC", "Leontief")


def awkward_market(seed: int, *, extreme: bool = True) -> Declared:
    """Any families, with ties, zero rows, forbidden pairs, capacities, weights and unequal sides.

    `extreme` adds units from 1e-9 to 1e9 and surpluses as thin as a hundred-thousandth.
    """
    draw = _Draw(np.random.default_rng(seed), extreme)
    rng, kinds = draw.rng, 2 if draw.chance(0.12) else 1
    size = int(rng.integers(1, 9))
    counts = [size if draw.chance(0.4) else int(rng.integers(1, 9)) for _ in range(kinds)]
    names = [[f"{'gh'[kind]}{j}" for j in range(min(count, 8 // kinds))] for kind, count in enumerate(counts)]
    options: list[Any] = names[0] if kinds == 1 else list(itertools.product(*names))
    people = [f"a{i}" for i in range(size)]
    sized, limited, weighted, two_sided = (draw.chance(p) for p in (0.4, 0.35, 0.25, 0.25 * (kinds == 1)))

    def amount() -> float:
        return draw.pick(0, 0.3, 0.5, 1, 1, 1, 2, 2, 3, 1.7) if sized else 1

    def weight() -> float:
        return draw.pick(0.1, 1, 2, 5) if weighted else 1

    fisher = sized and draw.chance(0.1)
    agents = [
        {
            "name": name,
            "utility": draw.utility(options, linear=kinds > 1),
            "demand": math.inf if fisher else amount(),
            "weight": weight(),
            "limit": {j: math.inf if fisher else draw.pick(0, 0.25, 0.5, 1, 1, 2) if limited else 1 for j in options},
        }
        for name in people
    ]
    goods = [
        {"name": name, "supply": amount(), "kind": kind if kinds > 1 else None}
        | ({"utility": draw.utility(people), "weight": weight()} if two_sided and draw.chance(0.9) else {})
        for kind in range(kinds)
        for name in names[kind]
    ]
    if draw.chance(0.5):
        _add_disagreement(draw, agents, goods, options)
    return Declared([nm.Agent(**agent) for agent in agents], [nm.Good(**good) for good in goods])


class _Draw:
    """The choices that a market's parties have in common."""

    def __init__(self, rng: np.random.Generator, extreme: bool) -> None:
        self.rng, self.extreme = rng, extreme
        self.families = self.pick(FAMILIES, *((family,) for family in ("Linear", *FAMILIES)))
        self.top, self.zeros = self.pick(1, 3, 20, None), self.pick(0, 0, 0.3, 0.7)
        self.alike, self.wild = self.chance(0.3), extreme and self.chance(0.3)
        self._shared = rng.random(16)

    def chance(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def pick(self, *choices: Any) -> Any:
        return choices[self.rng.integers(len(choices))]

    def scores(self, keys: list[Hashable]) -> dict[Hashable, float]:
        raw = self._shared[: len(keys)] if self.alike and self.chance(0.8) else self.rng.random(len(keys))
        raw = (np.ceil(raw * self.top) if self.top else raw) * (self.rng.random(len(keys)) >= self.zeros)
        return dict(zip(keys, (raw * self.chance(0.96)).tolist(), strict=True))

    def utility(self, keys: list[Hashable], linear: bool = False) -> Any:
        unit = 10.0 ** self.rng.integers(-9, 10) if self.wild else 1.0
        family = "Linear" if linear else self.pick(*self.families)
        scores = {key: unit * score for key, score in self.scores(keys).items()}
        if family == "Linear":
            return nm.Linear(scores)
        if family == "SPLC":
            return nm.SPLC({key: self._segments(score) for key, score in scores.items()})
        if family == "Leontief":
            needed = self.rng.permutation(len(keys))[: self.pick(1, 2, 2, 3)]
            return nm.Leontief({keys[j]: self.pick(1, 1, 2, 5, 0.3) / unit for j in needed})
        others = [{key: unit * score for key, score in self.scores(keys).items()} for _ in range(self.pick(0, 1, 2, 3))]
        return nm.NonSeparablePLC([(scores, 0), *((plane, unit * self.pick(0, 0.1, 1)) for plane in others)])

    def _segments(self, slope: float) -> list[tuple[float, float | None]]:
        falls = np.cumprod([1, *(self.pick(1, 0.9, 0.5, 0.1, 0) for _ in range(self.pick(0, 1, 2, 3)))])
        lengths = [self.pick(0.1, 0.25, 0.5, 1) for _ in falls[1:]]
        return list(zip((slope * falls).tolist(), [*lengths, None], strict=True))


def _add_disagreement(draw: _Draw, agents: list[dict], goods: list[dict], options: list[Any]) -> None:
    """Points near what a serial dictatorship gives, so that some parties are held and some markets infeasible."""
    left, taken = {good["name"]: good["supply"] for good in goods}, {}
    greedy, most = draw.chance(0.7), draw.pick(math.inf, 0.5, 0.25)
    for agent in agents:
        wanted, worth = agent["demand"], {j: value(agent["utility"], {j: 1}) * greedy for j in options}
        for option in sorted(options, key=lambda j: (-worth[j], draw.rng.random())):
            parts = option if isinstance(option, tuple) else (option,)
            share = taken[agent["name"], option] = min(wanted, most, agent["limit"][option], *map(left.get, parts))
            wanted -= share
            left.update({part: left[part] - share for part in parts})
    factors = draw.pick((0, 0.5), (0.9,), (1,), (1,), (0, 1), (1, 1.2), *[(0.999,), (1 - 1e-5,)] * draw.extreme)
    for side, parties in enumerate((agents, goods)):
        for party in (party for party in parties if "utility" in party):
            bundle = {pair[1 - side]: share for pair, share in taken.items() if pair[side] == party["name"]}
            party["disagreement"] = draw.pick(*factors) * value(party["utility"], bundle)
