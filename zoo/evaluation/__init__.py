"""Bands, tables and comparison: the same code for every model."""
