"""Checks on what users pass to the analyses."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nashmarket.compiler.program import Program
from nashmarket.errors import ModelError

if TYPE_CHECKING:
    from nashmarket.market import Market


def program_of(market: Market, caller: str) -> Program:
    """The program of what a user passed as a market."""
    if not hasattr(market, "solve"):
        raise ModelError(f"{caller}() got {type(market).__name__!r}. Pass a Market, such as solution.market.")
    return market._program
