"""What can be said about a result: audits, explanations, verification and guarantees."""
