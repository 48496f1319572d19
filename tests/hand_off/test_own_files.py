"""seqdesign replaces only the files that it wrote."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import seqdesign as sd

pytestmark = pytest.mark.filterwarnings("ignore::seqdesign.SeqDesignWarning")


@pytest.fixture
def wing():
    Path("wing.toml").write_text(
        'budget = 5\ninputs = { a = [0, 1] }\ngoal = { kind = "surface", output = "y" }\n'
        'simulator = { command = ["echo", "{a}"] }'
    )
    study = sd.Study(sd.Space({"a": (0, 1)}), sd.Surface("y"), path="wing.db")
    a = np.array([0.1, 0.4, 0.7, 0.9])
    study.tell(pd.DataFrame({"a": a, "y": a**2, "v": [k * np.arange(200.0) for k in a]}))
    return study


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("report wing.toml -o", "wing.db"),
        ("report wing.toml -o", "link"),
        ("report wing.toml -o", "wing.html"),
        ("report wing.toml -o", os.devnull),
        ("export wing.toml --model", "wing.toml"),
        ("design wing.toml -n 3 --plot", "photo.png"),
        ("init", "wing.toml"),
        ("run", "wing.toml"),
        ("bench -p branin -o", "."),
    ],
)
def test_a_file_that_is_not_ours_is_left_alone(command, name, wing, cli):
    for own in ("wing.html", "photo.png", "table.csv"):
        Path(own).write_text("<!DOCTYPE html> the user's own")
    Path("link").symlink_to("wing.db")
    before = contents()
    status, _, said = cli(*command.split(), name)
    assert (status, "is not seqdesign's to replace" in said) == (2, True)
    assert contents() == before


@pytest.mark.parametrize("name", ["d.png", "d.svg", "d.pdf"])
def test_a_plot_of_ours_is_replaced(name, wing, cli):
    assert not cli("design", "wing.toml", "-n", 3, "--plot", name)[0]
    first = Path(name).read_bytes()
    assert not cli("design", "wing.toml", "-n", 4, "--plot", name)[0]
    assert Path(name).read_bytes() != first


def test_an_export_replaces_its_own_curves_and_steps_aside_for_any_others(wing, cli):
    cli("export", "wing.toml")
    wing.tell(pd.DataFrame({"a": [0.5], "y": 0.25, "v": [np.arange(200.0)]}))
    cli("export", "wing.toml")
    assert pd.read_csv("wing.v.csv").run.max() == 5
    for own in ("t,v\n0,1\n", Path("wing.v.csv").read_text() + "6,0.2,1,done,0,0.123\n"):
        Path("wing.v.csv").write_text(own)
        assert "wing.v-2.csv" in cli("export", "wing.toml")[2]
        assert Path("wing.v.csv").read_text() == own
