"""Filling leftover demand from leftover supply. Utilities never fall with more goods, so nobody loses."""

import numpy as np

from nashmarket.arrays import Floats, Ints, locate, offsets, take_in_order
from nashmarket.compiler.program import Program, Shares
from nashmarket.model.tables import row_blocks

LEFTOVER = 2e-8  # a smaller fraction of a demand or supply is rounding, and filling it would only add dust
_DUST = 1e-11


def fill(program: Program, shares: Shares) -> Shares:
    """Add to a feasible allocation as much as the limits allow."""
    received, given = program.usage(shares)
    wanted, spare = _leftover(received, program.demand), _leftover(given, program.supply)
    by_kind = np.split(spare, offsets(np.array(program.shape[1:]))[1:-1])
    if not wanted.any() or not all(kind.any() for kind in by_kind):
        return shares
    added = _north_west(program, [wanted, *by_kind])
    agent, option = program.split(added.pairs)
    if (added.amounts > _headroom(program, shares, agent, option) + _DUST * program.ceiling(agent, option)).any():
        flow = _Flow(program, shares, wanted, by_kind)
        flow.greedy()
        while program.kinds == 1 and flow.augment():
            pass
        added = Shares(np.array(list(flow.added), np.int64), np.array(list(flow.added.values())))
    added = added.where(added.amounts > _DUST * program.ceiling(*program.split(added.pairs)))
    return Shares.summed(np.append(shares.pairs, added.pairs), np.append(shares.amounts, added.amounts))


def _leftover(used: Floats, capacity: Floats) -> Floats:
    return np.where(capacity - used > LEFTOVER * capacity, capacity - used, 0)


def _headroom(program: Program, shares: Shares, agent: Ints, option: Ints) -> Floats:
    position, found = locate(shares.pairs, agent * program.options + option)
    return program.room(agent, option) - (np.where(found, shares.amounts[position], 0) if found.any() else 0)


def _north_west(program: Program, leftovers: list[Floats]) -> Shares:
    """Lay each axis's leftovers along a line and cut wherever any of them ends. Limits are ignored."""
    # Extended precision keeps the rounding of long sums out of the individual shares.
    ends = [np.cumsum(leftover, dtype=np.longdouble) for leftover in leftovers]
    cuts = np.unique(np.concatenate([[0], *ends]))
    cuts = cuts[cuts <= min(end[-1] for end in ends)]
    index = [np.searchsorted(end, cuts[1:]) for end in ends]
    amounts = np.min([np.diff(cuts), *(left[i] for left, i in zip(leftovers, index, strict=True))], axis=0)
    return Shares(np.ravel_multi_index(index, program.shape), amounts.astype(float))


class _Flow:
    """A maximum flow from leftover demand to leftover supply, within the limits."""

    def __init__(self, program: Program, shares: Shares, wanted: Floats, spare: list[Floats]) -> None:
        self.program, self.shares, self.wanted, self.spare = program, shares, wanted, spare
        self.added: dict[int, float] = {}
        self.goods = np.flatnonzero(spare[0])

    def greedy(self) -> None:
        """Serve the agents one by one, each from the fullest options that are open to her."""
        program = self.program
        for agent in np.flatnonzero(self.wanted).tolist():
            open_goods = np.ix_(*(np.flatnonzero(kind > 0) for kind in self.spare))
            option = np.ravel_multi_index(open_goods, program.shape[1:]).ravel()
            if not len(option):
                return
            room = _headroom(program, self.shares, np.array([agent]), option)
            if program.kinds == 1:
                order = np.argsort(-self.spare[0][option], kind="stable")
                option, room = option[order], np.minimum(room, self.spare[0][option])[order]
                room = take_in_order(np.maximum(room, 0), np.array(self.wanted[agent]))
            for j, most in zip(option[room > 0].tolist(), room[room > 0].tolist(), strict=True):
                goods = np.unravel_index(j, program.shape[1:])
                amount = min(most, self.wanted[agent], *(kind[g] for kind, g in zip(self.spare, goods, strict=True)))
                if amount > 0:
                    self.added[agent * program.options + j] = amount
                    self.wanted[agent] -= amount
                    for kind, good in zip(self.spare, goods, strict=True):
                        kind[good] -= amount
                if self.wanted[agent] <= 0:
                    break

    def augment(self) -> bool:
        """Search breadth first for chains in which agents swap filled goods to make room; use all found."""
        program, spare = self.program, self.spare[0]
        frontier = np.flatnonzero(self.wanted > LEFTOVER * program.demand)
        if not len(frontier) or not (spare > LEFTOVER * program.supply).any():
            return False
        added = Shares(np.array(list(self.added), np.int64), np.array(list(self.added.values())))
        current = Shares.summed(
            np.append(self.shares.pairs, added.pairs), np.append(self.shares.amounts, added.amounts)
        )
        holder, held = program.split(added.pairs[added.amounts > _DUST * program.ceiling(*program.split(added.pairs))])
        taker, gives_up = np.full(len(spare), -1), np.full(program.size, -2)
        gives_up[frontier] = -1
        while len(frontier):
            for rows in row_blocks(len(frontier), len(self.goods)):
                agent, unseen = frontier[rows, None], self.goods[taker[self.goods] < 0][None]
                is_open = _headroom(program, current, agent, unseen) > _DUST * program.ceiling(agent, unseen)
                reached = is_open.any(axis=0)
                taker[unseen[0, reached]] = agent[is_open.argmax(axis=0)[reached], 0]
            step = (taker[held] >= 0) & (gives_up[holder] == -2)
            gives_up[holder[step]] = held[step]
            frontier = np.unique(holder[step])
        ends = np.flatnonzero((taker >= 0) & (spare > LEFTOVER * program.supply))
        return sum(self._push(int(good), taker, gives_up) for good in ends) > 0

    def _push(self, end: int, taker: Ints, gives_up: Ints) -> float:
        """Send as much as fits along the chain that ends at a good with spare supply."""
        options, good, gains, losses = self.program.options, end, [], []
        while good >= 0:
            agent = int(taker[good])
            gains.append(agent * options + good)
            if (good := int(gives_up[agent])) >= 0:
                losses.append(agent * options + good)
        room = _headroom(self.program, self.shares, *self.program.split(np.array(gains)))
        room -= [self.added.get(pair, 0.0) for pair in gains]
        amount = min(self.wanted[agent], self.spare[0][end], room.min(), *(self.added[pair] for pair in losses))
        if amount <= 0:
            return 0.0
        for pair in gains:
            self.added[pair] = self.added.get(pair, 0.0) + amount
        for pair in losses:
            self.added[pair] -= amount
        self.wanted[agent] -= amount
        self.spare[0][end] -= amount
        return float(amount)
