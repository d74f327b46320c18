"""`method="fw"`: the paper's Frank-Wolfe algorithms, on a working set of pairs."""

from nashmarket.solvers.frank_wolfe.entropic import EntropicFrankWolfe
from nashmarket.solvers.frank_wolfe.method import FrankWolfe

__all__ = ["EntropicFrankWolfe", "FrankWolfe"]
