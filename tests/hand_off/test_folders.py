"""A run's folder is the record, and the store follows it."""

import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

import seqdesign as sd
from seqdesign.simulators import Command

pytestmark = [
    pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX shell"),
    pytest.mark.filterwarnings("ignore:.* of the runs failed"),
]

LIFT, DRAG, TYPO = r"Cl (\S+)", r"Cd (\S+)", r"CL= (\S+)"


@pytest.fixture
def stored(study):
    Path("solver.sh").write_text('echo >>../../calls; echo "Cl $1"; echo "Cd 7"\n')
    return partial(study, path="s.db", budget=3, initial=3)


def solver(pattern=LIFT, **others):
    return Command(["sh", "solver.sh", "{a}"], outputs={"y": pattern, **others})


def make(folder, **variables):
    subprocess.run(["sh", f"{folder}/run.sh"], env=os.environ | variables)


def calls():
    return len(Path("calls").read_text())


def made(own, command, way):
    if way == "run":
        own.run(command)
    else:
        list(map(make, own.prepare(command, 3).workdir))
        own.collect(command)
    return own


@pytest.mark.parametrize("way", ["run", "prepare"])
@pytest.mark.parametrize("cure", ["collect", "run", "retry"])
def test_a_typo_in_a_pattern_costs_no_simulation(way, cure, stored):
    with pytest.raises(sd.SimulatorError) if way == "run" else pytest.warns(sd.SeqDesignWarning):
        made(stored(), solver(TYPO), way)
    own = stored()
    if cure == "retry":
        own.retry()
    (own.collect if cure == "collect" else own.run)(solver())
    done = own.runs.query("status == 'done'")
    assert (done.y.tolist(), len(done), calls(), own.outdated) == (done.a.tolist(), 3, 3, [])


@pytest.mark.parametrize("way", ["run", "prepare"])
def test_another_pattern_reads_the_earlier_runs_again(way, stored):
    made(stored(), solver(DRAG), way)
    runs = (own := stored(budget=4)).run(solver(z=DRAG)).runs
    assert (runs.y.tolist(), runs.z.tolist(), calls()) == (runs.a.tolist(), [7] * 4, 4)
    assert runs.reason[0] == "Corrected from y = 7.0."
    assert own.predict([0.5]).y.item() == pytest.approx(0.5, abs=0.01)
    assert own.collect(solver(z=DRAG)).empty


@pytest.mark.parametrize("lost", ["folder", "pattern"])
def test_another_pattern_stops_the_study_if_a_run_cannot_be_read_again(lost, stored):
    stored().run(solver(DRAG))
    if lost == "folder":
        shutil.rmtree("s.runs/run-2")
    with pytest.raises(sd.SimulatorError, match="pattern for y changed after run"):
        stored(budget=4).run(solver(LIFT if lost == "folder" else TYPO))
    assert stored().outdated == ([2] if lost == "folder" else [1, 2, 3])
    assert (stored().runs.y[1], calls()) == (7, 3)


@pytest.mark.parametrize("way", ["run", "prepare"])
def test_a_failed_run_that_is_made_again_by_hand_is_collected(way, stored):
    Path("solver.sh").write_text('[ -n "$MEMORY" ] || [ "${1#0.8}" = "$1" ] || exit 1; echo Cl $1')
    (own := stored()).enqueue({"a": [0.1, 0.8, 0.5]})
    assert made(own, solver(), way).runs.status.tolist() == ["done", "failed", "done"]
    assert own.collect(solver()).empty
    make("s.runs/run-2", MEMORY="1")
    assert own.collect(solver()).y.tolist() == [0.8]


def test_what_is_told_of_a_run_is_not_undone_by_its_folder(stored):
    runs = (own := stored()).prepare(solver(), 2)
    own.tell(runs[["run"]].assign(y=[None, 5]))
    list(map(make, runs.workdir))
    with pytest.warns(sd.SeqDesignWarning, match="pattern for y changed"):
        assert own.collect(solver(DRAG)).empty
    assert own.runs.status.tolist() == ["failed", "done"]


def test_a_folder_of_another_study_is_not_read(stored):
    stored().prepare(solver(), 1)
    shutil.rmtree("s.runs")
    make(stored(path="t.db").prepare(solver(), 1).workdir[0])
    os.rename("t.runs", "s.runs")
    with pytest.warns(sd.SeqDesignWarning, match="may be another study's"):
        assert stored().collect(solver()).empty


def test_an_idle_collect_notices_a_mended_pattern_and_a_job_made_again(stored, cli):
    def collected(pattern):
        Path("s.toml").write_text(
            'budget = 3\ninputs = { a = [0, 1] }\ngoal = { kind = "minimum", output = "y" }\n'
            f"[simulator]\ncommand = ['sh', 'solver.sh', '{{a}}']\noutputs = {{ y = '{pattern}' }}"
        )
        return cli("collect", "s.toml")[2].splitlines()[-1].partition(";")[0]

    first, second = stored().prepare(solver(TYPO), 2).workdir
    make(first)
    Path(second, "exit-status").write_text("1")
    assert [collected(TYPO), collected(TYPO)] == ["0 new, 2 failed", "0 new, 0 failed"]
    assert [collected(LIFT), collected(LIFT)] == ["1 new, 0 failed", "0 new, 0 failed"]
    make(second)
    assert [collected(LIFT), collected(DRAG)] == ["1 new, 0 failed", "2 new, 0 failed"]


def test_a_copied_studys_job_stays_in_the_copy(stored):
    stored().prepare(solver(), 1)
    shutil.copytree(Path.cwd(), "../copy")
    spooled = Path(shutil.copy("s.runs/run-1/run.sh", "../job")).resolve()
    for place in ("../copy", "../copy/s.runs/run-1"):
        subprocess.run([spooled], cwd=place, check=True)
    assert [*Path("..").rglob("exit-status")] == [Path("../copy/s.runs/run-1/exit-status")]


def test_a_killed_prepare_strands_nothing(stored, monkeypatch):
    def killed(self, call):
        if call.folder.name == "run-3":
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr("seqdesign.simulators._bound.BoundCommand.fill", killed)
        stored().prepare(solver(), 3)
    assert not [*Path().rglob("run.sh")]
    assert stored().prepare(solver(), 3).run.tolist() == [1, 2, 3]


def test_a_timeout_needs_no_program_of_that_name(stored):
    Path("bin").mkdir()
    for name in ("dirname", "rm", "mv", "sleep", "sh"):
        Path("bin", name).symlink_to(shutil.which(name))
    Path("solver.sh").write_text("echo 1; exec sleep $1")
    command, own = Command(["sh", "solver.sh", "{a}"], timeout=0.3), stored()
    own.enqueue({"a": [0, 1]})
    for folder in own.prepare(command).workdir:
        make(folder, PATH=os.path.abspath("bin"))
    runs = own.collect(command)
    assert (runs.y[0], runs.reason[1][:32]) == (1, "The command timed out after 0.3 ")


def test_a_users_own_run_sh_is_run_and_never_replaced(stored):
    Path("run.sh.tmpl").write_text("echo {a}")
    command = Command(["sh", "run.sh"], template="run.sh.tmpl")
    with pytest.raises(sd.InputError, match="Give yours another name"):
        stored().prepare(command)
    runs = stored().run(command).runs
    assert runs.y.tolist() == runs.a.tolist()


def test_run_leaves_what_ask_handed_out_unless_it_is_told_to_take_it(stored):
    stored().ask(2)
    with pytest.warns(sd.SeqDesignWarning, match="runs 1 and 2, which ask handed out"):
        assert stored().run(solver()).runs.status.tolist() == ["pending", "pending", "done"]
    assert stored().run(solver(), take_asked=True).runs.status.tolist() == ["done"] * 3


@pytest.mark.parametrize("says", ['"failed: $*" >&2; exit 3', '"${1#*=}"', '"y = 5$1"'])
@pytest.mark.filterwarnings("ignore::seqdesign.SeqDesignWarning")
def test_the_report_holds_no_argument_of_the_command(says, stored):
    Path("solver.sh").write_text(f"case $3 in 0.[01]*) echo {says};; *) echo $3;; esac")
    Path("key-456").write_text("old")
    command = Command(["sh", "solver.sh", "--token=MADE-UP-123", "key-456", "{a}"])
    own = stored(budget=5, initial=5).run(command)
    Path("key-456").write_text("new")
    page = sd.report._page.page_of(own.run(command), "r", has_figures=False)
    assert "MADE-UP-123" in " ".join(own.runs.reason)
    assert ("MADE-UP-123" in page, "key-456" in page, "failed" in page) == (False, False, True)


def test_a_run_that_failed_for_its_unit_is_not_read_again(stored):
    Path("solver.sh").write_text('case $1 in 0.9) echo "y = 1 s";; *) echo "y = 9 ms";; esac')
    command, own = Command(["sh", "solver.sh", "{a}"]), stored()
    own.enqueue({"a": [0.1, 0.9]})
    assert own.run(command, only_pending=True).collect(command).empty
    own.retry()
    assert own.collect(command).empty
    assert own.runs.status.tolist() == ["done", "dropped", "pending"]
