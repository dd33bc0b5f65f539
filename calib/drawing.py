"""The look shared by every figure. Importing this module imports matplotlib."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import FuncFormatter
from numpy.typing import NDArray

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, RED, GREEN, ORANGE, PURPLE, SKY = COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
)
GREY = "#555555"
_DASHES = ("-", "--", "-.", ":")


def line_style(index: int) -> dict[str, Any]:
    """Return the colour and dash of the index-th line, so that lines differ in print too."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}


def axes(ax: Axes | None) -> Axes:
    """Return the caller's axes, or new ones that a notebook will show."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(7.5, 3.8), layout="constrained")[1]


def finish(ax: Axes, times: NDArray[Any] | None, ylabel: str) -> Axes:
    """Label both axes. `times` holds dates or day numbers; None leaves the x axis alone."""
    if times is not None and times.dtype.kind == "M":
        locator = AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    elif times is not None:
        ax.set_xlabel("Day")
    ax.set_ylabel(ylabel)
    ax.yaxis.set_major_formatter(FuncFormatter(_tick))
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="#e6e6e6", linewidth=0.7)
    ax.set_axisbelow(True)
    return ax


def _tick(value: float, _position: int | None) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{round(value, 12):.5g}"
