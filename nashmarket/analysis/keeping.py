"""Late changes: the rules under which as many earlier pairs stay as can."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import sparse

from nashmarket.analysis.welfare import utilitarian
from nashmarket.compiler.program import Shares
from nashmarket.compiler.specification import Specification
from nashmarket.errors import ModelError, UnsupportedError
from nashmarket.model.checks import TableLike
from nashmarket.model.rules import Quota
from nashmarket.model.rules.rule import parts_of
from nashmarket.model.tables import SparseTable
from nashmarket.model.utilities.family import Family
from nashmarket.model.utilities.linear import LinearFamily
from nashmarket.model.utilities.mixed import batch
from nashmarket.model.utilities.splc import SPLC
from nashmarket.solvers.problem import Problem

NAME = "earlier places are kept"


def keeping_rules(problem: Problem, assignment: TableLike) -> list[Quota]:
    """See `Market.keeping`.

    Over shares, the allocations that keep the most form a face of the polytope. Every outcome of a lottery whose mean
    is on a face is on it too, so a quota on the mean is enough (and crosses nothing).
    """
    spec, program = problem.spec, problem.program
    if program.curved_rules:
        raise UnsupportedError(
            "keeping() cannot count the places that a curved Constraint allows. Add that afterwards."
        )
    earlier = _earlier(spec, assignment)
    earlier = earlier.where(program.capacity(*program.split(earlier.pairs)) > 0)
    if not len(earlier.pairs):
        return []
    agent, option = program.split(earlier.pairs)
    roomy = program.capacity(agent, option) > earlier.amounts  # more of such a pair is not more that is kept
    # A rule's function would be called again with the counts for utilities, so its quotas stand in.
    compiled = tuple(own for rule in program.rules for own in (rule.tangents if rule.function else [rule]))
    kept = _most_kept(replace(spec, compiled=compiled), earlier, bool(roomy.any()))

    on_average, rules = not spec.regime.whole, []
    for i in np.unique(agent[roomy & (kept > 0)]).tolist():
        for k in np.flatnonzero((agent == i) & roomy & (kept > 0)).tolist():
            rules.append(_counting(spec, earlier.pairs[k : k + 1], _rounded(kept[k]), on_average))
    if (count := _rounded(kept[~roomy].sum())) > 0:
        rules.append(_counting(spec, earlier.pairs[~roomy], count, on_average))
    return rules


def _earlier(spec: Specification, assignment: TableLike) -> Shares:
    if not isinstance(assignment, Mapping):
        raise ModelError(f"keeping() got {assignment!r:.60}. Pass an Assignment from draw(), or {{agent: [goods]}}.")
    found: dict[int, float] = {}
    for name, goods in assignment.items():
        if name not in spec.agents or goods is None:
            continue
        units = Counter(goods if isinstance(goods, list | tuple | set | Mapping) else [goods])
        for good, count in units.items():
            if count != round(count) or count < 0:
                raise ModelError(f"Agent {name!r} has {count:g} of {good!r} in keeping(). Pass a draw, not shares.")
            if count and all(part in spec.goods for part in parts_of(good, spec)):
                row = spec.agents.index(name, "keeping()")
                found[row * len(spec.options) + spec.options.index(good, "keeping()")] = count
    if not found and any(assignment.values()):
        raise ModelError("No pair in keeping() has an agent and a good of this market. Check how the names are spelt.")
    return Shares.summed(np.array(list(found), np.int64), np.array(list(found.values()), float))


def _most_kept(spec: Specification, earlier: Shares, roomy: bool) -> np.ndarray:
    """The units of each earlier pair that stay in one allocation that keeps the most."""
    size, limit = len(spec.agents), spec.limit
    agent, option = np.divmod(earlier.pairs, len(spec.options))
    counter: Family = LinearFamily(SparseTable(limit.shape, agent, option, np.ones(len(agent))))
    if roomy:
        rows: list[dict] = [{} for _ in range(size)]
        for i, j, units in zip(agent.tolist(), option.tolist(), earlier.amounts.tolist(), strict=True):
            rows[i][spec.options[j]] = [(1, units), (0, math.inf)]
        counter = batch([SPLC(row) for row in rows], spec.agents, spec.options)
    counting = replace(spec, utility=counter, partner=None, weight=np.ones(size), stated=np.zeros(size), endowment=None)
    best = utilitarian(Problem(counting).started()).shares
    return np.minimum(best.at(earlier.pairs), earlier.amounts)


def _rounded(total: float) -> float:
    return float(round(total) if abs(total - round(total)) < 1e-6 else total - 1e-9)


def _counting(spec: Specification, pairs: np.ndarray, least: float, on_average: bool) -> Quota:
    places = np.unravel_index(pairs, spec.shape)
    sizes = sparse.coo_array((np.ones(len(pairs)), places), shape=spec.shape)
    agents = [spec.agents[places[0][0]]] if len(pairs) == 1 else None
    return Quota(agents=agents, sizes=sizes, at_least=least, on_average=on_average, name=NAME)
