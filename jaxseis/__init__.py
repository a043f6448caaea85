"""Shear-wave velocity structure of sedimentary basins."""
__version__ = "0.1.0"
