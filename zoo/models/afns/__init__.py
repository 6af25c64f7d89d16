"""Arbitrage-free Nelson-Siegel models, after Christensen, Lopez and Rudebusch."""

from zoo.models.afns.banks import Afns6, Afns7
from zoo.models.afns.model import Afns3
from zoo.models.afns.regime import Afns6Regime

__all__ = ["Afns3", "Afns6", "Afns6Regime", "Afns7"]
