"""The columns that a method starts from."""

import numpy as np

from nashmarket.arrays import Floats, Ints, distinct
from nashmarket.compiler.blocks import useful_pairs
from nashmarket.compiler.program import Duals, Program, Shares
from nashmarket.oracles.pricing import price
from nashmarket.oracles.smoothing import rough_duals
from nashmarket.solvers.search import Search

AS_PRINTED = 4_000_000  # up to this many pairs, the paper's algorithms match over all of them
CROWD = 15  # see `Pricing.improving`


def candidates(program: Program) -> int:
    """First columns for each agent, beyond those of her best response. Among very many agents, most need none."""
    return max(min(max(300_000, 15 * program.options) // program.size, 15), 3)


def first_columns(search: Search, *, all_below: float, spare: int = 0, passes: int = 0, cold: float = 0.0015) -> Ints:
    """Every useful column of a small market; otherwise about `spare` spare ones for each agent."""
    program = search.program
    spare = spare or candidates(program)
    if program.entries * program.segments <= max(all_below, spare * program.size):
        return program.columns_of(useful_pairs(program))
    if (start := search.start) is not None and start.duals is not None:
        search.start, search.contested = None, False
        search.columns = distinct(search.core, _near(search, start.shares, start.duals, spare))
        return search.columns
    if search.contested:
        # The more goods, the more an iteration costs beside a pass, and the more a good start is worth.
        duals, search.spread = rough_duals(
            program, passes or min(30 + len(program.supply) // 40, 80), search.tick, cold
        )
        levels, blur = search.ledger.price(duals)[0].levels, cold * search.spread * program.total_weight / program.flow
    elif spare < candidates(program):
        duals, levels, blur = search.ledger.dual.duals, search.ledger.dual.levels, 0.0
    else:
        return search.columns
    proposed = price(program, duals, spare, levels=for_suitors(program, levels), blur=blur)
    search.columns, search.contested = distinct(search.core, proposed.columns()), False
    return search.columns


def _near(search: Search, shares: Shares, duals: Duals, spare: int) -> Ints:
    """An earlier answer's columns, and those that its duals call for. The ledger gets both, for the method to use."""
    program = search.program
    planes = np.where(duals.planes > 0, duals.planes, search.ledger.dual.duals.planes) * program.live[program.owner]
    levels = search.ledger.price(duals := duals._replace(planes=planes))[0].levels
    shares = shares.where(program.capacity(*program.split(shares.pairs)) > 0)
    search.ledger.offer(shares)
    proposed = price(program, duals, spare, levels=for_suitors(program, levels))
    return distinct(program.columns_of(shares.pairs), proposed.columns())


def for_suitors(program: Program, levels: Floats) -> Floats | None:
    """The levels, if goods are so many that some might be on nobody's list unless they name an agent."""
    return levels if program.kinds == 1 and 4 * program.options > program.size else None
