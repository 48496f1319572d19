import io
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import seqdesign as sd
from seqdesign.simulators import Command

from ..waiting import once, once_started, wait_until

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX shell")

DOUBLE = "print(2 * float(sys.argv[1]))"
# It notes each start, and then waits to be let go.
HELD = """open(sys.argv[2] + '/starts', 'a').write(sys.argv[1] + '\\n')
open('started', 'w').close()
while not os.path.exists(sys.argv[2] + '/go'): time.sleep(0.02)
print(2 * float(sys.argv[1]))"""


@pytest.fixture
def stored(study):
    return partial(study, path="s.db")


def make(folder):
    subprocess.run(["sh", f"{folder}/run.sh"], cwd="/")


def starts():
    return Path("starts").read_text().split() if Path("starts").exists() else []


def test_prepared_runs_are_collected_in_any_order_and_only_once(stored, python):
    command = python(DOUBLE, "{a}")
    runs = stored().prepare(command, n=4)
    assert list(runs.columns) == ["run", "workdir", "a"]
    assert stored().collect(command).empty
    for folder in runs.workdir[[3, 1]]:
        make(folder)
    assert stored().collect(command).run.tolist() == [2, 4]
    assert stored().collect(command).empty
    assert stored().runs.status.tolist() == ["pending", "done"] * 2
    assert stored().runs.y[[1, 3]].tolist() == (2 * runs.a[[1, 3]]).tolist()
    assert stored().prepare(command, n=2).run.tolist() == [5, 6]


@pytest.mark.filterwarnings("ignore:The runs are on only")
@pytest.mark.slow
def test_a_prepared_study_makes_the_runs_of_one_that_is_run(stored, study, python):
    command = python("print(float(sys.argv[1]) + int(sys.argv[2]) % 7)", "{a}", "{seed}")
    options = {"budget": 8, "initial": 3, "replications": 2, "common_streams": True}
    while len(runs := stored(**options).prepare(command)):
        list(map(make, runs.workdir))
        stored(**options).collect(command)
    whole = study(**options)
    while len(whole.ask()):
        whole.run(command, only_pending=True, take_asked=True)
    pd.testing.assert_frame_equal(stored(**options).runs, whole.runs)


def test_a_hostile_category_reaches_the_program_as_text(stored, python):
    labels = ["$(touch x); `touch x`", 'it\'s "so" *']
    command = python("print(len(sys.argv[1]))", "{kind}")
    own = stored({"kind": labels}, budget=2)
    list(map(make, own.prepare(command, n=2).workdir))
    assert dict(own.collect(command)[["kind", "y"]].values) == {k: len(k) for k in labels}
    assert not list(Path().rglob("x"))


def test_a_users_own_status_counts_once_it_is_written_and_a_failure_is_retried(stored, python):
    command, own = python("", "{a}", output="out.txt"), stored()
    folders = [Path(folder) for folder in own.prepare(command, n=3).workdir]
    for folder, status in zip(folders, ("0\n", "", "3"), strict=True):
        (folder / "out.txt").write_text("y = 1.5")
        (folder / "exit-status").write_text(status)
    with pytest.warns(sd.SeqDesignWarning, match="exited with status 3"):
        own.collect(command)
    assert own.runs.status.tolist() == ["done", "pending", "failed"]
    again = own.retry()
    assert own.prepare(command, n=1).run.tolist() == again.run.tolist()


def test_run_leaves_prepared_runs_alone_and_takes_those_that_have_ended(stored, python):
    command, own = python(HELD, "{a}", "{folder}"), stored(budget=4, initial=4)
    Path("go").touch()
    make(own.prepare(command, n=2).workdir[0])
    with pytest.warns(sd.SeqDesignWarning, match="waits for the exit status of run 2"):
        own.run(command)
    assert own.runs.status.tolist() == ["done", "pending", "done", "done"]
    assert len(starts()) == 3


def test_a_prepared_run_gives_curves_and_keeps_to_its_timeout(stored, python):
    code = "time.sleep(9 * (float(sys.argv[1]) > 0.5)); open('v', 'w').write('0 1\\n1 4'); print(2)"
    command, own = python(code, "{a}", curves={"v": "v"}, timeout=1), stored()
    own.enqueue({"a": [0.2, 0.9]})
    list(map(make, own.prepare(command).workdir))
    with pytest.warns(sd.SeqDesignWarning, match="timed out after 1 s"):
        own.collect(command)
    assert own.results("v")[1].tolist() == [1, 4]


def test_what_cannot_be_handed_off_is_refused(study, stored, python):
    for action, cause in [
        (lambda: study().prepare(python(DOUBLE, "{a}")), "Give it a path"),
        (lambda: stored().prepare(np.sum), "Only a Command"),
        (lambda: stored().run(python("", queue="slum")), '"slurm"'),
        (lambda: stored().run(python("", queue="slurm", resources={"cores": 2})), "cores"),
        (lambda: python("", attributes={"account": "a"}), "for a queue"),
    ]:
        with pytest.raises(sd.InputError, match=cause):
            action()
    assert stored().runs.empty


def study_file(code, more=""):
    Path("solver.py").write_text(f"import os, sys, time\n{code}\n")
    command = [sys.executable, "-S", "solver.py", "{a}", "{folder}"]
    Path("s.toml").write_text(
        "budget = 3\ninitial = 3\nworkers = 3\nseed = 0\n[inputs]\na = [0, 1]\n[goal]\n"
        f'kind = "surface"\n[simulator]\ncommand = {command}\n{more}'
    )


def test_the_commands_prepare_and_collect_and_an_idle_collect_loads_no_pandas(cli):
    study_file(DOUBLE)
    runs = pd.read_csv(io.StringIO(cli("prepare", "s.toml", "-n", 3)[1]))
    probe = "import atexit, sys; atexit.register(lambda: print('pandas' in sys.modules))"
    script = f"{probe}; from seqdesign.cli import main; main()"
    idle = subprocess.run([sys.executable, "-c", script, "collect", "s.toml"], capture_output=True)
    assert (idle.stdout.strip(), idle.stderr.strip()) == (b"False", b"0 new, 0 failed; 3 pending.")
    make(runs.workdir[2])
    assert cli("collect", "s.toml")[2].strip() == "1 new, 0 failed; 2 pending."


@pytest.mark.filterwarnings("ignore::seqdesign.SeqDesignWarning")
def test_jobs_outlive_a_kill_and_none_is_submitted_twice(cli):
    study_file(HELD, 'queue = "local"')
    with subprocess.Popen([sys.executable, "-m", "seqdesign", "run", "s.toml"]) as first:
        wait_until(lambda: len(starts()) >= 2)
        first.kill()
    once(lambda: len(starts()) == 3, Path("go").touch)
    assert not cli("run", "s.toml")[0]
    runs = pd.read_csv(io.StringIO(cli("export", "s.toml")[1]))
    assert sorted(map(float, starts())) == pytest.approx(sorted(runs.y / 2))
    assert pd.read_csv(io.StringIO(cli("export", "s.toml", "--steps")[1])).job.nunique() == 3


def test_a_job_that_the_queue_loses_stays_pending_and_is_then_submitted_anew(stored, python):
    def lose():
        job = psutil.Process(int(Path("s.runs/run-1/job-number").read_text()))
        for process in [job, *job.children(recursive=True)]:
            process.kill()

    command, own = python(HELD, "{a}", "{folder}", queue="local"), stored()
    own.enqueue({"a": [0.25]})
    once_started(lose)
    with pytest.raises(sd.SimulatorError, match="queue lost job"):
        own.run(command, only_pending=True)
    assert own.runs.status.tolist() == ["pending"]
    Path("go").touch()
    assert own.run(command, only_pending=True).runs.y.tolist() == [0.5]


def test_a_result_that_an_earlier_attempt_left_is_pointed_out(stored, python):
    Path("s.runs/run-1").mkdir(parents=True)
    Path("s.runs/run-1/result.txt").write_text("y = 3.5")
    stored().enqueue({"a": [0.5]})
    command = python("open('result.txt', 'w').write('y = 1')", "{a}", output="result.txt")
    with pytest.warns(sd.SeqDesignWarning, match=r"earlier attempt left .*result\.txt"):
        assert stored().run(command, only_pending=True).runs.y.tolist() == [1]


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX")
def test_calculix_runs_with_plain_placeholders_and_no_wrapper():
    Path("rod.inp.tmpl").write_text(
        "*NODE,NSET=ALL\n1,0,0,0\n2,{length},0,0\n*NSET,NSET=TIP\n2\n"
        "*ELEMENT,TYPE=T3D2,ELSET=ROD\n1,1,2\n*MATERIAL,NAME=M\n*ELASTIC\n200.,0.\n"
        "*SOLID SECTION,ELSET=ROD,MATERIAL=M\n{area}\n*BOUNDARY\n1,1,3\n2,2,3\n"
        "*STEP\n*STATIC\n*CLOAD\n2,1,{load}\n*NODE PRINT,NSET=TIP\nU\n*END STEP\n"
    )
    space = sd.Space({"load": (1e-5, 9e-5), "length": (1, 2), "side": (0.01, 0.02)})
    study = sd.Study(space, sd.Surface("u"), 8, 8, seed=0, formulas={"area": "side^2"})
    ccx = Command(
        ["ccx", "rod"], template="rod.inp.tmpl", output="rod.dat", outputs={"u": r"^ +2 +(\S+)"}
    )
    runs = study.run(ccx).runs
    assert runs.u.tolist() == pytest.approx(runs.load * runs.length / 200 / runs.side**2, rel=1e-5)
