"""Soft rules: the least breach of each level, and the ordinary market that holds it there."""
