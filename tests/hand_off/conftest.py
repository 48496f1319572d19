import sys
from pathlib import Path

import pytest

import seqdesign as sd
from seqdesign.simulators import Command


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    """Its name needs quoting."""
    (folder := tmp_path / "it's a $HOME").mkdir()
    monkeypatch.chdir(folder)


@pytest.fixture
def python():
    """A command that runs this code."""

    def python(code, *arguments, **options):
        Path("solver.py").write_text(f"import os, sys, time\n{code}\n")
        return Command([sys.executable, "-S", "solver.py", *arguments], **options)

    return python


@pytest.fixture
def study():
    def study(inputs=None, output="y", budget=12, **options):
        space = sd.Space(inputs or {"a": (0, 1)})
        return sd.Study(space, sd.Minimum(output=output), budget, seed=0, **options)

    return study


@pytest.fixture
def ran(study):
    """The runs of a study that has run a simulator at these values of its input."""

    def ran(simulator, values=(0.5,), inputs=None, output="y", **options):
        own = study(inputs, output, **options)
        own.enqueue({own.space.names[0]: list(values)})
        return own.run(simulator, only_pending=True).runs

    return ran
