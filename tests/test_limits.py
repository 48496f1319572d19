import numpy as np
import pytest
import torch

import seqdesign as sd
from seqdesign.store import _teller


def test_too_many_inputs_are_refused():
    with pytest.raises(sd.InputError, match="201 inputs, and the limit is 200"):
        sd.Space({f"x{k}": (0, 1) for k in range(201)})


def test_too_many_candidates_are_refused():
    with pytest.raises(sd.InputError, match="limit is 2,000,000"):
        sd.Space({"x": (0, 1)}, candidates=np.broadcast_to(0.5, (10**10, 1)))


def test_too_many_points_are_refused(square, monkeypatch):
    with pytest.raises(sd.InputError, match="limit is 200,000"):
        sd.Study(square, budget=10**9)
    with pytest.raises(sd.InputError, match="limit is 1,000,000"):
        sd.Study(square, budget=10**9, noisy=True)
    X = torch.linspace(0, 1, 10_001, dtype=torch.float64).unsqueeze(-1)
    with pytest.raises(sd.InputError, match="limit is 10,000"):
        sd.models.Kriging(X, X)
    study = sd.Study(square)
    monkeypatch.setattr(_teller, "MAX_POINTS", 100)  # The true limit takes seconds to read.
    with pytest.raises(sd.InputError, match="101 distinct points, and the limit is 100"):
        study.tell({"a": X[:101, 0].numpy(), "b": 0.5, "y": 1.0})
    assert study.runs.empty


def test_too_large_a_file_is_refused_unread(square, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(10**10)
    with pytest.raises(sd.InputError, match="10,000 megabytes"):
        sd.Study(square).tell(tmp_path / "huge.csv")
