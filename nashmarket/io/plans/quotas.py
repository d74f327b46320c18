"""A file of rules: a row for each `Quota` or `Requires`, or a list of groups with their capacities."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import permutations, product
from pathlib import Path
from typing import Any

from nashmarket.errors import ModelError
from nashmarket.io.files import within
from nashmarket.io.formats.sheet import filled
from nashmarket.io.labels import key, label
from nashmarket.io.plans.cells import numbers
from nashmarket.io.plans.groups import Roster, titled_rows
from nashmarket.io.plans.plan import Source
from nashmarket.io.plans.selection import Selection, select
from nashmarket.model.rules import Quota, Requires, Rule, Together
from nashmarket.prose import counted, listing, short

ENDS = ("at_least", "at_most")
KEYWORDS = ("name", "agents", "goods", "per", *ENDS, "sizes", "or_none", "on_average", "any_of", "together", "soft")
SWITCHES = ("soft", "or_none", "on_average", "together")
EACH = re.compile(r"each\s+(.+)", re.IGNORECASE)
_SPELLINGS = {"agent": "agents", "good": "goods", "min": "at_least", "max": "at_most", "size": "sizes", "rule": "name"}
_SWITCH = {"yes": 1, "true": 1, "soft": 1, "no": 0, "false": 0, "hard": 0}

Given = dict[str, Any]


def keyword_of(heading: str) -> str:
    """`at_most` for `At most` or `max`."""
    text = key(heading).replace(" ", "_").replace("-", "_")
    return _SPELLINGS.get(text, text)


def numbers_for(keyword: str, per: object) -> tuple[str, str]:
    """The side that a file in a cell lists, and the option whose numbers it is like."""
    if keyword == "sizes":
        return "goods", "sizes"
    return f"{per}s", "min_" * (keyword == "at_least") + ("demand" if per == "agent" else "supply")


def per_of(cell: str) -> str:
    """`agent` for `Each agent` or `agents`."""
    return key(cell).removeprefix("each ").removesuffix("s")


def at_level(rule: Rule, level: float) -> list[Rule]:
    """The rule with this `soft`. A group cannot bend as one, so then each member requires each other."""
    if isinstance(rule, Together) and level:
        return [Requires(agent=a, any_of=[b], soft=level, name=rule.name) for a, b in permutations(rule.agents, 2)]
    return [replace(rule, soft=level) if isinstance(rule, Quota | Requires) else rule]


def read_quotas(page: Selection, rosters: Mapping[str, Roster]) -> list[tuple[str, Rule]]:
    """Each rule, with the place where it is written. There are rosters of the `agents` and the `goods`."""
    found = list(_Rules(page, rosters))
    if found:
        names = listing(dict.fromkeys(rule.name for _, rule in found), 3)
        page.context.tell(f"{page.sheet.source}: {counted(len(found), 'rule')}: {names}.")
    elif not any(roster.has_lost for roster in rosters.values()):
        raise ModelError(f"{page.sheet.source} has no rule below its header. Add a row for each, or leave out --rules.")
    return found


class _Rules:
    """The columns of a sheet by keyword. In a `long` one, the rows with one name are one rule."""

    def __init__(self, page: Selection, rosters: Mapping[str, Roster]) -> None:
        self.page, self.sheet, self.source, self.rosters = page, page.sheet, page.source, rosters
        self.is_list, flag = self.source.layout == "long", self.source.flag("keywords")
        if not (self.source.keywords or self.sheet.headings):
            raise ModelError(f"{flag} is missing. Give it, or header = [1] for a file that is headed by the keywords.")
        self.columns = {name: self.sheet.pick(picks, flag) for name, picks in (self.source.keywords or {}).items()}
        if odd := self.columns.keys() - KEYWORDS:
            raise ModelError(f"{flag} has {short(min(odd))}. Use some of {', '.join(KEYWORDS)}.")
        for j in () if self.columns else page.pick("columns") or range(self.sheet.width):
            keyword = keyword_of(self.sheet.heading(j))
            if keyword != "note" and (keyword not in KEYWORDS or self.columns.setdefault(keyword, [j]) != [j]):
                raise ModelError(
                    f"{self.sheet.place(None, j)}: this heading is unknown or repeated. "
                    f"Use {', '.join(KEYWORDS)} or note."
                )
        if self.source.keywords:
            page.tell_ignored([*page.pick("names"), *(j for columns in self.columns.values() for j in columns)])

    def __iter__(self) -> Iterator[tuple[str, Rule]]:
        for title, rows in titled_rows(self.page):
            row, given = f"row {self.sheet.rows[rows[0]]}", Given({"name": title} if title else {})
            place = f"{self.sheet.source}, {row}"
            for keyword in (keyword for keyword in KEYWORDS if keyword in self.columns):
                if (value := self._value(keyword, rows, given)) is not None:
                    given[keyword] = value
            sides = [side for side in self.rosters if isinstance(given.get(side), dict)]
            for groups in product(*(given[side].items() for side in sides)):
                own = given | {side: members for side, (_, members) in zip(sides, groups, strict=True)}
                name = given.get("name", row if self.is_list else f"{Path(self.sheet.source).name}, {row}")
                name += "".join(f" ({group})" for group, _ in groups)
                if given.get("together"):
                    yield from ((place, rule) for rule in self._together(own, place, name))
                elif "any_of" in given or not self.columns.keys() & ENDS:
                    yield from ((place, rule) for rule in self._requirements(own, place))
                elif self._is_rule(own, place, name):
                    # In a list of groups, one that lists nobody is empty, and not the whole market.
                    nobody: Given = {side: [] for side in self.rosters if self.is_list and side in self.columns}
                    own.pop("together", None)
                    with within(place):
                        yield place, Quota(**nobody | own | {"name": name})

    def _is_rule(self, given: Given, place: str, name: str) -> bool:
        empty = [side for side in self.rosters if given.get(side) == []]
        if self.is_list and not (given.keys() & ENDS and (given.keys() & self.rosters or given.get("at_least"))):
            self.page.context.assume(f"{place}: {short(name)} lacks members or a capacity, so it is no rule.")
            return False
        if not given.keys() & ENDS:
            raise ModelError(f"{place}: the rule has neither at_least nor at_most. Fill one in, or remove the row.")
        if empty:
            self.page.context.assume(f"{place}: none of its {empty[0]} is in the market, so it is no rule.")
        return not empty

    def _together(self, given: Given, place: str, name: str) -> list[Rule]:
        if odd := given.keys() - {"name", "agents", "together", "soft"} - {k for k, v in given.items() if v is False}:
            raise ModelError(f"{place}: a rule with together takes no {min(odd)}. Give each rule a row of its own.")
        members = given.get("agents", ())
        if len(members) > 1:
            return at_level(Together(members, name=name), given.get("soft", 0))
        self.page.context.assume(f"{place}: it has fewer than two agents to keep together, so it is no rule.")
        return []

    def _requirements(self, given: Given, place: str) -> Iterator[Rule]:
        """A `Requires` for each agent, or each good, that the row lists. Nobody counts as her own friend."""
        sides, assume, soft = given.keys() & self.rosters, self.page.context.assume, given.get("soft", 0)
        if (odd := given.keys() - {"name", "any_of", "soft", *sides}) - {k for k, v in given.items() if v is False}:
            raise ModelError(f"{place}: a rule with any_of takes no {min(odd)}. Give each rule a row of its own.")
        for subject in given[side := min(sides)] if sides else ():
            others = [other for other in given.get("any_of", ()) if other != subject]
            role, verb = ("agent", "is with") if side == "agents" else ("good", "needs")
            name = given.get("name", f"{subject} {verb} {' or '.join(map(str, others))}")
            if others:
                yield Requires(**{role: subject}, any_of=others, soft=soft, name=name)
            elif role == "good" and given.get("any_of") == []:
                assume(f"{place}: all that {short(subject)} needs has left the market, so it goes to nobody.")
                yield Quota(goods=[subject], at_most=0, soft=soft, name=given.get("name", f"no {subject}"))
            else:
                assume(f"{place}: any_of has no other {role} for {short(subject)}, so it is no rule.")

    def _value(self, keyword: str, rows: list[int], given: Given) -> Any:
        """What these rows say under a keyword, or `None`. `given` has the earlier keywords."""
        columns = self.columns[keyword]
        if not (rows := [row for row in rows if filled(self.sheet.cells[row, columns]).any()]):
            return None
        if keyword in (*self.rosters, "any_of"):
            return self._block(keyword, rows, given)
        found = [(row, value) for row in rows if (value := self._cell(keyword, row, columns[0], given)) is not None]
        for row, value in found:
            if value != found[0][1]:
                raise ModelError(
                    f"{self.sheet.place(row, columns[0])}: {short(given.get('name'))} has {value!r:.40} here and "
                    f"{found[0][1]!r:.40} above. Give each group one capacity, or pick another column as FILE#NAME."
                )
        return found[0][1] if found else None

    def _block(self, keyword: str, rows: list[int], given: Given) -> Any:
        """The names in the cells; `None` for everyone; or for `each`, the names by group."""
        columns = self.columns[keyword]
        text, place = label(self.sheet.cells[rows[0], columns[0]]), self.sheet.place(rows[0], columns[0])
        sides = [side for side in self.rosters if side in given] if keyword == "any_of" else [keyword]
        if len(sides) != 1:
            raise ModelError(
                f"{place}: {short(text)} must go with agents or with goods. Name some in just one of those two columns."
            )
        roster = self.rosters[sides[0]]
        if keyword != "any_of" and not roster.knows(text):
            if key(text) in ("all", "*"):
                return None
            if (each := EACH.fullmatch(text)) and (other := self._file(text)):
                page = select(other, self.page.context, roster.side.known)
                return roster.each(
                    page.sheet.heading(page.pick("columns", needed=True)[0]), place, page.context, [page]
                )
            if each:
                return roster.each(each[1], place, self.page.context)
        return roster.members(self.page, rows, columns)

    def _file(self, text: str) -> Source | None:
        return (self.source.files or {}).get(text)

    def _cell(self, keyword: str, row: int, column: int, given: Given) -> Any:
        text, place = label(self.sheet.cells[row, column]), self.sheet.place(row, column)
        if keyword in ("name", "per"):
            return text if keyword == "name" else per_of(text)
        if keyword in SWITCHES:
            level = float(text.replace(",", ".")) if re.fullmatch(r"[0-9]{1,9}([.,][0-9]{1,9})?", text) else None
            answer = (_SWITCH | self.source.meanings).get(key(text), level)
            if keyword == "soft" and answer is None:
                raise ModelError(
                    f"{place}: {short(text)} is no level. Write 1, 2, ..., where 1 comes first, or leave it blank for "
                    "a rule that must hold."
                )
            if keyword != "soft" and answer not in (0, 1):
                raise ModelError(f"{place}: {short(text)} is no answer. Write yes or no.")
            return level if keyword == "soft" and level is not None else bool(answer)
        side, option = numbers_for(keyword, given.get("per"))
        if side in self.rosters and (other := self._file(text)):
            own = self.rosters[side].side
            return own.by_name(own.amounts(other, option, self.page.context)[0])
        remedy = "Write a number" + f", or the name of a file beside this one that lists the {side}" * (
            side in self.rosters
        )
        remedy += ". A plan describes such a file under [rules.files]" * bool(
            self.source.origin and side in self.rosters
        )
        cell = self.sheet.keep_rows([row]).keep_columns([column])
        value = float(numbers(cell, self.source, self.page.context, f"{remedy}.")[0, 0])
        return None if math.isnan(value) else value
