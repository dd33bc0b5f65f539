"""Find the best point: screen many starts, settle the noise, and let lmfit finish."""

import warnings
from dataclasses import dataclass

import lmfit
import numpy as np

from calib.errors import RunError
from calib.inference.descent import descend, scales
from calib.inference.design import Design
from calib.inference.objective import Noise, Objective
from calib.inference.optimum import Optimum
from calib.models.model import Array

_PENALTY = 1e6
"""The residual of a point that cannot be solved. lmfit stops at a NaN."""


@dataclass(frozen=True)
class Search:
    """The best point of a multistart, and how far above it each start ended."""

    optimum: Optimum
    excess: Array


def random_starts(design: Design, count: int) -> Array:
    """Return the centre and seeded draws around it, passing over any that cannot be solved."""
    rng = np.random.default_rng(design.settings.seed)
    low, high = design.bounds
    spread = np.array([min(u.sd, 1.0) if u.is_log else 0.0 for u in design.unknowns])
    draws = design.centre + spread * rng.standard_normal((4 * count, len(low)))
    for column in design.columns("alpha"):
        draws[:, column] = rng.uniform(low[column], 1.0, len(draws))
    draws[0] = design.centre
    draws = np.clip(draws, low, high)
    failed = ~np.isfinite(Objective(design, Noise()).cost(draws))
    starts: Array = draws[np.argsort(failed, kind="stable")[:count]]
    return starts


def multistart(design: Design, starts: Array, warm: Array | None = None) -> Search:
    """Descend from every start. `warm` points are already near an optimum."""
    limit = design.settings.max_iterations
    rough = Objective(design, Noise())
    points, costs = descend(rough, starts, min(limit, 12), tolerance=0.5)
    if not np.isfinite(costs).any():
        raise RunError(
            f"The {design.model.name} model cannot be solved from any start. Check the values that "
            "you hold fixed, and try `calib simulate` with them to see why."
        )
    objective = Objective(design, Optimum(rough, points[costs.argmin()]).next_noise())
    if warm is not None:
        points = np.vstack([points, warm])
    points, costs = descend(objective, points, min(limit, 25), tolerance=0.02)
    best = settle(Optimum(objective, points[costs.argmin()]))
    # The ranking can change with the noise, so every start is judged again under the final one.
    points[costs.argmin()] = best.theta
    points, costs = descend(best.objective, points, min(limit, 25), tolerance=0.005)
    if costs.min() < best.cost - 0.05:
        best = settle(Optimum(best.objective, points[costs.argmin()]))
    return Search(best, costs - costs.min())


def settle(optimum: Optimum) -> Optimum:
    """Estimate the noise and the unknowns in turn, until the noise stops changing."""
    for _ in range(min(optimum.design.settings.max_iterations, 25)):
        old, new = optimum.objective.noise, optimum.next_noise()
        optimum = improve(Objective(optimum.design, new), optimum.theta)
        ratios = np.divide([*new.dispersion, new.walk_sd], [*old.dispersion, old.walk_sd])
        if np.abs(np.log(ratios)).max() < 0.005:
            break
    return optimum


def improve(objective: Objective, theta: Array) -> Optimum:
    """Descend from one point."""
    limit = min(objective.design.settings.max_iterations, 60)
    return Optimum(objective, descend(objective, theta[None], limit, tolerance=2e-4)[0][0])


def polish(optimum: Optimum) -> tuple[Optimum, lmfit.minimizer.MinimizerResult]:
    """Run lmfit's bounded least squares from a point, with the batched Jacobian."""
    objective, design = optimum.objective, optimum.design
    parameters = lmfit.Parameters()
    for index, (unknown, value) in enumerate(zip(design.unknowns, optimum.theta, strict=True)):
        name = f"change_{index}" if unknown.kind == "change" else unknown.name
        parameters.add("log_" * unknown.is_log + name, value, min=unknown.low, max=unknown.high)

    def point(values: lmfit.Parameters) -> Array:
        return np.array([[parameter.value for parameter in values.values()]])

    def residuals(values: lmfit.Parameters) -> Array:
        found: Array = objective.residuals(point(values))[0]
        return found if np.isfinite(found).all() else np.full_like(found, _PENALTY)

    def jacobian(values: lmfit.Parameters) -> Array:
        return np.vstack(
            [objective.linearise(point(values))[1][0].T, np.diag(objective.prior_weight)]
        )

    with warnings.catch_warnings():
        # lmfit takes roots of a covariance that is singular when there are no priors.
        warnings.simplefilter("ignore", RuntimeWarning)
        result = lmfit.minimize(
            residuals,
            parameters,
            method="least_squares",
            jac=jacobian,
            x_scale=scales(objective),
            ftol=1e-7,
            max_nfev=2 * design.settings.max_iterations,
        )
    polished = Optimum(objective, point(result.params)[0])
    return polished if polished.cost <= optimum.cost else optimum, result
