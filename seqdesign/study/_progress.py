"""Progress: a bar in a terminal, a line that is redrawn in a notebook, and lines in a log."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

_REDRAW_SECONDS = 0.1
_WIDTH = 30

State = Callable[[], tuple[float, str]]


class Bar:
    """A display of progress. It asks for the amount done and a note only when it shows them."""

    def __init__(self, progress: Progress | None, label: str = "") -> None:
        self._progress, self._label, self._shown_at = progress, label, -math.inf
        self._state: State | None = None
        self._cell: Any = None

    def show(self, state: State) -> None:
        """Say that there has been progress."""
        self._state = state
        if time.monotonic() > self._shown_at + _REDRAW_SECONDS:
            self.redraw()

    def log(self, line: Callable[[], str]) -> None:
        """Write a line with the time, if progress is wanted where no bar can be seen."""
        console = self._progress and self._progress.console
        if console and not (console.is_terminal or console.is_jupyter):
            print(time.strftime("%Y-%m-%d %H:%M:%S"), line(), file=sys.stderr, flush=True)

    def redraw(self) -> None:
        """Show the latest state now."""
        if self._progress is not None and self._state is not None:
            done, note = self._state()
            self._progress.update(self._progress.task_ids[0], completed=done, description=note)
            self._shown_at = time.monotonic()
            if self._progress.console.is_jupyter:
                self._draw_in_cell(self._progress.tasks[0])

    def _draw_in_cell(self, task: Any) -> None:
        """As plain text, since Rich's own bar would need ipywidgets."""
        from IPython.display import display

        bar = ("█" * round(_WIDTH * task.percentage / 100)).ljust(_WIDTH, "░")
        left = f" {timedelta(seconds=task.time_remaining)} left" if task.time_remaining else ""
        text = (
            f"{self._label} {bar} {task.completed:.10g}/{task.total:.10g}{left} {task.description}"
        )
        if self._cell is None:
            self._cell = display({"text/plain": text}, raw=True, display_id=True)
        else:
            self._cell.update({"text/plain": text}, raw=True)


@contextmanager
def progress_bar(total: float, show: bool | None, label: str = "budget") -> Iterator[Bar]:
    """Progress on standard error. If ``show`` is None, it is shown only if someone watches."""
    console = Console(stderr=True)
    if not (console.is_terminal or console.is_jupyter if show is None else show):
        yield Bar(None)
        return
    columns = (
        TextColumn(label),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(elapsed_when_finished=True),
        TextColumn("{task.description}", markup=False),
    )
    # By default Rich forgets runs after 30 seconds, and slower ones would give it no speed.
    options: dict[str, Any] = {"speed_estimate_period": math.inf, "disable": console.is_jupyter}
    with Progress(*columns, console=console, **options) as progress:
        progress.add_task("", total=total)
        yield (bar := Bar(progress, label))
        bar.redraw()
