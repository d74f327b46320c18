"""What an organiser would say of a result: who got which choice, and who was unlucky."""

from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property

import numpy as np

from nashmarket.analysis.margins import DUST
from nashmarket.analysis.tastes import wishes
from nashmarket.arrays import Floats, firsts, totals
from nashmarket.certificate.breaches import Bend, bends
from nashmarket.compiler.program import Shares
from nashmarket.lottery.assignment import Assignment, units_of
from nashmarket.model.utilities.family import Family
from nashmarket.prose import counted, figure, ordinal, printable
from nashmarket.solvers.result import Result

_NAMED_RANKS = ("first", "second", "third")


class Outcome:
    """A drawn assignment, or else the shares, as the people in the market see it."""

    def __init__(self, result: Result, assignment: Assignment | None) -> None:
        self._result, self.spec, self.assignment = result, result.spec, assignment
        shares = result.shares if assignment is None else units_of(assignment)
        outcomes = result.ledger.outcomes
        self.by_chance = assignment is not None and not all(_equal(result.shares, own) for own in (shares, *outcomes))
        """Whether there is an assignment, and another seed could have given another."""
        self.shares = shares = shares.where(shares.amounts > DUST)
        (self.agent, self.option), self.amount = result.program.split(shares.pairs), shares.amounts
        self.received = totals(self.agent, self.amount, len(self.spec.agents))
        self.certain = bool((np.abs(self.amount - self.amount.round()) <= DUST).all())
        self.certain &= assignment is not None or all(_equal(shares, own) for own in outcomes)
        """Whether counts are of whole units, and not averages."""
        self.own = wishes(self.spec.utility, self.agent, self.option)
        self.partner = None if self.spec.partner is None else wishes(self.spec.partner, self.option, self.agent)
        self.taking = self.spec.demand > 0
        self.place = "roommate" if self.spec.roommates else "place"
        self.unchosen = f"{'someone' if self.spec.roommates else 'something'} they did not choose"
        self.single = bool((self.spec.demand[self.taking] == 1).all())

    @cached_property
    def groups(self) -> dict[str, list[Hashable]]:
        """The agents whom an organiser must talk to, by the key that `--json` gives each group."""
        placed, demand = self.received > 0, self.spec.demand
        masks = {
            "unplaced": self.taking & ~placed,
            # Complements leave demand unused by design.
            "short": placed & np.isfinite(demand) & (self.received < demand * (1 - 1e-4)) & _ranks(self.spec.utility),
            "unchosen": np.isin(np.arange(len(placed)), self.agent[self.own.rank == 0]),
            "unscored": self.taking & self.own.silent,
        }
        return {key: [self.spec.agents[i] for i in np.flatnonzero(mask)] for key, mask in masks.items()}

    def named(self) -> dict[str, list[Hashable]]:
        """The groups that have anyone in them, by heading."""
        headings = {
            "unplaced": f"No {self.place}",
            "short": f"Not sure of a {self.place}" if self.single else "Less than they asked for",
            "unchosen": f"{'Got' if self.certain else 'May get'} {self.unchosen}",
            "unscored": "Gave no scores",
        }
        return {headings[key]: names for key, names in self.groups.items() if names}

    @cached_property
    def by_people(self) -> bool:
        """Whether `counts` are of agents. Shares of several units do not tell how good someone's best will be."""
        return self.single or self.certain

    @cached_property
    def counts(self) -> Floats | None:
        """By rank, with 0 for what was not chosen: agents at their best good, or else units. `None` for complements."""
        if not _ranks(self.spec.utility):
            return None
        if self.single or not self.certain:
            return totals(self.own.rank, self.amount, 1)
        order = np.lexsort((-self.own.score, self.agent))
        best = self.own.rank[order[firsts(self.agent[order])]]
        return totals(best, np.ones(len(best)), 1)

    @cached_property
    def without(self) -> float:
        """How many agents have no place, on average if that is known."""
        return float((1 - self.received)[self.taking].sum()) if self.single else len(self.groups["unplaced"])

    def sentences(self) -> list[str]:
        """The result in a line or three."""
        people, given = int(self.taking.sum()), self.amount.sum()
        got = "get" if self.assignment is None else "got"
        none = f"; {amount(self.without)} {'has' if amount(self.without) == '1' else 'have'} no {self.place}"
        none = none if self.without > DUST * max(people, 1) else ""
        if self.counts is None:
            worth = self.spec.utility.values(self.agent, self.option, self.amount)[self.taking]
            low, middle, high = map(figure, np.percentile(worth if people else 0, [0, 50, 100]))
            return [
                f"{people - len(self.groups['unplaced']):,} of {people:,} {got} something, worth from {low} to {high} "
                f"to them; the median is {middle}. Goods count in combination, so there are no first choices."
            ]
        lines, units = [], f"the {amount(given)} unit{'s' * (amount(given) != '1')} given out"
        if self.by_people:
            best = "" if self.single else "Counting each agent's best good, "
            start = f"{best if self.certain else 'On average, '}{amount(self.counts[1:2].sum())} of {people:,} {got}"
            lines.append(f"{start} their first choice{_others(self.counts, 'their', self.unchosen)}")
        if not self.single and given:
            lines.append(_of_units(f"Of {units}", totals(self.own.rank, self.amount, 1)))
        if self.partner is not None and self.spec.partner is not None and _ranks(self.spec.partner) and given:
            lines.append(_of_units(f"Seen from the goods, of {units}", totals(self.partner.rank, self.amount, 1)))
        first, *rest = lines or ["Nothing is given out"]
        return [f"{line}." for line in (first + none, *rest)]

    @cached_property
    def bends(self) -> dict[int, Bend]:
        """The soft rules that bend: in the assignment if there is one, and otherwise on average."""
        return bends(self.spec, self.shares, drawn=True) if self.by_chance else self._result.bends

    def let_down(self, most: int = 30) -> list[str]:
        """A sentence for each of them."""
        where = " in this assignment" * self.by_chance
        lines = [
            f"{self.spec.rule_label(k)} bends by {figure(b.amount)}{where}{b.parties(most)}."
            for k, b in self.bends.items()
        ]
        return [printable(line[0].upper() + line[1:]) for line in lines]

    def text(self, most: int = 30) -> str:
        """The sentences, and up to `most` names in each group. What bends on average is told with the rules."""
        bent = self.let_down(most) if self.by_chance else []
        bent[most:] = [f"{len(bent) - most:,} more rules bend (--json lists all)."] * (len(bent) > most)
        return "\n".join(
            [*self.sentences(), *(f"{k}: {roll(names, most)}" for k, names in self.named().items()), *bent]
        )

    def warnings(self, most: int = 200) -> Iterator[str]:
        """What to know before sending the result out."""
        if names := self.groups["unscored"]:
            yield (
                f"{counted(len(names), 'agent')} gave no scores, and can only share what others leave: "
                f"{roll(names, most)}."
            )
        if self.assignment is not None and (names := self.groups["unchosen"]):
            got = "drew" if self.by_chance else "got"
            yield (
                f"{counted(len(names), 'agent')} {got} {self.unchosen}: {roll(names, most)}. "
                "To rule that out, solve with --missing forbid for blanks, or --scores 0=forbid for zeros "
                "(--scores 2,1,forbid for categories)."
            )

    def columns(self) -> dict[str, list[float | str]]:
        """Each pair's rank and score on each side, where they have a meaning, by heading."""
        found: dict[str, list[float | str]] = {}
        for side, family, own in (
            ("own", self.spec.utility, self.own),
            ("partner", self.spec.partner, self.partner),
        ):
            if family is not None and own is not None and _ranks(family):
                found[f"{side} rank"] = [rank or "" for rank in own.rank.tolist()]
                if family.is_linear:
                    found[f"{side} score"] = [int(s) if s % 1 == 0 and s < 1e15 else s for s in own.score.tolist()]
        return found


def tiers(counts: Floats) -> dict[str, float]:
    """Counts by rank as `first`, `second`, `third`, `lower` and `unchosen`."""
    named = {name: float(counts[rank : rank + 1].sum()) for rank, name in enumerate(_NAMED_RANKS, 1)}
    return named | {"lower": float(counts[len(named) + 1 :].sum()), "unchosen": float(counts[0])}


def amount(count: float) -> str:
    """`12`, or `12.4` for an average."""
    return "under 0.1" if 0 < count < 0.05 else f"{count:,.1f}".removesuffix(".0")


def roll(names: Sequence[Hashable], most: int) -> str:
    """Names in a line. Semicolons part those that have commas of their own."""
    shown = list(map(printable, names[:most]))
    more = f" and {len(names) - most:,} more (--json lists all)" if len(names) > most else ""
    return ("; " if any("," in name for name in shown) else ", ").join(shown) + more


def _equal(one: Shares, other: Shares) -> bool:
    return bool((np.abs(one.minus(other).amounts) <= DUST).all())


def _of_units(start: str, counts: Floats) -> str:
    first = amount(counts[1:2].sum())
    return f"{start}, {first} {'is' if first == '1' else 'are'} a first choice{_others(counts, 'a', 'not chosen')}"


def _others(counts: Floats, article: str, unchosen: str) -> str:
    """`, 12 their second, 3 a lower one (the 7th at worst)`."""
    words = {name: f"{article} {name}" for name in _NAMED_RANKS[1:]}
    words |= {"lower": f"a lower one (the {ordinal(len(counts) - 1)} at worst)", "unchosen": unchosen}
    return "".join(f", {amount(count)} {words[name]}" for name, count in list(tiers(counts).items())[1:] if count)


def _ranks(family: Family) -> bool:
    """Whether each option has a worth of its own to every party. Complements have none."""
    return int(family.plane_starts[-1]) == family.shape[0]
