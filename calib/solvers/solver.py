"""Solve a batch of trajectories at a given step."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calib.models import Model, Values
from calib.models.model import Array
from calib.models.numeric import evaluate
from calib.solvers import kernels, series
from calib.solvers.dynamics import Dynamics

_LEAST_PIVOT = 0.02
"""I - aJ is singular where a growth rate reaches 1/a; this close to it, a lane is rejected."""


@dataclass(frozen=True)
class Transmission:
    """The factor on every infection flow and its time derivative, by whole day and lane."""

    multiplier: Array
    slope: Array

    @classmethod
    def from_log(cls, value: Array, slope: Array) -> "Transmission":
        multiplier = np.exp(np.minimum(value, 50.0))
        return cls(multiplier, multiplier * slope)


@dataclass(frozen=True)
class Solution:
    """Trajectories by name, each indexed by day and lane. `cases` counts the reported ones."""

    paths: dict[str, Array]
    solved: NDArray[np.bool_]
    """False for a lane that was singular or did not stay finite."""


@dataclass(frozen=True)
class Solver:
    """A model under an operator. It checks no input; `simulate` is the way in for users."""

    model: Model
    dynamics: Dynamics
    classical: bool = False
    """A promise that α is 1 in every lane, which allows a kernel with no linear solve."""
    lanes: int = kernels.LANES

    def __post_init__(self) -> None:
        if self.dynamics.method.driver == "series":
            series.require_affine(self.model)

    def solve(
        self,
        values: Values,
        alpha: Array,
        days: int,
        steps: int,
        keep: Sequence[str] | None = None,
        transmission: Transmission | None = None,
    ) -> Solution:
        """Solve one lane for each entry of `alpha`, with `steps` steps a day."""
        model, scheme, count = self.model, self.dynamics.method, len(alpha)
        unknowns = (*model.states, *model.counters)
        keep = keep or unknowns
        rows = np.array([unknowns.index(name) for name in keep], dtype=np.int64)
        width = -(-count // self.lanes) * self.lanes
        given = _pack([values.get(name, 0.0) for name in unknowns], count, width)
        a, b, order = self.dynamics.coefficients(_pack([alpha], count, width)[0])

        if scheme.driver == "series":
            out, pivot = (
                self._sum_series(values, given[:, :count], a, b, days)[rows],
                np.ones(count),
            )
        else:
            start = given
            if self.dynamics.jumps and scheme.implicit:
                start = _pack(
                    list(self._after_jump(values, given[:, :count], a[:count])), count, width
                )
            forcing = np.empty((2, 0, width))
            if transmission is not None:
                forcing = np.ones((2, days + 1, width))
                forcing[:, :, :count] = transmission.multiplier, transmission.slope
            implicit = scheme.implicit and not (self.classical and scheme.driver == "multistep")
            out, pivot = kernels.run_kernel(
                kernels.load_kernel(model, scheme.driver, implicit, self.lanes),
                scheme,
                start,
                _pack([values[name] for name in model.constants], count, width),
                (a, b, order),
                0.0 if self.dynamics.jumps and not scheme.implicit else 1.0,
                forcing,
                steps,
                days,
                rows,
            )
        out[:, 0, :count] = given[rows, :count]
        paths = dict(zip(keep, out[:, :, :count], strict=True))
        if "cases" in paths:
            paths["cases"] *= values["reporting"]
        finite = np.isfinite(out[:, -1, :count]).all(axis=0)
        return Solution(paths, finite & (pivot[:count] > _LEAST_PIVOT))

    def stable_steps(self, values: Values) -> int:
        """Return the fewest steps a day that the fastest rate at the start allows."""
        jacobian = evaluate(self.model, "jacobian", values)
        rates = np.abs(np.diagonal(jacobian, axis1=-2, axis2=-1))
        # Four-step Adams-Bashforth needs h |rate| < 0.3; the rest is a margin for coupling.
        return max(1, math.ceil(rates[np.isfinite(rates)].max(initial=0.0) / 0.2))

    def _after_jump(self, values: Values, given: Array, a: Array) -> Array:
        """Solve x - a f(x) = x0 by Newton's method. The jump solution runs on from there."""
        states = self.model.states
        point = given.copy()
        for _ in range(30):
            at = {**values, **dict(zip(states, point, strict=False))}
            gap = given.T + a[:, None] * evaluate(self.model, "rhs", at) - point.T
            matrix = np.tile(np.eye(len(given)), (len(a), 1, 1))
            matrix[..., : len(states)] -= a[:, None, None] * evaluate(self.model, "jacobian", at)
            with np.errstate(all="ignore"):
                regular = np.linalg.det(matrix) > 1e-9
            matrix[~regular], gap[~regular] = np.eye(len(given)), np.nan
            change = np.linalg.solve(matrix, gap[..., None])[..., 0].T
            point += change
            moving = (np.abs(change) > 1e-11 * np.abs(point) + 1e-15 * values["N0"]).any(axis=0)
            if not moving.any():
                break
        point[:, moving] = np.nan
        return point

    def _sum_series(self, values: Values, given: Array, a: Array, b: Array, days: int) -> Array:
        at = {**values, **dict(zip(self.model.states, given, strict=False))}
        slopes, matrices = evaluate(self.model, "rhs", at), evaluate(self.model, "jacobian", at)
        lanes = zip(given.T, slopes, matrices, a, b, strict=False)
        return np.stack([series.sum_series(*lane, self.dynamics.jumps, days) for lane in lanes], -1)


def _pack(rows: Sequence[Array | float], count: int, width: int) -> Array:
    """Stack rows of `count` lanes, and fill the idle lanes with copies of the last."""
    packed = np.empty((len(rows), width))
    for index, row in enumerate(rows):
        packed[index, :count] = row
    packed[:, count:] = packed[:, count - 1, None]
    return packed
