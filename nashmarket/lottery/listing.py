"""A lottery's outcomes, which come one by one and show as a table."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Iterator
from fractions import Fraction
from typing import TypeVar

from nashmarket.lottery.assignment import SHOWN, Assignment, in_words
from nashmarket.prose import counted, html_table, percent, printable, table

Chance = TypeVar("Chance", float, Fraction)
_AGENTS = 12  # that have a column


def _row(chance: float | Fraction, assignment: Assignment, agents: list[Hashable]) -> list[str]:
    return [
        str(chance) if isinstance(chance, Fraction) else percent(chance),
        *(in_words(assignment[a]) for a in agents),
    ]


class Lottery(Iterator[tuple[Chance, Assignment]]):
    """An iterator of `(probability, assignment)`, the likeliest first. Showing it uses none of them up."""

    def __init__(self, outcomes: Callable[[], Iterator[tuple[Chance, Assignment]]]) -> None:
        self._outcomes: Callable[[], Iterator[tuple[Chance, Assignment]]] = outcomes
        self._rest: Iterator[tuple[Chance, Assignment]] = outcomes()

    def __next__(self) -> tuple[Chance, Assignment]:
        return next(self._rest)

    def _table(self) -> tuple[list[str], list[list[str]], list[str]]:
        first: list[tuple[Chance, Assignment]] = list(itertools.islice(self._outcomes(), SHOWN + 1))
        everyone: Assignment = first[0][1]
        agents: list[Hashable] = list(itertools.islice(everyone, _AGENTS))
        more = len(everyone) - _AGENTS
        rows = [_row(*outcome, agents) for outcome in first[:SHOWN]]
        rest = percent(1 - float(sum(chance for chance, _ in first[:SHOWN])))
        notes = [f"... and more outcomes, with {rest} in all"] * (len(first) > SHOWN)
        return (
            ["chance", *map(printable, agents)],
            rows,
            notes + [f"... and {counted(more, 'more agent')}"] * (more > 0),
        )

    def __repr__(self) -> str:
        header, rows, notes = self._table()
        return "\n".join(table(header, rows) + notes)

    def _repr_html_(self) -> str:
        return html_table(*self._table())
