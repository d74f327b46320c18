"""Benchmarks and the stress run. They are not installed with the package."""
