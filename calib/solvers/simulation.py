"""Run a model forward from given values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from calib.errors import InputError, suggest
from calib.models import Model, Values, load_model
from calib.models.catalogue import ModelLike
from calib.models.model import Array
from calib.solvers.accuracy import solve_accurately
from calib.solvers.dynamics import Dynamics
from calib.solvers.solver import Solver, Transmission

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MAX_DAYS = 100_000
MAX_VALUES = 200_000_000


@dataclass(frozen=True, repr=False, eq=False)
class Simulation:
    """Each state and running total by day. In a batch, the first axis is the run."""

    model: Model
    values: Values
    """The parameters and initial states that were used."""
    alpha: Array
    paths: Mapping[str, Array]
    step: float
    warnings: tuple[str, ...]

    @property
    def t(self) -> Array:
        """The days, from 0."""
        return np.arange(self.paths["cases"].shape[-1], dtype=float)

    def __getitem__(self, name: str) -> Array:
        if name not in self.paths:
            raise InputError(f'There is no state "{name}". {suggest(name, self.paths)}')
        return self.paths[name]

    def to_frame(self) -> "pd.DataFrame":
        """Return a row a day, with a `run` column in a batch."""
        import pandas as pd

        index = np.indices(self.paths["cases"].shape)
        keys: dict[str, ArrayLike] = dict(zip(("run", "t")[-len(index) :], index, strict=True))
        return pd.DataFrame({name: np.ravel(path) for name, path in {**keys, **self.paths}.items()})

    def plot(self, ax: "Axes | None" = None, states: Sequence[str] | None = None) -> "Axes":
        """Draw `states`, by default the infected ones."""
        from calib import drawing

        ax = drawing.axes(ax)
        for index, state in enumerate(states or self.model.infected or self.model.states):
            ax.plot(self.t, self[state].T, **drawing.line_style(index))[0].set_label(state)
        ax.legend(frameon=False)
        return drawing.finish(ax, self.t, self.model.unit_label)

    def __repr__(self) -> str:
        *runs, rows = self.paths["cases"].shape
        batch = f", {runs[0]} runs" if runs else ""
        return f"<Simulation of {self.model.name}: {rows - 1} days{batch}>"

    def _repr_html_(self) -> str:
        return (
            f"<p>{escape(repr(self)[1:-1])}</p>{self.to_frame().to_html(max_rows=8, index=False)}"
        )


def simulate(
    model: ModelLike = "quarantine",
    days: int = 120,
    *,
    alpha: ArrayLike = 1.0,
    parameters: Mapping[str, ArrayLike] | None = None,
    init: Mapping[str, ArrayLike] | None = None,
    operator: str = "cf",
    scheme: str | None = None,
    initial: str | None = None,
    normalisation: str = "one",
    step: float | None = None,
) -> Simulation:
    """Solve `model` for `days` days. Arrays in `alpha`, `parameters` or `init` run a batch.

    `init` sets initial states, while `initial` is the kind of start: "continuous" or "jump".
    """
    dynamics = Dynamics(operator, scheme, initial, normalisation, step)
    return run(load_model(model), dynamics, check_days(days), alpha, parameters or {}, init or {})


def check_days(days: int) -> int:
    """Refuse a length of time that cannot be simulated."""
    if not 1 <= days <= MAX_DAYS or days != int(days):
        raise InputError(f"--days must be a whole number from 1 to {MAX_DAYS:,}, not {days}.")
    return int(days)


def run(
    model: Model,
    dynamics: Dynamics,
    days: int,
    alpha: ArrayLike,
    parameters: Mapping[str, ArrayLike],
    init: Mapping[str, ArrayLike],
    transmission: Transmission | None = None,
) -> Simulation:
    """Do the work of `simulate`, optionally with transmission that varies in time."""
    model = model.accepting(parameters)
    values, order = model.values(parameters, init), dynamics.check_order(alpha)
    try:
        shape = np.broadcast_shapes(order.shape, *{np.shape(v) for v in values.values()})
    except ValueError as error:
        raise InputError("alpha and the arrays of values must have the same length.") from error
    order = np.broadcast_to(order, shape or (1,))
    if order.size * days * len(model.states) > MAX_VALUES:
        raise InputError(f"The batch would pass the limit of {MAX_VALUES:,} values. Split it.")
    solver = Solver(model, dynamics, classical=bool(np.all(order == 1)))
    solution, steps, warnings = solve_accurately(solver, values, order, days, transmission)
    paths = {name: path.T if shape else path[:, 0] for name, path in solution.paths.items()}
    return Simulation(model, values, order, paths, 1 / steps, tuple(warnings))
