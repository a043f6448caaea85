"""What solvers return, and the products that are computed from models."""
