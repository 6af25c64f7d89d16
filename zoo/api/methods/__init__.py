"""The classes that `Fit` inherits its records, its answer and its weekly routine from."""
