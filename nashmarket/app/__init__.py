"""`nashmarket app`: a page on the user's own computer that edits a plan, and runs the command on it."""
