"""What a figure needs of a study."""

from collections.abc import Sequence
from typing import Any, Protocol, cast

import pandas as pd

from seqdesign.quantities import Evidence
from seqdesign.space import Space, key_of


class StudyView(Protocol):
    """The part of `Study` that is drawn. Goals bring figures, and know nothing else of a study."""

    @property
    def space(self) -> Space: ...

    @property
    def initial(self) -> int: ...

    @property
    def runs(self) -> pd.DataFrame: ...

    @property
    def evidence(self) -> Evidence: ...

    @property
    def history(self) -> Sequence[Evidence]: ...

    def convergence(self, steps: int = ...) -> pd.DataFrame: ...


class Asked:
    """A study as its goal sees it: at the top fidelity, and with the environment averaged out."""

    def __init__(self, study: StudyView) -> None:
        self.evidence, self.history = study.evidence.asked, cast(Any, study.history).asked()
        self.space, self.convergence = self.evidence.space, study.convergence
        runs, is_kept = study.runs, pd.Series(True, study.runs.index)
        for name in study.evidence.selectors:
            is_kept &= runs[name].map(key_of) == key_of(self.space.inputs[name].value)
        self.runs, self.initial = runs[is_kept], int(is_kept[: study.initial].sum())


def as_asked(study: StudyView) -> StudyView:
    """`Asked`, if that is another view."""
    return Asked(study) if study.evidence.views else study
