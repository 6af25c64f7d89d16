"""Refits as independent tasks, which are named by all they depend on and then stored."""
