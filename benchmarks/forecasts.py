"""Tune the forecast on one set of countries, and score it on another.

    python benchmarks/forecasts.py tune  WHO_DAILY_FILE
    python benchmarks/forecasts.py score WHO_DAILY_FILE

The 60 countries with the most cases to the end of 2022 are dealt, in order of cases, into the
two sets. Origins fall every five weeks from 7 June 2020 to 2 October 2022; tuning
takes every other one.
"""

import argparse
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, replace
from itertools import repeat

import numpy as np

import calib
from calib.cases import load_all
from calib.forecast import backtest, rivals
from calib.forecast.prediction import FIT_DEFAULTS, WINDOW_DAYS, Outlook, quantiles
from calib.forecast.quantiles import Forecast

START, END, EVERY = "2020-06-07", "2022-10-02", 35
CHOICES = {
    "reporting": (0.1, 0.15, 0.2, 0.25),
    "drift": (0.05, 0.1, 0.15, 0.2),
    "rising_days": (7.0, 10.0, 14.0),
    "overshoot": (0.5, 0.75, 1.0),
    "falling_days": (7.0, 14.0, 28.0),
}
LEAST_COVERAGE = 0.85
Case = tuple[backtest.Origin, calib.Fit | None]


def split(data: str) -> tuple[list[calib.CaseSeries], list[calib.CaseSeries]]:
    every = [series for series in load_all(data=data) if isinstance(series, calib.CaseSeries)]
    every.sort(key=lambda series: -series.between(end="2022-12-31").cases.sum())
    return every[1:60:2], every[0:60:2]


def fit_origin(origin: backtest.Origin) -> Case:
    try:
        return origin, calib.fit(origin.past.last(WINDOW_DAYS), **FIT_DEFAULTS)
    except calib.CalibError:
        return origin, None


def score_case(case: Case, outlook: Outlook) -> np.ndarray:
    origin, fit = case
    predicted = flat = rivals.baseline(origin.weeks)
    try:
        predicted = quantiles(fit, outlook) if fit else flat
    except calib.CalibError:
        print("No forecast for", origin.past, file=sys.stderr)
    low, high = Forecast(origin.past, predicted).interval(0.9)
    scores = [backtest.weighted_interval_score(q, origin.truth) for q in (predicted, flat)]
    return np.array([*scores, (low <= origin.truth) & (origin.truth <= high)])


def tune(countries: list[calib.CaseSeries]) -> None:
    """Try each value of each setting in turn, keeping the best score that covers enough."""
    origins = [o for series in countries for o in backtest.origins(series, START, END, 2 * EVERY)]
    names = np.array([origin.past.name for origin in origins])
    with ProcessPoolExecutor() as pool:
        cases = list(pool.map(fit_origin, origins))

        def judge(outlook: Outlook) -> float:
            scores = np.array(list(pool.map(score_case, cases, repeat(outlook), chunksize=32)))
            sums = np.array([scores[names == name].sum(axis=0) for name in np.unique(names)])
            relative = np.exp(np.log(sums[:, 0] / sums[:, 1]).mean(axis=0))
            print(
                asdict(outlook), relative.round(3), scores[:, 2].mean(axis=0).round(2), flush=True
            )
            shortfall = max(0, LEAST_COVERAGE - scores[:, 2].mean(axis=0).min())
            return float(relative.mean() + 5 * shortfall)

        best = Outlook()
        for name, values in CHOICES.items():
            best = min((replace(best, **{name: value}) for value in values), key=judge)
    print("Best:", best)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["tune", "score"])
    parser.add_argument("data")
    arguments = parser.parse_args()
    tuning, scoring = split(arguments.data)
    if arguments.action == "tune":
        tune(tuning)
        return
    dates = ["--start", START, "--end", END, "--every", str(EVERY)]
    codes = [series.code for series in scoring]
    print(*codes, flush=True)
    command = [sys.executable, "-m", "calib", "backtest", *codes, "--data", arguments.data, *dates]
    subprocess.run(command, check=True)


if __name__ == "__main__":
    main()
