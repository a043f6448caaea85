"""Priors: the models that are allowed, and the map from parameters to them."""
