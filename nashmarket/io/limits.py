"""How much a file may hold or declare. Each limit is checked before the memory for it is taken."""

import math
from dataclasses import dataclass

from nashmarket.errors import ModelError


@dataclass(frozen=True)
class Limit:
    """The most of something that a file may have."""

    most: int
    noun: str
    remedy: str = "If that is no mistake, build the market in Python with Market.from_arrays."

    def check(self, count: int, place: str) -> None:
        """Refuse a `count` past the limit."""
        if count > self.most:
            shown = f"{count:,}" if count < 10**30 else "over 10^30"
            raise ModelError(f"{place} comes to {shown} {self.noun}, and the limit is {self.most:,}. {self.remedy}")


BYTES = Limit(500_000_000, "bytes", "Keep a table of this size as a .npy array, which has no such limit.")
CELLS = Limit(50_000_000, "cells")
NAMES = Limit(5_000_000, "agents or goods")
OPTIONS = Limit(50_000_000, "combinations of goods")
PAIRS = Limit(10**11, "pairs of an agent and a good")
CATEGORIES = Limit(10_000, "categories")
NESTING = Limit(32, "levels of nesting", "A market needs about six; check that this is the right file.")


def check_market(shape: tuple[int, ...], place: str) -> None:
    """Refuse a market that is empty or past the limits."""
    if not all(shape):
        raise ModelError(f"{place} has no {'goods' if shape[0] else 'agents'}. A market needs at least one of each.")
    NAMES.check(max(shape), place)
    OPTIONS.check(math.prod(shape[1:]), place)
    PAIRS.check(math.prod(shape), place)
