"""Pricing formulas. They know no priors and no data."""
