"""The search of a 1D problem for its best model and its acceptable models."""
