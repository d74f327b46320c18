"""A small market in fractions: its optimum, the proof, and the lottery."""
