"""Keep a report up to date while its study runs."""

import os
import time
import warnings
from contextlib import suppress
from pathlib import Path

from seqdesign._errors import SeqDesignError
from seqdesign.report._page import page_of, write_page
from seqdesign.study import Study

# A page is written once this many times its cost has passed since the last one.
_PATIENCE = 20
# In seconds, until they have been measured: a page with all its figures, and one without.
_FIRST_COSTS = {True: 5.0, False: 0.25}


class LivePage:
    """Rewrites the report at ``path`` as results come, in at most a twentieth of the study's time.

    Between quick runs it writes only the answer, the profiler and the runs. The page reloads
    itself, until `write_html` replaces it.

    Example:
        >>> study.run(simulate, on_result=LivePage("report.html"))
    """

    def __init__(self, path: str | os.PathLike, title: str | None = None) -> None:
        self._path, self._title = Path(path), title
        self._costs, self._written = dict(_FIRST_COSTS), time.monotonic()
        self._has_figures = False

    def __call__(self, study: Study) -> None:
        start = time.monotonic()
        affordable = [
            k for k, cost in self._costs.items() if start > self._written + _PATIENCE * cost
        ]
        # A page that has had its figures keeps them.
        if not affordable or self._has_figures > affordable[0]:
            return
        self._has_figures = affordable[0] and study.has_model
        # A page that cannot be written is no reason to stop runs. The last one will say why.
        with suppress(SeqDesignError), warnings.catch_warnings(action="ignore"):
            title = self._title or self._path.stem
            write_page(page_of(study, title, self._has_figures, is_live=True), self._path)
        self._written = time.monotonic()
        self._costs[self._has_figures] = max(self._written - start, _FIRST_COSTS[False])
