"""Assertions for the tests of a solver of your own, from `studies/testing.py`."""

from nashmarket.studies.testing import *  # noqa: F403
from nashmarket.studies.testing import __all__ as __all__
