"""Amortised inference: one network, trained on simulations of a survey, gives the posterior of all its sites."""
