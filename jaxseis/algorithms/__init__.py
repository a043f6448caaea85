"""Optimisers and Markov chains over a batched cost. They know no seismology."""
