"""The quadratic intensity model of Dubecq, Monfort, Renne and Roussellet."""

from zoo.models.quadratic.model import AffineSpread, Quadratic

__all__ = ["AffineSpread", "Quadratic"]
