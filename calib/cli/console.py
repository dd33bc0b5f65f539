"""Results go to stdout; progress and warnings go to stderr."""

import re
import sys
import textwrap
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from calib import progress

if TYPE_CHECKING:
    from rich.progress import Progress

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_WORTH_LOGGING = ("Compiling", "Downloading", "Waiting")


class _Bar:
    """A progress bar on a terminal; elsewhere, one line for each unusually slow step."""

    def __init__(self) -> None:
        self.display: Progress | None = None
        self.logged: set[str] = set()

    def update(self, task: str, done: float, total: float | None) -> None:
        if not sys.stderr.isatty():
            if task.startswith(_WORTH_LOGGING) and task not in self.logged:
                self.logged.add(task)
                tell(task)
            return
        if self.display is None:
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

            columns = (
                BarColumn(20),
                TimeElapsedColumn(),
                TextColumn("{task.description}", markup=False),
            )
            self.display = Progress(
                *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
            )
            self.display.add_task("")
            self.display.start()
        bar = self.display.tasks[0]
        bar.description, bar.completed, bar.total = _CONTROL.sub(" ", task), done, total

    def close(self) -> None:
        if self.display is not None:
            self.display.stop()
            self.display = None


_bar = _Bar()


@contextmanager
def showing_progress() -> Iterator[None]:
    try:
        with progress.listening(_bar.update):
            yield
    finally:
        _bar.close()


def show(text: str, end: str = "\n") -> None:
    """Print a result."""
    _bar.close()
    print(_CONTROL.sub(" ", text), end=end, flush=True)


def tell(text: str) -> None:
    """Print something that is not a result."""
    _bar.close()
    print(_CONTROL.sub(" ", text), file=sys.stderr, flush=True)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        line = f"Warning: {warning}"
        tell(
            textwrap.fill(line, 96, subsequent_indent="  ", break_on_hyphens=False)
            if sys.stderr.isatty()
            else line
        )


def wrote(paths: list[Path]) -> None:
    tell(f"Wrote {', '.join(sorted(path.name for path in paths))} in {paths[0].parent}")
