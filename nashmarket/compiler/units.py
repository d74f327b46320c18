"""The valid whole assignments on some pairs, as the whole points of a polytope."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from nashmarket.arrays import Floats, Ints, distinct, firsts, locate, offsets, spans, totals
from nashmarket.compiler.likeness import Prints, scrambled
from nashmarket.compiler.program import Program

_MOST_LINKS = 50_000  # rows that tie single pairs to their switches: they tighten the relaxation, at a price
_MOST_BITS = 10  # with larger coefficients, HiGHS has called feasible rows infeasible


class WholeUnits(NamedTuple):
    """`ends[0] <= rows @ z <= ends[1]` with `low <= z <= high`, for whole z."""

    expand: sparse.csr_array
    """Turns z into the units of each pair. Pairs that must be equal share a variable."""
    members: sparse.csr_array
    """(variables, agents): whom each variable serves."""
    rows: sparse.csr_array
    ends: Floats
    low: Floats
    high: Floats


def with_ties(program: Program, pairs: Ints) -> Ints:
    """These sorted pairs, and all that must equal one of them: a friend's, or a roommate's in return."""
    order, sizes = np.argsort(program.groups, kind="stable"), np.bincount(program.groups)
    while program.mutual or len(sizes) < program.size:
        agent, option = program.split(pairs)
        mirrored = option * program.options + agent if program.mutual else pairs[:0]
        group, option = program.split(distinct(program.groups[agent] * program.options + option))
        friends = order[spans(offsets(sizes)[group], sizes[group])] * program.options + np.repeat(option, sizes[group])
        if len(more := distinct(friends, mirrored)) == len(pairs):
            break
        pairs = more
    return pairs


def in_whole_units(program: Program, pairs: Ints, prints: Sequence[Prints], at_least: Floats | None) -> WholeUnits:
    """Variables and rows are ordered by fingerprint, so that the order of the agents breaks no tie."""
    (agent, option), quotas = program.split(pairs), program.quotas
    variable, complete = _variables(program, pairs)
    most = np.minimum(np.ceil(program.room(agent, option)), np.floor(program.ceiling(agent, option))) * complete
    count = int(variable.max(initial=-1)) + 1
    key, high, low = np.zeros(count, np.uint64), np.full(count, math.inf), np.zeros(count)
    np.add.at(key, variable, scrambled(scrambled(prints[0])[agent] * np.uint64(3) + scrambled(prints[1])[option]))
    variable = np.argsort(np.argsort(key, kind="stable"))[variable]
    np.minimum.at(high, variable, most)
    np.maximum.at(low, variable, 0 if at_least is None else at_least)
    expand = sparse.csr_array((np.ones(len(pairs)), (np.arange(len(pairs)), variable)), (len(pairs), count))

    hard = ~quotas.marked("on_average")
    rows = sparse.vstack([program.incidence(pairs), quotas.matrix(pairs)[hard]], format="csr") @ expand
    capacity = np.floor(np.append(program.demand, program.supply))
    ends = np.stack([np.append(np.zeros(len(capacity)), quotas.least[hard]), np.append(capacity, quotas.most[hard])])
    optional = np.append(np.zeros(len(capacity), bool), quotas.marked("or_none")[hard])
    optional &= (ends[0] > 0) | (ends[1] < 0)
    members = (rows[: program.size].T > 0).astype(float).tocsr()
    rows, ends = _with_switches(*_tightened(rows, ends), optional, high)
    extra = rows.shape[1] - count
    low, high = np.append(low, np.zeros(extra)), np.append(high, np.ones(extra))
    expand.resize(len(pairs), len(high))
    members.resize(len(high), program.size)

    needed = np.flatnonzero((rows.minimum(0) @ high < ends[0]) | (rows.maximum(0) @ high > ends[1]))
    needed = needed[np.argsort(abs(rows[needed]) @ np.sqrt(np.arange(2, len(high) + 2)), kind="stable")]
    rows = rows[needed]
    rows.sort_indices()
    return WholeUnits(expand, members, rows, ends[:, needed], low, high)


def _variables(program: Program, pairs: Ints) -> tuple[Ints, np.ndarray]:
    """The variable of each pair, and whether all the pairs that must equal it are there."""
    (agent, option), group = program.split(pairs), program.groups
    _, first, which, sizes = np.unique(
        group[agent] * program.options + option, return_index=True, return_inverse=True, return_counts=True
    )
    complete = sizes[which] == np.bincount(group)[group[agent]]
    if not program.mutual:
        return which, complete
    mirror, found = locate(pairs, option * program.options + agent)
    own = np.arange(len(pairs))
    links = np.tile(own, 2).astype(np.int32), np.append(first[which], np.where(found, mirror, own)).astype(np.int32)
    graph = sparse.csr_array((np.ones(2 * len(pairs)), links), (len(pairs),) * 2)
    return csgraph.connected_components(graph, directed=False)[1], complete & found & (agent != option)


def _tightened(rows: sparse.csr_array, ends: Floats) -> tuple[sparse.csr_array, Floats]:
    """A total of whole sizes moves in steps, so it is counted in them and its ends are rounded.

    HiGHS's tolerances are absolute, so each row is then scaled, by a power of two to keep it exact.
    """
    row, sizes = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr)), np.abs(rows.data)
    whole = totals(row, (sizes != np.floor(sizes)) | (sizes > 2.0**53), rows.shape[0]) == 0
    step, largest, starts = np.ones(rows.shape[0]), np.ones(rows.shape[0]), np.flatnonzero(firsts(row))
    if len(row):
        step[row[starts]] = np.maximum(np.gcd.reduceat(np.where(whole[row], sizes, 1).astype(np.int64), starts), 1)
        largest[row[starts]] = np.maximum.reduceat(sizes, starts)
    ends = np.where(whole, [np.ceil(ends[0] / step), np.floor(ends[1] / step)], ends)
    power = np.frexp(largest / step)[1]
    scale = 2.0 ** (np.clip(power, 1, _MOST_BITS) - power)
    return sparse.csr_array((rows.data / step[row] * scale[row], rows.indices, rows.indptr), rows.shape), ends * scale


def _with_switches(
    rows: sparse.csr_array, ends: Floats, optional: np.ndarray, high: Floats
) -> tuple[sparse.csr_array, Floats]:
    """Give each total that may also be 0 a variable that says whether it runs."""
    if not optional.any():
        return rows, ends
    own = rows[optional]
    least, most = (
        np.maximum(ends[0, optional], own.minimum(0) @ high),
        np.minimum(ends[1, optional], own.maximum(0) @ high),
    )
    blocks = [[rows[~optional], None], [-own, sparse.diags_array(least)], [own, sparse.diags_array(-most)]]
    entries = own.tocoo()
    plain = (own.minimum(0).sum(axis=1) == 0)[entries.row] & (entries.data > 0) & (own.nnz <= _MOST_LINKS)
    total, variable, link = entries.row[plain], entries.col[plain], np.arange(np.count_nonzero(plain))
    blocks.append(
        [
            sparse.csr_array((np.ones(len(link)), (link, variable)), (len(link), len(high))),
            sparse.csr_array((-high[variable], (link, total)), (len(link), len(least))),
        ]
    )
    added = np.tile([[-math.inf], [0]], 2 * len(least) + len(link))
    return sparse.block_array(blocks, format="csr"), np.hstack([ends[:, ~optional], added])
