"""`method="newton"`: an interior-point method on a working set of columns."""

from nashmarket.solvers.newton.method import Newton

__all__ = ["Newton"]
