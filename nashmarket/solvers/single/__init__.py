"""The one assignment in which as many as possible gain, and their Nash product is greatest."""
