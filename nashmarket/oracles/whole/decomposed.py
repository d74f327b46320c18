"""The best valid whole assignment by column generation: a linear program mixes each group's known bundles.

Its duals price the shared rows, at which each group's best bundle gives a bound and a new column. A basic solution
splits no more groups than there are shared rows, so a dive loses little in a large market.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from nashmarket.arrays import Floats, Ints, Mask, totals
from nashmarket.compiler.twins.likeness import scrambled
from nashmarket.oracles.whole.branching import FEW_NODES, whole_points
from nashmarket.oracles.whole.bundles import WIDTHS, Bundles, Priced
from nashmarket.oracles.whole.objective import Found, Objective
from nashmarket.oracles.whole.relaxation import Relaxation

_PASSES, _KEPT = 24, 6  # rough passes that find the first prices, and how many of the last give columns
_FEW_GROUPS = 100  # with fewer, the linear program finds the prices sooner
_PENALTIES = (10, 1e3, 1e5)  # for breaking a shared row, in the best bundle's value; the next is tried if one is paid
_TRIES = 3  # a dive and two small integer programs


class BundleOracle:
    """The known bundles, and the linear program over them. Its rows are the groups, and then the shared rows."""

    def __init__(self, bundles: Bundles) -> None:
        self.bundles, count, shared = bundles, bundles.count, len(bundles.or_none)
        self._optional = np.flatnonzero(bundles.or_none)
        # A total that may be 0 has a switch and a second row: `least * switch <= total <= most * switch`.
        reach = abs(bundles.rows[self._optional]) @ bundles.variables.high
        least, most = np.clip(bundles.ends[:, self._optional], -reach - 1, reach + 1)
        self._source, switch = np.append(np.arange(shared), self._optional), np.arange(len(reach))
        ends = np.hstack([bundles.ends, np.tile([[0], [math.inf]], len(reach))])
        ends[:, self._optional] = [[-math.inf], [0]]
        largest = abs(bundles.rows).max(axis=1).toarray()[self._source]
        self._unit = 1 / np.where(largest > 0, largest, 1)
        self._lp = Relaxation(np.hstack([np.ones((2, count)), ends * self._unit]), 1 << 62, bundles.pulse)
        rows = np.append(self._optional, shared + switch)
        entries = -np.append(most, least) * self._unit[rows], (count + rows, np.tile(switch, 2))
        self._lp.add_columns(sparse.csc_array(entries, (count + len(self._source), len(reach))), 0, 1, 2)
        each = sparse.eye_array(count + len(self._source), format="csc")[:, count:]
        excess = sparse.hstack([-each[:, np.isfinite(ends[1])], each[:, np.isfinite(ends[0])]])
        self._lp.add_columns(excess, 0, 0, 0)
        self._first = len(self._lp.high)
        self._contents = sparse.csc_array((len(bundles.variables.high), 0))
        self._utilities = sparse.csc_array((len(bundles.program.weight), 0))
        self._group: Ints = np.zeros(0, np.int64)
        self._keys = np.zeros(0, np.uint64)

    @property
    def _serves_all(self) -> bool:
        return len(np.unique(self._group)) == self.bundles.count

    def search(
        self, objective: Objective, gap: float, deadline: float, known: float = -math.inf, enough: float = -math.inf
    ) -> Iterator[Found]:
        """As `IntegerOracle.search`, but the findings need not come within `gap` of the bound."""
        bundles, lp = self.bundles, self._lp
        linear = objective.by_variable(bundles.program, bundles.variables)
        found, penalties, solved = Found(), list(_PENALTIES), False
        hope = math.inf  # what further bundles could raise the linear program's value to
        if not self._serves_all:
            found = self._price(objective, linear, self._rough(objective, linear, deadline), deadline)[0]
        lp.high[lp.order == 0] = bundles.variables.high.sum()
        while self._serves_all and found.bound > enough:
            values = self._values(objective, linear)
            cost = np.append(np.where(lp.order[: self._first], 0, -penalties[0] * (np.abs(values).max() or 1)), values)
            if not (solved := lp.solve(cost, self._group[:0], deadline)):
                break
            # While much can be gained over what is known, a rough answer serves as well as the best.
            allowed = max(gap / 5, (lp.value - known) / 2) if known > -math.inf else gap
            if min(hope, found.bound) - lp.value <= allowed:
                if lp.point[lp.order == 0].sum() < 1e-9 or not (penalties := penalties[1:]):
                    break
                hope = math.inf
                continue
            duals = totals(self._source, lp.duals[bundles.count :] * self._unit, len(bundles.or_none))
            latest, hope = self._price(objective, linear, bundles.admissible(duals), deadline)
            found = min(found, latest, key=lambda own: own.bound)
        yield found
        lp.high[lp.order == 0] = 0
        if not (solved and found.bound > enough and penalties and lp.solve(lp.cost, self._group[:0], deadline)):
            return
        members = lp.rows[: bundles.count].T.tocsr()
        points = whole_points(lp, members, known, gap, deadline, -math.inf, FEW_NODES)
        for z, value, _ in itertools.islice(points, _TRIES):
            if z is not None:
                yield found._replace(outcome=bundles.variables.outcome(self._contents @ z[self._first :]), value=value)

    def _rough(self, objective: Objective, linear: Floats, deadline: float) -> Floats:
        """Move each price against its excess, by a step that grows until the excess changes sign (Rprop)."""
        bundles = self.bundles
        duals: Floats = np.zeros(len(bundles.or_none))
        steps, before, unknown = None, 0 * duals, np.full(bundles.count, -math.inf)
        for left in range(_PASSES * (bundles.choosing >= _FEW_GROUPS), 0, -1):
            priced = bundles.best(objective, linear - duals @ bundles.rows, unknown, WIDTHS[:1], deadline)
            if left <= _KEPT:
                self._add(priced, priced.values > unknown)
            used, (least, most) = bundles.rows @ priced.contents.sum(axis=1), bundles.mean_ends
            sign = np.sign(used - np.clip(used, np.where(duals > 0, most, least), np.where(duals < 0, least, most)))
            if not sign.any():
                break
            if steps is None:
                per_unit = priced.values[priced.values > 0].sum() / max(priced.contents.sum(), 1)
                steps = self._unit[: len(duals)] * per_unit / 8
            steps, before = steps * np.where(sign * before < 0, 0.5, np.where(sign * before > 0, 1.2, 1)), sign
            duals = bundles.admissible(duals + sign * steps)
        return duals

    def _price(self, objective: Objective, linear: Floats, duals: Floats, deadline: float) -> tuple[Found, float]:
        """Take in the bundles that beat the known ones at these duals. Give the bound, and what those found promise.

        Floors make the last bundles very dear to rule out, and no proof rests on a search with floors.
        """
        linear, known = linear - duals @ self.bundles.rows, np.full(self.bundles.count, -math.inf)
        np.maximum.at(known, self._group, self._values(objective, linear))
        priced = self.bundles.best(
            objective, linear, known, WIDTHS[:2] if objective.penalties.any() else WIDTHS, deadline
        )
        found = Found(bound=self.bundles.bound(duals, priced.bounds), prices=self.bundles.prices(duals))
        is_new = self._add(priced, priced.values > known)
        return found, self.bundles.bound(duals, priced.values) if is_new else -math.inf

    def _values(self, objective: Objective, linear: Floats) -> Floats:
        """The objective for each known bundle."""
        utilities, size = self._utilities, len(objective.floors)
        values = objective.multipliers @ utilities + linear @ self._contents
        if objective.penalties.any():
            floors, met = np.maximum(objective.floors, 0), utilities[:size]
            met.data = np.minimum(met.data, floors[met.indices])
            values += (
                objective.penalties @ met - np.bincount(self.bundles.group, objective.penalties * floors)[self._group]
            )
        return values

    def _add(self, priced: Priced, chosen: Mask) -> bool:
        bundles, group = self.bundles, np.flatnonzero(chosen)
        contents, keys = priced.contents[:, group], scrambled(-1 - group)
        column = np.repeat(np.arange(len(group)), np.diff(contents.indptr))
        np.add.at(keys, column, scrambled(contents.indices + 1) * contents.data.astype(np.uint64))
        new = ~np.isin(keys, self._keys)
        contents, group = contents[:, new], group[new]
        self._keys, self._group = np.append(self._keys, keys[new]), np.append(self._group, group)
        self._contents = sparse.hstack([self._contents, contents], format="csc")
        self._utilities = sparse.hstack([self._utilities, bundles.utilities(contents, group)], format="csc")
        own = sparse.csc_array((np.ones(len(group)), (group, np.arange(len(group)))), (bundles.count, len(group)))
        shared = sparse.diags_array(self._unit) @ (bundles.rows @ contents).tocsr()[self._source]
        self._lp.add_columns(sparse.vstack([own, shared]), 0, 1, 1)
        return bool(len(group))
