"""``study.steps`` says what chose each run."""

import io
import time

import numpy as np
import pandas as pd
import pytest

import seqdesign as sd

pytestmark = pytest.mark.filterwarnings("ignore::seqdesign.SeqDesignWarning")


def test_it_tells_the_criterions_runs_from_those_that_explore(square, cli, tmp_path):
    def study():
        path = tmp_path / "s.db"
        return sd.Study(square, sd.Contour(9), 12, 8, 0, "contour-ei", path=path, transform="log")

    assert study().steps.columns.tolist() == ["run", "chosen_by", "model", "seconds"]
    began = time.perf_counter()
    steps = study().run(lambda a, b: np.exp(a + b)).steps
    assert steps.seconds.min() > 0
    assert steps.seconds.sum() < time.perf_counter() - began
    assert steps.chosen_by.tolist() == ["start"] * 8 + ["contour-ei", "explore"] * 2
    assert steps.model.str.fullmatch(r"Kriging, \w+, log").tolist() == [False] * 8 + [True] * 4
    assert study().steps.equals(steps)
    printed = pd.read_csv(io.StringIO(cli("export", tmp_path / "s.db", "--steps")[1]))
    assert printed.chosen_by.tolist() == steps.chosen_by.tolist()


def test_it_follows_told_runs_replicates_batches_and_retries(square):
    goal = sd.Minimum("y", constraints={"z": (0, 1)})
    study = sd.Study(square, goal, 20, 5, 0, replications=2, kernel="gaussian")
    study.tell(pd.DataFrame({"a": [0.5], "b": [0.5], "y": [1], "z": [0.5]}))
    start = study.ask(4)
    study.tell(start.assign(y=(start.a + start.b).where(start.run > 2), z=start.a))
    study.retry()
    study.ask(2)
    steps = study.steps
    assert steps.run.tolist() == study.runs.run.tolist()
    assert steps.chosen_by.tolist() == [
        "user",
        *["start"] * 8,
        "retry",
        *["knowledge-gradient"] * 4,
    ]
    assert steps.model[13] == "y: StochasticKriging, gaussian; z: StochasticKriging, gaussian"
