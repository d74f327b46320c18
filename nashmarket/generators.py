"""Seeded random markets, from `studies/generators.py`."""

from nashmarket.studies.generators import *  # noqa: F403
from nashmarket.studies.generators import __all__ as __all__
