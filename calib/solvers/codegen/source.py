"""Join a model's arithmetic to a driver, giving one self-contained module that Numba can cache.

All data live in one flat array `w`, a row of `LANES` numbers for each quantity. Every offset is
a constant and the lanes are the innermost loop, so LLVM can vectorise across trajectories.
"""

from collections import defaultdict
from pathlib import Path
from typing import Any

import sympy
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from calib.models import Model
from calib.models.symbolic import MULTIPLIER, Equations
from calib.solvers.codegen.program import Program

_A, _RATIO, _SLOPE = sympy.symbols("_a _ratio _dm")


def kernel_source(model: Model, driver: str, implicit: bool, lanes: int) -> str:
    """Return the text of the kernel module."""
    equations = Equations(model)
    names = (*model.states, *model.counters)
    states = [sympy.Symbol(f"_x{i}") for i in range(len(names))]
    known = [sympy.Symbol(f"_k{i}") for i in range(len(names))]
    constants = [sympy.Symbol(f"_p{i}") for i in range(len(model.constants))]
    own = states[: len(model.states)] + constants
    rename = dict(zip(equations.symbols.values(), own, strict=True))
    rhs = [_collect(equations.balance(n, MULTIPLIER).xreplace(rename), states) for n in names]

    program = Program([*constants, _A, _RATIO])
    slopes, changes, pivots = _arithmetic(program, driver, implicit, rhs, states, known)
    fixed_pivots, moving_pivots = sympy.sift(pivots, program.is_constant, binary=True)
    results = [*slopes, *changes, *moving_pivots]
    needed = _symbols([*(expression for _, expression in program.body), *results])
    hoisted = [symbol for symbol, _ in program.setup if symbol in needed]

    places = {_A: "A", _RATIO: "RATIO", MULTIPLIER: "M", _SLOPE: "DM"}
    for block, symbols in {"X": states, "K": known, "P": constants, "HOISTED": hoisted}.items():
        places |= {symbol: f"{block} + {i * lanes}" for i, symbol in enumerate(symbols)}
    setup = _lines(program.setup, fixed_pivots, fixed_pivots, places)

    templates = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    return templates.get_template(f"{driver}.py.jinja").render(
        lanes=lanes,
        implicit=implicit,
        unknowns=len(names),
        constants=len(constants),
        hoisted=len(hoisted),
        setup=[*setup, *(f"w[{places[symbol]} + lane] = {symbol}" for symbol in hoisted)],
        body=_lines(program.body, results, moving_pivots, places),
        slopes=[sympy.pycode(slope) for slope in slopes],
        changes=[sympy.pycode(change) for change in changes],
    )


def _arithmetic(
    program: Program,
    driver: str,
    implicit: bool,
    rhs: list[Any],
    states: list[Any],
    known: list[Any],
) -> tuple[list[Any], list[Any], list[Any]]:
    """Return the slopes of one evaluation, its Newton step if it takes one, and its pivots."""
    slopes = [program.let(f) for f in rhs]
    if not implicit:
        return slopes, [], []
    matrix = {
        (i, j): int(i == j) - _A * f.diff(x)
        for i, f in enumerate(rhs)
        for j, x in enumerate(states)
    }
    rows = zip(slopes, rhs, states, known, strict=True)
    if driver == "multistep":
        # x' = b (I - aJ)^-1 (f + a/b ∂f/∂t); the driver's weights carry the b.
        drive = [g + _RATIO * _SLOPE * f.diff(MULTIPLIER) for g, f, _, _ in rows]
        solved, pivots = program.solve(matrix, drive)
        return solved, [], pivots
    # One Newton step towards x = known + a f(x).
    return slopes, *program.solve(matrix, [k + _A * g - x for g, _, x, k in rows])


def _lines(
    steps: list[tuple[Any, Any]], results: list[Any], pivots: list[Any], places: dict[Any, str]
) -> list[str]:
    """Return statements that load what `steps` and `results` use, run them, and note the pivots."""
    used = _symbols([*(expression for _, expression in steps), *results])
    loads = sorted(used - {symbol for symbol, _ in steps}, key=str)
    return [
        *(f"{symbol} = w[{places[symbol]} + lane]" for symbol in loads),
        *(f"{symbol} = {sympy.pycode(expression)}" for symbol, expression in steps),
        *(f"w[PIVOT + lane] = min(w[PIVOT + lane], {p})" for p in pivots if not p.is_Number),
    ]


def _collect(expression: Any, states: list[Any]) -> Any:
    """Gather terms that differ by a constant factor, so that the factors are added only once."""
    factors: dict[Any, Any] = defaultdict(int)
    for term in sympy.Add.make_args(expression):
        factor, rest = term.as_independent(*states, MULTIPLIER, as_Add=False)
        factors[rest] += factor
    return sympy.Add(*(sympy.Mul(factor, rest) for rest, factor in factors.items()))


def _symbols(expressions: list[Any]) -> set[Any]:
    return set().union(*(expression.free_symbols for expression in expressions))
