"""Data sets: the observations, their forward models and their errors."""
