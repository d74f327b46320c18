"""The column that names the agents, in the layouts that give each a row."""

import numpy as np

from nashmarket.arrays import Ints
from nashmarket.errors import ModelError
from nashmarket.io.formats.sheet import Sheet, filled
from nashmarket.io.labels import key
from nashmarket.io.layouts import vocabulary as words
from nashmarket.io.layouts.cells import kinds, scored_cells
from nashmarket.io.layouts.columns import Column, View, indices
from nashmarket.io.layouts.table import Labels, Table, distinct_names
from nashmarket.io.readings import DoubtError
from nashmarket.io.settings import Flags, Settings
from nashmarket.prose import counted, listing, short

_EDGE = 100  # names are looked for this near either side


def name_columns(view: View, taken: list[Column]) -> list[Column] | None:
    """The columns of names, or `None` where the first column has numbers that may be names."""
    sheet, settings, used = view.sheet, view.settings, set(indices(taken))
    if settings.names is not None:
        names = [] if key(str(settings.names)) == "none" else sheet.pick(settings.names, "--names")
        if both := [j for j in names if j in used and view.picked]:
            raise ModelError(f"--names and --columns both pick {sheet.column_list(both)}. Take it out of one.")
        return [view.columns[j] for j in names]
    free = free_columns(view, taken)
    # A form that keeps its users anonymous has one word all down its column of names.
    hinted = [c for c in free if len(c.distinct) > 1 or len(c.cells) < 3]
    parts = [c for c in free if c.is_text and c.says(words.PART_OF_NAME)]
    parts = parts + [c for c in free if len(parts) == 1 and c.says(words.NAME)][:1]
    if len(parts) > 1 and not any(c.says(words.NAME) and c not in parts for c in hinted) and len(free[0].cells) > 0:
        return sorted(set(parts), key=lambda c: c.index)
    for pattern in (words.NAME, words.AGENT, words.ID):
        if found := [c for c in hinted if c.says(pattern)]:
            texts = [c for c in hinted if c.is_text and c.is_unique and not c.is_prose and c.index > found[0].index]
            # Survey tools put their own codes before the question that asks for a name.
            return [
                next((c for c in texts if words.mentions(c.heading, words.NAME)), found[0])
                if pattern is words.ID
                else found[0]
            ]
    if not free:
        return []
    first = free[0]
    if first.is_worded and first.repeats:  # such as a class, before the names
        return [next((c for c in free[1:3] if c.is_text and c.is_unique and not c.is_prose), first)]
    if first.is_text or (sheet.headings and words.heads_names(first.heading)):
        return [first]
    if len(free) > 1 and free[1].is_text and free[1].is_unique and not free[1].is_prose and first.is_whole:
        return [free[1]]
    if taken:
        return [first] if first.index < min(used) and first.is_unique else []
    return None


def free_columns(view: View, taken: list[Column]) -> list[Column]:
    """Those that could hold names."""
    used, width = set(indices(taken)), len(view.columns)
    near = [c for c in view.columns if min(c.index, width - c.index) < _EDGE and c.index not in used]
    return [c for c in near if filled(c.cells).mean() > 0.5 and not c.is_date]


def without_nameless(sheet: Sheet, names: list[int], settings: Settings, wishes: list[int] | None = None) -> Sheet:
    """Drop rows with neither a name nor a number nor a wish, such as a line of units under the header."""
    nameless = np.flatnonzero(~filled(sheet.cells[:, names]).any(axis=1)) if names else ()
    if not len(nameless):
        return sheet
    cells = sheet.cells[nameless]
    scored = (filled(cells[:, wishes]) if wishes else scored_cells(kinds(cells, settings))).any(axis=1)
    if scored.any() or len(nameless) == len(sheet.rows):
        skip = [{"skip": ",".join(map(str, sheet.rows[nameless]))}] if settings.is_main and len(nameless) < 20 else []
        # Several nameless rows at the top are likely to be headings, which neither flag would read rightly.
        is_header = list(nameless[:2]) == [0, 1] and len(nameless) < len(sheet.rows) / 2
        raise DoubtError(
            f"{sheet.place(nameless[scored.argmax()], names[0])}: the name is blank. Fill it in, pick another "
            "column with --names, or number the rows with --names none.",
            [] if is_header else [{"names": "none"}, *skip],
        )
    settings.assume(f"{sheet.source}: ignored row {listing(sheet.rows[nameless])}, with no name and no scores.")
    return sheet.keep_rows(np.delete(np.arange(len(sheet.rows)), nameless))


def agents_in(sheet: Sheet, names: list[int], settings: Settings) -> tuple[Labels, Ints]:
    """The agents, and the row of each."""
    if not names:
        return Labels(range(1, len(sheet.rows) + 1), lambda i: sheet.place(i, 0)), np.arange(len(sheet.rows))
    texts = list(map(settings.known.label, map(" ".join, zip(*sheet.cells[:, names].T.tolist(), strict=True))))
    tries: list[Flags] = []
    beside = sheet.cells[:200, names[0] : names[0] + 2]
    has_words = len(names) == 1 < beside.shape[1] and not scored_cells(kinds(beside, settings)).any()
    if has_words and len(set(beside[:, 1])) > 0.5 * len(beside):  # a surname
        tries = [{"names": f"{sheet.columns[names[0]]},{sheet.columns[names[0] + 1]}"}]
    return distinct_names(texts, lambda i: sheet.place(i, names[0]), "agent", sheet.source, settings, tries)


def tell_rows(table: Table, sheet: Sheet, names: list[int], block: Sheet, noun: str, settings: Settings) -> None:
    """Say where the names and the wishes were found, and which columns were not used."""
    first, last = block.columns.min(), block.columns.max()
    who = f"named in {sheet.column_list(names)}" if names else "numbered from 1"
    what = f"{'choices among' if table.ranked else 'values for'} {counted(table.shape[1], noun)}"
    where = f"columns {first} to {last}" if first < last else f"column {first}"
    goods = table.goods.names
    shown = map(short, goods) if len(goods) <= 4 else [short(goods[0]), short(goods[1]), "...", short(goods[-1])]
    settings.tell(
        f"{sheet.source}: {counted(table.shape[0], 'row')} {who}, with {what} in {where}: {', '.join(shown)}."
    )
    if ignored := [j for j in np.flatnonzero(~np.isin(sheet.columns, block.columns)).tolist() if j not in names]:
        say = settings.assume if settings.columns is None else settings.tell
        say(f"{sheet.source}: ignored {sheet.column_list(ignored)}.")
