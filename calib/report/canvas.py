"""Make figures and turn them into files, without pyplot or any global state."""

import base64
import io
import warnings
from typing import Any, Literal

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from calib.models import Model

FigureFormat = Literal["png", "svg", "pdf"]


def panel(width: float = 5.4, height: float = 3.3) -> tuple[Figure, Axes]:
    """Return one set of axes. Its margins are fixed, since fitting them means drawing twice."""
    figure = Figure((width, height))
    left, bottom, right, top = 0.95 / width, 0.55 / height, 0.2 / width, 0.32 / height
    return figure, figure.add_axes((left, bottom, 1 - left - right, 1 - bottom - top))


def grid(count: int, columns: int, width: float = 3.7, **shared: Any) -> tuple[Figure, list[Axes]]:
    """Return `count` sets of axes in rows of `columns`."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure((max(width * columns, 6), 2.8 * rows + 0.6), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def render(figure: Figure, kind: FigureFormat) -> bytes:
    """Return a figure as a file. The same figure always gives the same bytes."""
    stamps: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}
    buffer = io.BytesIO()
    with (
        rc_context({"svg.fonttype": "none", "svg.hashsalt": "calib", "pdf.fonttype": 42}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure.savefig(buffer, format=kind, dpi=150, metadata=stamps[kind])
    return buffer.getvalue()


def embedded(figure: Figure) -> str:
    """Return a figure as the address of an SVG image that needs no other file."""
    return "data:image/svg+xml;base64," + base64.b64encode(render(figure, "svg")).decode()


def diagram(model: Model, kind: FigureFormat) -> bytes:
    """Return a model's flow diagram as a file."""
    figure = Figure((9, 5), layout="constrained")
    model.plot(figure.add_subplot())
    return render(figure, kind)
