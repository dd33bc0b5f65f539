"""Arithmetic in model files. Text is checked against a whitelist and never executed."""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

MAX_LENGTH = 500
MAX_EXPONENT = 20

# Names get a prefix before parsing, so that `lambda` and `in` are names like any other.
_PREFIX = "v_"
_NAME = re.compile(r"(?<![\w.])[A-Za-z_]\w*")
_OPERATIONS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_ALLOWED = (ast.BinOp, ast.UnaryOp, ast.Name, ast.Constant, ast.Load, *_OPERATIONS)
_RULE = "Only names, numbers, brackets and + - * / ** are allowed"


class ExpressionError(ValueError):
    """The text is not plain arithmetic."""


@lru_cache(maxsize=1024)
def parse(text: str) -> ast.expr:
    """Return the syntax tree of `text`, or raise ExpressionError."""
    if len(text) > MAX_LENGTH:
        raise ExpressionError(
            f"the expression has {len(text)} characters; the limit is {MAX_LENGTH}. "
            "Name its parts under [definitions]"
        )
    if "^" in text:
        raise ExpressionError("write a power with ** and not with ^")
    if not re.fullmatch(r"[\w\s.+\-*/()]*", text, re.ASCII):
        raise ExpressionError(f"this is not arithmetic. {_RULE}")
    try:
        source = _NAME.sub(lambda found: _PREFIX + found[0], " ".join(text.split()))
        tree = ast.parse(source, mode="eval").body
    except (SyntaxError, RecursionError, MemoryError) as error:
        raise ExpressionError(f"this is not complete arithmetic. {_RULE}") from error
    for node in ast.walk(tree):
        odd_constant = isinstance(node, ast.Constant) and type(node.value) not in (int, float)
        if odd_constant or not isinstance(node, _ALLOWED):
            raise ExpressionError(f"this is not arithmetic. {_RULE}")
    for node in ast.walk(tree):
        _check_numbers(node)
    return tree


def names(text: str) -> list[str]:
    """Return each use of a name in `text`."""
    return _names(parse(text))


def evaluate(text: str, scope: Mapping[str, Any], number: Callable[[float], Any] = float) -> Any:
    """Compute `text` over whatever `scope` holds: floats, arrays or symbols."""
    return _evaluate(parse(text), scope, number)


def _names(tree: ast.AST) -> list[str]:
    return [node.id[len(_PREFIX) :] for node in ast.walk(tree) if isinstance(node, ast.Name)]


def _evaluate(node: Any, scope: Mapping[str, Any], number: Callable[[float], Any]) -> Any:
    if isinstance(node, ast.Name):
        return scope[node.id[len(_PREFIX) :]]
    if isinstance(node, ast.BinOp):
        left, right = (_evaluate(side, scope, number) for side in (node.left, node.right))
        return _OPERATIONS[type(node.op)](left, right)
    if isinstance(node, ast.UnaryOp):
        return _OPERATIONS[type(node.op)](_evaluate(node.operand, scope, number))
    return number(node.value)


def _check_numbers(node: ast.AST) -> None:
    if isinstance(node, ast.BinOp) and not _names(node.right):
        right = _constant(node.right)
        if isinstance(node.op, ast.Pow) and abs(right) > MAX_EXPONENT:
            raise ExpressionError(f"an exponent may be at most {MAX_EXPONENT} in size")
        if isinstance(node.op, ast.Div) and right == 0:
            raise ExpressionError("this divides by zero")
    if isinstance(node, ast.expr) and not _names(node):
        _constant(node)


def _constant(node: ast.expr) -> float:
    try:
        value = _evaluate(node, {}, float)
    except (ArithmeticError, TypeError):
        value = math.nan
    if not isinstance(value, float) or not math.isfinite(value):
        raise ExpressionError("its numbers do not give a finite real value")
    return value
