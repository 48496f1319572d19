"""One rule for stopping early, and one cache for each goal."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import seqdesign as sd


def plane(t):
    return t.a + 2 * t.b + 0.3 * np.sin(3 * t.a)


@dataclass(frozen=True)
class Impatient(sd.Surface):
    def stop_reason(self, steps):
        return "Enough." if len(steps) > 2 else None


@pytest.mark.parametrize(
    "goal",
    [
        sd.Contour(1.5, min_change=0.1),
        sd.Contour(1.5, min_improvement=0.1),
        sd.Region({"y": (1, 2)}, max_mse=1),
        sd.Region({"y": (1, 2)}, min_change=1e3),
        sd.Surface(accuracy=1),
        sd.Failure(above=2, accuracy=0.5),
        sd.Minimum(min_improvement=0.1),
        sd.Minimum(within=0.5),
        Impatient(),
    ],
    ids=repr,
)
def test_no_study_stops_until_an_odd_result_is_checked(goal, square):
    study, runs = sd.Study(square, goal, 40, 24, seed=0), sd.design(square, 24, seed=0)
    study.tell(runs.assign(y=plane(runs)))
    while len(asked := study.ask()):
        study.tell(asked.assign(y=plane(asked)))
    assert len(study.runs) < 32
    study.tell({"a": [0.31], "b": [0.33], "y": [-20.0]})
    assert study.stop_reason is None
    study.ask()
    assert study.steps.chosen_by.iloc[-1] == "check"


def test_a_study_stops_only_once_its_answer_is_as_accurate_as_was_asked(square):
    study = sd.Study(square, sd.Surface(accuracy=0.02), 60, 8, seed=0)
    study.run(lambda a, b: np.sin(5 * a) * np.cos(3 * b))
    assert "stayed below" in study.stop_reason
    assert study.estimate().rmse < 0.02


def test_another_goal_gets_its_own_answer_from_the_same_evidence():
    space = sd.Space({"a": stats.norm(), "b": stats.norm()})
    study, runs = sd.Study(space, sd.Failure(above=2), seed=0), sd.design(space, 20, seed=0)
    study.tell(runs.assign(y=runs.a))
    assert study.estimate().value == pytest.approx(stats.norm.sf(2), rel=0.02)
    other = sd.Failure(above=1.0).estimate(study.evidence)
    assert other.value == pytest.approx(stats.norm.sf(1), rel=0.02)
    assert sd.Minimum().estimate(study.evidence).value == runs.a.min()
    assert sd.Maximum().estimate(study.evidence).value == runs.a.max()
