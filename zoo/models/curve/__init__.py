"""A model of the zoo's own design, for monitoring a few tenors of a money-market spread."""

from zoo.models.curve.model import SpreadCurve

__all__ = ["SpreadCurve"]
