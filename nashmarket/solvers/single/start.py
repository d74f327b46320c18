"""Any one valid assignment."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from nashmarket.compiler.program import Program, Shares
from nashmarket.errors import UnsupportedError
from nashmarket.oracles.single.assignments import Assignments, all_variables
from nashmarket.oracles.whole.bundles import has_bundles, is_lumpy
from nashmarket.oracles.whole.objective import Found, Objective
from nashmarket.oracles.whole.oracle import WholeOracle, most_pairs
from nashmarket.solvers.search import Conflict, Search, require_memory

_BYTES = 1000  # memory for each pair


def require_room(program: Program, deadline: float) -> None:
    """Refuse a market that is too large for the integer program."""
    pairs = min(program.entries, most_pairs(deadline)) * program.forcing
    require_memory(_BYTES * pairs, "An integer program on all pairs", "a limit of 0 for most pairs")


def start_single(search: Search) -> None:
    """Offer the ledger a valid assignment, or raise `Conflict`."""
    ledger, program, deadline = search.single, search.single.market, search.deadline
    require_room(program, deadline)
    ledger.offer_assignment(Shares.nothing())
    if ledger.mixture is not None:
        return
    variables, found = all_variables(program, deadline), Found()
    if is_lumpy(program) and has_bundles(program, variables) and program.lots:
        guess = Objective.at_rates(program, Shares.nothing())._replace(multipliers=1 / program.unit)
        findings = WholeOracle(program, variables.pairs, program.lots, search.pulse).find(
            guess, 1e-2 * program.flow, deadline, quick=True
        )
        ledger.offer_assignment(next((own.outcome for own in findings if own.outcome), Shares.nothing()))
    if ledger.mixture is None:
        assignments = Assignments(program, variables, search.pulse)
        found = assignments.best(np.zeros(len(assignments.lp.high)), 1, deadline)
        ledger.offer_assignment(found.outcome or Shares.nothing())
    if ledger.mixture is None:
        search.tick()
        if found.bound > -math.inf:
            raise UnsupportedError(
                "The integer solver could not decide whether the rules can hold. Give sizes and ends with fewer digits."
            )
        owed = program.disagreement > 0
        if owed.any():  # the points are to blame only if the rules can hold without them
            start_single(Search(replace(program, disagreement=program.disagreement * ~owed), 1, search.deadline))
        raise Conflict(owed if owed.any() else None)
