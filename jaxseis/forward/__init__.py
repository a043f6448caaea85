"""The physics, in pure JAX."""
