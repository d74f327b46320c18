"""A solution that can be published: codes stand for the agents' names, and the draws are the same."""

from __future__ import annotations

import hashlib
from collections.abc import Hashable, Mapping
from dataclasses import replace

from nashmarket.compiler.specification import Specification
from nashmarket.market import market_of
from nashmarket.model.names import Names, Options
from nashmarket.model.rules.rule import Compiled
from nashmarket.solution import Solution, result_of

_LETTERS = "BCDFGHJKLMNPQRSTVWXZ"  # no vowels, so no words; no digits, which a spreadsheet would take for a number
_LENGTH = 6


def anonymous(solution: Solution) -> Solution:
    """Without the agents' and the rules' names, the earlier assignment and the history.

    Draws go by position, so the order of the agents stays. A code depends only on what the file shows anyway.
    """
    result = result_of(solution)
    spec, codes = result.spec, _codes(result.spec)
    code = dict(zip(spec.agents, codes, strict=True))
    spec = replace(
        spec,
        agents=Names("agent", codes),
        options=Options(Names("good", codes)) if spec.roommates else spec.options,
        compiled=tuple(_renamed(rule, code, code if spec.roommates else {}) for rule in spec.compiled),
        earlier=None,
    )
    return Solution(market_of(replace(spec, levels=(), seed=None)), replace(result, spec=spec, history=()))


def _codes(spec: Specification) -> list[str]:
    goods, found = [] if spec.roommates else list(map(str, spec.goods)), dict[str, None]()
    salt, turn = hashlib.sha256(repr((len(spec.agents), goods)).encode(errors="surrogatepass")).hexdigest(), 0
    while len(found) < len(spec.agents):
        digest, turn = hashlib.shake_256(f"nashmarket code {salt} {turn}".encode()).digest(_LENGTH), turn + 1
        found["".join(_LETTERS[byte % len(_LETTERS)] for byte in digest)] = None
    return list(found)


def _renamed(compiled: Compiled, agents: Mapping[Hashable, str], goods: Mapping[Hashable, str]) -> Compiled:
    """All else that a rule says of parties is saved from its compiled form, which has only positions."""
    rule, changes = compiled.rule, dict[str, object](name=None)
    for role, code in (("agent", agents), ("good", goods)):
        lists = [f"{role}s"]
        if (one := getattr(rule, role, None)) is not None:
            changes[role], lists = code.get(one, one), ["any_of"]
        changes |= {key: [code.get(name, name) for name in own] for key in lists if (own := getattr(rule, key, None))}
    tangents = tuple(_renamed(tangent, agents, goods) for tangent in compiled.tangents)
    return replace(compiled, rule=replace(rule, **changes), tangents=tangents)  # type: ignore[arg-type]
