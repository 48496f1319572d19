import shutil
import sys
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from seqdesign_pareto import Pareto

import seqdesign as sd

SQUARE = sd.Space({"a": (0, 1), "b": (0, 1)})


@pytest.mark.slow
def test_it_keeps_the_contract_with_three_outputs():
    goal = Pareto({"u": "min", "v": "max", "w": "min"})
    sd.testing.check_goal(goal, sd.Space({"a": (0, 1)}))


def test_the_front_and_its_volume_are_those_worked_out_on_paper():
    study = sd.Study(SQUARE, Pareto({"cost": "min", "life": "max"}, {"cost": 4, "life": 0}))
    outputs = {"cost": [1, 2, 3, 2.5], "life": [1, 3, 4, 2]}
    study.tell(pd.DataFrame({"a": [0.1, 0.4, 0.7, 0.9], "b": [0.8, 0.1, 0.6, 0.3], **outputs}))
    assert study.estimate().front.a.tolist() == pytest.approx([0.1, 0.4, 0.7])
    assert study.estimate().hypervolume == pytest.approx(1 + 3 + 4)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_the_runs_find_a_known_front(noise):
    """At b = 0.3 the front is life = sqrt(cost), and the area under it is two thirds."""

    def simulate(x, rng):
        return {"cost": x[0] ** 2 + (x[1] - 0.3) ** 2 + noise * rng.normal(), "life": x[0]}

    goal = Pareto({"cost": "min", "life": "max"}, {"cost": 1, "life": 0})
    study = sd.Study(SQUARE, goal, 40 if noise else 22, 6, seed=0, noisy=bool(noise)).run(simulate)
    assert 0.6 < study.estimate().hypervolume < 2 / 3 + noise
    assert np.median(np.abs(study.estimate().front.b - 0.3)) < 0.05


@pytest.mark.parametrize("outputs", [{"u": "min"}, {"u": "min", "v": "least"}, ["u", "v"]])
def test_bad_outputs_are_refused(outputs):
    with pytest.raises(sd.InputError, match="two or three outputs"):
        Pareto(outputs)


def test_the_example_runs_from_its_study_file(tmp_path, monkeypatch, capsys):
    folder = shutil.copytree(Path(__file__).parents[1] / "example", tmp_path / "example")
    monkeypatch.setattr(sys, "argv", ["seqdesign", "run", str(folder / "beam.toml")])
    with pytest.raises(SystemExit):
        entry_points(group="console_scripts")["seqdesign"].load()()
    assert "The front has" in capsys.readouterr().out
    assert "Trade-off" in (folder / "beam.html").read_text()
