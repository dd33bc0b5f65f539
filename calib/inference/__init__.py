"""A case series and a model become a Fit."""

from calib.inference.fitting import fit
from calib.inference.result import Fit
from calib.inference.settings import Settings

__all__ = ["Fit", "Settings", "fit"]
