"""A model and an operator become trajectories."""

from calib.solvers.dynamics import Dynamics
from calib.solvers.simulation import Simulation, simulate
from calib.solvers.solver import Solution, Solver, Transmission

__all__ = ["Dynamics", "Simulation", "Solution", "Solver", "Transmission", "simulate"]
