"""The progress bar."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

_REDRAW_SECONDS = 0.1

State = Callable[[], tuple[float, str]]


class Bar:
    """Asks for the amount done, and a note, only when it is about to show them."""

    def __init__(self, progress: Progress | None) -> None:
        self._progress, self._shown_at = progress, -math.inf
        self._state: State | None = None

    def show(self, state: State) -> None:
        """Say that there has been progress."""
        self._state = state
        if time.monotonic() > self._shown_at + _REDRAW_SECONDS:
            self.redraw()

    def redraw(self) -> None:
        """Show the latest state now."""
        if self._progress is not None and self._state is not None:
            done, note = self._state()
            self._progress.update(self._progress.task_ids[0], completed=done, description=note)
            self._shown_at = time.monotonic()


@contextmanager
def progress_bar(total: float, show: bool | None, label: str = "budget") -> Iterator[Bar]:
    """A bar on standard error. If ``show`` is None, it is shown only if someone watches."""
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
    with Progress(*columns, console=console) as progress:
        progress.add_task("", total=total)
        yield (bar := Bar(progress))
        bar.redraw()
