"""A best point, and what the curvature there says about it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from calib.inference.design import Design
from calib.inference.objective import Noise, Objective, differentiate
from calib.models.model import Array


@dataclass(frozen=True, eq=False)
class Optimum:
    """The point `theta` of an objective."""

    objective: Objective
    theta: Array

    @property
    def design(self) -> Design:
        return self.objective.design

    @cached_property
    def cost(self) -> float:
        return float(self.objective.cost(self.theta[None])[0])

    @cached_property
    def mean(self) -> Array:
        mean: Array = self.objective.mean(self.theta[None])[0]
        return mean

    @cached_property
    def residuals(self) -> Array:
        """The deviance residuals of the first stream, positive where the data lie above the fit."""
        misfit = self.objective.misfit(self.mean[None])[0][0, self.objective.slices[0]]
        residuals: Array = -misfit * self.objective.noise.inflation**0.5
        return residuals

    @cached_property
    def covariance(self) -> Array:
        """The Laplace covariance. Bounds enter as a prior with a uniform's variance."""
        low, high = self.design.bounds
        weight = self.objective.prior_weight
        stated = np.isfinite([unknown.sd for unknown in self.design.unknowns])
        prior = np.where(stated, weight**2, 12 / (high - low) ** 2)
        eigenvalues, vectors = np.linalg.eigh(self._jacobian @ self._jacobian.T + np.diag(prior))
        covariance: Array = vectors / np.maximum(eigenvalues, prior.min()) @ vectors.T
        return covariance

    @cached_property
    def leverage(self) -> Array:
        """How much of each observation the fit absorbs. The sum is the effective freedom."""
        leverage: Array = np.sum(self._jacobian * (self.covariance @ self._jacobian), axis=0)
        return leverage

    @cached_property
    def freedom(self) -> float:
        """The effective number of parameters, dispersions included."""
        dispersions = 0 if self.design.settings.loss == "poisson" else len(self.design.streams)
        return float(self.leverage.sum()) + dispersions

    @cached_property
    def aic(self) -> float:
        return 2 * self.freedom - 2 * self.objective.log_likelihood(self.theta)

    @cached_property
    def spare(self) -> float:
        """The degrees of freedom left for estimating the noise."""
        return max(
            len(self.mean) / self.objective.noise.inflation - float(self.leverage.sum()), 3.0
        )

    @cached_property
    def critical(self) -> float:
        """Standard errors to the end of a 95% interval, by Student's t."""
        return float(stdtrit(self.spare, 0.975))

    def spread(self, function: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Return a function of the unknowns and its standard error, by the delta method."""
        value, slope = differentiate(function, self.theta[None], self.design)
        variance = np.sum(slope[0] * (self.covariance @ slope[0]), axis=0)
        return value[0], np.sqrt(np.maximum(variance, 0))

    def band(self, function: Callable[[Array], Array]) -> tuple[Array, Array, Array]:
        """Return a positive function of the unknowns and its 95% band, taken on the log scale."""
        value, error = self.spread(function)
        with np.errstate(all="ignore"):
            factor = np.exp(np.minimum(self.critical * error / (np.abs(value) + 1e-300), 20))
        return value, value / factor, value * factor

    @cached_property
    def walk_freedom(self) -> float:
        """The deviance that integrating over the walk adds to that of its best path (Laplace)."""
        walk = self.design.columns("walk")
        scaled = self._jacobian[walk] / self.objective.prior_weight[walk, None]
        return float(np.linalg.slogdet(np.eye(len(walk)) + scaled @ scaled.T)[1])

    def next_noise(self) -> Noise:
        """Return the dispersions and the walk's size that this point suggests."""
        objective = self.objective
        dispersion = tuple(
            objective.loss.dispersion(
                objective.observed[part], self.mean[part], self.leverage[part]
            )
            for part in objective.slices
        )
        walk, size = self.design.columns("walk"), objective.noise.walk_sd
        if walk:
            # MacKay's evidence update, with the prior guess counted as two more steps.
            weight = objective.prior_weight[walk]
            determined = np.sum(1 - np.diag(self.covariance)[walk] * weight**2)
            squares = np.sum((self.theta[walk] * weight * size) ** 2) + 2 * Noise.walk_sd**2
            size = float(np.clip(np.sqrt(squares / (determined + 2)), 0.02, 0.6))
        return replace(objective.noise, dispersion=dispersion, walk_sd=size)

    @cached_property
    def _jacobian(self) -> Array:
        jacobian: Array = self.objective.linearise(self.theta[None])[1][0]
        return jacobian
