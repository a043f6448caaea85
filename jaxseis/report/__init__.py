"""Figures, tables for people, and the HTML report."""
