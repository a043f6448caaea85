"""Depth from f₀, calibrated on boreholes."""
