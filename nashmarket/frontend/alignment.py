"""Scalars, arrays, mappings and pandas objects, lined up with a market's names."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from nashmarket.arrays import Floats
from nashmarket.errors import ModelError
from nashmarket.model import checks
from nashmarket.model.checks import TableLike, VectorLike
from nashmarket.model.names import Name, Names, Options
from nashmarket.model.tables import AnyTable, DenseTable, SparseTable
from nashmarket.model.utilities.family import named_numbers, table_of_rows
from nashmarket.prose import counted, listing


def is_frame(value: object) -> bool:
    """Whether this is a pandas DataFrame, without importing pandas."""
    return all(hasattr(value, attribute) for attribute in ("index", "columns", "to_numpy"))


def is_named(value: object) -> bool:
    """Whether this is a mapping or a pandas Series."""
    return hasattr(value, "items") and not is_frame(value) and not sparse.issparse(value)


def vector(value: VectorLike, names: Names, base: Floats, argument: str) -> Floats:
    """One number for each name. A mapping changes the names in it, and the rest keep `base`."""
    if is_named(value):
        result = np.array(base, float)
        for position, number in named_numbers(value, Options(names), argument).items():
            result[position] = number
        return result
    if is_frame(value):
        raise ModelError(f"{argument} is a DataFrame. Pass one of its columns, indexed by {names.role}.")
    array = checks.real_array(value, argument)
    if array.shape not in ((), (len(names),)):
        raise ModelError(
            f"{argument} has shape {array.shape}, but there are {counted(len(names), names.role)}. "
            f"Give one number for all, or one for each {names.role}."
        )
    return np.broadcast_to(array, len(names)).astype(float)


def supplies(value: VectorLike, goods: Names, options: Options, base: Floats) -> Floats:
    """Like `vector`. With several kinds it also takes one array for each kind, or one that fits all."""
    sizes = options.shape
    if len(sizes) > 1 and isinstance(value, list | tuple | np.ndarray) and np.iterable(value):
        nested = any(np.iterable(part) for part in value)
        parts = value if nested else [value] * len(sizes) if set(sizes) == {len(value)} else ()
        if len(parts) == len(sizes):
            kinds = zip(parts, options.kinds, np.split(base, np.cumsum(sizes)[:-1]), strict=True)
            return np.concatenate([vector(part, names, old, "supply") for part, names, old in kinds])
    return vector(value, goods, base, "supply")


def pair_table(value: TableLike, agents: Names, options: Options, argument: str, *, partial: bool = False) -> AnyTable:
    """A table by agent and good from an array, a DataFrame or `{agent: {good: number}}`, with 0 for gaps.

    A DataFrame must have every label, unless it may be `partial`.
    """
    shape = (len(agents), *options.shape)
    if is_named(value):
        rows: list[Mapping[int, float]] = [{}] * len(agents)
        for name, row in checks.mapping(value, argument).items():
            rows[agents.index(name, argument)] = named_numbers(row, options, f"{argument}[{name!r}]")
        return table_of_rows(rows, len(options))
    if is_frame(value):
        value = _aligned(value, agents, options, argument, partial)
    table, found = checks.as_table(value, argument)
    if found != shape:
        raise _wrong_shape(argument, found, shape)
    return table


def with_rows(old: AnyTable, rows: TableLike, agents: Names, options: Options, argument: str) -> AnyTable:
    """`old` with the rows of the agents in `{agent: {good: number}}` replaced."""
    new = pair_table(rows, agents, options, argument)
    named = np.array([agents.index(name, argument) for name, _ in rows.items()], np.int64)
    if isinstance(old, DenseTable):
        array = old.array.astype(float, order="C").reshape(old.shape)
        array[named] = new.at(named[:, None], None)
        return DenseTable(array)
    agent, option = old.places()
    kept = ~np.isin(agent, named)
    return SparseTable.joined(old.shape, [(agent[kept], option[kept], old.values[kept]), *new.entries()])


def limits(value: TableLike, agents: Names, options: Options, base: AnyTable | None = None) -> AnyTable:
    """The limit of every pair. Pairs that a mapping leaves out keep `base`; gaps in a sparse array are 0."""
    if is_named(value):
        return limits_by_agent(checks.mapping(value, "limit"), agents, options, base)
    if is_frame(value) or sparse.issparse(value):
        return pair_table(value, agents, options, "limit")
    array, shape = checks.real_array(value, "limit"), (len(agents), *options.shape)
    if not array.ndim:
        if checks.LIMIT.broken(array.reshape(1)):
            raise checks.LIMIT.error("every pair", array.item())
        return SparseTable.constant((len(agents), len(options)), float(array))
    try:
        return DenseTable.guarded(np.broadcast_to(array, shape), len(options.shape))
    except ValueError:
        raise _wrong_shape("limit", array.shape, shape) from None


def limits_by_agent(
    rows: Mapping[Name, TableLike], agents: Names, options: Options, base: AnyTable | None = None
) -> AnyTable:
    """Limits from `{agent: number}` and `{agent: {good: number}}`, written over `base` or over 1."""
    shape = (len(agents), len(options))
    cells: list[Mapping[int, float]] = [{}] * len(agents)
    whole: dict[int, float] = {}
    for name, row in rows.items():
        agent, place = agents.index(name, "limit, which is by agent and then by good"), f"the limit of agent {name!r}"
        if is_named(row):
            cells[agent] = named_numbers(row, options, place)
        else:
            whole[agent] = checks.number(row, place)
    checks.LIMIT.check(np.array(list(whole.values())), lambda k: agents.label(list(whole)[k]))
    if len(whole) == len(agents):
        column = np.array([whole[agent] for agent in range(len(agents))])
        uniform = (column == column[0]).all()
        return (
            SparseTable.constant(shape, column[0]) if uniform else DenseTable(np.broadcast_to(column[:, None], shape))
        )
    for agent, value in whole.items():
        if base is not None or value != 1:
            cells[agent] = dict.fromkeys(range(len(options)), value)
    changes = table_of_rows(cells, len(options))
    if isinstance(base, DenseTable):
        array = base.array.astype(float).reshape(shape)
        array[changes.places()] = changes.values
        return DenseTable(array)
    return (base or SparseTable.constant(shape, 1.0)).updated(changes)


def _aligned(frame: TableLike, agents: Names, options: Options, argument: str, partial: bool) -> np.ndarray:
    """A DataFrame's numbers in the market's order, matched by label."""
    if not all(row in agents for row in frame.index) and set(frame.columns) == set(agents):
        raise ModelError(f"{argument} has a column for each agent, so it looks transposed. Pass its .T instead.")
    array = frame.to_numpy()
    if array.dtype.kind not in "buif":
        for (i, j), cell in np.ndenumerate(array):
            checks.number(cell, f"{argument}, row {frame.index[i]!r}, column {frame.columns[j]!r}")
        array = array.astype(float)
    sides: list[tuple[Any, str, Names | Options]] = [(frame.index, "agent", agents), (frame.columns, "good", options)]
    for axis, (labels, role, names) in enumerate(sides):
        positions = [names.index(label, argument) for label in Names(role, labels)]
        if missing := sorted(set(range(len(names))) - set(positions)):
            if not partial:
                left_out = listing(names[k] for k in missing)
                raise ModelError(f"{argument} leaves out {role} {left_out}. Include every {role}.")
            array = np.pad(array, [(0, len(missing) * (k == axis)) for k in range(2)])
            positions += missing
        if positions != sorted(positions):
            array = array.take(np.argsort(positions), axis)
    return array.reshape(len(agents), *options.shape)


def _wrong_shape(argument: str, found: tuple[int, ...], shape: tuple[int, ...]) -> ModelError:
    hint = " It looks transposed." if found == shape[::-1] else ""
    return ModelError(
        f"{argument} has shape {found}, but the market has shape {shape}. "
        f"Give a row for each agent and a column for each good.{hint}"
    )
