"""A Fit becomes quantiles of future cases, and quantiles become scores."""

from calib.forecast.prediction import predict
from calib.forecast.quantiles import Forecast

__all__ = ["Forecast", "predict"]
