import numpy as np
import pandas as pd
import pytest

import seqdesign as sd

TIMES = np.linspace(0, 5, 150)


def cooling(rate, start, times=TIMES):
    return pd.Series(start * np.exp(-rate * times), times)


@pytest.fixture
def cool():
    return cooling


@pytest.fixture
def space():
    return sd.Space({"rate": (0.2, 1), "start": (50, 90)})


@pytest.fixture
def told(space):
    """A study that is told a design's results, each of which is its output "heat"."""

    def told(simulate=cooling, goal=None, count=16, space=space, **options):
        study = sd.Study(space, goal or sd.Surface("heat"), seed=0, **options)
        runs = sd.design(space, count, seed=0)
        study.tell(runs.assign(heat=[simulate(**row) for row in runs.to_dict("records")]))
        return study

    return told
