from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import seqdesign as sd
from seqdesign.simulators import Table

NUMBER = {"y": r"y = ([-+]?\d[\d.eE+-]*)"}


@pytest.fixture
def failure(ran):
    """Why the one run of a simulator has failed."""

    def failure(simulator):
        with pytest.warns(sd.SeqDesignWarning, match="1 of the runs failed"):
            [run] = ran(simulator).itertuples()
        assert run.status == "failed"
        return run.reason

    return failure


@pytest.mark.parametrize("code", ["pass", "open('case/out', 'a').write('nothing solved')"])
def test_an_old_output_that_came_with_the_case_is_not_read(code, failure, python):
    Path("case").mkdir()
    Path("case/out").write_text("y = 42\n")
    assert "42" not in failure(python(code, "{a}", files=["case"], output="case/out"))
    assert Path("case/out").read_text() == "y = 42\n"


@pytest.mark.parametrize("outputs", [None, NUMBER])
@pytest.mark.parametrize("last", ["nan", "*****", "-nan(ind)", "1.#QNAN", "-Infinity"])
def test_an_iterate_before_one_that_blew_up_is_not_stored(last, outputs, failure, python):
    code = "print('y = 1.5'); print('y = 1.2'); print('y =', sys.argv[1]); print('end')"
    assert "finite" in failure(python(code, last, "{a}", outputs=outputs))


def test_a_blow_up_of_something_else_and_a_banner_do_not_count(ran, python):
    code = "print('y = nan'); print('y = 1.2'); print('rate = nan'); print('*** done ***')"
    assert ran(python(code, "{a}", outputs=NUMBER)).y[0] == 1.2


@pytest.mark.parametrize(
    "says",
    [
        {"status": "diverged"},
        {"state": "RUNNING"},
        {"how": "pruned"},
        {"converged": False},
        {"exit_code": 2},
    ],
)
def test_a_status_beside_a_number_is_heeded_in_json_and_in_a_mapping(says, failure, python):
    name = next(iter(says))
    assert name in failure(lambda x: {"y": 1.0, **says})
    assert name in failure(python(f"import json; print(json.dumps({ {'y': 1.0, **says} }))", "{a}"))


def test_a_printed_status_is_heeded_and_a_good_one_passes(failure, ran, python):
    assert "diverged" in failure(python("print('Status: diverged'); print('y = 3')", "{a}"))
    assert ran(lambda x: {"y": 1.0, "status": "ok", "converged": True}).status[0] == "done"


@pytest.mark.parametrize(
    ("column", "states"),
    [
        ("state", ["COMPLETE", "COMPLETE", "PRUNED", "RUNNING"]),
        ("trial_status", ["COMPLETED", "COMPLETED", "ABANDONED", "EARLY_STOPPED"]),
        ("Ergebnis", ["ok", "ok", "failed", "timeout"]),
        ("remark", ["fine mesh", "", "diverged", "did not converge"]),
        ("converged", [True, True, False, False]),
    ],
)
def test_a_tables_status_is_heeded_whatever_its_column_is_called(column, states, study):
    table = pd.DataFrame({"a": [0.1, 0.4, 0.6, 0.9], "y": [1, 2, 7, 8], column: states})
    table.to_csv("trials.csv", index=False)
    for told in (table, "trials.csv"):
        with pytest.warns(sd.SeqDesignWarning, match=column):
            (own := study()).tell(told)
        assert own.runs.query("status == 'done'").y.tolist() == [1, 2]
    replay = sd.Study(sd.Space({"a": (0, 1)}, candidates=table), sd.Surface("y"), 4, 4, seed=0)
    with pytest.warns(sd.SeqDesignWarning):
        assert sorted(replay.run(Table(table)).runs.query("status == 'done'").y) == [1, 2]


@pytest.mark.parametrize("verdicts", [["safe", "failed"], ["pass", "fail"], ["solid", "liquid"]])
@pytest.mark.filterwarnings("ignore:.*passes and fails")
def test_a_verdict_on_the_design_is_no_status(verdicts, study):
    (own := study()).tell({"a": [0.1, 0.9], "y": [1, 2], "limit_state": verdicts})
    assert own.runs.status.tolist() == ["done", "done"]


@pytest.mark.parametrize(
    ("lines", "outputs"),
    [
        (("y = 950 ms", "y = 1.2 s"), None),
        (("y [kN]: 9", "y [N]: 8"), None),
        (("y = 9mm", "y = 1m"), NUMBER),
    ],
)
def test_a_printed_unit_that_changes_fails_the_run(lines, outputs, ran, python):
    command = python(f"print({lines}[float(sys.argv[1]) > 0.5])", "{a}", outputs=outputs)
    with pytest.warns(sd.SeqDesignWarning, match="Keep to one unit"):
        assert ran(command, [0.1, 0.9, 0.2]).status.tolist() == ["done", "failed", "done"]


@pytest.mark.parametrize("later", ["a [m],y [s]\n0.9,1", "a [mm],y [ms]\n0.9,1", "a,y\nm,s\n0.9,1"])
def test_a_tables_unit_that_changes_is_refused_until_the_old_runs_are_dropped(later, study):
    Path("first.csv").write_text("a [m],y [ms]\n0.1,950")
    Path("later.csv").write_text(later)
    study(path="s.db").tell("first.csv")
    with pytest.raises(sd.InputError, match="Keep to one unit"):
        study(path="s.db").tell("later.csv")
    study(path="s.db").drop(1)
    assert study(path="s.db").tell("later.csv").new == 1


def test_minus_one_far_from_all_other_results_is_a_code_unless_a_level_lies_between(square):
    a, b = np.mgrid[0:1:5j, 0:1:5j].reshape(2, -1)
    mass = np.where(a + b > 1.7, -1, 200 + 1000 * ((a - 0.3) ** 2 + (b - 0.4) ** 2))
    least, contour = (sd.Study(square, goal, seed=0) for goal in (sd.Minimum(), sd.Contour(0)))
    for study in (least, contour):
        study.tell({"a": a, "b": b, "y": mass})
    assert least.estimate().value == pytest.approx(200, abs=13)
    assert "taken to mean no result" in least.estimate().summary
    assert contour.evidence.y.min() == -1


def test_runs_that_gave_a_declared_code_are_retried(study):
    asked = (own := study(missing=[-9999])).ask(4)
    own.tell(asked.assign(y=[1, -9999, 3, -9999]))
    assert own.retry().a.tolist() == asked.a[[1, 3]].tolist()


@pytest.mark.parametrize("name", ["status", "run", "reason", "a"])
def test_an_output_with_a_taken_name_does_not_vanish_without_a_word(name, ran):
    with pytest.warns(sd.SeqDesignWarning, match=f'"{name}" .* is not stored'):
        ran(lambda x: {"y": 1.0, name: 77.5})
    assert ran(lambda x: {"y": 1.0, "a": x[0]}).a[0] == 0.5


def test_an_input_is_not_taken_for_a_standard_error(study):
    (own := study({"a": (0, 1), "y_se": (1, 5)})).tell(
        {"a": [0.1, 0.9], "y_se": [2, 4], "y": [1, 2]}
    )
    assert [run.outputs for run in own.ledger().store.runs] == [{"y": 1}, {"y": 2}]


@pytest.mark.parametrize(
    ("column", "flags"),
    [
        ("ran", [True, True, False, False]),
        ("was_run", [1, 1, 0, 0]),
        ("Simulated?", ["yes", "yes", "no", "no"]),
        ("done", ["x", "x", "", ""]),
        ("skipped", [False, False, True, True]),
        ("note", ["ok", "", "not run", "not yet simulated"]),
        ("phase", ["done", "done", "planned", "submitted"]),
    ],
)
def test_rows_that_never_ran_are_no_results(column, flags, study):
    table = pd.DataFrame({"a": [0.1, 0.4, 0.6, 0.9], "y": [1, 2, 7, 8], column: flags})
    table.to_csv("plan.csv", index=False)
    for told in (table, "plan.csv"):
        with pytest.warns(sd.SeqDesignWarning, match="not taken as results"):
            (own := study()).tell(told)
        assert own.runs.y.tolist() == [1, 2]


@pytest.mark.parametrize("column", ["gerechnet", "flag", "status"])
def test_zeros_beside_a_flag_of_any_name_are_refused_until_they_are_called_done(column, study):
    table = pd.DataFrame({"a": [0.1, 0.4, 0.6, 0.9], "y": [1.5, 2, 0, 0], column: [1, 1, 0, 0]})
    with pytest.raises(sd.InputError, match="may never have run"):
        study().tell(table)
    assert study().tell(table.assign(status="done")).new == 4


def test_a_count_named_like_a_flag_is_an_output(study):
    (own := study()).tell({"a": [0.1, 0.5, 0.9], "y": [1, 2, 3], "processed": [0, 1, 40]})
    assert own.runs.processed.tolist() == [0, 1, 40]
