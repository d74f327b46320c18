"""Cells and files that list several agents or goods."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable
from functools import cached_property

import numpy as np

from nashmarket.errors import ModelError
from nashmarket.io.files import PathLike
from nashmarket.io.formats.appearance import unmerged
from nashmarket.io.formats.sheet import Sheet, filled
from nashmarket.io.labels import key, label
from nashmarket.io.layouts import vocabulary as words
from nashmarket.io.layouts.header import without_top
from nashmarket.io.layouts.table import Labels
from nashmarket.io.settings import Settings
from nashmarket.io.sources import open_sheet
from nashmarket.model.names import Names
from nashmarket.prose import counted

_NUMBERED = re.compile(r"(\D+?)\s*(\d+)")


class Roster:
    """One side's names, and the groups that the text columns of its side files put them in."""

    def __init__(self, names: Names, sheets: Iterable[Sheet], settings: Settings) -> None:
        self.names, self._sheets, self._settings = names, list(sheets), settings.about(names)
        self._everyone, self._lookup = settings.with_skipped(names), settings.lookup(names)
        self.has_lost = False
        """Whether a name was skipped or ignored."""

    @cached_property
    def _aliases(self) -> dict[str, list[Hashable]]:
        found: dict[str, dict[Hashable, None]] = defaultdict(dict)
        for sheet in self._sheets:
            own = max(sheet.cells.T.tolist(), key=self._lookup.count)
            for row, position in zip(sheet.cells.tolist(), map(self._lookup.find, own), strict=True):
                for cell in row if position >= 0 else ():
                    if any(map(str.isalpha, cell)):
                        found[key(cell)][self._everyone[position]] = None
        # Where every name is one word and a number, as `Project 48` is, the number will do.
        numbered = [_NUMBERED.fullmatch(key(name)) for name in self._everyone]
        if len({match and match[1] for match in numbered}) == 1:
            found |= {key(m[2]): {name: None} for m, name in zip(numbered, self._everyone, strict=True) if m}
        return {alias: list(members) for alias, members in found.items()}

    def knows(self, text: str) -> bool:
        """Whether this is a name or a group."""
        return self._lookup.find(text) >= 0 or key(text) in self._aliases

    def parts(self, cell: str) -> list[str]:
        """The names in a cell. A separator counts only if it brings known names to light."""
        name_in = self._settings.known.label
        if not cell.strip() or self.knows(cell):
            return [name_in(cell)] * bool(cell.strip())
        ways = [[cell], *(re.split(mark, cell) for mark in (r"[;|\n]", r"[,;|\n]", r"[\s,;|]"))]
        return [name_in(part) for part in max(ways, key=lambda way: sum(map(self.knows, way))) if part.strip()]

    def count(self, cells: Iterable[str]) -> int:
        """How many of the names in these cells are known."""
        return sum(self.knows(part) for cell in cells for part in self.parts(cell))

    def named(self, cells: Iterable[str]) -> list[str]:
        """The names in these cells that are an agent's or a good's own, not a group's."""
        return [part for cell in cells for part in self.parts(cell) if self._lookup.find(part) >= 0]

    def members(self, sheet: Sheet, row: int, columns: Iterable[int]) -> list[Hashable]:
        """Everyone whom these cells name. An unknown name is an error, unless the flags say otherwise."""
        listed, places = list[Hashable](), list[int]()
        for column in columns:
            for part in self.parts(sheet.cells[row, column]):
                meant = [part] if self._lookup.find(part) >= 0 else self._aliases.get(key(part), [part])
                listed += meant
                places += [column] * len(meant)
        labels = Labels(listed, lambda k: sheet.place(row, places[k]))
        positions = labels.positions(self.names, self._settings, sheet.source, lookup=self._lookup)
        self.has_lost |= bool((positions < 0).any())
        return [self.names[position] for position in dict.fromkeys(positions.tolist()) if position >= 0]


def read_groups(path: PathLike, roster: Roster, settings: Settings) -> list[tuple[str, list[Hashable]]]:
    """A label and the members of each group: from a row for each group, or from rows of a name and its group."""
    sheet, role = open_sheet(path, settings), roster.names.role
    if (top := sheet.focus_row()) is not None:
        sheet = without_top(sheet, top, settings).under(0)
    elif len(sheet.rows) > 1 and not roster.count(sheet.cells[0]):
        settings.tell(f"{sheet.source}: row {sheet.rows[0]} names no {role}, so it is the header.")
        sheet = sheet.under(0)
    sheet = unmerged(sheet, settings)
    named, others = _picked(sheet, roster) if sheet.focus else _columns(sheet, roster)
    found: dict[Hashable, tuple[str, list[Hashable]]] = {}
    is_list = len(named) == 1 and max(len(roster.parts(cell)) for cell in sheet.cells[:, named[0]]) == 1
    # With no header and no label that comes twice, these are pairs of which one has gone.
    if is_list and not sheet.headings and all(len(set(cells)) == len(cells) for cells in sheet.cells.T[others]):
        named, others = sorted([*named, *others]), []
    if others and (is_list or sheet.focus):
        column = next((j for j in others if words.says(sheet.heading(j), words.GROUP)), others[0])
        for row in np.flatnonzero(filled(sheet.cells[:, column])).tolist():
            group = found.setdefault(key(sheet.cells[row, column]), (label(sheet.cells[row, column]), []))[1]
            group += [name for name in roster.members(sheet, row, named) if name not in group]
        settings.assume(f"{sheet.source}: took {sheet.column_list([column])} for each {role}'s group.")
    else:
        titles = [j for j in others[:1] if named and j < named[0]]
        for row in range(len(sheet.rows)):
            members = roster.members(sheet, row, sorted({*named, *others} - {*titles}))
            found[row] = "".join(label(sheet.cells[row, j]) for j in titles), members
        if titles:
            settings.assume(f"{sheet.source}: took {sheet.column_list(titles)} for the groups' own names.")
    groups = [(title, members) for title, members in found.values() if len(members) > 1]
    # Groups that have only lost members are no fault of the file.
    if not groups and not roster.has_lost:
        raise ModelError(
            f"{sheet.source} has no group of two {role}s or more. Give a row for each group, with a name in each cell."
        )
    if alone := len(found) - len(groups):
        settings.assume(f"{sheet.source}: ignored {counted(alone, 'group')} with fewer than two members.")
    settings.tell(f"{sheet.source}: {counted(len(groups), 'group')} of {role}s.")
    return groups


def _columns(sheet: Sheet, roster: Roster) -> tuple[list[int], list[int]]:
    """The columns that list members, and those that may name their groups."""
    named = [
        j
        for j in range(sheet.width)
        if roster.count(sheet.cells[:, j]) and not words.says(sheet.heading(j), words.GROUP)
    ]
    return named, [j for j in range(sheet.width) if j not in named and not _is_aside(sheet.heading(j))]


def _picked(sheet: Sheet, roster: Roster) -> tuple[list[int], list[int]]:
    """The same for `FILE#NAME`. Only that column counts, with the one that says whose row it is."""
    column, counts = sheet.focused(), [len(set(roster.named(cells))) for cells in sheet.cells.T]
    cells = [cell for cell in sheet.cells[:, column] if cell.strip()]
    # Where names are numbers, a number that comes again in a list of people is a group's.
    repeats = len(set(cells)) < len(cells) and all(key(cell).isdecimal() for cell in cells)
    lists = (
        2 * len(roster.named(cells)) > len(cells) and not repeats and not words.says(sheet.heading(column), words.GROUP)
    )
    rest = [j for j in range(column if lists else sheet.width) if j != column and counts[j]]
    owner = [max(rest, key=counts.__getitem__)] if rest else []
    if not lists and not owner:
        raise ModelError(
            f"{sheet.source} has no column of {roster.names.role}s beside {sheet.column_list([column])}. "
            "Add one, or pick another column as FILE#NAME."
        )
    return ([*owner, column], []) if lists else (owner, [column])


def _is_aside(heading: str) -> bool:
    return words.says(heading, words.ASIDE) or words.mentions(heading, words.WHY)
