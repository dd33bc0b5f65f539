"""Simple forecasts to score the model against. Each sees only past weekly totals."""

import numpy as np
from scipy.special import ndtri

from calib.forecast.quantiles import HORIZONS, LEVELS
from calib.models.model import Array

DAMPING = 0.5
TREND_WEEKS = 2
STEEPEST = 0.7
"""The steepest weekly log slope that is extrapolated: about a doubling."""
_DRAWS = 20_000


def baseline(weeks: Array) -> Array:
    """The hubs' baseline: last week's total, moved by symmetrised past weekly differences."""
    changes = np.diff(weeks)
    changes = np.concatenate([changes, -changes])
    uniform = np.random.default_rng(0).random((_DRAWS, len(HORIZONS)))
    walks = np.cumsum(np.interp(uniform, np.linspace(0, 1, len(changes)), np.sort(changes)), axis=1)
    spread = np.quantile(np.vstack([walks, -walks]), LEVELS, axis=0).T
    quantiles: Array = np.maximum(weeks[-1] + spread, 0)
    return quantiles


def damped_trend(weeks: Array) -> Array:
    """A log-linear trend of the last weeks that fades, with the spread of its own past errors."""
    logs = np.log1p(weeks)
    slopes = (logs[TREND_WEEKS - 1 :] - logs[: 1 - TREND_WEEKS]) / (TREND_WEEKS - 1)
    slopes = np.clip(slopes, -STEEPEST, STEEPEST)
    levels = logs[TREND_WEEKS - 1 :]
    rows = []
    for horizon, reach in zip(HORIZONS, np.cumsum(DAMPING**HORIZONS), strict=True):
        predicted = levels + reach * slopes
        # A week with no reports makes a huge log error, so the spread comes from the median one.
        typical = np.median(np.abs(levels[horizon:] - predicted[:-horizon])[-52:])
        rows.append(predicted[-1] + min(typical, 1.0) * ndtri(LEVELS) / ndtri(0.75))
    quantiles: Array = np.maximum(np.expm1(rows), 0)
    return quantiles
