"""Optimisers over the unit box and a batched cost. They know no seismology."""
