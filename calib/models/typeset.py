"""A model's equations and its R0 as formulas, in plain text and LaTeX."""

import re
from dataclasses import dataclass
from typing import Any

import sympy
from sympy.printing.conventions import split_super_sub
from sympy.printing.latex import translate

from calib.models import expressions
from calib.models.model import Model
from calib.models.reproduction import entry_rows
from calib.models.symbolic import Equations, number

MAX_INFECTED = 12
"""Beyond this many infected states a formula for R0 is too long to be of use."""


@dataclass(frozen=True)
class Formula:
    text: str
    latex: str


def equations(model: Model) -> list[Formula]:
    """Return a line for each state and counter, then for each definition."""
    scope = {
        name: sympy.Symbol(name) for name in (*model.states, *model.constants, *model.definitions)
    }
    rates = [expressions.evaluate(flow.rate, scope, number) for flow in model.flows]
    states = {scope[state] for state in model.states}
    lines = []
    for name in (*model.states, *model.counters):
        own = sympy.Symbol(name)
        pairs = list(zip(model.flows, rates, strict=True))
        gains = [rate for flow, rate in pairs if flow.sign(name) > 0]
        losses = [rate for flow, rate in pairs if flow.sign(name) < 0]
        linear = [
            rate
            for rate in losses
            if len(rate.free_symbols & states) == 1 and not (rate / own).has(own) and rate.has(own)
        ]
        # Gains come first, and the losses at constant rates share one bracket.
        terms = [*gains, *(-rate for rate in losses if rate not in linear)]
        if linear:
            total = sympy.Add(*(rate / own for rate in linear))
            terms.append(sympy.Mul(-1, total, own, evaluate=False))
        right = _sum([_formula(term) for term in terms])
        left = _symbol(name) if name in model.states else rf"\mathrm{{{name}}}"
        lines.append(Formula(f"D {name} = {right.text}", rf"D^{{\alpha}} {left} &= {right.latex}"))
    for name, text in model.definitions.items():
        right = _formula(expressions.evaluate(text, scope, number))
        lines.append(Formula(f"{name} = {right.text}", f"{_symbol(name)} &= {right.latex}"))
    return lines


def r0_formula(model: Model) -> Formula | None:
    """Return R in terms of the parameters and the uninfected states, if it has a closed form."""
    rows = entry_rows(model)
    if len(model.infected) > MAX_INFECTED:
        return None
    new, transitions = Equations(model).next_generation
    # Solving with a letter for each entry keeps sums such as (gamma + mu) whole.
    letters = {entry: sympy.Dummy(positive=True) for entry in transitions.diagonal()}
    lettered = transitions.applyfunc(lambda entry: letters.get(entry, entry))
    time_spent = lettered.LUsolve(sympy.eye(len(model.infected))[:, rows])
    generation = (new[rows, :] @ time_spent).xreplace({v: k for k, v in letters.items()})
    if sympy.count_ops(generation) > 3000:
        return None
    if len(rows) == 1 or _has_rank_one(generation):
        return _formula(sympy.factor_terms(generation.trace()))
    if generation.is_upper or generation.is_lower:
        return _formula(sympy.Max(*generation.diagonal(), evaluate=False))
    if len(rows) == 2:
        (a, b), (c, d) = generation.tolist()
        return _formula((a + d + sympy.sqrt((a - d) ** 2 + 4 * b * c)) / 2)
    return None


def _has_rank_one(matrix: Any) -> bool:
    """Test at one point of large distinct primes, where a chance relation is beyond belief."""
    symbols = sorted(matrix.free_symbols, key=str)
    point = matrix.xreplace(
        {s: sympy.Rational(sympy.prime(50 + 7 * i), 9973) for i, s in enumerate(symbols)}
    )
    return bool(point.evalf(30).rank(iszerofunc=lambda x: abs(x) < 1e-13) == 1)


def _sum(terms: list[Formula]) -> Formula:
    texts = (" + ".join(term.text for term in terms), " + ".join(term.latex for term in terms))
    return Formula(*(re.sub(r"\+ - ?", "- ", text) or "0" for text in texts))


def _formula(expression: Any) -> Formula:
    names = {symbol: _symbol(symbol.name) for symbol in expression.free_symbols}
    return Formula(
        sympy.sstr(expression, full_prec=False), sympy.latex(expression, symbol_names=names)
    )


def _symbol(name: str) -> str:
    """Set `sigma0`, `delta_s` and `Iq` with subscripts, and other long names as words."""
    base, _, below = split_super_sub(name)
    if state := re.fullmatch(r"([A-Z])([A-Za-z]{1,2})", base):
        base, below = (base, below) if translate(base) != base else (state[1], [state[2], *below])
    head = translate(base)
    if head == base and len(base) > 1:
        head = rf"\mathit{{{base}}}"
    return f"{head}_{{{','.join(below)}}}" if below else str(head)
