"""Arbitrage-free Nelson-Siegel models, after Christensen, Lopez and Rudebusch."""

from zoo.models.afns.model import Afns3, Afns6, Afns6Regime, Afns7

__all__ = ["Afns3", "Afns6", "Afns6Regime", "Afns7"]
