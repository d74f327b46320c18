"""Plain-text tables and sentences for the analyses that people read."""

import html
from collections.abc import Iterable, Sequence
from typing import Any


class Printed:
    """A result that shows its `str` at a prompt and in a notebook."""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{html.escape(str(self))}</pre>'


def figure(value: float) -> str:
    """Four significant digits, without an exponent for everyday sizes."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value + 0.0:.4g}"


def percent(fraction: float) -> str:
    """`12.5%`. A chance that is neither none nor certain, beyond solver noise, never reads as either."""
    if 1e-6 < fraction < 5e-4:
        return "under 0.1%"
    if 1e-6 < 1 - fraction < 5e-4:
        return "over 99.9%"
    return f"{round(100 * fraction, 1) + 0.0:g}%"


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> list[str]:
    """Lines of text and numbers, with the first column to the left and the others to the right."""
    cells = [header, *([cell if isinstance(cell, str) else figure(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in cells]
