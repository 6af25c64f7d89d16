"""Figures and printed tables."""
