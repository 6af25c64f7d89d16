"""The public functions and the classes of their results."""
