"""From a command and its sheets to a proposed plan."""
