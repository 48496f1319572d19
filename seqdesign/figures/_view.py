"""What a figure needs of a study."""

from collections.abc import Sequence
from typing import Protocol

import pandas as pd

from seqdesign.space import Space
from seqdesign.surrogates import Evidence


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
