"""Markets from spreadsheets, PrefLib files and arrays, and markets and solutions saved as JSON."""

from nashmarket.io.reader import read_market
from nashmarket.io.saved.envelope import load, save

__all__ = ["load", "read_market", "save"]
