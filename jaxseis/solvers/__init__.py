"""Solvers. Each takes a problem and its own settings, and returns a result."""
