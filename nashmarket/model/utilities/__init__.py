"""The utility families, one to a file, and what they have in common."""
