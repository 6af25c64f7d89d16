"""Errors, caches, atomic files and the machine. Every layer may use these."""
