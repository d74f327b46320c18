"""What takes whole markets: cross-checks, rival mechanisms, batches and random markets."""
