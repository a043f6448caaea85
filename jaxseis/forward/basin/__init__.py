"""Frequency-domain P-SV finite elements for a 2D basin (Uebayashi et al.)."""
