"""Regressions with time-varying parameters, after King and Lewis."""

from zoo.models.tvp.model import TvpConstant, TvpMisreporting, TvpTruthful

__all__ = ["TvpConstant", "TvpMisreporting", "TvpTruthful"]
