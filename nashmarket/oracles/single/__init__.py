"""The integer programs for one assignment, which keeps the disagreement points itself."""
