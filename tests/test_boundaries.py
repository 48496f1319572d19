"""What import-linter cannot see."""

import subprocess
import sys

from seqdesign.study import open_study_file


def test_a_study_does_not_load_matplotlib():
    script = "import sys, seqdesign.study; print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


def test_telling_abandoning_and_exporting_do_not_load_torch(tmp_path):
    path, results = tmp_path / "study.toml", tmp_path / "results.csv"
    path.write_text('budget = 9\n[inputs]\na = [0, 1]\n[goal]\nkind = "contour"\nlevel = 1')
    study = open_study_file(path).study
    study.ask(2)[:1].assign(y=4.5).to_csv(results, index=False)
    for command in (["tell", path, results], ["abandon", path, "2"], ["export", path]):
        arguments = [sys.executable, "-X", "importtime", "-m", "seqdesign", *command]
        assert "torch" not in subprocess.run(arguments, capture_output=True, text=True).stderr
    assert study.runs.status.tolist() == ["done", "abandoned"]
    assert study.runs.y[0] == 4.5
