"""Parties who can be swapped without changing the market: finding them, and merging them."""
