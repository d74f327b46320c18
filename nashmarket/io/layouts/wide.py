"""Tables with a row for each agent: scores under the names of goods, or goods under first, second, third."""

import re
from collections.abc import Hashable, Sequence

import numpy as np

from nashmarket.arrays import Floats, Ints
from nashmarket.errors import ModelError
from nashmarket.io.formats.sheet import Sheet, filled, short
from nashmarket.io.labels import key, label
from nashmarket.io.layouts import vocabulary as words
from nashmarket.io.layouts.cells import BLANK, NUMBER, WORD, Numbers, kinds, numbers
from nashmarket.io.layouts.header import sample
from nashmarket.io.layouts.long import labels_in, without_repeats
from nashmarket.io.layouts.table import Labels, Table, distinct_names
from nashmarket.io.settings import Settings
from nashmarket.prose import counted, listing

_GRID = re.compile(r"[^\[]+\[(.+)\]")  # how form builders head the rows of a grid question
_BROKEN = re.compile(r"\d*[.,]\d+|#[A-Z/0]+[!?]")
_EDGE = 100  # names are looked for this near either side
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth", "tenth")


def read_wide(sheet: Sheet, settings: Settings, named: bool = False) -> Table:
    """A row for each agent and a column for each good. A `named` table is known to have a column of names."""
    chosen = None if settings.columns is None else sheet.pick(settings.columns, "--columns")
    names = _name_columns(sheet, chosen, settings, named)
    sheet = _without_nameless(sheet, names, settings)
    if chosen is None:
        rest = [j for j in range(sheet.width) if j not in names and not _is_aside(sheet.heading(j))]
        scores = _score_columns(numbers(sheet.keep_columns(rest), settings))
    else:
        scores = numbers(sheet.keep_columns(chosen), settings)
    more_header = scores.words[0].all() and not scores.words[1:].all()
    values = scores.require(
        "Give it a score, as in --scores '{word}=1', or pick the score columns with --columns."
        + " If the header has several rows, give them as in --header 1-2." * bool(more_header)
    )
    block = scores.sheet
    if chosen is None:
        _check_for_ids(block, values, settings)
    agents, rows = _agents(sheet, names, settings)
    goods, columns = distinct_names(
        _good_names(block, settings), lambda j: block.place(None, j), "good", block.source, settings
    )
    if values.shape != (len(rows), len(columns)):
        values = values[np.ix_(rows, columns)]
    present = ~np.isnan(values)
    agent, good = np.nonzero(present)
    table = Table(
        sheet.source, agents, goods, agent, good, values[present], lambda i, j: block.place(rows[i], columns[j])
    )
    _tell(table, sheet, names, block, settings)
    if empty := [goods.names[j] for j in np.flatnonzero(~present.any(axis=0)).tolist()]:
        settings.assume(f"{sheet.source}: nothing is entered under {listing(empty)}. --columns leaves out non-goods.")
    return table


def choice_columns(sheet: Sheet, settings: Settings) -> list[int]:
    """The columns headed like `First choice` or `Preference 2`, best first."""
    if settings.columns is not None:
        return sheet.pick(settings.columns, "--columns")
    order = {}
    for column, heading in enumerate(sheet.headings):
        if words.says(heading, words.CHOICE):
            found = re.search(rf"[0-9]{{1,4}}|{'|'.join(_ORDINALS)}", heading.casefold())
            if found:
                order[column] = int(found[0]) if found[0].isdigit() else _ORDINALS.index(found[0]) + 1
    return sorted(order, key=order.__getitem__)


def read_choices(sheet: Sheet, settings: Settings) -> Table:
    """A row for each agent, whose cells name her goods from best to worst."""
    chosen = choice_columns(sheet, settings) or None
    names = _name_columns(sheet, chosen, settings, named=chosen is None)
    chosen = chosen or [j for j in range(sheet.width) if j not in names and not _is_aside(sheet.heading(j))]
    if not chosen:
        raise ModelError(f"{sheet.source} has no column of choices beside the names. Pick them with --columns.")
    sheet = _without_nameless(sheet, names, settings)
    agents, rows = _agents(sheet, names, settings)
    block = sheet.keep_rows(rows).keep_columns(chosen)
    agent, rank = np.nonzero(kinds(block.cells, Settings()) != BLANK)

    def place(entry: int) -> str:
        return block.place(agent[entry], rank[entry])

    goods, good = labels_in(block.cells[agent, rank], place, "good", sheet.source, settings)
    table = without_repeats(sheet.source, agents, goods, agent, good, rank + 1.0, place, settings, ranked=True)
    _tell(table, sheet, names, block, settings)
    return table


def _tell(table: Table, sheet: Sheet, names: list[int], block: Sheet, settings: Settings) -> None:
    first, last = block.columns.min(), block.columns.max()
    who = f"named in {sheet.column_list(names)}" if names else "numbered from 1"
    what = f"{'choices among' if table.ranked else 'values for'} {counted(table.shape[1], 'good')}"
    where = f"columns {first} to {last}" if first < last else f"column {first}"
    goods = table.goods.names
    shown = map(short, goods) if len(goods) <= 4 else [short(goods[0]), short(goods[1]), "...", short(goods[-1])]
    settings.tell(
        f"{sheet.source}: {counted(table.shape[0], 'row')} {who}, with {what} in {where}: {', '.join(shown)}."
    )
    if ignored := [j for j in np.flatnonzero(~np.isin(sheet.columns, block.columns)).tolist() if j not in names]:
        say = settings.assume if settings.columns is None else settings.tell
        say(f"{sheet.source}: ignored {sheet.column_list(ignored)}.")


def _is_aside(heading: str) -> bool:
    return words.says(heading, words.ASIDE, words.ID, words.NAME)


def _name_columns(sheet: Sheet, chosen: list[int] | None, settings: Settings, named: bool) -> list[int]:
    """The columns that name the agents: one, unless the user says otherwise, or none."""
    if settings.names is not None:
        names = [] if key(settings.names) == "none" else sheet.pick(settings.names, "--names")
        if both := [j for j in names if j in (chosen or ())]:
            raise ModelError(f"--names and --columns both pick {sheet.column_list(both)}. Take it out of one.")
        return names
    top, taken = sample(sheet), set(chosen or ())
    kind = kinds(top, settings)
    used, texts = filled(top).mean(axis=0) > 0.5, (kind == WORD).sum(axis=0) > (kind == NUMBER).sum(axis=0)
    free = [
        j
        for j in np.flatnonzero(used).tolist()
        if j not in taken
        and min(j, sheet.width - j) < _EDGE
        and not words.says(sheet.heading(j), words.TIME)
        and not words.DATE.match(top[0, j])
    ]
    parts = [j for j in free if texts[j] and words.says(sheet.heading(j), words.PART_OF_NAME)]
    for pattern in (words.NAME, words.AGENT, words.ID):
        if found := [j for j in free if words.says(sheet.heading(j), pattern)]:
            return found[:1]
        if len(parts) > 1:
            return parts
    if not free:
        return []
    first = free[0]
    if texts[first] or named or (sheet.headings and words.heads_names(sheet.heading(first))):
        return [first]
    if chosen is not None:
        return [first] if first < min(chosen) and _all_differ(top[:, first]) else []
    if _may_be_names(sheet, first, top, kind):
        raise ModelError(
            f"{sheet.place(0, first)}: the numbers in this column ({listing(map(label, top[:, first]), 3)}) may be "
            f"names or scores. Give --names {sheet.columns[first]} if they are names, or --names none."
        )
    settings.assume(f"{sheet.source}: no column has names, so the agents are numbered from 1. --names picks a column.")
    return []


def _all_differ(cells: np.ndarray) -> bool:
    return len(set(map(key, cells)) - {""}) == len(cells)


def _may_be_names(sheet: Sheet, column: int, top: np.ndarray, kind: np.ndarray) -> bool:
    """Whole numbers that hardly repeat, or that dwarf the scores, unless they are headed like the next column."""
    ids = [key(cell) for cell in top[kind[:, column] == NUMBER, column]]
    if column + 1 == sheet.width or not ids or not all(text.isdecimal() for text in ids):
        return False
    stems = {re.sub(r"\d+|\b\w$|\[.*", "", sheet.heading(j)[:200]) for j in (column, column + 1)}
    if sheet.headings and len(stems) == 1:
        return False
    digits = max(
        (len(re.split("[.,]", key(cell))[0]) for cell in top[:, column + 1 :][kind[:, column + 1 :] == NUMBER]),
        default=0,
    )
    return len(set(ids)) > 0.9 * len(top) or min(map(len, ids)) > digits


def _without_nameless(sheet: Sheet, names: list[int], settings: Settings) -> Sheet:
    """Drop rows with neither a name nor a number, such as a line of units under the header."""
    nameless = np.flatnonzero(~filled(sheet.cells[:, names]).any(axis=1)) if names else ()
    if not len(nameless):
        return sheet
    scored = (kinds(sheet.cells[nameless], settings) == NUMBER).any(axis=1)
    if scored.any() or settings.layout == "choices" or len(nameless) == len(sheet.rows):
        raise ModelError(
            f"{sheet.place(nameless[scored.argmax()], names[0])}: the name is blank. Fill it in, pick another "
            "column with --names, or number the rows with --names none."
        )
    settings.assume(f"{sheet.source}: ignored row {listing(sheet.rows[nameless])}, with no name and no scores.")
    return sheet.keep_rows(np.delete(np.arange(len(sheet.rows)), nameless))


def _score_columns(found: Numbers) -> Numbers:
    """Leave out the columns of text. If all are text, they are scores that still need `--scores`."""
    sheet = found.sheet
    if not sheet.width:
        raise ModelError(
            f"{sheet.source} has no column of scores beside the names. Pick them with --columns, or give "
            "--separator if the columns were not split."
        )
    scored, text = np.asarray(~np.isnan(found.values).all(axis=0)), found.words.any(axis=0)
    if not scored.any():
        return found
    for column in np.flatnonzero(text & ~scored):  # a failed formula or a stray decimal mark is no text
        scored[column] = bool(_BROKEN.fullmatch(sheet.cells[found.words[:, column].argmax(), column].strip()))
    return found.keep_columns(np.flatnonzero(scored | ~text).tolist())


def _check_for_ids(block: Sheet, values: Floats, settings: Settings) -> None:
    """Numbers that count the rows, or that all differ and dwarf every other score, are probably no scores."""
    top = values[:200]
    if min(top.shape) < 2 or settings.names is not None:
        return
    with np.errstate(invalid="ignore"):
        counts = (np.diff(top, axis=0) == 1).all(axis=0) & (top[0] <= 1) & (len(top) > 10)
        differ = (top % 1 == 0).all(axis=0) & (np.diff(np.sort(top, axis=0), axis=0) > 0).all(axis=0)
    usual = np.sort(np.fmax.reduce(top, axis=0, initial=0))[(block.width - 1) // 2]
    if (suspect := counts | (differ & (top.min(axis=0) > 50 * max(usual, 1)))).any():
        raise ModelError(
            f"{block.place(0, suspect.argmax())}: the numbers in this column look like identifiers, not scores. "
            "Pick the score columns, with it or without, with --columns."
        )


def _good_names(block: Sheet, settings: Settings) -> Sequence[Hashable]:
    if not block.headings:
        return range(1, block.width + 1)
    if "" in block.headings:
        column = block.headings.index("")
        row = int(filled(block.cells[:, column]).argmax())
        raise ModelError(
            f"{block.place(row, column)}: {short(block.cells[row, column])} has no heading above it. Name the good, "
            "or leave it out with --columns. If a name in this row holds the separator, put it in quotation marks."
        )
    inner = [label(found[1]) for heading in block.headings if (found := _GRID.fullmatch(heading))]
    if len(set(map(key, inner)) - {""}) < block.width:
        return block.headings
    settings.tell(f"{block.source}: the goods are named by the brackets in their headings, as in {short(inner[0])}.")
    return inner


def _agents(sheet: Sheet, names: list[int], settings: Settings) -> tuple[Labels, Ints]:
    if not names:
        return Labels(range(1, len(sheet.rows) + 1), lambda i: sheet.place(i, 0)), np.arange(len(sheet.rows))
    texts = list(map(label, map(" ".join, zip(*(sheet.cells[:, j].tolist() for j in names), strict=True))))
    hint = " --names picks another column of names, and --layout long reads rows of agent, good and value."
    return distinct_names(texts, lambda i: sheet.place(i, names[0]), "agent", sheet.source, settings, hint)
