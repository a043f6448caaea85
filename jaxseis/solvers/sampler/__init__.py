"""The posterior of a 1D problem, by parallel tempering."""
