"""Why an agent gets what she does, and how scarce a good is."""
