"""Lotteries over whole assignments, by fully corrective Frank-Wolfe with an integer solver as the oracle."""
