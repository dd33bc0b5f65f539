"""Read a column of counts, whatever its thousands and decimal marks."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from calib.cases import limits
from calib.cases.series import Floats
from calib.errors import InputError

#: Stands for a cell that is not a number; a blank is NaN.
BAD = math.inf

_BLANK = re.compile(r"|-+|[–—.?]|\.\.\.?|#?n/?a|n\.a\.|nan|null|none|nd|missing|unknown|<na>")
_GROUPS = r"[1-9]\d{0,2}(?:%s\d{2,3})*%s\d{3}"
_FORMS = [
    re.compile(rf"[-+]?(?:{_GROUPS % (group, group)}|\d+|(?={point}\d))(?:{point}\d*)?(e[-+]?\d+)?")
    for group, point in (("[, ']", r"\."), ("[. ']", ","))
]
_SIGNS = str.maketrans("−–’٬٫", "--',.")


def readings(cell: str) -> tuple[float, float]:
    """Return a cell's value if the decimal mark is a point, and its value if it is a comma."""
    if cell.isdecimal() and len(cell) < 13:
        return (float(cell),) * 2
    text = unicodedata.normalize("NFKC", cell).strip().lstrip("'").lower()
    if _BLANK.fullmatch(text):
        return math.nan, math.nan
    text = re.sub(r"\s*(cases?|deaths?)$", "", text.translate(_SIGNS))
    if accounting := re.fullmatch(r"\((.+)\)|(.+)-", text):
        text = "-" + (accounting[1] or accounting[2])
    point = comma = BAD
    if len(text) < 40 and _FORMS[0].fullmatch(text):
        point = float(re.sub("[, ']", "", text))
    if len(text) < 40 and _FORMS[1].fullmatch(text):
        comma = float(re.sub("[. ']", "", text).replace(",", "."))
    return (
        point if abs(point) <= limits.COUNT else BAD,
        comma if abs(comma) <= limits.COUNT else BAD,
    )


def is_number(cell: str) -> bool:
    """Tell whether a cell holds a number under either convention."""
    return any(math.isfinite(value) for value in readings(cell))


class AmbiguousNumberError(InputError):
    """The cell at `index` has two readings, and its column does not tell which is meant."""

    def __init__(self, index: int) -> None:
        super().__init__(index)
        self.index = index


def parse_numbers(cells: Sequence[str], decimal: str | None) -> Floats:
    """Read a column, in time order, under one convention. Blanks are NaN; other text is BAD."""
    position = {cell: index for index, cell in enumerate(dict.fromkeys(cells))}
    pairs = np.fromiter(map(readings, position), np.dtype((float, 2)), len(position))
    point, comma = pairs[np.fromiter(map(position.__getitem__, cells), int, len(cells))].T
    if decimal is not None:
        return np.array(point if decimal == "." else comma)
    bad_as_point, bad_as_comma = np.isinf(point).sum(), np.isinf(comma).sum()
    twofold = np.isfinite(point) & np.isfinite(comma) & (point != comma)
    if bad_as_point != bad_as_comma or not twofold.any():
        return np.array(point if bad_as_point <= bad_as_comma else comma)
    # Every mark has three digits after it. As thousands marks, they must leave no large number
    # unmarked and make the series smoother.
    first = int(np.argmax(twofold))
    with_commas = abs(point[first]) > abs(comma[first])
    whole, fractional = (point, comma) if with_commas else (comma, point)
    unmarked = np.abs(whole[~twofold & np.isfinite(whole)])
    if with_commas or (not (unmarked >= 1000).any() and _jumps(whole) < _jumps(fractional) - 1):
        if (np.abs(whole[twofold]) >= np.abs(fractional[twofold])).all():
            return np.array(whole)
    raise AmbiguousNumberError(first)


def _jumps(values: Floats) -> float:
    known = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(np.abs(np.diff(np.log(known))).sum())
