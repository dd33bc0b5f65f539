"""The power-law kernel t^(g-1) / Γ(g) as a sum of exponentials, so that history costs O(N).

The kernel is sin(πg)/π times the integral of s^-g exp(-st) over s > 0. With s = exp(u - e^-u) / T
the integrand dies away doubly exponentially at both ends, and the trapezoidal rule in u gives
a relative error below 1e-6 on [h, T]. The rates s do not depend on g, so lanes share them.
"""

import numpy as np

from calib.models.model import Array
from calib.solvers.dynamics import gamma_function

_SPACING = 0.54


def exponentials(order: Array, step: float, span: float) -> tuple[Array, Array]:
    """Return rates, and weights by rate and lane, that give the kernel on [step, span]."""
    u = np.arange(-2.2, np.log(10 * span / step) + _SPACING, _SPACING)
    rates = np.exp(u - np.exp(-u)) / span
    widths = _SPACING * (1 + np.exp(-u))
    weights = np.sin(np.pi * order) / np.pi * rates[:, None] ** (1 - order) * widths[:, None]
    # One mode that never decays stands for all slower rates. At g = 1 it is the whole kernel.
    rest = span ** (order - 1) / gamma_function(order) - np.exp(-rates * span) @ weights
    return np.concatenate([[0.0], rates]), np.vstack([rest, weights])


def product_weights(order: Array, step: float, span: float) -> tuple[Array, Array]:
    """Return the weights that integrate a piecewise linear f against the kernel.

    The first array has a row for each mode: its decay over a step, and the weights of f at the
    step's two ends. The second has a column for each lane: the exact weights of the current
    step's two ends, and then the weight of each mode.
    """
    rates, weights = exponentials(order, step, span)
    z = rates * step
    small = z < 1e-3
    safe = np.where(small, 1.0, z)
    whole = np.where(small, 1 - z / 2 + z**2 / 6 - z**3 / 24, -np.expm1(-safe) / safe)
    right = np.where(small, 1 / 2 - z / 6 + z**2 / 24 - z**3 / 120, (1 - whole) / safe)
    decay = np.exp(-z)
    local = step**order / gamma_function(order + 2)
    return (
        np.column_stack([decay, step * (whole - right), step * right]),
        np.vstack([order * local, local, weights * decay[:, None]]),
    )
