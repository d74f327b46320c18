"""From declarations, arrays and data frames to a checked `Specification`, matched by name."""
