"""Configurations, tables and other tools' formats."""
