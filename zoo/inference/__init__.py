"""Priors, the PyMC graph, sampling, diagnostics and the fit file."""
