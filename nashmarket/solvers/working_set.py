"""The columns that a method starts from."""

from nashmarket.arrays import Floats, Ints, distinct
from nashmarket.compiler.blocks import useful_pairs
from nashmarket.compiler.program import Program
from nashmarket.oracles.pricing import price
from nashmarket.oracles.smoothing import rough_duals
from nashmarket.solvers.search import Search

import os
P = lambda k, d: float(os.environ.get(k, d))


def first_columns(search: Search, candidates: int, *, all_below: float) -> Ints:
    """Every useful column of a small market; otherwise about `candidates` spare ones for each agent."""
    program = search.program
    if program.entries * program.segments <= all_below:
        return program.columns_of(useful_pairs(program))
    if not search.contested:
        return search.columns
    duals, temperature = rough_duals(program, int(P("PASSES", 30)), search.tick)
    pricing, _ = search.ledger.price(duals)
    proposed = price(program, duals, candidates, levels=for_suitors(program, pricing.levels), blur=P("BLUR", 3) * temperature)
    search.columns = distinct(search.core, proposed.columns())
    return search.columns


def for_suitors(program: Program, levels: Floats) -> Floats | None:
    """The levels, if goods are so many that some might be on nobody's list unless they name an agent."""
    return levels if program.kinds == 1 and 4 * program.options > program.size else None
