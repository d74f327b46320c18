"""A modelling language and certified solvers for Nash-bargaining matching markets.

The models are those of Hosseini and Vazirani, "Nash-Bargaining-Based Models for Matching Markets".
"""

from nashmarket._version import __version__
from nashmarket.errors import (
    InfeasibleMarketError,
    ModelError,
    NashMarketError,
    NashMarketWarning,
    NoLotteryError,
    UnsupportedError,
)
from nashmarket.market import Market
from nashmarket.model.leontief import Leontief
from nashmarket.model.linear import Linear
from nashmarket.model.parties import Agent, Good
from nashmarket.model.plc import NonSeparablePLC
from nashmarket.model.splc import SPLC
from nashmarket.solution import Solution
from nashmarket.solvers.choice import Proposal
from nashmarket.solvers.conic import Cvxpy
from nashmarket.solvers.newton import Newton

__all__ = [
    "SPLC",
    "Agent",
    "Cvxpy",
    "Good",
    "InfeasibleMarketError",
    "Leontief",
    "Linear",
    "Market",
    "ModelError",
    "NashMarketError",
    "NashMarketWarning",
    "Newton",
    "NoLotteryError",
    "NonSeparablePLC",
    "Proposal",
    "Solution",
    "UnsupportedError",
    "__version__",
]
