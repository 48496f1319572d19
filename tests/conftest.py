import gc
import os
import random
import sys
from pathlib import Path
from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest
import torch
from hypothesis import settings

import seqdesign as sd
from seqdesign.study import _settings

matplotlib.use("agg")
torch.set_num_threads(1)
settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Spare each full collection of garbage the million objects that the imports left."""
    gc.freeze()


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup():
    """Give each test the same random numbers in every run, whichever tests came before it.

    That includes the seed that a study draws when it is given none.
    """
    seed = int(os.environ.get("SEQDESIGN_TEST_SEED", 0))
    torch.manual_seed(seed)
    np.random.seed(seed)
    _settings.secrets = SimpleNamespace(randbits=random.Random(seed).getrandbits)


@pytest.fixture
def data():
    folder = Path(os.environ.get("SEQDESIGN_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("set SEQDESIGN_DATA to the folder of public data sets")
    return folder


@pytest.fixture
def square():
    return sd.Space({"a": (0, 1), "b": (0, 1)})


@pytest.fixture
def wavy():
    """Twenty runs of a smooth function of two inputs."""
    X = torch.tensor(np.random.default_rng(0).random((20, 2)))
    return X, torch.sin(6 * X[:, :1]) + torch.cos(4 * X[:, 1:]) * X[:, :1]


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Install a one-module package with one entry point, as pip would lay it out."""
    packages = []

    def install(package, group, name, source, attribute="Plugin"):
        site = tmp_path / f"site-{package}"
        info = site / f"{package}-1.0.dist-info"
        info.mkdir(parents=True)
        (site / f"{package}.py").write_text(source)
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[{group}]\n{name} = {package}:{attribute}\n")
        monkeypatch.syspath_prepend(site)
        packages.append(package)

    yield install
    for package in packages:
        sys.modules.pop(package, None)


@pytest.fixture
def cli(monkeypatch, capsys):
    """Run a command in this process; returns its exit status, output and error output."""
    from seqdesign.cli import main

    def cli(*arguments):
        monkeypatch.setattr(sys, "argv", ["seqdesign", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return cli
