"""Compile kernels, and pack their arguments. Arrays here are indexed by row and then by lane."""

from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from calib import progress
from calib.models import Model
from calib.models.generated import generated_module
from calib.models.model import Array
from calib.solvers.dynamics import Scheme
from calib.solvers.memory import product_weights

LANES = 16


def load_kernel(model: Model, driver: str, implicit: bool, lanes: int) -> ModuleType:
    """Return the compiled module, from the cache if it has been built before."""

    def write() -> str:
        progress.report(f"Compiling the {model.name} model (once; later runs reuse it)")
        from calib.solvers.codegen.source import kernel_source

        return kernel_source(model, driver, implicit, lanes)

    return generated_module(f"{driver} {implicit} {lanes} {model.fingerprint}", write)


def run_kernel(
    kernel: ModuleType,
    scheme: Scheme,
    start: Array,
    constants: Array,
    coefficients: tuple[Array, Array, Array],
    carry: float,
    forcing: Array,
    steps: int,
    days: int,
    keep: NDArray[np.int64],
) -> tuple[Array, Array]:
    """Return the rows `keep` by day and lane, and each lane's least pivot. Day 0 is left unset.

    The number of lanes must be a multiple of the kernel's. `carry` is 1 for a scheme that
    passes through its start, and 0 for a published scheme that jumps from it.
    """
    a, b, order = coefficients
    carried = np.full_like(a, carry)
    out, pivot = np.empty((len(keep), days + 1, len(a))), np.empty(len(a))
    extra: tuple[object, ...]
    if scheme.driver == "multistep":
        terms = np.array([a, b, 0 * a if scheme.implicit else a, carried])
        extra = (np.array(scheme.weights), np.count_nonzero(scheme.weights))
    else:
        nodes, weights = product_weights(order, 1 / steps, days)
        terms = np.vstack([a, carried, b * weights])
        extra = (nodes, _aligned(len(nodes) * kernel.BLOCK), _aligned(len(nodes) * kernel.BLOCK))
    kernel.run(
        _aligned(kernel.WORK), start, constants, terms, forcing, steps, keep, out, pivot, *extra
    )
    return out, pivot


def _aligned(size: int) -> Array:
    """Return zeros that begin on a cache line, so that no vector load straddles two."""
    buffer = np.zeros(size + 8)
    skip = -buffer.ctypes.data // 8 % 8
    return buffer[skip : skip + size]
