"""A market with its names, in the user's units, whichever way it was written."""

import hashlib
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from nashmarket.arrays import Floats, Ints, Mask, Prints, frozen
from nashmarket.compiler.endowment import endowment_utilities
from nashmarket.compiler.levels import Level, held_quotas
from nashmarket.compiler.quotas import Quotas
from nashmarket.compiler.regime import Regime, regime_of
from nashmarket.errors import ModelError
from nashmarket.model import checks
from nashmarket.model.names import Name, Names, Options
from nashmarket.model.parties import Good, name_of
from nashmarket.model.rules.rule import Compiled, Rule, compile_rule
from nashmarket.model.tables import AnyTable, SparseTable
from nashmarket.model.utilities.family import Family
from nashmarket.prose import counted, listing

Earlier = Mapping[Hashable, Mapping[Hashable, float]]
"""Units, by agent and good."""


@dataclass(frozen=True, eq=False)
class Specification:
    """Everything that the user said. Parties are the agents, then all goods if the market is two-sided."""

    agents: Names
    options: Options
    kinds: tuple[Hashable, ...]
    utility: Family
    partner: Family | None
    demand: Floats
    supply: Floats
    limit: AnyTable
    weight: Floats
    """By party. It is 0 for a good without a utility, which takes no part in the bargain."""
    stated: Floats
    """By party, the disagreement points given as numbers. `disagreement` adds the endowments."""
    endowment: AnyTable | None
    compiled: tuple[Compiled, ...] = ()
    """The rules, each with its positions in this market."""
    roommates: bool = False
    """Whether the goods are the agents themselves, who pair off."""
    levels: tuple[Level, ...] = ()
    """The levels of soft rules that have been settled so far. A `Market` has none."""
    seed: int | str | None = None
    """What breaks ties, if one assignment is asked for. A `Market` has none."""
    words: tuple[tuple[float, str], ...] = ()
    """The scores that were given as words, such as "yes" and "maybe", each with its word. See `grades`."""
    earlier: Earlier | None = None
    """The assignment that `keeping` was given, with the names that have gone. Reports tell who moved from it."""

    def __post_init__(self) -> None:
        for name in ("demand", "supply", "weight", "stated"):
            object.__setattr__(self, name, frozen(np.array(getattr(self, name), float)))
        if any(rule.most_units and rule.most_units != self.most_units for rule in self.compiled):
            anew = (compile_rule(own.rule, self, k) if own.most_units else own for k, own in enumerate(self.compiled))
            object.__setattr__(self, "compiled", tuple(anew))

    def __reduce__(self) -> tuple[object, ...]:
        """Rebuild through the constructor, since pickle forgets that an array is read-only."""
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    @cached_property
    def goods(self) -> Names:
        """The goods of all kinds, end to end."""
        return flat_goods(self.kinds, self.options)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of an allocation."""
        return (len(self.agents), *self.options.shape)

    @property
    def bargains(self) -> Mask:
        """Which parties have a utility."""
        return self.weight > 0

    @cached_property
    def disagreement(self) -> Floats:
        """Every party's disagreement point."""
        points = self.stated.copy()
        if self.endowment is not None:
            points[: len(self.agents)] += endowment_utilities(
                self.endowment, self.utility, self.supply, self.goods, self.shape
            )
        return frozen(points)

    @cached_property
    def most_units(self) -> float:
        """A bound on the units of one good that one agent can draw."""
        limit = self.limit.default if isinstance(self.limit, SparseTable) else 0
        limit = max(limit, *(float(values.max(initial=0)) for values, _, _ in self.limit.stored()))
        limit *= len(self.options) // min(self.options.shape)  # with several kinds, many options use one good
        return max(float(np.ceil(min(self.demand.max(), self.supply.max(), np.ceil(limit)))), 1.0)

    @cached_property
    def grades(self) -> dict[float, str]:
        """The words by their scores, the best first, if every score above 0 has one. They are then the ranks."""
        grades = {score: word for score, word in sorted(self.words, reverse=True) if score > 0}
        fits = grades and self.utility.is_linear
        return grades if fits and all(np.isin(v, [0, *grades]).all() for v, _, _ in self.utility.table.stored()) else {}

    @property
    def counts_units(self) -> bool:
        """Whether goods are of one kind, and all demands and supplies are whole."""
        units = np.append(self.demand, self.supply)
        return len(self.kinds) == 1 and bool((units == np.floor(units)).all())

    @property
    def levels_proven(self) -> bool:
        """Whether the breach of every settled level is known to be the least."""
        return all(level.proven for level in self.levels)

    @property
    def open_limit(self) -> AnyTable:
        """The limits, with 0 for the pairs that the levels have closed. For one assignment they are rounded down."""
        closed = (level.limit for level in self.levels[::-1] if level.limit is not None)
        return next(closed, None) or (self.limit.rounded_down() if self.single else self.limit)

    @property
    def single(self) -> bool:
        """Whether one assignment is asked for."""
        return self.seed is not None

    def for_one(self, seed: int | str) -> "Specification":
        """The same market, asking for one assignment. That is its own mean, so averages bind it."""
        strict = (replace(r, totals=replace(r.totals, on_average=False)) if r.totals else r for r in self.compiled)
        return replace(self, compiled=tuple(strict), levels=(), seed=seed)

    @cached_property
    def lots(self) -> tuple[Prints, Prints] | None:
        """The numbers that the seed draws for the agents and for the options, by name."""

        def drawn(role: str, names: Names | Options) -> Prints:
            texts = (f"nashmarket {role} {names[k]!r} {self.seed}" for k in range(len(names)))
            digests = (hashlib.shake_256(text.encode(errors="surrogatepass")).digest(8) for text in texts)
            return np.frombuffer(b"".join(digests), ">u8").astype(np.uint64)

        if not self.single:
            return None
        return drawn("agent", self.agents), drawn("agent" if self.roommates else "good", self.options)

    @cached_property
    def soft_rules(self) -> dict[float, list[int]]:
        """The positions of the soft rules by level, the lowest first."""
        found: dict[float, list[int]] = {}
        for position, rule in enumerate(self.compiled):
            found.setdefault(rule.soft, []).append(position)
        return {soft: found[soft] for soft in sorted(found) if soft}

    def bears_on_levels(self, kind: str, position: int) -> list[int]:
        """The soft rules that may bend less with more of this good ("prices"), or with this rule eased ("quotas")."""
        found = []
        for level in self.levels:
            if not (level.by_prices and level.duals) or any(entry[0] == position for entry in level.duals[kind]):
                found += [self.soft_rules[level.soft][k] for k in level.closers] or self.soft_rules[level.soft]
        return found

    @property
    def hard(self) -> "Specification":
        """The same market without its soft rules."""
        return replace(self, compiled=tuple(rule for rule in self.compiled if not rule.soft), levels=())

    def with_level(self, level: Level) -> "Specification":
        """The same market with one more level settled."""
        return replace(self, levels=(*self.levels, level))

    @cached_property
    def rules(self) -> tuple[Rule, ...]:
        """The rules as they were declared."""
        return tuple(compiled.rule for compiled in self.compiled)

    @cached_property
    def quotas(self) -> Quotas:
        """What the solvers must keep."""
        share = float(min(self.demand.max(), self.supply.max())) or 1.0
        return Quotas(self.shape, held_quotas(self.compiled, self.levels, self.single), share)

    @cached_property
    def quota_owners(self) -> list[list[int]]:
        """For each quota, the positions of the rules that call for it. Only a level's quota can have several."""
        held = [[self.soft_rules[level.soft][k] for k in own] for level in self.levels for own in level.owners]
        return [[k] for k, rule in enumerate(self.compiled) for _ in rule.quotas] + held

    @cached_property
    def quota_rules(self) -> list[int]:
        """The first of each."""
        return [owners[0] for owners in self.quota_owners]

    @cached_property
    def regime(self) -> Regime:
        """Whether the market is solved over shares, or over lotteries of whole assignments."""
        reasons = ["roommates pair off"] * self.roommates + [
            f"{self.rule_label(k)} {rule.whole_because}" for k, rule in enumerate(self.compiled) if rule.whole_because
        ]
        # These need whole assignments whether or not they bend.
        reasons += [
            f"{self.rule_label(k)} is about each draw, and goods come in several kinds or in fractions"
            for k, rule in enumerate(self.compiled)
            if rule.totals and rule.soft and not (rule.totals.on_average or self.counts_units)
        ]
        reasons += [
            f"shares could keep {self.rule_label(self.soft_rules[level.soft][0])} further than any draws"
            for level in self.levels
            if level.quotas and not level.by_prices
        ]
        if self.single:
            return Regime("one assignment is asked for", np.zeros(len(self.quota_rules), bool), single=True)
        if reasons:
            return Regime(reasons[0], np.zeros(len(self.quota_rules), bool))
        return regime_of(self.quotas, [self.rule_label(k) for k in self.quota_rules], self.counts_units)

    @cached_property
    def has_functions(self) -> bool:
        """Whether a utility or a rule is written in cvxpy."""
        sides = (side for side in (self.utility, self.partner) if side is not None)
        return any(side.functions for side in sides) or any(rule.function for rule in self.compiled)

    def with_rules_at(self, positions: Iterable[int]) -> "Specification":
        """The same market with only some of its rules."""
        return replace(self, compiled=tuple(self.compiled[k] for k in positions))

    def rule_label(self, position: int) -> str:
        """`rule 'one supervisor'`, or the rule itself if it has no name."""
        rule = self.rules[position]
        return repr(rule) if rule.name is None else f"rule {rule.name!r}"

    def rule_labels(self, positions: Iterable[int], most: int = 3) -> str:
        """`rule 'a' and rule 'b'`."""
        labels = list(dict.fromkeys(map(self.rule_label, positions)))
        return " and ".join(labels[:most]) + f" and {len(labels) - most:,} more" * (len(labels) > most)

    def total_names(self, totals: Ints) -> tuple[tuple[Hashable, ...], tuple[Hashable, ...]]:
        """The agents, or else the goods, that some totals of one quota are for."""
        quotas = self.quotas
        quota, rank = quotas.each[quotas.quota[totals[0]]], totals - quotas.starts[quotas.quota[totals[0]]]
        agents = tuple(self.agents[i] for i in quotas.agents_of(quota)[rank]) if quota.per == "agent" else ()
        return agents, tuple(self.goods[j] for j in quota.goods[rank]) if quota.per == "good" else ()

    @property
    def headline(self) -> str:
        """`2 agents, 2 goods, Linear utilities`."""
        parts = [counted(len(self.agents), "agent"), counted(len(self.goods), "good")]
        parts[1] += f" of {len(self.kinds)} kinds" if len(self.kinds) > 1 else ""
        families = dict.fromkeys(self.utility.names + (self.partner.names if self.partner else ()))
        parts = (
            [counted(len(self.agents), "roommate")] if self.roommates else parts + ["two-sided"] * bool(self.partner)
        )
        parts.append(f"{' + '.join(families)} utilities")
        return ", ".join(parts + [counted(len(self.rules), "rule")] * bool(self.rules))

    def party(self, name: Name, place: str) -> int:
        """The party that a name or a declaration stands for. A name that both sides have means the agent."""
        plain = name_of(name)
        if self.partner is not None and (isinstance(name, Good) or (plain not in self.agents and plain in self.goods)):
            return len(self.agents) + self.goods.index(plain, place)
        return self.agents.index(plain, place)

    def party_label(self, party: int) -> str:
        """`agent 'a'` or `good 'loft'`."""
        count = len(self.agents)
        return self.agents.label(party) if party < count else self.goods.label(party - count)

    def party_names(self, parties: Mask) -> tuple[tuple[Hashable, ...], tuple[Hashable, ...]]:
        """The names of the agents, and of the goods, among these parties."""
        agents, goods = np.split(parties, [len(self.agents)])
        return (
            tuple(self.agents[i] for i in np.flatnonzero(agents)),
            tuple(self.goods[j] for j in np.flatnonzero(goods)),
        )

    def pair_label(self, agent: int, option: int) -> str:
        """`agent 'a' for good 'loft'`."""
        return f"{self.agents.label(agent)} for {self.options.label(option)}"

    def checked(self) -> "Specification":
        """This specification, or a `ModelError` about its first fault."""
        self.utility.check(self.pair_label, self.agents.label)
        if self.partner is not None:
            self.partner.check(lambda j, i: f"{self.goods.label(j)} for {self.agents.label(i)}", self.goods.label)
        if self.roommates and (tuple(self.agents) != tuple(self.goods) or self.partner is not None):
            raise ModelError(
                f"Roommates need a square table with the same people on both sides, but the rows are "
                f"{listing(self.agents)} and the columns {listing(self.goods)}. Give a row and a column for each."
            )
        checks.DEMAND.check(self.demand, self.agents.label)
        checks.SUPPLY.check(self.supply, self.goods.label)
        checks.LIMIT.check_table(self.limit, self.pair_label)
        checks.DISAGREEMENT.check(self.stated, self.party_label)
        if np.isinf(self.demand).any() and np.isinf(self.supply).any():
            raise ModelError(
                f"Both the demand of {self.agents.label(self.demand.argmax())} and the supply of "
                f"{self.goods.label(self.supply.argmax())} are inf. Make all demands or all supplies finite."
            )
        if self.endowment is not None:
            checks.ENDOWMENT.check_table(self.endowment, self.pair_label)
        checks.DISAGREEMENT.check(self.disagreement, self.party_label)
        return self


def flat_goods(kinds: tuple[Hashable, ...], options: Options) -> Names:
    """One name for each good; `(kind, name)` if kinds share names, as the default numbers do."""
    if len(kinds) == 1:
        return options.kinds[0]
    pairs = [(kind, name) for kind, names in zip(kinds, options.kinds, strict=True) for name in names]
    plain = [name for _, name in pairs]
    return Names("good", plain if len(set(plain)) == len(plain) else pairs)


def check_shape(agents: int, goods: int, kinds: int, two_sided: bool) -> None:
    """Refuse the shapes of market that have no meaning."""
    if not agents or not goods:
        raise ModelError(
            f"The market is empty: it has {counted(agents, 'agent')} and {counted(goods, 'good')}. "
            "Declare at least one of each."
        )
    if kinds > 1 and two_sided:
        raise ModelError(
            f"Goods have utilities and also come in {kinds} kinds, and a two-sided market has one kind. "
            "Remove the goods' utilities or their kinds."
        )


def both_given(who: str, point: object) -> ModelError:
    """The complaint about an agent with two disagreement points."""
    return ModelError(
        f"Both an endowment and a disagreement point ({point}) are given for {who}. "
        "The utility of the endowment is the disagreement point, so give only one."
    )
