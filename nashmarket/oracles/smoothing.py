"""Rough prices and multipliers from entropically smoothed demand, in float32.

At temperature t, agent i spreads her demand in proportion to `exp((rate - cost) / t)`. Prices rise
where goods are over-demanded, multipliers move towards `weight / surplus`, and t falls. The result
only chooses the first working set, so its errors cost time and never correctness.
"""

from collections.abc import Callable, Iterator

import numpy as np

from nashmarket.arrays import Floats, Ints, as_slice, goods_of, totals
from nashmarket.compiler.blocks import Block, ban, blocks, factored, in_parallel
from nashmarket.compiler.program import Duals, Program
from nashmarket.kernels.smoothing import FLOOR, demand_sums, softmax

_HOT, _COLD = 0.2, 0.0015  # temperatures, relative to the mean gain of a unit
_SAMPLE = 256


def rough_duals(program: Program, passes: int, tick: Callable[[], None], cold: float = _COLD) -> tuple[Duals, float]:
    """Anneal for `passes` passes; return the duals, and how far agents differ. `tick` runs between passes."""
    worth = program.total_weight / program.flow
    state = _State(program, worth)
    spread = state.agree() if program.pattern is None and program.kinds == 1 and program.is_linear else 1.0
    for temperature in spread * np.geomspace(_HOT, cold, passes):
        tick()
        state.step(float(temperature))
    return Duals(worth * state.prices, program.shared_evenly(worth * state.multipliers)), spread


def _special(table: Floats) -> Floats:
    """What is left of a table without the means of its rows and columns."""
    table = table - table.mean(axis=0)
    return table - table.mean(axis=1, keepdims=True)


class _State:
    """Prices, levels and multipliers, in units of `worth`."""

    def __init__(self, program: Program, worth: float) -> None:
        self.program, self.weight = program, program.weight / worth
        self.multipliers = np.maximum(self.weight, program.live * self.weight.mean()) / program.unit
        self.prices, self.levels = np.zeros(len(program.supply)), np.zeros(program.size)
        self.momentum = np.zeros(len(program.supply))
        self.listed: dict[int, list[tuple[Block, Floats]]] = {}
        """With a pattern, each run's blocks and their values. Picking those out would take most of a pass."""
        self.capped = program.uniform_limit is None or program.uniform_limit < program.demand.max()

    def agree(self) -> float:
        """Start at what each good is worth to a sample of agents. Return how far they differ from that, up to 1.

        Where people nearly agree, only temperatures below their differences can tell who should get what.
        """
        program, size = self.program, self.program.size
        rows, ones = np.unique(np.linspace(0, size - 1, _SAMPLE).astype(np.int64)), np.ones(len(program.owner))
        of_agents, of_goods = program.by_side(ones / program.unit)
        tables = [program.agents.rates(rows[:, None], None, of_agents)]
        tables += [] if program.goods is None else [program.goods.rates(None, rows[:, None], of_goods)]
        # A party can expect about the mean of her options, and the best of what is special to her.
        usual = [table.mean() + 1.7 * _special(table).std() for table in tables]
        amount = np.append(program.demand, program.supply)[: len(ones)]
        filled = np.minimum(program.flow / np.array([program.demand.sum(), program.supply.sum()]), 1)
        side = (np.arange(len(ones)) >= size).astype(int)
        worth = (np.array(usual * 2)[:2] * filled)[side] * amount * program.unit
        surplus = np.maximum(np.minimum(worth, program.scale) - program.disagreement, 0.05 * program.unit)
        self.multipliers = np.maximum(self.weight, program.live * self.weight.mean()) / surplus
        gains = program.rates(rows[:, None], None, self.multipliers)
        mean = gains.mean(axis=0)
        order = np.argsort(-mean)
        last = np.searchsorted(np.cumsum(program.supply[order]), program.demand.sum() * (1 - 1e-9))
        self.prices = np.maximum(mean - (mean[order[last]] if last < len(mean) else 0), 0)
        return float(np.clip(8 * _special(gains).std(), 1e-5, 1))

    def step(self, temperature: float) -> None:
        program = self.program
        planes = program.shared_evenly(self.multipliers / temperature)
        # Utilities beyond the range of float32 need the slower type.
        dtype: type[np.floating] = (
            np.float32 if program.unit.min() > 1e-25 and program.unit.max() < 1e25 else np.float64
        )
        planes, prices = planes.astype(dtype), (self.prices / temperature).astype(dtype)
        of_agents = np.zeros((2, program.size))
        runs = in_parallel(lambda run: self._demand(run, planes, prices, temperature, of_agents), program)
        of_goods = np.sum(runs, axis=0)
        used, (earned, squared) = of_goods[0], np.hstack([of_agents, of_goods[1:]])[:, : len(self.weight)]

        excess = np.log((used + 1e-30) / (program.supply + 1e-30))
        change = temperature * np.clip(excess, -4, 8) + 0.7 * self.momentum
        self.momentum = np.maximum(change, -self.prices)
        self.prices += self.momentum

        # A Newton step on log(multiplier) for `multiplier * surplus = weight`. The variance of the
        # rates that a party draws from says how fast her utility responds.
        amount = np.append(program.demand, program.supply)[: len(earned)]
        variance = np.maximum(squared - earned**2 / np.maximum(amount, 1e-300), 0)
        spent = temperature * earned - self.multipliers * program.disagreement
        slope = np.maximum(spent, self.weight) + temperature * variance
        step = np.divide(self.weight - spent, slope, out=np.zeros(len(slope)), where=slope > 0)
        self.multipliers *= np.exp(np.clip(step, -0.4, 0.4))

    def _demand(self, agents: Ints, planes: Floats, prices: Floats, temperature: float, sums: Floats) -> Floats:
        """Fill in these agents' `sums`, and return their part of the goods'. See `demand_sums`."""
        program, by_good = self.program, np.zeros((3, len(prices)))
        of_agents, of_goods = program.by_side(planes)
        every_cost = program.cost(None, prices) if program.pattern is None else prices
        plain = not self.capped and planes.dtype == np.float32 and program.kinds == 1
        if plain and (every := factored(program, planes, every_cost)):
            rows = as_slice(agents)
            sums[:, rows], by_good[:] = demand_sums(every.part(rows), program.demand[rows].astype(np.float32))
            return by_good
        for block, mine in self._rates(agents, of_agents):
            option = block.option
            gains = mine - (every_cost if option is None else program.cost(option, prices))
            if program.goods is not None:
                theirs = program.goods.rates(option, block.agent, of_goods)
                gains += theirs
            shares = self._shares(block, ban(program, block, gains), temperature)
            by_good[0] += self._by_good(block, shares)
            if program.goods is not None:
                by_good[1:] += self._by_good(block, shares * theirs), self._by_good(block, shares * theirs * theirs)
            shares *= mine
            sums[:, block.agent[:, 0]] = shares.sum(axis=1), np.einsum("ij,ij->i", shares, mine)
        return by_good

    def _rates(self, agents: Ints, duals: Floats) -> Iterator[tuple[Block, Floats]]:
        """These agents' blocks, with their own rates."""
        program, key = self.program, int(agents[0])
        if program.pattern is None or not program.is_linear:
            return ((block, program.agents.rates(*block[:2], duals)) for block in blocks(program, agents))
        if key not in self.listed:
            ones, by_columns = np.ones_like(duals), np.asfortranarray  # sums along short rows are slow in row order
            self.listed[key] = [
                (block._replace(option=by_columns(block.option)), by_columns(program.agents.rates(*block[:2], ones)))
                for block in blocks(program, agents)
            ]
        return ((block, values * duals[block.agent]) for block, values in self.listed[key])

    def _shares(self, block: Block, gains: Floats, temperature: float) -> Floats:
        """Smoothed demand, in place of `gains`. Taking nothing is an option with gain 0."""
        program, agent = self.program, block.agent
        demand = program.demand[agent].astype(gains.dtype)
        if not self.capped:
            return softmax(gains, demand)
        room = np.minimum(program.limit.at(agent, block.option), demand, dtype=gains.dtype)
        level = (self.levels[agent] / temperature).astype(gains.dtype)
        for _ in range(3):  # with caps the level has no closed form, but it moves little between passes
            shares = np.exp(np.clip(gains - level, FLOOR, 0)) * room
            total = shares.sum(axis=1, keepdims=True)
            level = np.maximum(level + 1.5 * np.log((total + 1e-30) / (demand + 1e-30)), 0)
        self.levels[agent] = level * temperature
        return shares * np.minimum(demand / (total + 1e-30), 1)

    def _by_good(self, block: Block, values: Floats) -> Floats:
        program = self.program
        if block.option is not None:
            goods = goods_of(block.option.T.ravel(), program.shape)
            return np.sum([totals(good, values.T.ravel(), len(program.supply)) for good in goods], axis=0)
        by_option, axes = values.sum(axis=0).reshape(program.shape[1:]), set(range(program.kinds))
        return np.concatenate([by_option.sum(axis=tuple(axes - {kind})) for kind in sorted(axes)])
