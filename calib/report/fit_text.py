"""Fits, comparisons and forecasts in words. The terminal and the report share them."""

from statistics import median
from typing import Any

from calib.forecast import Forecast
from calib.inference import Fit
from calib.inference.comparison import Comparison
from calib.report.text import labelled, number, table
from calib.solvers.dynamics import OPERATORS


def context(fit: Fit) -> dict[str, str]:
    """Say what was fitted to what."""
    data, series, gain = fit.observations, fit.series, fit.diagnostics.varying_gain
    first = data.dates[0] if series.level else data.origin + 1
    span = f"{series.spell(first)} to {series.spell(data.dates[-1])}"
    amount = f"{data.cases.sum():,.0f} cases"
    if fit.settings.observe:
        amount = f"{len(data)} readings of {fit.settings.observe}"
    source = [series.provenance.describe(), *series.notes]
    if data.repairs:
        source.append("Some counts were repaired; the report lists how.")
    transmission = fit.transmission
    if fit.settings.change_points:
        transmission += f", with steps on {', '.join(fit.settings.change_points)}"
    if fit.settings.transmission == "auto" and gain is not None:
        transmission += (
            f" (better than constant by {gain:.0f} in AIC)"
            if fit.point.varying
            else " (varying is not clearly better)"
        )
    return {
        "Window": f"{span}, {amount} ({data.window_rule})",
        "Data": " ".join(source),
        "Model": f"{fit.model.name}, {OPERATORS[fit.settings.operator]}",
        "Transmission": transmission,
    }


def goodness(fit: Fit) -> list[tuple[str, str]]:
    found = fit.goodness
    shares = [
        f"daily {number(found.r2_daily)}",
        f"weekly {number(found.r2_weekly)}",
        f"cumulative {number(found.r2_cumulative, '.3f')}",
    ]
    if fit.settings.deaths:
        shares.append(f"deaths {number(found.r2_deaths)}")
    period = round(median(fit.observations.end - fit.observations.begin))
    if period > 1 and not fit.settings.observe:
        shares[0] += f" (of averages over {period} days)"
    scores = f"log-likelihood {found.log_likelihood:,.1f}, AIC {found.aic:,.1f}"
    return [("R²", ", ".join(shares)), ("Error", f"RMSE {found.rmse:,.1f} a day, {scores}")]


def fit_summary(fit: Fit) -> str:
    answer = [("R0", str(fit.r0))]
    if fit.r0.value is not None:
        answer = [
            ("R0", f"{fit.r0}   at the start; intervals are 95%"),
            ("r_dfe", f"{fit.r_dfe}   at the disease-free equilibrium"),
            ("R at the end", str(fit.r_current)),
            ("Cross-check", f"{fit.diagnostics.growth_r0}   R0 from early growth alone"),
        ]
    answer += [("α", str(fit.alpha)), ("α = 1?", fit.alpha_test.verdict)]
    if chains := fit.sampling:
        draws = f"about {chains.effective_samples:,.0f} independent draws"
        answer += [("MCMC", f"R-hat {chains.r_hat:.3f}, {draws}")]
    title = fit.series.name + ("" if fit.converged else ": THE FIT DID NOT CONVERGE")
    parts = [labelled(rows) for rows in (context(fit).items(), answer, goodness(fit))]
    return f"{title}\n" + "\n\n".join(parts)


def forecast_summary(fit: Fit, forecast: Forecast) -> str:
    facts = labelled([*context(fit).items(), ("R at the end", str(fit.r_current))])
    weeks = forecast.summary().to_string(index=False, float_format="{:,.0f}".format)
    return f"{fit.series.name}\n{facts}\n\n{weeks}"


def comparison_summary(result: Comparison) -> str:
    header = ["Model", "Operator", "α", "R0", "Transmission", "Daily R²", "AIC", "ΔAIC"]
    rows = [
        [
            row["model"],
            row["operator"],
            _interval(row, "alpha"),
            _interval(row, "r0"),
            "failed" if row["problem"] else row["transmission"],
            number(row["r2_daily"]),
            number(row["aic"], ".1f"),
            number(row["delta_aic"], ".1f"),
            number(row["holdout_error"], ".0%"),
        ]
        for row in result.to_frame().to_dict("records")
    ]
    return f"{table([*header, 'Held-out error'], rows)}\n\n{result.verdict}"


def _interval(row: dict[Any, Any], name: str) -> str:
    value, low, high = (number(row[name + end]) for end in ("", "_low", "_high"))
    return value if low == high else f"{value} ({low} to {high})"
