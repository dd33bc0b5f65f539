"""A model's right-hand side and its derivatives as NumPy functions, batched on leading axes."""

from types import ModuleType
from typing import Literal

import numpy as np

from calib.models.generated import generated_module
from calib.models.model import Array, Model, Values

Term = Literal["rhs", "jacobian", "rates", "new_infections", "F", "V"]


def evaluate(model: Model, term: Term, values: Values) -> Array:
    """Return a vector or matrix of the model, with any batch axes in front.

    `rhs` and the rows of `jacobian` cover the states and then the counters. `rates` has one
    entry a flow. The rest cover the infected states.
    """
    with np.errstate(all="ignore"):
        shape, entries = getattr(_module(model), term)(values)
    batch = np.broadcast_shapes(*{np.shape(value) for value in values.values()})
    result = np.zeros((*batch, *shape))
    for index, value in entries.items():
        result[(..., *index)] = value
    return result


def _module(model: Model) -> ModuleType:
    return generated_module("numeric" + model.fingerprint, lambda: _write(model))


def _write(model: Model) -> str:
    import sympy

    from calib.models.symbolic import Equations

    equations = Equations(model)
    rhs = sympy.Matrix([equations.balance(name) for name in (*model.states, *model.counters)])
    vectors = {"rhs": rhs, "rates": equations.rates, "new_infections": equations.new_infections}
    matrices = dict(zip("FV", equations.next_generation, strict=True))
    matrices["jacobian"] = rhs.jacobian(equations.states)
    tables = {
        name: ((len(vector),), {(row,): entry for row, entry in enumerate(vector)})
        for name, vector in vectors.items()
    } | {name: (matrix.shape, matrix.todok()) for name, matrix in matrices.items()}

    local = {symbol: sympy.Symbol(f"v_{name}") for name, symbol in equations.symbols.items()}
    lines = ["from numpy import asarray, inf as oo, nan, nan as zoo, sqrt"]
    for name, (shape, entries) in tables.items():
        used = set().union(*(entry.free_symbols for entry in entries.values()))
        lines += ["", "", f"def {name}(values):"]
        lines += [f"    v_{s} = asarray(values['{s}'], float)" for s in sorted(map(str, used))]
        lines += [f"    return {shape}, {{"]
        lines += [f"        {key}: {entry.xreplace(local)}," for key, entry in entries.items()]
        lines += ["    }"]
    return "\n".join(lines) + "\n"
