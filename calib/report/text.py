"""Set numbers, tables and labelled lines as plain text."""

import math
import textwrap
from collections.abc import Iterable, Sequence

WIDTH = 96


def number(value: float | None, form: str = ".2f") -> str:
    """Format a number that may not exist."""
    return "-" if value is None or math.isnan(value) else format(value, form)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Align rows under a header."""
    lines = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def labelled(rows: Iterable[tuple[str, str]]) -> str:
    """Set text beside its label, wrapped."""
    wrapper = textwrap.TextWrapper(WIDTH, subsequent_indent=" " * 14, break_on_hyphens=False)
    return "\n".join(wrapper.fill(f"{label:<13} {text}") for label, text in rows)
