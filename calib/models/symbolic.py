"""A model's equations in sympy. Importing this is slow, so warm runs never do."""

from functools import cached_property
from typing import Any

import sympy

from calib.models import expressions
from calib.models.model import Model

MULTIPLIER = sympy.Symbol("_m")
"""Scales every infection flow; it is how transmission varies in time."""


class Equations:
    """The right-hand side of a model, and its derivatives."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.symbols = {name: sympy.Symbol(name) for name in (*model.states, *model.constants)}
        self.states = [self.symbols[state] for state in model.states]
        self.infected = [self.symbols[state] for state in model.infected]
        scope = dict(self.symbols)
        for name, text in model.definitions.items():
            scope[name] = expressions.evaluate(text, scope, number)
        self.rates = [expressions.evaluate(flow.rate, scope, number) for flow in model.flows]

    def balance(self, name: str, multiplier: Any = 1) -> Any:
        """Return the net flow into a state or a counter."""
        return sympy.Add(
            *(
                flow.sign(name) * (rate * multiplier if flow.infection else rate)
                for flow, rate in zip(self.model.flows, self.rates, strict=True)
            )
        )

    @cached_property
    def rhs(self) -> Any:
        return sympy.Matrix([self.balance(state) for state in self.model.states])

    @cached_property
    def new_infections(self) -> Any:
        """The rate of new infections into each infected state."""
        flows = list(zip(self.model.flows, self.rates, strict=True))
        return sympy.Matrix(
            [
                sympy.Add(*(rate for flow, rate in flows if flow.infection and flow.target == s))
                for s in self.model.infected
            ]
        )

    @cached_property
    def next_generation(self) -> tuple[Any, Any]:
        """F and V of van den Driessche and Watmough, with nobody infected."""
        if not self.infected:
            return sympy.Matrix([]), sympy.Matrix([])
        balance = sympy.Matrix([self.balance(state) for state in self.model.infected])
        nobody = dict.fromkeys(self.infected, sympy.S.Zero)
        return (
            self.new_infections.jacobian(self.infected).xreplace(nobody),
            (self.new_infections - balance).jacobian(self.infected).xreplace(nobody),
        )


def number(value: float) -> Any:
    """Keep small whole numbers exact, so that powers stay products."""
    whole = abs(value) < 1000 and value == int(value)
    return sympy.Integer(int(value)) if whole else sympy.Float(value)
