"""The CDS-intensity model of Nobili."""

from zoo.models.cds.model import CdsIntensity

__all__ = ["CdsIntensity"]
