"""Restarted primal-dual hybrid gradient on a working set."""

from nashmarket.solvers.pdhg.method import PDHG

__all__ = ["PDHG"]
