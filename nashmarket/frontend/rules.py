"""From rules by name to rules by position, and back."""

import math
import reprlib
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import replace

import numpy as np

from nashmarket.arrays import Floats, Ints
from nashmarket.compiler.quotas import Totals
from nashmarket.compiler.specification import Specification
from nashmarket.errors import ModelError
from nashmarket.frontend import alignment
from nashmarket.model import checks
from nashmarket.model.checks import HUGE, Range, TableLike, VectorLike
from nashmarket.model.names import Name, Names, in_order
from nashmarket.model.rules import Quota, Rule, Together, floor_above_cap
from nashmarket.model.tables import AnyTable
from nashmarket.model.utilities.family import named_row

_SIZE = Range("size", "Use a finite number.", low=-HUGE)


def with_rules(spec: Specification, rules: Iterable[Rule] | None) -> Specification:
    """`spec` with these rules after its own, each checked against its names."""
    listed = () if rules is None else tuple(in_order(rules, "rules", "a Quota, a Together or a Whole for each"))
    compiled = tuple(_compiled(rule, spec, k) for k, rule in enumerate(listed))
    return replace(spec, rules=spec.rules + listed, compiled=spec.compiled + compiled) if listed else spec


def _compiled(rule: object, spec: Specification, position: int) -> Totals | Ints | None:
    if not isinstance(rule, Rule):
        raise ModelError(f"rules[{position}] is {reprlib.repr(rule)}. Write Quota(...), Together([...]) or Whole().")
    place = f"rules[{position}]" if rule.name is None else f"rule {rule.name!r}"
    if isinstance(rule, Quota):
        return _totals(rule, spec, place)
    return _positions(rule.agents, spec.agents, place) if isinstance(rule, Together) else None


def _positions(listed: Iterable[Name], names: Names, place: str) -> Ints:
    positions = np.array([names.index(name, place) for name in listed], np.int64)
    unique, counts = np.unique(positions, return_counts=True)
    if not len(positions):
        raise ModelError(f"The list of {names.role}s in {place} is empty. Name some, or leave the list out for all.")
    if counts.max() > 1:
        raise ModelError(f"{place} lists {names.label(unique[counts.argmax()])} twice. List each {names.role} once.")
    return positions


def _totals(quota: Quota, spec: Specification, place: str) -> Totals:
    agents = None if quota.agents is None else _positions(quota.agents, spec.agents, place)
    # A unit takes one good of each kind, so the goods of one kind count every unit once.
    every = np.arange(len(spec.goods) if quota.per == "good" else spec.shape[1])
    goods = every if quota.goods is None else _positions(quota.goods, spec.goods, place)
    names, listed = (spec.agents, quota.agents) if quota.per == "agent" else (spec.goods, quota.goods)
    names = names if listed is None else Names(names.role, listed)
    least, most = (_ends(quota, end, names, place) for end in ("at_least", "at_most"))
    if (wrong := least > most).any():
        where = f"{place}, for {names.label(wrong.argmax())}" if quota.per else place
        raise floor_above_cap(where, least[wrong][0], most[wrong][0])
    by_good, by_pair = _sizes(quota.sizes, spec, f"the sizes of {place}")
    if (
        by_good is not None
        and quota.goods is None
        and np.iterable(quota.sizes)
        and len(spec.kinds) > 1
        and quota.per != "good"
    ):
        raise ModelError(f"{place} has sizes by good in a market with several kinds. List the goods that it counts.")
    counted = None if by_good is None or (by_good[goods] == 1).all() else by_good[goods]
    return Totals(agents, goods, quota.per, least, most, counted, by_pair, bool(quota.or_none), bool(quota.on_average))


def _ends(quota: Quota, end: str, names: Names, place: str) -> Floats:
    value, base, place = getattr(quota, end), getattr(Quota, end), f"{end} of {place}"
    if quota.per:
        ends = alignment.vector(value, names, np.full(len(names), float(base)), place)
    elif isinstance(value, str) or not np.iterable(value):
        ends = np.array([checks.number(value, place)])
    else:
        raise ModelError(f'{place} is {reprlib.repr(value)}. Give one number, or add per="agent" or per="good".')
    if not (sound := (np.abs(ends) <= HUGE) | (ends == (math.inf if base else -math.inf))).all():
        whose = f" for {names.label(sound.argmin())}" if quota.per else ""
        raise ModelError(f"{place} is {ends[~sound][0]:g}{whose}. Use a finite number, or leave it out.")
    return ends


def _sizes(value: TableLike, spec: Specification, place: str) -> tuple[Floats | None, AnyTable | None]:
    """Sizes by good, or else by pair."""
    if isinstance(value, Mapping):
        by_pair = any(hasattr(row, "items") for row in value.values())
    elif hasattr(value, "shape"):
        by_pair = len(value.shape) > 1
    else:
        by_pair = isinstance(value, list | tuple) and any(
            np.iterable(row) and not isinstance(row, str) for row in value
        )
    if by_pair:
        table = alignment.pair_table(value, spec.agents, spec.options, place)
        _SIZE.check_table(table, lambda i, j: f"{spec.pair_label(i, j)} in {place}")
        return None, table
    by_good = alignment.vector(value, spec.goods, np.ones(len(spec.goods)), place)
    _SIZE.check(by_good, lambda j: f"{spec.goods.label(j)} in {place}")
    return by_good, None


def by_name(spec: Specification, agents: Collection[Name] = (), goods: Collection[Name] = ()) -> list[Rule]:
    """The rules with every array turned into a mapping, so that they survive a change of parties.

    The `agents` and `goods` given are left out of them, and so is a rule that is then about nobody.
    """
    rules: list[Rule] = []
    for rule, compiled in zip(spec.rules, spec.compiled, strict=True):
        if isinstance(rule, Quota) and isinstance(compiled, Totals):
            mine = [
                None if names is None else [name for name in names if name not in gone]
                for names, gone in ((rule.agents, agents), (rule.goods, goods))
            ]
            if [] not in mine:
                numbers = _numbers_by_name(rule, compiled, spec, agents, goods)
                rules.append(replace(rule, agents=mine[0], goods=mine[1], **numbers))
        elif not isinstance(rule, Together):
            rules.append(rule)
        elif len(staying := [name for name in rule.agents if name not in agents]) > 1:
            rules.append(replace(rule, agents=staying))
    return rules


def _numbers_by_name(
    quota: Quota, totals: Totals, spec: Specification, agents: Collection[Name], goods: Collection[Name]
) -> dict[str, TableLike]:
    block = [spec.goods[j] for j in totals.goods.tolist()]
    members = spec.quotas.agents_of(totals).tolist()

    def named(given: VectorLike, values: Floats, per: str | None, base: float) -> VectorLike:
        if not np.iterable(given):
            return float(given)
        names, gone = ([spec.agents[i] for i in members], agents) if per == "agent" else (block, goods)
        return {name: v for name, v in zip(names, values.tolist(), strict=True) if v != base and name not in gone}

    def row(table: AnyTable, agent: int) -> dict[Hashable, float]:
        sizes = named_row(table, agent, spec.options).items()
        return {name: size for name, size in sizes if not any(part in goods for part in parts_of(name, spec))}

    if totals.by_pair is None:
        sizes = named(quota.sizes, np.ones(len(block)) if totals.by_good is None else totals.by_good, "good", 1)
    else:
        rows = {spec.agents[i]: row(totals.by_pair, i) for i in members if spec.agents[i] not in agents}
        sizes = {name: own for name, own in rows.items() if own} or 0
    least, most = (
        named(quota.at_least, totals.least, quota.per, 0),
        named(quota.at_most, totals.most, quota.per, math.inf),
    )
    return {"at_least": least, "at_most": most, "sizes": sizes}


def parts_of(option: Name, spec: Specification) -> list[Name]:
    """The goods that an option uses, as `spec.goods` names them."""
    if len(spec.kinds) == 1:
        return [option]
    return [part if part in spec.goods else (kind, part) for kind, part in zip(spec.kinds, option, strict=True)]
