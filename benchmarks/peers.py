"""The `quarantine` model written out by hand for each peer, as its users would write it."""

from collections.abc import Callable
from typing import Any

import lmfit
import numpy as np
from scipy.integrate import odeint
from scipy.special import xlogy

DAYS = 122
TIMES = np.arange(DAYS + 1.0)
STATES = ("S", "E", "I", "R", "Sq", "Eq", "Iq", "cases")
Array = np.ndarray
Rates = dict[str, Any]


def right_hand_side(p: Rates) -> Callable[..., tuple[Any, ...]]:
    """Return f(x), with every constant worked out beforehand."""
    mu, beta, q = p["mu"], p["beta"] / p["N0"], p["q"]
    ds, dq, s0, s1 = p["delta_s"], p["delta_q"], p["sigma0"], p["sigma1"]
    g0, g1, qe, qi = p["gamma0"], p["gamma1"], p["q_e"], p["q_i"]
    births, out_s, out_e, out_i = mu * p["N0"], ds + mu, s0 + s1 + mu, g0 + g1 + mu + p["mu_I"]
    out_sq, out_eq, out_iq = dq + mu, qe + mu, qi + mu + p["mu_I"]

    def f(x: Any) -> tuple[Any, ...]:
        s, e, i, r, sq, eq, iq, _ = x
        new, cases = beta * s * (i + q * e), qe * eq + g1 * i
        return (
            births - new + dq * sq - out_s * s,
            new - out_e * e,
            s0 * e - out_i * i,
            g0 * i + qi * iq - mu * r,
            ds * s - out_sq * sq,
            s1 * e - out_eq * eq,
            cases - out_iq * iq,
            cases,
        )

    return f


def start(p: Rates) -> Array:
    return np.array([float(p.get(state, 0)) for state in STATES])


def with_odeint(p: Rates, tolerance: float, days: int = DAYS) -> Array:
    f = right_hand_side(p)
    times = np.arange(days + 1.0)
    return odeint(lambda x, _: f(x.tolist()), start(p), times, rtol=tolerance, atol=tolerance)


def with_diffrax(p: Rates, method: str, control: float) -> Callable[[Array], Array]:
    """Return a compiled batch over beta. `control` is a tolerance, or from 0.1 a fixed step."""
    import diffrax
    import jax

    jax.config.update("jax_enable_x64", True)
    fixed = control >= 0.1

    def solve(beta: Any) -> Any:
        f = right_hand_side(p | {"beta": beta})
        return diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, x, args: jax.numpy.stack(f(x))),
            getattr(diffrax, method)(),
            0.0,
            float(DAYS),
            control if fixed else 0.1,
            jax.numpy.asarray(start(p)),
            saveat=diffrax.SaveAt(ts=TIMES),
            stepsize_controller=(
                diffrax.ConstantStepSize() if fixed else diffrax.PIDController(control, control)
            ),
            adjoint=diffrax.ForwardMode(),
            throw=False,
        ).ys

    batch = jax.jit(jax.vmap(solve))
    return lambda betas: np.asarray(batch(betas))


def with_pycaputo(p: Rates, operator: str, alpha: float, steps: int) -> Array:
    from pycaputo import derivatives
    from pycaputo.controller import make_fixed_controller
    from pycaputo.events import StepCompleted
    from pycaputo.fode import caputo, caputo_fabrizio
    from pycaputo.stepping import evolve

    f = right_hand_side(p)
    shared = {
        "control": make_fixed_controller(1 / steps, tstart=0.0, tfinal=float(DAYS)),
        "source": lambda _, x: np.array(f(x.tolist())),
        "y0": (start(p),),
    }
    if operator == "cf":
        orders = (derivatives.CaputoFabrizioOperator(alpha),) * len(STATES)
        method = caputo_fabrizio.AtanganaSeda2(ds=orders, **shared)
    else:
        orders = (derivatives.CaputoDerivative(alpha),) * len(STATES)
        method = caputo.PECE(ds=orders, corrector_iterations=1, **shared)
    path = [e.y for e in evolve(method, dtinit=1 / steps) if isinstance(e, StepCompleted)]
    return np.array(path)[::steps][: DAYS + 1]


def with_numpy_loop(p: Rates, alpha: float, steps: int, days: int) -> Array:
    """Caputo-Fabrizio by four-step Adams-Bashforth with a Runge-Kutta start."""
    f, h, identity = right_hand_side(p), 1 / steps, np.eye(len(STATES))
    linear = right_hand_side(p | {"beta": 0.0})
    matrix = identity - (1 - alpha) * (
        np.array(linear(identity)) - np.c_[list(linear(np.zeros(8)))]
    )
    contact = (1 - alpha) * p["beta"] / p["N0"]

    def slope(x: Array) -> Array:
        values = x.tolist()
        s, e, i = values[:3]
        row = np.array([i + p["q"] * e, p["q"] * s, s]) * contact
        system = matrix.copy()
        system[0, :3] += row
        system[1, :3] -= row
        return alpha * np.linalg.solve(system, f(values))

    x, slopes = np.empty((days * steps + 1, len(STATES))), np.empty((days * steps, len(STATES)))
    x[0], weights = start(p), h * np.array([-9, 37, -59, 55]) / 24
    for n in range(days * steps):
        slopes[n] = k1 = slope(x[n])
        if n < 3:
            k2 = slope(x[n] + h / 2 * k1)
            k3 = slope(x[n] + h / 2 * k2)
            x[n + 1] = x[n] + h / 6 * (k1 + 2 * k2 + 2 * k3 + slope(x[n] + h * k3))
        else:
            x[n + 1] = x[n] + weights @ slopes[n - 3 : n + 1]
    return x[::steps]


def plain_multistart(design: Any, starts: Array, k: float) -> float:
    """Run lmfit from each start, and return the least cost. It is handed the dispersion `k`."""
    data, unknowns, defaults = design.observations, design.unknowns, design.model.values()
    y, population = data.cases, data.series.population
    centre, sd = design.centre, np.array([unknown.sd for unknown in unknowns])

    def residuals(parameters: lmfit.Parameters) -> Array:
        theta = np.array([parameter.value for parameter in parameters.values()])
        p = defaults | {u.name: float(np.exp(x)) for u, x in zip(unknowns, theta, strict=True)}
        p |= {"S": population - p["E"] - p["I"] - p["Eq"], "N0": population}
        with np.errstate(all="ignore"):
            if "alpha" in parameters:
                path = with_numpy_loop(p, theta[-1], design.steps, design.days)
            else:
                path = with_odeint(p, 1e-7, design.days)
            mean = np.maximum(path[data.end, -1] - path[data.begin, -1], 0) + 1e-6
            deviance = 2 * (xlogy(y, y / mean) - (y + k) * np.log((y + k) / (mean + k)))
            misfit = np.nan_to_num(np.sign(mean - y) * np.sqrt(np.abs(deviance)), nan=1e6)
        return np.concatenate([np.clip(misfit, -1e6, 1e6), (theta - centre) / sd])

    costs = []
    for point in starts:
        parameters = lmfit.Parameters()
        for unknown, value in zip(unknowns, point, strict=True):
            parameters.add(unknown.name, value, min=unknown.low, max=unknown.high)
        costs.append(
            lmfit.minimize(
                residuals, parameters, method="least_squares", ftol=1e-5, diff_step=1e-4
            ).chisqr
        )
    return float(min(costs))
