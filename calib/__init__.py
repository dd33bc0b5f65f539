"""Fit fractional-order epidemic models to reported case counts."""

__version__ = "0.1.0"
