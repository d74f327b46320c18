"""The best valid whole assignment for a linear objective: by each agent's bundles, or by one integer program."""
