"""Choose the step by measuring the error, and explain a solve that cannot be done."""

from collections.abc import Iterable

import numpy as np

from calib.errors import InputError, RunError
from calib.models import Values
from calib.models.model import Array
from calib.models.numeric import evaluate
from calib.solvers.solver import Solution, Solver, Transmission

MAX_STEPS = 100_000_000
"""Most steps in one trajectory."""
_SEARCH_STEPS = 2_000_000
_WARN_ABOVE = 1e-3


def solve_accurately(
    solver: Solver, values: Values, alpha: Array, days: int, transmission: Transmission | None
) -> tuple[Solution, int, list[str]]:
    """Return the solution, its steps a day and any warnings.

    With no step given, the step halves until the scheme's tolerance is met. A given step is
    kept, and a second solve at half of it measures the error.
    """
    scheme, given = solver.dynamics.method, solver.dynamics.steps_per_day

    def solve(steps: int) -> Solution:
        if steps * days > MAX_STEPS:
            raise InputError(
                f"{days} days at {steps:,} steps a day pass the limit of {MAX_STEPS:,} steps. "
                "Use fewer days, a longer step or slower rates."
            )
        return solver.solve(values, alpha, days, steps, transmission=transmission)

    steps = given or max(8, solver.stable_steps(values))
    solution = solve(steps)
    shrink = 2**scheme.order
    error = 0.0
    if scheme.driver != "series":
        while True:
            finer = solve(2 * steps)
            error = _difference(solution, finer) / (shrink - 1)
            if given:
                error *= shrink
                break
            solution, steps = finer, 2 * steps
            if error <= scheme.tolerance or 2 * steps * days > _SEARCH_STEPS:
                break
            if not solution.solved.all() and (steps > 200 or _diagnosis(solver, values, alpha)):
                break
    if not solution.solved.all() or error > 0.5:
        raise RunError(_diagnosis(solver, values, alpha) or _last_resort(solver, steps))
    warnings = list(_negative_states(solution, solver.model.states))
    if not any(flow.counts == "cases" for flow in solver.model.flows):
        warnings.append('No flow has counts = "cases", so `cases` stays at 0.')
    cases = solution.paths["cases"]
    if np.any(cases < (1 - 1e-4) * np.maximum.accumulate(cases)):
        warnings.append(
            "The running total of cases falls at times. That is the operator, not an error: a "
            "fractional integral forgets, so it moves people back to where they came from."
        )
    if error > max(_WARN_ABOVE, scheme.tolerance):
        warnings.append(
            f"At a step of {1 / steps:.3g} days the {scheme.name} scheme is off by up to "
            f"{error:.2%}. Use a shorter --step, or the default scheme and step."
        )
    return solution, steps, warnings


def _difference(first: Solution, second: Solution) -> float:
    """Return the largest relative gap. Values far below their path's peak count for less."""
    if not (first.solved.all() and second.solved.all()):
        return np.inf
    # Errors change slowly after the first week, so every fourth day tells as much as all.
    rows = len(second.paths["cases"])
    days = np.r_[: min(rows, 8), 8:rows:4, rows - 1]
    worst = 0.0
    for name, whole in second.paths.items():
        path = whole[days]
        size = np.abs(path)
        size += 1e-3 * size.max(axis=0) + 1e-300
        worst = max(worst, float((np.abs(first.paths[name][days] - path) / size).max()))
    return worst


def _diagnosis(solver: Solver, values: Values, alpha: Array) -> str | None:
    """Name a cause of failure that no step can mend."""
    jacobian = evaluate(solver.model, "jacobian", values)[..., : len(solver.model.states), :]
    if not np.isfinite(evaluate(solver.model, "rhs", values)).all():
        return "A rate is not finite at t = 0. Look for a division by a state or value that is 0."
    if not np.isfinite(jacobian).all():
        return "A rate has no derivative at t = 0. Look for a fractional power of an empty state."
    rates = np.linalg.eigvals(jacobian)
    a = solver.dynamics.coefficients(alpha)[0]
    growth, fastest = a * rates.real.max(axis=-1), a * np.abs(rates).max(axis=-1)
    if growth.max() > 0.95:
        lane = int(growth.argmax())
        return (
            f"At alpha = {alpha[lane]:g} the {solver.dynamics.operator} operator is singular: the "
            f"growth rate, {growth[lane] / a[lane]:.3g} a day, is too near or above its limit of "
            f"{1 / a[lane]:.3g}. Raise alpha or lower transmission."
        )
    scheme = solver.dynamics.method
    if fastest.max() > 1 and (scheme.driver == "series" or not scheme.implicit):
        return (
            f"The {scheme.name} scheme diverges at any step here, because (1 - alpha) times the "
            f"fastest rate is {fastest.max():.3g}, above 1. Use the default scheme."
        )
    return None


def _last_resort(solver: Solver, steps: int) -> str:
    if solver.dynamics.method.driver == "series":
        return (
            "The series does not converge to six digits over so long a time. "
            "Use fewer days, or --scheme ab4 --initial jump."
        )
    return (
        f"The solution is unstable or singular at a step of {1 / steps:.3g} days. Try a shorter "
        "--step or a larger alpha, and check that no state grows without bound."
    )


def _negative_states(solution: Solution, states: Iterable[str]) -> Iterable[str]:
    for state in states:
        path = solution.paths[state]
        if path.min() < 0 and np.any(path.min(axis=0) < -1e-4 * path.max(axis=0)):
            yield f"{state} falls below zero. Each flow out of it must stop when it is empty."
