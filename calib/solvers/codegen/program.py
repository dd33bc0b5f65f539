"""Straight-line arithmetic, with the work that never changes moved out of the time loop."""

from collections.abc import Iterable
from typing import Any

import sympy

from calib.errors import InputError

MAX_OPERATIONS = 4000


class Program:
    """Assignments of one operation each, in `setup` if only constants feed them, else `body`."""

    def __init__(self, constants: Iterable[Any]) -> None:
        self.constants = set(constants)
        self.setup: list[tuple[Any, Any]] = []
        self.body: list[tuple[Any, Any]] = []
        self._known: dict[Any, Any] = {}

    def let(self, expression: Any) -> Any:
        """Return a symbol or number that holds the value of `expression`."""
        if expression.is_Atom:
            return expression
        if expression not in self._known:
            self._known[expression] = self._assign(self._flatten(expression))
        return self._known[expression]

    def solve(
        self, matrix: dict[tuple[int, int], Any], rhs: list[Any]
    ) -> tuple[list[Any], list[Any]]:
        """Solve a sparse system by elimination on the diagonal; return solution and pivots.

        Each pivot is the one that causes the least fill (Markowitz's rule).
        """
        entries = {index: self.let(entry) for index, entry in matrix.items() if entry != 0}
        rhs = [self.let(entry) for entry in rhs]
        left = list(range(len(rhs)))
        eliminated = []

        def neighbours(k: int) -> tuple[list[int], list[int]]:
            others = [i for i in left if i != k]
            return [i for i in others if (i, k) in entries], [
                j for j in others if (k, j) in entries
            ]

        while left:
            k = min(left, key=lambda k: len(neighbours(k)[0]) * len(neighbours(k)[1]))
            rows, columns = neighbours(k)
            inverse = self.let(1 / entries[k, k])
            for i in rows:
                factor = self.let(entries[i, k] * inverse)
                rhs[i] = self.let(rhs[i] - factor * rhs[k])
                for j in columns:
                    entries[i, j] = self.let(entries.get((i, j), 0) - factor * entries[k, j])
            left.remove(k)
            eliminated.append((k, columns, inverse))
        for k, columns, inverse in reversed(eliminated):
            rhs[k] = self.let(inverse * (rhs[k] - sum(entries[k, j] * rhs[j] for j in columns)))
        return rhs, [entries[k, k] for k, _, _ in eliminated]

    def is_constant(self, expression: Any) -> bool:
        return bool(expression.free_symbols <= self.constants)

    def _flatten(self, expression: Any) -> Any:
        if self.is_constant(expression):
            return expression
        if expression.is_Pow:
            base, exponent = expression.args
            if exponent.is_Integer and exponent < -1:
                return self.let(1 / base) ** -exponent
            return self.let(base) ** self.let(exponent)
        if not (expression.is_Add or expression.is_Mul):
            return expression.func(*map(self.let, expression.args))
        fixed, moving = sympy.sift(expression.args, self.is_constant, binary=True)
        return expression.func(self.let(expression.func(*fixed)), *map(self.let, moving))

    def _assign(self, expression: Any) -> Any:
        count = len(self.setup) + len(self.body)
        if count >= MAX_OPERATIONS:
            raise InputError(
                f"The model needs more than the limit of {MAX_OPERATIONS} operations a step. "
                "Use fewer states, or rates that each depend on fewer of them."
            )
        symbol = sympy.Symbol(f"_e{count}")
        if self.is_constant(expression):
            self.constants.add(symbol)
            self.setup.append((symbol, expression))
        else:
            self.body.append((symbol, expression))
        return symbol
