"""The extended filter for square-root factors."""
