"""From shares to whole assignments: exact odds, one draw, or the whole lottery."""
