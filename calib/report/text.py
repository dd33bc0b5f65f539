"""Plain-text summaries for the terminal. The fit's summary also heads its page."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from calib.solvers.dynamics import OPERATORS

if TYPE_CHECKING:
    from calib.inference import Fit
    from calib.inference.comparison import Comparison
    from calib.solvers.analysis import Analysis

WIDTH = 96


def number(value: float | None, form: str = ".2f") -> str:
    """Format a number that may not exist."""
    return "-" if value is None or value != value else format(value, form)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Align rows under a header."""
    lines = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def labelled(rows: Iterable[tuple[str, str]]) -> str:
    """Set text beside its label, wrapped."""
    return "\n".join(
        textwrap.fill(
            text,
            WIDTH,
            initial_indent=f"{label:<13} ",
            subsequent_indent=" " * 14,
            break_on_hyphens=False,
        )
        for label, text in rows
    )


def fit_context(fit: "Fit") -> list[tuple[str, str]]:
    """Say what was fitted to what."""
    data, gain = fit.observations, fit.diagnostics.varying_gain
    why = ""
    if fit.settings.transmission == "auto" and gain is not None:
        why = (
            f" (better than constant by {gain:.0f} in AIC)"
            if fit.point.varying
            else " (varying is not clearly better)"
        )
    amount = (
        f"{len(data)} readings of {fit.settings.observe}"
        if fit.settings.observe
        else f"{data.cases.sum():,.0f} cases"
    )
    span = " to ".join(data.series.spell(data.dates[i]) for i in (0, -1))
    repairs = f" Repairs: {len(data.repairs)}, listed in the report." * bool(data.repairs)
    return [
        ("Window", f"{span}, {amount} ({data.window_rule})"),
        ("Data", " ".join([fit.series.provenance.describe(), *fit.series.notes]) + repairs),
        (
            "Model",
            f"{fit.model.name}, {OPERATORS[fit.settings.operator]}, {fit.transmission} transmission{why}",
        ),
    ]


def goodness(fit: "Fit") -> list[tuple[str, str]]:
    found = fit.goodness
    deaths = f", deaths {number(found.r2_deaths)}" * fit.settings.deaths
    return [
        (
            "R²",
            f"daily {number(found.r2_daily)}, weekly {number(found.r2_weekly)}, cumulative {number(found.r2_cumulative, '.3f')}{deaths}",
        ),
        (
            "Error",
            f"RMSE {found.rmse:,.1f} a day, log-likelihood {found.log_likelihood:,.1f}, AIC {found.aic:,.1f}",
        ),
    ]


def fit_summary(fit: "Fit") -> str:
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
        answer += [
            (
                "MCMC",
                f"R-hat {chains.r_hat:.3f}, about {chains.effective_samples:,.0f} independent draws",
            )
        ]
    title = fit.series.name + ("" if fit.converged else ": THE FIT DID NOT CONVERGE")
    return "\n\n".join(
        [f"{title}\n{labelled(fit_context(fit))}", labelled(answer), labelled(goodness(fit))]
    )


def comparison_summary(result: "Comparison") -> str:
    rows = [
        [
            row["model"],
            row["operator"],
            *(
                number(row[n])
                + f" ({number(row[n + '_low'])} to {number(row[n + '_high'])})"
                * bool((row[n + "_low"] or 0) < (row[n + "_high"] or 0))
                for n in ("alpha", "r0")
            ),
            "failed" if row["problem"] else row["transmission"],
            number(row["r2_daily"]),
            number(row["aic"], ".1f"),
            number(row["delta_aic"], ".1f"),
            number(row["holdout_error"], ".0%"),
        ]
        for row in result.to_frame().to_dict("records")
    ]
    header = [
        "model",
        "operator",
        "α",
        "R0",
        "transmission",
        "daily R²",
        "AIC",
        "ΔAIC",
        "held-out error",
    ]
    return f"{table(header, rows)}\n\n{result.verdict}"


def analysis_summary(found: "Analysis") -> str:
    parts = [f"{found.model}, {OPERATORS[found.operator]}, α = {found.alpha:g}"]
    if found.r0 is not None:
        rows = [
            ("R0", f"{found.r0:.4f}   with the susceptibles present at t = 0"),
            ("r_dfe", f"{number(found.r_dfe, '.4f')}   at the disease-free equilibrium"),
            ("By route", ", ".join(f"{state} {part:.4f}" for state, part in found.routes.items())),
        ]
        formula = (
            f"\nFormula       {found.formula.text}\nLaTeX         {found.formula.latex}"
            if found.formula
            else ""
        )
        parts.append(labelled(rows) + formula)
    parts += found.notes
    if found.equilibria:
        states = [
            [state, *(f"{e.states[state]:.6g}" for e in found.equilibria)]
            for state in found.equilibria[0].states
        ]
        verdicts = [
            ["stability", *(e.stability for e in found.equilibria)],
            ["largest Re λ", *(f"{e.leading_eigenvalue:.3g}" for e in found.equilibria)],
        ]
        parts.append(table(["Equilibrium", *(e.kind for e in found.equilibria)], states + verdicts))
    if found.elasticities:
        names = dict.fromkeys(
            n
            for table_ in (*found.elasticities.values(), *found.thresholds.values())
            for n in table_
        )
        header = [
            "Parameter",
            *(f"elasticity of {w}" for w in found.elasticities),
            *(f"{w} = 1 at" for w in found.thresholds),
        ]
        lines = [
            [
                name,
                *(f"{slopes.get(name, 0):+.4f}" for slopes in found.elasticities.values()),
                *(
                    number(t[name], ".5g").replace("-", "no value", t[name] is None)
                    if name in t
                    else ""
                    for t in found.thresholds.values()
                ),
            ]
            for name in names
        ]
        parts.append(table(header, lines))
    horizons = [
        [
            name.replace("_", " "),
            f"{e.lipschitz:.4g}",
            f"{number(e.horizon_days, '.3g')} days" if e.holds else "none: the condition fails",
        ]
        for name, e in found.existence.items()
    ]
    parts.append(
        table(["Existence and uniqueness", "Lipschitz constant", "guaranteed horizon"], horizons)
        + "\nThe papers bound each equation alone; a proof needs the system's constant."
    )
    return "\n\n".join([*parts, "\n".join(line.text for line in found.equations)])
