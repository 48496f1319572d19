"""What a figure needs of a study."""

import pandas as pd

from seqdesign.space import key_of
from seqdesign.study import Study


class Asked:
    """A study as its goal sees it: at the top fidelity, and with the environment averaged out."""

    def __init__(self, study: Study) -> None:
        self.evidence, self.history = study.evidence.asked, study.history.asked()
        self.space, self.convergence = self.evidence.space, study.convergence
        runs, is_kept = study.runs, pd.Series(True, study.runs.index)
        for name in study.evidence.selectors:
            is_kept &= runs[name].map(key_of) == key_of(self.space.inputs[name].value)
        self.runs, self.initial = runs[is_kept], int(is_kept[: study.initial].sum())


# Figures draw either, and use only the members that both have.
StudyView = Study | Asked


def as_asked(study: StudyView) -> StudyView:
    """`Asked`, if that is another view."""
    return Asked(study) if isinstance(study, Study) and study.evidence.views else study
