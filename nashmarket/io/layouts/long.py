"""Tables with a row for each pair: agent, good and value."""

import numpy as np

from nashmarket.arrays import Floats, Ints, firsts
from nashmarket.errors import ModelError
from nashmarket.io.formats.sheet import Sheet, short
from nashmarket.io.labels import factorize, first_rows, key, label
from nashmarket.io.layouts import vocabulary as words
from nashmarket.io.layouts.cells import NUMBER, WORD, kinds, numbers
from nashmarket.io.layouts.header import sample, without_top
from nashmarket.io.layouts.table import Labels, Place, Table
from nashmarket.io.settings import Settings
from nashmarket.prose import counted

_WIDEST = 50  # columns in a table that may yet be long


def long_columns(sheet: Sheet, settings: Settings, certain: bool) -> list[int] | None:
    """The columns of the agent, the good and the value, if the table looks long or is `certain` to be."""
    if settings.columns is not None:
        return sheet.pick(settings.columns, "--columns") if certain else None
    if sheet.width > _WIDEST and not certain:
        return None
    top = sample(sheet)
    values, goods, agents = (
        [j for j, heading in enumerate(sheet.headings) if words.says(heading, *patterns)]
        for patterns in ([words.VALUE], [words.GOOD], [words.AGENT, words.NAME])
    )
    core = [
        j
        for j in range(sheet.width)
        if not words.says(sheet.heading(j), words.ASIDE) and not words.DATE.match(top[0, j])
    ]
    if core == [0, 1] and sheet.width == 3 and words.says(sheet.heading(2), words.OPTION["weight"]):
        core.append(2)  # as in a list of edges
    if len(core) > 3 and not sheet.heading(core[0]):
        core = core[1:]  # the row numbers that data frames are saved with
    if len(core) > 3 and len(values) == 1 and goods and agents:
        repeats = len(set(sheet.cells[:, agents[0]].tolist())) < len(sheet.rows)
        return [agents[0], goods[0], values[0]] if certain or repeats else None
    if len(core) != 3:
        return list(range(sheet.width)) if certain else None
    worded = kinds(top, settings) == WORD
    text = worded.mean(axis=0) > 0.5
    plain = [j for j in core if not text[j]]
    value = values[0] if len(values) == 1 else plain[0] if len(plain) == 1 else core[2]
    agent, good = (j for j in core if j != value)
    if (agent in goods and good not in goods) or (good in agents and agent not in agents and good not in goods):
        agent, good = good, agent
    # Two columns that share their words hold the same kind of thing: scores, or choices.
    alike = set(map(key, top[worded[:, good], good])) & set(map(key, top[:, value]))
    looks_long = len(values) == 1 or (text[good] and not alike and good not in agents)
    if certain or looks_long:
        return [agent, good, value]
    ids = [list(map(key, top[:, j])) for j in (agent, good)]
    numbered = all(cell.isdecimal() for cell in ids[1]) and all(ids[0])
    if (
        numbered
        and len(top) > 2
        and len(set(ids[0])) <= 0.75 * len(top)
        and len(set(zip(*ids, strict=True))) == len(top)
    ):
        if agent in agents and good in goods:
            return [agent, good, value]
        raise ModelError(
            f"{sheet.place(0, good)}: the numbers in this column may name goods, in rows of agent, good and value, "
            "or may be scores. Give --layout long or --layout wide."
        )
    return None


def read_long(sheet: Sheet, columns: list[int], settings: Settings) -> Table:
    """Read the columns of the agent, the good and the value. Without the last, every value is 1."""
    if len(columns) not in (2, 3):
        raise ModelError(
            f"{sheet.source}: a long table has an agent, a good and a value, but {counted(len(columns), 'column')} "
            "could be meant. Pick three in that order, as in --columns 1,2,4."
        )
    nameless = len(sheet.rows) > 1 and not any(cell.strip() for cell in sheet.cells[0, columns[:2]])
    if nameless and NUMBER not in kinds(sheet.cells[0], settings):  # a line of units under the header
        sheet = without_top(sheet, 1, settings)
    sides = [
        labels_in(sheet.cells[:, j], lambda row, j=j: sheet.place(row, j), role, sheet.source, settings)  # type: ignore[misc]
        for role, j in zip(("agent", "good"), columns, strict=False)
    ]
    (agents, agent), (goods, good) = sides
    value: Floats = np.ones(len(agent))
    if len(columns) == 3:
        remedy = "Give every word a score, as in --scores '{word}=1'. If this is not a long table, give --layout."
        value = numbers(sheet.keep_columns(columns[2:]), settings).require(remedy)[:, 0]
    table = without_repeats(
        sheet.source, agents, goods, agent, good, value, lambda row: sheet.place(row, columns[-1]), settings
    )
    settings.tell(
        f"{sheet.source}: {counted(len(agent), 'row')} that pair {counted(table.shape[0], 'name')} in "
        f"{sheet.column_list(columns[:1])} with {table.shape[1]:,} in {sheet.column_list(columns[1:2])}."
    )
    if ignored := [j for j in range(sheet.width) if j not in columns]:
        settings.assume(f"{sheet.source}: ignored {sheet.column_list(ignored)}.")
    return table


def labels_in(cells: np.ndarray, place: Place, role: str, source: str, settings: Settings) -> tuple[Labels, Ints]:
    """The names in a list of cells, each in its first spelling, and the name of each cell."""
    texts, codes = factorize(cells)
    keys, merged = factorize(list(map(key, texts)))
    spelled, leaders, rows = list(map(label, texts)), first_rows(merged), first_rows(codes)
    if "" in keys:
        raise ModelError(f"{place(rows[leaders[keys.index('')]])}: the {role} is blank. Fill it in, or remove the row.")
    names = [spelled[k] for k in leaders.tolist()]
    if len(names) < len(texts):
        if others := [(text, names[k]) for text, k in zip(spelled, merged.tolist(), strict=True) if text != names[k]]:
            text, name = others[0]
            settings.assume(
                f"{source}: merged {counted(len(others), 'spelling')}, such as {short(text)} with {short(name)}."
            )
        codes = merged[codes]
    return Labels(names, lambda k: place(rows[leaders[k]])), codes


def without_repeats(
    source: str,
    agents: Labels,
    goods: Labels,
    agent: Ints,
    good: Ints,
    value: Floats,
    place: Place,
    settings: Settings,
    ranked: bool = False,
) -> Table:
    """The table of these entries, with one value for each pair as `--duplicates` says."""
    pairs, keep = agent * len(goods.names) + good, np.ones(len(agent), bool)
    if not firsts(np.sort(pairs)).all():
        order = np.argsort(pairs, kind="stable")
        # An agent who lists a good twice means the better rank, whichever of her rows was kept.
        policy = "first" if ranked else settings.duplicates
        order = order[::-1] if policy == "last" else order
        keep[order] = firsts(pairs[order])
        repeat = int(keep.argmin())
        pair = f"{short(agents.names[agent[repeat]])} and {short(goods.names[good[repeat]])}"
        if policy not in ("first", "last"):
            earlier = place(int((pairs == pairs[repeat]).argmax())).removeprefix(f"{source}, ")
            raise ModelError(
                f"{place(repeat)}: {pair} already have a value, in {earlier}. Give --duplicates first or last."
            )
        settings.assume(
            f"{source}: kept the {policy} of {counted(int((~keep).sum()), 'repeated pair')}, such as {pair}."
        )

    def place_of_pair(i: int, j: int) -> str:
        return place(int((keep & (agent == i) & (good == j)).argmax()))

    table = Table(source, agents, goods, agent, good, value, place_of_pair, ranked)
    return table.where(keep & ~np.isnan(value))
