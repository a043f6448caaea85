"""Inversion of H/V along a line for the bedrock interface (Uebayashi et al.)."""
