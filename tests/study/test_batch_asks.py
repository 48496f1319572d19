import numpy as np
import pytest
from scipy.spatial.distance import pdist

import seqdesign as sd
from seqdesign import registry

GOALS = {
    "contour": sd.Contour(0.5),
    "levels": sd.Contour([0.2, 0.9]),
    "region": sd.Region({"y": (0.5, None), "z": (None, 1)}),
    "surface": sd.Surface(),
    "minimum": sd.Minimum(),
    "maximum": sd.Maximum(constraints={"z": (None, 1)}),
    "failure": sd.Failure(above=1),
    "quantile": sd.Quantile(0.8),
    "desirability": sd.Desirability({"y": (0, 2), "z": (2, 0)}),
    "m-robust": sd.MRobust(["b"], max_variance=1),
    "v-robust": sd.VRobust(["b"], max_mean=1),
}
# The criteria that need a model or a space of their own, and are tested with those.
SPECIAL = {"augmented-ei", "bart-ei", "bart-contour-ei"}


def started(space, goal, **options):
    study = sd.Study(space, goal, 30, 8, seed=0, **options)
    todo = study.ask(8)
    study.tell(todo.assign(y=np.sin(7 * todo.a) + np.cos(5 * todo.b), z=todo.a + todo.b**2))
    return study


def is_spread(study):
    asked = np.vstack([study.ask(n)[["a", "b"]] for n in (3, 1)])
    return len(asked) == 4 and pdist(np.vstack([asked, study.runs[["a", "b"]][:8]])).min() > 1e-3


@pytest.mark.parametrize("name", GOALS)
def test_every_goal_gives_a_batch_of_different_points(name, square):
    assert is_spread(started(square, GOALS[name]))


@pytest.mark.parametrize("name", sorted({e.name for e in registry.entries("criterion")} - SPECIAL))
def test_so_does_every_criterion(name, square):
    def studies():
        for goal in GOALS.values():
            try:
                yield started(square, goal, criterion=name)
            except sd.PluginError:
                continue

    assert is_spread(next(studies()))
