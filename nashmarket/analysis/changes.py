"""Who gains, who loses and who moves between two solutions."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from nashmarket.frontend.by_name import Allocation
from nashmarket.prose import Printed, counted, table
from nashmarket.solvers.result import Result

_SHOWN = 20


class Change(NamedTuple):
    """One agent in two solutions. A utility is `None` in a market that she is not in."""

    agent: Hashable
    before: float | None
    after: float | None
    moved: float
    """How much of her shares is in other goods than before."""
    verdict: str
    """"gains", "loses", "moves", "joins" or "leaves"."""


@dataclass(frozen=True, repr=False)
class Changes(Printed):
    """What `Solution.changes_from` found: a row for each agent who is affected, the largest loss first."""

    rows: tuple[Change, ...]
    unchanged: int

    def __iter__(self) -> Iterator[Change]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __str__(self) -> str:
        cells = [
            (str(row.agent), *("-" if value is None else value for value in row[1:3]), round(row.moved, 3), row.verdict)
            for row in self.rows[:_SHOWN]
        ]
        lines = table(("agent", "before", "after", "moved", ""), cells) if cells else []
        lines += [f"... and {len(self) - _SHOWN:,} more"] if len(self) > _SHOWN else []
        return "\n".join([*lines, f"{counted(self.unchanged, 'agent')} unchanged"])


def changes(before: Result, after: Result) -> Changes:
    """Agents and goods are matched by name. A difference that the two gaps could explain does not count."""
    noise = min(max(before.ledger.gap + after.ledger.gap, 1e-12) ** 0.5, 0.01)
    utilities = [dict(zip(r.spec.agents, r.utilities.tolist(), strict=False)) for r in (before, after)]
    shares, rows = [Allocation(r.spec, r.shares) for r in (before, after)], []
    for agent in utilities[0] | utilities[1]:
        old, new = (side.get(agent) for side in utilities)
        had, has = (dict(side[agent]) if agent in known else {} for side, known in zip(shares, utilities, strict=True))
        moved = max(sum(max(v - b.get(good, 0), 0) for good, v in a.items()) for a, b in ((had, has), (has, had)))
        if old is None or new is None:
            rows.append(Change(agent, old, new, moved, "joins" if old is None else "leaves"))
        elif abs(new - old) > noise * max(old, new):
            rows.append(Change(agent, old, new, moved, "gains" if new > old else "loses"))
        elif moved > 10 * noise:
            rows.append(Change(agent, old, new, moved, "moves"))
    rows.sort(
        key=lambda row: (
            2.0
            if row.before is None or row.after is None
            else (row.after - row.before) / (max(row.after, row.before) or 1)
        )
    )
    return Changes(tuple(rows), len(utilities[0] | utilities[1]) - len(rows))
