import random
import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from botorch.models import SingleTaskGP
from scipy.spatial.distance import pdist

import seqdesign as sd


def bilinear(x):
    return x[0] + x[1] + x[0] * x[1]


def study(space, budget=12, **options):
    return sd.Study(space, sd.Contour(1.5), budget, **{"initial": 5, "seed": 0, **options})


def test_a_seed_decides_the_study(square):
    first, again, other = (study(square, seed=seed).run(bilinear).runs for seed in (0, 0, 1))
    assert list(first) == ["run", "a", "b", "y", "status"]
    assert first.equals(again)
    assert not first.equals(other)


@pytest.mark.filterwarnings("ignore:.*should not be trusted")
def test_asking_telling_and_looking_give_the_runs_of_run(square):
    manual = study(square)
    while len(todo := manual.ask()):
        manual.tell(todo.assign(y=bilinear([todo.a, todo.b])))
        if len(manual.runs) > 1:
            manual.predict([0.5, 0.5])
    assert manual.runs.equals(study(square).run(bilinear).runs)


def test_predictions_are_in_the_users_units_and_keep_the_index(square):
    points = pd.DataFrame({"b": [0.5, 0.9], "a": [0.7, 0.3]}, index=["p", "q"])
    predicted = study(square).run(bilinear).predict(points)
    assert list(predicted) == ["y", "y_sd", "y_lower", "y_upper"]
    assert predicted.y.to_dict() == pytest.approx({"p": 1.55, "q": 1.47}, abs=5e-3)
    width = predicted.y_upper - predicted.y_lower
    assert width.to_numpy() == pytest.approx(3.92 * predicted.y_sd.to_numpy(), rel=1e-3)


@pytest.mark.parametrize(("size", "offset"), [(1e-9, 0), (1e12, 0), (-1, 0), (1, -1.2), (1, 1e9)])
def test_outputs_and_inputs_of_any_scale_work(size, offset):
    def simulate(x):
        return size * bilinear([x[0] * 1e8, x[1] / 1e9 - 1]) + offset

    space = sd.Space({"a": (0, 1e-8), "b": (1e9, 2e9)})
    done = sd.Study(space, sd.Contour(1.5 * size + offset), 14, seed=0).run(simulate)
    above = 0.75 - (2.5 * np.log(2 / 1.25) - 0.75)
    assert done.estimate().volume == pytest.approx(above if size > 0 else 1 - above, abs=0.003)


def test_mixed_inputs_reach_the_simulator_as_declared():
    space = sd.Space({"rate": sd.Real(1e-3, 10, log=True), "servers": sd.Integer(1, 6)})
    done = sd.Study(space, sd.Contour(0.1), 20, seed=0).run(lambda x: x[0] / x[1])
    assert done.runs.servers.dtype.kind == "i"
    assert not done.runs.duplicated(["rate", "servers"]).any()
    assert done.predict([[0.3, 3]]).y[0] == pytest.approx(0.1, rel=0.01)


def test_no_point_is_run_twice_even_when_the_space_runs_out():
    space = sd.Space({"a": sd.Integer(0, 2), "b": sd.Integer(0, 2)})
    done = study(space, 20).run(bilinear)
    assert len(done.runs) == len(done.runs.drop_duplicates(["a", "b"])) == 9
    assert "Every point" in done.stop_reason


def test_a_constant_output_is_explored_evenly(square):
    with pytest.warns(sd.SeqDesignWarning, match="No run has crossed"):
        done = study(square).run(lambda x: 7)
    assert pdist(done.runs[["a", "b"]]).min() > 0.2
    with pytest.warns(sd.SeqDesignWarning, match="the same value"):
        assert done.predict([0.2, 0.2]).y[0] == pytest.approx(7)


def test_pending_points_repel_the_next(square):
    done = study(square, 6).run(bilinear)
    done.budget = 11
    todo = pd.concat([done.ask(3), done.ask(5)])
    assert todo.run.tolist() == [7, 8, 9, 10, 11]
    assert pdist(todo[["a", "b"]]).min() > 0.03


def test_each_run_gets_its_own_random_numbers(square):
    def simulate(x, rng):
        return {"y": bilinear(x), "draw": rng.random(), "note": "text"}

    with pytest.warns(sd.SeqDesignWarning, match='"note" is not stored'):
        first, again = (study(square, 7).run(simulate).runs for _ in range(2))
    assert first.draw.is_unique
    assert first.equals(again)


def test_failures_are_stored_and_the_study_goes_on(square):
    def fragile(x):
        if x[0] > 0.8:
            raise OverflowError("too hot")
        return np.nan if x[0] < 0.15 else bilinear(x)

    with pytest.warns(sd.SeqDesignWarning, match="of the runs failed"):
        runs = study(square, 16).run(fragile).runs
    assert len(runs) == 16
    assert ((runs.status == "failed") == ~runs.a.between(0.15, 0.8)).all()
    assert runs.reason[runs.a > 0.8].str.startswith("OverflowError: too hot\n  in fragile").all()


def test_a_simulator_that_never_works_stops_the_study(square):
    broken = study(square)
    with pytest.raises(sd.SimulatorError, match="ZeroDivisionError"):
        broken.run(lambda x: 1 / 0)
    assert len(broken.runs) == 5


def test_an_unnamed_output_among_several_costs_one_run_and_keeps_it(square):
    unsure = study(square)
    with pytest.raises(sd.SimulatorError, match='several outputs: "p", "q"'):
        unsure.run(lambda x: {"p": 1, "q": 2})
    assert unsure.runs.q.tolist() == [2]


def test_an_input_may_be_named_y():
    space = sd.Space({"x": (0, 1), "y": (0, 1)})
    runs = study(space, 8).run(bilinear).runs
    assert runs.output.tolist() == bilinear([runs.x, runs.y]).tolist()
    with pytest.raises(sd.InputError, match='"y" names an input'):
        sd.Study(space, sd.Contour(1, output="y"), 8)


def test_a_stock_botorch_model_can_stand_in(square):
    done = study(square, 9, model=SingleTaskGP).run(bilinear)
    assert isinstance(done.model, SingleTaskGP)
    assert done.predict([0.7, 0.5]).y[0] == pytest.approx(1.55, abs=0.1)


def test_global_state_is_left_as_found(square):
    def state():
        generators = random.getstate(), np.random.get_state()[1].tolist()
        torch_state = torch.get_rng_state().tolist(), torch.get_default_dtype()
        return generators, torch_state, torch.get_num_threads(), list(warnings.filters)

    study(square, 6).run(bilinear)  # Imports may add warning filters.
    torch.set_num_threads(2)
    before = state()
    study(square).run(bilinear).estimate()
    after = state()
    torch.set_num_threads(1)
    assert after == before


def test_the_progress_bar_goes_to_standard_error(square, capsys):
    study(square, 6).run(bilinear, progress=True)
    out, err = capsys.readouterr()
    assert (out, "6/6" in err) == ("", True)


@pytest.mark.parametrize(("budget", "initial"), [(2, 2), (9, 4), (45, 15), (500, 20)])
def test_the_default_start_is_a_third_of_the_budget_within_reason(budget, initial, square):
    assert sd.Study(square, sd.Contour(0), budget).initial == initial


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 4}, "budget, 4, is below the initial 5"),
        ({"budget": 10.5}, "whole number"),
        ({"seed": -1}, "seed"),
        ({"sead": 1}, 'Unknown argument "sead". Did you mean "seed"'),
        ({"kernel": "gausian"}, 'Did you mean "gaussian"'),
        ({"transform": "ln"}, "Unknown transform"),
        ({"model": "krigin"}, 'Did you mean "kriging"'),
        ({"device": "abacus"}, "device"),
        ({"criterion": "contour-ei", "criterion_options": {"alpha": -1}}, "alpha"),
    ],
)
def test_bad_settings_are_named_before_any_run(options, message, square):
    with pytest.raises(sd.InputError, match=message):
        study(square, **options).ask()


def test_a_simulator_with_the_wrong_signature_costs_no_run(square):
    unrun = study(square)
    with pytest.raises(sd.InputError, match="one array"):
        unrun.run(lambda p, q: p + q)
    assert unrun.runs.empty


@pytest.mark.parametrize("noisy", [False, True])
def test_between_refits_no_large_matrix_is_factorised(noisy, square, monkeypatch):
    X = np.random.default_rng(0).random((200, 2))
    growing = sd.Study(square, sd.Contour(1), 400, 10, seed=0, noisy=noisy)
    growing.tell({"a": X[:, 0], "b": X[:, 1], "y": np.sin(5 * X).sum(axis=1)})

    def run(count):
        asked = growing.ask(count)
        growing.tell(asked.assign(y=np.sin(5 * asked.a) + np.sin(5 * asked.b)))

    run(1)
    sizes, cholesky = [], torch.linalg.cholesky_ex
    monkeypatch.setattr(torch.linalg, "cholesky_ex", lambda a: sizes.append(len(a)) or cholesky(a))
    run(3)
    growing.ask(1)
    assert 0 < max(sizes) <= 4
