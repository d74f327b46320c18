"""A modelling language and certified solvers for Nash-bargaining matching markets.

The models are those of Hosseini and Vazirani, "Nash-Bargaining-Based Models for Matching Markets".
"""

from nashmarket import generators, mechanisms, plots, testing
from nashmarket._version import __version__
from nashmarket.errors import (
    InfeasibleMarketError,
    ModelError,
    NashMarketError,
    NashMarketWarning,
    NoLotteryError,
    UnsupportedError,
)
from nashmarket.io import load, read_market, save
from nashmarket.lottery.assignment import Assignment
from nashmarket.market import Market
from nashmarket.model.parties import Agent, Good
from nashmarket.model.rules import Constraint, Quota, Requires, Together, Whole
from nashmarket.model.utilities.concave import Concave
from nashmarket.model.utilities.leontief import Leontief
from nashmarket.model.utilities.linear import Linear
from nashmarket.model.utilities.plc import NonSeparablePLC
from nashmarket.model.utilities.splc import SPLC
from nashmarket.solution import Solution
from nashmarket.solvers.conic import Cvxpy
from nashmarket.solvers.cutting_plane import CuttingPlane
from nashmarket.solvers.duals import Proposal
from nashmarket.solvers.frank_wolfe import EntropicFrankWolfe, FrankWolfe
from nashmarket.solvers.newton import Newton
from nashmarket.solvers.pdhg import PDHG
from nashmarket.studies.assignment import auction
from nashmarket.studies.batch import solve_many
from nashmarket.studies.compare import compare
from nashmarket.studies.crosscheck import crosscheck
from nashmarket.studies.fairness import fairness_bounds
from nashmarket.studies.misreport import misreport

__all__ = [
    "PDHG",
    "SPLC",
    "Agent",
    "Assignment",
    "Concave",
    "Constraint",
    "CuttingPlane",
    "Cvxpy",
    "EntropicFrankWolfe",
    "FrankWolfe",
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
    "Quota",
    "Requires",
    "Solution",
    "Together",
    "UnsupportedError",
    "Whole",
    "__version__",
    "auction",
    "compare",
    "crosscheck",
    "fairness_bounds",
    "generators",
    "load",
    "mechanisms",
    "misreport",
    "plots",
    "read_market",
    "save",
    "solve_many",
    "testing",
]
