"""Rules that join a market, and leave it by name."""

from collections.abc import Collection, Iterable
from dataclasses import replace

from nashmarket.compiler.specification import Specification
from nashmarket.model.names import Name, in_order
from nashmarket.model.rules.rule import Rule, compile_rule


def with_rules(spec: Specification, rules: Iterable[Rule] | None) -> Specification:
    """`spec` with these rules after its own, each checked against its names."""
    listed = () if rules is None else in_order(rules, "rules", "a rule, such as a Quota, for each")
    compiled = tuple(compile_rule(rule, spec, k) for k, rule in enumerate(listed))
    return replace(spec, compiled=spec.compiled + compiled) if compiled else spec


def by_name(spec: Specification, agents: Collection[Name] = (), goods: Collection[Name] = ()) -> list[Rule]:
    """The rules with every array turned into a mapping, so that they survive a change of parties.

    The `agents` and `goods` given are left out of them, and so is a rule that is then about nobody.
    """
    return [rule for compiled in spec.compiled if (rule := compiled.by_name(spec, agents, goods)) is not None]
