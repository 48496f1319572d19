"""A changed simulator stops the study until the earlier runs are kept or dropped."""

import subprocess
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import torch

import seqdesign as sd
from seqdesign.simulators import Command


@pytest.fixture
def stored(study):
    return partial(study, path="s.db", initial=2)


@dataclass
class Beam:
    stiffness: float

    def __call__(self, x):
        return self.stiffness * x[0]


def reading(settings, read):
    return lambda x: float(read(settings)) * x[0]


SIMULATORS = {
    "dict": lambda k: reading({"steel": {"E": k}}, lambda s: s["steel"]["E"]),
    "list": lambda k: reading([1, [k]], lambda s: s[1][0]),
    "array": lambda k: reading(np.full(5000, k), np.mean),
    "tensor": lambda k: reading(torch.tensor([k]), sum),
    "frame": lambda k: reading(pd.DataFrame({"name": ["steel"], "E": [k]}), lambda s: s.E[0]),
    "namespace": lambda k: reading(SimpleNamespace(E=k), lambda s: s.E),
    "word": lambda k: reading({"mesh": str(k)}, lambda s: s["mesh"]),
    "object": Beam,
    "method": lambda k: Beam(k).__call__,
    "partial": lambda k: partial(lambda x, table: table["E"] * x[0], table={"E": k}),
    "default": lambda k: lambda x, table=[k]: table[0] * x[0],
}


@pytest.mark.parametrize("kind", SIMULATORS)
def test_a_changed_number_stops_the_study_wherever_it_is_held(kind, stored):
    stored(budget=2).run(SIMULATORS[kind](210.0))
    stored(budget=3).run(SIMULATORS[kind](210.0))
    with pytest.raises(sd.SimulatorError, match="changed after runs 1, 2 and 3"):
        stored(budget=4).run(SIMULATORS[kind](70.0))
    assert len(stored().runs) == 3


def test_what_a_simulator_changes_itself_is_no_edit_and_hides_none(stored):
    log, settings = [], {"E": 210.0, "load": 0.0}

    def simulate(x):
        log.append(settings.update(load=x[0]))
        return settings["E"] * settings["load"]

    stored(budget=2).run(simulate)
    log.clear()
    stored(budget=3).run(simulate)
    settings["E"] = 70.0
    with pytest.raises(sd.SimulatorError, match=r"settings\['E'\] changed"):
        stored(budget=4).run(simulate)
    with pytest.raises(sd.SimulatorError, match="keep them"):
        stored(budget=4).ask()
    stored().drop(stored().outdated)
    runs = stored(budget=3).run(simulate).runs[3:]
    assert runs.y.tolist() == (70 * runs.a).tolist()


def script(text):
    Path("solver.sh").write_text(f"#!/bin/sh\n{text}\n")
    Path("solver.sh").chmod(0o755)
    return Command(["./solver.sh", "{a}"])


def test_each_job_is_of_the_solver_that_it_ran_though_the_edit_is_undone(stored):
    command = script("echo $1")
    for k, folder in enumerate(stored().prepare(command, 3).workdir):
        script("echo $1e1" if k == 1 else "echo $1")
        subprocess.run([f"{folder}/run.sh"], check=True)
    with pytest.warns(sd.SeqDesignWarning, match="file solver.sh changed after run 2"):
        stored().collect(command)
    with pytest.raises(sd.SimulatorError, match="no run is made"):
        stored().prepare(command)
    stored().keep()
    assert stored().prepare(command, 1).run.tolist() == [4]


def test_an_edit_while_the_study_runs_stops_it_before_the_next_run(stored):
    def edit(study):
        if len(study.runs) == 2:
            script("echo $1e1")

    with pytest.raises(sd.SimulatorError, match="changed after runs 1 and 2"):
        stored().run(script("echo $1"), on_result=edit)
    assert (stored().runs.status == "done").sum() == 2
