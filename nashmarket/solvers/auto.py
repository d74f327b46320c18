from collections.abc import Iterator
from dataclasses import dataclass

from nashmarket.solvers.newton import Newton
from nashmarket.solvers.search import Method, Search


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    name = "auto"

    def steps(self, search: Search) -> Iterator[None]:
        search.method = "newton"
        yield from Newton().steps(search)
