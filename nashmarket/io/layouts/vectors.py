"""Files with one number for each name: capacities, demands, weights and disagreement points."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nashmarket.arrays import Floats
from nashmarket.errors import ModelError
from nashmarket.io.formats.appearance import unmerged
from nashmarket.io.formats.sheet import Sheet, filled
from nashmarket.io.labels import Lookup, key, label
from nashmarket.io.layouts import vocabulary as words
from nashmarket.io.layouts.cells import NUMBER, WORD, kinds, numbers
from nashmarket.io.layouts.columns import sample
from nashmarket.io.layouts.header import without_footer, without_top
from nashmarket.io.layouts.table import Labels, check_values, distinct_names
from nashmarket.io.readings import DoubtError
from nashmarket.io.settings import Settings
from nashmarket.model import checks
from nashmarket.model.names import Names
from nashmarket.prose import counted, listing, short

_RULES = {
    "supply": checks.SUPPLY,
    "demand": checks.DEMAND,
    "min_supply": checks.Range("least supply", "Use a finite number, 0 or more."),
    "min_demand": checks.Range("least demand", "Use a finite number, 0 or more."),
    "sizes": checks.Range("size", "Use a finite number, 0 or more."),
    "weight": checks.WEIGHT,
    "disagreement": checks.DISAGREEMENT,
}


def read_vector(sheet: Sheet, option: str, names: Names, settings: Settings) -> tuple[Labels, Floats]:
    """The labels and their numbers, from a column of each or a row of each. A blank is NaN."""
    settings, lookup = settings.about(names), settings.lookup(names)
    sheet = split_at_spaces(sheet, lookup)
    down = [lookup.count(column) for column in sheet.cells.T.tolist()]
    across = [lookup.count(row) for row in sheet.cells[:20].tolist()]
    row = int(np.argmax(across))
    if not max(down) or (sheet.width < 2 and option not in ("supply", "demand")):
        found = listing(map(label, sheet.cells[:, 0]), 3)
        raise ModelError(
            f"{sheet.source} must have a column of {names.role}s, such as {listing(names, 3)}, and one with each "
            f"{option}, but its first column has {found}. Tables are matched by name, never by position."
        )
    if sheet.width < 2:
        if sheet.focus and sheet.focus_row() is None and sheet.focus != str(sheet.columns[0]):
            settings.assume(sheet.needless_focus("a list of names"))
        return _listed(sheet, option, lookup, names.role, settings)
    if across[row] > max(down) and row + 2 == len(sheet.rows):
        labels, values = _across(without_top(sheet, row, settings), option, lookup, names.role, settings)
    else:
        labels, values = _down(sheet, _name_column(sheet, down, option), option, lookup, names.role, settings)
    check_values(np.nan_to_num(values, nan=1, posinf=np.inf, neginf=-np.inf), _RULES[option], labels.place)
    return labels, values


def split_at_spaces(sheet: Sheet, lookup: Lookup) -> Sheet:
    """A single column as several, if its first words are known names and its whole cells are not."""
    if sheet.width > 1 or not sheet.separator:
        return sheet
    rows = [cell.split() for cell in sheet.cells[:, 0]]
    if lookup.count(word for row in rows for word in row) <= lookup.count(sheet.cells[:, 0]):
        return sheet
    return replace(
        Sheet.of(sheet.source, [w for row in rows for w in row], list(map(len, rows)), " "),
        rows=sheet.rows,
        focus=sheet.focus,
    )


def _listed(sheet: Sheet, option: str, lookup: Lookup, role: str, settings: Settings) -> tuple[Labels, Floats]:
    """Names alone, as in a roster. Each has one unit."""
    first = sheet.cells[0, 0]
    if lookup.find(first) < 0 and not any(map(str.isdecimal, first)):
        sheet = without_top(sheet, 1, settings)
    if sheet.cells[0, 0].strip().isdecimal():
        raise ModelError(
            f"{sheet.source} has one column, of numbers. Add the {role}s' names: "
            "tables are matched by name, never by position."
        )
    labels, kept = distinct_names(
        list(map(settings.known.label, sheet.cells[:, 0])), lambda i: sheet.place(i, 0), role, sheet.source, settings
    )
    settings.assume(f"{sheet.source}: a list of {counted(len(kept), role)} without numbers, so each {option} is 1.")
    return labels, np.ones(len(kept))


def _name_column(sheet: Sheet, matches: list[int], option: str) -> int:
    """Where names are numbers the values may match them too, so a heading counts for more than a match."""
    headed = [any(words.says(cell, words.OPTION[option]) for cell in column) for column in sheet.cells[:20].T]
    if sheet.focus:
        picked = [key(sheet.focus) == key(cell) for cell in sheet.cells[sheet.focus_row() or 0]]
        headed = [sheet.focus == str(number) for number in sheet.columns] if sheet.focus.isdecimal() else picked
    return max(range(sheet.width), key=lambda j: (matches[j] > 0, not headed[j], matches[j]))


def _across(sheet: Sheet, option: str, lookup: Lookup, role: str, settings: Settings) -> tuple[Labels, Floats]:
    if sheet.focus and sheet.focus_row() != 1:
        settings.assume(sheet.needless_focus("a row of names and a row of numbers"))
    sheet = replace(sheet.under(0), headings=tuple(map(settings.known.label, sheet.cells[0])))
    columns = [j for j in range(sheet.width) if sheet.heading(j) or sheet.cells[0, j].strip()]
    if lookup.find(sheet.heading(columns[0])) < 0 and kinds(sheet.cells[:, columns[:1]], settings)[0, 0] != NUMBER:
        columns = columns[1:]  # the rows' own headings
    sheet = sheet.keep_columns(columns)
    labels, kept = distinct_names(sheet.headings, lambda j: sheet.place(0, j), role, sheet.source, settings)
    settings.tell(f"{sheet.source}: the {option} of {counted(len(kept), role)}, from row {sheet.rows[0]}.")
    return labels, numbers(sheet, settings).require(f"Write the {option} as a number.")[0, kept]


def _down(
    sheet: Sheet, column: int, option: str, lookup: Lookup, role: str, settings: Settings
) -> tuple[Labels, Floats]:
    first = next(row for row, cell in enumerate(sheet.cells[:, column]) if lookup.find(cell) >= 0)
    # The header is the last full row without a number above the first known name. Unknown names may lie between.
    above = sheet.cells[:first]
    kind = kinds(above, settings)
    plain = np.flatnonzero(~(kind == NUMBER).any(axis=1) & (kind == WORD).any(axis=1))
    if len(plain):
        counts = filled(above[plain]).sum(axis=1)
        said = [any(words.says(cell, words.OPTION[option]) for cell in above[row]) for row in plain]
        row = max(zip(counts > 1, said, counts, plain.tolist(), strict=True))[-1]
        sheet = without_top(sheet, row, settings).under(0)
    if lookup.find(sheet.cells[-1, column]) < 0:
        sheet = without_footer(sheet, settings)
    sheet = unmerged(sheet, settings)
    value = _value_column(sheet, column, option, settings)
    nameless = ~filled(sheet.cells[:, column])
    if nameless.any():
        if (scored := nameless & (kinds(sheet.cells[:, value], settings) == NUMBER)).any():
            raise ModelError(f"{sheet.place(int(scored.argmax()), column)}: the {role} is blank. Fill it in.")
        settings.assume(f"{sheet.source}: ignored row {listing(sheet.rows[nameless])}, with no name and no {option}.")
        sheet = sheet.keep_rows(~nameless)
    texts = list(map(settings.known.label, sheet.cells[:, column]))
    labels, kept = distinct_names(texts, lambda row: sheet.place(row, column), role, sheet.source, settings)
    unbounded = replace(settings, words=dict.fromkeys(("unlimited", "no limit", "\u221e"), np.inf))
    values = numbers(sheet.keep_columns([value]), unbounded).require(f"Write the {option} as a number.")
    settings.tell(f"{sheet.source}: the {option} of {counted(len(kept), role)}, from {sheet.column_list([value])}.")
    if ignored := [j for j in range(sheet.width) if j not in (column, value) and filled(sheet.cells[:, j]).any()]:
        settings.assume(f"{sheet.source}: ignored {sheet.column_list(ignored)}.")
    return labels, values[kept, 0]


def headed_as(option: str, sheet: Sheet, columns: Sequence[int]) -> list[int]:
    """The columns that have the option's own name, or else a usual word for it."""
    own = [j for j in columns if key(sheet.heading(j)) == option]
    return own or [j for j in columns if words.says(sheet.heading(j), words.OPTION[option])]


def _value_column(sheet: Sheet, names: int, option: str, settings: Settings) -> int:
    if sheet.focus:
        return sheet.focused()
    others = [j for j in range(sheet.width) if j != names]
    numeric = (kinds(sample(sheet), settings) == NUMBER).any(axis=0)
    stray = [j for j in others if j > names and numeric[j] and not sheet.heading(j)]
    if stray and sheet.headings and sheet.width > 2:
        row = int(filled(sheet.cells[:, stray[0]]).argmax())
        raise ModelError(
            f"{sheet.place(row, stray[0])}: {short(sheet.cells[row, stray[0]])} has no heading above it. Remove it, "
            "or put quotation marks round a cell in this row that holds the separator."
        )
    for found in (
        headed_as(option, sheet, others),
        [j for j in others if numeric[j] and not words.says(sheet.heading(j), words.ID, words.ASIDE)],
        others,
    ):
        if len(found) == 1:
            return found[0]
    likely = sorted((j for j in others if numeric[j]), key=lambda j: not words.mentions(sheet.heading(j), words.MOST))
    raise DoubtError(
        f"{sheet.source}: the {option} may be in any of {sheet.column_list(likely or others)}. Pick one as FILE#NAME.",
        [{option: f"{sheet.source}#{sheet.columns[j]}"} for j in likely],
    )
