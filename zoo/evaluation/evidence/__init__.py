"""The evidence of a fit: the density of its data, with parameters and states integrated out."""
