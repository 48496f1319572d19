import numpy as np
import pandas as pd
import pytest

import seqdesign as sd
from seqdesign.bench import compare
from seqdesign.bench._trial import Trial

SMALL = {"budget": 10, "initial": 6, "workers": 1}


def test_criteria_share_their_starts_and_the_table_sums_up_the_seeds():
    results = compare(["default", sd.criteria.TargetedMSE], ["branin"], 3, **SMALL)
    first = results.runs[results.runs.spent == 6]
    assert first.groupby("seed").error.nunique().tolist() == [1, 1, 1]
    problem = sd.problems.get("branin")
    studies = [sd.Study(problem.space, problem.goal, 10, 6, seed).run(problem) for seed in range(3)]
    errors = [study.score(problem).misclassified for study in studies]
    row = results.table().iloc[0]
    assert results.table().criterion.tolist() == ["default", "TargetedMSE"]
    assert row["mean"] == pytest.approx(np.mean(errors), abs=1e-3)
    assert row.standard_error == pytest.approx(np.std(errors, ddof=1) / 3**0.5, abs=1e-3)


def test_it_resumes_and_keeps_other_results(tmp_path, monkeypatch):
    before = compare(
        ["ei", "generalised-ei:power=3"], ["branin-minimum"], 1, folder=tmp_path, **SMALL
    )
    ran, rows = [], Trial.rows
    monkeypatch.setattr(Trial, "rows", lambda t, *done: ran.append(t.seed) or rows(t, *done))
    after = compare(["ei"], ["branin-minimum"], 2, folder=tmp_path, **SMALL)
    assert ran == [1]
    assert after.runs.error[:5].tolist() == before.runs.error[:5].tolist()
    assert pd.read_csv(tmp_path / "runs.csv").final.sum() == 3


@pytest.mark.filterwarnings("ignore:These run in turn")
@pytest.mark.parametrize("how", [("--workers", 2), ("--workers", 1, "--device", "cpu")])
@pytest.mark.slow
def test_the_command_runs_in_parallel_to_the_same_errors(cli, tmp_path, how):
    options = ["--seeds", 2, "--budget", 10, "--initial", 6, *how, "-o", tmp_path]
    status, out, _ = cli("bench", "-c", "sur", "-p", "branin", *options)
    assert (status, "standard_error" in out) == (0, True)
    serial = compare(["sur"], ["branin"], 2, **SMALL).table()
    assert pd.read_csv(tmp_path / "table.csv")["mean"][0] == pytest.approx(serial["mean"][0])
    assert (tmp_path / "convergence.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("criterion", "problem", "message"),
    [
        ("ei", "branin", '"ei" needs "best_f"'),
        ("sur:alpha", "branin", "cannot be read"),
        ("sur", "two-queue", "no known truth"),
        ("sur", "branan", 'Did you mean "branin"'),
    ],
)
def test_a_misfit_is_refused_before_anything_runs(criterion, problem, message, tmp_path):
    with pytest.raises(sd.SeqDesignError, match=message):
        compare(["default", criterion], [problem], folder=tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_file_of_the_same_name_is_not_overwritten(tmp_path):
    (tmp_path / "runs.csv").write_text("x,y\n1,2\n")
    with pytest.raises(sd.InputError, match="no column"):
        compare(["sur"], ["branin"], 1, folder=tmp_path, **SMALL)
    assert (tmp_path / "runs.csv").read_text() == "x,y\n1,2\n"


def test_models_are_compared_in_a_folder_that_was_begun_without_them(cli, tmp_path, monkeypatch):
    compare(["default"], ["branin"], 1, folder=tmp_path, **SMALL)
    assert "model" not in pd.read_csv(tmp_path / "runs.csv")
    ran, rows = [], Trial.rows
    monkeypatch.setattr(Trial, "rows", lambda t, *done: ran.append(t.model) or rows(t, *done))
    options = ["--seeds", 1, "--budget", 10, "--initial", 6, "--workers", 1, "-o", tmp_path]
    rough = "kriging:kernel='exponential'"
    assert cli("bench", "-m", "default", "-m", rough, "-p", "branin", *options)[0] == 0
    table, problem = pd.read_csv(tmp_path / "table.csv"), sd.problems.get("branin")
    study = sd.Study(problem.space, problem.goal, 10, 6, 0, kernel="exponential").run(problem)
    assert (ran, table.model.tolist()) == ([rough], ["default", rough])
    assert table["mean"][1] == pytest.approx(study.score(problem).misclassified, abs=2e-3)
