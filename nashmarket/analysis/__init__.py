"""What can be said about a market and its solution: lotteries, audits, bounds and cross-checks."""
