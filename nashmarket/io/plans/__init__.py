"""From a plan to its market. Nothing here guesses, or knows what any word means."""
