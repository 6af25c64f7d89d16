"""The swap-spread model of Feldhütter and Lando."""

from zoo.models.swap.model import SwapSpread

__all__ = ["SwapSpread"]
