"""Model selection is told how many runs remain, whatever the budget is counted in."""

import pandas as pd
import pytest

import seqdesign as sd


def runs_left(study):
    return study._history._runs_left(len(study.runs))


def test_a_budget_of_cost_leaves_what_it_buys_at_the_mean_cost_of_a_run():
    space = sd.Space({"x": (0, 1), "mesh": sd.Fidelity({"coarse": 0.1, "fine": 1})})
    study = sd.Study(space, budget=10, seed=0)
    x = [k / 11 for k in range(12)]
    study.tell(pd.DataFrame({"x": x, "mesh": ["coarse"] * 10 + ["fine"] * 2, "y": x}))
    # Twelve runs have cost 3, which is a quarter each, and 7 is left.
    assert runs_left(study) == pytest.approx(28)


def test_a_budget_of_runs_leaves_those_not_made_or_dropped():
    study = sd.Study(sd.Space({"x": (0, 1)}), budget=10, seed=0)
    study.tell(pd.DataFrame({"x": [0, 0.3, 0.6, 1], "y": [1, 2, 4, 3]}))
    assert runs_left(study) == 6
    study.drop([2])
    assert runs_left(study) == 7


def test_progress_is_the_share_of_the_cost_that_follows_the_start():
    space = sd.Space({"x": (0, 1), "mesh": sd.Fidelity({"coarse": 0.01, "fine": 0.1})})
    study = sd.Study(space, budget=10, initial=20, seed=0)
    start = study.ask(20).mesh.map({"coarse": 0.01, "fine": 0.1}).astype(float).sum()
    halfway = (start + 10) / 2
    assert study._settings.progress_after(halfway) == pytest.approx(0.5, abs=0.02)
