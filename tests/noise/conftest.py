import numpy as np
import pandas as pd
import pytest

import seqdesign as sd


@pytest.fixture
def line():
    return sd.Space({"x": (0, 1)})


@pytest.fixture
def told(line):
    """A noisy study that is told ``draw(rng, x)`` so many times at each of some even points."""

    def told(draw, goal=None, points=20, each=20, seed=1, **options):
        x = np.linspace(0, 1, points).repeat(each)
        study = sd.Study(line, goal, 10_000, 4, noisy=True, seed=0, **options)
        study.tell(pd.DataFrame({"x": x, "y": 1.0 * draw(np.random.default_rng(seed), x)}))
        return study

    return told
