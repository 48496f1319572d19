"""Cheap versions of a simulator, with every goal and with the other features."""

import runpy

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import seqdesign as sd

MESH = sd.Fidelity({"coarse": 0.1, "fine": 1})
SPACE = sd.Space({"a": (0, 1), "b": (0, 1), "mesh": MESH})
TEST = pd.DataFrame(np.random.default_rng(1).random((300, 2)), columns=["a", "b"])


def fine(a, b):
    return np.sin(4 * a) + (b - 0.4) ** 2


def versions(a, b, mesh):
    return fine(a, b) if mesh == "fine" else 0.8 * fine(a, b) + 0.2 * b - 0.5


def told(coarse, many, few, f=fine, **options):
    study, rng = sd.Study(SPACE, seed=0, **options), np.random.default_rng(0)
    low, top = (pd.DataFrame(rng.random((n, 2)), columns=["a", "b"]) for n in (many, few))
    rows = (
        low.assign(mesh="coarse", y=coarse(low.a, low.b)),
        top.assign(mesh="fine", y=f(top.a, top.b)),
    )
    study.tell(pd.concat(rows))
    return study


def test_three_fine_runs_correct_many_coarse_ones(tmp_path):
    study = told(lambda a, b: (fine(a, b) - 0.2) / 1.1, 30, 3)
    found, true = study.predict(TEST), fine(TEST.a, TEST.b)
    assert np.sqrt(np.mean((found.y - true) ** 2)) < 0.05
    assert true.between(found.y_lower, found.y_upper).mean() > 0.9
    coarse = study.predict(TEST.assign(mesh="coarse")).y
    assert coarse.tolist() == pytest.approx(((true - 0.2) / 1.1).tolist(), abs=0.02)
    exported = runpy.run_path(str(study.export(tmp_path / "model.py")))["predict"]
    for table in (TEST, TEST.to_numpy()):
        assert exported(table)["y_upper"] == pytest.approx(found.y_upper.to_numpy(), abs=1e-4)


def test_three_fine_runs_that_fit_by_chance_do_not_make_it_sure():
    study = told(lambda a, b: fine(a, b) + 0.5 * np.sin(3 * b + a), 30, 3)
    found = study.predict(TEST)
    assert fine(TEST.a, TEST.b).between(found.y_lower, found.y_upper).mean() > 0.85


def test_a_version_that_is_no_help_is_left_out(tmp_path):
    def steep(a, b):
        return np.exp(3 * a + b * b)

    study = told(lambda a, b: 10 * np.sin(9 * a + 7 * b), 30, 14, steep)
    assert "add nothing" in study.estimate().summary
    found = study.predict(both := pd.concat([TEST.assign(mesh=m) for m in MESH.values]))
    assert found.y[both.mesh == "fine"].tolist() == pytest.approx(
        steep(TEST.a, TEST.b).tolist(), rel=0.01
    )
    exported = runpy.run_path(str(study.export(tmp_path / "model.py")))["predict"]
    assert exported(both)["y"] == pytest.approx(found.y.to_numpy(), rel=1e-4, abs=1e-4)
    study.budget = study.spent + 3
    assert study.ask(3).mesh.tolist() == ["fine"] * 3


def test_too_few_fine_runs_are_a_warning():
    with pytest.warns(sd.SeqDesignWarning, match="none has mesh = fine"):
        told(fine, 12, 0).predict(TEST)


@pytest.mark.slow
def test_a_failure_probability_is_that_of_the_fine_mesh():
    def sag(load, depth, mesh):
        return load / depth**3 * {"coarse": 0.8 + 0.02 * (load - 10), "fine": 1}[mesh]

    inputs = {"load": stats.lognorm(0.15, scale=10), "depth": stats.lognorm(0.04), "mesh": MESH}
    study = sd.Study(sd.Space(inputs), sd.Failure(above=10 * np.exp(0.5)), 9, seed=0).run(sag)
    assert study.estimate().value == pytest.approx(
        stats.norm.sf(0.5 / np.hypot(0.15, 0.12)), rel=0.05
    )
    assert study.estimate().design_point["mesh"] == "fine"


GRID = fine(*np.random.default_rng(0).random((2, 100_000)))
GOALS = {
    "contour": (sd.Contour(0.5), "volume", np.mean(GRID > 0.5)),
    "region": (sd.Region({"y": (0, 0.5)}), "volume", np.mean((GRID > 0) & (GRID < 0.5))),
    "quantile": (sd.Quantile(0.2), "value", np.quantile(GRID, 0.2)),
    "maximum": (sd.Maximum(), "value", 1.36),
    "surface": (sd.Surface(), "rmse", 0),
    "desirability": (sd.Desirability({"y": (0, 2)}), "value", 0.68),
    "robust": (sd.MRobust(["b"], 1), "value", np.sin(4) + (0.6**3 + 0.4**3) / 3),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", GOALS)
def test_every_goal_answers_for_the_last_version(name, tmp_path):
    goal, field, true = GOALS[name]
    study = sd.Study(SPACE, goal, 8, seed=0).run(versions)
    assert getattr(study.estimate(), field) == pytest.approx(true, abs=0.03)
    assert study.spent <= 8
    assert (study.runs.mesh == "coarse").sum() > 10
    assert "Explore" in sd.report.write_html(study, tmp_path / "page.html").read_text()


@pytest.mark.slow
def test_limits_hold_at_the_last_version():
    def simulate(a, b, mesh):
        return {"y": a + b, "gap": a * b * (1.3 if mesh == "coarse" else 1)}

    goal = sd.Minimum("y", constraints={"gap": (0.25, None)})
    point = sd.Study(SPACE, goal, 7, seed=0).run(simulate).estimate().point
    assert point["a"] * point["b"] >= 0.25
    assert point["a"] + point["b"] < 1.03


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"noisy": True}, {"common_streams": True}, {"replications": 3}]
)
def test_noise_is_averaged_out_at_both_versions(options):
    space = sd.Space({"a": (0, 1), "mesh": sd.Fidelity({"coarse": 0.3, "fine": 1})})
    study = sd.Study(space, sd.Contour(0.5), 30, seed=0, **options)
    study.run(lambda a, mesh, rng: a - 0.3 * (mesh == "coarse") + 0.05 * rng.normal())
    low, high = study.estimate().volume_interval
    assert 0.44 < low < 0.5 < high < 0.56


@pytest.mark.slow
def test_three_versions_and_categories_go_together():
    inputs = {
        "a": (0, 1),
        "metal": ["tin", "lead", "zinc"],
        "cells": sd.Fidelity({10: 1, 100: 4, 1000: 16}),
    }
    study, metals = sd.Study(sd.Space(inputs), seed=0), {"tin": 0, "lead": 1, "zinc": 0.5}
    runs = sd.design(study.space, 45, seed=0)
    study.tell(runs.assign(y=np.sin(5 * runs.a) + runs.metal.map(metals) + 3 / runs.cells))
    found = study.predict({"a": [0.5, 0.5], "metal": ["tin", "lead"]}).y
    assert found.tolist() == pytest.approx(np.sin(2.5) + np.array([0.003, 1.003]), abs=0.02)


def test_a_resumed_study_picks_the_same_batches(tmp_path):
    def study(**options):
        return sd.Study(SPACE, sd.Contour(0.5), 5, initial=9, seed=0, batch=3, **options)

    part = study(path=tmp_path / "study.db")
    for _ in range(4):
        runs = part.ask()
        part.tell(runs.assign(y=list(map(versions, runs.a, runs.b, runs.mesh))))
    expected, found = study(path=tmp_path / "study.db").ask(), None
    assert not part.runs.duplicated(["a", "b", "mesh"]).any()
    whole = study()
    for _ in range(5):
        found = whole.ask()
        whole.tell(found.assign(y=list(map(versions, found.a, found.b, found.mesh))))
    pd.testing.assert_frame_equal(found, expected)


def test_only_a_table_of_points_may_leave_the_version_out():
    study = sd.Study(SPACE, budget=5)
    assert study.enqueue(TEST[:2]).mesh.tolist() == ["fine", "fine"]
    with pytest.raises(sd.InputError, match='no column "mesh"'):
        study.tell(TEST[:3].assign(y=1.0))
    assert len(sd.Space(SPACE.inputs, candidates=TEST[:5]).candidates) == 10


@pytest.mark.parametrize("criterion", [None, "augmented-ei"])
def test_a_whole_number_input_may_be_the_fidelity(criterion):
    space = sd.Space({"n": sd.Integer(0, 20), "level": sd.Integer(0, 1)})
    study = sd.Study(
        space, sd.Minimum(fidelity="level", costs=[1, 5]), 50, seed=2, criterion=criterion
    )
    study.run(lambda n, level: (n - 7) ** 2 + (1 - level) * 0.3 * n)
    assert study.estimate().point == {"n": 7, "level": 1}
    assert not study.runs.duplicated(["n", "level"]).any()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sd.Fidelity({"only": 1}), "two or more"),
        (lambda: sd.Fidelity({"coarse": 0, "fine": 1}), 'cost of "coarse"'),
        (lambda: sd.Fidelity({"fine": 1, "coarse": 0.1}), "cheap ones first"),
        (lambda: sd.Space({"a": MESH, "b": MESH}), "Join them"),
        (lambda: sd.Space({"m": {"fidelities": ["a", "b"], "costs": [1]}}), "one for each"),
        (lambda: sd.Study(sd.Space({"m": MESH})), "besides the fidelity"),
        (lambda: sd.Study(SPACE, sd.Minimum(fidelity="a", costs=[1, 2])), "is a Fidelity"),
    ],
)
def test_what_makes_no_sense_is_refused(make, message):
    with pytest.raises(sd.InputError, match=message):
        make()
