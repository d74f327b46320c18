"""A file of rules: a row for each `Quota` or `Requires`, or a list of groups with their capacities."""

import math
import re
from collections.abc import Hashable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from nashmarket.errors import ModelError
from nashmarket.io.files import PathLike, within
from nashmarket.io.formats.appearance import unmerged
from nashmarket.io.formats.sheet import Sheet, filled
from nashmarket.io.groups import Roster
from nashmarket.io.labels import key, label
from nashmarket.io.layouts import vocabulary as words
from nashmarket.io.layouts.cells import NUMBER, kinds, numbers
from nashmarket.io.layouts.vectors import read_vector
from nashmarket.io.readings import DoubtError
from nashmarket.io.settings import Settings
from nashmarket.io.sources import locate, open_sheet
from nashmarket.model.checks import TableLike
from nashmarket.model.names import Names
from nashmarket.model.rules import Quota, Requires, Rule
from nashmarket.prose import counted, listing, short

_ENDS = ("at_least", "at_most")
_KEYWORDS = ("name", "agents", "goods", "per", *_ENDS, "sizes", "or_none", "on_average", "any_of", "soft")
_SPELLINGS = {"agent": "agents", "good": "goods", "min": "at_least", "max": "at_most", "size": "sizes", "rule": "name"}


def by_name(path: PathLike, option: str, names: Names, settings: Settings) -> dict[Hashable, float]:
    """The numbers in a file of names and numbers, without its blanks."""
    sheet = open_sheet(path, settings)
    labels, values = read_vector(sheet, option, names, settings)
    pairs = zip(labels.positions(names, settings, sheet.source).tolist(), values.tolist(), strict=True)
    return {names[position]: value for position, value in pairs if position >= 0 and not math.isnan(value)}


def read_quotas(path: PathLike, sides: dict[str, Roster], settings: Settings) -> list[tuple[str, Rule]]:
    """Each rule, with the place where it is written. `sides` has the `agents` and the `goods`."""
    sheet = open_sheet(path, settings)
    headings = [key(cell).replace(" ", "_").replace("-", "_") for cell in sheet.cells[0]]
    headings = [_SPELLINGS.get(heading, heading) for heading in headings]
    found: list[tuple[str, Rule]]
    if {*headings} & {*_ENDS, "any_of"} and {*headings} & {"name", "agents", "goods", "per"}:
        if sheet.focus:
            settings.assume(sheet.needless_focus("headed by the keywords of a quota"))
        found = list(_Rows(unmerged(sheet.under(0), settings), headings, locate(path)[0].parent, sides, settings))
    else:
        found = list(_capacities(sheet, sides, settings))
    if not found and any(roster.has_lost for roster in sides.values()):
        return []
    if not found:
        raise ModelError(f"{sheet.source} has no rule below its header. Add a row for each, or leave out --rules.")
    names = listing([rule.name for _, rule in found], 3)
    settings.tell(f"{sheet.source}: {counted(len(found), 'rule')}: {names}.")
    return found


class _Rows:
    """A sheet that is headed by the keywords of `Quota` and `Requires`."""

    def __init__(
        self, sheet: Sheet, headings: list[str], folder: Path, sides: dict[str, Roster], settings: Settings
    ) -> None:
        self.sheet, self.folder, self.sides, self.settings = sheet, folder, sides, settings
        self.columns: dict[str, int] = {}
        for j, heading in enumerate(headings):
            if heading in _KEYWORDS and heading not in self.columns:
                self.columns[heading] = j
            elif heading in _KEYWORDS or not words.says(heading, words.ASIDE, words.WHY):
                raise ModelError(
                    f"{sheet.place(None, j)}: this heading is unknown or repeated. Use {', '.join(_KEYWORDS)} or note."
                )

    def __iter__(self) -> Iterator[tuple[str, Rule]]:
        for row, cells in enumerate(self.sheet.cells):
            place, given = f"{self.sheet.source}, row {self.sheet.rows[row]}", dict[str, TableLike]()
            for keyword in _KEYWORDS:
                if keyword in self.columns and cells[self.columns[keyword]].strip():
                    given[keyword] = self._value(keyword, row, given)
            given = {keyword: value for keyword, value in given.items() if value is not None}
            if words.says(given.get("name", ""), words.FOOTER) and not given.keys() & {"agents", "goods", "per"}:
                raise ModelError(
                    f"{place}: {short(given['name'])} looks like a sum of the rows above, and as a rule it would bind "
                    "the whole market. Remove the row, or if that is meant, give the rule another name."
                )
            if "any_of" in given or not self.columns.keys() & {*_ENDS}:
                yield from ((place, rule) for rule in self._requirements(given, place))
                continue
            if not given.keys() & {*_ENDS}:
                raise ModelError(f"{place}: the rule has neither at_least nor at_most. Fill one in, or remove the row.")
            if gone := [side for side in self.sides if given.get(side) == []]:
                self.settings.assume(f"{place}: none of its {gone[0]} is in the market, so it is no rule.")
                continue
            with within(place):
                yield place, Quota(**{"name": f"{Path(self.sheet.source).name}, row {self.sheet.rows[row]}", **given})

    def _requirements(self, given: dict[str, TableLike], place: str) -> Iterator[Rule]:
        """A `Requires` for each agent, or each good, that the row lists. Nobody counts as her own friend."""
        sides = given.keys() & self.sides
        if (odd := given.keys() - {"name", "any_of", "soft", *sides}) - {k for k, v in given.items() if v is False}:
            raise ModelError(f"{place}: a rule with any_of takes no {min(odd)}. Give each rule a row of its own.")
        for subject in given[side := min(sides)] if sides else ():
            others = [other for other in given.get("any_of", ()) if other != subject]
            role, verb = ("agent", "is with") if side == "agents" else ("good", "needs")
            name = given.get("name", f"{subject} {verb} {' or '.join(map(str, others))}")
            if others:
                yield Requires(**{role: subject}, any_of=others, soft=given.get("soft", 0), name=name)
            elif role == "good" and given.get("any_of") == []:
                self.settings.assume(
                    f"{place}: all that {short(subject)} needs has left the market, so it goes to nobody."
                )
                yield Quota(
                    goods=[subject], at_most=0, soft=given.get("soft", 0), name=given.get("name", f"no {subject}")
                )
            else:
                self.settings.assume(f"{place}: any_of has no other {role} for {short(subject)}, so it is no rule.")

    def _value(self, keyword: str, row: int, given: dict[str, TableLike]) -> TableLike:
        """`given` has the values of the earlier keywords."""
        sheet, column, per = self.sheet, self.columns[keyword], given.get("per")
        text = label(sheet.cells[row, column])
        if keyword == "name":
            return text
        if keyword == "per":
            return key(text).removeprefix("each ").removesuffix("s")
        if keyword in self.sides:
            everyone = key(text) in ("all", "*") and not self.sides[keyword].knows(text)
            return None if everyone else self.sides[keyword].members(sheet, row, [column])
        if keyword == "any_of":
            if len(sides := [side for side in self.sides if given.get(side) is not None]) != 1:
                raise ModelError(
                    f"{sheet.place(row, column)}: {short(text)} must go with agents or with goods. Name some in just "
                    "one of those two columns."
                )
            return self.sides[sides[0]].members(sheet, row, [column])
        if keyword == "soft":
            return _level(sheet, row, column)
        if keyword in ("or_none", "on_average"):
            if (answer := _answer(text)) is not None:
                return answer
            raise ModelError(f"{sheet.place(row, column)}: {short(text)} is no answer. Write yes or no.")
        side = "goods" if keyword == "sizes" else f"{per}s"
        if side in self.sides and "." in text and locate(self.folder / text)[0].is_file():
            option = {"sizes": "sizes", "at_least": f"min_{'demand' if per == 'agent' else 'supply'}"}
            usual = "demand" if per == "agent" else "supply"
            return by_name(self.folder / text, option.get(keyword, usual), self.sides[side].names, self.settings)
        remedy = "Write a number" + f", or the name of a file beside this one that lists the {side}" * (
            side in self.sides
        )
        value = float(numbers(sheet.keep_rows([row]).keep_columns([column]), self.settings).require(f"{remedy}.")[0, 0])
        return None if math.isnan(value) else value


def _answer(text: str) -> bool | None:
    answers = ((2, "1", True), (0, "0", False))
    return next((meaning for k, digit, meaning in answers if text == digit or words.says(text, words.ANSWERS[k])), None)


def _level(sheet: Sheet, row: int, column: int) -> float:
    """A cell of the column `soft`."""
    text = key(sheet.cells[row, column])
    if re.fullmatch(r"[0-9]{1,9}([.,][0-9]{1,9})?", number := sheet.cells[row, column].strip()):
        return float(number.replace(",", "."))
    if (answer := {"": False, "hard": False, "soft": True}.get(text, _answer(text))) is None:
        raise ModelError(
            f"{sheet.place(row, column)}: {short(number)} is no level. Write 1, 2, ..., where 1 comes first, or leave "
            "it blank for a rule that must hold."
        )
    return answer


def _capacities(sheet: Sheet, sides: dict[str, Roster], settings: Settings) -> Iterator[tuple[str, Quota]]:
    """Rows of a group's name, its capacity and its members. Rows with the same name are one group."""
    if len(sheet.rows) > 1 and NUMBER not in kinds(sheet.cells[0], settings):
        sheet = sheet.under(0)
    sheet = unmerged(sheet, settings)
    soft = [j for j in range(sheet.width) if key(sheet.heading(j)) == "soft"][:1]
    levels = [[_level(sheet, row, j) or math.nan for j in soft] for row in range(len(sheet.rows))]
    sheet = sheet.keep_columns([j for j in range(sheet.width) if j not in soft]) if soft else sheet
    title, ends, rest = _roles(sheet, sides, settings)
    fit = {side: sum(roster.count(sheet.cells[:, j]) for j in rest or [title]) for side, roster in sides.items()}
    side = "agents" if fit["agents"] > fit["goods"] else "goods"
    listed = [j for j in rest if sides[side].count(sheet.cells[:, j]) or not sheet.heading(j)]
    if ignored := [j for j in range(sheet.width) if j not in (title, *ends.values(), *listed)]:
        settings.assume(f"{sheet.source}: ignored {sheet.column_list(ignored)}.")
    amounts = numbers(sheet.keep_columns(list(ends.values())), settings).require("Write the capacity as a number.")
    groups: dict[str, tuple[int, dict[str, float], list[Hashable]]] = {}
    peopled = set()  # by their first rows, the groups that list anyone, even if she has left
    for row, name in enumerate(sheet.cells[:, title]):
        first, given, members = groups.setdefault(key(name) or f"row {sheet.rows[row]}", (row, {}, []))
        peopled |= {first} if filled(sheet.cells[row, listed or [title]]).any() else set()
        members += sides[side].members(sheet, row, listed or [title])
        for (end, column), amount in zip(
            [*ends.items(), ("soft", title)], [*amounts[row].tolist(), *levels[row]], strict=False
        ):
            if not math.isnan(amount) and given.setdefault(end, amount) != amount:
                raise ModelError(
                    f"{sheet.place(row, column)}: {short(name)} has {amount:g} here and {given[end]:g} above. Give "
                    "each group one capacity, or pick another column as FILE#NAME."
                )
    for fallback, (row, given, members) in groups.items():
        place, name = f"{sheet.source}, row {sheet.rows[row]}", label(sheet.cells[row, title]) or fallback
        level = given.pop("soft", 0)
        if not given or not (members or (given.get("at_least") and row not in peopled)):
            settings.assume(f"{place}: {short(name)} has no {'members' if given else 'capacity'}, so it is no rule.")
            continue
        block: dict[str, TableLike] = {side: list(dict.fromkeys(members)), **given}
        with within(place):
            yield place, Quota(**block, soft=level, name=name)


def _roles(sheet: Sheet, sides: dict[str, Roster], settings: Settings) -> tuple[int, dict[str, int], list[int]]:
    """The column of the groups' names, those of their ends, and those that may list members."""
    is_number = (kinds(sheet.cells, replace(settings, words={})) == NUMBER) | ~filled(sheet.cells)
    # `48 490` could be one number, but among members it is two.
    single = [not any(" " in cell.strip() for cell in column) for column in sheet.cells.T]
    numeric = [j for j in range(sheet.width) if is_number[:, j].mean() > 0.8 and single[j]]
    floors = [j for j in numeric if words.says(sheet.heading(j), words.OPTION["min_supply"])]
    ends = {"at_least": floors[-1]} if floors else {}
    free = [j for j in numeric if j not in ends.values()]
    said = [j for j in free if words.mentions(sheet.heading(j), words.MOST)]
    if sheet.focus:
        said = [sheet.focused()]
    if len(said) > 1:
        raise DoubtError(
            f"{sheet.source}: the groups' capacity may be in any of {sheet.column_list(said)}. Pick one as FILE#NAME.",
            [{"rules": f"{sheet.source}#{sheet.columns[j]}"} for j in said[::-1]],
        )
    if most := said or ([] if ends else [j for j in free if j][:1]):
        ends["at_most"] = most[0]
    rest = [j for j in range(sheet.width) if j not in ends.values()]
    if not ends or not rest:
        raise ModelError(
            f"{sheet.source} is no list of rules. Head its columns with {', '.join(_KEYWORDS)}, or give each row a "
            "group's name, its capacity and its members."
        )
    if not sheet.headings and rest[0] == 0:
        return 0, ends, rest[1:]
    # A side file's own table has the members first, and then their group.
    known = np.array([sum(roster.count(sheet.cells[:, j]) for roster in sides.values()) for j in rest])
    texts = [j for j, count in zip(rest, known, strict=True) if j not in numeric and count < known.max()]
    title = max((j for j in texts if j < max(ends.values())), default=rest[0]) if rest[0] not in texts else rest[0]
    spare = [
        j for j in rest if words.mentions(sheet.heading(j), words.MOST) or words.says(sheet.heading(j), words.ASIDE)
    ]
    return title, ends, [j for j in rest if j != title and j not in spare]
