"""Keep a report up to date while its study runs."""

import os
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import cast

from seqdesign._errors import SeqDesignError
from seqdesign._files import require_ours, write_file
from seqdesign.models import falling_back
from seqdesign.report._page import State, is_report, page_of
from seqdesign.study import Study

# A page is written once this many times its cost has passed since the last one.
_PATIENCE = 20
# In seconds, until they have been measured: a page with all its figures, and one without.
_FIRST_COSTS = {True: 5.0, False: 0.25}


class LivePage:
    """Rewrites the report at ``path`` as results come, in at most a twentieth of the study's time.

    Between quick runs it writes only the answer, the profiler and the runs. The page reloads
    itself. It is also written when the study starts, and when that ends or is stopped.

    Example:
        >>> study.run(simulate, on_result=LivePage("report.html"))
    """

    def __init__(self, path: str | os.PathLike, title: str | None = None) -> None:
        self._path, self._title = Path(path), title
        self._costs, self._written = dict(_FIRST_COSTS), time.monotonic()
        self._has_figures = False
        require_ours(path, is_report)

    def __call__(self, study: Study) -> None:
        start = time.monotonic()
        affordable = [
            k for k, cost in self._costs.items() if start > self._written + _PATIENCE * cost
        ]
        # A page that has had its figures keeps them.
        if not affordable or self._has_figures > affordable[0]:
            return
        self._has_figures = affordable[0] and study.has_model
        self._write(study, "running")
        self._costs[self._has_figures] = max(self._written - start, _FIRST_COSTS[False])

    @contextmanager
    def watching(self, study: Study) -> Iterator[None]:
        """Around a study's runs, so that the page is never left behind. :meta private:"""
        self._has_figures, state = False, cast(State, "stopped")
        try:
            self._write(study, "running")
            yield
            state = None
        finally:
            self._write(study, state)

    def _write(self, study: Study, state: State) -> None:
        # A page that cannot be written is no reason to stop runs. The last one will say why.
        with (
            falling_back("the last page"),
            suppress(SeqDesignError),
            warnings.catch_warnings(action="ignore"),
        ):
            title = self._title or self._path.stem
            write_file(self._path, page_of(study, title, self._has_figures, state), is_report)
        self._written = time.monotonic()
