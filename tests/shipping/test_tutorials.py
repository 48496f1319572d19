"""With SEQDESIGN_PICTURES set to a folder, each tutorial's first picture is saved there."""

import os
import runpy
import shutil
import tempfile
from pathlib import Path

import jupytext
import matplotlib.pyplot as plt
import pytest

TUTORIALS = sorted(Path(__file__).parents[2].glob("tutorials/*.py"))


@pytest.mark.filterwarnings("ignore:.*of the runs failed")
@pytest.mark.filterwarnings("ignore:The inputs told")
@pytest.mark.parametrize("path", TUTORIALS, ids=lambda path: path.stem)
def test_a_tutorial_is_a_notebook_that_runs_and_draws(path, tmp_path, monkeypatch):
    for program in ("ngspice", "ccx"):
        if f'"{program}"' in path.read_text() and not shutil.which(program):
            pytest.skip(f"{program} is not installed")
    cells = jupytext.read(path).cells
    assert cells[0].source.startswith("# ")
    assert {cell.cell_type for cell in cells} == {"markdown", "code"}

    folder, shown = Path(os.environ.get("SEQDESIGN_PICTURES", tmp_path)).absolute(), []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(plt, "show", lambda: shown.append(plt.gcf()) or plt.close())
    runpy.run_path(str(path), run_name="__main__")
    assert all(any(ax.has_data() for ax in figure.axes) for figure in shown)
    shown[0].savefig(folder / f"{path.stem}.png", dpi=70, metadata={"Software": None})
